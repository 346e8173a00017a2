"""Several dictionaries side by side."""

from collections.abc import Iterator, Sequence

import numpy as np

from poisson_deconv.dictionaries.base import Dictionary
from poisson_deconv.numerics.arrays import Array


class Union(Dictionary):
    """The union Φ = [Φ₁ Φ₂ …] of several dictionaries.

    Analysis stacks the members' coefficients, and synthesis adds up their images.
    """

    def __init__(self, members: Sequence[Dictionary]) -> None:
        first = members[0]
        super().__init__(first.shape, first.dtype, [b for member in members for b in member.bands])
        self._members = members
        self._scratch = np.empty(self.shape, self.dtype)

    def parts(self) -> Iterator[tuple[Dictionary, slice, slice]]:
        """Each member, with its share of the coefficients and of the bands."""
        start = band = 0
        for member in self._members:
            stop, last = start + member.size, band + len(member.bands)
            yield member, slice(start, stop), slice(band, last)
            start, band = stop, last

    def _analyse(self, image: Array, out: Array) -> None:
        for member, share, _ in self.parts():
            member.analyse(image, out[share])

    def _synthesise(self, coefficients: Array, out: Array) -> None:
        out[:] = 0
        for member, share, _ in self.parts():
            out += member.synthesise(coefficients[share], self._scratch)

    def tie(self, scales: Sequence[float]) -> list[float]:
        return [s for member, _, bands in self.parts() for s in member.tie(scales[bands])]

    def gram(self, scales: Sequence[float]) -> Array | float:
        return sum(member.gram(scales[bands]) for member, _, bands in self.parts())
