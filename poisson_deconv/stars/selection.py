"""Deciding which candidates are stars, and taking their light out of the guide."""

import numpy as np

from poisson_deconv.model.dataset import Dataset
from poisson_deconv.model.reasons import Reason
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.numerics.filters import smoothed
from poisson_deconv.stars.fit import StarFit
from poisson_deconv.stars.light import starlight
from poisson_deconv.stars.table import Stars, neighbours

THRESHOLD = 4.5  # significance; pure noise passes it less than once in 256² pixels
_RESOLVED = 2.5  # standard deviations by which a source must be too wide, to be called resolved
# Sharing a point among four pixels adds up to a quarter of a pixel² to its variance, so a source
# that is narrower than that would look the same in the result.
_UNRESOLVED = 0.2
_LEAST_SHARE = 0.2  # of the starlight at its own place


def selected(dataset: Dataset, fit: StarFit, candidates: Stars) -> tuple[Stars, Array]:
    """The candidates that are significant and not resolved, and the significance of each.

    Those that are resolved stay in the fit to the end, so that their light biases no neighbour.
    """
    stars = _with_pairs_split(dataset, fit.fitted(_apart(dataset, candidates)))
    for _ in range(3):
        stars = fit.fitted(stars)
        if (merged := _apart(dataset, stars)).size < stars.size:
            stars = fit.fitted(merged)
        measures = fit.measures(stars)
        strength = np.minimum(measures.significance, 1.6 * stars.fluxes / measures.errors[:, 0])
        # Of two that share one star's light, neither is sure; only the weaker one goes.
        nearest = neighbours(stars.places, dataset.shape, dataset.width, 1)[:, 0]
        weaker = (nearest < 0) | (stars.fluxes <= stars.fluxes[nearest])
        outshone = _outshone(dataset, stars)
        doubtful = outshone | ((strength < THRESHOLD) & weaker)
        if not np.any(outshone | (doubtful & (nearest >= 0))):
            break
        stars, strength = stars.rows(~doubtful), strength[~doubtful]
        measures = measures.rows(~doubtful)
    # The width of a saturated star comes from its wings alone, where the PSF is least well known.
    leeway = np.where(saturated(dataset, stars), 4, 1)
    allowed = leeway * (_UNRESOLVED + 0.03 * (dataset.width / 2.355) ** 2)
    compact = measures.widening < np.hypot(allowed, _RESOLVED * measures.widening_error)
    kept = compact & (strength >= THRESHOLD) & ~_hidden(dataset, stars)
    return fit.with_misfits(stars).rows(kept), strength[kept]


def _apart(dataset: Dataset, stars: Stars) -> Stars:
    """Merge stars that are too close to be told apart. The brighter gets the light of both."""
    nearest = neighbours(stars.places, dataset.shape, max(0.4 * dataset.width, 1), 1)[:, 0]
    rank = np.argsort(np.argsort(stars.fluxes))
    kept = (nearest < 0) | (rank > rank[nearest])
    gained = np.bincount(nearest[~kept], stars.fluxes[~kept], stars.size)
    return stars._replace(fluxes=stars.fluxes + gained).rows(kept)


def _with_pairs_split(dataset: Dataset, stars: Stars) -> Stars:
    """A source that is drawn out along one line, and no wider across it, is tried as two stars."""
    variances, axes = np.linalg.eigh(stars.shapes[:, [[0, 2], [2, 1]]])
    across, along = variances.T
    split = (along > 0.05 * dataset.width**2) & (np.abs(across) < 0.2 * along)
    if split.sum() > max(1, stars.size / 10):  # then it is the PSF that is drawn out
        return stars
    offsets = axes[split, :, 1] * np.sqrt(along[split, None])
    halves = (
        Stars.at(stars.places[split] + o, stars.fluxes[split] / 2) for o in (offsets, -offsets)
    )
    return stars.rows(~split).plus(next(halves)).plus(next(halves))


def _outshone(dataset: Dataset, stars: Stars) -> Array:
    """Which stars add so little to others' light that an error in the PSF could do the same."""
    grid, margins = dataset.grid, np.zeros(stars.size)
    cells = np.floor((stars.places + 0.5) / grid.upsample).astype(int) % grid.cells
    for blur in (m.blur for m in dataset.measurements):
        own = stars.fluxes * blur.exposure_at(stars.places) * blur.kernel.max() * grid.upsample**2
        margins += own - _LEAST_SHARE * starlight(blur, stars)[tuple(cells.T)]
    return margins < 0


def saturated(dataset: Dataset, stars: Stars) -> Array:
    """Which stars lie on a pixel that is saturated in some frame."""
    grid, full = dataset.grid, np.zeros(dataset.grid.cells, bool)
    for observation, place in zip(dataset.observations, grid.places, strict=True):
        if observation.reasons is not None:
            full[place] |= observation.reasons & np.uint8(Reason.SATURATED) > 0
    return grid.refined(full)[grid.nearest(stars.places)]


def _hidden(dataset: Dataset, stars: Stars) -> Array:
    """Which stars lie on a part of the sky that no frame exposes."""
    depths = [m.blur.share * m.blur.exposure_at(stars.places) for m in dataset.measurements]
    return np.sum(depths, axis=0) < 0.01


def cores(dataset: Dataset, stars: Stars) -> Array:
    """True on the pixels that are so near to a star that a point on them is part of it."""
    radius = max(0.4 * dataset.width, 1.5)
    steps = np.arange(-int(radius) - 1, int(radius) + 2)
    pixels = np.rint(stars.places).astype(int)[:, :, None] + steps
    squares = (pixels - stars.places[:, :, None]) ** 2
    star, row, column = np.nonzero(squares[:, 0, :, None] + squares[:, 1, None, :] <= radius**2)
    inside = np.zeros(dataset.shape, bool)
    inside[pixels[star, 0, row] % dataset.shape[0], pixels[star, 1, column] % dataset.shape[1]] = (
        True
    )
    return inside


def flattened(image: Array, inside: Array, width: float) -> Array:
    """Lower `image` on the pixels that are `inside`, to the level of those around them."""
    outside, levels = (~inside).astype(image.dtype), max(round(np.log2(width / 2)), 1)
    around = smoothed(image * outside, levels) / (smoothed(outside, levels) + 1e-9)
    return np.where(inside, np.minimum(image, around), image)
