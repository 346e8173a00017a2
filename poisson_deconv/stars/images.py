"""The image of a source between pixel centres, and its derivatives.

A source is drawn on the sky's grid as the weights of an interpolating polynomial. Some of them are
negative, and once blurred they give the PSF moved to its position, with no extra width. Its second
moments (yy, xx, xy) are added by three blurs: one of variance |xy| along a diagonal, and one along
each axis for the rest.

A source's parameters stand in one row: flux, row, column, yy, xx, xy.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from poisson_deconv.model.aliasing import HALVES, tap_count
from poisson_deconv.model.blur import Blur
from poisson_deconv.model.dataset import Dataset
from poisson_deconv.numerics.arrays import Array, Shape
from poisson_deconv.numerics.compiled import index, inline, kernel, piece
from poisson_deconv.numerics.interpolation import polynomials
from poisson_deconv.numerics.vectors import RUN, combine
from poisson_deconv.stars.table import Stars

# For each derivative, the filter that is applied down the columns and that across them.
_DOWN, _ACROSS = (0, 1, 0, 2, 0, 1), (0, 0, 1, 0, 2, 1)
_SIGMAS = 3.5  # a blur's taps reach this many standard deviations
_NARROW = 0.2  # a variance that three taps can give


class Drawing(NamedTuple):
    """How a dataset's sources are drawn.

    taps: the number of samples on each axis from which the PSF is interpolated.
    fineness: its samples across one of the sky's pixels, which is 2 if it would be aliased at 1.
    """

    taps: int
    fineness: int = 1

    @classmethod
    def of(cls, dataset: Dataset) -> "Drawing":
        blurs = [m.blur for m in dataset.measurements]
        is_fine = any(b.halves is not None for b in blurs) and not any(b.sampler for b in blurs)
        drawing = cls(0, 1 + is_fine)
        return drawing._replace(taps=min(tap_count(drawing.kernels(b)[0]) for b in blurs))

    def kernels(self, blur: Blur) -> Array:
        return blur.kernels if self.fineness == 1 else blur.fine_kernels


def parameters(stars: Stars) -> Array:
    return np.column_stack([stars.fluxes, stars.places, stars.shapes])


class RenderBuffers(NamedTuple):
    """The room in which one source is drawn."""

    polynomials: Array  # of the interpolation
    down: Array
    across: Array
    blur: Array
    canvas: Array
    fineness: int

    @classmethod
    def of(
        cls, drawing: Drawing, variance: float, upsample: int = 1, span: int = 0
    ) -> "RenderBuffers":
        """For second moments up to `variance`, and windows of `span` sky pixels."""
        count, n = drawing
        length = count + n * upsample + 2 * int(_SIGMAS * n * (2 * variance) ** 0.5) + 14
        filters = np.zeros((3, 3, length))
        canvas = np.zeros((5, (n * span + length + 1) ** 2 + RUN), np.float32)
        return cls(polynomials(count), filters[0], filters[1], filters[2, 0], canvas, n)


def drawn(stars: Stars, count: int, shape: Shape, fineness: int = 1, dtype: Any = float) -> Array:
    """The sources on a periodic grid. With a `count` of two, a star is shared among four pixels."""
    image = np.zeros(np.multiply(shape, fineness), dtype)
    widest = np.abs(stars.shapes).max(initial=0)
    if stars.size:
        _draw(image, parameters(stars), RenderBuffers.of(Drawing(count, fineness), float(widest)))
    return image


def starlights(dataset: Dataset, stars: Stars) -> list[Array]:
    """The `starlight` in each frame."""
    drawing, frames = Drawing.of(dataset), enumerate(dataset.measurements)
    return [starlight(m.blur, stars.in_frame(k), drawing) for k, m in frames]


def starlight(blur: Blur, stars: Stars, drawing: Drawing) -> Array:
    """The light that the sources put on the detector's pixels."""
    if not stars.size:
        return np.zeros(blur.grid.cells, blur.dtype)
    exposed = stars._replace(fluxes=stars.fluxes * blur.exposure_at(stars.places))
    image = drawn(exposed, drawing.taps, blur.grid.shape, drawing.fineness, blur.dtype)
    if drawing.fineness == 1:
        return blur.spread(image)
    parts = zip(HALVES, blur.shifted, strict=True)
    return np.sum([one.spread(image[j::2, i::2]) for (j, i), one in parts], axis=0)


