"""The PSF as an unknown: a smooth profile, a rough part whose size follows it, and a variation.

    psf = exp(Σ c · basis(r)) + scale · d + Σ term(place) · scale · e

The basis is a spline in the logarithm of the radius, and ripples for diffraction rings. The prior
on c asks for a smooth profile with wings that fall about as r⁻³. Those on d and on each term's e
are Gaussian and smooth, so the fewer the stars, the closer the PSF stays to its profile.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from poisson_deconv.model.psf_error import PsfError
from poisson_deconv.model.width import fwhm
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.scene.psf_fit.profile import CORE, Profile

_ROUGH = 0.3  # the size of d over the profile's
_VARYING = 4.5  # the radius within which the PSF may vary, in the FWHM
_GRAIN = 0.4  # the length over which they are smooth, in the FWHM
_BEYOND = 200.0  # the cost of detail that is finer than the FWHM allows
_CENTRED = 0.001  # pixels by which the centre may move; the stars' places would take up the rest
_WINGS = 0.3  # the weight of the far wings in a change
# The weights are fitted to the same residuals, and d and the fluxes are held, so the Hessian gives
# errors that are too small by this factor. benchmarks/fields.py measures it.
_WIDER = 2.2
_MODES = 6  # of the profile's error
_LEAST = 0.05  # of the profile, which the PSF never goes below


class Change(NamedTuple):
    """A change in the PSF's samples: in its mean, and in the core of each further term."""

    mean: Array
    terms: Array


class _Smoothness:
    """The inverse covariance of a smooth random image, as a filter."""

    def __init__(self, side: int, width: float) -> None:
        self._shape = (fft.next_fast_len(side, True),) * 2
        k = np.hypot(fft.fftfreq(self._shape[0])[:, None], fft.rfftfreq(self._shape[0]))
        self.strength = np.float32(1 / (8 * (_ROUGH * _GRAIN * width) ** 2))
        bending = (2 * np.sin(np.pi * k.clip(max=0.5)) * _GRAIN * width) ** 4
        limit = _BEYOND * np.clip(5 * (k * width - 1), 0, 1)
        self.gains = (self.strength * (1 + bending) + limit).astype(np.float32)
        self.diagonal = float(self.gains.mean())

    def __call__(self, images: Array) -> Array:
        filtered = fft.irfft2(fft.rfft2(images, self._shape) * self.gains, self._shape)
        return filtered[..., : images.shape[-2], : images.shape[-1]]


