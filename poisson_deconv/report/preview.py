"""Pictures small enough to plot, gathered piece by piece."""

from pathlib import Path

import numpy as np

from poisson_deconv.errors import InputError
from poisson_deconv.numerics.arrays import Array, Region, Shape

_LARGEST = 1100
_FORMATS = ("png", "pdf", "svg", "jpg", "jpeg")


def plot_format(path: Path) -> str:
    format = path.suffix.lower().lstrip(".")
    if format not in _FORMATS:
        raise InputError(f"{path}: cannot plot in that format; end the name in .png, .pdf or .svg")
    return format


class _Binned:
    def __init__(self, shape: Shape) -> None:
        self._step = -(-max(shape) // _LARGEST)
        self.total, self.count = np.zeros((2, *(-(-side // self._step) for side in shape)))

    def add(self, top: int, left: int, image: Array) -> None:
        rows, columns = np.nonzero(np.isfinite(image))
        at = (rows + top) // self._step, (columns + left) // self._step
        np.add.at(self.total, at, image[rows, columns].astype(float))
        np.add.at(self.count, at, 1.0)

    def over(self, power: float) -> Array:
        return self.total / np.where(self.count > 0, self.count, np.nan) ** power


class Preview:
    """Small copies of the data, the result and the residuals.

    The first two are averaged over blocks and summed over planes. The residuals stay in units of σ.
    """

    def __init__(self, shape: Shape, upsample: int, planes: int) -> None:
        self.shape = shape[0] * upsample, shape[1] * upsample
        self._upsample, self._planes = upsample, planes
        self._data, self._image, self._residual = (
            _Binned(shape),
            _Binned(self.shape),
            _Binned(shape),
        )

    def add(self, core: Region, data: Array, image: Array, residual: Array) -> None:
        top, left = core[0].start, core[1].start
        self._data.add(top, left, data)
        self._image.add(top * self._upsample, left * self._upsample, image)
        self._residual.add(top, left, residual)

    def images(self) -> tuple[Array, Array, Array]:
        return (
            self._data.over(1) * self._planes,
            self._image.over(1) * self._planes,
            self._residual.over(0.5),
        )
