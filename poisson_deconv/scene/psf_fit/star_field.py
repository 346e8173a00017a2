"""A part of a frame as its stars under an unknown PSF, linearised in both.

The stars are drawn on the PSF's fine grid and blurred by FFT, so ten thousand cost little more than
ten. A step is one vector: each star's flux, its flux times its move down and across, the light of
the stars beyond the edge, and the value of each masked pixel.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, sparse

from poisson_deconv.numerics import fourier, interpolation
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.scene.psf_fit.octaves import Octaves, filters
from poisson_deconv.scene.psf_fit.psf_model import Change, PsfModel
from poisson_deconv.scene.psf_fit.stamps import Stamps

_EXACT, _QUICK = 12, 6  # taps, for the stars' light and for its derivatives
_MODEL_ERROR = 0.003  # the share of the starlight by which any model is wrong
_MOVE = 0.3, 0.5  # the damping of a star's move, and its longest, in pixels
_HELD = 0.01  # of that damping's length
_MARGIN = 8  # pixels beyond the edge within which stars may have been listed
_FEW = 5  # the brightest stars of a field are not typical of those beyond it
_SEAMLESS = 0.8  # in the FWHM: the coarsest scale at which cutouts do not disturb each other


class Teachers(NamedTuple):
    """The stars of a field.

    terms: the values of the polynomial's terms at each.
    doubts: the share of its light that may not be a point's. At 1 it teaches nothing.
    origins: its place in the frame.
    """

    places: Array
    fluxes: Array
    terms: Array
    doubts: Array
    origins: Array


class StarField:
    """The pixels `light`, which are NaN where masked, with their `variance` and their stars.

    If it `is_mosaic`, they are cutouts laid side by side, which show only the PSF's core.
    """

    def __init__(
        self, light: Array, variance: Array, stars: Teachers, model: PsfModel, is_mosaic: bool
    ) -> None:
        self.stars, self._model, self._n = stars, model, model.fineness
        self._light, self._good = light, np.isfinite(light)
        self._holes = np.nonzero(~self._good)
        self._nearest = tuple(ndimage.distance_transform_edt(~self._good, None, False, True))
        self._variance, self._filling = variance[self._nearest], np.zeros(0)
        self._octaves = Octaves(light.shape, _SEAMLESS * model.width if is_mosaic else np.inf)
        gap = max(model.reach + _MARGIN * (not is_mosaic), 2 * model.reach + 1 - min(light.shape))
        self._cells = [fft.next_fast_len(side + gap, True) for side in light.shape]
        self._fine = self._cells[0] * self._n, self._cells[1] * self._n
        steps = np.arange(-model.reach * self._n, model.reach * self._n + 1)
        self._window = np.ix_(steps % self._fine[0], steps % self._fine[1])
        # Without the mean light of the stars beyond the edge, the halos of those within would add
        # up to a dome, and the fit would shrink them to avoid it.
        usual = np.minimum(stars.fluxes, np.sort(stars.fluxes)[-_FEW:][0]).sum() / light.size
        self._outside = self._spectrum(usual * self._beyond() * (not is_mosaic))
        self._outside_share = 1.0
        self.depth = float(stars.fluxes.max() / np.median(self._variance) ** 0.5)
        self.size = 3 * len(stars.fluxes) + 1 + len(self._holes[0])

    @property
    def _pixels(self) -> tuple[Array, ...]:
        return tuple(
            np.rint(self.stars.places).astype(int).clip(0, np.array(self._good.shape) - 1).T
        )

    def _beyond(self) -> Array:
        """The area of each sample of the fine grid that lies beyond the listed stars."""
        inside = (
            (np.arange(cells * self._n) / self._n + _MARGIN) % cells < side + 2 * _MARGIN - 1
            for side, cells in zip(self._light.shape, self._cells, strict=True)
        )
        blur = self._n * self._model.width
        down, across = (ndimage.gaussian_filter1d(one * 1.0, blur, mode="wrap") for one in inside)
        return (1 - np.outer(down, across)) / self._n**2

    def _placing(self, taps: int, slopes: tuple[bool, bool] = (False, False)) -> sparse.csr_array:
        """The matrix that draws each star at unit flux, or its derivative in a pixel's move."""
        whole, part = np.divmod(self.stars.places.T * self._n, 1)
        down, across = (
            interpolation.weights(fractions, taps, slope) * self._n**slope
            for fractions, slope in zip(part, slopes, strict=True)
        )
        rows, columns = whole.astype(int)[..., None] + np.arange(taps) - (taps // 2 - 1)
        cells = rows[:, :, None] % self._fine[0] * self._fine[1] + columns[:, None] % self._fine[1]
        values = (down[:, :, None] * across[:, None]).astype(np.float32)
        layout = values.ravel(), cells.ravel(), np.arange(len(values) + 1) * taps**2
        return sparse.csr_array(layout, (len(values), np.prod(self._fine)))

    def _spectrum(self, values: Array) -> Array:
        return fourier.forward(values.reshape(self._fine))

    def _transfer(self, samples: Array) -> Array:
        image = np.zeros(self._fine, samples.dtype)
        image[self._window] = samples
        return fourier.forward(image)

    def _sampled(self, spectrum: Array) -> Array:
        """The pixels of the image whose spectrum on the fine grid this is."""
        rows = reduce(np.add, np.split(spectrum, self._n)) / self._n
        image = fourier.inverse(rows, (self._cells[0], self._fine[1]))
        return image[: len(self._light), :: self._n][:, : self._light.shape[1]]

    def _spread(self, image: Array) -> Array:
        """The spectrum on the fine grid of these pixels, with zeros between them."""
        rows = np.zeros((self._cells[0], self._fine[1]), np.float32)
        rows[: len(image), :: self._n][:, : image.shape[1]] = image
        return np.tile(fourier.forward(rows), (self._n, 1))

    def linearise(self) -> None:
        """Find the residual under the model as it now is, its weights, and the derivatives."""
        (places, fluxes, terms, doubts, _), model = self.stars, self._model
        placing, amounts = self._placing(_EXACT).T, fluxes[:, None] * terms
        stars = self._spectrum(placing @ fluxes) + self._outside_share * self._outside
        psf, *others = map(self._transfer, model.images.astype(float))
        pairs = zip(amounts.T[1:], others, strict=True)
        light = self._sampled(stars * psf + sum(self._spectrum(placing @ a) * t for a, t in pairs))
        self.residual = self._light - light
        if not self._filling.size:
            self._filling = self.residual[self._nearest][self._holes]
        self.residual[self._holes] = self._filling
        doubt = self._sampled(self._spectrum(placing @ (fluxes * doubts)) * psf)
        self._octaves.reweigh(self.residual, self._variance + (_MODEL_ERROR * light) ** 2, doubt)

        self._stars, self._psf = stars.astype(np.complex64), psf.astype(np.complex64)
        self._rim = (self._sampled(self._outside * psf) * self._good).astype(np.float32)
        self._conjugates = self._stars.conj(), self._psf.conj()
        kinds = (False, False), (True, False), (False, True)
        self._slopes = sparse.vstack([self._placing(_QUICK, kind) for kind in kinds], "csr")
        if others:
            self._stamps = Stamps(places, amounts, light.shape, model.core_side, self._n)
        # Without its core, a star's move cannot be told from a move of the PSF's wings.
        moves = _MOVE[0] * fluxes * np.where(self._good[self._pixels], 1, _HELD)
        self.damping = np.r_[fluxes**-2, np.tile(moves, 2) ** -2, 1, 0 * self._filling]

    def forward(self, change: Change, step: Array) -> Array:
        """The change in the model's pixels, for this change in the PSF and this step."""
        own, outside, filling = np.split(step, self._slopes.shape[0] + np.arange(2))
        stars = self._spectrum(self._slopes.T @ own)
        image = self._sampled(self._stars * self._transfer(change.mean) + self._psf * stars)
        image += outside * self._rim
        if change.terms.size:
            image += self._stamps.forward(change.terms)
        image[self._holes] = -filling
        return image

    def pulls(self, image: Array) -> tuple[Array, Array, Array]:
        """The adjoint of `forward` on the weighted image: the two parts of a change, and a step."""
        weighted = self._octaves.weighted(image)
        seen = weighted * self._good
        spectrum = self._spread(seen)
        psf, stars = (fourier.inverse(spectrum * one, self._fine) for one in self._conjugates)
        terms = self._stamps.adjoint(seen) if len(self._model.images) > 1 else np.zeros((0, 1, 1))
        step = np.r_[self._slopes @ stars.ravel(), np.vdot(self._rim, seen), -weighted[self._holes]]
        return psf[self._window], terms, step

    def curvature(self, changes: Array) -> Array:
        """The Hessian in the amounts of these changes of the PSF."""
        images = (self._sampled(self._stars * self._transfer(one)) for one in changes)
        design = np.array([self._octaves.whitened(image * self._good) for image in images], float)
        return design @ design.T

    def diagonals(self) -> tuple[Array, Array]:
        """Roughly the Hessian's diagonal, in the PSF's samples and in a step."""
        each, width = self._octaves.pixel_weights(), self._model.width
        squares = self._spectrum(self._placing(2).T @ self.stars.fluxes**2)
        seen = fourier.inverse(self._spread(each * self._good) * squares.conj(), self._fine)
        kernel = self._model.images[0, :: self._n, :: self._n]
        gains = filters(np.hypot(*np.meshgrid(*[fft.fftfreq(len(kernel))] * 2)))
        energies = np.mean(np.abs(fft.fft2(kernel) * gains) ** 2, axis=(1, 2))
        weights = self._octaves.blend(energies)
        weights = ndimage.gaussian_filter(weights * self._good, width / 2).clip(weights.min())
        own = weights[self._pixels]
        rim = np.sum(self._octaves.whitened(self._rim) ** 2)
        stars = np.r_[own, np.tile(2 * own / width**2, 2), rim, each[self._holes]]
        return seen[self._window].clip(0), stars + self.damping

    def information(self) -> Array:
        """Each star's Σ weight · light², which is what it tells of the PSF."""
        weights = self._spread(self._octaves.pixel_weights() * self._good)
        squares = self._transfer(self._model.images[0] ** 2).conj()
        each = self._placing(2) @ fourier.inverse(weights * squares, self._fine).ravel()
        return each.clip(0) * self.stars.fluxes**2 * (self.stars.doubts < 1)

    def advance(self, step: Array) -> None:
        places, fluxes = self.stars.places, self.stars.fluxes
        gains, moves, outside, filling = np.split(step, np.cumsum([fluxes.size, places.size, 1]))
        self._outside_share = max(self._outside_share + outside[0], 0)
        places = places + (moves.reshape(2, -1) / fluxes).T.clip(-_MOVE[1], _MOVE[1])
        self.stars = self.stars._replace(places=places, fluxes=(fluxes + gains).clip(fluxes / 10))
        self._filling = self._filling + filling
