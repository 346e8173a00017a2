"""Fitting a group of neighbouring sources in a window, by Fisher scoring.

The unknowns are the amplitudes of the extended light's modes, and then the parameters of each
source in turn, its colour first. All other light is held fixed. `objective.py` states what is
minimised.
"""

import math
from typing import NamedTuple

import numpy as np

from poisson_deconv.numerics.arrays import Array
from poisson_deconv.numerics.compiled import inline, piece
from poisson_deconv.numerics.vectors import RUN, combine
from poisson_deconv.stars.colours import TAILS
from poisson_deconv.stars.images import RenderBuffers, Window, add_scaled, clear, displace, render

_MOST_STEPS = 12
_DRIFT = 0.3  # the weights are worked out again once the model has changed by this share
FLUX_REACH = 3.0  # the damping holds a step in flux to about this many times the flux
_SHORT = 0.2  # a step of this share of the longest allowed gains what it promises
_ROUNDEST = 0.2  # a knot's least variance across, over that along; a thinner one is a pair
_ROUNDING = 1e-6  # of the Fisher matrix, whose products are in single precision
_ANCHOR = 0.3  # the standard deviation of a given position, in the detector's pixels


class SourceTerms(NamedTuple):
    """What the fit needs to know of each source besides its parameters.

    blends: for each frame, the weights of the kernels that make up its PSF, times its exposure.
    factors, axes: its flux in a frame is multiplied by  factors + axes · c,  for its colour c.
    tolerances: the standard deviation of a star's second moments about `Limits.shape`.
    shaped: whether those moments are fitted, which is not worth the time for a faint star.
    """

    knots: Array
    anchors: Array
    blends: Array
    factors: Array
    axes: Array
    costs: Array
    tolerances: Array
    shaped: Array


class Limits(NamedTuple):
    """The PSF's FWHM, the second moments that the stars share, and a knot's range of variance."""

    width: float
    shape: Array
    narrowest: float
    widest: float
    allowed: Array  # the pixels of the sky on which a source may lie


class Group(NamedTuple):
    """Some sources, as indices into the table, with their parameters and the modes' amplitudes.

    A source's six parameters are followed by its colour.
    """

    members: Array
    values: Array
    amplitudes: Array


class FitBuffers(NamedTuple):
    """The pixels of one window in all the frames, and the room in which a group is fitted to them.

    counts, floor: the data and the rest of the model, each with the allowance for PSF error.
    least: a bound that keeps the model positive while it is far from the data.
    noise: the allowance itself.
    offsets: as in `Windows`, for each pixel; empty if no frame is warped.
    design: the derivatives of the model, one to a row.
    factor: the Cholesky factor of the Fisher matrix.
    pull: the gradient after division by that factor.
    """

    counts: Array
    response: Array
    floor: Array
    least: Array
    noise: Array
    model: Array
    weights: Array
    scaled: Array
    offsets: Array
    design: Array
    flat_design: Array
    factor: Array
    gradient: Array
    pull: Array
    step: Array
    before: Group

    @classmethod
    def of(cls, pixels: int, modes: int, members: int, width: int, warped: bool) -> "FitBuffers":
        """For so many `members` that have `width` parameters each."""
        size, before = modes + width * members, empty_group(modes, members, width)
        pixels += -pixels % RUN  # the spare ones have no response, and save each loop a remainder
        shapes = (2, pixels), (5, pixels * warped), (size, pixels)
        matrices: list[Array] = [np.zeros(shape, np.float32) for shape in shapes]
        matrices += [matrices[-1].ravel(), np.zeros((size, size))]
        counts, response, floor, *others = np.zeros((7, pixels))
        return cls._make(
            [counts, response, floor + 1, *others, *matrices, *np.zeros((3, size)), before]
        )


def empty_group(modes: int, members: int, width: int) -> Group:
    return Group(np.zeros(members, np.int64), np.zeros((members, width)), np.zeros(modes))


@inline
def dot(a: Array, b: Array, count: int) -> float:
    total = a.dtype.type(0)
    for i in range(count):
        total += a[i] * b[i]
    return total


@inline
def scale(target: Array, values: Array, factor: float, count: int) -> None:
    own = target.dtype.type(factor)
    for i in range(count):
        target[i] = own * values[i]