@inline
def add_scaled(total: Array, values: Array, weight: float, count: int) -> None:
    factor = total.dtype.type(weight)
    for i in range(count if weight else 0):
        total[i] += factor * values[i]


@inline
def clear(values: Array, count: int) -> None:
    for i in range(count):
        values[i] = 0


@piece
def _gaussian(variance: float, taps: Array) -> int:
    """Fill in the discrete Gaussian, exp(-t) Iₙ(t) for the variance t, and return its radius."""
    if variance < _NARROW:  # a negative one sharpens
        taps[0], taps[1], taps[2] = variance / 2, 1 - variance, variance / 2
        return 1
    radius, ratio, total = int(_SIGMAS * math.sqrt(variance)) + 2, 0.0, 1.0
    for n in range(2 * radius, 0, -1):  # the recurrence of Iₙ / Iₙ₋₁ is stable downwards
        ratio = 1 / (2 * n / variance + ratio)
        taps[radius + min(n, radius)] = ratio
    taps[radius] = 1
    for n in range(radius + 1, 2 * radius + 1):
        taps[n] *= taps[n - 1]
        taps[2 * radius - n] = taps[n]
        total += 2 * taps[n]
    for n in range(2 * radius + 1):
        taps[n] /= total
    return radius


@piece
def _filters(
    position: float, variance: float, upsample: int, scratch: RenderBuffers, rows: Array
) -> tuple[int, int]:
    """The filter for one axis, and its derivatives in the position and the variance.

    The light in the detector's pixel c is Σ rows[0, m] · psf[c · upsample · n + offset + m], for
    the PSF's fineness n. Returns that offset and the filter's length.
    """
    count, n = len(scratch.polynomials), scratch.fineness
    position, radius = n * position, _gaussian(n * n * variance, scratch.blur)
    whole, length = math.floor(position), count + 2 * radius + n * (upsample - 1) + 2
    for row in range(3):
        clear(rows[row], length)
    for tap in range(count):
        value = slope = 0.0
        for power in range(count - 1, -1, -1):
            slope = slope * (position - whole) + value
            value = value * (position - whole) + scratch.polynomials[power, tap]
        for start in range(count - tap, count - tap + n * upsample, n):
            for k in range(2 * radius + 1):
                rows[0, start + k] += value * scratch.blur[k]
                rows[1, start + k] += n * slope * scratch.blur[k]
    for m in range(1, length - 1):
        rows[2, m - 1] += n * n * rows[0, m] / 2
        rows[2, m] -= n * n * rows[0, m]
        rows[2, m + 1] += n * n * rows[0, m] / 2
    return -int(whole) - count // 2 - radius - 1, length


@kernel
def _draw(image: Array, sources: Array, scratch: RenderBuffers) -> None:
    for source in range(len(sources)):
        flux, y, x, yy, xx, xy = _unpacked(sources[source])
        top, height = _filters(y, yy - abs(xy), 1, scratch, scratch.down)
        left, width = _filters(x, xx - abs(xy), 1, scratch, scratch.across)
        radius, sign = _gaussian(scratch.fineness**2 * abs(xy), scratch.blur), 1 if xy > 0 else -1
        for step in range(-radius, radius + 1):
            for j in range(height):
                weight = flux * scratch.blur[radius + step] * scratch.down[0, j]
                row = (step - top - j) % image.shape[0]
                for i in range(width if weight else 0):
                    column = (sign * step - left - i) % image.shape[1]
                    image[row, column] += weight * scratch.across[0, i]


