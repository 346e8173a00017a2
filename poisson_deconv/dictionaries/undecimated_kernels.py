"""One level of the undecimated transform, row by row.

The three detail bands are high-pass down the rows, across the columns, and both. `work` holds
seven lines: the row filtered down (2), its details (3) and those filtered back across (2).
"""

from poisson_deconv.numerics.arrays import Array
from poisson_deconv.numerics.compiled import index, inline, kernel
from poisson_deconv.numerics.filters import Stencil, Taps, across, down, row_below, wrap


@inline
def split_row(image: Array, row: int, low: Taps, high: Taps, at: Stencil, work: Array) -> None:
    """Filter the image down its columns with both filters, for one row of the output."""
    width = image.shape[1]
    smooth, rough = work[0], work[1]
    for i in range(width):
        a, b = down(image, row, i, low, at.down), down(image, row, i, high, at.down)
        smooth[index(width + i)], rough[index(width + i)] = a, b
    wrap(smooth, width, at.halo)
    wrap(rough, width, at.halo)


@inline
def merge_row(out: Array, row: int, low: Taps, high: Taps, at: Stencil, work: Array) -> None:
    """Add the transposed transform of one row of details into `out`."""
    height, width = out.shape
    first, second, third, smooth, rough = work[2], work[3], work[4], work[5], work[6]
    for band in range(2, 5):
        wrap(work[band], width, at.halo)
    for i in range(width):
        smooth[i] = across(second, i, high, at.back)
        rough[i] = across(first, i, low, at.back) + across(third, i, high, at.back)
    for k in range(0, len(low), 2):  # orthogonal filters have an even length
        upper = out[row_below(row, at.down[k], height)]
        lower = out[row_below(row, at.down[k + 1], height)]
        a, b, c, d = low[k], high[k], low[k + 1], high[k + 1]
        for i in range(width):
            s, r = smooth[i], rough[i]
            upper[i] += a * s + b * r
            lower[i] += c * s + d * r


@kernel
def analyse(
    image: Array,
    coarse: Array,
    bands: Array,
    low: Taps,
    high: Taps,
    at: Stencil,
    work: Array,
    start: int,
    stop: int,
) -> None:
    """Write these rows of one level's coarse image and of its three detail bands."""
    smooth, rough = work[0], work[1]
    for row in range(max(start, 0), stop):
        split_row(image, row, low, high, at, work)
        for i in range(image.shape[1]):
            a, b = across(smooth, i, low, at.across), across(smooth, i, high, at.across)
            coarse[row, i], bands[1, row, i] = a, b
        for i in range(image.shape[1]):
            a, b = across(rough, i, low, at.across), across(rough, i, high, at.across)
            bands[0, row, i], bands[2, row, i] = a, b


@kernel
def synthesise(
    out: Array, bands: Array, low: Taps, high: Taps, at: Stencil, work: Array, start: int, stop: int
) -> None:
    """Add to `out` the image that these rows of one level's detail bands make."""
    width = out.shape[1]
    for row in range(max(start, 0), stop):
        for band in range(3):
            line, values = work[2 + band], bands[band, row]
            for i in range(width):
                line[index(width + i)] = values[i]
        merge_row(out, row, low, high, at, work)
