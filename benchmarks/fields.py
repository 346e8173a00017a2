"""Star fields on nebulae and galaxies, seen through physical optics: what an unknown PSF costs."""

import sys
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from astropy.io import fits
from scipy import ndimage
from scipy.spatial import KDTree

from benchmarks import skies
from benchmarks.crowds import harmonic_mean, likely
from benchmarks.optics import FINE, TELESCOPES, on_fine_grid, recorded
from benchmarks.tables import print_table
from poisson_deconv import InputError, Result, deconvolve, inject
from poisson_deconv.model.width import fwhm
from poisson_deconv.monitor import Monitor
from poisson_deconv.numerics import threads
from poisson_deconv.numerics.arrays import Array, middle_of
from poisson_deconv.pipeline.executors import Pool
from poisson_deconv.psf.image import prepare_psf
from poisson_deconv.studies.injection import flux_at

_SIDE, _BEYOND = 192, 16
_CROWDS = {"sparse": (55, 4000, 300), "crowded": (3400, 500, 100)}  # stars, the faintest, the sky
_SKIES = skies.spiral, skies.galaxy_cluster, skies.remnant, skies.filaments, skies.spiral


class Field(NamedTuple):
    name: str
    counts: Array
    psf: Array
    extended: Array
    places: Array
    fluxes: Array


def generated(seed: int = 0) -> Iterator[Field]:
    rng = np.random.default_rng(seed)
    for k, (optics, crowd) in enumerate(product(TELESCOPES, _CROWDS)):
        count, faintest, level = _CROWDS[crowd]
        sky = ndimage.gaussian_filter(_SKIES[k % len(_SKIES)](rng, _SIDE), 0.7)
        sky, psf = level * (1 + 2 * sky / sky.mean()), TELESCOPES[optics].psf(rng)
        places = on_fine_grid(rng.uniform(-_BEYOND, _SIDE + _BEYOND, (count, 2)))
        fluxes = faintest * np.minimum(1 + rng.pareto(0.75, count), 3000)
        counts = rng.poisson(recorded(sky, places, fluxes, psf))
        yield Field(f"{optics}-{crowd}", counts, psf, sky, places, fluxes)


def from_folder(folder: Path) -> Iterator[Field]:
    """Subfolders with counts, psf (four times finer), extended and stars (x, y from 1) .fits."""
    for own in sorted(path.parent for path in folder.glob("*/extended.fits")):
        *images, stars = (
            fits.getdata(own / f"{n}.fits") for n in ("counts", "psf", "extended", "stars")
        )
        images = [image.astype(float) for image in images]
        yield Field(own.name, *images, np.c_[stars["y"], stars["x"]] - 1.0, stars["flux"] * 1.0)


def registered(
    catalog: dict[str, Array], places: Array, fluxes: Array
) -> tuple[dict[str, Array], Array]:
    """The list with the shift and the flux scale of its brightest stars taken out, and that shift.

    No frame can fix either of them.
    """
    found, brightest = np.c_[catalog["y"], catalog["x"]], np.argsort(-fluxes)[:30]
    rows = KDTree(found).query(places[brightest])[1]
    shift = np.median(found[rows] - places[brightest], axis=0)
    scale = np.median(catalog["flux"][rows] / fluxes[brightest])
    moved = {"y": catalog["y"] - shift[0], "x": catalog["x"] - shift[1]}
    return catalog | moved | {name: catalog[name] / scale for name in ("flux", "flux_error")}, shift


def _scores(field: Field, result: Result) -> list[float]:
    def is_inside(places: Array) -> Array:
        return np.all((places > 2.5) & (places < np.array(field.counts.shape) - 3.5), axis=1)

    own, least = is_inside(field.places), 2 * field.fluxes.min()
    listed, shift = registered(likely(result.catalog), field.places[own], field.fluxes[own])
    found, ratios = np.c_[listed["y"], listed["x"]], listed["flux"] / field.fluxes[:, None]
    agree = np.linalg.norm(field.places[:, None] - found, axis=2) < 0.7
    agree &= (ratios > 10**-0.2) & (ratios < 10**0.2)
    wanted, claimed = own & (field.fluxes > least), is_inside(found) & (listed["flux"] > least)
    recall, precision = agree[wanted].any(axis=1).mean(), agree[:, claimed].any(axis=0).mean()
    brighter = wanted & (field.fluxes > np.median(field.fluxes[wanted]))
    flux = np.median(np.where(agree, np.abs(ratios - 1), 1)[brighter].min(axis=1))
    image = ndimage.shift(np.nan_to_num(result.extended), -shift, mode="nearest")[4:-4, 4:-4]
    truth, misses = field.extended[4:-4, 4:-4], []
    for scale in np.arange(0.6, 1.41, 0.02):
        levelled = scale * image - np.median(scale * image - truth)
        misses.append(np.abs(np.log(np.maximum(levelled / truth, 0.2))).mean())
    return [min(misses), harmonic_mean(recall, precision), flux, result.fit.chi2]