@piece
def _add_products(matrix: Array, scaled: Array, design: Array, row: int, size: int) -> None:
    """Add the dot products of the two `scaled` with the design to this row and the next.

    Eight at a time keep the processor busy, where one would wait for the memory.
    """
    upper, lower, last = scaled[0], scaled[1], min(row + 1, size - 1)
    for k in range(0, last + 1, 4):
        one, two = design[k], design[min(k + 1, last)]
        three, four = design[min(k + 2, last)], design[min(k + 3, last)]
        a = b = c = d = e = f = g = h = np.float32(0)
        for i in range(len(upper)):
            x, y = upper[i], lower[i]
            a, b, c, d = a + x * one[i], b + x * two[i], c + x * three[i], d + x * four[i]
            e, f, g, h = e + y * one[i], f + y * two[i], g + y * three[i], h + y * four[i]
        sums = (a, b, c, d), (e, f, g, h)
        for j in range(row, last + 1):
            for i in range(k, min(k + 4, j + 1)):
                matrix[j, i] += sums[j - row][i - k]


@piece
def copy_group(source: Group, target: Group) -> None:
    for k in range(len(source.members)):
        target.members[k] = source.members[k]
        for j in range(source.values.shape[1]):
            target.values[k, j] = source.values[k, j]
    for j in range(len(source.amplitudes)):
        target.amplitudes[j] = source.amplitudes[j]


@inline
def factor_in(frame: int, values: Array, member: int, sources: SourceTerms) -> float:
    return sources.factors[member, frame] + dot(sources.axes[frame], values[6:], len(values) - 6)


@piece
def _add_light(
    group: Group,
    size: int,
    row: int,
    sources: SourceTerms,
    psfs: Array,
    window: Window,
    scratch: RenderBuffers,
    buffers: FitBuffers,
) -> int:
    """Add the group's light to the model, and put its derivatives in the design from `row` on."""
    area, colours = window.side**2, sources.axes.shape[1]
    for k in range(size):
        member, values, row = group.members[k], group.values[k], row + colours
        rows = buffers.design[row : row + (6 if sources.shaped[member] else 3)]
        for frame in range(len(psfs)):
            blends = sources.blends[member, frame]
            render(values, psfs[frame], blends, window, scratch, rows, frame * area)
        for i in range(buffers.offsets.shape[1]):
            displace(rows, i, buffers.offsets[:, i])
        for frame in range(len(psfs)):
            factor, start = factor_in(frame, values, member, sources), frame * area
            for j in range(colours):
                target = buffers.design[row - colours + j, start:]
                scale(target, rows[0, start:], values[0] * sources.axes[frame, j], area)
            add_scaled(buffers.model[start:], rows[0, start:], values[0] * factor, area)
            for j in range(len(rows)):
                scale(rows[j, start:], rows[j, start:], values[0] * factor if j else factor, area)
        row += len(rows)
    return row


@piece
def _deviance(buffers: FitBuffers) -> tuple[float, bool]:
    """2 Σ y log(y / η) - y + η, and whether the weights no longer suit the model."""
    total, drift = 0.0, -1.0
    for i in range(len(buffers.model)):
        buffers.model[i] = max(buffers.model[i], buffers.least[i])
        counts, mean = buffers.counts[i], buffers.response[i] * buffers.model[i]
        total += mean - counts + (counts * math.log(counts / mean) if counts > 0 else 0.0)
        miss = abs(buffers.weights[i] * buffers.model[i] - buffers.response[i])
        drift = max(drift, miss - _DRIFT * buffers.response[i])
    return 2 * total, drift > 0


@inline
def _is_allowed(values: Array, limits: Limits) -> bool:
    rows, columns = limits.allowed.shape
    return limits.allowed[math.floor(values[1] + 0.5) % rows, math.floor(values[2] + 0.5) % columns]