class PsfModel:
    """The light in a pixel, at `fineness` samples a pixel, for each term of a polynomial.

    It starts from the images `first`. They are the prior's mean as far out as `known` pixels, and
    otherwise only their core is used. `spreads` are the likely sizes of the further terms over the
    first. A step is one vector, which holds d, each e, and c.
    """

    def __init__(self, first: Array, fineness: int, spreads: Array, known: float = 0.0) -> None:
        # Out of focus, only a spot on the rim of a star's disc may be above half of the peak.
        disc = (np.count_nonzero(first[0] > first[0].max() / 10) / np.pi) ** 0.5 / 1.1 / fineness
        self.fineness, self.width = fineness, max(fwhm(first[0], 1 / fineness), disc)
        self.reach, samples = len(first[0]) // 2 // fineness, fineness * self.width
        self._profile = profile = Profile(first[0], fineness, self.width, known)
        self._core = profile.radii < CORE * self.width
        self._far = np.clip(profile.radii / self.width - CORE, 0, 3).astype(np.float32)
        self.images = first.astype(np.float32)
        self._set((profile.first - profile.image) * (self._core | (profile.radii < known)))
        self._expected = self.images - np.eye(len(first), 1)[..., None] * profile.image
        self._expected = (self._expected * bool(known)).astype(np.float32)
        half = min(round(_VARYING * samples), len(first[0]) // 2)
        near = slice(len(first[0]) // 2 - half, len(first[0]) // 2 + half + 1)
        self._near = ..., near, near
        self._spreads = (spreads / _ROUGH).astype(np.float32)[:, None, None]
        self.core_side = 2 * half + 1
        # A defocused PSF has detail far finer than its FWHM. For a Gaussian the two are the same.
        detail = 2.355 * np.linalg.norm(first[0]) / np.linalg.norm(np.gradient(first[0]))
        self._rough = _Smoothness(len(first[0]), min(samples, float(detail)))
        self._varying = _Smoothness(self.core_side, min(samples, float(detail)))
        self.cuts = np.cumsum([first[0].size, first[1:][self._near].size, len(profile.basis)])
        self.rescale()

    def _set(self, rough: Array) -> None:
        self.images[0] = np.maximum(self._profile.image + rough, _LEAST * self._profile.image)

    def add_spikes(self, spikes: Array) -> None:
        """Add them to the PSF and to the prior's mean."""
        for images in (self.images, self._expected):
            images[0] += spikes
        self._scale: Array = self._scale + spikes.astype(np.float32)

    def moved(self, before: Array, depth: float) -> float:
        """The share of the light that has moved since `before`.

        Far wings count too, if they are above the noise for a star of `depth` times that.
        """
        now = self.images[0]
        wings = np.abs(np.arcsinh(depth * now) - np.arcsinh(depth * before)).mean()
        return float(max(np.abs(now - before).sum() / before.sum(), _WINGS * wings))

    def rescale(self) -> None:
        """Set the scale. If it went on following the fit, wings would grow to take in the noise."""
        smooth = ndimage.gaussian_filter(self.images[0], self.fineness * self.width / 3)
        # Spikes and ghosts show on opposite sides, where noise seldom does.
        both = np.minimum(smooth, smooth[::-1, ::-1])
        self._scale = np.maximum(self._profile.image, np.where(self._core, smooth, both))
        self._scales = self._spreads * self._scale[self._near]  # of each e
        # The centre is that of the Gaussian which matches best, and these give its move per d or e.
        steps = np.indices((self.core_side,) * 2) - self.core_side // 2
        window = np.exp(-np.sum(steps**2, 0) / 2 / (self.fineness * self.width / 2.355) ** 2)
        levers = 2 * steps / self.fineness * window / np.sum(window * self.images[0][self._near])
        self._levers = (levers * self._scale[self._near] / _CENTRED).astype(np.float32)

    def _parts(self, step: Array) -> tuple[Array, Array, Array]:
        d, e, c = np.split(step, self.cuts[:-1])
        return d.reshape(self._scale.shape), e.reshape(-1, *self._scale[self._near].shape), c

    def forward(self, step: Array) -> Change:
        """The change that a step makes, to first order."""
        d, e, c = self._parts(step)
        return Change(self._scale * d + self._profile.forward(c), self._scales * e)

    def adjoint(self, change: Change) -> Array:
        d, e = self._scale * change.mean, self._scales * change.terms
        return np.r_[d.ravel(), e.ravel(), self._profile.adjoint(change.mean)]

    def _rough_prior(self, d: Array, e: Array) -> Array:
        # Far out, a PSF is much the same on opposite sides.
        on_d = self._rough(d) + self._rough.strength * self._far * (d - d[::-1, ::-1])
        on_d[self._near] += self._centring(d[self._near])
        return np.r_[
            on_d.ravel(),
            (self._varying(e) + self._centring(e) * self._spreads**2 if e.size else e).ravel(),
        ]

    def _centring(self, cores: Array) -> Array:
        return np.tensordot(np.tensordot(cores, self._levers, ((-2, -1), (1, 2))), self._levers, 1)

    def curvature(self, step: Array) -> Array:
        """The prior's Hessian times a step."""
        d, e, c = self._parts(step)
        return np.r_[self._rough_prior(d, e), self._profile.curvature @ c]

    def pull(self) -> Array:
        """Minus the prior's gradient."""
        misses = self.images - self._expected
        misses[0] -= self._profile.image
        misses /= self._scale
        return np.r_[
            -self._rough_prior(misses[0], misses[1:][self._near] / self._spreads),
            self._profile.pull,
        ]

    def profile_slopes(self) -> Array:
        """The derivatives of the mean in c."""
        units = np.eye(len(self._profile.basis), dtype=np.float32)
        return np.array([self._profile.forward(unit) for unit in units])

    @property
    def profile_curvature(self) -> Array:
        return self._profile.curvature

    def diagonal(self, information: Array) -> Array:
        """The Hessian's diagonal in d and e, given the data's information on each sample."""
        seen = information * self._scale**2
        varying = (seen[self._near] * self._spreads**2 + self._varying.diagonal).ravel()
        return np.r_[(seen + self._rough.diagonal).ravel(), varying]

    def error(self, information: Array, curvature: Array) -> PsfError:
        """Given the data's information on each sample, and their Hessian in c.

        The data decide the share  I / (I + prior)  of each spatial frequency of d.
        """
        levels, n = np.geomspace(1e-3, 1e12, 31), self.fineness
        left = np.mean(1 / (levels[:, None] + self._varying.gains.ravel()), axis=1)
        seen = np.log(information * self._scale**2 + 1e-9)
        rough = (self._scale * np.exp(np.interp(seen, np.log(levels), np.log(left)) / 2))[::n, ::n]
        psf = self.images[0, ::n, ::n].astype(float)
        root = np.linalg.cholesky(np.linalg.inv(curvature + self.profile_curvature.astype(float)))
        modes = _WIDER * np.tensordot(root.T, self.profile_slopes()[:, ::n, ::n], 1)
        modes -= np.tensordot(modes, psf, 2)[:, None, None] * psf / np.sum(psf**2)
        whitened = (modes / np.sqrt(psf)).reshape(len(modes), -1)
        axes = np.linalg.eigh(whitened @ whitened.T)[1][:, : -_MODES - 1 : -1]
        share = float(np.sum(rough**2 * psf) / np.sum(psf**3)) ** 0.5
        return PsfError(share, 0.0, rough / psf.sum(), np.tensordot(axes.T, modes, 1) / psf.sum())

    def advance(self, step: Array) -> None:
        d, e, c = self._parts(step)
        rough = self.images[0] - self._profile.image + self._scale * d
        self._profile.advance(c)
        self._set(rough)
        self.images[1:][self._near] += self._scales * e
