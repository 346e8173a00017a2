"""Running the guide on a dataset."""

from collections.abc import Sequence

import numpy as np

from poisson_deconv.guide.frames import Backend, Evidence, Frame
from poisson_deconv.guide.iteration import STAGES, Iteration, Sky
from poisson_deconv.guide.network import run_network
from poisson_deconv.model.dataset import Dataset
from poisson_deconv.model.measurement import Measurement
from poisson_deconv.numerics import fourier
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.solvers.driver import Monitor

_MOST_CORRELATION = 0.67  # that the training has
NUMPY = Backend(
    np,
    fourier.forward,
    fourier.inverse,
    lambda cells, n: cells if n == 1 else cells.repeat(n, axis=2).repeat(n, axis=3),
    lambda values: values,
)


def predict(dataset: Dataset, stars: Sequence[Array], trust: float, monitor: Monitor) -> Sky:
    """The sky on the dataset's grid, apart from `stars`, which is their light in each frame."""
    grid = dataset.grid
    # The network does not wrap round, so the gap is shared between the two sides of the frame.
    shift = (np.array(grid.cells) - grid.observed) // 2
    pairs = zip(dataset.measurements, stars, strict=True)
    frames = [_frame(m, light, shift) for m, light in pairs if m.blur.share > 0]
    correlation = min(max(o.correlation for o in dataset.observations), _MOST_CORRELATION)
    psf_error, shared = np.array([0, correlation], np.float32).reshape(2, 1, 1, 1, 1)
    evidence = Evidence(frames, grid.shape, grid.upsample, psf_error, shared, trust)
    monitor.stage("running the guide", STAGES)
    for sky in Iteration(NUMPY, evidence, run_network):  # noqa: B007
        if monitor.stop.is_set():
            break
    back = -shift * grid.upsample
    return Sky(*(np.roll(part[0, 0], back, (0, 1)).astype(dataset.dtype) for part in sky))


def _frame(m: Measurement, stars: Array, shift: Array) -> Frame:
    blur, grid = m.blur, m.blur.grid
    fine = shift * grid.upsample

    def moved(values: Array, by: Array) -> Array:
        return np.roll(values, by, (0, 1)).astype(np.float32, copy=False)[None, None]

    def operator(image: Array) -> Array:
        return moved(blur.forward(np.roll(image[0, 0], -fine, (0, 1))), shift)

    maps = (moved(np.broadcast_to(values, grid.cells), shift) for values in (*m.likelihood, stars))
    counts, response, background, light = maps
    exposure = np.ones(grid.shape) if blur.exposure is None else blur.exposure
    transfer = (blur.transfer / blur.share).astype(np.complex64)[None, None]
    return Frame(
        counts, response, background, light, operator, transfer, blur.share, moved(exposure, fine)
    )
