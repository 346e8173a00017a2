"""Artificial stars, and light curves."""

import numpy as np
import pytest
from astropy.table import Table
from scipy.special import expit
from sky_helpers import FIXED, QUICK, G, base, draw, put, spot

from benchmarks import crowds
from poisson_deconv import deconvolve, inject
from poisson_deconv.stars.light_curves import levelled
from poisson_deconv.studies.injection import flux_at

pytestmark = pytest.mark.usefixtures("cli")


def test_half_are_found_at_flux_50(cli):
    put("a.fits", draw(np.full((128, 128), 100.0)) / 2, BUNIT="adu", GAIN=2.0)
    run = cli("inject a.fits --psf gaussian:3.532 --count 140 --plot a.png --threads 1")
    table = Table.read("a.inject.ecsv")
    assert "flux_50" in run.out and len(table) == 140 and table["flux"].unit == "adu"
    places = crowds.lattice(np.random.default_rng(0), 200, 20)
    light = 2 * table.meta["flux_50"] * sum(spot((200, 200), *place) for place in places)
    listed = crowds.likely(deconvolve(draw(100 + light), G, **FIXED).catalog)
    assert 0.3 < crowds.matched(listed, places, 1.77)[0].mean() < 0.7
    assert table.meta["flux_90"] > table.meta["flux_50"] and 0.7 < table.meta["error_ratio"] < 1.4
    assert table["found"][table["true_flux"] > 2 * table.meta["flux_50"]].mean() > 0.95


def test_the_frames_own_stars_are_not_taken_for_artificial_ones():
    table = inject(draw(base()), "gaussian:3", fluxes=(1, 2), count=40)
    assert not table["found"].any() and table.meta["flux_50"] is None
    assert "wider --fluxes" in table.meta["warnings"][-1]


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ("--fluxes 5", "LO:HI"),
        ("--fluxes 9:3", "LO"),
        ("--count 0", "count"),
        ("--method rl", "--method"),
    ],
)
def test_bad_requests_are_refused(cli, more, cause):
    put("a.fits", draw(base()))
    assert cause in cli(f"inject a.fits {more}", status=2).err


def test_the_completeness_curve_is_recovered():
    rng, fluxes = np.random.default_rng(0), np.geomspace(10, 1000, 20000)
    found = rng.uniform(size=20000) < expit(4 * np.log(fluxes / 100))
    assert flux_at(0.5, fluxes, found) == pytest.approx(100, rel=0.04)
    assert flux_at(0.9, fluxes, found) == pytest.approx(100 * 9**0.25, rel=0.04)


def test_levelling_removes_what_the_stars_share_and_keeps_the_brightest_ones_dip():
    rng, means = np.random.default_rng(0), np.geomspace(1e6, 1e4, 12)[:, None]
    errors = np.sqrt(means + 1e4) * np.ones(3)
    truth = means * np.where((np.arange(12) == 0)[:, None], [1, 0.98, 1], 1)
    seen = rng.normal(truth * [1, 1.03, 0.9] * (means / 1e5) ** [0, 0, 0.01], errors)
    found, errors = levelled(seen, errors, means[:, 0], np.ones(12, bool), np.zeros(3))
    assert 0.5 < np.sqrt(np.mean(((found - truth) / errors) ** 2)) < 1.4
    assert found[0, 1] / means[0, 0] == pytest.approx(0.98, abs=0.006)


def test_light_curves_have_times_and_stay_level_when_the_seeing_changes(cli):
    rng = np.random.default_rng(0)
    places = np.mgrid[12:72:24, 12:72:24].reshape(2, -1).T + rng.uniform(-3, 3, (9, 2))
    for k, (sigma, clear) in enumerate([(1.3, 1), (1.6, 0.8), (1.4, 1)]):
        light = sum(f * spot((72, 72), *at, sigma) for f, at in enumerate(places, 3))
        put(f"{k}.fits", draw(100 + 3e4 * clear * light, k), EXPTIME=864, **{"MJD-OBS": 6e4 + k})
    cli(f"run 0.fits 1.fits 2.fits --joint --psf gaussian:3.3 {QUICK} --catalog c.ecsv")
    table = Table.read("c.ecsv")[:9]
    np.testing.assert_allclose(table["frame_time"][0] - 6e4, [0.005, 1.005, 2.005])
    misses = table["frame_flux"] - table["flux"][:, None]
    assert np.abs(misses / table["frame_flux"]).max() < 0.015
    assert np.sqrt(np.mean((misses / table["frame_flux_error"]) ** 2)) < 1.5
