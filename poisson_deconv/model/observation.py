"""One exposure of the sky, in photons."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from poisson_deconv.model.psf_error import PsfError
from poisson_deconv.model.reasons import Reason
from poisson_deconv.model.warp import Warp
from poisson_deconv.numerics.arrays import Array, Region, Shape

_NO_ERROR = PsfError()
_CORE = 30.0, 1000.0  # a bright core's pixels are above so many times the usual one, plus this
# The fields of an observation that may hold a value for each pixel.
PER_PIXEL = ("counts", "valid", "background", "exposure", "flat", "shift", "reasons")


def stars_within(stars: Array, region: Region) -> Array:
    """The (row, column) places that lie on the pixels of `region`, counted from its corner."""
    start, stop = np.array([(part.start, part.stop) for part in region]).T
    return stars[np.all((stars >= start - 0.5) & (stars < stop - 0.5), axis=1)] - start


class Variation(NamedTuple):
    """A source at pixel p has the PSF  psf + Σ maps[k][p] · kernels[k]."""

    kernels: Array
    maps: Array


class Kernels(NamedTuple):
    """The fields of an `Observation` that give its PSF."""

    psf: Array
    variation: Variation | None = None
    halves: Array | None = None


@dataclass(frozen=True)
class Observation:
    """One frame and all that is known of how it was taken. On the valid pixels,

        counts ~ Poisson(flat · bin(psf * (exposure · x)) + background).

    counts: finite and non-negative, 0 on pixels that are not valid; need not be whole.
    psf: odd sides, unit sum, centred on its middle pixel, sampled on the pixels of x.
    variation: how the PSF differs from that mean, if it varies over the frame.
    halves: `psf` for a star at each of `aliasing.HALVES`, if interpolating it would not give that.
    valid: True where a pixel holds data.
    background, exposure, flat: finite and non-negative; numbers or arrays like `counts`.
    offset: the (row, column) of the first observation at which this one's pixel (0, 0) lies.
    unit: for a tile, the whole frame's `deepest`, so that γ means the same in every tile.
    shift: the photons in both `counts` and `background` that stand for other noise. It is negative
        if the image holds a bias without noise, and only then may `background` be negative.
    leeway: the photons a pixel by which the sky may go below zero, where it has been subtracted.
    pixel_share, correlation: as in `Calibration`.
    reasons: for each pixel, the bits of `Reason` that say why it is not valid.
    stars: the (row, column) of each star that the user listed, of shape (n, 2), in this frame's
        pixels from 0. Only the first frame has them.
    warp: where the pixels lie, if they are not merely offset. `psf` and `variation` are then on
        the first frame's pixels, and `exposure` is a number.
    psf_error: how wrong `psf` is known to be, at the least.
    is_events: whether it was binned from single photons, as X-ray images are.
    searched: whether the fit may leave out the pixels that no sky explains.
    """

    counts: Array
    psf: Array
    valid: Array
    background: Array | float = 0.0
    exposure: Array | float = 1.0
    flat: Array | float = 1.0
    offset: tuple[int, int] = (0, 0)
    unit: float | None = None
    shift: Array | float = 0.0
    leeway: float = 0.0
    pixel_share: float = 1.0
    correlation: float = 0.0
    reasons: Array | None = None
    variation: Variation | None = None
    halves: Array | None = None
    stars: Array | None = None
    warp: Warp | None = None
    psf_error: PsfError = _NO_ERROR
    is_events: bool = False
    searched: bool = False

    @property
    def shape(self) -> Shape:
        return self.counts.shape[0], self.counts.shape[1]

    @property
    def extent(self) -> Shape:
        """The size of its place among the first frame's pixels."""
        return self.warp.shape if self.warp else self.shape

    @property
    def mask(self) -> Array:
        """The `reasons`, even if none were given."""
        return Reason.NO_VALUE.on(~self.valid) if self.reasons is None else self.reasons

    @property
    def lost_cores(self) -> Array:
        """The masked pixels, in groups of several, that have only very bright ones round them."""
        if self.valid.all() or not self.size:
            return np.zeros(self.shape, bool)
        labels, around = ndimage.label(~self.valid)[0], np.ones((3, 3))
        faint = self.valid & (
            self.counts < _CORE[0] * np.median(self.counts[self.valid]) + _CORE[1]
        )
        spoilt = np.bincount(labels.ravel(), ndimage.binary_dilation(faint, around).ravel())
        return ~self.valid & ((spoilt == 0) & (np.bincount(labels.ravel()) > 3))[labels]

    @property
    def light(self) -> Array:
        """The counts less the background and over the flat, with NaN where masked."""
        with np.errstate(all="ignore"):
            return np.where(self.valid, (self.counts - self.background) / self.flat, np.nan)

    def under(self, kernels: Kernels) -> "Observation":
        """A copy with another PSF."""
        return replace(self, psf=kernels.psf, variation=kernels.variation, halves=kernels.halves)

    def without(self, pixels: Array, reason: Reason) -> "Observation":
        """A copy that leaves out these pixels too. One that is out already keeps its reason."""
        valid, reasons = self.valid & ~pixels, self.mask | reason.on(pixels & self.valid)
        return replace(self, counts=self.counts * valid, valid=valid, reasons=reasons)

    def within(self, region: Region) -> Array:
        """Which of its pixels lie in this region of the first frame."""
        if self.warp:
            return self.warp.within(region)
        rows, columns = (
            (at >= part.start - offset) & (at < part.stop - offset)
            for at, part, offset in zip(
                np.indices(self.shape, sparse=True), region, self.offset, strict=True
            )
        )
        return rows & columns

    @property
    def deepest(self) -> float:
        """The largest exposure times the largest flat; 0 if there are no data."""
        if self.unit is not None:
            return self.unit
        return float(np.max(self.exposure) * np.max(self.flat)) if self.size else 0.0

    @property
    def size(self) -> int:
        """The number of pixels that hold data."""
        return int(np.count_nonzero(self.valid))
