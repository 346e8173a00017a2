"""The cost of whole commands with their defaults, start-up and the choice of γ included."""

import sys
import time
from functools import cache, partial
from pathlib import Path

import numpy as np
from astropy.io import fits
from astropy.table import Table

from benchmarks import scenes
from benchmarks.commands import Cost, cost, release
from benchmarks.frames import PSF, deep_field, nebula_field, star_field
from benchmarks.tables import print_table


def _tiles(folder: Path, side: int, count: int) -> str:
    """Writes the files, and returns the arguments that name them."""
    fits.writeto(folder / "psf.fits", PSF, overwrite=True)
    for seed in range(count):
        fits.writeto(folder / f"{seed}.fits", deep_field(side, seed), overwrite=True)
    return " ".join(f"{seed}.fits" for seed in range(count)) + " --psf psf.fits"


def _side_by_side(folder: Path, line: str, repeats: int) -> list[Cost]:
    """This checkout's quickest run and the release's, taken in turns."""
    runs = [
        [cost(folder, line, python) for python in (sys.executable, release())]
        for _ in range(repeats)
    ]
    return [min(column) for column in zip(*runs, strict=True)]


def against_release(folder: Path) -> None:
    _side_by_side(folder, f"run {_tiles(folder, 256, 1)}", 1)  # fills both compile caches
    for side in 256, 2048:
        fits.writeto(folder / f"nebula{side}.fits", nebula_field(side))
    for side, is_given, repeats in (
        (256, True, 5),
        (256, False, 5),
        (1536, True, 2),
        (2048, False, 2),
    ):
        names = _tiles(folder, side, 1) if is_given else f"nebula{side}.fits"
        ours, old = _side_by_side(folder, f"run {names}", repeats)
        print(
            f"run at {side}², PSF {'given' if is_given else 'measured'}: {ours.wall:.1f} s, "
            f"{ours.wall / old.wall:.2f} of the release's {old.wall:.1f} s; "
            f"{ours.mebibytes:.0f} MiB"
        )
    ours, old = _side_by_side(folder, f"batch {_tiles(folder, 256, 10)} --out-dir out", 2)
    print(
        f"batch of ten 256² tiles: {ours.cpu:.1f} CPU s, {ours.cpu / old.cpu:.2f} of the "
        f"release's {old.cpu:.1f}; {ours.mebibytes:.0f} MiB"
    )


def jobs(folder: Path, count: int = 40) -> None:
    line = f"batch {_tiles(folder, 256, count)} --out-dir out --threads 1 --jobs"
    one, two = (cost(folder, f"{line} {number}") for number in (1, 2))
    print(
        f"{count} tiles of 256²: {one.wall / count:.2f} s each with one job, using "
        f"{one.cpu / one.wall:.2f} cores; two jobs are {one.wall / two.wall:.2f} times as fast, "
        f"and use {two.cpu / one.cpu:.2f} times the CPU time"
    )


def fields(folder: Path) -> None:
    print("| side | stars | listed | wall s | CPU s per megapixel | MiB |\n" + "| --- " * 6 + "|")
    for side, count in ((1024, 400), (1024, 6250), (2048, 6400)):
        fits.writeto(folder / "field.fits", star_field(side, count), overwrite=True)
        spent = cost(folder, "run field.fits --psf auto --catalog stars.fits")
        print(
            f"| {side} | {count} | {len(Table.read(folder / 'stars.fits'))} | {spent.wall:.0f} "
            f"| {1e6 * spent.cpu / side**2:.0f} | {spent.mebibytes:.0f} |"
        )


