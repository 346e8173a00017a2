"""Speed and memory, as ratios measured side by side. Run it on an idle machine."""

import argparse
import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from astropy.io import fits
from skimage.restoration import richardson_lucy

from benchmarks import races, scenes, skies
from poisson_deconv import deconvolve
from poisson_deconv.numerics import fourier
from poisson_deconv.numerics.arrays import Array

COMMAND = [sys.executable, "-m", "poisson_deconv"]
PSF = scenes.moffat(4)


def frame(side: int, seed: int = 0) -> Array:
    """A deep field of 50 counts a pixel, repeated to fill the side."""
    sky = skies.deep_field(np.random.default_rng(1), 256)
    mean = scenes.blurred(sky * 50 / sky.mean(), PSF).astype(np.float32)
    rng = np.random.default_rng(seed)
    rows = [
        rng.poisson(np.tile(mean, (1, side // 256))).astype(np.int32) for _ in range(side // 256)
    ]
    return np.concatenate(rows)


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
    counts = frame(1024)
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


def _peak_bytes(who: int = resource.RUSAGE_SELF) -> int:
    return resource.getrusage(who).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def _one_size(side: int) -> tuple[float, float]:
    _our_iteration(frame(256), 20)
    before = _peak_bytes()
    each = _our_iteration(frame(side), 40 if side > 1024 else 200)
    return each / side**2, (_peak_bytes() - before) / side**2


def scaling() -> None:
    for side in (512, 1024, 2048, 4096):
        with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as fresh:
            each, memory = fresh.submit(_one_size, side).result()
        print(f"{side}²: {1e9 * each:.1f} ns per pixel per iteration; {memory:.0f} bytes per pixel")


def _write(folder: Path, name: str, side: int, seed: int = 0) -> str:
    fits.writeto(folder / "psf.fits", PSF, overwrite=True)
    fits.writeto(folder / name, frame(side, seed))
    return name


def _command(folder: Path, line: str) -> float:
    words = [*COMMAND, *line.split(), "--psf", "psf.fits", "--quiet", "--overwrite"]
    return seconds(lambda: subprocess.run(words, cwd=folder, check=True))


def default() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _write(folder, "a.fits", 256)
        ours = min(_command(folder, "run a.fits") for _ in range(3))
    lucy = _lucy_iteration(frame(256), 200)
    print(
        f"the default command at 256²: {ours:.1f} s, or {ours / lucy:.0f} scikit-image iterations"
    )


def batch(tiles: int = 200) -> None:
    settings = "--gamma 0.5 --criterion none"
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        files = [_write(folder, f"{index}.fits", 256, index) for index in range(tiles)]
        few = files[: tiles // 20]
        loop = sum(_command(folder, f"run {file} {settings}") for file in few) / len(few)
        print(f"a shell loop over run ({len(few)} tiles): {loop:.2f} s per tile")
        rates = []
        for chosen, jobs in ((few, 2), (files, 1), (files, 2)):
            spent = _command(
                folder,
                f"batch {' '.join(chosen)} --out-dir out --jobs {jobs} --threads 1 {settings}",
            )
            rates.append(spent / len(chosen))
            peak = _peak_bytes(resource.RUSAGE_CHILDREN) / 2**20
            print(
                f"{len(chosen)} tiles, {jobs} job(s): {rates[-1]:.2f} s per tile; "
                f"largest process so far {peak:.0f} MiB"
            )
    print(
        f"two jobs over one: {rates[1] / rates[2]:.2f}; "
        f"{rates[1] / 256**2 * 1e9 / 3600:.1f} core-hours per gigapixel"
    )


def large() -> None:
    short = "--gamma 0.6 --criterion none --n-ext 2"  # memory does not depend on n_ext
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for side in (2048, 8192):
            file, before = _write(folder, f"{side}.fits", side), os.times()
            _command(folder, f"run {file} {short}")
            spent = sum(os.times()[2:4]) - sum(before[2:4])
            peak = _peak_bytes(resource.RUSAGE_CHILDREN) / 2**20
            print(
                f"{side}² in tiles: {1e6 * spent / side**2:.1f} CPU seconds per megapixel; "
                f"largest process {peak:.0f} MiB",
                flush=True,
            )


QUICK = {"iteration": iteration, "race": races.race, "scaling": scaling, "default": default}
LONG = {"batch": batch, "large": large}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts", nargs="*", help=f"of {', '.join(QUICK | LONG)}; default: the first four"
    )
    for part in parser.parse_args().parts or QUICK:
        (QUICK | LONG)[part]()
        sys.stdout.flush()


if __name__ == "__main__":
    main()
