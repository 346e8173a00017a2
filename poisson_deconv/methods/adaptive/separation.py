"""Telling the stars from the rest of the sky. The guide and the fit of the stars take turns."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from poisson_deconv.guide.iteration import DRAFT_STAGES, STAGES, Sky
from poisson_deconv.guide.predict import Draft, predict
from poisson_deconv.model.dataset import Dataset
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.numerics.filters import smoothed
from poisson_deconv.solvers.monitor import Monitor
from poisson_deconv.stars.candidates import (
    clumps_of,
    light_at,
    mound_at,
    peaks_in_data,
    peaks_in_points,
    rough_level,
)
from poisson_deconv.stars.fit import Measures, StarFit
from poisson_deconv.stars.light import starlight, starlight_variance
from poisson_deconv.stars.selection import THRESHOLD, cores, flattened, saturated, selected
from poisson_deconv.stars.table import Stars

# A star of this significance, and this many times brighter than the structure beneath it, is fitted
# before the guide first runs. The guide would keep a few percent of its light as a halo.
_BRIGHT, _CONTRAST = 40.0, 5.0
_GLARING = 100.0  # from this significance, the fit alone can tell a star from a compact source
_SPOILING = 300.0  # if only the guide finds one this bright, its draft is spoilt and is redone
_ROUGH, _CLOSE = 3.0, 0.2  # how far off the level beneath a star may be, before and after the guide
_ROUGH_STEPS = 6
_SHAPE_SHARE = 0.2
# The tip of a nucleus or a filament also fits the PSF, once the light beneath has been levelled.
# So unless a star is glaring, the guide must itself have taken this share of its light for a point.
_POINT_SHARE = 0.6
_MOUND_SHARE = 0.6  # nor may it have left more than this share in a mound beneath


class Starless(NamedTuple):
    """The data, with the light of the fitted stars set apart for each frame.

    That light is known only to within `variance`, which `dataset` counts as extra noise.
    """

    dataset: Dataset
    light: list[Array]
    variance: list[Array]

    @classmethod
    def of(cls, dataset: Dataset, stars: Stars) -> "Starless":
        light = [starlight(m.blur, stars) for m in dataset.measurements]
        # The errors of neighbouring pixels go together, so they do not average out as noise would.
        together = max(0.25 / (dataset.sharpness * dataset.grid.upsample) ** 2, 1)
        variance = [
            together * starlight_variance(m.blur, stars, own, _SHAPE_SHARE)
            for m, own in zip(dataset.measurements, light, strict=True)
        ]
        pairs = zip(dataset.measurements, variance, strict=True)
        noisier = dataset.with_likelihoods(m.likelihood.with_noise(own) for m, own in pairs)
        return cls(noisier, light, variance)

    def lit(self) -> Dataset:
        """The dataset with the stars as part of its background."""
        pairs = zip(self.dataset.measurements, self.light, strict=True)
        return self.dataset.with_likelihoods(m.likelihood.with_light(own) for m, own in pairs)


def drafted(dataset: Dataset, stars: Stars, monitor: Monitor) -> Draft:
    """Run the guide's first stages, which do not depend on γ."""
    return predict(*Starless.of(dataset, stars)[:2], 1.0, monitor, range(DRAFT_STAGES))


def finished(starless: Starless, draft: Draft, trust: float, monitor: Monitor) -> Sky:
    """Run the guide's last stages, which count the data `trust` times."""
    stages = range(DRAFT_STAGES, STAGES)
    return predict(starless.dataset, starless.light, trust, monitor, stages, draft).sky


class _Round(NamedTuple):
    """One search of the data: its threshold, and how often it then renews the level beneath."""

    significance: float
    levellings: int


def stars_without_guide(dataset: Dataset) -> Stars:
    """All the stars, with a blur of the light that they leave standing in for the guide."""
    levels = round(np.log2(max(dataset.width, 1))) + 1
    rounds = [_Round(THRESHOLD, levellings) for levellings in (2, 1, 1)]
    return _stars_in_data(dataset, rounds, 0, lambda rest: rest.first_guess(levels) + 1e-3)


