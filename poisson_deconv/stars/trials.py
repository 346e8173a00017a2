"""Trying changes to the list of sources, one after another, and keeping those that pay."""

import math
from typing import NamedTuple

import numpy as np

from poisson_deconv.numerics.arrays import Array
from poisson_deconv.numerics.compiled import kernel, piece
from poisson_deconv.stars.groups import (
    FitBuffers,
    Group,
    Limits,
    SourceTerms,
    copy_group,
    factor_in,
    fit,
)
from poisson_deconv.stars.images import RenderBuffers, Window, clear, displace, render

MIDDLE = 4
_FAINTEST_MODE = 0.1  # the variance of a mode over that of the noise, below which it is left out


class WindowMaps(NamedTuple):
    """The data and their model. Each map has one plane for each frame.

    allowance: the variance that errors in the PSF add to the light.
    beneath: the light of the extended sky and the background.
    rate: that and the sources' light. Trials keep it up to date near each source.
    modes: the shapes in which the extended light may differ within a window. The first so many
        `levels` are constant within each frame.
    """

    counts: Array
    response: Array
    allowance: Array
    beneath: Array
    rate: Array
    psfs: Array
    offsets: Array
    modes: Array
    levels: int
    side: int
    upsample: int


class Trials(NamedTuple):
    """Changes to try. Each is made in a window, in which the `members` are fitted anew.

    centres, strides: the window's middle pixel, and the step between its pixels.
    spreads: the standard deviation of each kind of mode, which is the constants and the rest.
    members, removed, added: indices into the table, or -1.
    """

    centres: Array
    strides: Array
    spreads: Array
    members: Array
    removed: Array
    added: Array


class Outcomes(NamedTuple):
    """What each trial found. The last three describe the subject of a refit.

    gains: the fall in the objective that the change gives.
    factors: that member's part of `FitBuffers.factor`.
    misfits: Σ w² s² (r² - v) and Σ w² s⁴, for its light s, the weights w, the residuals r and
        their variance v from noise alone. Their ratio is the square of the PSF's relative error.
    worths: the rise in the deviance if its light were taken away, and Σ w s².
    """

    gains: Array
    factors: Array
    misfits: Array
    worths: Array

    @classmethod
    def of(cls, count: int) -> "Outcomes":
        return cls(*(np.zeros((count, *shape)) for shape in ((), (6, 6), (2,), (2,))))


@piece
def _cut_out(frames: WindowMaps, window: Window, spreads: Array, buffers: FitBuffers) -> int:
    """Copy the window's pixels and modes to the buffers, and return the number of modes."""
    count, height, width = frames.counts.shape
    at = 0
    for frame in range(count):
        for j in range(window.side):
            row = (window.top + j * window.stride) % height
            for i in range(window.side):
                pixel = frame, row, (window.left + i * window.stride) % width
                response, extra = frames.response[pixel], frames.allowance[pixel]
                buffers.response[at], buffers.noise[at] = response, response * extra
                buffers.counts[at] = frames.counts[pixel] + response**2 * extra
                buffers.floor[at] = frames.rate[pixel] + response * extra
                buffers.least[at] = 0.1 * (frames.beneath[pixel] + response * extra) + 1e-6
                buffers.weights[at] = -1  # so that they are worked out
                buffers.scaled[0, at] = response / max(buffers.floor[at], buffers.least[at])
                for k in range(5 if len(frames.offsets) else 0):
                    buffers.offsets[k, at] = frames.offsets[frame, k, row, pixel[2]]
                at += 1
    for mode in range(len(frames.modes)):
        spread, seen = np.float32(spreads[0 if mode < frames.levels else 1]), np.float32(0)
        for i in range(at):
            buffers.design[mode, i] = value = spread * frames.modes[mode, i]
            seen += value * buffers.scaled[0, i] * value
        if mode >= frames.levels and seen < _FAINTEST_MODE:
            return mode
    return len(frames.modes)


