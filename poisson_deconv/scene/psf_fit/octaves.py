"""The likelihood of what the stars leave, with the extended light integrated out.

The residual is split into octaves of spatial frequency. In each it is taken to be Gaussian, with a
power that varies smoothly from place to place and is never below the noise's. Fitting that power
too leaves a local Whittle likelihood:

    Σ over octaves and pixels of  the octave's share of the frequencies · log(its local power).

So a nebula's structure discounts the stars on it, at those scales alone at which it has any.
"""

from functools import partial

import numpy as np
from scipy import fft, ndimage
from scipy.special import gammaincc

from poisson_deconv.numerics.arrays import Array

SCALES = 0.6 * 2.0 ** np.arange(6)  # in pixels; light that is smoother than the last is free
_REACH = 1.5  # the power is a mean over a Gaussian of so many times the octave's scale
_NOTHING = 1e-2  # a filter's gain below which its frequencies are left out

_dct, _idct = partial(fft.dctn, norm="ortho"), partial(fft.idctn, norm="ortho")


def filters(frequencies: Array) -> Array:
    """The gains of the octaves, whose squares add up to one.

    Each rises as the cube of the frequency. Under a gentler rise, a smooth galaxy would leak into
    the fine octaves, and the PSF's halo would grow to take it in.
    """
    passed = [gammaincc(3, 3 * (2 * np.pi * frequencies * scale) ** 2) for scale in SCALES]
    return np.sqrt(-np.diff([np.ones_like(frequencies), *passed], axis=0).clip(max=0))


class Octaves:
    """The octaves of images of one shape. Each is held on the coarsest grid that samples it."""

    def __init__(self, shape: tuple[int, ...], coarsest: float) -> None:
        """Light on scales above `coarsest` pixels is left free."""
        self._shape, self._gains = shape, []
        self._scales = SCALES[max(coarsest, SCALES[1]) >= SCALES]
        gains = filters(np.hypot(*(np.indices(shape) / np.reshape(shape, (2, 1, 1)))) / 2)
        self._shares = np.mean(gains**2, axis=(1, 2))[: len(self._scales)] + 1e-9
        for gain in gains[: len(self._scales)].astype(np.float32):
            needed = np.argwhere(gain > _NOTHING).max(axis=0, initial=1) + 1
            rows, columns = np.minimum([fft.next_fast_len(n, True) for n in needed], shape)
            self._gains.append(gain[:rows, :columns])
        ramps = (_dct(np.arange(n) - (n - 1) / 2) for n in shape)
        self._ramps = [ramp / np.linalg.norm(ramp) for ramp in ramps]
        self._weights = [np.ones_like(gain) for gain in self._gains]

    def _levelled(self, spectrum: Array) -> Array:
        """Take away any slope, which the cosines would mirror into a crease along the edges."""
        for line, ramp in zip((spectrum[:, 0], spectrum[0]), self._ramps, strict=True):
            line -= ramp * (ramp @ line)
        return spectrum

    def _split(self, image: Array) -> list[Array]:
        spectrum = self._levelled(_dct(image.astype(np.float32, copy=False)))
        return [_idct(gain * spectrum[: len(gain), : gain.shape[1]]) for gain in self._gains]

    def reweigh(self, residual: Array, variance: Array, doubt: Array) -> None:
        """Take each octave's power from the residual. It is at least that of noise of this
        variance, and of the light `doubt`.
        """
        self._weights, parts = [], map(self._split, (residual, doubt))
        for *own, share, scale in zip(*parts, self._shares, self._scales, strict=True):
            density = np.divide(own[0].shape, self._shape)
            blur, unit = _REACH * max(scale, 1) * density, np.float32(density.prod() / share)
            power, least = (unit * ndimage.gaussian_filter(part**2, blur) for part in own)
            least += _resized(ndimage.gaussian_filter(variance, 0.7 * scale), least.shape)
            self._weights.append(1 / np.maximum(power, least))

    def weighted(self, image: Array) -> Array:
        """The image times the inverse of the covariance that those powers give."""
        spectrum = np.zeros(self._shape, np.float32)
        for gain, weights, part in zip(self._gains, self._weights, self._split(image), strict=True):
            spectrum[: len(gain), : gain.shape[1]] += gain * _dct(weights * part)
        return _idct(self._levelled(spectrum))

    def whitened(self, image: Array) -> Array:
        """A vector whose square is ⟨image, weighted(image)⟩."""
        pairs = zip(self._weights, self._split(image), strict=True)
        return np.concatenate([(weights**0.5 * part).ravel() for weights, part in pairs])

    def blend(self, amounts: Array) -> Array:
        """The sum at every pixel of these amounts over each octave's power."""
        pairs = zip(amounts, self._weights, strict=False)
        return np.sum([amount * _resized(weights, self._shape) for amount, weights in pairs], 0)

    def pixel_weights(self) -> Array:
        """The diagonal of the inverse covariance."""
        return self.blend(self._shares)


def _resized(image: Array, shape: tuple[int, ...]) -> Array:
    nearest = (
        ((np.arange(n) + 0.5) * m / n).astype(int) for n, m in zip(shape, image.shape, strict=True)
    )
    return image[np.ix_(*nearest)].astype(np.float32)
