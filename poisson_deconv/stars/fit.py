"""Fitting stars by the likelihood, with continuous positions."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from poisson_deconv.model.dataset import Dataset
from poisson_deconv.model.likelihood import Likelihood, deviance
from poisson_deconv.model.measurement import Measurement
from poisson_deconv.numerics import threads
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.stars.derivatives import derivatives
from poisson_deconv.stars.light import near_light, starlight_variance
from poisson_deconv.stars.table import Stars, neighbours

_MOST_STEPS = 15
_ROUGH_STEPS = 2  # after these the neighbours and the error in the starlight are worked out again
_SETTLED = 0.05  # a step of this many standard deviations ends a star's fit
_MOST_NEIGHBOURS = 4
_CHUNK_PIXELS = 2**17  # in the windows that are worked on at once
_WORST_MISFIT = 0.05  # at a star's peak
_OWN = 6  # a star's parameters: its flux, its position and its three second moments


class Measures(NamedTuple):
    """What the fit says about each star. The errors allow for its neighbours and its sky.

    errors: of the flux, the row and the column.
    significance: sqrt(2 · log-likelihood ratio) of the model with the star to that without it.
    widening: the variance that the data would add to the PSF's on each axis, if they were free to.
    """

    errors: Array
    significance: Array
    widening: Array
    widening_error: Array

    def rows(self, chosen: Array) -> "Measures":
        return Measures(*(column[chosen] for column in self))


class _Frame(NamedTuple):
    """A measurement as the current stars predict it. `variance` is the error in their `light`."""

    measurement: Measurement
    beneath: Array
    light: Array
    variance: Array


class _Window(NamedTuple):
    """The pixels round each of some stars, and the corners of those squares."""

    corners: Array
    counts: Array
    response: Array
    rate: Array
    beneath: Array


def _marks(stars: Stars, near: Array) -> Array:
    """A number for each star that changes whenever its flux or a neighbour's does."""
    return np.pi * stars.fluxes + np.sum(stars.fluxes[near] * (near >= 0), axis=1)


