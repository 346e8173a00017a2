"""What a point or a blob must pay to enter the image.

An atom stays at zero unless the likelihood's gradient along it exceeds its cost, so a cost of k
standard deviations of that gradient is a kσ detection threshold.
"""

import numpy as np
from scipy import ndimage

from poisson_deconv.dictionaries.blobs import Blobs
from poisson_deconv.model.dataset import Dataset
from poisson_deconv.model.measurement import Measurement
from poisson_deconv.numerics import fourier
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.numerics.filters import smoothed
from poisson_deconv.solvers.problem import Estimate

_SIGMAS = np.array([4.3, 4.1, 4.05, 3.9])[:, None, None]  # for a point, then each size of blob
_FIRST_SIGMAS = np.array([3.23, 3.42, 3.38, 3.25])[:, None, None]  # later rounds weed these out
_POINT_RELIEF, _BLOB_RELIEF = 16.0, 3.4  # the significance at which a cost is halved
_OWN_SHARE = 0.5  # of a point's relief; the rest comes from its 3×3 neighbourhood
_TEXTURE = 0.45
_TILT = 0.11  # how far the neighbours' vote moves the blobs' thresholds
_LOUDEST_VOTE = 55.0
_BLOB_VOTE = 2.0  # galaxies are partly in the smooth part, where they do not vote
_QUORUM = 1e-3
_CROWDED, _CROWD_DISCOUNT = 0.0054, 1.4  # points per pixel from which their threshold falls


class Thresholds:
    def __init__(self, dataset: Dataset, blobs: Blobs) -> None:
        self._instrument, self._blobs = dataset, blobs
        self._powers = [self._atom_powers(m) for m in dataset.measurements]

    def _atom_powers(self, m: Measurement) -> list[tuple[Array, Array]]:
        """The spectra that correlate with the square and the cube of each atom's image."""
        area = m.blur.grid.upsample**2
        atoms = self._blobs.analyse(fourier.inverse(m.blur.transfer.conj(), m.blur.grid.shape))
        return [
            (fourier.forward(a * a * area), fourier.forward(a * a * a * area**2)) for a in atoms
        ]

    def costs(
        self, estimate: Estimate, brightness: Array, texture: Array, first: bool
    ) -> tuple[Array, Array | float]:
        """The costs, and the local lead of points over blobs, from 0 to 1."""
        smooth, amplitudes = estimate
        image = smooth if amplitudes is None else smooth + self._blobs.synthesise(amplitudes)
        sigma, skew = self._noise(image, brightness)
        stellar: Array | float = 0.0
        if first or amplitudes is None:
            k, relief = _FIRST_SIGMAS.astype(sigma.dtype), np.ones(1, sigma.dtype)
        else:
            found = amplitudes * sigma
            balance, crowding = _neighbours(found)
            stellar = np.maximum(balance, 0)
            tilt = 1 + _TILT * balance
            k = _SIGMAS.astype(sigma.dtype) * np.stack(
                [1 / (1 + _CROWD_DISCOUNT * stellar * crowding), tilt, tilt, tilt]
            )
            relief = self._relief(found)
            relief[0] /= 1 + _TEXTURE * np.log1p(texture)
        # Cornish-Fisher: with few photons the gradient's tail is longer than a Gaussian's.
        costs = (k * sigma + np.maximum(k * k - 1, 0) / 6 * skew) / relief
        costs[:, self._instrument.sensitivity < 0.02 * self._instrument.depth] = 1e6
        return costs, stellar

    def _noise(self, image: Array, brightness: Array) -> tuple[Array, Array]:
        """σ = sqrt(Σ t²/m) and κ₃/σ² = (Σ t³/m²) / σ², for an atom's image t and model m."""
        variance, third = np.zeros((2, *self._blobs.shape), image.dtype)
        for m, powers in zip(self._instrument.measurements, self._powers, strict=True):
            exposure = 1 if m.blur.exposure is None else np.maximum(m.blur.exposure, 0.02)
            rate = np.maximum(
                m.rate(image), 0.3 * m.blur.share * m.blur.grid.binned(brightness * exposure)
            )
            inverse, square = (
                fourier.forward(m.blur.grid.refined(m.likelihood.weight / rate**n)) for n in (1, 2)
            )
            for size, (squared, cubed) in enumerate(powers):
                variance[size] += fourier.inverse(inverse * squared, image.shape) * exposure**2
                third[size] += fourier.inverse(square * cubed, image.shape) * exposure**3
        variance = np.maximum(variance, 1e-6 * variance.max() + 1e-30)
        # Bounded, since beside a bright star the FFT's rounding can outweigh the third moment.
        sigma = np.sqrt(variance)
        return sigma, np.clip(third / variance, 0, 10 * sigma)

    def _relief(self, found: Array) -> Array:
        """What is already found pays less: 1 + (its significance, summed over the atom) / c."""
        # Adjacent pixels get nearly the same relief, or a star would snap to a pixel's centre.
        point = _OWN_SHARE * found[0] + ndimage.uniform_filter(found[0], 3, mode="wrap") * (
            9 * (1 - _OWN_SHARE)
        )
        blobs = [
            self._blobs.analyse(z)[size] * Blobs.areas[size] / _BLOB_RELIEF
            for size, z in enumerate(found)
            if size
        ]
        return 1 + np.stack([np.maximum(point, 0) / _POINT_RELIEF, *blobs])


def _neighbours(found: Array) -> tuple[Array, Array]:
    """Whether the sources nearby are points (+1) or blobs (-1), and how crowded the points are.

    A faint source cannot tell by itself whether it is resolved, so its neighbours get a vote.
    """
    whole = 7 * smoothed(found.sum(axis=0), 1)  # the significance of the source at each pixel
    votes = found / (1 + whole / _LOUDEST_VOTE)
    points, blobs = smoothed(votes[0], 5), _BLOB_VOTE * smoothed(votes[1:].sum(axis=0), 5)
    density = smoothed(found[0] / (whole + 1), 4)
    return (points - blobs) / (points + blobs + _QUORUM), np.log(np.maximum(density / _CROWDED, 1))
