"""Where the time of a whole frame goes on one thread, beside the least that its arithmetic needs.

The limit is a part's multiply-adds at the rate of a large single-precision matrix product.
"""

import json
import math
import time
import timeit
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from astropy.io import fits
from threadpoolctl import threadpool_limits

from benchmarks.frames import nebula_field
from benchmarks.tables import print_table
from poisson_deconv import deconvolve
from poisson_deconv.guide import network as guide
from poisson_deconv.inspector import network as inspector
from poisson_deconv.numerics import fourier, networks
from poisson_deconv.numerics.allocation import collect_seldom
from poisson_deconv.prepare import inputs, inspected
from poisson_deconv.scene import separation
from poisson_deconv.scene.tile_fit import drafts, finishing
from poisson_deconv.stars import fitting

_NETWORKS = {"gains": guide.WEIGHTS, "errors": guide.ERROR_WEIGHTS, "inspect": inspector.WEIGHTS}


class Ledger:
    """The seconds of each part, less those of the parts inside it, and its multiply-adds."""

    def __init__(self) -> None:
        self.seconds: Counter[str] = Counter()
        self.products: Counter[str] = Counter()
        self._inner = 0.0

    def timed(self, part: str, function: Callable, count: Callable | None = None) -> Callable:
        def call(*given: Any, **named: Any) -> Any:
            outer, self._inner, start = self._inner, 0.0, time.perf_counter()
            result = function(*given, **named)
            spent = time.perf_counter() - start
            self.seconds[part] += spent - self._inner
            self.products[part] += count(*given, **named) if count else 0
            self._inner = outer + spent
            return result

        return call


def _per_pixel(name: str, folder: Path) -> float:
    """The multiply-adds of a network's convolutions, from the shapes in a trace of one run."""
    onnxruntime = networks.runtime()
    options = onnxruntime.SessionOptions()
    options.enable_profiling, options.profile_file_prefix = True, str(folder / name)
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
    session = onnxruntime.InferenceSession(_NETWORKS[name], options)
    sides = {"features": 64, "memory": 32, "conditions": 1}
    shapes = {one.name: (1, one.shape[1], *[sides[one.name]] * 2) for one in session.get_inputs()}
    session.run(None, {key: np.zeros(shape, np.float32) for key, shape in shapes.items()})
    steps = [event["args"] for event in json.loads(Path(session.end_profiling()).read_text())]
    return (
        sum(
            math.prod(
                step["input_type_shape"][1]["float"] + step["output_type_shape"][0]["float"][2:]
            )
            for step in steps
            if step.get("op_name") == "Conv"
        )
        / sides["features"] ** 2
    )


def _fft(size: int) -> float:
    return 1.25 * size * math.log2(size)


def _fisher(chosen: np.ndarray, *given: Any) -> float:
    """Each trial needs at least one Fisher matrix, of the field's modes and one star."""
    modes, pixels = given[5].modes.shape
    return len(chosen) * (modes + 3) ** 2 / 2 * pixels


def _peak_rate(side: int = 2000) -> float:
    matrix = np.ones((side, side), np.float32)
    with threadpool_limits(1):
        return side**3 / min(timeit.repeat(lambda: matrix @ matrix, number=1))


def shares(folder: Path) -> None:
    def network(name: str, argument: int) -> Callable:
        each = _per_pixel(name, folder)
        return lambda *given: each * math.prod(given[argument].shape[-2:])

    parts = [
        ("the guide's networks", guide.Shipped, "gains", network("gains", 1)),
        ("the guide's networks", guide.Shipped, "errors", network("errors", 1)),
        ("the guide's other work", drafts, "predict", None),
        ("the inspector", inspected, "inspect_plane", None),
        ("the inspector", inspector, "features", network("inspect", 0)),
        ("the stars' trials", fitting, "run_trials", _fisher),
        ("the stars' maps", separation, "search", None),
        ("the stars' maps", finishing, "last_fit", None),
        ("the PSF's own fit", inputs, "focus_frames", None),
        ("FFTs", fourier, "forward", lambda image: _fft(image.size)),
        ("FFTs", fourier, "inverse", lambda _, shape: _fft(math.prod(shape))),
    ]
    collect_seldom()  # as the command does
    for side in 256, 2048:  # the first loads the kernels
        ledger = Ledger()
        fits.writeto(folder / f"{side}.fits", nebula_field(side))
        with ExitStack() as stack, threadpool_limits(1):
            for part, owner, name, count in parts:
                timed = ledger.timed(part, getattr(owner, name), count)
                stack.enter_context(patch.object(owner, name, timed))
            ledger.timed("the rest", deconvolve)(folder / f"{side}.fits", threads=1)
    total, rate = ledger.seconds.total(), _peak_rate()
    print(
        f"2048² on one thread: {total:.0f} s; {rate / 1e9:.0f} multiply-adds a nanosecond at most"
    )
    rows = [
        f"{part} | {seconds / total:.0%} | {ledger.products[part] / side**2:.0f} "
        f"| {ledger.products[part] / rate / total:.1%}"
        for part, seconds in ledger.seconds.most_common()
    ]
    print_table("part | share | multiply-adds a pixel | their share at that rate", rows)