@piece
def _penalty(
    values: Array,
    member: int,
    sources: SourceTerms,
    limits: Limits,
    upsample: int,
    buffers: FitBuffers,
    row: int,
) -> float:
    """One source's cost and the priors on its parameters.

    Their share of the gradient and of the Fisher matrix is written from `row` on, together with a
    damping that keeps each step short along whatever the data leave undecided.
    """
    count, colours = 6 if sources.shaped[member] else 3, len(values) - 6
    oddness = TAILS + dot(values[6:], values[6:], colours)
    for j in range(colours):
        buffers.factor[row + j, row + j] = (TAILS + colours) / oddness
        buffers.gradient[row + j] = -values[6 + j] * (TAILS + colours) / oddness
    total = sources.costs[member] + (TAILS + colours) * math.log(oddness / TAILS)
    row, tolerance = row + colours, sources.tolerances[member]
    matrix, gradient = buffers.factor[row:, row:], buffers.gradient[row:]
    for j in range(count):
        clear(matrix[j], count)
        gradient[j] = 0
        reach = (
            FLUX_REACH * values[0] + 1 if j == 0 else limits.width / 2 if j < 3 else limits.widest
        )
        matrix[j, j], miss, scatter = reach**-2, 0.0, math.inf
        if j >= 3 and not sources.knots[member]:
            miss, scatter = values[j] - limits.shape[j - 3], tolerance
        elif 0 < j < 3 and not math.isnan(sources.anchors[member, 0]):
            miss, period = values[j] - sources.anchors[member, j - 1], limits.allowed.shape[j - 1]
            miss, scatter = (miss + period / 2) % period - period / 2, _ANCHOR * upsample
        total += (miss / scatter) ** 2
        gradient[j] -= miss / scatter**2
        matrix[j, j] += scatter**-2
    if not _is_allowed(values, limits):
        return math.inf
    if not sources.knots[member]:
        return total
    # The variances along and across the knot are mean ± half.
    mean, skew = (values[3] + values[4]) / 2, (values[3] - values[4]) / 2
    half = math.hypot(skew, values[5]) + 1e-9
    share = _ROUNDEST if _ROUNDEST * (mean + half) > limits.narrowest else 0.0
    lack = max(share * (mean + half), limits.narrowest) - (mean - half)
    if lack > 0:
        tolerance += 0.1 * share * mean
        turn = (1 + share) / half
        slopes = (share - 1 + turn * skew) / 2, (share - 1 - turn * skew) / 2, turn * values[5]
        for j in range(3):
            gradient[3 + j] -= lack * slopes[j] / tolerance**2
            for i in range(3):
                matrix[3 + j, 3 + i] += slopes[j] * slopes[i] / tolerance**2
        total += (lack / tolerance) ** 2
    return total


@inline
def _eliminate(factor: Array, k: int, start: int, stop: int, inverse: float) -> None:
    """Finish column k of these rows of the Cholesky factor, four at a time."""
    pivot = factor[k]
    for j in range(start, stop, 4):
        one, two = factor[j], factor[min(j + 1, stop - 1)]
        three, four = factor[min(j + 2, stop - 1)], factor[min(j + 3, stop - 1)]
        a, b, c, d = one[k], two[k], three[k], four[k]
        for i in range(k):
            x = pivot[i]
            a, b, c, d = a - x * one[i], b - x * two[i], c - x * three[i], d - x * four[i]
        one[k], two[k], three[k], four[k] = a * inverse, b * inverse, c * inverse, d * inverse


@piece
def _solve(buffers: FitBuffers, first: int, size: int) -> float:
    """Find the step, and return the fall in the objective that it promises.

    On entry, the factor's rows from `first` on hold the priors' part of the matrix. Those before
    are finished already.
    """
    factor, pixels = buffers.factor, len(buffers.model)
    for j in range(first, size, 2):
        for k in range(2):
            scaled, values = buffers.scaled[k], buffers.design[min(j + k, size - 1)]
            for i in range(pixels):
                scaled[i] = values[i] * buffers.weights[i]
        _add_products(factor, buffers.scaled, buffers.design, j, size)
    for k in range(size):  # by columns, whose entries need not wait for each other
        pivot = factor[k]
        rest = pivot[k] - dot(pivot, pivot, k) if k >= first else math.inf
        # Where rounding has left nothing of a parameter's own, the later ones must not lean on it.
        is_lost = not rest > _ROUNDING * pivot[k]
        if k >= first:
            pivot[k] = math.sqrt(_ROUNDING * pivot[k] if is_lost else rest)
        _eliminate(factor, k, max(k + 1, first), size, 0.0 if is_lost else 1 / pivot[k])
    misses = buffers.scaled[0]
    for i in range(pixels):
        misses[i] = buffers.counts[i] / buffers.model[i] - buffers.response[i]
    for j in range(size):
        slope = buffers.gradient[j] + dot(misses, buffers.design[j], pixels)
        buffers.step[j] = buffers.pull[j] = (slope - dot(factor[j], buffers.pull, j)) / factor[j, j]
    for j in range(size - 1, -1, -1):
        buffers.step[j] /= factor[j, j]
        add_scaled(buffers.step, factor[j], -buffers.step[j], j)
    return dot(buffers.pull, buffers.pull, size)


