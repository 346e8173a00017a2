"""Fitting a frame's pointing, throughput and sky to those of the first.

Two frames d and d₁ of one sky x, with the PSFs h and h₁, both give h * h₁ * x once each is blurred
by the other's PSF. So the sky drops out exactly, and what is left to fit is

    (h₁ * d)(p) = throughput · (h * d₁)(p + move(p)) + sky(p),

where the move and the sky are linear in the place p. The blurred copies serve only this fit.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from poisson_deconv.numerics.arrays import Array
from poisson_deconv.prepare.joint.mapping import Mapping
from poisson_deconv.prepare.joint.pairs import Pair, PlaneReader, best_offset, paired

_SAMPLES = 1000  # the least that are fitted, if a frame has so many
_ALIKE = 0.4  # the share of a frame's bright pixels that the other shows to a factor of two
_DETECTED = 5.0  # the throughput over its error, from which the frames share a source
_WORSE = 0.01  # the fall in the frames' overlap which noise can give to a true shift
_SURE = 5.0, 20.0  # the χ² from which the data ask for a throughput or a level, and for the rest
THROUGHPUT, LEVEL, TILT, SHIFT, LINEAR = [0], [1], [2, 3], [4, 7], [5, 6, 8, 9]


class Relation(NamedTuple):
    """throughput: the frame's photons a pixel over the first's, at equal exposure.

    sky: the frame's further photons a pixel, as a row that multiplies (row, column, 1).
    move: the same for the correction to each place, as in `Mapping.moved`.
    is_measured: whether the frames share any source from which the throughput could be told.
    agrees: false if each shows sources that the other lacks.
    is_clouded: whether it hardly shows the first's sources, though by the headers it should.
    error: that of the throughput, as a share of it, if it could be measured.
    """

    throughput: float
    sky: Array
    move: Array
    is_measured: bool
    agrees: bool = True
    is_clouded: bool = False
    error: float = 0.0


def related(
    own: PlaneReader,
    first: PlaneReader,
    mapping: Mapping,
    guess: float,
    moves: Sequence[list[int]],
    spread: float,
) -> Relation:
    """Fit the terms, of which those stay as they are for which the data do not ask.

    guess: the throughput by the headers.
    moves: `SHIFT` and then `LINEAR`, if they may be fitted.
    spread: the share by which a source may differ between the frames.
    """
    pairs = paired(own, first, mapping)
    terms = np.r_[guess, np.zeros(9)]
    scales = np.array(first.shape) / 2
    if pairs and moves:
        terms[SHIFT] = best_offset(pairs)
    fit = _RelationFit(pairs, scales)
    if fit.size < 50:
        return Relation(guess, np.zeros(3), np.zeros((2, 3)), False)
    terms[0] = fit.first_throughput(terms) or guess
    stated, groups = np.r_[guess, np.zeros(9)], [LEVEL, THROUGHPUT, TILT, *moves[:1]]

    def asked(group: list[int], terms: Array, errors: Array) -> bool:
        miss, without = (terms - stated)[group], terms.copy()
        without[group] = stated[group]
        # A robust fit may lay a source on the flank of one that is much brighter in this frame.
        if group == SHIFT and fit.overlaps(terms, without) @ [1, -1] < -_WORSE:
            return False
        return miss @ np.linalg.pinv(errors[np.ix_(group, group)]) @ miss >= _SURE[len(group) > 1]

    for allowance in (0.5, 0.3, 0.15, 0.0, 0.0):
        terms, errors = fit.step(terms, groups, max(allowance, spread))
    if LINEAR in moves:  # with few sources it is free to run wild, so the rest do not wait for it
        wider = terms, errors
        for _ in range(3):
            wider = fit.step(wider[0], [*groups, LINEAR], spread)
        if asked(LINEAR, *wider):
            (terms, errors), groups = wider, [*groups, LINEAR]
    agrees = fit.agrees(terms)
    is_measured = agrees and bool(0 < _DETECTED * errors[0, 0] ** 0.5 < terms[0])
    least = _DETECTED * max(errors[0, 0], 0) ** 0.5
    is_clouded = agrees and bool(0 < terms[0] < min(2 * least, guess / 2, guess - least))
    error = least / _DETECTED / terms[0] if is_measured else 0.0
    known = [LEVEL, TILT, *[THROUGHPUT] * is_clouded]
    # The least certain go first, since the others are better known without them.
    for group in groups[::-1]:
        if group == LEVEL:  # it must make up for the throughput as fitted, however unsure that is
            terms, errors = fit.step(terms, [LEVEL], spread)
        if not (asked(group, terms, errors) and (is_measured or group in known)):
            terms[group], groups = stated[group], [one for one in groups if one != group]
            terms, errors = fit.step(terms, groups, spread)
    rows = terms[1:].reshape(3, 3)
    rows = np.column_stack([rows[:, 1:] / scales, rows[:, 0] - rows[:, 1:].sum(axis=1)])
    return Relation(float(terms[0]), rows[0], rows[1:], is_measured, agrees, is_clouded, error)


class _RelationFit:
    """Gauss-Newton steps on pixels that lie far enough apart to have noise of their own."""

    def __init__(self, pairs: Sequence[Pair], scales: Array) -> None:
        self._pairs, self._scales = pairs, scales
        most = (sum(np.isfinite(pair.own.light).sum() for pair in pairs) / _SAMPLES) ** 0.5
        self._strides = [max(int(min(pair.area**0.5 / 2, most)), 1) for pair in pairs]
        self._splines = [self._spline(pair.first.light) for pair in pairs]
        self._shared = max(
            (p.area / n**2 for p, n in zip(pairs, self._strides, strict=True)), default=1
        )
        self.size = self._table(np.zeros(10)).shape[1] if pairs else 0

    @staticmethod
    def _spline(light: Array) -> Array:
        gaps = np.isnan(light)
        if gaps.all():
            return light
        nearest = ndimage.distance_transform_edt(gaps, return_distances=False, return_indices=True)
        return ndimage.spline_filter(light[tuple(nearest)])

    def _table(self, terms: Array) -> Array:
        columns = self._columns(terms)
        return columns[:, np.isfinite(columns).all(axis=0)]

    def _columns(self, terms: Array) -> Array:
        """For each pixel: own light, variance and unit; the first's two and its slopes; and p."""
        parts = []
        for pair, n, spline in zip(self._pairs, self._strides, self._splines, strict=True):
            places = pair.places[:, ::n, ::n].reshape(2, -1)
            basis = np.r_[np.ones((1, places.shape[1])), places / self._scales[:, None] - 1]
            places = places + terms[4:].reshape(2, 3) @ basis
            light, *ahead = (
                pair.first_at(spline, places + step[:, None], 3) for step in np.eye(3, 2, -1) / 20
            )
            first = light, pair.first_at(pair.first.variance, places), *(20 * (ahead - light))
            parts.append([*(image[::n, ::n].ravel() for image in pair.own), *first, *basis])
        return np.concatenate(parts, axis=1)

    def _sources(self, terms: Array) -> tuple[Array, Array]:
        """The light above the sky in this frame and the first, and where each is beyond noise."""
        table = self._table(terms)
        lights = table[[0, 3]] - (np.median(table[[0, 3]], 1, keepdims=True) if table.size else 0)
        return lights, lights > 5 * table[[1, 4]] ** 0.5

    def first_throughput(self, terms: Array) -> float | None:
        """From the sources that both frames show."""
        lights, bright = self._sources(terms)
        own, first = lights[:, bright.all(axis=0)]
        return float(np.median(own / first)) if len(own) > 5 else None

    def overlaps(self, *choices: Array) -> Array:
        """The cosine between the frames' light on this one's sources, for each choice of terms."""
        tables = np.array([self._columns(terms) for terms in choices])
        tables = tables[..., np.isfinite(tables).all(axis=(0, 1))]
        if not tables.size:
            return np.zeros(len(choices))
        (own, variance), firsts = tables[0, :2], tables[:, 3]
        bright = own - np.median(own) > 5 * variance**0.5
        own, firsts = own[bright] - np.median(own), firsts[:, bright] - np.median(firsts)
        return firsts @ own / (np.linalg.norm(firsts, axis=1) * np.linalg.norm(own) + 1e-30)

    def agrees(self, terms: Array) -> bool:
        """Whether the sources of either frame are in the other. A fit can match a few by chance."""
        (own, first), bright = self._sources(terms)
        alike = np.abs(own - terms[0] * first) < (own + terms[0] * first) / 3
        return bool(np.any((bright & alike).sum(axis=1) >= _ALIKE * bright.sum(axis=1)))

    def step(self, terms: Array, groups: list[list[int]], spread: float) -> tuple[Array, Array]:
        """The next terms, of which these groups are free, and their covariance."""
        free = [k for group in groups for k in group]
        table, t, errors = self._table(terms), terms[0], np.zeros((10, 10))
        if not (free and table.size):
            return terms, errors
        (own, variance, unit, first, other), slopes, basis = table[:5], table[5:7], table[7:]
        miss = own - t * first - unit * (terms[1:4] @ basis)
        noise = variance + t**2 * other
        middle = np.median(miss / unit) * unit
        # The best estimate from both frames is uncorrelated with their difference, so noise does
        # not draw the throughput down. Only sources tell it, or any move.
        mean = first + (miss - middle) * t * other / noise
        light = mean - np.median(mean)
        told = np.clip(np.abs(light) * np.sqrt(1 / other + t**2 / variance) / 3 - 1, 0, 1)
        noise += (spread * t * light) ** 2 + (spread * t) ** 2 * np.sum(slopes**2, axis=0)
        squares = (miss - middle) ** 2 / noise
        scatter = max(np.median(squares) / 0.455, 0.3)
        weights = 1 / (noise * scatter * (1 + squares / (9 * scatter)) ** 2)
        moves = (t * slopes[:, None] * basis).reshape(6, -1)
        design = np.r_[[mean], unit * basis, moves][free]
        probes = np.r_[[told * light], unit * basis, told * moves][free] * weights
        sizes = np.sqrt(np.abs(np.sum(probes * design, axis=1))) + 1e-30
        inverse = np.linalg.pinv(probes @ design.T / np.outer(sizes, sizes), 1e-9) / np.outer(
            sizes, sizes
        )
        terms = terms.copy()
        change = inverse @ (probes @ miss)
        terms[free] += np.where(np.array(free) >= SHIFT[0], change.clip(-2, 2), change)
        terms[0] = np.clip(terms[0], t / 3, 3 * t)
        errors[np.ix_(free, free)] = (
            self._shared * inverse @ (probes / weights @ probes.T) @ inverse.T
        )
        return terms, errors
