"""A quasar's host, measured under a PSF that comes from a few stars round it."""

from itertools import product

import numpy as np

from benchmarks.errors import circle
from benchmarks.optics import FINE, TELESCOPES, on_fine_grid, recorded
from benchmarks.tables import print_table
from poisson_deconv import measure
from poisson_deconv.model.width import fwhm
from poisson_deconv.monitor import Monitor
from poisson_deconv.numerics import threads
from poisson_deconv.pipeline.executors import Pool
from poisson_deconv.psf.image import prepare_psf

_SIDE, _SKY, _QUASAR, _STARS = 160, 100.0, 1e5, 6
_SHARES = 0.0, 0.05, 0.3, 1.0


def _trial(case: tuple[str, float, int], _: Monitor) -> list[float]:
    """The true and the measured extended flux within 4 FWHM, its error, and the size's too."""
    optics, share, seed = case
    rng = np.random.default_rng([seed, round(100 * share), list(TELESCOPES).index(optics)])
    psf, middle = TELESCOPES[optics].psf(rng), _SIDE / 2 + rng.uniform(-1, 1, 2)
    width = fwhm(prepare_psf(psf, oversampling=FINE)[0].kernel_at())
    angles = (np.arange(_STARS) + rng.uniform(-0.2, 0.2, _STARS)) * 2 * np.pi / _STARS
    others = middle + rng.uniform(50, 66, (_STARS, 1)) * np.c_[np.sin(angles), np.cos(angles)]
    places = on_fine_grid(np.r_[[middle], others])
    fluxes = _QUASAR * np.r_[1, 10 ** rng.uniform(-0.7, 0.3, _STARS)]
    radii = np.hypot(*(np.indices((_SIDE, _SIDE)) - places[0][:, None, None]))
    host = np.exp(-1.678 * radii / (1.5 * width))
    host *= share * _QUASAR / host.sum()
    counts, region = (
        rng.poisson(recorded(_SKY + host, places, fluxes, psf)),
        circle(host.shape, places[0], 4 * width),
    )
    table = measure(counts, "auto", [region], gamma=0.6, criterion="none", background=_SKY)
    names = "extended_flux", "extended_flux_error", "half_light_radius", "half_light_radius_error"
    order = np.argsort(radii[region])
    half = np.interp(0.5 * host[region].sum(), np.cumsum(host[region][order]), radii[region][order])
    return [host[region].sum(), half, *(table[name][0] for name in names)]


def hosts(seeds: int = 2) -> None:
    cases = list(product(TELESCOPES, _SHARES, range(seeds)))
    with Pool(Monitor(), threads.cores(), 1) as pool:
        found = np.array([row for _, row in sorted(pool.results(_trial, cases))])
    rows = []
    for share in _SHARES:
        true, half, flux, error, radius, doubt = found[[case[1] == share for case in cases]].T
        shares = (
            np.abs(flux - true) < 2 * error,
            flux > 3 * error,
            np.abs(radius - half) < 2 * doubt,
        )
        figures = "{:.0%} | {:.0%} | {:.0%}".format(*np.mean(shares, axis=1))
        rows.append(f"{share:.0%} | {np.median(error) / _QUASAR:.1%} | {figures}")
    title = "host over quasar | median error | within two errors | found at 3σ | size within two"
    print_table(title, rows)
