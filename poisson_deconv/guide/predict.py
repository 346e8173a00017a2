"""Running the guide on a dataset."""

from typing import NamedTuple

import numpy as np

from poisson_deconv.guide.inputs import Backend, FrameInput, GuideInput
from poisson_deconv.guide.iteration import Errors, Iteration, Sky, State
from poisson_deconv.guide.network import Shipped
from poisson_deconv.guide.strips import in_strips
from poisson_deconv.model.dataset import Dataset
from poisson_deconv.model.measurement import Measurement
from poisson_deconv.monitor import Monitor
from poisson_deconv.numerics import fourier
from poisson_deconv.numerics.arrays import Array, refined
from poisson_deconv.numerics.squashing import squashed

_MOST_CORRELATION = 0.67  # that the training has


NUMPY = Backend(
    np,
    fourier.forward,
    fourier.inverse,
    refined,
    lambda values: values,
    squashed,
    lambda images, counts: np.split(images, np.cumsum(counts[:-1]), axis=1),
    in_strips,
)


class KnownStars(NamedTuple):
    """What the guide is told of the fitted stars, which its sky then leaves out.

    light, doubts: their light in each frame, and the variance of its error.
    slack: as in `GuideInput`.
    """

    light: list[Array]
    doubts: list[Array]
    slack: Array


class Draft(NamedTuple):
    """The guide's sky and its errors on the dataset's grid, and what else it needs to go on."""

    sky: Sky
    errors: Errors
    stride: Array
    memory: Array
    start: Array


def predict(
    dataset: Dataset,
    stars: KnownStars,
    trust: float,
    monitor: Monitor,
    stages: range,
    draft: Draft | None = None,
) -> Draft:
    """Run these stages of the guide, from its own start or else from `draft`.

    The data count as if they held `trust` times their photons.
    """
    grid = dataset.grid
    # The network does not wrap round, so the gap is shared between the two sides of the frame.
    shift = (np.array(grid.cells) - grid.observed) // 2
    known = zip(dataset.measurements, stars.light, stars.doubts, strict=True)
    frames = [_frame(m, light, doubt, shift) for m, light, doubt in known if m.blur.share > 0]
    correlation = min(max(o.correlation for o in dataset.observations), _MOST_CORRELATION)
    fine, shared = shift * grid.upsample, np.full((1, 1, 1, 1), correlation, np.float32)
    slack = _moved(stars.slack, fine)
    given = GuideInput(frames, grid.shape, grid.upsample, slack, shared, np.float32(trust))
    earlier = draft and State(
        Sky(*(_moved(part, fine) for part in draft.sky)), draft.stride, draft.memory
    )
    monitor.stage("running the guide")
    iteration = Iteration(NUMPY, given, Shipped(), draft and draft.start)
    for done, state in enumerate(iteration.run(stages, earlier), 1):  # noqa: B007
        monitor.reach(done / len(stages))
        if monitor.stop.is_set():
            break
    # A run that is cut short has not come to its errors, so all of its light is in doubt.
    errors = state.errors or Errors(state.sky.extended, state.sky.extended)

    def back(image: Array) -> Array:
        return np.roll(image[0, 0], -fine, (0, 1)).astype(dataset.dtype)

    inner = state.stride, state.memory, iteration.start
    return Draft(Sky(*map(back, state.sky)), Errors(*map(back, errors)), *inner)


def _moved(values: Array, by: Array) -> Array:
    return np.roll(values, by, (0, 1)).astype(np.float32, copy=False)[None, None]


def _frame(m: Measurement, stars: Array, doubt: Array, shift: Array) -> FrameInput:
    blur, grid = m.blur, m.blur.grid
    fine = shift * grid.upsample

    transfer = (blur.transfer / blur.share).astype(np.complex64)[None, None]

    def operator(image: Array) -> Array:
        if blur.is_convolution:  # which commutes with the shift
            return blur.forward(image[0, 0]).astype(np.float32, copy=False)[None, None]
        return _moved(blur.forward(np.roll(image[0, 0], -fine, (0, 1))), shift)

    maps = (np.broadcast_to(values, grid.cells) for values in (*m.likelihood, stars, doubt))
    counts, response, background, light, doubt = (_moved(values, shift) for values in maps)
    exposure = np.ones(grid.shape, np.float32) if blur.exposure is None else blur.exposure
    exposure = _moved(exposure, fine)
    return FrameInput(
        counts, response, background, light, doubt, operator, transfer, blur.share, exposure
    )
