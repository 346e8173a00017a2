"""The point part as a list of sources."""

import numpy as np
from scipy import ndimage

from poisson_deconv.model.dataset import Dataset
from poisson_deconv.model.measurement import Measurement
from poisson_deconv.numerics.arrays import Array

COLUMNS = ("x", "y", "flux", "flux_error", "significance")
_STAMP = 12  # radius, in detector pixels, over which a source's error and significance are summed


def find_sources(dataset: Dataset, points: Array, image: Array) -> dict[str, Array]:
    """Columns in the first frame's output pixels, counted from 0, and the dataset's unit.

    A star between pixel centres is shared among adjacent pixels, so each pixel of `points` goes
    to the nearest local maximum.
    """
    top, left = (part.start for part in dataset.grid.frame)
    inside = points[dataset.grid.frame]
    labels, count = ndimage.label(
        (inside > 0) & (inside == ndimage.maximum_filter(inside, 3)), np.ones((3, 3))
    )
    rows = []
    if count:
        nearest = ndimage.distance_transform_edt(
            labels == 0, return_distances=False, return_indices=True
        )
        owners = np.where(inside > 0, labels[tuple(nearest)], 0)
        rates = [m.rate(image) for m in dataset.measurements]
        for y, x in ndimage.value_indices(owners, ignore_value=0).values():
            fluxes = inside[y, x].astype(np.float64)
            flux = fluxes.sum()
            information, ratio = sum(
                _evidence(m, rate, y + top, x + left, fluxes)
                for m, rate in zip(dataset.measurements, rates, strict=True)
            )  # type: ignore[misc]
            if information > 0:
                centre = fluxes @ x / flux, fluxes @ y / flux
                rows.append((*centre, flux, flux / information**0.5, max(ratio, 0) ** 0.5))
    return dict(zip(COLUMNS, np.reshape(rows, (-1, len(COLUMNS))).T, strict=True))


def _evidence(m: Measurement, rate: Array, y: Array, x: Array, fluxes: Array) -> Array:
    """The Fisher information on the source's scale, and twice its log-likelihood ratio.

    With s its predicted counts and η the whole model's: Σ s²/η - (Σ s/η)² / Σ 1/η, which allows
    for an unknown local level, and 2 Σ (y log(η / (η - s)) - s).
    """
    grid, n = m.blur.grid, m.blur.grid.upsample
    offsets = [
        np.arange(-min(side // 2, _STAMP * n), min(side // 2, _STAMP * n) + 1)
        for side in m.blur.psf.shape
    ]
    stamp = m.blur.psf[
        np.ix_(*(o + side // 2 for o, side in zip(offsets, m.blur.psf.shape, strict=True)))
    ]
    exposed = fluxes if m.blur.exposure is None else fluxes * m.blur.exposure[y, x]
    rows = (y[:, None, None] + offsets[0][:, None]) % grid.shape[0] // n
    columns = (x[:, None, None] + offsets[1]) % grid.shape[1] // n
    cells, which = np.unique((rows * grid.cells[1] + columns).ravel(), return_inverse=True)
    at = np.unravel_index(cells, grid.cells)
    response = m.likelihood.weight[at].astype(np.float64)
    source = np.bincount(which, (exposed[:, None, None] * stamp).ravel())
    if not np.any(response * source):
        return np.zeros(2)
    floor = 1e-6 * source.max()
    model = np.maximum(rate[at], source + floor)
    information = np.sum(response * source**2 / model)
    if source[response > 0].min() < source.max() / 100:  # the stamp reaches the level around it
        information -= np.sum(response * source / model) ** 2 / np.sum(response / model)
    ratio = 2 * np.sum(
        m.likelihood.counts[at] * np.log(model / (model - source)) - response * source
    )
    return np.array([information, ratio])