@piece
def stamp(
    values: Array,
    blends: Array,
    frame: int,
    frames: WindowMaps,
    scratch: RenderBuffers,
    out: Array,
    part: int,
) -> Window:
    """Write a source's image in one frame, at unit flux, into the first of six rows of `out`.

    `part` counts three by three windows, of which the source lies in the `MIDDLE` one.
    """
    (height, width), side, n = frames.counts.shape[1:], frames.side, frames.upsample
    top = int((values[1] + 0.5) // n) - side // 2 + (part // 3 - 1) * side
    left = int((values[2] + 0.5) // n) - side // 2 + (part % 3 - 1) * side
    window, rows = Window(top, left, side, 1, n), out[: 6 if len(frames.offsets) else 1]
    render(values, frames.psfs[frame], blends[frame], window, scratch, rows, frame * 0)
    for k in range(side**2 if len(frames.offsets) else 0):
        displace(
            rows, k, frames.offsets[frame, :, (top + k // side) % height, (left + k % side) % width]
        )
    return window


@piece
def _redraw(
    values: Array,
    sign: int,
    change: float,
    member: int,
    sources: SourceTerms,
    frames: WindowMaps,
    scratch: RenderBuffers,
    buffers: FitBuffers,
) -> None:
    """Add a source's light to the rate, or take it away, in a window round it.

    If the `change` in its flux shows above the noise at that window's edge, it is drawn in the
    windows beyond too. The next trial would otherwise fit the missing wing, and overshoot.
    """
    count, height, width = frames.counts.shape
    light = buffers.design[len(buffers.design) - 6 :]
    for frame in range(count):
        factor, blends, shows = (
            factor_in(frame, values, member, sources),
            sources.blends[member],
            False,
        )
        for turn in range(9):
            if turn and not shows:
                break
            top, left, side, _, _ = stamp(
                values, blends, frame, frames, scratch, light, (MIDDLE + turn) % 9
            )
            flux = factor * (change if turn else sign * values[0])
            for j in range(side):
                target = frames.rate[frame, (top + j) % height]
                for i in range(side):
                    target[(left + i) % width] += flux * light[0, j * side + i]
            edge = factor * change * max(light[0, side // 2], light[0, side // 2 * side])
            shows = shows or edge**2 > 1 + frames.beneath[frame, top % height, left % width]


@piece
def _enlist(
    member: int, table: Array, window: Window, shape: tuple[int, int], group: Group, size: int
) -> int:
    """Put a source in the group, at its place nearest to the window on the periodic grid."""
    group.members[size] = member
    for j in range(table.shape[1]):
        group.values[size, j] = table[member, j]
    for axis in range(2):
        period = shape[axis] * window.upsample
        middle = (window[axis] + window.side // 2 * window.stride) * window.upsample
        turns = math.floor((table[member, 1 + axis] - middle) / period + 0.5)
        group.values[size, 1 + axis] -= turns * period
    return size + 1


@piece
def _describe(
    group: Group, size: int, rows: int, buffers: FitBuffers, outcomes: Outcomes, trial: int
) -> None:
    first = rows - 6
    for j in range(6):
        for i in range(j + 1):
            outcomes.factors[trial, j, i] = buffers.factor[first + j, first + i]
    for i in range(len(buffers.noise)):
        response = buffers.response[i]
        if response > 0:
            light, weight = group.values[size - 1, 0] * buffers.design[first, i], buffers.weights[i]
            miss = buffers.counts[i] / response - buffers.model[i]
            variance = (buffers.model[i] - buffers.noise[i]) / response
            outcomes.misfits[trial, 0] += (weight * light) ** 2 * (miss**2 - variance)
            outcomes.misfits[trial, 1] += (weight * light**2) ** 2
            ratio = buffers.model[i] / max(buffers.model[i] - light, buffers.least[i])
            outcomes.worths[trial, 0] += 2 * response * (buffers.model[i] * math.log(ratio) - light)
            outcomes.worths[trial, 1] += weight * light**2


@kernel
def run_trials(
    chosen: Array,
    trials: Trials,
    table: Array,
    alive: Array,
    sources: SourceTerms,
    limits: Limits,
    frames: WindowMaps,
    scratch: RenderBuffers,
    buffers: FitBuffers,
    groups: tuple[Group, Group],
    outcomes: Outcomes,
    precision: float,
    refitting: bool,
) -> None:
    """Fit each trial's members as they are, and then with its change, and keep the better.

    `table` holds the parameters of all the sources, and `alive` says which of them are listed.
    If `refitting`, nothing is removed, and each trial describes the source that it names.
    """
    old, new, shape = groups[0], groups[1], frames.counts.shape[1:]
    for trial in chosen:
        removed, added, subject = (
            trials.removed[trial],
            trials.added[trial],
            trials.members[trial, 0],
        )
        if (removed[0] >= 0 and not alive[removed[0]]) or (
            removed[1] >= 0 and not alive[removed[1]]
        ):
            continue
        stride = trials.strides[trial]
        top = trials.centres[trial, 0] - frames.side // 2 * stride
        left = trials.centres[trial, 1] - frames.side // 2 * stride
        window = Window(top, left, frames.side, stride, frames.upsample)
        modes, size = _cut_out(frames, window, trials.spreads[trial], buffers), trial * 0
        for member in trials.members[trial, ::-1]:
            if member >= 0 and alive[member]:
                size = _enlist(member, table, window, shape, old, size)
        shaped = sources.shaped[max(subject, 0)]
        if refitting:
            sources.shaped[subject] = True
        clear(old.amplitudes, len(old.amplitudes))
        common = sources, limits, frames.psfs, window, scratch, buffers, precision
        value, rows = fit(old, size, modes, *common, math.nan)
        if refitting:
            _describe(old, size, rows, buffers, outcomes, trial)
            sources.shaped[subject] = shaped
        else:
            copy_group(old, new)
            kept = trial * 0
            for k in range(size):
                if old.members[k] != removed[0] and old.members[k] != removed[1]:
                    new.members[kept] = old.members[k]
                    for j in range(table.shape[1]):
                        new.values[kept, j] = old.values[k, j]
                    kept += 1
            for member in added:
                if member >= 0:
                    kept = _enlist(member, table, window, shape, new, kept)
            outcomes.gains[trial] = value - fit(new, kept, modes, *common, value)[0] - precision
            if not outcomes.gains[trial] > 0:
                continue
        for member in old.members[:size]:
            is_gone = not refitting and (member == removed[0] or member == removed[1])
            _redraw(
                table[member],
                -1,
                -table[member, 0] * is_gone,
                member,
                sources,
                frames,
                scratch,
                buffers,
            )
            alive[member] = False
        best, size = (old, size) if refitting else (new, kept)
        for k in range(size):
            member = best.members[k]
            change = best.values[k, 0] - table[member, 0] * (
                member != added[0] and member != added[1]
            )
            for j in range(table.shape[1]):
                table[member, j] = best.values[k, j]
            _redraw(table[member], 1, change, member, sources, frames, scratch, buffers)
            alive[member] = True
