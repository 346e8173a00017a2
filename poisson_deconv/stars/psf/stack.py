"""Fitting one PSF, which may vary, to the pixels of many stars."""

import numpy as np
from scipy import ndimage

from poisson_deconv.numerics.arrays import Array
from poisson_deconv.numerics.interpolation import sampling
from poisson_deconv.stars.psf.profile import radii
from poisson_deconv.stars.psf.sources import Sources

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
        self._offsets, self._fluxes = stars.moments.centres.copy(), stars.moments.fluxes.copy()
        self._data, self._clean = np.nan_to_num(stars.stamps), np.isfinite(stars.stamps)
        self._radius = np.hypot(*radii(stars.stamps.shape[1], 1))
        self._outer = self._radius > 0.75 * (stars.stamps.shape[1] // 2)
        outskirts = np.ma.masked_invalid(stars.stamps[:, self._outer])
        self._skies = np.ma.median(outskirts, axis=1).filled(0)
        # The images must not drift, since the stars' places would simply follow them.
        self._drifts = [gradient / np.linalg.norm(gradient) for gradient in np.gradient(start)]

    def _readers(self, count: int, slope: bool = False) -> list[Array]:
        side, size = self._data.shape[1], self.images.shape[1]
        positions = (np.arange(side) - side // 2 - self._offsets.T[:, :, None]) / self._step
        return list(sampling(positions + size // 2, size, count, slope))

    def improve(self, judging: bool) -> None:
        """Refit the stars, mask their neighbours, and then correct the images once.

        With `judging`, the stars that fit badly are dropped.
        """
        own = np.tensordot(self._terms, self.images, 1)
        (down, across), (down_slope, across_slope) = self._readers(6), self._readers(6, True)
        rows = down @ own
        model = rows @ across.mT
        design = np.stack([model, down_slope @ own @ across.mT, rows @ across_slope.mT], axis=1)
        light = np.maximum(self._fluxes[:, None, None] * model, 0)
        variance = self._stars.variances[:, None, None] + light + (_FLOOR * light) ** 2
        weights = self._clean / variance
        excess = self._data - self._skies[:, None, None]
        flat = design.reshape(len(design), 3, -1)
        weighted = flat * (weights * (self._radius < 2 * self._width + 1)).reshape(len(flat), 1, -1)
        solution = (
            np.linalg.pinv(weighted @ flat.mT) @ weighted @ excess.reshape(len(flat), -1, 1)
        )[..., 0]
        residual = excess - np.sum(solution[:, :, None, None] * design, axis=1)
        tolerant = variance + (0.03 * light) ** 2
        self._clean = self._without_neighbours(residual, tolerant)
        outer = self._clean * self._outer / variance
        lift = np.sum(outer * residual, axis=(1, 2)) / (outer.sum(axis=(1, 2)) + 1e-30)
        self._skies += lift
        residual -= lift[:, None, None]
        self.used &= solution[:, 0] > 0
        self._fluxes = np.maximum(solution[:, 0], 1e-6)
        if judging:
            self._judge(residual, tolerant)
        self._correct(residual, self._clean / variance * self.used[:, None, None])
        self._offsets -= np.clip(solution[:, 1:] / (self._step * self._fluxes[:, None]), -0.5, 0.5)

    def _without_neighbours(self, residual: Array, variance: Array) -> Array:
        valid, sigma = np.isfinite(self._stars.stamps), max(self._width / 3, 0.7)
        smooth = ndimage.gaussian_filter(valid * residual, (0, sigma, sigma))
        if len(smooth) > 2:  # what most stars share is the model's fault, not a neighbour
            fluxes = self._fluxes[:, None, None]
            smooth -= fluxes * np.maximum(np.quantile(smooth / fluxes, 0.25, axis=0), 0)
        bright = smooth * (2 * np.sqrt(np.pi) * sigma) > 4 * np.sqrt(variance)
        bright &= self._radius > 2 * self._width
        others = ndimage.maximum_filter(bright, (0, *[2 * round(1.5 * sigma) + 1] * 2))
        return valid & ~(others & (self._radius > 1.5 * self._width))

    def _judge(self, residual: Array, variance: Array) -> None:
        scores, core = self._clean * residual / np.sqrt(variance), self._radius < 1.5 * self._width
        misfits = np.mean(scores[:, core] ** 2, axis=1)
        self.used = misfits < 2 * np.median(misfits) + 5 * np.sqrt(2 / core.sum())

    def _correct(self, residual: Array, weights: Array) -> None:
        """Carry the stars' residuals back to the images' grid, and correct each sample by them."""
        (down, across), count = self._readers(2), self._terms.shape[1]
        fluxes, size = self._fluxes[:, None, None], self.images.shape[1]
        pulls, strengths = (
            (down.mT @ values @ across).reshape(len(values), -1)
            for values in (weights * fluxes * residual, weights * fluxes**2)
        )
        if self._step < 1:  # few stars may leave samples between their pixels empty
            pulls, strengths = (
                ndimage.gaussian_filter(v.reshape(-1, size, size), (0, 0.5, 0.5)).reshape(
                    len(v), -1
                )
                for v in (pulls, strengths)
            )
        products = (self._terms[:, :, None] * self._terms[:, None]).reshape(-1, count**2)
        matrices = (strengths.T @ products).reshape(-1, count, count)
        damping = 0.01 * matrices[:, :1, :1] + 1e-4 * np.median(matrices[:, 0, 0])
        inverses = np.linalg.inv(matrices + damping * np.eye(count))
        moves = (inverses @ (pulls.T @ self._terms)[..., None]).T.reshape(count, size, size)
        for drift in self._drifts:
            moves -= drift * np.sum(moves * drift, axis=(1, 2), keepdims=True)
        self.images += moves
        self.noise = np.sqrt(np.einsum("pkk->kp", inverses)).reshape(count, size, size)
