"""One observation as a linear operator and a likelihood on the grid."""

from typing import Any

import numpy as np
from scipy.special import xlogy

from poisson_deconv.model.grid import Grid
from poisson_deconv.model.observation import Observation
from poisson_deconv.numerics import fourier
from poisson_deconv.numerics.arrays import Array, Region


class Measurement:
    """counts ~ Poisson(response · (A x + background)), with A x = bin(psf * (exposure · x)).

    All three maps cover the grid's detector pixels. `response` is the flat field, and 0 where
    there are no data, so masks and the open boundary need no code of their own. `response` and
    `background` have a single row where they are constant.
    """

    def __init__(
        self,
        observation: Observation,
        grid: Grid,
        place: Region,
        unit: float,
        dark: bool,
        dtype: Any,
    ) -> None:
        """`unit` is the exposure at which x counts photons; `dark` is the zero boundary."""
        self.grid, self.place, self.dtype = grid, place, np.dtype(dtype)
        flat = np.broadcast_to(observation.flat, observation.shape)
        peak = float(flat.max()) or 1.0
        self._flat = np.asarray(observation.flat / peak, dtype)
        self.counts = self._embedded(observation.counts)
        self.response = _compact(self._embedded(observation.valid * (flat / peak)))
        level = observation.background * peak / np.where(flat > 0, flat, peak)
        self.background = _compact(grid.extended(level, place).astype(dtype))

        exposure = np.broadcast_to(observation.exposure, observation.shape)
        deepest = float(exposure.max()) or 1.0
        relative = grid.extended((exposure / deepest).astype(dtype), place)
        if dark:
            relative[grid.observed[0] :] = relative[:, grid.observed[1] :] = 0
        self.exposure = None if relative.min() == 1 else grid.refined(relative)
        self.psf = (_cropped(observation.psf, grid) * (peak * deepest / unit)).astype(dtype)
        self.transfer = fourier.transfer(self.psf, grid.shape)
        self._conjugate = self.transfer.conj()

    def _embedded(self, values: Array) -> Array:
        out = np.zeros(self.grid.cells, self.dtype)
        out[self.place] = values
        return out

    @property
    def weight(self) -> Array:
        """`response` at full size."""
        return np.broadcast_to(self.response, self.grid.cells)

    def forward(self, image: Array) -> Array:
        exposed = image if self.exposure is None else image * self.exposure
        return self.grid.binned(fourier.filtered(exposed, self.transfer))

    def adjoint(self, values: Array) -> Array:
        image = fourier.filtered(self.grid.refined(values), self._conjugate)
        return image if self.exposure is None else np.multiply(image, self.exposure, out=image)

    def rate(self, image: Array) -> Array:
        """A x + background, kept from falling below 0 through rounding."""
        return np.maximum(self.forward(image), 0) + self.background

    def expected(self, image: Array, masked: bool = True) -> Array:
        """The predicted counts on the observation's own pixels; if `masked`, 0 on the bad ones."""
        return self.rate(image)[self.place] * (self.weight[self.place] if masked else self._flat)

    def misfit(self, image: Array) -> float:
        """The paper's f₁: Σ η - y log η over the pixels with data."""
        model = np.maximum(self.expected(image), np.finfo(self.dtype).tiny, dtype=np.float64)
        return float(np.sum(model - xlogy(self.counts[self.place], model)))

    def majorant(self) -> Array:
        """The symbol of a convolution that is at least AᵀA, and equal to it in the plain case.

        With the exposure between ē - d and ē + d, |H E x|² ≤ (ē + d)(ē |H x|² + d |H|² |x|²).
        Binning is a box filter of which only some outputs are kept.
        """
        n = self.grid.upsample
        power = np.abs(self.transfer) ** 2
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
    """Tighten a symbol for keeping one output in n²: |Σ g x|² / n² ≤ (Σ|g|)(Σ|g||x|²) / n².

    The sums run over the n² frequencies that the sampling folds together.
    """
    n, size = grid.upsample, np.sqrt(power)
    comb = np.zeros(grid.shape, power.dtype)
    comb[::n, ::n] = 1
    mean_alias = fourier.forward(fourier.inverse(size + 0j, grid.shape) * comb).real
    return size * np.maximum(mean_alias, size / n**2)


def _compact(values: Array) -> Array:
    return values[:1].copy() if values.min() == values.max() else values


def _cropped(psf: Array, grid: Grid) -> Array:
    """Drop the light that lands too far away to reach any frame; a torus keeps all of it."""
    if grid.cells == grid.observed:
        return psf
    rows, columns = (
        max(side // 2 - (cells - observed) * grid.upsample, 0)
        for side, cells, observed in zip(psf.shape, grid.cells, grid.observed, strict=True)
    )
    return psf[rows : psf.shape[0] - rows, columns : psf.shape[1] - columns]
