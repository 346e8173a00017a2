"""Star photometry, false points, error maps and held-out photons under the defaults."""

from collections.abc import Callable, Iterator
from itertools import islice, product

import numpy as np
from scipy.ndimage import label

from benchmarks import scenes, skies
from poisson_deconv import deconvolve
from poisson_deconv.io.inputs import open_inputs
from poisson_deconv.numerics import threads
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.restore import restore
from poisson_deconv.selection.splitting import heldout_deviance, split_photons
from poisson_deconv.settings import Settings


def _star_field(case: tuple[float, float, bool]) -> Array:
    """Per star: S/N, relative flux errors in the image and in the catalog, and shift."""
    sky, fwhm, between = case
    rng, psf = np.random.default_rng([int(100 * sky), int(10 * fwhm), between]), scenes.moffat(fwhm)
    places = np.reshape(np.mgrid[16:192:32, 16:192:32].T, (-1, 2)) + between * rng.uniform(
        -0.5, 0.5, (36, 2)
    )
    snr = 10 ** rng.uniform(1, 2.5, len(places))
    fluxes = (snr**2 + np.sqrt(snr**4 + 4 * snr**2 * sky / np.sum(psf**2))) / 2
    mean, boxes = np.full((192, 192), sky), []
    for place, flux in zip(places, fluxes, strict=True):
        y, x = np.round(place).astype(int)
        mean[y - 15 : y + 16, x - 15 : x + 16] += flux * scenes.moffat(fwhm, centre=place - (y, x))
        boxes.append(np.s_[y - 3 : y + 4, x - 3 : x + 4])
    result, rows = deconvolve(rng.poisson(mean), psf), []
    for (y, x), flux, ratio, box in zip(places, fluxes, snr, boxes, strict=True):
        net, (down, across) = result.image[box] - sky, np.ogrid[box]
        near = np.hypot(result.catalog["y"] - y, result.catalog["x"] - x) < 2
        shift = np.hypot(np.sum(net * down) / net.sum() - y, np.sum(net * across) / net.sum() - x)
        rows.append(
            (ratio, net.sum() / flux - 1, result.catalog["flux"][near].sum() / flux - 1, shift)
        )
    return np.array(rows)


def stars() -> None:
    print("| stars | S/N | flux bias | flux error | from noise alone | position error | listed |")
    print("| --- " * 7 + "|")
    for between in (False, True):
        found = np.concatenate(
            threads.spread(_star_field, list(product((0.1, 5.0, 500.0), (2.5, 4.0), [between])))
        )
        for low, high in ((10, 30), (30, 316), (10, 316)):
            snr, flux, listed, shift = found[(found[:, 0] >= low) & (found[:, 0] <= high + 1)].T
            print(
                f"| {'between' if between else 'on'} pixel centres | {low}-{high} "
                f"| {np.median(flux):+.1%} "
                f"| {np.median(np.abs(flux)):.1%} | {0.6745 / np.median(snr):.1%} "
                f"| {np.median(shift):.3f} px | {np.mean(listed > -0.5):.0%} |"
            )
    print(flush=True)


def noise() -> None:
    def count(case: tuple[float, int]) -> tuple[int, int]:
        """The points, and the blobs that stand more than one pixel's noise above the level."""
        counts = np.random.default_rng(case[1]).poisson(case[0], (256, 256))
        result = deconvolve(counts, scenes.moffat((2.5, 3.5, 5)[case[1] % 3]))
        return len(result.catalog["x"]), label(result.extended > case[0] + case[0] ** 0.5)[1]

    for level in (0.05, 5, 500):
        found = threads.spread(count, list(product([level], range(6))))
        points, blobs = np.mean(found, axis=0)
        print(f"pure noise at {level} counts: {points:.2f} points and {blobs:.2f} blobs per 256²")
    print(flush=True)


def sigma() -> None:
    print(
        "| scene | mean counts | median SIGMA / scatter | quartiles | on the brightest 1% |\n"
        + "| --- " * 5
        + "|"
    )
    for name, mean in (
        ("spiral", 3),
        ("stars-on-nebula", 30),
        ("galaxy-cluster", 300),
        ("planet", 30),
    ):
        truth, psf = skies.SKIES[name](np.random.default_rng(7), 96), scenes.moffat(3.5)
        draws = [
            scenes.observed(name, truth * mean / truth.mean(), psf, seed).counts
            for seed in range(21)
        ]
        gamma = deconvolve(draws[0], psf, boundary="periodic").gamma
        given = {"boundary": "periodic", "gamma": gamma, "criterion": "none"}
        images = threads.spread(
            lambda y, h=psf, given=given: deconvolve(y, h, **given).image, draws[1:]
        )
        ratio = deconvolve(draws[0], psf, uncertainty=20, **given).sigma / np.std(
            images, axis=0, ddof=1
        )
        low, middle, high = np.nanquantile(ratio, [0.25, 0.5, 0.75])
        bright = np.median(ratio[truth > np.quantile(truth, 0.99)])
        print(f"| {name} | {mean} | {middle:.2f} | {low:.2f}-{high:.2f} | {bright:.2f} |")
    print(flush=True)


def held_out(
    lucy: Callable[..., Iterator[Array]], counts: str, psf: str, background: str | None = None
) -> None:
    with open_inputs([counts], [psf], Settings(background=background)) as inputs:
        whole = inputs.read()
    for seed in range(3):
        (kept,), held = split_photons(whole, 0.5, np.random.default_rng(seed))
        ours = heldout_deviance(held, restore([kept], Settings()).models, 0.5)
        steps = islice(lucy(kept.counts, kept.psf, kept.background, "open"), 100)
        models = (scenes.blurred(x, kept.psf, "edge") + kept.background for x in steps)
        theirs = [heldout_deviance(held, [model], 0.5) for model in models]
        print(
            f"{counts}: held-out deviance {ours:.4f}; "
            f"Richardson-Lucy {min(theirs):.4f} at iteration {np.argmin(theirs) + 1}"
        )


CHECKS = {"stars": stars, "noise": noise, "sigma": sigma}
