"""The changes that are worth trying on a list of sources. The objective alone accepts them."""

import numpy as np

from poisson_deconv.numerics.arrays import Array
from poisson_deconv.stars.crowding import STAR_COST
from poisson_deconv.stars.fitting import Changes
from poisson_deconv.stars.measures import Measures
from poisson_deconv.stars.objective import INSEPARABLE, KNOT_COST, Objective
from poisson_deconv.stars.saturation import on_rims
from poisson_deconv.stars.table import Stars, neighbours, separations

# A change is tried if a linear estimate of its gain is this share of its price. Neighbours have
# taken up some of what a new star would explain, so the estimate is often well below the gain.
PROMISE, _ALONE = 0.4, 0.6


def _changes(centres: Array, removed: list[Array], added: list[Stars]) -> Changes:
    count = len(centres)
    gone, new = np.full((2, count, 2), -1)
    for column, rows in enumerate(removed):
        gone[:, column] = rows
    for column in range(len(added)):
        new[:, column] = column * count + np.arange(count)
    return Changes(centres, gone, new, Stars.none().plus(*added))


def joined(*parts: Changes) -> Changes:
    starts = np.cumsum([0, *(part.new.size for part in parts)])
    added = [np.where(p.added < 0, -1, p.added + at) for p, at in zip(parts, starts, strict=False)]
    return Changes(
        np.concatenate([part.centres for part in parts]),
        np.concatenate([part.removed for part in parts]),
        np.concatenate(added),
        Stars.none().plus(*(part.new for part in parts)),
    )


def additions(objective: Objective) -> Changes:
    """A star at each peak of the residuals."""
    costs, smooth = objective.costs, objective.prior.smooth
    least = costs * (PROMISE + (_ALONE - PROMISE) * smooth**2)
    stars = objective.evidence.peaks(
        objective.prior.spread, np.where(objective.limits.allowed, least, np.inf)
    )
    stars = stars.rows(~on_rims(objective.dataset, objective.stars, stars.places))
    return _changes(stars.places, [], [stars])


def _as_knots(objective: Objective, places: Array, fluxes: Array, shapes: Array) -> Stars:
    """Knots of about these shapes, within the widths that a knot may have."""
    variances, axes = _axes(shapes)
    variances = np.maximum(variances, variances[:, 1:] / 4)
    variances = variances.clip(objective.limits.narrowest, objective.limits.widest)
    matrices = axes * variances[:, None] @ axes.mT
    return Stars.at(places, fluxes, matrices[:, [0, 1, 0], [0, 1, 1]])


def _axes(shapes: Array) -> tuple[Array, Array]:
    """The variances across and along each source, and those two directions as columns."""
    return np.linalg.eigh(shapes[:, [[0, 2], [2, 1]]])


def revisions(objective: Objective, chosen: Array, measures: Measures) -> Changes:
    """Every other explanation of these sources: none, two, a knot, a star, or a star in a knot."""
    stars, variance, limits = objective.stars.rows(chosen), objective.variance, objective.limits
    places, fluxes, knots, free = stars.places, stars.fluxes, stars.knots, ~stars.given
    costs, worth = objective.costs_of(stars), (fluxes / measures.errors[:, 0]) ** 2
    odd, (variances, axes) = measures.oddness(limits.shape), _axes(measures.shapes - limits.shape)
    across, along = variances.T
    doubt = np.sqrt(np.abs(np.einsum("nii->n", measures.shape_errors)) / 3)
    widening = np.where(knots, 0, (across + along).clip(0, 2 * limits.widest) / 2)
    star_costs = objective.costs_of(Stars.at(places, fluxes))

    rows = np.flatnonzero(free & (PROMISE * worth < costs) | objective.doubles()[chosen])
    rows = rows[np.argsort(worth[rows])]
    drops = _changes(places[rows], [rows], [])

    thin = across < np.maximum(along / 2, limits.narrowest) + doubt
    close = (4 * along > (INSEPARABLE * limits.width) ** 2) & (along < limits.width**2)
    seen = objective.windows.saturation[objective.dataset.grid.nearest(places)] == 0
    rows = np.flatnonzero(free & seen & thin & close & (knots | (odd > PROMISE * costs)))
    offsets = axes[rows, :, 1] * np.sqrt(along[rows, None])
    halves = [Stars.at(places[rows] + side, fluxes[rows] / 2) for side in (offsets, -offsets)]
    splits = _changes(places[rows], [rows], halves)

    wide = ~knots & seen & (widening > 0)
    rows = np.flatnonzero(free & wide & (odd > PROMISE * (KNOT_COST - costs)))
    whole = fluxes[rows] * (1 + widening[rows] / (2 * variance))
    resolved = _changes(
        places[rows], [rows], [_as_knots(objective, places[rows], whole, measures.shapes[rows])]
    )

    rows = np.flatnonzero(knots & (PROMISE * odd < KNOT_COST - star_costs))
    points = _changes(places[rows], [rows], [Stars.at(places[rows], fluxes[rows])])

    # A star gives the knot round it a share of its light, and a knot gives the star a share.
    rows = np.flatnonzero(np.where(knots, worth > STAR_COST**2, wide & (odd > PROMISE * KNOT_COST)))
    share = np.where(knots[rows], 0.25, 0.8)
    shapes = stars.shapes[rows] * 1.3 + np.outer(~knots[rows], [2, 2, 0]) * variance
    host = _as_knots(objective, places[rows], (1 - share) * fluxes[rows], shapes)
    nucleus = Stars.at(places[rows], share * fluxes[rows])._replace(anchors=stars.anchors[rows])
    hosted = _changes(places[rows], [rows], [host, nucleus])
    own = joined(drops, splits, resolved, points, hosted)
    own = own._replace(removed=np.where(own.removed < 0, -1, np.r_[chosen, -1][own.removed]))
    mergers = _mergers(objective)
    found = joined(own, mergers.rows(np.isin(mergers.removed, chosen).max(axis=1)))
    # What takes a source's place has its colour, and varies as it does.
    factors = np.ones((found.new.size, objective.stars.factors.shape[1]))
    trials, columns = np.nonzero(found.added >= 0)
    factors[found.added[trials, columns]] = objective.stars.factors[found.removed[trials, 0]]
    return found._replace(new=found.new._replace(factors=factors))


def _mergers(objective: Objective) -> Changes:
    """One knot in place of two sources that are each other's nearest, and overlap."""
    stars, shape = objective.stars, objective.dataset.shape
    others, own = (
        neighbours(stars.places, shape, objective.limits.width, 1)[:, 0],
        np.arange(stars.size),
    )
    rows = np.flatnonzero((others > own) & (others[others] == own) & ~stars.given)
    rows = rows[~stars.given[others[rows]]]
    one, two = stars.rows(rows), stars.rows(others[rows])
    share = (two.fluxes / (one.fluxes + two.fluxes))[:, None]
    apart = separations(one.places, two.places, shape)
    shapes = (1 - share) * one.shapes + share * two.shapes
    shapes += share * (1 - share) * apart[:, [0, 1, 0]] * apart[:, [0, 1, 1]]
    places = one.places + share * apart
    knots = _as_knots(objective, places, one.fluxes + two.fluxes, shapes)
    return _changes(places, [rows, others[rows]], [knots])
