"""The fit's word on pixels: what no sky explains, or only one frame shows, is left out."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from poisson_deconv.guide.iteration import Sky
from poisson_deconv.model.dataset import Dataset
from poisson_deconv.model.likelihood import deviance
from poisson_deconv.model.measurement import Measurement
from poisson_deconv.model.observation import Observation
from poisson_deconv.model.reasons import Reason
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.numerics.filling import filled
from poisson_deconv.numerics.filters import smoothed
from poisson_deconv.stars.images import starlights
from poisson_deconv.stars.listing import Listing

_WILD = 7.0  # standard deviations; a pixel beside such a one needs half of that
_PSF_ERROR = 0.1  # of the light of any compact source or other detail near by
_QUIET = 1.7  # the geometric mean of 1 + z², for noise alone
_SEEN = 4.0  # standard deviations, for a frame to show a star


def screened(dataset: Dataset, listing: Listing, sky: Sky, slack: Array) -> list[Observation]:
    """The observations without their outliers from these stars, their `slack` and this sky."""
    stars, (fluxes, errors) = listing.stars, listing.frames
    if len(dataset.measurements) > 1 and stars.size:
        # What the fit has taken for a star that is lit in one frame is not part of the sky.
        once = (np.sum(fluxes > _SEEN * errors, axis=1) < 2) & (np.ptp(stars.factors, axis=1) > 0)
        stars = stars.rows(stars.given | ~once)
    frames, pixels, blobs = dataset.measurements, [], []
    for o, m, light in zip(dataset.observations, frames, starlights(dataset, stars), strict=True):
        points = light + m.blur.forward(sky.points - slack)
        rate = m.rate(sky.extended) + points.clip(0) + 1e-3
        share = _PSF_ERROR + 3 * o.psf_error.share
        width = max(m.blur.width / dataset.grid.upsample, 1)  # in the detector's pixels, as rate is
        detail = np.abs(rate - smoothed(rate, round(np.log2(width)) + 1))
        pixels.append(_misses(m, rate, share * np.maximum(points, detail)))
        blobs += [_blobs(dataset, m, rate, share)] if len(frames) > 1 else []
    passing = _excesses(dataset, blobs) if blobs else [None]
    return [
        _without(o, m, misses, excess) if o.searched else o
        for o, m, misses, excess in zip(dataset.observations, frames, pixels, passing, strict=True)
    ]


def lost(before: Dataset, after: Dataset) -> Array:
    """The pixels of the sky on which a frame has had data left out since `before`."""
    pairs = zip(before.measurements, after.measurements, strict=True)
    cells = np.any([old.likelihood.weight > new.likelihood.weight for old, new in pairs], axis=0)
    return after.grid.refined(cells)


def forgotten(sky: Sky, pixels: Array, width: float) -> Sky:
    """The sky without what it made of these pixels, under a PSF of this FWHM."""
    side = 2 * round(width) + 1
    kept = ~ndimage.maximum_filter(pixels, side, mode="wrap")
    return Sky(filled(sky.extended, kept, round(np.log2(side)) + 1), sky.points * kept)


def _scaled(squares: Array, levels: int) -> Array:
    """Squares of standard deviations, over their own scatter wherever that is larger."""
    scatter = np.exp(smoothed(np.log(1 + squares, dtype=np.float32), levels)) / _QUIET
    return squares / np.maximum(scatter, 1)


def _misses(m: Measurement, rate: Array, errors: Array) -> Array:
    """Each cell's residual in standard deviations, where the compact sources have these errors."""
    response = m.likelihood.response
    doubt = (response * ndimage.maximum_filter(errors, 3)) ** 2
    counts, mean = m.likelihood.counts + doubt, response * rate + doubt
    return np.copysign(np.sqrt(_scaled(deviance(counts, mean).clip(0), 3)), counts - mean)


def _blobs(dataset: Dataset, m: Measurement, rate: Array, share: float) -> tuple[Array, Array]:
    """The flux of the star that the residuals ask for at each place, and its variance."""
    counts, response, _ = m.likelihood
    levels = round(np.log2(3 * dataset.width / dataset.grid.upsample))
    # A few photons where the model has almost none are not an event.
    variance = (rate + dataset.sharpness**2 + 0.1 * counts).astype(dataset.dtype)
    information = m.blur.squared_adjoint(response / variance) + np.float32(1e-30)
    misses = ((counts - response * rate) / variance).astype(dataset.dtype)
    compact = np.abs(rate - smoothed(rate, levels)).astype(dataset.dtype)
    seen = information > 1e-3 * information.mean()
    sums = (m.blur.adjoint(values) for values in (misses, response * compact / variance))
    flux, doubt = (seen * values / information for values in sums)
    return flux, np.where(seen, 1 / information + (share * doubt) ** 2, np.inf)


def _excesses(dataset: Dataset, blobs: Sequence[tuple[Array, Array]]) -> list[Array]:
    """By how many standard deviations each frame's cells are brighter than the other frames'."""
    total, weight = (sum(f**k / variance.astype(float) for f, variance in blobs) for k in (1, 0))
    levels, found = round(np.log2(8 * dataset.width)), []
    for flux, variance in blobs:
        others = (weight - 1 / variance.astype(float)).clip(1e-30)
        excess = (flux - (total - flux / variance) / others) / np.sqrt(variance + 1 / others)
        excess = np.nan_to_num(excess) * (others > 1e-6 * weight)
        excess = np.copysign(np.sqrt(_scaled(excess**2, levels)), excess)
        found.append(dataset.grid.binned(excess) / dataset.grid.upsample**2)
    return found


def _without(o: Observation, m: Measurement, misses: Array, excess: Array | None) -> Observation:
    for reason, sizes in ((Reason.PASSING, excess), (Reason.HIT, misses), (Reason.LOW, -misses)):
        if sizes is not None and (wild := sizes > _WILD).any():
            wild = ndimage.binary_propagation(wild, np.ones((3, 3)), sizes > _WILD / 2)
            if reason == Reason.PASSING:
                wild = ndimage.binary_dilation(wild)
            o = o.without(wild[m.place], reason)
    return replace(o, searched=False)
