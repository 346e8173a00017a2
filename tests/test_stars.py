"""Stars: the hard cases for finding and measuring them."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from scipy.special import j1, ndtr
from sky_helpers import FIXED, base, blur, draw, gaussian, moffat, spot

from benchmarks import crowds, exposures, scenes, skies
from poisson_deconv import deconvolve
from poisson_deconv.model.dataset import Dataset
from poisson_deconv.model.observation import Observation
from poisson_deconv.model.reasons import Reason
from poisson_deconv.settings import Settings
from poisson_deconv.stars.flags import Flag
from poisson_deconv.stars.saturation import on_rims, saturated_stars

PSF = gaussian(side=17)


def test_stars_on_a_bright_galaxy_leave_flat_residuals():
    rng = np.random.default_rng(3)
    mean = blur(100 + 2500 * skies.spiral(rng, 96))
    for place in (44.3, 52.1), (48.6, 51.4), (60.2, 40.7), (30.5, 60.0):
        mean += 2e5 * spot(mean.shape, *place)
    fit = deconvolve(draw(mean), PSF, **FIXED).fit
    assert fit.peak_squares < 1.5 * fit.peak_expected


def test_faint_stars_are_unbiased_and_their_errors_are_true():
    rng, sky = np.random.default_rng(1), 50
    places = np.reshape(np.mgrid[10:200:18, 10:200:18].T, (-1, 2)) + rng.uniform(
        -0.5, 0.5, (121, 2)
    )
    flux = (14**2 + np.sqrt(14**4 + 4 * 14**2 * sky / np.sum(PSF**2))) / 2  # S/N 14
    counts = draw(sky + flux * sum(spot((200, 200), *place) for place in places))
    catalog = deconvolve(counts, PSF, **FIXED).catalog
    gaps = np.hypot(catalog["y"][:, None] - places[:, 0], catalog["x"][:, None] - places[:, 1])
    assert 117 <= len(gaps) == np.count_nonzero(gaps.min(axis=1) < 1)
    assert np.median(gaps.min(axis=1)) < 0.2
    assert catalog["flux"].mean() == pytest.approx(flux, rel=0.02)
    truths = dict(zip("yx", places[gaps.argmin(axis=1)].T, strict=True)) | {"flux": flux}
    for name, truth in truths.items():
        assert np.std((catalog[name] - truth) / catalog[f"{name}_error"]) == pytest.approx(
            1, abs=0.2
        )


@pytest.mark.parametrize("flux", [1e5, 3e5])  # S/N about 150 and 350
def test_a_bright_flat_sky_does_not_take_a_share_of_the_stars(flux):
    places = np.reshape(np.mgrid[16:96:32, 16:96:32].T, (-1, 2)) + np.linspace(0, 1, 9)[:, None]
    counts = draw(5000 + flux * sum(moffat((96, 96), *place, 4, 3) for place in places))
    catalog = deconvolve(counts, moffat((63, 63), 31, 31, 4, 3), **FIXED).catalog
    assert len(catalog["flux"]) == 9
    assert catalog["flux"].mean() == pytest.approx(flux, rel=0.007)


@pytest.mark.parametrize(("sigma", "flux"), [(0.45, 5e4), (0.45, 5e7), (0.6, 5e4), (0.8, 5e6)])
def test_undersampled_stars_keep_their_flux(sigma, flux):
    def pixels(side, y, x):
        down, across = (np.diff(ndtr((np.arange(side + 1) - 0.5 - at) / sigma)) for at in (y, x))
        return np.outer(down, across)

    places = np.reshape(np.mgrid[12:72:24, 12:72:24].T, (-1, 2)) + np.linspace(0, 1, 9)[:, None]
    counts = draw(200 + flux * sum(pixels(72, *place) for place in places))
    catalog = deconvolve(counts, pixels(9, 4, 4), **FIXED).catalog
    np.testing.assert_allclose(catalog["flux"], np.full(9, flux), rtol=0.02)


def test_a_galaxy_is_not_listed_but_a_pair_of_stars_is():
    shape = 64, 96
    pair = spot(shape, 32, 48) + spot(shape, 32, 51)
    counts = draw(100 + 1e5 * (spot(shape, 32, 16) + pair + spot(shape, 32, 80, 2.5)))
    catalog = deconvolve(counts, PSF, **FIXED).catalog
    order = np.argsort(catalog["x"])
    np.testing.assert_allclose(catalog["x"][order], [16, 48, 51], atol=0.1)
    assert list(catalog["flags"][order] & Flag.BLENDED) == [0, 1, 1]


def test_stars_seven_tenths_of_a_width_apart_are_two():
    rng, flux = np.random.default_rng(0), crowds.flux_at(50, 100)
    middles = crowds.lattice(rng, 200, 20)
    angles = rng.uniform(0, np.pi, len(middles))
    steps = 1.05 * np.column_stack([np.sin(angles), np.cos(angles)])
    places = np.r_[middles - steps, middles + steps]
    listed = crowds.restored(rng, np.full((200, 200), 100.0), places, flux).catalog
    found, stars = crowds.matched(listed, places, 0.7)
    assert found.mean() > 0.9
    assert np.std(stars["flux"] / flux) < 0.085  # the Cramér-Rao bound is 0.056


def on_filaments(snr, peak, side):
    rng = np.random.default_rng(3)
    sky, places = 100 + peak * skies.filaments(rng, side), crowds.lattice(rng, side, 20)
    fluxes = crowds.flux_at(snr, blur(sky)[tuple(np.rint(places).astype(int).T)])
    return places, fluxes, crowds.restored(rng, sky, places, fluxes).catalog


def test_stars_on_filaments_are_listed_with_true_errors():
    places, fluxes, listed = on_filaments(60, 500, 120)
    found, stars = crowds.matched(listed, places, 1)
    assert found.mean() > 0.85 and len(listed["x"]) <= found.sum() + 1
    assert np.sqrt(np.mean(((stars["flux"] - fluxes[found]) / stars["flux_error"]) ** 2)) < 1.5


def test_faint_stars_on_bright_filaments_are_judged_by_their_own_spots():
    places, _, listed = on_filaments(40, 3000, 160)
    found, stars = crowds.matched(listed, places, 1)
    assert found.mean() > 0.4 and len(listed["x"]) < 1.25 * found.sum()
    assert np.any(stars["flags"] & Flag.ON_STRUCTURE)


def test_a_crowd_is_taken_apart():
    rng = np.random.default_rng(0)
    places, fluxes = rng.uniform(0, 63, (120, 2)), 2e4 * (1 + rng.pareto(2, 120))
    listed = crowds.restored(rng, np.full((64, 64), 100.0), places, fluxes).catalog
    assert crowds.f1(listed, places, fluxes)[2] > 0.7


def test_chance_lines_in_a_crowd_are_not_flagged():
    rng = np.random.default_rng(0)
    places, fluxes = rng.uniform(0, 63, (400, 2)), 5e3 * (1 + rng.pareto(1.5, 400))
    flags = crowds.restored(rng, np.full((64, 64), 100.0), places, fluxes).catalog["flags"]
    assert np.mean(flags & Flag.IN_LINE > 0) < 0.2


def test_a_crowd_is_fitted_up_to_the_edge():
    rng = np.random.default_rng(1)
    places, fluxes = rng.uniform(-5, 68, (200, 2)), 5e3 * (1 + rng.pareto(2, 200))
    residual = crowds.restored(rng, np.full((64, 64), 100.0), places, fluxes).residuals[0]
    rim = np.pad(np.zeros((56, 56), bool), 4, constant_values=True)
    assert abs(residual[rim].mean()) < 0.3


def test_a_quasar_leaves_its_host_without_a_hole():
    y, x = np.ogrid[:64, :64]
    host = np.exp(-1.68 * np.hypot(y - 31.3, x - 32.2) / 6)
    host *= 1e4 / host.sum()
    result = crowds.restored(np.random.default_rng(0), 100 + host, np.array([[31.3, 32.2]]), 5e4)
    assert result.catalog["flux"] == pytest.approx([5e4], rel=0.05)
    assert result.extended[30:34, 31:35].min() > result.extended[31, [26, 38]].max()


def test_stripes_are_not_stars():
    y, x = np.ogrid[:96, :96]
    phases = 2 * np.pi * np.cumsum(1 / np.linspace(5, 12, 96)) + 0.1 * y + 0 * x
    psf = scenes.moffat(4)
    assert not deconvolve(draw(blur(40 * (1 + 0.6 * np.sin(phases)), psf)), psf).points.any()


def test_a_planets_thin_ring_is_no_string_of_stars():
    folder = Path(__file__).parents[1] / "sample_data/planet"
    counts, psf = (fits.getdata(folder / f"{name}.fits") for name in ("counts", "psf"))
    assert len(deconvolve(counts, psf, **FIXED).catalog["x"]) == 3  # its moons


def test_given_stars_are_listed_however_faint_and_keep_their_places():
    counts = draw(base() + 150 * spot((64, 64), 44.2, 45.7, 1.274))
    given = {"x": [45.7, 30.0, 18.6], "y": [44.2, 34.0, 20.3]}
    catalog = deconvolve(counts, "gaussian:3", stars=given, **FIXED).catalog
    assert list(catalog["flags"] & Flag.GIVEN > 0) == [True, False, False, True, True]
    np.testing.assert_allclose(catalog["x"][3:], [45.7, 30], atol=0.5)
    assert np.all(np.abs(catalog["flux"][3:] - [150, 0]) < 2.5 * catalog["flux_error"][3:])


def test_each_doubt_has_its_flag():
    stars = {
        (20.0, 20.3): (5e3, 0),
        (1.2, 50.0): (5e3, Flag.AT_EDGE),
        (70.3, 70.0): (3e6, Flag.SATURATED),
        (70.0, 83.5): (3e3, Flag.IN_GLARE),
        **{(105.0 + k, 10.0 + 8 * k): (5e3, Flag.IN_LINE) for k in range(3)},
    }
    mean = 100 + sum(flux * spot((120, 120), *at) for at, (flux, _) in stars.items())
    listed = deconvolve(np.minimum(draw(mean), 60000), PSF, saturation=60000, **FIXED).catalog
    found, listed = crowds.matched(listed, np.array(list(stars)), 0.5)
    assert found.all()
    assert list(listed["flags"]) == [flag for _, flag in stars.values()]


def test_a_star_is_fitted_through_its_masked_core():
    y, x = np.ogrid[:64, :64]
    counts = draw(base(moffat) + 1e7 * moffat((64, 64), 40.2, 41.7)).astype(float)
    counts[np.hypot(y - 40, x - 42) < 3.5] = np.nan
    result = deconvolve(counts, moffat((63, 63), 31, 31), **FIXED)
    assert len(result.catalog["flux"]) == 4
    assert result.catalog["flux"][0] == pytest.approx(1e7, rel=0.01)
    np.testing.assert_allclose(result.extended, 100, rtol=0.15)


@pytest.mark.parametrize(("sigma", "stars"), [(1.6, 1), (3, 0), (6, 0)])
def test_a_saturated_star_may_be_a_little_wide_but_a_galaxy_is_no_star(sigma, stars):
    source = spot((64, 64), 31.3, 32.6, sigma)
    counts = np.minimum(draw(100 + 3e5 * source / source.max()), 60000)
    assert len(deconvolve(counts, PSF, saturation=60000, **FIXED).catalog["x"]) == stars


def test_stars_are_found_beside_one_of_a_billion_photons():
    stars = {(30.3, 28.6): 1e9, (30.1, 40.6): 1e5, (54.0, 8.4): 3000}
    counts = draw(100 + sum(f * spot((64, 64), *at, 1.274) for at, f in stars.items()))
    result = deconvolve(counts, gaussian(1.274, 25), **FIXED)
    np.testing.assert_allclose(result.catalog["flux"], list(stars.values()), rtol=0.1)
    assert result.extended.min() > 90


@pytest.mark.parametrize("sky", [1, 100])
def test_no_moat_is_dug_beside_stars(sky):
    result = deconvolve(draw(base(sky=sky)), "gaussian:3", **FIXED)
    assert len(result.catalog["flux"]) == 3
    assert result.extended.min() > 0.9 * sky


def test_a_resolved_nucleus_at_one_count_a_pixel_stays_resolved():
    y, x = np.ogrid[:96, :96]
    truth = (1 + ((y - 47.6) ** 2 + (x - 48.3) ** 2 / 0.5) / 2.0**2) ** -0.9
    truth /= truth.mean()
    result = deconvolve(draw(blur(truth, PSF)), PSF)
    assert not result.points.any()
    assert result.image.max() == pytest.approx(truth.max(), rel=0.4)


def test_without_the_guide_stars_are_still_listed():
    result = deconvolve(draw(base()), "gaussian:3", guide="none")
    np.testing.assert_allclose(result.catalog["flux"], [20000, 8000, 3000], rtol=0.06)
    np.testing.assert_allclose(result.extended, 100, rtol=0.1)


def test_stars_in_rows_under_a_wide_psf_are_all_listed():
    places = np.reshape(np.mgrid[20:120:40, 20:120:40].T, (-1, 2))
    places = places + np.random.default_rng(0).uniform(-6, 6, (9, 2))
    counts = draw(1000 + 3e4 * sum(spot((120, 120), *place, 5) for place in places))
    catalog = deconvolve(counts, gaussian(5, 61), **FIXED).catalog
    np.testing.assert_allclose(catalog["flux"], np.full(9, 3e4), rtol=0.08)


def test_bright_stars_with_aliased_rings_stay_on_the_list():
    def airy(side, y, x):
        steps = (np.arange(4 * side) + 0.5) / 4 - 0.5
        phases = 2.5 * np.hypot(steps[:, None] - y, steps - x) + 1e-9
        light = (j1(phases) / phases) ** 2 * (phases < 37)
        return light.reshape(side, 4, side, 4).sum(axis=(1, 3)) / light.sum()

    places = [(16.5, 16.5), (16.3, 48.0), (48.0, 16.6), (48.2, 47.7)]
    counts = draw(1 + 1e6 * sum(airy(64, *place) for place in places))
    fluxes = deconvolve(counts, airy(31, 15, 15), **FIXED).catalog["flux"]
    np.testing.assert_allclose(fluxes[:4], np.full(4, 1e6), rtol=0.02)


def test_a_few_bright_stars_do_not_turn_a_nebula_into_a_crowd():
    truth, psf = skies.SKIES["stars-on-nebula"](np.random.default_rng(77), 144), gaussian(2, 41)
    counts = draw(10 + blur(3000 * truth / truth.mean(), psf))[24:-24, 24:-24]
    assert 9 <= np.sum(deconvolve(counts, psf, **FIXED).catalog["p_star"] >= 0.5) <= 14  # of 11


@pytest.mark.parametrize(("core", "power"), [(1.0, 2.5), (1.5, 1.5)])
def test_the_peaked_core_of_a_galaxy_is_no_star(core, power):
    (y, x), psf = np.indices((96, 96)), gaussian(2, 17)
    galaxy = (1 + ((y - 47.5) ** 2 + 1.5 * (x - 48.3) ** 2) / core**2 / power) ** -power
    counts = draw(100 + blur(2e5 * galaxy / galaxy.sum(), psf))
    assert not len(deconvolve(counts, psf, **FIXED).catalog["x"])


@pytest.mark.parametrize("place", [(30, 34), (30.3, 33.6)])
def test_a_star_of_a_million_million_photons(place):
    result = deconvolve(draw(100 + 1e12 * spot((64, 64), *place)), gaussian(side=25))
    assert result.catalog["flux"] == pytest.approx([1e12], rel=1e-3)
    assert result.model.sum() == pytest.approx(1e12, rel=1e-3)
    assert "smoothed over" in result.warnings[0]


def test_only_the_rim_of_a_saturated_star_is_closed_to_others():
    mean = 100 + sum(f * spot((48, 128), 24, x) for f, x in ((2e5, 100), (6e3, 108), (3e6, 20.3)))
    seen = Observation(draw(mean) * 1.0, PSF, mean > 0).without(mean > 1e5, Reason.SATURATED)
    dataset = Dataset([seen], Settings())
    stars = saturated_stars(dataset)
    assert stars.places == pytest.approx(np.array([[24, 20.3]]), abs=0.3)
    assert stars.fluxes == pytest.approx([3e6], rel=0.15)
    places = np.array([[24, 108], [24, 35], [24, 25]])
    assert on_rims(dataset, stars, places).tolist() == [False, False, True]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("sigma", [1.65, 1.8])
def test_a_source_a_little_wider_than_the_psf_is_listed_with_its_odds(sigma, seed):
    counts = draw(0.1 + 1800 * spot((40, 40), 20.2, 19.6, sigma), seed)
    catalog = deconvolve(counts, PSF, **FIXED).catalog
    assert len(catalog["flux"]) == 1 and 900 < catalog["flux"][0] < 2000
    assert np.all((catalog["p_star"] >= 0.5) | (catalog["flags"] & Flag.MAYBE_RESOLVED > 0))
    assert sigma < 1.8 or catalog["p_star"].max() < 0.9


def test_a_crowds_errors_allow_for_the_stars_that_it_hides():
    rng = np.random.default_rng(2)
    places, fluxes = rng.uniform(-4, 68, (330, 2)), 1500 * np.minimum(1 + rng.pareto(0.8, 330), 300)
    listed = crowds.restored(rng, np.full((64, 64), 100.0), places, fluxes).catalog
    bright = (fluxes > 6000) & np.all(np.abs(places - 31.5) < 28, axis=1)
    found, stars = crowds.matched(listed, places[bright], 0.5)
    misses = (stars["flux"] - fluxes[bright][found]) / stars["flux_error"]
    assert np.mean(np.abs(misses) < 2) > 0.8 and np.median(np.abs(misses)) > 0.3


def test_forced_fluxes_at_blank_places_are_signed_and_true():
    y, x = crowds.lattice(np.random.default_rng(0), 144, 12).T
    counts = draw(np.full((144, 144), 100.0))
    catalog = deconvolve(counts, PSF, stars={"x": x, "y": y}, **FIXED).catalog
    misses = catalog["flux"] / catalog["flux_error"]
    assert len(misses) == 144 and abs(misses.mean()) < 0.2 and 0.8 < misses.std() < 1.2


@pytest.mark.parametrize("sigma", [1.6, 1.75])
def test_stars_under_too_narrow_a_psf_are_still_points(sigma):
    places = crowds.lattice(np.random.default_rng(0), 96, 24)
    counts = draw(100 + 3e4 * sum(spot((96, 96), *place, sigma) for place in places))
    assert np.sum(deconvolve(counts, PSF, **FIXED).catalog["p_star"] > 0.8) == 16


def test_a_mottled_galaxy_in_turned_frames_is_no_crowd():
    assert exposures.rough_over_ideal(exposures.Sky(np.random.default_rng(1))) < 1.15
