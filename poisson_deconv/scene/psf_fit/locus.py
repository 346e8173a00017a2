"""Which sources are stars, and how smoothly their shapes vary.

Stars are the smallest sources that share one size and shape. Galaxies and blends are larger, each
in its own way, and what cosmic rays are left are smaller but seldom alike.
"""

import numpy as np

from poisson_deconv.numerics.arrays import Array, Shape
from poisson_deconv.psf.field import exponents
from poisson_deconv.scene.psf_fit.sources import Cutouts, Sources

_STARS_PER_TERM = 4
_CLUMP, _OUTVOTES = 2.2, 6.0  # the least sum of a clump's likenesses, and what each star outweighs
_ALIKE = 0.025  # the scatter of the logarithm of real stars' sizes, apart from noise


def terms(places: Array, shape: Shape, degree: int) -> Array:
    """The polynomial's terms at each place, in coordinates that run from -1 to 1 over the frame."""
    y, x = ((places + 0.5) / shape * 2 - 1).T
    return np.column_stack([y**j * x**i for j, i in exponents(degree)])


def highest_degree(count: int) -> int:
    return max(d for d in range(4) if d == 0 or count >= _STARS_PER_TERM * len(exponents(d)))


def _facts(sources: Sources) -> Array:
    return np.column_stack([np.log(sources.moments.sizes), sources.moments.stretches])


def stars_in(cutouts: Cutouts, width: float, shape: Shape) -> tuple[Sources, float]:
    """The stars of about this FWHM, and their share of the compact sources."""
    sources = Sources.among(cutouts, width)
    chosen = _stars_among(sources, shape)
    return sources.rows(chosen), float(chosen.sum() / max(chosen.size, 1))


def width_of(stars: Sources) -> float:
    """Roughly the FWHM of the wider ones."""
    return 2.355 * float(np.quantile(stars.moments.sizes, 0.7))


def _stars_among(sources: Sources, shape: Shape) -> Array:
    """Which of the sources are stars.

    It starts from the tightest clump of sizes and shapes, and follows that over the frame as the
    PSF changes.
    """
    facts, errors = _facts(sources), np.hypot(sources.errors, _ALIKE)[:, None] * [1, 1.5, 1.5]
    if not len(facts):
        return np.zeros(0, bool)
    own, squares = facts.T.astype(np.float32, "C"), errors.T.astype(np.float32, "C") ** 2
    steps = own[:, :, None] - own[:, None]
    gaps = steps / np.sqrt(squares[:, :, None] + squares[:, None])
    weights = _ALIKE / errors[:, 0]
    alike = np.exp(-np.minimum(np.sum(gaps**2, axis=0), 100) / 2)
    shaped = steps[1] ** 2 + steps[2] ** 2 < 0.25**2
    shaped |= np.hypot(*facts[:, 1:].T) < 0.25  # round, or else as stretched as the other
    smaller, support = shaped & (gaps[0] > 3), alike @ weights
    scores = support - 0.5 * smaller @ weights + 0.01 * weights
    best = np.argmax(scores)
    # Nothing is smaller than a star, so a few that are alike outweigh many larger sources.
    members = alike.sum(axis=1)
    rivals = smaller[best] & (members > min(_CLUMP, members[best] / 2))
    rivals &= _OUTVOTES * support > support[best]
    best = np.argmax(np.where(rivals, scores, -np.inf)) if rivals.any() else best
    chosen = np.abs(gaps[:, best]).max(axis=0) < 2.5
    for slack in [1.6] * 10 + [1.0] * 3:
        design = terms(sources.places, shape, min(highest_degree(int(chosen.sum())), 2))
        scaled = design * (chosen * weights)[:, None]
        # The small ridge keeps a trend from running wild where there are no stars yet.
        ridge = 1e-3 * np.diag(np.arange(design.shape[1]) > 0)
        fitted = design @ np.linalg.solve(
            scaled.T @ scaled + ridge, scaled.T @ (facts * (chosen * weights)[:, None])
        )
        again = np.abs((facts - fitted) / errors).max(axis=1) < 2.5 * slack
        chosen = again if again.any() else chosen
    return chosen


def evidence(stars: Sources) -> float:
    """The number of stars, counting one whose size is poorly known as only a fraction."""
    return float(np.sum(_ALIKE**2 / (_ALIKE**2 + stars.errors**2)))


def _weights(stars: Sources) -> Array:
    """A nebula on one side of the frame widens the stars there, so its ripples count as error."""
    return 1 / np.hypot(np.maximum(stars.errors, 2 * stars.moments.ripples), 0.3 * _ALIKE)[:, None]


def best_degree(stars: Sources, shape: Shape) -> int:
    """The lowest degree that predicts the shape of each star, left out in turn, nearly best."""
    weights = _weights(stars)
    scores = []
    for degree in range(highest_degree(len(weights)) + 1):
        basis = np.linalg.qr(terms(stars.places, shape, degree) * weights)[0]
        residual = _facts(stars) * weights - basis @ (basis.T @ (_facts(stars) * weights))
        left_out = residual / np.maximum(1 - np.sum(basis**2, axis=1, keepdims=True), 1e-3)
        scores.append(np.mean(np.minimum(left_out**2, 100)))
    return int(np.argmax(np.array(scores) < 1.1 * min(scores) + 0.05))


def spreads(stars: Sources, design: Array) -> Array:
    """The share by which each term but the first changes the PSF, as the stars' shapes show it."""
    weights = _weights(stars)
    inverse, facts = np.linalg.pinv(design * weights), _facts(stars) * weights
    slopes = inverse @ facts
    scatter = np.sum((facts - design * weights @ slopes) ** 2) / max(len(facts) - len(slopes), 1)
    squares = np.sum(slopes**2, axis=1) - scatter * np.sum(inverse**2, axis=1)
    return 2 * np.sqrt(squares[1:].clip(0) + (0.3 * _ALIKE) ** 2)
