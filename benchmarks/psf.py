"""What it costs to measure the PSF, to have it vary, and to have it wrong, at the usual γ."""

import argparse
import time
from typing import Any, NamedTuple

import numpy as np

from benchmarks import scenes
from poisson_deconv import Result, deconvolve
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.stars.images import drawn
from poisson_deconv.stars.table import Stars

_SIDE, _SKY, _FWHM = 384, 200.0, 3.0


class StarField(NamedTuple):
    counts: Array
    truth: Array
    places: Array
    fluxes: Array


def star_field(seed: int, growth: float = 0.0) -> StarField:
    """150 stars and 20 galaxies. The FWHM grows by `growth` from one corner to the other."""
    rng = np.random.default_rng(seed)
    places, fluxes = rng.uniform(16, _SIDE - 17, (150, 2)), 10 ** rng.uniform(3.5, 5.5, 150)
    truth = _SKY + drawn(Stars.at(places, fluxes), 2, (_SIDE, _SIDE))
    mean, (y, x) = np.full(truth.shape, _SKY), np.ogrid[:_SIDE, :_SIDE]

    def psf_at(place: Array, **more: Any) -> Array:
        return scenes.moffat(_FWHM * (1 + growth * place.mean() / _SIDE), **more)

    for place, flux in zip(places, fluxes, strict=True):
        row, column = pixel = np.round(place).astype(int)
        stamp = psf_at(place, centre=place - pixel)
        mean[row - 15 : row + 16, column - 15 : column + 16] += flux * stamp
    for place in rng.uniform(30, _SIDE - 30, (20, 2)):
        radius = np.hypot(y - place[0], (x - place[1]) * rng.uniform(0.6, 1.6))
        galaxy = np.exp(-radius / rng.uniform(1.5, 5))
        galaxy *= 10 ** rng.uniform(4, 5.3) / galaxy.sum()
        truth, mean = truth + galaxy, mean + scenes.blurred(galaxy, psf_at(place))
    return StarField(rng.poisson(mean), truth, places, fluxes)


def flux_errors(field: StarField, result: Result) -> Array:
    """Relative, for each true star; -1 if it is not listed."""
    listed = result.catalog
    gaps = np.linalg.norm(
        field.places[:, None] - np.column_stack([listed["y"], listed["x"]]), axis=2
    )
    return (gaps.min(axis=1) < 1) * listed["flux"][gaps.argmin(axis=1)] / field.fluxes - 1


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    same, growing = star_field(0), star_field(0, 0.6)
    cases: dict[str, tuple[StarField, Any, dict[str, Any]]] = {
        "the true PSF": (same, scenes.moffat(_FWHM), {}),
        "`auto`": (same, "auto", {}),
        "10% too narrow": (same, scenes.moffat(0.9 * _FWHM), {}),
        "10% too narrow, refined": (same, scenes.moffat(0.9 * _FWHM), {"psf_refine": True}),
        "10% too wide": (same, scenes.moffat(1.1 * _FWHM), {}),
        "10% too wide, refined": (same, scenes.moffat(1.1 * _FWHM), {"psf_refine": True}),
        "growing by 60%, `auto`": (growing, "auto", {}),
    }
    deconvolve(same.counts[:64, :64], scenes.moffat(_FWHM))  # loads what the first case would
    print("| PSF | stars found, of 150 | median flux error | worst corner's bias | MAE | time |")
    print("| --- " * 6 + "|")
    first = None
    for name, (field, psf, settings) in cases.items():
        start = time.process_time()
        result = deconvolve(field.counts, psf, gamma=0.6, criterion="none", **settings)
        costs = np.array([np.abs(result.image - field.truth).mean(), time.process_time() - start])
        first = costs if first is None else first
        errors, thirds = flux_errors(field, result), field.places // (_SIDE / 3)
        corners = [
            np.median(errors[(thirds == c).all(axis=1)]) for c in ((0, 0), (0, 2), (2, 0), (2, 2))
        ]
        print(
            f"| {name} | {np.sum(errors > -1)} "
            f"| {np.median(np.abs(errors)):.1%} | {max(corners, key=abs):+.1%} "
            "| {:.2f} | {:.1f} |".format(*costs / first),
            flush=True,
        )


if __name__ == "__main__":
    main()
