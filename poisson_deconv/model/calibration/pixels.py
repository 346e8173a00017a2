"""An image and its maps, whether they are in files or in arrays, and what its header says."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from poisson_deconv.model.calibration.flags import ANY_BIT, Convention
from poisson_deconv.model.calibration.gain import Claim
from poisson_deconv.model.noise.maps import variance_in
from poisson_deconv.model.reasons import Reason
from poisson_deconv.numerics.arrays import Array, Region, Shape

_SAMPLE_PIXELS = 2**21
_SAMPLE_ROWS = 64


class Pixels(NamedTuple):
    """An image whose pixels are read on demand.

    `read(plane, region)` gives the image there, and each of its maps by name.
    """

    name: str
    shape: Shape
    planes: int
    read: Callable[[int, Region], tuple[Array, dict[str, Any]]]

    def bands(self) -> list[tuple[int, Region]]:
        """Bands of rows, with their planes, that sample a large image or cover a small one."""
        ny, nx = self.shape
        bands = [(plane, row) for plane in range(self.planes) for row in range(0, ny, _SAMPLE_ROWS)]
        count = min(max(_SAMPLE_PIXELS // (_SAMPLE_ROWS * nx), 1), len(bands))
        chosen = (bands[(2 * index + 1) * len(bands) // (2 * count)] for index in range(count))
        return [(p, (slice(row, min(row + _SAMPLE_ROWS, ny)), slice(0, nx))) for p, row in chosen]

    def widened(self, region: Region, margin: int) -> tuple[Region, Region]:
        """`region` with a margin, as far as the image goes, and where it lies within that."""
        rows, columns = (
            slice(max(part.start - margin, 0), min(part.stop + margin, side))
            for part, side in zip(region, self.shape, strict=True)
        )
        down, across = (
            slice(part.start - wide.start, part.stop - wide.start)
            for part, wide in zip(region, (rows, columns), strict=True)
        )
        return (rows, columns), (down, across)


class Hints(NamedTuple):
    """What is known of an image apart from its pixels and the settings.

    claims: the possible gains, or why there is none, given whether the pixels are whole numbers.
    psfs: on the image's pixels; none if the PSF is yet to be measured.
    noise_label: names the noise map. One that is `optional` was found in the file, not asked for.
    counting: whether the instrument counts single photons.
    mosaic: the card that calls the image a colour mosaic.
    """

    claims: Callable[[bool], tuple[Sequence[Claim], str]]
    psfs: Sequence[Array] = ()
    flags: Convention = ANY_BIT
    saturation: float | None = None
    bias: float = 0.0
    noise_label: str = "the noise map"
    optional: bool = False
    counting: bool = False
    mosaic: str | None = None


def plain_reasons(image: Array, maps: Mapping[str, Any], flags: Convention) -> Array:
    """The reasons for leaving a pixel out that its own value and its maps show."""
    reasons = ~np.isfinite(image + maps.get("background", 0)) * np.uint8(Reason.NO_VALUE)
    if "mask" in maps:
        reasons |= flags.is_bad(np.asarray(maps["mask"])) * np.uint8(Reason.FLAGGED)
    unexposed = np.zeros(image.shape, bool)
    for response in (maps[name] for name in ("exposure", "flat") if name in maps):
        unexposed |= ~(np.isfinite(response) & (response > 0))
    if (variance := variance_in(maps, image.shape)) is not None:
        # The error of a pixel that counted nothing is often given as 0.
        counted = (
            (variance == 0) & (image == 0) & np.any((image == 1) & (np.abs(variance - 1) < 1e-3))
        )
        unexposed |= ~((np.isfinite(variance) & (variance > 0)) | counted)
    return reasons | unexposed * np.uint8(Reason.UNEXPOSED)
