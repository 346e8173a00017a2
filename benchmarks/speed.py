"""Speed and memory, as ratios measured side by side. Run it on an idle machine."""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from skimage.restoration import richardson_lucy

from benchmarks import races, shares, whole
from benchmarks.frames import PSF, deep_field
from poisson_deconv import deconvolve
from poisson_deconv.numerics import fourier
from poisson_deconv.numerics.arrays import Array


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def _our_iteration(counts: Array, count: int) -> float:
    return (
        deconvolve(counts, PSF, gamma=0.03, delta=0, n_ext=count, **races.PAPER).run.seconds / count
    )


def iteration(turns: int = 7) -> None:
    """The three are timed in turns, so that a drift in the machine's speed affects them alike."""
    counts = deep_field(1024)
    image, psf = counts.astype(np.float32), PSF.astype(np.float32)

    def four_ffts() -> None:
        for _ in range(2):
            fourier.inverse(fourier.forward(image), image.shape)

    _our_iteration(counts, 2)  # compiles or loads the kernels
    times = np.array(
        [
            (
                _our_iteration(counts, 200),
                seconds(lambda: richardson_lucy(image, psf, 40, clip=False)) / 40,
                seconds(lambda: [four_ffts() for _ in range(80)]) / 80,
            )
            for _ in range(turns)
        ]
    )
    print(f"one iteration at 1024²: {1e3 * np.median(times[:, 0]):.1f} ms")
    for column, name in enumerate(("scikit-image's iteration", "its own four FFTs"), 1):
        low, middle, high = np.quantile(times[:, 0] / times[:, column], [0, 0.5, 1])
        print(f"  over {name}: {middle:.2f} (from {low:.2f} to {high:.2f})")


def _peak_bytes() -> int:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak * (1 if sys.platform == "darwin" else 1024)


def _one_size(side: int) -> tuple[float, float]:
    _our_iteration(deep_field(256), 20)
    before = _peak_bytes()
    each = _our_iteration(deep_field(side), 40 if side > 1024 else 200)
    return each / side**2, (_peak_bytes() - before) / side**2


def scaling() -> None:
    for side in (512, 1024, 2048, 4096):
        with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as fresh:
            each, memory = fresh.submit(_one_size, side).result()
        print(f"{side}²: {1e9 * each:.1f} ns per pixel per iteration; {memory:.0f} bytes per pixel")


QUICK = {"iteration": iteration, "race": races.race, "scaling": scaling}
COMMANDS = {"release": whole.against_release, "jobs": whole.jobs, "fields": whole.fields}
COMMANDS |= {"others": whole.others, "stack": whole.stack, "frames": whole.frames}
COMMANDS |= {"growth": whole.growth, "shares": shares.shares}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    known = [*QUICK, *COMMANDS]
    parser.add_argument(
        "parts", nargs="*", help=f"of {', '.join(known)}; default: iteration, race, release"
    )
    sys.stdout.reconfigure(line_buffering=True)
    for part in parser.parse_args().parts or ("iteration", "race", "release"):
        if part in QUICK:
            QUICK[part]()
        else:
            with tempfile.TemporaryDirectory() as folder:
                COMMANDS[part](Path(folder))


if __name__ == "__main__":
    main()
