"""The defaults against tuned rivals, and their promises on flux, position and noise."""

import argparse
import json
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.signal import fftconvolve
from skimage.restoration import richardson_lucy

from benchmarks import crowds, exposures, fields, hosts, hubble, inspection, left_out, promises
from benchmarks.errors import CHECKS as ERROR_CHECKS
from benchmarks.errors import coverage
from benchmarks.pictures import squareness
from benchmarks.scenes import Scene, blurred, from_folder, generated
from poisson_deconv import deconvolve, sweep
from poisson_deconv.model import truth as truths
from poisson_deconv.monitor import Monitor
from poisson_deconv.numerics import threads
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.pipeline.executors import Pool

_CHECKS = promises.CHECKS | crowds.CHECKS | inspection.CHECKS | exposures.CHECKS | ERROR_CHECKS
_CHECKS |= {"fields": fields.fields, "limits": fields.limits, "hosts": hosts.hosts}
_ON_SCENES = {"units": inspection.unknown_units, "coverage": coverage}


def errors(image: Array, truth: Array) -> tuple[float, float]:
    found = truths.errors(image, truth)
    return found["mae"], found["nrmse"]


def lucy(counts: Array, psf: Array, background: Array | float, boundary: str) -> Iterator[Array]:
    """Richardson-Lucy with the right boundary, written apart from the package."""
    pad = 0 if boundary == "periodic" else max(psf.shape) // 2
    frame = (slice(pad, -pad or None),) * 2
    data, seen = np.pad(counts, pad), np.pad(np.ones(counts.shape), pad)
    level = np.pad(np.broadcast_to(background, counts.shape), pad)
    blur = (
        blurred if boundary == "periodic" else lambda x, h: np.maximum(fftconvolve(x, h, "same"), 0)
    )
    sensitivity = np.maximum(blur(seen, psf[::-1, ::-1]), 1e-4)
    x = counts.mean() * (seen if boundary == "zero" else np.ones(data.shape))
    while True:
        x = x * blur(data / np.maximum(blur(x, psf) + level, 1e-12), psf[::-1, ::-1]) / sensitivity
        yield x[frame]


def tuned_rivals(scene: Scene) -> tuple[float, float]:
    """The best MAE and NRMSE of Richardson-Lucy and scikit-image, chosen with the truth."""
    psf = np.pad(scene.psf / scene.psf.sum(), [(0, 1 - side % 2) for side in scene.psf.shape])
    found = []
    for count, image in enumerate(lucy(scene.counts, psf, scene.background, scene.boundary), 1):
        found.append(errors(image, scene.truth))
        if count == 2000 or count > 1.5 * np.argmin(found, axis=0).max() + 20:
            break
    for count in (2, 5, 10, 20, 50):
        image = richardson_lucy(scene.counts.astype(float), psf, count, clip=False)
        found.append(errors(image - scene.background, scene.truth))
    return tuple(np.min(found, axis=0))


def measure(item: tuple[Scene, tuple[float, float] | None, bool], _: Monitor) -> list[float]:
    scene, rival, regret = item
    given = {"background": scene.background, "boundary": scene.boundary}
    given["psf_center"] = scene.psf_center  # coma moves the peak off the truth's position
    result = deconvolve(scene.counts, scene.psf, **given)
    mae, nrmse = errors(result.image, scene.truth)
    rival = rival or tuned_rivals(scene)
    best = np.nan
    if regret:
        gammas = [result.gamma * 1.5**k for k in (-2, -1, 0, 1, 2)]
        curve = sweep(
            scene.counts, scene.psf, gammas, scene.truth, criterion="gcv-paper", **given
        ).gcv
        best = curve[2]["mae"] / min(entry["mae"] for entry in curve)
    flux = 100 * (result.image.sum() / (scene.counts - scene.background).sum() - 1)
    square = abs(squareness(result.image) - squareness(scene.truth))
    return [result.gamma, mae, mae / rival[0], nrmse, nrmse / rival[1], flux, best, square]


