"""The doubts about each star. None of them keeps it off the list."""

from enum import IntFlag

import numpy as np

from poisson_deconv.model.dataset import Dataset
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.stars.crowding import STAR_COST
from poisson_deconv.stars.measures import Measures
from poisson_deconv.stars.objective import Objective
from poisson_deconv.stars.structure import Prior
from poisson_deconv.stars.table import neighbours, separations

_TOUCH, _LINE, _GLARE = 1.5, 4.0, 15.0  # how far each reaches, in the FWHM
_STRAIGHT = 0.985  # the cosine of the bend in a line, which is ten degrees
_OUTSHONE = 30.0  # a neighbour of so many times the flux has spikes and a halo that can mislead
_FAINT = 100.0  # times fainter, a neighbour is of no account
_WING = 0.03  # of a star's peak at one FWHM, falling as r⁻³
_OVERLAP, _ROUGH = 0.2, 0.1  # the shares of its own light from which neighbours or structure matter


class Flag(IntFlag):
    BLENDED = 1
    ON_STRUCTURE = 2
    SATURATED = 4
    AT_EDGE = 8
    MAYBE_RESOLVED = 16
    IN_LINE = 32
    GIVEN = 64
    IN_GLARE = 128
    VARIABLE = 256


MEANINGS = {
    Flag.BLENDED: "A neighbour overlaps it, so the two may have shared out their light wrongly.",
    Flag.ON_STRUCTURE: "The extended light beneath puts its flux in doubt by over a tenth.",
    Flag.SATURATED: "Its core is saturated, so its flux comes from its wings.",
    Flag.AT_EDGE: "Part of it lies off the frame or on masked pixels.",
    Flag.MAYBE_RESOLVED: "It may be no point, but a pair, a galaxy or a knot.",
    Flag.IN_LINE: "It lies in a line with its neighbours, and may be a piece of a filament.",
    Flag.GIVEN: "You listed it, so it is fitted even if it is not detected.",
    Flag.IN_GLARE: "A far brighter star is near, whose halo or spikes can mislead.",
    Flag.VARIABLE: "Its flux differs from frame to frame.",
}


def _at_edge(dataset: Dataset, places: Array) -> Array:
    """Whether a pixel within one FWHM, on both axes, has no data in any frame."""
    seen = np.any([m.likelihood.weight > 0 for m in dataset.measurements], axis=0)
    n = dataset.grid.upsample
    steps = np.arange(-round(dataset.width / n), round(dataset.width / n) + 1)
    rows, columns = ((places.T[:, :, None] + 0.5) // n).astype(int) + steps
    return ~seen[rows[:, :, None] % len(seen), columns[:, None] % seen.shape[1]].all(axis=(1, 2))


def _nearest_few(objective: Objective, reach: float, most: int) -> tuple[Array, Array, Array]:
    """For each source its neighbours' rows, the steps to them, and their fluxes over its own."""
    stars, shape = objective.stars, objective.dataset.shape
    others = neighbours(stars.places, shape, reach * objective.dataset.width, most)
    steps = separations(stars.places[:, None], stars.places[others], shape)
    ratios = np.r_[stars.fluxes, 0][others] / stars.fluxes[:, None]
    return others, np.where(others[..., None] < 0, 1e9, steps) / objective.dataset.width, ratios


def arrangement(objective: Objective, smooth: Array) -> tuple[Array, Array]:
    """Which sources touch another, and which lie in a line. `smooth` is as in `Prior`."""
    others, steps, ratios = _nearest_few(objective, _LINE, 4)
    gaps = np.where(_FAINT * ratios < 1, np.inf, np.linalg.norm(steps, axis=2) + 1e-9)
    cosines = np.einsum("nia,nja->nij", *[steps / gaps[:, :, None]] * 2)
    # In a crowd, any star has two neighbours in a line by chance.
    is_clear = smooth[objective.dataset.grid.nearest(objective.stars.places)] > 0.5
    middle = (cosines.min(axis=(1, 2), initial=0) < -_STRAIGHT) & is_clear
    ends = others[middle][(cosines[middle] < -_STRAIGHT).any(axis=2)]
    return gaps.min(axis=1, initial=np.inf) < _TOUCH, middle | np.isin(np.arange(len(gaps)), ends)


def flags_of(objective: Objective, measures: Measures, prior: Prior, odds: Array) -> Array:
    """Each flag is for a doubt that could change that source's flux by about a tenth."""
    stars, dataset = objective.stars, objective.dataset
    pixels, shared = dataset.grid.nearest(stars.places), objective.limits.shape
    _, steps, ratios = _nearest_few(objective, _GLARE, 64)
    gaps, spread = np.linalg.norm(steps, axis=2), prior.spread[pixels]
    wings = ratios * (ratios > _OUTSHONE) * _WING / np.maximum(gaps, 1) ** 3
    wider = (measures.shapes - shared)[:, :2].sum(axis=1) > 0
    full, noise = (
        objective.windows.saturation[pixels] > 0,
        objective.evidence.information[pixels] ** -0.5,
    )
    found = {
        Flag.BLENDED: np.sum(ratios * 0.25 ** (gaps**2), axis=1) > _OVERLAP,
        Flag.ON_STRUCTURE: spread > np.maximum(noise, _ROUGH * stars.fluxes),
        Flag.SATURATED: full,
        Flag.AT_EDGE: _at_edge(dataset, stars.places) & ~full,
        Flag.MAYBE_RESOLVED: (odds < 0.5) | wider & (measures.oddness(shared) > STAR_COST / 2),
        Flag.IN_LINE: arrangement(objective, prior.smooth)[1],
        Flag.GIVEN: stars.given,
        Flag.IN_GLARE: wings.sum(axis=1) > _OVERLAP,
        Flag.VARIABLE: (np.ptp(stars.factors, axis=1) > 0) & (not dataset.bands.any()),
    }
    return np.array([flag.value * doubt for flag, doubt in found.items()]).sum(0).astype(np.int16)
