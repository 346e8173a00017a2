"""The one calibration of an image, whether its pixels are in a file or in an array."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from poisson_deconv.errors import InputError
from poisson_deconv.model.calibration.pedestal import fit_pedestal
from poisson_deconv.model.calibration.photons import Calibration, observe, usable
from poisson_deconv.model.note import Note
from poisson_deconv.model.observation import Observation
from poisson_deconv.numerics.arrays import Array, Region, Shape, strips

MIN_SIDE = 4
_SAMPLE_PIXELS = 2**21
_SAMPLE_ROWS = 64


class Pixels(NamedTuple):
    """`read(plane, region)` gives the image there, and each of its maps by name."""

    name: str
    shape: Shape
    planes: int
    read: Callable[[int, Region], tuple[Array, dict[str, Any]]]


class Detector:
    """Works out how the pixels turn into photons, and which of them hold data.

    `settings` are this frame's own. `find_gain` is told whether the pixels are whole numbers.
    """

    def __init__(self, pixels: Pixels, settings: Any, find_gain: Callable[[bool], float]) -> None:
        _check_sides(pixels.shape, pixels.name)
        self._pixels, samples = pixels, _samples(pixels)
        gain = find_gain(all(np.array_equal(s, np.rint(s), equal_nan=True) for s in samples))
        stated = Calibration(gain, settings.sky or 0.0, settings.read_noise or 0.0)
        self.calibration, self.notes = fit_pedestal(samples, stated, pixels.name)
        self.masked = self._count_masked()

    def observe(
        self, plane: int, region: Region, psf: Array, offset: tuple[int, int] = (0, 0)
    ) -> Observation:
        data, maps = self._pixels.read(plane, region)
        return observe(data, psf, self.calibration, offset=offset, **maps)

    def _count_masked(self) -> int:
        """Read every pixel once, so that a fault shows before any work."""
        pixels, total, good, kept = self._pixels, 0, 0, 0
        for plane in range(pixels.planes):
            for rows in strips(pixels.shape):
                data, maps = pixels.read(plane, (rows, slice(0, pixels.shape[1])))
                total += data.size
                good += int(np.count_nonzero(usable(data, **maps)))
                try:
                    kept += observe(data, np.ones((1, 1)), self.calibration, **maps).size
                except InputError as error:
                    raise InputError(f"{pixels.name}: {error}") from None
        self.notes += _masking_notes(pixels.name, total, total - good, good - kept)
        return total - kept


def _samples(pixels: Pixels) -> list[Array]:
    """Bands of rows spread over the image (all of a small one), NaN where masked."""
    ny, nx = pixels.shape
    bands = [(plane, row) for plane in range(pixels.planes) for row in range(0, ny, _SAMPLE_ROWS)]
    count = min(max(_SAMPLE_PIXELS // (_SAMPLE_ROWS * nx), 1), len(bands))
    samples = []
    for index in range(count):
        plane, row = bands[(2 * index + 1) * len(bands) // (2 * count)]
        data, maps = pixels.read(plane, (slice(row, min(row + _SAMPLE_ROWS, ny)), slice(0, nx)))
        samples.append(np.where(usable(data, **maps), data, np.nan))
    return samples


def _masking_notes(name: str, total: int, unusable: int, negative: int) -> list[Note]:
    """Say what was masked; refuse an image of which nothing is left."""
    if unusable + negative == total:
        raise InputError(
            f"{name}: no pixel is usable; all are NaN, masked or without exposure "
            "(in a mask, non-zero means bad)"
        )
    notes = []
    if unusable:
        text = f"{name}: masked {unusable} of {total} pixels (NaN, Inf, BLANK, mask or no exposure)"
        notes.append(Note("mask", text, unusable > total / 2))
    if negative:
        notes.append(Note("mask", f"{name}: masked {negative} outlying negative pixels", True))
    return notes


def _check_sides(shape: tuple[int, ...], name: str) -> None:
    if min(shape) < MIN_SIDE:
        raise InputError(
            f"{name}: {shape[1]}×{shape[0]} pixels is too small; "
            f"give an image of at least {MIN_SIDE} on each side"
        )
