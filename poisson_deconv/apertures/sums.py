"""Sums over the true sky, which go back to the data for what the restoration has left out.

A sum wᵀx is estimated as  wᵀx̂ + qᵀ(y - model).  For the blur A and the noise N, the weights q solve

    (N + A C Aᵀ) q = A C w,

which is one Newton step on the likelihood if the restoration's errors have the covariance C. That
is taken to be far wider than they are on every scale that the PSF passes, so that those scales come
from the data alone and nothing faint is biased low. Finer ones stay as restored. N holds the
photons' noise and the changes that the PSF's error makes in the model.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from poisson_deconv.apertures.patch import Patch
from poisson_deconv.methods.adaptive.weights import pixel_noise
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.scene.tile_fit.peaks import TRADED, host_fluxes

_WIDE = 3.0  # the sky may be off by so many times a pixel's noise, besides its own error
_BROAD = 4.0  # and by so many more, on the scale of the PSF and above
_SHAPE = 0.02  # a star's second moments may be off by this share of the FWHM²
_TOGETHER = 0.5  # the guide's errors are shared over this many FWHM


class Sum(NamedTuple):
    """terms: what each independent cause of error adds to it, so that sums can be subtracted.

    q: its weights on the data.
    """

    value: float
    terms: Array
    q: Array

    @property
    def error(self) -> float:
        return float(np.linalg.norm(self.terms))

    def less(self, other: "Sum") -> "Sum":
        return Sum(self.value - other.value, self.terms - other.terms, self.q - other.q)


class Sums:
    def __init__(self, patch: Patch) -> None:
        self._patch, dataset = patch, patch.dataset
        (self._counts, self._model), self._width = patch.data(), dataset.width
        self._noise = pixel_noise(dataset, np.zeros(dataset.shape))
        self._spread = np.hypot(_WIDE * self._noise, 2 * patch.error)
        scales = np.array([1, self._width / 2, self._width / 2, *[_SHAPE * self._width**2] * 3])
        self._basis = (patch.freedoms * scales[:, None, None]).reshape(-1, patch.inside.size)
        self._traded = TRADED * host_fluxes(dataset, patch.extended, patch.stars.places)
        self._scale = np.where(self._model > 0, (self._model + 1e-3) ** -0.5, 0)

    def of(self, weights: Array, stars: Array) -> Sum:
        """The extended light times `weights`, plus these shares of the stars."""
        patch, model = self._patch, self._model
        wanted = np.outer((stars * patch.stars.fluxes)[: len(patch.freedoms)], np.eye(6)[0])
        q = self._solved(patch.seen(self._covariance(weights, wanted.ravel())))
        value = np.sum(weights * patch.extended) + stars @ patch.stars.fluxes
        sigma = _TOGETHER * self._width / 2.355
        carried = patch.carried(q)
        unseen = _smooth((weights - carried) * patch.error, sigma)
        terms = [
            q * model**0.5,
            unseen * max(4 * np.pi * sigma**2, 1) ** 0.5,
            patch.changes @ q.ravel(),
            q * patch.roughness,
            (self._basis @ carried.ravel()).reshape(-1, 6)[:, 3:],  # from the stars' own shapes
            self._traded * (weights[patch.dataset.grid.nearest(patch.stars.places)] - stars),
        ]
        return Sum(
            float(value + np.sum(q * (self._counts - model))), np.concatenate(terms, None), q
        )

    @cached_property
    def extended(self) -> Array:
        """The image whose sums `of` gives."""
        pull = self._patch.carried(self._solved(self._counts - self._model))
        return self._patch.extended + self._covariance(pull, np.zeros(len(self._basis)))

    def _covariance(self, image: Array, stars: Array) -> Array:
        broad = _BROAD**2 * self._noise * _smooth(self._noise * image, self._width / 2)
        return self._spread**2 * image + broad + (stars @ self._basis).reshape(image.shape)

    def _solved(self, target: Array) -> Array:
        from scipy.sparse.linalg import LinearOperator, cg

        patch, model, scale = self._patch, self._model, self._scale

        def product(values: Array) -> Array:
            q = values.reshape(model.shape) * scale
            image = patch.carried(q)
            noise = model * q + (patch.changes @ q.ravel() @ patch.changes).reshape(q.shape)
            sky = patch.seen(self._covariance(image, self._basis @ image.ravel()))
            return (scale * (noise + sky)).ravel()

        operator = LinearOperator((model.size,) * 2, product, dtype=float)
        found = cg(operator, (scale * target).ravel(), rtol=1e-4, maxiter=400)[0]
        return scale * found.reshape(model.shape)


def _smooth(image: Array, sigma: float) -> Array:
    return ndimage.gaussian_filter(image, sigma, mode="wrap")
