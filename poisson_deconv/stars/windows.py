"""A dataset as the compiled trials take it: plain arrays, binned if the PSF is wide."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from poisson_deconv.model.dataset import Dataset
from poisson_deconv.numerics.arrays import Array, binned
from poisson_deconv.stars.images import Drawing

_SAMPLES = 2.5, 1.75  # a bin is at most the FWHM over this; the second is for a rough search
_RADIUS = 2.3  # of a window, in the FWHM
_NOTHING = 1e-12  # products of smaller values would be subnormal, which some processors dawdle over
_SEEN = 0.1  # the share of a source's light that the frames must record


class Windows:
    """The pixels on which sources are fitted.

    step: the side of one of them, in the sky's pixels.
    side: that of a window, in such pixels.
    offsets: as in `Sampler`, for each frame and in the sky's pixels; empty if none is warped.
    saturation: for each pixel of the sky, how many such pixels deep it lies in saturation.
    allowed: the pixels of the sky on which a source may lie.
    """

    def __init__(self, dataset: Dataset, rough: bool = False) -> None:
        self._dataset, grid = dataset, dataset.grid
        blurs = [m.blur for m in dataset.measurements]
        most = max(int(dataset.width / grid.upsample / _SAMPLES[rough]), 1)
        self._bin = max(n for n in range(1, most + 1) if np.gcd(*grid.cells) % n == 0)
        self.step = self._bin * grid.upsample
        width = min(max(blur.width for blur in blurs), 2 * dataset.width)
        radius = int(np.clip(_RADIUS * width / self.step + 1.5, 5, 16))
        self.side = min(2 * radius + 1, min(grid.cells) // self._bin)

        self.drawing = Drawing.of(dataset)
        stacks = list(map(self.drawing.kernels, blurs))
        shape = np.max([kernels.shape for kernels in stacks], axis=0)
        self.psfs = np.zeros((len(blurs), *shape), np.float32)
        for psfs, kernels in zip(self.psfs, stacks, strict=True):
            top, left = (shape[1:] - kernels.shape[1:]) // 2
            psfs[: len(kernels), top:, left:][:, : kernels.shape[1], : kernels.shape[2]] = kernels
        self.psfs[np.abs(self.psfs) < _NOTHING] = 0

        weights = [m.likelihood.weight for m in dataset.measurements]
        # A warped frame leaves cells empty, so its bins may be part filled.
        least = [[[1 if blur.sampler else self._bin**2]] for blur in blurs]
        whole = self.binned([weight > 0 for weight in weights]) >= least
        self.response = whole * self.binned(weights) / self._bin**2
        self.counts = whole * self.binned([m.likelihood.counts for m in dataset.measurements])

        self.offsets = np.zeros((0, 5, 1, 1), np.float32)
        if any(blur.sampler for blur in blurs):
            units = grid.upsample ** np.array([1, 1, 2, 2, 2])[:, None, None] / self._bin**2
            none = np.zeros((5, *grid.cells))
            offsets = (blur.sampler.offsets if blur.sampler else none for blur in blurs)
            self.offsets = np.array([self.binned(own) * units for own in offsets], np.float32)
        full = dataset.saturated
        depth = ndimage.distance_transform_cdt(full) if full.any() else full
        self.saturation = grid.refined(depth.astype(np.float32) / self._bin)
        # A source of which the frames see only the far wings could stand for any light at all.
        labels, count = ndimage.label((dataset.coverage < _SEEN) & (self.saturation == 0))
        is_inside = np.bincount(np.r_[labels[-1], labels[:, -1]], minlength=count + 1) == 0
        self.allowed = np.r_[True, is_inside[1:]].take(labels)
        self.allowed[grid.nearest(dataset.given_stars)] = True

    def binned(self, images: Sequence[Array] | Array) -> Array:
        """The sums of one image of each frame over the bins."""
        return binned(np.array(images, np.float32), self._bin)

    def blends(self, places: Array) -> Array:
        """For each place and frame, the weights of the `psfs`, times the exposure there."""
        blends = np.zeros((len(places), *self.psfs.shape[:2]))
        for frame, blur in enumerate(m.blur for m in self._dataset.measurements):
            own = blur.blends(places) * blur.exposure_at(places)[:, None]
            blends[:, frame, : own.shape[1]] = own
        return blends