@piece
def _advance(
    group: Group,
    size: int,
    modes: int,
    sources: SourceTerms,
    limits: Limits,
    buffers: FitBuffers,
    pace: float,
) -> bool:
    """Take this share of the step from where the group was, and say whether that was short."""
    copy_group(buffers.before, group)
    add_scaled(group.amplitudes, buffers.step, pace, modes)
    row, stride, longest = modes, max(limits.width / 3, 0.5), 0.0
    for k in range(size):
        member, values = group.members[k], group.values[k]
        count, colours = 6 if sources.shaped[member] else 3, len(values) - 6
        row += colours
        longest = max(longest, abs(buffers.step[row]) / values[0])
        flux = max(values[0] + pace * buffers.step[row], 0.1 * values[0], 1e-6)
        # The step is linear in the flux times each of the other parameters.
        share, values[0] = pace * values[0] / max(flux, values[0]), flux
        for j in range(1, count):
            most = stride if j < 3 else 4 * stride**2
            longest = max(longest, abs(buffers.step[row + j]) / most)
            values[j] += min(max(share * buffers.step[row + j], -most * pace), most * pace)
        for j in range(3, count):
            least = -limits.widest if j == 5 else -limits.widest / 8
            values[j] = min(max(values[j], least), limits.widest)
        add_scaled(values[6:], buffers.step[row - colours :], share, colours)
        for frame in range(len(sources.axes) if colours else 0):  # no band has negative light
            usual, factor = (
                sources.factors[member, frame],
                factor_in(frame, values, member, sources),
            )
            scale(values[6:], values[6:], usual / (usual - factor) if factor < 0 else 1.0, colours)
        if not _is_allowed(values, limits):  # it would stay there for ever, unless this is tested
            longest = math.inf
        row += count
    return longest < _SHORT


@piece
def fit(
    group: Group,
    size: int,
    modes: int,
    sources: SourceTerms,
    limits: Limits,
    psfs: Array,
    window: Window,
    scratch: RenderBuffers,
    buffers: FitBuffers,
    precision: float,
    rival: float,
) -> tuple[float, int]:
    """Fit `size` sources and `modes` amplitudes, and return the objective and the unknowns' number.

    The fit ends when it has less than `precision` to gain, or cannot hope to get below `rival`.
    With a rival of NaN the group is the listed one, whose light is first taken out of the floor.
    """
    best, pace, pixels, field = math.inf, 1.0, len(buffers.model), buffers.scaled[0]
    for count in range(_MOST_STEPS + 1):
        clear(buffers.model, pixels)
        unknowns = _add_light(group, size, modes, sources, psfs, window, scratch, buffers)
        if count == 0 and math.isnan(rival):
            add_scaled(buffers.floor, buffers.model, -1.0, pixels)
        add_scaled(buffers.model, buffers.floor, 1.0, pixels)
        combine(field, buffers.flat_design, group.amplitudes[:modes], pixels, pixels)
        add_scaled(buffers.model, field, 1.0, pixels)
        value, stale = _deviance(buffers)
        value += dot(group.amplitudes, group.amplitudes, modes)
        first, row = 0 if stale else modes, modes
        for j in range(modes, unknowns):
            clear(buffers.factor[j], j + 1)
        for k in range(size):
            member = group.members[k]
            value += _penalty(
                group.values[k], member, sources, limits, window.upsample, buffers, row
            )
            row += group.values.shape[1] - (0 if sources.shaped[member] else 3)
        if pace and not value < best:
            if count == 0:
                return math.inf, unknowns
            # In the end it goes back, so that the factor is that of the best place.
            pace *= 0.3 * (pace > 0.1 and count < _MOST_STEPS - 1)
            _advance(group, size, modes, sources, limits, buffers, pace)
            continue
        for j in range(modes):
            buffers.gradient[j] = -group.amplitudes[j]
        for i in range(pixels if stale else 0):
            buffers.weights[i] = buffers.response[i] / buffers.model[i]
        for j in range(first, modes):
            clear(buffers.factor[j], j)
            buffers.factor[j, j] = 1
        promise = _solve(buffers, first, unknowns)
        copy_group(group, buffers.before)
        gained, best, pace = best - value, value, min(2 * pace, 1.0)
        hopeless = count > 0 and value - 3 * promise - 2 > rival
        ended = count >= _MOST_STEPS - 1 or not math.isfinite(promise)
        if gained < precision / 4 or hopeless or ended:
            break
        if _advance(group, size, modes, sources, limits, buffers, pace) and promise < precision:
            return value - promise, unknowns
    return best, unknowns
