"""Stars that are hard to measure: on filaments, in pairs and clusters, and inside galaxies."""

from collections.abc import Callable
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.spatial import KDTree

from benchmarks import scenes, skies
from benchmarks.tables import print_table
from poisson_deconv import Result, deconvolve
from poisson_deconv.numerics import threads
from poisson_deconv.numerics.arrays import Array

_FWHM, _SKY = 3.0, 100.0
_PSF = scenes.moffat(_FWHM)
Catalog = dict[str, Array]


def lattice(rng: Generator, side: int, step: int) -> Array:
    corners = np.mgrid[step // 2 : side - step // 4 : step, step // 2 : side - step // 4 : step]
    return corners.T.reshape(-1, 2) + rng.uniform(-0.5, 0.5, (corners[0].size, 2))


def flux_at(snr: float, level: Any, psf: Array = _PSF) -> Any:
    """The flux that has this signal-to-noise ratio on so many photons a pixel."""
    return (snr**2 + np.sqrt(snr**4 + 4 * snr**2 * level / np.sum(psf**2))) / 2


def restored(rng: Generator, sky: Array, places: Array, fluxes: Any, **settings: Any) -> Result:
    mean = scenes.blurred(sky, _PSF, "edge") + scenes.starlight(sky.shape, places, fluxes, _FWHM)
    result = deconvolve(rng.poisson(mean), _PSF, gamma=0.6, criterion="none", **settings)
    return replace(result, catalog=likely(result.catalog))


def likely(listed: Catalog) -> Catalog:
    """The rows that are probably points."""
    return {name: column[listed["p_star"] >= 0.5] for name, column in listed.items()}


def matched(listed: Catalog, places: Array, reach: float) -> tuple[Array, Catalog]:
    """Which of the places have a listed star within `reach`, and those stars."""
    found = np.column_stack([listed["y"], listed["x"]])
    gaps, rows = KDTree(np.r_[found, [[-99, -99]]]).query(places)
    return gaps < reach, {name: column[rows[gaps < reach]] for name, column in listed.items()}


def harmonic_mean(recall: float, precision: float) -> float:
    return 2 * recall * precision / (recall + precision or 1)


def f1(listed: Catalog, places: Array, fluxes: Array) -> tuple[float, float, float]:
    """Recall, precision and F1, for matches within half a pixel a side and half a magnitude."""
    found = np.column_stack([listed["y"], listed["x"]])
    near = np.abs(places[:, None] - found).max(axis=2) < 0.5
    near &= np.abs(np.log10(fluxes[:, None] / listed["flux"])) < 0.2
    recall, precision = near.any(axis=1).mean(), near.any(axis=0).sum() / max(len(found), 1)
    return recall, precision, harmonic_mean(recall, precision)


def on_filaments(snr: float, peak: float, seed: int) -> tuple[Array, Array, Catalog]:
    """The true places and fluxes, and the list."""
    rng, side = np.random.default_rng([seed, int(peak)]), 160
    sky, places = _SKY + peak * skies.filaments(rng, side), lattice(rng, side, 20)
    fluxes = flux_at(snr, scenes.blurred(sky, _PSF)[tuple(np.rint(places).astype(int).T)])
    return places, fluxes, restored(rng, sky, places, fluxes).catalog


def _on_filaments(snr: float, peak: float, seed: int) -> tuple[Array, Array, int]:
    places, fluxes, listed = on_filaments(snr, peak, seed)
    found, stars = matched(listed, places, 1)
    misses = stars["flux"] - fluxes[found]
    return found, np.array([misses / fluxes[found], misses / stars["flux_error"]]), len(listed["x"])


def filaments() -> None:
    rows = []
    for snr, peak in product((40, 150), (500, 3000)):
        runs = threads.spread(lambda seed: _on_filaments(snr, peak, seed), range(4))  # noqa: B023
        found, misses = (np.concatenate([run[k] for run in runs], axis=-1) for k in (0, 1))
        scatter, pull = np.sqrt(np.mean(misses**2, axis=1))
        false = sum(run[2] for run in runs) - found.sum()
        rows.append(f"{snr} | {peak} | {found.mean():.0%} | {false} | {scatter:.1%} | {pull:.2f}")
    print_table(
        "S/N | filaments' photons a pixel | listed | false | flux error | true / quoted", rows
    )


def pairs() -> None:
    def row(apart: float) -> str:
        rng, flux = np.random.default_rng(5), flux_at(50, _SKY)
        middles = lattice(rng, 240, 20)
        angles = rng.uniform(0, np.pi, len(middles))
        steps = apart * _FWHM / 2 * np.column_stack([np.sin(angles), np.cos(angles)])
        places = np.r_[middles - steps, middles + steps]
        listed = restored(rng, np.full((240, 240), _SKY), places, flux).catalog
        found, stars = matched(listed, places, apart * _FWHM / 3)
        misses, both = stars["flux"] - flux, found.reshape(2, -1).all(axis=0).mean()
        if not found.any():
            return f"{apart} | 0% | |"
        scatter, pull = (np.sqrt(np.mean((misses / by) ** 2)) for by in (flux, stars["flux_error"]))
        return f"{apart} | {both:.0%} | {scatter:.1%} | {pull:.2f}"

    title = "FWHM apart, at S/N 50 | listed as two | flux error | true / quoted"
    print_table(title, threads.spread(row, (0.5, 0.7, 1.0)))


def _galaxies(places: Array, side: int, profile: Callable[[Array], Array]) -> Array:
    """Round galaxies of unit flux, integrated over the pixels."""
    steps = (np.arange(5 * side) + 0.5) / 5 - 0.5
    images = (profile(np.hypot(steps[:, None] - y, steps - x)) for y, x in places)
    return sum(image / image.sum() for image in images).reshape(side, 5, side, 5).sum(axis=(1, 3))


def quasars() -> None:
    def one(flux: float, radius: float, seed: int) -> tuple[float, float]:
        rng = np.random.default_rng(seed)
        place = lattice(rng, 64, 64)
        host = flux / 5 * _galaxies(place, 64, lambda r: np.exp(-1.68 * r / radius))
        result = restored(rng, _SKY + host, place, flux)
        miss = matched(result.catalog, place, 1)[1]["flux"].sum() / flux - 1
        return miss, (result.extended[32, 32] - _SKY) / host[32, 32]

    def row(case: tuple[float, float]) -> str:
        misses, kept = np.transpose([one(*case, seed) for seed in range(5)])
        errors = f"{misses.mean():+.1%} | {max(misses, key=abs):+.1%}"
        return f"{case[0]:g} | {case[1]} | {errors} | {kept.min():.2f}"

    title = "quasar's photons | host's radius | flux error | worst of 5 | least of host's peak kept"
    print_table(title, threads.spread(row, list(product((2e4, 5e5), (3, 6)))))


def knots() -> None:
    def row(case: tuple[float, float]) -> str:
        (snr, width), rng = case, np.random.default_rng(7)
        places = lattice(rng, 120, 24)
        light = _galaxies(places, 120, lambda r: 0.5 ** (2 * r / (width * _FWHM)) ** 2)
        listed = restored(rng, _SKY + flux_at(snr, _SKY) * light, np.zeros((0, 2)), 0).catalog
        found, stars = matched(listed, places, 2)
        return f"{snr} | {width} | {found.mean():.0%} | {np.sum(stars['flags'] == 0)}"

    title = "knot's S/N | its own width, in FWHM | listed as a star | of 25, with no flag"
    print_table(title, threads.spread(row, list(product((40, 150), (0.6, 1.2)))))


def clusters() -> None:
    def row(count: int) -> str:
        rng, side, least = np.random.default_rng(8), 128, flux_at(10, 2 * _SKY)
        places = side / 2 + rng.standard_t(3, (count, 2)) * side / 6
        fluxes = 0.1 * least * np.minimum(1 + rng.pareto(0.8, count), 5000)
        listed = restored(rng, np.full((side, side), _SKY), places, fluxes).catalog
        chosen = (fluxes > least) & (np.abs(places - (side - 1) / 2) < side / 2).all(axis=1)
        listed = {name: column[listed["flux"] > least] for name, column in listed.items()}
        scores = f1(listed, places[chosen], fluxes[chosen])
        return "{} | {:.2f} | {:.2f} | {:.2f}".format(chosen.sum(), *scores)

    print_table(
        "cluster's stars over S/N 10 | recall | precision | F1", threads.spread(row, (1000, 5000))
    )


CHECKS = {check.__name__: check for check in (filaments, pairs, quasars, knots, clusters)}
