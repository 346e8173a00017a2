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

from benchmarks import races, whole
from benchmarks.frames import PSF, deep_field
from poisson_deconv import deconvolve
from poisson_deconv.numerics import fourier
from poisson_deconv.numerics.arrays import Array


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """The shortest of several runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def _our_iteration(counts: Array, count: int) -> float:
    return (
        deconvolve(counts, PSF, gamma=0.03, delta=0, n_ext=count, **races.PAPER).run.seconds / count
    )


def _lucy_iteration(counts: Array, count: int) -> float:
    image, psf = counts.astype(np.float32), PSF.astype(np.float32)
    return seconds(lambda: richardson_lucy(image, psf, count, clip=False), 3) / count


def iteration() -> None:
    counts = deep_field(1024)
    image = counts.astype(np.float32)
    ours, lucy = min(_our_iteration(counts, 200) for _ in range(3)), _lucy_iteration(counts, 20)
    ffts = (
        seconds(
            lambda: [fourier.inverse(fourier.forward(image), image.shape) for _ in range(100)], 3
        )
        / 50
    )
    print(
        f"one iteration at 1024²: {1e3 * ours:.1f} ms; {ours / lucy:.2f} of scikit-image's "
        f"({1e3 * lucy:.1f} ms); {ours / ffts:.2f} times its four FFTs ({1e3 * ffts:.1f} ms)"
    )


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
