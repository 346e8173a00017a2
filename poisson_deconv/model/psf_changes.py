"""How a PSF's error changes the model of the data. Every error that allows for it uses this."""

from collections.abc import Iterable, Iterator

import numpy as np

from poisson_deconv.model.blur import Blur
from poisson_deconv.model.dataset import Dataset
from poisson_deconv.numerics import fourier
from poisson_deconv.numerics.arrays import Array


def changed_light(blur: Blur, sky: Array, changes: Iterable[Array]) -> Iterator[Array]:
    """δ * (exposure · sky) on the detector's pixels, for each change δ of the PSF."""
    exposed = blur.grid.binned(sky if blur.exposure is None else sky * blur.exposure)
    spectrum = fourier.forward(blur.share * exposed)
    for change in changes:
        transfer = fourier.transfer(change.astype(exposed.dtype), exposed.shape)
        yield fourier.inverse(spectrum * transfer, exposed.shape)


def sky_error(dataset: Dataset, points: Array) -> Array:
    """The standard deviation of the light that the PSFs' errors under these stars give the sky."""
    variance = np.zeros(dataset.grid.cells, dataset.dtype)
    for o, m in zip(dataset.observations, dataset.measurements, strict=True):
        for light in changed_light(m.blur, points, o.psf_error.modes):
            variance += light**2
    return dataset.grid.refined(np.sqrt(variance)) / dataset.grid.upsample**2