@inline
def _unpacked(source: Array) -> tuple[float, float, float, float, float, float]:
    return source[0], source[1], source[2], source[3], source[4], source[5]


class Window(NamedTuple):
    """A square of the detector's pixels, of which every `stride`th is used."""

    top: int
    left: int
    side: int
    stride: int
    upsample: int


@piece
def render(
    source: Array,
    psfs: Array,
    blends: Array,
    window: Window,
    scratch: RenderBuffers,
    out: Array,
    at: int,
) -> None:
    """Write the image of a source of unit flux into `out[0, at:]`, under Σ blends · psfs.

    Any further rows of `out` get its derivatives in the position and in the second moments. Images
    are held flat, so that the loops are long.
    """
    _, y, x, yy, xx, xy = _unpacked(source)
    side, n, fine = window.side, window.upsample, scratch.fineness
    step = fine * n * window.stride
    top, height = _filters(y, yy - abs(xy), n, scratch, scratch.down)
    left, width = _filters(x, xx - abs(xy), n, scratch, scratch.across)
    top += window.top * n * fine + psfs.shape[1] // 2
    left += window.left * n * fine + psfs.shape[2] // 2
    radius, sign = _gaussian(fine**2 * abs(xy), scratch.blur) if xy else 0, 1 if xy > 0 else -1
    rows, columns = (side - 1) * step + height, (side - 1) * step + width
    cutout, spare, span = scratch.canvas[3], scratch.canvas[4], columns + 2 * radius
    first, start, skipped = top - radius, left - radius, max(radius - left, 0)
    clear(cutout, (rows + 2 * radius + 1) * span)
    for k in range(len(psfs)):
        for j in range(max(-first, 0), min(rows + 2 * radius, psfs.shape[1] - first)):
            values, count = psfs[k, first + j, start + skipped :], min(span, psfs.shape[2] - start)
            add_scaled(cutout[j * span + skipped :], values, blends[k], count - skipped)
    if xy:
        diagonal = scratch.blur[: 2 * radius + 1]
        combine(spare, cutout[radius * (1 - sign) :], diagonal, span + sign, rows * span)
        cutout, spare = spare, cutout
    for order in range(min(len(out) // 3 + 1, 3)):
        _convolve_down(spare, cutout, scratch.down[order, :height], side, step, span)
        _transpose(scratch.canvas[order], spare, side, columns, span)
    for k in range(len(out)):
        taps = scratch.across[_ACROSS[k], :width]
        _convolve_down(spare, scratch.canvas[_DOWN[k]], taps, side, step, side)
        _transpose(out[k, at:], spare, side, side, side)


@inline
def _convolve_down(
    target: Array, source: Array, taps: Array, rows: int, step: int, span: int
) -> None:
    """Filter the columns of an image that is `span` wide, and keep so many rows `step` apart."""
    together = rows if step == 1 else 1
    for j in range(0, rows, together):
        combine(target[j * span :], source[j * step * span :], taps, span, together * span)


@inline
def _transpose(target: Array, source: Array, rows: int, columns: int, span: int) -> None:
    for j in range(rows):
        for i in range(columns):
            target[index(i * rows + j)] = source[index(j * span + i)]


@inline
def displace(rows: Array, i: int, offsets: Array) -> None:
    """Correct pixel i of what `render` gave for the `Sampler`'s offsets, by Taylor's series."""
    y, x = offsets[0], offsets[1]
    rows[0, i] -= y * rows[1, i] + x * rows[2, i]
    if len(rows) == 6:
        rows[0, i] += offsets[2] * rows[3, i] + offsets[3] * rows[4, i] + offsets[4] * rows[5, i]
        rows[1, i] -= 2 * y * rows[3, i] + x * rows[5, i]
        rows[2, i] -= 2 * x * rows[4, i] + y * rows[5, i]