def _bright_stars(dataset: Dataset) -> Stars:
    return _stars_in_data(
        dataset, [_Round(_BRIGHT, 2), _Round(_GLARING, 0)], _CONTRAST, rough_level
    )


def _stars_in_data(
    dataset: Dataset,
    rounds: Sequence[_Round],
    contrast: float,
    level_of: Callable[[Dataset], Array],
) -> Stars:
    """The stars that stand out in the data. A later round finds those that brighter ones hid.

    The wings of bright stars are at first taken for the sky beneath them, so `level_of` works that
    out again from what the stars leave.
    """
    stars, beneath = Stars.none(), rough_level(dataset)
    fit, tried = StarFit(dataset, beneath, _ROUGH), np.zeros(dataset.shape, bool)
    for significance, levellings in rounds:
        found = peaks_in_data(dataset, beneath, stars, significance, contrast)
        if tried[dataset.grid.nearest(found.places)].all():
            break
        candidates = stars.plus(found)
        for _ in range(levellings):
            candidates = fit.fitted(candidates, _ROUGH_STEPS)
            beneath = level_of(Starless.of(dataset, candidates).lit())
            fit = StarFit(dataset, beneath, _ROUGH)
        stars, tried = selected(dataset, fit, candidates)[0], cores(dataset, found)
    return stars


def stars_by_guide(dataset: Dataset, given: Stars, monitor: Monitor) -> tuple[Stars, Draft]:
    """The stars, and a draft of the rest of the sky. Any `given` stars are taken as a start."""
    monitor.stage("finding stars")
    stars = given if given.size else _bright_stars(dataset)
    for _ in range(2):
        draft = drafted(dataset, stars, monitor)
        sky = draft.sky
        found = peaks_in_points(dataset, sky.extended, sky.points)
        if monitor.stop.is_set() or not stars.size + found.size:
            break
        extended = flattened(sky.extended, cores(dataset, found), dataset.width)
        known, candidates = cores(dataset, stars), stars.plus(found)
        beneath = extended + sky.points * ~cores(dataset, candidates)
        stars, significance = selected(dataset, StarFit(dataset, beneath, _CLOSE), candidates)
        pixels = dataset.grid.nearest(stars.places)
        new, peaks = ~known[pixels], 2 * dataset.sharpness**2 * stars.fluxes
        glaring = (significance > _GLARING) | saturated(dataset, stars)
        glaring &= peaks > _CONTRAST * beneath[pixels]
        pointlike = light_at(dataset, sky.points, stars) > _POINT_SHARE * stars.fluxes
        pointlike &= mound_at(dataset, sky.extended, stars) < _MOUND_SHARE * stars.fluxes
        kept = ~new | glaring | pointlike
        extended = flattened(sky.extended, cores(dataset, stars.rows(new & kept)), dataset.width)
        stars = stars.rows(kept)
        draft = draft._replace(sky=Sky(extended, sky.points * ~cores(dataset, stars)))
        if not np.any(new & glaring & (significance > _SPOILING)):
            break
    return stars, draft


def without_stars(dataset: Dataset, sky: Sky, stars: Stars) -> Array:
    """The guide's two parts added together, without the points that are now fitted stars.

    A point that is too faint to be sure of may be noise, so it is spread out as wide as the PSF.
    """
    points = sky.points * ~cores(dataset, stars)
    doubtful = points * (clumps_of(dataset, sky.extended, points)[1] < THRESHOLD)
    levels = max(round(np.log2(dataset.width)), 2)
    return sky.extended + np.maximum(points - doubtful, 0) + smoothed(doubtful, levels)


def refitted(dataset: Dataset, beneath: Array, stars: Stars) -> tuple[Stars, Measures]:
    """The last fit of the stars, on the finished guide.

    Under a badly wrong PSF a fit can run away. A star that ends up explaining nothing is dropped,
    since no later step could take its light out again.
    """
    fit = StarFit(dataset, beneath, _CLOSE)
    stars = fit.fitted(stars)
    measures = fit.measures(stars)
    useful = measures.significance > 1
    return stars.rows(useful), measures.rows(useful)
