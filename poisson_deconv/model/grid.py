"""The periodic grid on which the sky is solved for.

The observed area starts at the grid's corner. With an open or zero boundary a gap follows it on
both axes, which is the sky beyond both edges once the grid wraps round.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from poisson_deconv.errors import InputError
from poisson_deconv.model.observation import Observation
from poisson_deconv.numerics import fourier
from poisson_deconv.numerics.arrays import Array, Region, Shape, binned, refined
from poisson_deconv.settings import Settings

_MIN_GAP = 32  # keeps the prior from tying opposite edges together
_ALIGN = 16  # sides that the decimated transforms divide and that vectorise without a remainder


@dataclass(frozen=True)
class Grid:
    """The layout of the sky that is solved for, and of the frames that see it.

    cells: the size of the whole grid, in the detector's pixels.
    observed: the size of the part that the frames cover.
    places: the region of each frame.
    upsample: the number of the sky's pixels across one of the detector's.
    """

    cells: Shape
    observed: Shape
    places: tuple[Region, ...]
    upsample: int

    @property
    def shape(self) -> Shape:
        return self.cells[0] * self.upsample, self.cells[1] * self.upsample

    @property
    def frame(self) -> Region:
        """The pixels of the sky that the first observation covers."""
        rows, columns = (
            slice(part.start * self.upsample, part.stop * self.upsample) for part in self.places[0]
        )
        return rows, columns

    def nearest(self, places: Array) -> tuple[Array, ...]:
        """The index of the sky pixel that is nearest to each (row, column)."""
        return tuple((np.rint(places).astype(int) % self.shape).T)

    def refined(self, cells: Array) -> Array:
        """Repeat the value of each detector pixel over its pixels of the sky."""
        return refined(cells, self.upsample)

    def binned(self, sky: Array) -> Array:
        """Add up the sky's pixels in each detector pixel. This is the transpose of `refined`."""
        return binned(sky, self.upsample)

    def extended(self, values: Array, place: Region) -> Array:
        """Carry a frame's map over the whole grid, by repeating its nearest edge."""
        nearest = []
        for part, size in zip(place, self.cells, strict=True):
            side = part.stop - part.start
            index = (np.arange(size) - part.start) % size
            nearest.append(np.where(index < (size + side) // 2, np.minimum(index, side - 1), 0))
        return values[np.ix_(*nearest)]


def make_grid(
    observations: Sequence[Observation], settings: Settings, least: int = _MIN_GAP
) -> Grid:
    """The smallest grid that holds all the frames and their gap, and is quick for an FFT."""
    boundary, upsample = settings.boundary, settings.upsample
    starts = np.array([o.offset for o in observations])
    starts -= starts.min(axis=0)
    stops = starts + [o.extent for o in observations]
    height, width = stops.max(axis=0).tolist()
    places = tuple(
        (slice(top, bottom), slice(left, right))
        for (top, left), (bottom, right) in zip(starts.tolist(), stops.tolist(), strict=True)
    )
    if boundary == "periodic":
        if any(place != places[0] for place in places) or any(o.warp for o in observations):
            raise InputError("the frames cover different areas; use --boundary open")
        return Grid((height, width), (height, width), places, upsample)
    # The guide's time goes with the area more than with the FFTs, so it takes a tighter fit.
    prime = 13 if settings.is_guided else 5
    rows, columns = (
        fourier.fast_size(
            side + max(_gap(o.psf, axis, side, upsample, least) for o in observations),
            _ALIGN,
            prime,
        )
        for axis, side in enumerate((height, width))
    )
    return Grid((rows, columns), (height, width), places, upsample)


def reach(psf: Array, share: float, axis: int) -> int:
    """The distance from the PSF's centre, along `axis`, within which `share` of its light falls."""
    profile = psf.sum(axis=1 - axis)
    light = np.bincount(np.abs(np.arange(profile.size) - profile.size // 2), profile)
    return int(np.searchsorted(np.cumsum(light), share * light.sum()))


def _gap(psf: Array, axis: int, side: int, upsample: int, least: int) -> int:
    """The width of the gap beyond the frame.

    One radius of the PSF stops light from wrapping round into the frame, and each of the two edges
    also gets room for the PSF's core.
    """
    radius = min(psf.shape[axis] // 2 // upsample + 1, side + _MIN_GAP)
    return max(least, radius, min(2 * reach(psf, 0.9, axis) // upsample, 2 * radius))
