"""How wrong the PSF is, as the fitted stars show it, and the noise that stands for that."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from poisson_deconv.model.dataset import Dataset
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.numerics.filters import smoothed
from poisson_deconv.stars.images import Drawing
from poisson_deconv.stars.measures import Measures

USUAL, LEAST = 0.01, 0.003
_TOGETHER = 0.16  # the share of the PSF's area within which its pixels err the same way
_CORE = 3.0  # that area at most, in the FWHM²; a halo would add to it, but not to the core's errors
_RINGING = 0.01  # the share of that variance which reaches as far as a star's interpolation
_ALIASED = 0.2  # the error of a PSF that is moved between pixels, over its `_nyquist`
_WINGS = 0.03  # the least error of the PSF's wings, which are all that a saturated star shows
_TELLING = 600.0  # the signal-to-noise ratio from which such errors are what limits a star's fit
_MOST_SHARED = 0.25  # of the PSF's variance; a source that differs by more says nothing of it
# The second moments of a real PSF are seldom better than this, in pixels² and over the PSF's own.
_TOLERANCE = 0.03, 0.02
_EVENTS = 0.35  # more for X-rays, since a simulated PSF has no pile-up and no pointing error
_WIDTH = 3.0  # times a known error of the PSF's width, as a share of its own second moments
_WORST = 0.12  # of that error; sources that are wider still are taken to be resolved


def shape_tolerance(dataset: Dataset) -> float:
    """The standard deviation of a star's second moments about those of the PSF."""
    variance, frames = (dataset.width / 2.355) ** 2, dataset.observations
    found = float(np.dot(_TOLERANCE, (dataset.grid.upsample, variance)))
    found += _WIDTH * variance * min(max(o.psf_error.width for o in frames), _WORST)
    return found + any(o.is_events for o in frames) * _EVENTS / (4 * np.pi * dataset.sharpness**2)


def allowance(light: Array, share: Array | float, area: float, nyquist: float = 0.0) -> Array:
    """The variance of some stars' light, for a PSF with this error and 1 / Σ h² of this `area`.

    A PSF that passes stripes one pixel wide, with the contrast `nyquist`, also rings when it is
    moved between pixels. That error is about as large beside a star as on it.
    """
    squares = np.square(light, dtype=np.float32)
    own = max(_TOGETHER * area, 1) / 2 * share**2 * squares
    near = smoothed(own, 1)
    variance = own + near + smoothed(_RINGING * own + (_ALIASED * nyquist) ** 2 * squares, 2)
    return variance * (variance > 1e-12)  # it joins the counts, by which the solver divides


class PsfErrors(NamedTuple):
    """What the PSF lacks.

    share: the error of each of its pixels, as a share of itself.
    shape: the second moments by which the stars are wider than it.
    further: for each frame, the variance for spikes; None until they are looked for.
    """

    share: float = USUAL
    shape: Array = np.zeros(3)
    further: list[Array] | None = None

    def variances(self, dataset: Dataset, light: Sequence[Array]) -> list[Array]:
        """The variance of the stars' `light` in each frame."""
        area = min(dataset.sharpness**-2, _CORE * dataset.width**2) / dataset.grid.upsample**2
        further = self.further or [np.zeros((), np.float32)] * len(light)
        wings = np.zeros((), np.float32)
        if dataset.saturated.any():
            side = 2 * round(2 * dataset.width / dataset.grid.upsample) + 1
            wings = np.float32(_WINGS) * ndimage.maximum_filter(
                dataset.saturated, side, mode="wrap"
            )
        drawing = Drawing.of(dataset)
        contrasts = (_nyquist(drawing.kernels(m.blur)[0]) for m in dataset.measurements)
        frames = zip(dataset.observations, contrasts, light, further, strict=True)
        return [
            allowance(
                own, np.maximum(wings, float(max(self.share, o.psf_error.share))), area, contrast
            )
            + more
            for o, contrast, own, more in frames
        ]

    def learnt(
        self, misfits: Array, strengths: Array, measures: Measures, variance: float
    ) -> "PsfErrors":
        """After a fit of all the stars, where the PSF's own second moment is `variance`."""
        # A larger allowance lists fewer stars, which leave more misfit, so a full step swings.
        share = (_share(misfits, strengths) * self.share) ** 0.5
        return self._replace(share=share, shape=_shape(measures, variance))


def _nyquist(psf: Array) -> float:
    """The contrast with which the PSF passes stripes one of its samples wide."""
    sums = (psf.sum(axis=axis) for axis in (0, 1))
    return float(max(abs(one[::2].sum() - one[1::2].sum()) / one.sum() for one in sums))


def _share(misfits: Array, strengths: Array) -> float:
    """The median over the stars that can show it.

    The misfit of fainter ones is that of their noise and of their unlisted neighbours.
    """
    sums, weights, strengths = np.column_stack([misfits, strengths])[misfits[:, 1] > 0].T
    squares = np.r_[sums / weights, USUAL**2]
    shares = np.r_[strengths**4 / (strengths**4 + _TELLING**4), 0.1]
    median = np.quantile(squares, 0.5, weights=shares, method="inverted_cdf")
    return max(float(median), LEAST**2) ** 0.5


def _shape(measures: Measures, variance: float) -> Array:
    """The median over the stars that show it.

    Two more stars without any error are counted, so that one pair or one knot cannot decide.
    """
    most = _MOST_SHARED * variance
    sure = np.einsum("nii->n", measures.shape_errors) < most**2
    telling = sure & (np.abs(measures.shapes).max(axis=1) < most)
    return np.median(np.concatenate([measures.shapes[telling], np.zeros((2, 3))]), axis=0)
