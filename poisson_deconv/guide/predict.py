"""Running the guide on a dataset."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from poisson_deconv.guide.frames import Backend, Evidence, Frame
from poisson_deconv.guide.iteration import Iteration, Sky, State
from poisson_deconv.guide.network import run_network
from poisson_deconv.model.dataset import Dataset
from poisson_deconv.model.measurement import Measurement
from poisson_deconv.numerics import fourier
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.solvers.monitor import Monitor

_RUN, _SIGN = 2**15, np.uint32(2**31)
_MOST_CORRELATION = 0.67  # that the training has


def _squashed(images: list[Array]) -> Array:
    """sign(v) · log(1 + |v|) of all the channels, in runs that are short enough for the cache."""
    channels = [np.asarray(channel, np.float32).ravel() for image in images for channel in image[0]]
    joined = np.empty((1, len(channels), *images[0].shape[2:]), np.float32)
    for channel, target in zip(channels, joined.reshape(len(channels), -1), strict=True):
        for start in range(0, channel.size, _RUN):
            values, out = channel[start : start + _RUN], target[start : start + _RUN]
            np.abs(values, out=out)
            out += 1
            bits = np.log(out, out=out).view(np.uint32)
            bits |= values.view(np.uint32) & _SIGN  # np.copysign is slower than the logarithm
    return joined


NUMPY = Backend(
    np,
    fourier.forward,
    fourier.inverse,
    lambda cells, n: cells if n == 1 else cells.repeat(n, axis=2).repeat(n, axis=3),
    lambda values: values,
    _squashed,
    lambda images, counts: np.split(images, np.cumsum(counts[:-1]), axis=1),
)


class Draft(NamedTuple):
    """The guide's sky on the dataset's grid, and what else it needs to go on."""

    sky: Sky
    stride: Array
    memory: Array


def predict(
    dataset: Dataset,
    stars: Sequence[Array],
    trust: float,
    monitor: Monitor,
    stages: range,
    draft: Draft | None = None,
) -> Draft:
    """Run these stages of the guide, from its own start or else from `draft`.

    `stars` is the light of the fitted stars in each frame, which the guide's sky leaves out. The
    data count as if they held `trust` times their photons.
    """
    grid = dataset.grid
    # The network does not wrap round, so the gap is shared between the two sides of the frame.
    shift = (np.array(grid.cells) - grid.observed) // 2
    pairs = zip(dataset.measurements, stars, strict=True)
    frames = [_frame(m, light, shift) for m, light in pairs if m.blur.share > 0]
    correlation = min(max(o.correlation for o in dataset.observations), _MOST_CORRELATION)
    # The error in the stars' light is already part of the noise, so none is declared here.
    psf_error, shared = np.array([0, correlation], np.float32).reshape(2, 1, 1, 1, 1)
    evidence = Evidence(frames, grid.shape, grid.upsample, psf_error, shared, trust)
    fine = shift * grid.upsample
    start = draft and State(Sky(*(_moved(part, fine) for part in draft.sky)), *draft[1:])
    monitor.stage("running the guide")
    states = Iteration(NUMPY, evidence, run_network).run(stages, start)
    for done, state in enumerate(states, 1):  # noqa: B007
        monitor.reach(done / len(stages))
        if monitor.stop.is_set():
            break
    parts = (np.roll(part[0, 0], -fine, (0, 1)).astype(dataset.dtype) for part in state.sky)
    return Draft(Sky(*parts), state.stride, state.memory)


def _moved(values: Array, by: Array) -> Array:
    return np.roll(values, by, (0, 1)).astype(np.float32, copy=False)[None, None]


def _frame(m: Measurement, stars: Array, shift: Array) -> Frame:
    blur, grid = m.blur, m.blur.grid
    fine = shift * grid.upsample

    transfer = (blur.transfer / blur.share).astype(np.complex64)[None, None]

    def operator(image: Array) -> Array:
        if blur.is_convolution:  # which commutes with the shift
            return blur.forward(image[0, 0]).astype(np.float32, copy=False)[None, None]
        return _moved(blur.forward(np.roll(image[0, 0], -fine, (0, 1))), shift)

    maps = (_moved(np.broadcast_to(values, grid.cells), shift) for values in (*m.likelihood, stars))
    counts, response, background, light = maps
    exposure = _moved(np.ones(grid.shape) if blur.exposure is None else blur.exposure, fine)
    return Frame(counts, response, background, light, operator, transfer, blur.share, exposure)