class StarFit:
    """Fits stars on top of a fixed image `beneath`, by Fisher scoring.

    Each step solves, for every star, the normal equations in a window round it. The unknowns are
    its own parameters, the fluxes and positions of the stars that overlap it, and a constant in
    each frame, which is expected to be within `looseness` times the level there. The star keeps
    its own part of the solution. The residual is always that of all the stars with their whole
    wings, so stars that overlap are fitted jointly, and the cost is linear in their number.
    """

    def __init__(self, dataset: Dataset, beneath: Array, looseness: float) -> None:
        self._dataset, self._looseness = dataset, looseness
        self._beneath = [m.rate(beneath).astype(float) + 1e-4 for m in dataset.measurements]
        level = min(float(np.median(rate[::4, ::4])) for rate in self._beneath)
        self._faintest = 0.01 * min(level, level**0.5)
        self._known: tuple[Stars, Sequence[_Frame]] | None = None
        self._settled = np.zeros(0)
        width, grid = dataset.width, dataset.grid
        reach = max(m.blur.width for m in dataset.measurements) + 0.66 / dataset.sharpness
        radius = int(np.clip(reach / grid.upsample + 1, 5, 32))
        self._side = min(2 * radius + 1, *grid.cells)
        self._overlap = 2.5 * max(width, grid.upsample)
        self._psf_variance = (width / 2.355) ** 2
        # A real PSF is seldom better than this, in the second moments of a star's image.
        self._shape_scatter = 0.03 + 0.02 * self._psf_variance

    def fitted(self, stars: Stars, most_steps: int = _MOST_STEPS) -> Stars:
        """The stars at the fluxes, positions and shapes that fit the data best.

        A star is not fitted again if it and its neighbours are as the last call left them.
        """
        near, scatters = self._near(stars), self._scatters(stars)
        moving = np.flatnonzero(~np.isin(_marks(stars, near), self._settled))
        pace, last = np.ones(stars.size), np.zeros(stars.size)
        for count in range(most_steps):
            if not moving.size:
                break
            if count == _ROUGH_STEPS + 1:
                near, scatters = self._near(stars), self._scatters(stars)
            matrix, gradient, _ = self._equations(stars, near, moving)
            covariance, step = self._solved(stars.rows(moving), matrix, gradient, scatters[moving])
            # Bright stars that overlap can each correct the same residual, and so overshoot.
            pace[moving[step[:, 0] * last[moving] < -0.5 * last[moving] ** 2]] *= 0.6
            last[moving] = step[:, 0]
            before, stars = stars, self._moved(stars, moving, step * pace[moving, None])
            if count != _ROUGH_STEPS:
                self._follow(before, stars, moving)
            deviations = np.sqrt(np.einsum("nii->ni", covariance)[:, :3])
            unsettled = moving[np.any(np.abs(step[:, :3]) > _SETTLED * deviations, axis=1)]
            moving = np.setdiff1d(np.union1d(unsettled, near[unsettled]), [-1])
        self._settled = np.delete(_marks(stars, self._near(stars)), moving)
        return stars

    def measures(self, stars: Stars) -> Measures:
        """The errors, the significance and the extra width of each of these fitted stars."""
        near = self._near(stars)
        matrix, gradient, evidence = self._equations(stars, near, np.arange(stars.size), True)
        covariance, _ = self._solved(stars, matrix, gradient, self._scatters(stars))
        errors = np.sqrt(np.einsum("nii->ni", covariance)[:, :3])
        errors[:, 1:] /= stars.fluxes[:, None]
        covariance, step = self._solved(stars, matrix, gradient, 3 * self._psf_variance + 1)
        return Measures(
            errors,
            np.sqrt(np.maximum(evidence, 0)),
            stars.shapes[:, :2].mean(axis=1) + step[:, 3:5].mean(axis=1) / stars.fluxes,
            np.sqrt(covariance[:, 3:5, 3:5].mean(axis=(1, 2))) / stars.fluxes,
        )

    def with_misfits(self, stars: Stars) -> Stars:
        """Measure how far each star's image differs from the PSF, beyond what noise explains.

        For residuals r, variances v and the star's light s, it is Σ a (r² - v) / Σ a s with
        a = s / v². A faint star cannot show it, and gets its share of what the bright ones show.
        """
        stars = stars._replace(misfits=np.zeros(stars.size))
        sums, peaks = np.zeros((3, stars.size)), np.zeros(stars.size)
        for frame in self._frames(stars):
            for part in self._chunks(stars.size):
                window = self._window(frame, stars.places[part])
                own = derivatives(
                    frame.measurement.blur, stars.rows(part), window.corners, self._side
                )
                light = np.maximum(stars.fluxes[part, None] * own[:, 0], 0) * window.response
                variance = window.response * window.rate + 1e-9
                excess, weights = (window.counts - variance) ** 2 - variance, light / variance**2
                weights *= light > 0.02 * light.max(axis=1, keepdims=True)
                terms = weights * excess, weights * light, 2 * (weights * variance) ** 2
                sums[:, part] += np.sum(terms, axis=2)
                peaks[part] = np.maximum(peaks[part], light.max(axis=1))
        misfits = np.maximum(sums[0] - 3 * np.sqrt(sums[2]), 0) / (sums[1] + 1e-30)
        if stars.size:
            bright = stars.fluxes >= np.quantile(stars.fluxes, 0.8)
            misfits = np.maximum(
                misfits, stars.fluxes * np.median((misfits / stars.fluxes)[bright])
            )
        return stars._replace(misfits=np.minimum(misfits, _WORST_MISFIT**2 * peaks))

    def _near(self, stars: Stars) -> Array:
        return neighbours(stars.places, self._dataset.shape, self._overlap, _MOST_NEIGHBOURS)

    def _scatters(self, stars: Stars) -> Array:
        """How far each star's shape may differ from the PSF's.

        In a close pair the shape is held fixed, or one stretched star could stand for both.
        """
        nearest = neighbours(stars.places, self._dataset.shape, self._dataset.width, 1)[:, 0]
        paired = (nearest >= 0) & (stars.fluxes[nearest] > 0.05 * stars.fluxes)
        return np.where(paired, 1e-6, self._shape_scatter)

    def _chunks(self, count: int) -> list[slice]:
        step = max(_CHUNK_PIXELS // self._side**2, 1)
        return [slice(start, start + step) for start in range(0, count, step)]

    def _window(self, frame: _Frame, places: Array) -> _Window:
        grid, side, likelihood = self._dataset.grid, self._side, frame.measurement.likelihood
        corners = np.floor((places + 0.5) / grid.upsample).astype(int) - side // 2
        rows, columns = (
            (corner[:, None] + np.arange(side)) % size
            for corner, size in zip(corners.T, grid.cells, strict=True)
        )
        at = (rows[:, :, None] * grid.cells[1] + columns[:, None, :]).reshape(len(places), -1)
        beneath, light, variance = (values.take(at) for values in frame[1:])
        response = likelihood.response.take(at, mode="wrap")  # a constant one has a single row
        noisier = Likelihood(likelihood.counts.take(at).astype(float), response, beneath)
        counts, _, background = noisier.with_noise(variance)
        return _Window(corners, counts, response, background + np.maximum(light, 0), beneath)

    def _moved(self, stars: Stars, moving: Array, step: Array) -> Stars:
        """The step is in the flux f, and in f times each of the other parameters."""
        places, fluxes, shapes, misfits = (column.copy() for column in stars)
        fluxes[moving] = np.maximum(fluxes[moving] + step[:, 0], 0.2 * fluxes[moving] + 1e-6)
        moves = step[:, 1:] / np.maximum(fluxes, stars.fluxes)[moving, None]
        stride = max(self._dataset.width / 4, 0.5)
        places[moving] += np.clip(moves[:, :2], -stride, stride)
        most = 0.3 + 0.4 * self._psf_variance
        shapes[moving] = np.clip(shapes[moving] + moves[:, 2:], -most, most)
        return Stars(places, fluxes, shapes, misfits)

    def _solved(
        self, stars: Stars, matrix: Array, gradient: Array, shape_scatter: Array | float
    ) -> tuple[Array, Array]:
        """The covariance and the step of each star's own parameters, under a prior on its shape."""
        matrix, gradient, moments = matrix.copy(), gradient.copy(), np.arange(3, _OWN)
        precision = (shape_scatter * stars.fluxes)[:, None] ** -2
        matrix[:, moments, moments] += precision
        gradient[:, moments] -= precision * stars.fluxes[:, None] * stars.shapes
        scale = np.einsum("nii->ni", matrix) ** -0.5
        scales = scale[:, :, None] * scale[:, None, :]
        covariance = np.linalg.inv(matrix * scales + 1e-9 * np.eye(len(matrix.T))) * scales
        return covariance[:, :_OWN, :_OWN], (covariance[:, :_OWN] @ gradient[:, :, None])[..., 0]

    def _equations(
        self, stars: Stars, near: Array, chosen: Array, judging: bool = False
    ) -> tuple[Array, Array, Array]:
        """Each chosen star's Fisher matrix, gradient and, if `judging`, twice its log ratio."""
        count = _OWN + 3 * _MOST_NEIGHBOURS
        matrix, gradient = np.zeros((len(chosen), count, count)), np.zeros((len(chosen), count))
        evidence = np.zeros(len(chosen))
        frames = self._frames(stars)
        # Stars with as many neighbours are taken together, so that few columns are empty.
        counts = np.sum(near[chosen] >= 0, axis=1)
        order = np.argsort(counts, kind="stable")

        def add_up(part: Array) -> None:
            others = near[chosen[part], : counts[part].max()]
            used = _OWN + 3 * others.shape[1]
            for frame in frames:
                sums = self._in_frame(frame, stars, chosen[part], others, judging)
                matrix[part, :used, :used] += sums[0]
                gradient[part, :used] += sums[1]
                evidence[part] += sums[2]

        parts = [order[chunk] for chunk in self._chunks(len(chosen))]
        threads.spread(add_up, parts[::2] + parts[1::2])  # the later chunks are the more costly
        # A light damping keeps the step short along whatever the data leave undecided.
        fluxes = stars.fluxes[np.column_stack([chosen, near[chosen]])][:, :, None]
        reaches = (fluxes + 1) * np.array([30, self._dataset.width, self._dataset.width])
        columns = np.r_[:3, _OWN:count]
        matrix[:, columns, columns] += reaches.reshape(len(chosen), len(columns)) ** -2.0
        return matrix, gradient, evidence

    def _light(self, m: Measurement, stars: Stars) -> Array:
        """A faint star's far wings are left out; the constant in each window takes them up."""
        radius = (self._side // 2 + 2) * self._dataset.grid.upsample
        return near_light(m.blur, stars, self._faintest, radius)

    def _frames(self, stars: Stars) -> Sequence[_Frame]:
        if self._known is None or self._known[0] is not stars:
            frames = []
            for m, beneath in zip(self._dataset.measurements, self._beneath, strict=True):
                light = self._light(m, stars)
                frames.append(_Frame(m, beneath, light, starlight_variance(m.blur, stars, light)))
            self._known = stars, frames
        return self._known[1]

    def _follow(self, before: Stars, after: Stars, moved: Array) -> None:
        """Redraw only the stars that have moved, and keep the variance as it is."""
        frames, old = self._frames(before), before.rows(moved)
        change = after.rows(moved).plus(old._replace(fluxes=-old.fluxes))
        for m, _, light, _ in frames:
            if change.size < after.size:
                light += self._light(m, change)
            else:
                light[:] = self._light(m, after)
        self._known = after, frames

    def _in_frame(
        self, frame: _Frame, stars: Stars, chosen: Array, near: Array, judging: bool
    ) -> tuple[Array, Array, Array | float]:
        """One frame's share of the sums that `_equations` returns."""
        blur, side = frame.measurement.blur, self._side
        corners, counts, response, rate, beneath = self._window(frame, stars.places[chosen])
        design = np.zeros((len(chosen), _OWN + 3 * near.shape[1] + 1, side**2))
        design[:, :_OWN], design[:, -1] = derivatives(blur, stars.rows(chosen), corners, side), 1
        for rank, others in enumerate(near.T):
            if (some := others >= 0).any():
                images = derivatives(blur, stars.rows(others[some]), corners[some], side)
                design[some, _OWN + 3 * rank : _OWN + 3 * rank + 3] = images[:, :3]
        window = Likelihood(counts, response, np.zeros(1))
        matrix = (design * window.information(rate)[:, None]) @ design.transpose(0, 2, 1)
        gradient = (design @ (window.ratio(rate, 0) - response)[:, :, None])[..., 0]
        # The constant belongs to this frame alone, so it is eliminated here.
        level = matrix[:, -1, -1] + (self._looseness * beneath.mean(axis=1)) ** -2
        share = matrix[:, :-1, -1] / level[:, None]
        evidence: Array | float = 0.0
        if judging:
            light = stars.fluxes[chosen, None] * design[:, 0]
            without = np.maximum(rate - light, np.minimum(beneath, rate))
            gains = deviance(counts, response * without) - deviance(counts, response * rate)
            evidence = gains.sum(axis=1)
        return (
            matrix[:, :-1, :-1] - share[:, :, None] * matrix[:, None, -1, :-1],
            gradient[:, :-1] - share * gradient[:, -1:],
            evidence,
        )