def _paired(field: Field, result: Result) -> tuple[Array, Array, Array]:
    """The flux of each true star inside the frame, and that of its row, if any, with its error."""
    own = np.all((field.places > 2.5) & (field.places < np.array(field.counts.shape) - 3.5), axis=1)
    places, fluxes, width = field.places, field.fluxes, fwhm(result.psf)
    listed = registered(likely(result.catalog), places[own], fluxes[own])[0]
    gaps, rows = KDTree(np.c_[listed["y"], listed["x"]]).query(places)
    # A row stands for the brightest of the stars that are near it.
    order = np.argsort(np.where(gaps < width / 2, -fluxes, 0))
    is_first = np.isin(np.arange(len(rows)), order[np.unique(rows[order], return_index=True)[1]])
    found = np.where((gaps < width / 2) & is_first, listed["flux"][rows], np.nan)
    return fluxes[own], found[own], listed["flux_error"][rows][own]


def _calibration(field: Field, result: Result) -> list[float]:
    """The rms of error over quoted error, in the bright and the faint half of the listed stars."""
    fluxes, listed, errors = _paired(field, result)
    misses = (listed - fluxes) / errors
    halves = np.array_split(
        misses[np.argsort(-fluxes)][np.isfinite(misses[np.argsort(-fluxes)])], 2
    )
    return [np.sqrt(np.mean(half**2)) for half in halves]


def _limit(field: Field, _: Monitor) -> str:
    fluxes, listed, _ = _paired(field, deconvolve(field.counts, "auto"))
    # As for an artificial star, a row does not count if most of its light is others'.
    true, meta = flux_at(0.5, fluxes, listed < 2 * fluxes), inject(field.counts, "auto").meta
    figures = (f"{one:.3g}" if one else "" for one in (true, meta["flux_50"], meta["error_ratio"]))
    return " | ".join([field.name, *figures])


def limits(folder: Path | None = None) -> None:
    """The sparse fields have no star near their limit."""
    found = [one for one in (from_folder(folder) if folder else generated()) if "crowd" in one.name]
    with Pool(Monitor(), threads.cores(), 1) as pool:
        rows = [row for _, row in sorted(pool.results(_limit, found))]
    print_table("field | flux at which half are listed | `flux_50` | `error_ratio`", rows)


def _halo_miss(field: Field, result: Result) -> float:
    """The fitted PSF's light within 30 pixels over that of its core, in errors from the truth."""
    true = middle_of(prepare_psf(field.psf, oversampling=FINE)[0].kernel_at(), result.psf.shape)
    radii, rng = np.hypot(*(np.indices(true.shape) - len(true) // 2)), np.random.default_rng(0)

    def halo(psf: Array) -> float:
        return np.log(psf[radii < 30].sum() * np.sum(result.psf**2) / np.sum(psf * result.psf))

    draws = [halo(result.psf + result.psf_error.drawn(rng)) for _ in range(50)]
    return (halo(result.psf) - halo(true)) / np.std(draws)


def _row(field: Field, _: Monitor) -> list[float]:
    given = deconvolve(field.counts, field.psf, psf_oversampling=FINE)
    try:
        fitted = deconvolve(field.counts, "auto")
    except InputError as refusal:  # as where filaments hide every star
        print(f"{field.name} is left out of the means of `auto`: {refusal}", file=sys.stderr)
        return [*_scores(field, given), *[np.nan] * 7]
    return [
        *_scores(field, given),
        *_scores(field, fitted),
        _halo_miss(field, fitted),
        *_calibration(field, fitted),
    ]


def fields(folder: Path | None = None) -> None:
    found = list(from_folder(folder) if folder else generated())
    with Pool(Monitor(), threads.cores(), 1) as pool:
        rows = np.array([row for _, row in sorted(pool.results(_row, found))])
    means = np.exp(np.nanmean(np.log(np.abs(rows) + 1e-9), axis=0))
    means[[1, 5, 8]] = *np.nanmean(rows[:, [1, 5]], axis=0), np.sqrt(np.nanmean(rows[:, 8] ** 2))
    form = "{}" + " | {:.3f} | {:.3f} | {:.1%} | {:.2f}" * 2 + " | {:+.1f} | {:.2f} | {:.2f}"
    names = [*(field.name for field in found), "mean"]
    print_table(
        "field | true PSF: extended light | F1 | flux | χ² | `auto`: extended light | F1 | flux"
        " | χ² | its halo's miss, in errors | error over quoted: bright | faint",
        [form.format(name, *row) for name, row in zip(names, [*rows, means], strict=True)],
    )
