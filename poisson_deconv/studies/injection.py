"""Artificial stars: where they go, their photons, and which of them come back."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import expit, logit

from poisson_deconv.model.dataset import Dataset
from poisson_deconv.model.observation import Observation
from poisson_deconv.model.psf_changes import changed_light
from poisson_deconv.numerics.arrays import Array, Shape
from poisson_deconv.settings import Settings
from poisson_deconv.stars.images import drawn, starlights
from poisson_deconv.stars.table import Stars

_APART = 6.0, 3.5  # in the FWHM, on an empty field and at the least
_ADDED = 0.1  # the share by which they may add to a crowd
_LIMIT = 5.0  # standard deviations


def spacing(shape: Shape, width: float, listed: int) -> float:
    """The distance at which they do not change how crowded a field of so many stars is."""
    crowd = (np.prod(shape) / (_ADDED * listed + 1e-9)) ** 0.5
    return float(np.clip(crowd, _APART[1] * max(width, 2), _APART[0] * max(width, 2)))


def lattice(shape: Shape, step: float, rng: np.random.Generator) -> Array:
    """The (row, column) of a lattice that is laid at random, shaken a little, and shuffled."""
    counts = np.maximum(np.divide(shape, step).astype(int), 1)
    cells = np.indices(counts).reshape(2, -1).T + rng.uniform(size=2)
    places = (cells + rng.uniform(-0.1, 0.1, cells.shape)) % counts / counts * shape - 0.5
    return rng.permutation(places)


def noise_limit(observations: Sequence[Observation], upsample: int) -> float:
    """Roughly the faintest star that the sky's noise lets show, in photons per unit exposure."""
    information = depth = 0.0
    for o in (o for o in observations if o.size):
        exposure, sky = float(np.median(o.exposure * o.flat)), np.median(o.counts[o.valid])
        information += exposure**2 * upsample**2 * np.sum(o.psf**2) / (sky + 1e-3)
        depth += exposure
    return float(_LIMIT / (information or 1) ** 0.5 + _LIMIT / (depth or 1))


def planted(
    observations: Sequence[Observation], settings: Settings, stars: Stars, rng: np.random.Generator
) -> list[Observation]:
    """The data with the photons of these stars, under PSFs that are drawn from their errors.

    The stars are on the result's pixels, and in photons per unit exposure.
    """
    dataset = Dataset(observations, settings.but(precision="double"))
    corner = [part.start for part in dataset.grid.frame]
    stars = Stars.at(stars.places + corner, stars.fluxes * dataset.unit)
    points, found = drawn(stars, 2, dataset.shape), []
    frames = zip(observations, dataset.measurements, starlights(dataset, stars), strict=True)
    for o, m, light in frames:
        (change,) = changed_light(m.blur, points, [o.psf_error.drawn(rng)])
        photons = rng.poisson(m.counts_at(light + change).clip(0))
        found.append(replace(o, counts=o.counts + photons))
    return found


def recovered(
    before: dict[str, Array], after: dict[str, Array], places: Array, width: float
) -> Array:
    """For each place the row of `after` that is a new star within half a FWHM, or else -1.

    A row is new unless a star of over half its flux was that near to it before.
    """
    from scipy.spatial import KDTree

    old, new = (np.c_[one["y"], one["x"]] for one in (before, after))
    earlier = KDTree(old).query(new, distance_upper_bound=width / 2)[1]
    is_new = np.r_[before["flux"], -np.inf][earlier] < after["flux"] / 2
    rows = np.flatnonzero(is_new & (after["p_star"] >= 0.5))
    return np.r_[rows, -1][KDTree(new[rows]).query(places, distance_upper_bound=width / 2)[1]]


def completeness(fluxes: Array, found: Array) -> tuple[float, float]:
    """The a and b of the share that is found,  1 / (1 + exp(-a - b log flux)),  by Newton's method.

    A weak prior keeps the slope finite if every star above some flux is found.
    """
    middle = np.log(fluxes).mean()
    design, terms = np.c_[np.ones(len(fluxes)), np.log(fluxes) - middle], np.zeros(2)
    for _ in range(30):
        shares = expit(design @ terms)
        matrix = design.T * (shares * (1 - shares)) @ design + 0.01 * np.eye(2)
        terms += np.linalg.solve(matrix, design.T @ (found - shares) - 0.01 * terms)
    return float(terms[0] - terms[1] * middle), float(terms[1])


def flux_at(share: float, fluxes: Array, found: Array) -> float | None:
    """The flux at which this share is found; None unless the fluxes span it."""
    level, slope = completeness(fluxes, found)
    logarithm = (logit(share) - level) / slope if slope > 0 else np.inf
    is_spanned = np.log(fluxes.min()) <= logarithm <= np.log(fluxes.max())
    return float(np.exp(logarithm)) if is_spanned else None
