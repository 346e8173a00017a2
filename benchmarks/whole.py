"""The cost of whole commands with their defaults, start-up and the choice of γ included."""

import sys
from pathlib import Path

from astropy.io import fits
from astropy.table import Table

from benchmarks.commands import Cost, cost, release
from benchmarks.frames import PSF, deep_field, star_field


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
    for side, repeats in ((256, 3), (1536, 3)):
        ours, old = _side_by_side(folder, f"run {_tiles(folder, side, 1)}", repeats)
        print(
            f"run at {side}²: {ours.wall:.1f} s, {ours.wall / old.wall:.2f} of the release's "
            f"{old.wall:.1f} s; {ours.mebibytes:.0f} MiB"
        )
    ours, old = _side_by_side(folder, f"batch {_tiles(folder, 256, 10)} --out-dir out", 1)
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
    for side, count in ((1024, 400), (1024, 1600), (1024, 6250), (2048, 6400), (4096, 100_000)):
        fits.writeto(folder / "field.fits", star_field(side, count), overwrite=True)
        spent = cost(folder, "run field.fits --psf auto --catalog stars.fits")
        print(
            f"| {side} | {count} | {len(Table.read(folder / 'stars.fits'))} | {spent.wall:.0f} "
            f"| {1e6 * spent.cpu / side**2:.0f} | {spent.mebibytes:.0f} |"
        )
