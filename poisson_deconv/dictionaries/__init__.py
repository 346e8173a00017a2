"""Transforms, and the table of their names."""

from collections.abc import Callable, Sequence
from typing import Any

from poisson_deconv.dictionaries.base import Dictionary
from poisson_deconv.dictionaries.curvelet import Curvelet
from poisson_deconv.dictionaries.dirac import Dirac
from poisson_deconv.dictionaries.starlet import Starlet
from poisson_deconv.dictionaries.undecimated import Undecimated
from poisson_deconv.dictionaries.union import Union
from poisson_deconv.dictionaries.wavelet import Wavelet
from poisson_deconv.numerics.arrays import Shape

_BUILDERS: dict[str, Callable[[Shape, Any, int, str], Dictionary]] = {
    "wavelet": Wavelet,
    "undecimated": Undecimated,
    "starlet": lambda shape, dtype, levels, _: Starlet(shape, dtype, levels),
    "curvelet": lambda shape, dtype, levels, _: Curvelet(shape, dtype, levels),
    "dirac": lambda shape, dtype, *_: Dirac(shape, dtype),
}


def build_dictionary(
    names: Sequence[str],
    shape: Shape,
    dtype: Any,
    levels: int,
    wavelet: str = "db2",
    coarse: str = "free",
) -> Dictionary:
    """A wavelet dictionary appears once for each of the wavelets joined by + in `wavelet`."""
    members = [
        _BUILDERS[name](shape, dtype, levels, one)
        for name in names
        for one in (wavelet.split("+") if name in ("wavelet", "undecimated") else [""])
    ]
    if coarse == "free":
        for member in members:
            member.free_coarse_band()
    return members[0] if len(members) == 1 else Union(members)
