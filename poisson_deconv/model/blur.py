"""What the optics and the pixels do to the sky. Nothing else in the package applies the PSF."""

from functools import cached_property

import numpy as np

from poisson_deconv.model.aliasing import half_shifted, interleaved, tap_count
from poisson_deconv.model.grid import Grid
from poisson_deconv.model.warp import Sampler
from poisson_deconv.model.width import fwhm
from poisson_deconv.numerics import fourier
from poisson_deconv.numerics.arrays import Array

_UNEVEN = 2  # samples that lie up to half a cell off can find so many times an image's power


class Blur:
    """The linear operator A x = bin(psf * (exposure · x)), from the sky's pixels to the detector's.

    psf: its sum is `share`, the part of the whole dataset's depth that this frame has.
    exposure: at most 1, on the sky's pixels; None if it is 1 everywhere.
    transfer: the spectrum of `psf`. Use it for A itself only where `is_convolution` holds.
    halves: as in `Observation`.
    sampler: takes the place of the binning, for a frame that does not lie on the grid.
    """

    sampler: Sampler | None = None
    halves: Array | None = None

    def __init__(self, grid: Grid, psf: Array, exposure: Array | None) -> None:
        self.grid, self.exposure = grid, exposure
        self.psf = cropped(psf, grid)
        self.share = float(self.psf.sum())
        self.dtype = psf.dtype
        self.transfer = fourier.transfer(self.psf, grid.shape)
        self._squares: dict[object, Array] = {}  # the spectrum of h², in each precision

    @property
    def is_convolution(self) -> bool:
        return self.exposure is None and self.grid.upsample == 1 and self.sampler is None

    @cached_property
    def _conjugate(self) -> Array:
        return self.transfer.conj()

    def forward(self, image: Array) -> Array:
        """A x: the image on the detector's pixels that the sky x gives."""
        return self.spread(image if self.exposure is None else image * self.exposure)

    def spread(self, exposed: Array) -> Array:
        """Blur and bin light that has been multiplied by the exposure already."""
        image = self.convolved(exposed)
        return self.sampler.forward(image) if self.sampler else self.grid.binned(image)

    def convolved(self, image: Array) -> Array:
        return fourier.filtered(image, self.transfer)

    def _correlated(self, image: Array) -> Array:
        return fourier.filtered(image, self._conjugate)

    def adjoint(self, values: Array) -> Array:
        """Aᵀ values: each detector pixel's value, carried back to the sky that feeds it."""
        image = self.sampler.adjoint(values) if self.sampler else self.grid.refined(values)
        image = self._correlated(image)
        return image if self.exposure is None else np.multiply(image, self.exposure, out=image)

    def squared_adjoint(self, values: Array) -> Array:
        """Σᵢ Aᵢⱼ² valuesᵢ, for each pixel j of the sky.

        If the values are inverse variances, this is the inverse variance of a star's flux at that
        pixel.
        """
        if (dtype := values.dtype) not in self._squares:
            squares = (self.grid.upsample * self.kernel.astype(dtype)) ** 2
            self._squares[dtype] = fourier.forward(squares).conj()
        image = np.maximum(fourier.filtered(self.grid.refined(values), self._squares[dtype]), 0)
        return image if self.exposure is None else image * self.exposure**2

    @cached_property
    def kernel(self) -> Array:
        """The PSF wrapped onto the grid, with its centre on pixel (0, 0)."""
        return fourier.wrapped(self.psf, self.grid.shape)

    @cached_property
    def kernels(self) -> Array:
        """The images whose sum, weighted by `blends`, is the PSF at a given place."""
        return self.psf[None].astype(float)

    def blends(self, places: Array) -> Array:
        return np.ones((len(places), 1))

    def exposure_at(self, places: Array) -> Array:
        """The exposure at the pixel that is nearest to each (row, column)."""
        if self.exposure is None:
            return np.ones(len(places))
        return self.exposure[self.grid.nearest(places)]

    @cached_property
    def width(self) -> float:
        """The FWHM of the PSF's core, in the sky's pixels and as they sample it."""
        return fwhm(self.psf, finest=1)

    @cached_property
    def shifted_kernels(self) -> Array:
        """The `kernels` for a star at each of `aliasing.HALVES`."""
        shifted = half_shifted(self.kernels, tap_count(self.psf))
        if self.halves is not None:
            shifted[:, 0] = [cropped(one, self.grid) for one in self.halves]
        return shifted

    @cached_property
    def fine_kernels(self) -> Array:
        """The `kernels`, sampled at every half pixel."""
        return interleaved(self.shifted_kernels)

    @cached_property
    def shifted(self) -> list["Blur"]:
        """The blurs that `spread` the light of such stars."""
        return list(map(self._with_kernels, self.shifted_kernels.astype(self.dtype)))

    def _with_kernels(self, kernels: Array) -> "Blur":
        return Blur(self.grid, kernels[0], None)

    def majorant(self) -> Array:
        """The spectrum of a convolution that is at least AᵀA, and equal to it if A is one.

        With the exposure between ē - d and ē + d, |H E x|² ≤ (ē + d)(ē |H x|² + d |H|² |x|²).
        Binning is a box filter of which only some outputs are kept.
        """
        n = self.grid.upsample
        power = np.abs(self.transfer) ** 2 * (_UNEVEN if self.sampler else 1)
        if n > 1:
            box = np.pad(np.ones((n, n), self.dtype), (0, 1 - n % 2))
            power = _with_aliases(
                power * np.abs(fourier.transfer(box, self.grid.shape)) ** 2, self.grid
            )
        if self.exposure is None:
            return power
        spread = (1 - float(self.exposure.min())) / 2
        return (1 - spread) * power + spread * power.max()


def _with_aliases(power: Array, grid: Grid) -> Array:
    """A tighter bound on the power of a filter of which only one output in n² is kept.

    The bound is |Σ g x|² / n² ≤ (Σ|g|)(Σ|g||x|²) / n², where the sums run over the n² frequencies
    that the sampling folds together.
    """
    n, size = grid.upsample, np.sqrt(power)
    comb = np.zeros(grid.shape, power.dtype)
    comb[::n, ::n] = 1
    mean_alias = fourier.forward(fourier.inverse(size + 0j, grid.shape) * comb).real
    return size * np.maximum(mean_alias, size / n**2)


def cropped(psf: Array, grid: Grid) -> Array:
    """Drop the light that lands too far away to reach any frame; a torus keeps all of it."""
    if grid.cells == grid.observed:
        return psf
    rows, columns = (
        max(side // 2 - (cells - observed) * grid.upsample, 0)
        for side, cells, observed in zip(psf.shape, grid.cells, grid.observed, strict=True)
    )
    return psf[rows : psf.shape[0] - rows, columns : psf.shape[1] - columns]
