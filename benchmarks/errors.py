"""How often the truth lies within the stated errors, and what `measure` can find."""

from collections.abc import Sequence

import numpy as np
from scipy.stats import kstest

from benchmarks import scenes
from benchmarks.crowds import lattice
from benchmarks.scenes import Scene
from benchmarks.tables import print_table
from poisson_deconv import deconvolve, measure
from poisson_deconv.numerics import threads
from poisson_deconv.numerics.arrays import Array

_FIXED = {"gamma": 0.6, "criterion": "none"}


def circle(shape: tuple[int, ...], place: Array, radius: float) -> Array:
    return np.hypot(*(np.indices(shape) - np.reshape(place, (2, 1, 1)))) <= radius


def _within(misses: Array) -> list[float]:
    return [np.mean(np.abs(misses) < limit) for limit in (1, 2)]


def _covered(scene: Scene) -> list[float]:
    given = {"background": scene.background, "boundary": scene.boundary, **_FIXED}
    given["psf_center"], rng = scene.psf_center, np.random.default_rng(0)
    result, shape = deconvolve(scene.counts, scene.psf, **given), scene.truth.shape
    circles = [circle(shape, rng.uniform(12, np.array(shape) - 12), 3 + k % 8) for k in range(24)]
    table = measure(scene.counts, scene.psf, circles, **given)
    misses = (table["flux"] - [scene.truth[one].sum() for one in circles]) / table["flux_error"]
    return _within((result.image - scene.truth) / (result.error + 1e-30)) + _within(misses)


def coverage(chosen: Sequence[Scene]) -> None:
    shares = np.array(threads.spread(_covered, chosen))
    rows = [
        f"{name} | " + " | ".join(f"{share:.0%}" for share in summary(shares, axis=0))
        for name, summary in (("median scene", np.median), ("worst", np.min))
    ]
    print_table("the truth is | within one ERROR | two | within one `flux_error` | two", rows)


def faint() -> None:
    """Galaxies whose signal-to-noise ratio is 4.7 under their own matched filter."""
    rng, psf, shape, sky = np.random.default_rng(1), scenes.moffat(3.0), (256, 256), 100.0
    places = lattice(rng, 256, 32)
    galaxies = [np.exp(-np.hypot(*(np.indices(shape) - at[:, None, None])) / 1.5) for at in places]
    truth = sum(galaxies) * 4.7 / np.sqrt(np.sum(scenes.blurred(galaxies[20], psf) ** 2) / sky)
    counts, circles = (
        rng.poisson(scenes.blurred(sky + truth, psf)),
        [circle(shape, p, 5) for p in places],
    )
    true, table = (
        np.array([truth[one].sum() for one in circles]),
        measure(counts, psf, circles, **_FIXED),
    )
    image = deconvolve(counts, psf, **_FIXED).image - sky
    kept = (
        np.mean([image[one].sum() for one in circles]) / true.mean(),
        np.mean(table["excess"] / true),
    )
    pull = np.sqrt(np.mean(((table["excess"] - true) / table["excess_error"]) ** 2))
    row = "{:.0%} | {:.0%} | {:.2f} | {:.1f}".format(*kept, pull, table["significance"].mean())
    print_table(
        "4.7σ galaxies' flux in the image | in `excess` | true / quoted error | mean σ", [row]
    )


def jets() -> None:
    def row(case: tuple[float, float, float]) -> str:
        (photons, width, beta), rng, shape = case, np.random.default_rng(2), (288, 288)
        quasars = lattice(rng, 288, 36)
        angles = rng.uniform(0, 7, len(quasars))
        knots = quasars + 5 * np.column_stack([np.sin(angles), np.cos(angles)])
        mean = 0.1 + scenes.starlight(shape, quasars, 3000, width, beta)
        counts = rng.poisson(mean + scenes.starlight(shape, knots, photons, width, beta))
        table = measure(
            counts, scenes.moffat(3.0, beta), [circle(shape, p, 2.5) for p in knots], **_FIXED
        )
        found = table["significance"]
        spread = f"{found.mean():.1f} ± {found.std():.1f}"
        return f"{photons} | {width} | {beta} | {np.mean(found > 3):.0%} | {spread}"

    title = "photons 5 pixels from a quasar | true FWHM, for 3 | β | found at 3σ | significance"
    print_table(
        title,
        threads.spread(
            row, [(*case, beta) for beta in (100, 3) for case in ((40, 3.0), (0, 3.0), (0, 3.15))]
        ),
    )


def nulls() -> None:
    """Blank places on a flat sky, and five pixels from bright stars."""

    def row(case: tuple[str, float, float]) -> str:
        (psf, flux, sky), rng, shape = case, np.random.default_rng(3), (360, 360)
        stars = lattice(rng, 360, 30)
        angles = rng.uniform(0, 7, len(stars))
        counts = rng.poisson(sky + scenes.starlight(shape, stars, flux, 3.0, 3))
        places = stars + 5 * np.column_stack([np.sin(angles), np.cos(angles)])
        regions = [circle(shape, place, 2.5) for place in places[::2]]
        given = scenes.moffat(3.0, 3) if psf == "true" else psf
        values = measure(counts, given, regions, null=99, **_FIXED)["p_value"]
        shares = " | ".join(f"{np.mean(values <= limit):.0%}" for limit in (0.05, 0.25, 0.5, 0.75))
        return f"{psf} | {flux:g} | {sky} | {shares} | {kstest(values, 'uniform').pvalue:.2f}"

    cases = [("true", 0, 0.1), ("true", 3e3, 0.1), ("true", 1e5, 100), ("auto", 1e5, 100)]
    title = "PSF | star | sky | p ≤ 0.05 | 0.25 | 0.5 | 0.75 | Kolmogorov-Smirnov's p"
    print_table(title, threads.spread(row, cases))


CHECKS = {"faint": faint, "jets": jets, "nulls": nulls}