def others(folder: Path) -> None:
    """Beside what a user would otherwise run on a field of 1600 stars, whose imports are free."""
    from photutils.detection import DAOStarFinder
    from photutils.psf import ImagePSF, PSFPhotometry, SourceGrouper
    from skimage.restoration import richardson_lucy

    image, psf = star_field(1024, 1600), scenes.moffat(3)
    fits.writeto(folder / "field.fits", image)
    fits.writeto(folder / "psf.fits", psf)
    ours = cost(folder, "run field.fits --psf psf.fits --catalog stars.fits").wall
    fit = PSFPhotometry(
        ImagePSF(psf), 9, finder=DAOStarFinder(50, 3), grouper=SourceGrouper(6), aperture_radius=4
    )
    rivals = {
        "50 iterations of scikit-image's Richardson-Lucy": lambda: richardson_lucy(
            image.astype(np.float32), psf.astype(np.float32), 50, clip=False
        ),
        "photutils' PSF photometry": lambda: fit(image - 100.0, error=np.sqrt(image)),
    }
    print(f"run on 1024² with 1600 stars: {ours:.1f} s")
    for name, rival in rivals.items():
        start = time.perf_counter()
        rival()
        seconds = time.perf_counter() - start
        print(f"{name}: {seconds:.1f} s, {seconds / ours:.2f} of that")


def stack(folder: Path) -> None:
    rng = np.random.default_rng(0)
    places, fluxes = (
        rng.uniform(0, 2000, (3000, 2)),
        700 * (1 + rng.pareto(0.9, 3000)).clip(max=2000),
    )
    mean = np.tile(100 + scenes.starlight((2000, 2000), places, fluxes, 3), (2, 3))
    planes = [rng.poisson(share * mean).astype(np.float32) for share in (1, 0.8, 0.6)]
    fits.writeto(folder / "stack.fits", np.array(planes, np.float32) / 65535)
    spent = cost(folder, "run stack.fits")
    print(f"a colour stack of 6000×4000: {spent.wall:.0f} s; {spent.mebibytes:.0f} MiB")


def _exposures(folder: Path, side: int, count: int) -> list[str]:
    places = np.random.default_rng(0).uniform(0, side, (side**2 // 2600, 2))
    fits.writeto(folder / "psf.fits", scenes.moffat(3), overwrite=True)
    for k, rng in enumerate(map(np.random.default_rng, range(count))):
        light = scenes.starlight((side, side), places + rng.uniform(-3, 3, 2), 3000, 3)
        fits.writeto(folder / f"{k}.fits", rng.poisson(100 + k + light).astype(np.int16))
    return [f"{k}.fits" for k in range(count)]


def frames(folder: Path) -> None:
    names = _exposures(folder, 1024, 30)
    for count in (3, 30):
        spent = cost(folder, f"run {' '.join(names[:count])} --joint --psf psf.fits")
        print(
            f"{count} frames of 1024²: {spent.wall:.0f} s, {spent.cpu / count:.1f} CPU s a frame; "
            f"{spent.mebibytes:.0f} MiB"
        )


def growth(folder: Path) -> None:
    """Each job at a usual size, and at ten times that."""
    names, rng = _exposures(folder, 256, 30), np.random.default_rng(0)
    for name, size in {"usual": (512, 400), "wide": (1620, 4000), "full": (512, 4000)}.items():
        fits.writeto(folder / f"{name}.fits", star_field(*size))
    for count in 10, 100:
        circles = "".join(f"circle({x},{y},5)\n" for x, y in rng.uniform(20, 236, (count, 2)))
        (folder / f"{count}.reg").write_text(f"image\n{circles}")
    joint = [f"{' '.join(names[:count])} --joint --psf psf.fits" for count in (3, 30)]
    pairs = {
        "`run`, the pixels": ("run usual.fits", "run wide.fits"),
        "`run`, the stars": ("run usual.fits", "run full.fits"),
        "`run`, the frames": [f"run {one}" for one in joint],
        "`measure`, the pixels": [f"measure {n}.fits --regions 10.reg" for n in ("usual", "wide")],
        "`measure`, the regions": [f"measure usual.fits --regions {n}.reg" for n in (10, 100)],
        "`measure`, the frames": [f"measure {one} --regions 10.reg" for one in joint],
        "`inject`, the pixels": ("inject usual.fits", "inject wide.fits"),
        "`inject`, the stars": ("inject usual.fits", "inject usual.fits --count 3000"),
    }
    spent, rows = cache(partial(cost, folder)), []
    for name, lines in pairs.items():
        usual, large = map(spent, lines)
        ratios = large.cpu / usual.cpu, large.mebibytes / usual.mebibytes
        rows.append("{} | {:.0f} | {:.1f} | {:.1f}".format(name, usual.cpu, *ratios))
    print_table("ten times | usual CPU s | CPU time over usual | memory over usual", rows)
