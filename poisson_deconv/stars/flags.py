"""The doubts about each star. None of them keeps it off the list."""

from enum import IntFlag

import numpy as np

from poisson_deconv.model.dataset import Dataset
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.stars.crowding import STAR_COST
from poisson_deconv.stars.measures import Measures
from poisson_deconv.stars.objective import Objective
from poisson_deconv.stars.table import neighbours, separations

_BLEND, _LINE, _GLARE = 1.5, 4.0, 15.0  # how far each reaches, in the FWHM
_STRAIGHT = 0.985  # the cosine of the bend in a line, which is ten degrees
_OUTSHONE = 100.0  # a neighbour of so many times the flux has spikes and a halo that can mislead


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
    Flag.ON_STRUCTURE: "The extended light beneath adds more to its error than the noise does.",
    Flag.SATURATED: "Its core is saturated, so its flux comes from its wings.",
    Flag.AT_EDGE: "Part of it lies off the frame or on masked pixels.",
    Flag.MAYBE_RESOLVED: "It is wider than the other stars, and may be a pair or a galaxy.",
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


def flags_of(objective: Objective, measures: Measures, spread: Array, smooth: Array) -> Array:
    """The flags of each source, where the structure gives its flux the error `spread`.

    `smooth` is as in `Prior`.
    """
    stars, dataset, width = objective.stars, objective.dataset, objective.dataset.width
    pixels, shared = dataset.grid.nearest(stars.places), objective.limits.shape
    others = neighbours(stars.places, dataset.shape, _LINE * width, 4)
    others[_OUTSHONE * np.r_[stars.fluxes, 0][others] < stars.fluxes[:, None]] = -1  # of no account
    steps = separations(stars.places[:, None], stars.places[others], dataset.shape)
    gaps = np.where(others < 0, np.inf, np.linalg.norm(steps, axis=2) + 1e-9)
    cosines = np.einsum("nia,nja->nij", *[steps / gaps[:, :, None]] * 2)
    # In a crowd, any star has two neighbours in a line by chance.
    middle = (cosines.min(axis=(1, 2), initial=0) < -_STRAIGHT) & (smooth[pixels] > 0)
    ends = others[middle][(cosines[middle] < -_STRAIGHT).any(axis=2)]
    around = neighbours(stars.places, dataset.shape, _GLARE * width, 64)
    brightest = np.r_[stars.fluxes, 0][around].max(axis=1, initial=0)
    wider = (measures.shapes - shared)[:, :2].sum(axis=1) > 0
    full = objective.windows.saturation[pixels] > 0
    found = {
        Flag.BLENDED: gaps.min(axis=1, initial=np.inf) < _BLEND * width,
        Flag.ON_STRUCTURE: spread**2 * objective.evidence.information[pixels] > 1,
        Flag.SATURATED: full,
        Flag.AT_EDGE: _at_edge(dataset, stars.places) & ~full,
        Flag.MAYBE_RESOLVED: wider & (measures.oddness(shared) > STAR_COST / 2),
        Flag.IN_LINE: middle | np.isin(np.arange(stars.size), ends),
        Flag.GIVEN: stars.given,
        Flag.IN_GLARE: brightest > _OUTSHONE * stars.fluxes,
        Flag.VARIABLE: (np.ptp(stars.factors, axis=1) > 0) & (not dataset.bands.any()),
    }
    return np.array([flag.value * doubt for flag, doubt in found.items()]).sum(0).astype(np.int16)