def published(path: Path) -> dict[str, tuple[float, float]]:
    """{scene: {rival: {"mae": …, "nrmse": …}}} as the best of each metric."""
    return {
        name: tuple(min(r[key] for r in rivals.values() if key in r) for key in ("mae", "nrmse"))
        for name, rivals in json.loads(path.read_text()).items()
    }


def table(scenes: list[Scene], rivals: dict[str, tuple[float, float]], regret: bool) -> None:
    with Pool(Monitor(), threads.cores(), 1) as pool:
        found = dict(pool.results(measure, [(s, rivals.get(s.name), regret) for s in scenes]))
    rows = np.array([found[index] for index in range(len(scenes))])
    last = " MAE / best γ's |" * regret
    print(f"| scene | γ | MAE | / rival | NRMSE | / rival | flux error |{last}")
    print("| --- " * (7 + regret) + "|")
    form = "| {} | {:.2g} | {:.4g} | {:.2f} | {:.3f} | {:.2f} | {:+.1f}% |" + " {:.2f} |" * regret
    for scene, row in zip(scenes, rows, strict=True):
        print(form.format(scene.name, *row))
    print(f"squareness differs from the truth's by {rows[:, 7].mean():.3f}", file=sys.stderr)
    form = "| {} | | | **{:.3f}** | | **{:.3f}** | |" + " {:.2f} |" * regret
    ratios = rows[:, [2, 4, 6]]
    print(form.format("geometric mean", *np.exp(np.log(ratios).mean(axis=0))))
    print(form.format("median", *np.median(ratios, axis=0)), end="\n\n", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=Path, help="a folder of further scenes")
    parser.add_argument(
        "--rivals", type=Path, help="their rivals' scores; default: peers.json beside it"
    )
    parser.add_argument("--cluster", type=Path, help="a folder with M2 and Hubble's stars in it")
    parser.add_argument("--galaxies", type=Path, help="a folder of images paired with Hubble's")
    parser.add_argument("--colours", type=Path, help="a folder of scenes that are cubes")
    parser.add_argument("--sets", type=Path, help="a folder of real sets of exposures")
    parser.add_argument("--fields", type=Path, help="a folder of star fields with their truth")
    parser.add_argument("--frames", type=Path, nargs="+", help="real frames, for their χ²")
    parser.add_argument("--only", nargs="+", choices=["generated", "folder", *_ON_SCENES, *_CHECKS])
    parser.add_argument("--no-regret", action="store_true", help="skip the sweeps for the best γ")
    parser.add_argument(
        "--split",
        nargs="+",
        action="append",
        metavar="FILE",
        help="COUNTS PSF [BACKGROUND]: predict half of its photons from the rest",
    )
    args = parser.parse_args()
    real = args.split or args.cluster or args.galaxies or args.colours or args.sets
    real = real or args.fields or args.frames
    chosen = args.only or ([] if real else ["generated", "folder", *_ON_SCENES, *_CHECKS])
    if "generated" in chosen:
        table(list(generated("report")), {}, not args.no_regret)
    if "folder" in chosen and args.scenes:
        scenes, path = (
            list(from_folder(args.scenes)),
            args.rivals or args.scenes.parent / "peers.json",
        )
        if not scenes:
            parser.error(f"{args.scenes} has no subfolder with truth.fits")
        table(scenes, published(path) if path.exists() else {}, not args.no_regret)
    for name, study in _ON_SCENES.items():
        if name in chosen:
            study(list(from_folder(args.scenes) if args.scenes else generated("report")))
    for name, check in _CHECKS.items():
        if name in chosen:
            check()
    if args.fields:
        fields.fields(args.fields)
        fields.limits(args.fields)
    if args.frames:
        hubble.frames(args.frames)
    if args.cluster:
        hubble.cluster(args.cluster)
    if args.galaxies:
        hubble.galaxies(args.galaxies)
    if args.colours:
        exposures.colours(args.colours)
    if args.sets:
        left_out.sets(args.sets)
    for files in args.split or []:
        promises.held_out(lucy, *files)


if __name__ == "__main__":
    main()
