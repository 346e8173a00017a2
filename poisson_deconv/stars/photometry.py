"""The flux of each source in each frame, at the place and with the shape that all frames give it.

In exposures of one sky a source keeps one flux unless they clearly disagree.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from poisson_deconv.numerics.arrays import Array
from poisson_deconv.numerics.compiled import kernel
from poisson_deconv.stars.images import RenderBuffers, parameters
from poisson_deconv.stars.table import Stars
from poisson_deconv.stars.trials import MIDDLE, WindowMaps, stamp

_VARIES, _MISMATCH = 5.0, 0.03  # standard deviations, and the share that the PSFs' errors may give


class Probes(NamedTuple):
    """For one frame, the weights that measure each source over a free level, and its image.

    photons: the share of its variance that is theirs, and not the allowance for the PSF's error.
    """

    weights: sparse.csr_array
    light: sparse.csr_array
    pull: Array
    photons: Array

    @classmethod
    def of(
        cls, stars: Stars, blends: Array, frames: WindowMaps, scratch: RenderBuffers, frame: int
    ) -> "Probes":
        count, size = stars.size, frames.side**2
        room = np.zeros((6, size), np.float32)
        images, pixels = np.zeros((count, size)), np.zeros((count, size), np.int64)
        _stamps(parameters(stars), blends, frame, frames, scratch, room, images, pixels)
        counts, response, allowance, rate = (
            maps[frame].ravel()[pixels].astype(float)
            for maps in (frames.counts, frames.response, frames.allowance, frames.rate)
        )
        variance = np.maximum(rate, 1e-3) + response * allowance
        weights = response / variance
        level = np.sum(weights * images, 1, keepdims=True) / (
            weights.sum(1, keepdims=True) + 1e-300
        )
        layout = pixels.ravel(), np.arange(count + 1) * size
        probes, light = (
            sparse.csr_array((values.ravel(), *layout), (count, frames.rate[frame].size))
            for values in ((images - level) * weights, images)
        )
        pull = np.sum((images - level) * (counts - response * rate) / variance, axis=1)
        squares = (images - level) ** 2 * weights + 1e-300
        return cls(probes, light, pull, np.average(np.maximum(rate, 1e-3) / variance, 1, squares))

    @property
    def information(self) -> Array:
        return np.asarray(self.weights.multiply(self.light).sum(axis=1)) + 1e-300


class Photometry(NamedTuple):
    """Each source's flux in each frame or band, and its error; infinite where it is not seen."""

    fluxes: Array
    errors: Array

    def rows(self, chosen: Array) -> "Photometry":
        return Photometry(self.fluxes[chosen], self.errors[chosen])

    @classmethod
    def of(
        cls, stars: Stars, probes: Sequence[Probes], groups: Array, sizes: Array
    ) -> tuple["Photometry", "Photometry"]:
        """By linear least squares on the residuals, so a flux may be negative.

        `groups` gives the column that each frame counts towards, and `sizes` roughly how bright
        each source may be. The second result holds each source's neighbours fixed, and counts a
        share of their light as an error.
        """
        from scipy.sparse.linalg import spsolve

        fluxes, errors, alone, doubts = np.zeros((4, stars.size, groups.max() + 1))
        for column in range(fluxes.shape[1]):
            own = np.flatnonzero(groups == column).tolist()
            # A weak prior keeps sources that coincide, or that lie off the frame, where they were.
            prior = sparse.diags_array((10 * sizes + 1) ** -2.0)
            matrix = sum((probes[k].weights @ probes[k].light.T for k in own), prior).tocsc()
            pull, diagonal = np.sum([probes[k].pull for k in own], axis=0), matrix.diagonal()
            before = stars.in_frame(own[0]).fluxes if groups.any() else stars.fluxes
            fluxes[:, column] = before + spsolve(matrix, pull)
            alone[:, column], others = before + pull / diagonal, matrix @ before / diagonal - before
            doubts[:, column] = np.hypot(diagonal**-0.5, _MISMATCH * others)
            shared = matrix.multiply(matrix.T) @ (1 / diagonal) / diagonal - 1
            errors[:, column] = (diagonal * (1 - shared.clip(0, 0.9))) ** -0.5
        errors = np.where(errors < 5 * sizes[:, None] + 0.5, errors, np.inf)
        return cls(fluxes, errors), cls(alone, doubts)

    def means(self, stars: Stars, fluxes: Array) -> Array:
        """The mean over the frames of some `fluxes`, weighted by these errors."""
        weights = self.errors**-2.0 + 1e-30 / (stars.fluxes[:, None] + 1) ** 2
        return np.average(np.broadcast_to(fluxes, weights.shape), 1, weights)[:, None]

    def varies(self, stars: Stars) -> Array:
        """Which sources the frames clearly disagree on."""
        mean = self.means(stars, self.fluxes).clip(0.1 * stars.fluxes[:, None])
        misses = np.abs(self.fluxes - mean) / np.hypot(self.errors, _MISMATCH * mean)
        return misses.max(axis=1) > _VARIES

    def shared_out(self, stars: Stars, varying: Array) -> Stars:
        """The sources, of which those that are `varying` divide their light as the frames say."""
        mean = self.means(stars, stars.fluxes[:, None] * stars.factors)
        own = np.where(np.isfinite(self.errors), self.fluxes.clip(0), mean) + 1e-6
        fluxes = np.where(varying[:, None], own * mean / self.means(stars, own), mean)
        factors = np.where(varying[:, None], fluxes / fluxes.mean(axis=1, keepdims=True), 1)
        return stars._replace(fluxes=fluxes.mean(axis=1), factors=factors)


@kernel
def _stamps(
    table: Array,
    blends: Array,
    frame: int,
    frames: WindowMaps,
    scratch: RenderBuffers,
    room: Array,
    images: Array,
    pixels: Array,
) -> None:
    _, height, width = frames.counts.shape
    for source in range(len(table)):
        top, left, side, _, _ = stamp(
            table[source], blends[source], frame, frames, scratch, room, MIDDLE + 0 * frame
        )
        for k in range(side**2):
            images[source, k] = room[0, k]
            pixels[source, k] = (top + k // side) % height * width + (left + k % side) % width
