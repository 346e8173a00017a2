"""Fitting one PSF, which may vary, to the pixels of many stars."""

from functools import cached_property

import numpy as np
from scipy import ndimage

from poisson_deconv.numerics.arrays import Array
from poisson_deconv.numerics.interpolation import sampling
from poisson_deconv.psf.measuring.sources import Sources
from poisson_deconv.psf.measuring.surroundings import Surroundings

_EXAMPLES, _WEIGHING_TURNS = 8, 5
_FLOOR = 0.01  # of a star's light; without it the few brightest stars would decide everything


class Stack:
    """Models each star as  flux · Σ terms[k] · images[k], shifted to its place, plus a sky.

    The images are sampled `step` pixels apart. The stars and the images are fitted in turn, as
    Anderson and King (2000, PASP 112, 1360) do: the residuals of all the stars are carried back to
    the images' grid, and a weighted regression at each sample corrects them.
    """

    def __init__(
        self, stars: Sources, terms: Array, start: Array, step: float, width: float
    ) -> None:
        self._stars, self._terms, self._step, self._width = stars, terms, step, width
        self.images = np.zeros((terms.shape[1], *start.shape))
        self.images[0], self.noise = start, np.zeros_like(self.images)
        self.used = np.ones(len(terms), bool)
        self.offsets, self.fluxes = stars.moments.centres.copy(), stars.moments.fluxes.copy()
        self._data, self._clean = np.nan_to_num(stars.stamps), np.isfinite(stars.stamps)
        self._around = Surroundings(stars.stamps, width)
        outskirts = np.ma.masked_invalid(stars.stamps[:, self._around.outskirts])
        self._skies = np.ma.median(outskirts, axis=1).filled(0)[:, None, None]
        self._clutter, self._leverage = np.zeros((len(terms), 1, 1)), np.zeros(len(terms))
        # The images must not drift, since the stars' places would simply follow them.
        self._drifts = [gradient / np.linalg.norm(gradient) for gradient in np.gradient(start)]

    def _readers(self, count: int, slope: bool = False) -> list[Array]:
        side, size = self._data.shape[1], self.images.shape[1]
        positions = (np.arange(side) - side // 2 - self.offsets.T[:, :, None]) / self._step
        return list(sampling(positions + size // 2, size, count, slope))

    def improve(self, turn: int) -> None:
        """Refit the stars and their surroundings, and then correct the images once.

        The first turns find how much each star should count, and the later ones drop bad stars.
        """
        light, variance, residual, moves = self._refit_stars()
        if turn < _WEIGHING_TURNS:
            # A star on a nebula must count for less, or the nebula would become part of the PSF.
            uneven = self._around.unevenness(self._as_if_left_out(residual))
            self._clutter = np.maximum(uneven - 1.5 * self._stars.variances, 0)[:, None, None]
        tolerant = variance + (0.03 * light) ** 2
        self._clean = self._around.clean(residual, tolerant, self._clutter, self.fluxes)
        lift = self._around.plane(residual, self._clean)
        self._skies, residual = self._skies + lift, residual - lift
        variance += self._clutter
        if turn >= 2:
            self._judge(residual, tolerant + self._clutter)
        self._residual, self._weights = residual, self._clean / variance * self.used[:, None, None]
        far = self._weights[:, self._around.outskirts].mean(axis=1)
        scaled = self._terms * (np.sqrt(far) * self.fluxes)[:, None]
        self._leverage = np.sum(scaled * np.linalg.pinv(scaled).T, axis=1)
        (change,), self.noise = self._corrections(residual, np.ones((1, len(residual))))
        self.images += change
        self.offsets += moves

    def _refit_stars(self) -> tuple[Array, Array, Array, Array]:
        """Fit the fluxes. Returns each star's light, variance, residual and move in position."""
        own = np.tensordot(self._terms, self.images, 1)
        (down, across), (down_slope, across_slope) = self._readers(6), self._readers(6, True)
        rows = down @ own
        model = rows @ across.mT
        design = np.stack([model, down_slope @ own @ across.mT, rows @ across_slope.mT], axis=1)
        light = np.maximum(self.fluxes[:, None, None] * model, 0)
        variance = self._stars.variances[:, None, None] + light + (_FLOOR * light) ** 2
        weights = self._clean * (self._around.radius < 2 * self._width + 1) / variance
        excess, flat = self._data - self._skies, design.reshape(len(design), 3, -1)
        weighted = flat * weights.reshape(len(flat), 1, -1)
        sums = weighted @ excess.reshape(len(flat), -1, 1)
        solution = (np.linalg.pinv(weighted @ flat.mT) @ sums)[..., 0]
        self.used &= solution[:, 0] > 0
        self.fluxes = np.maximum(solution[:, 0], 1e-6)
        # The slopes are for a move of one sample, which is `step` pixels.
        moves = -np.clip(self._step * solution[:, 1:] / self.fluxes[:, None], -0.5, 0.5)
        return light, variance, excess - np.sum(solution[:, :, None, None] * design, axis=1), moves

    def _as_if_left_out(self, residual: Array) -> Array:
        """A star with much weight has drawn the images towards itself, which hides its error."""
        return residual / np.maximum(1 - self._leverage, 0.2)[:, None, None]

    def _judge(self, residual: Array, variance: Array) -> None:
        """Keep the stars whose cores fit about as well as most do."""
        core = self._around.radius < 1.5 * self._width
        misfits = np.mean((self._clean * residual**2 / variance)[:, core], axis=1)
        self.used = misfits < 2 * np.median(misfits) + 5 * np.sqrt(2 / core.sum())

    @cached_property
    def chance_errors(self) -> Array:
        """Several examples of the error in the last `images`, from the residuals with random signs.

        Unlike `noise`, they show which errors neighbouring samples have in common.
        """
        residual = self._as_if_left_out(self._residual)
        signs = np.random.default_rng(0).choice([-1, 1], (_EXAMPLES, len(residual)))
        return self._corrections(residual, signs)[0].swapaxes(0, 1)

    def error(self) -> float:
        """The share by which the pixels of a star's PSF h are off, sqrt(Σ e² h / Σ h³)."""
        psf, powers = self.images[0].clip(0), np.mean(self._terms**2, axis=0)
        squares = np.mean(self.chance_errors**2 * psf, axis=(1, 2, 3))
        return float(np.sqrt(powers @ squares / np.mean(psf**3)))

    def _corrections(self, residual: Array, signs: Array) -> tuple[Array, Array]:
        """The changes in the images that explain the stars' residuals best, and their noise.

        There is one change for each row of `signs`, by which the stars' residuals are multiplied.
        """
        (down, across), count = self._readers(2), self._terms.shape[1]
        fluxes, size = self.fluxes[:, None, None], self.images.shape[1]
        if self._step < 1:  # few stars may leave samples between their pixels empty
            down, across = (ndimage.gaussian_filter1d(one, 0.5) for one in (down, across))
        pulls, strengths = (
            (down.mT @ values @ across).reshape(len(values), -1)
            for values in (self._weights * fluxes * residual, self._weights * fluxes**2)
        )
        products = (self._terms[:, :, None] * self._terms[:, None]).reshape(-1, count**2)
        matrices = (strengths.T @ products).reshape(-1, count, count)
        damping = 0.01 * matrices[:, :1, :1] + 1e-4 * np.median(matrices[:, 0, 0]) + 1e-30
        inverses = np.linalg.inv(matrices + damping * np.eye(count))
        sums = pulls.T @ (signs[:, :, None] * self._terms)
        moves = (inverses @ sums[..., None])[..., 0].mT.reshape(-1, count, size, size)
        for drift in self._drifts:
            moves -= drift * np.sum(moves * drift, axis=(2, 3), keepdims=True)
        return moves, np.sqrt(np.einsum("pkk->kp", inverses)).reshape(count, size, size)
