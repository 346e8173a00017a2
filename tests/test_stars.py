"""Stars: their images, their fits, and the hard cases for finding them."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import ndtr, xlogy
from sky_helpers import FIXED, base, blur, draw, gaussian, moffat, spot

from benchmarks import skies
from poisson_deconv import deconvolve
from poisson_deconv.model.dataset import Dataset
from poisson_deconv.model.observation import Observation, Variation
from poisson_deconv.settings import Settings
from poisson_deconv.stars.candidates import peaks_in_data
from poisson_deconv.stars.derivatives import derivatives
from poisson_deconv.stars.fit import StarFit
from poisson_deconv.stars.light import starlight
from poisson_deconv.stars.shifts import Pattern, drawn
from poisson_deconv.stars.stamps import blurred
from poisson_deconv.stars.table import Stars

PSF = gaussian(side=17)


def dataset(counts, psf=PSF, **settings):
    observation = Observation(counts.astype(float), psf, counts >= 0)
    return Dataset([observation], Settings(precision="double", **settings))


def test_a_star_between_pixels_is_the_shifted_psf():
    blur = dataset(np.zeros((32, 32))).measurements[0].blur
    light = starlight(blur, Stars.at(np.array([[14.3, 16.5]]), np.ones(1)))[:32, :32]
    exact = spot((32, 32), 14.3, 16.5)
    assert np.abs(light - exact).max() < 1e-3 * exact.max()


@pytest.mark.parametrize("upsample", [1, 3])
def test_stamps_give_what_the_blur_does(upsample):
    rng, psf = np.random.default_rng(0), gaussian(1.5 * upsample, 21)[2:-2]
    kernels = rng.normal(0, 0.01 * psf.max(), (2, *psf.shape))
    seen = Observation(np.zeros((48, 40)), psf, np.ones((48, 40), bool))
    seen = replace(seen, variation=Variation(kernels, np.ones((2, 48, 40)) * [[[0.5]], [[-1]]]))
    settings = Settings(precision="double", upsample=upsample, boundary="periodic")
    blur = Dataset([seen], settings).measurements[0].blur
    stars = Stars(np.array([[1.3, 38.6], [20.5, 7.2]]), np.ones(2), np.eye(2, 3) / 5, np.zeros(2))
    pattern = Pattern.of(stars, 6)
    expected = blur.spread(drawn(pattern, blur.grid.shape))
    np.testing.assert_allclose(blurred(blur, [pattern], np.array([99, 99])), expected, atol=1e-12)


def test_stars_on_a_bright_galaxy_leave_flat_residuals():
    rng = np.random.default_rng(3)
    mean = blur(100 + 2500 * skies.spiral(rng, 96))
    for place in (44.3, 52.1), (48.6, 51.4), (60.2, 40.7), (30.5, 60.0):
        mean += 2e5 * spot(mean.shape, *place)
    fit = deconvolve(draw(mean), PSF, **FIXED).fit
    assert fit.peak_squares < 1.5 * fit.peak_expected


@pytest.mark.parametrize("upsample", [1, 3])
def test_derivatives_are_those_of_the_image(upsample):
    data = dataset(np.zeros((24, 24)), gaussian(1.5 * upsample, 31), upsample=upsample)
    blur, values = (
        data.measurements[0].blur,
        np.array([1, 11.3 * upsample, 9.6 * upsample, 0, 0, 0]),
    )

    def image(v):
        stars = Stars(v[None, 1:3], v[:1], v[None, 3:], np.zeros(1))
        return stars, starlight(blur, stars)[6:17, 4:15].ravel()

    stars, centre = image(values)
    found = derivatives(blur, stars, np.array([[6, 4]]), 11)[0]
    expected = [(image(values + 1e-6 * step)[1] - centre) / 1e-6 for step in np.eye(6)]
    np.testing.assert_allclose(found, expected, atol=2e-5)


def test_overlapping_stars_get_the_joint_maximum_of_the_likelihood():
    def mean(p):
        return 20 + sum(1e3 * f * spot((32, 32), y, x) for f, y, x in np.reshape(p, (2, 3)))

    truth = [3, 15.2, 14.1, 2, 16.4, 17.3]
    counts = draw(mean(truth))
    best = minimize(lambda p: np.sum(mean(p) - xlogy(counts, mean(p))), truth).x.reshape(2, 3)
    data = dataset(counts)
    fit = StarFit(data, np.full(data.shape, 20.0), 1e-6)
    stars = fit.fitted(Stars.at(np.array([[15.0, 14.0], [16.0, 18.0]]), np.full(2, 1500.0)))
    misses = np.column_stack([stars.fluxes - 1e3 * best[:, 0], stars.places - best[:, 1:]])
    assert np.all(np.abs(misses) < 0.4 * fit.measures(stars).errors)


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


@pytest.mark.parametrize("sigma", [0.45, 0.6])
def test_undersampled_stars_keep_their_flux(sigma):
    def pixels(side, y, x):
        down, across = (np.diff(ndtr((np.arange(side + 1) - 0.5 - at) / sigma)) for at in (y, x))
        return np.outer(down, across)

    places = np.reshape(np.mgrid[12:72:24, 12:72:24].T, (-1, 2)) + np.linspace(0, 1, 9)[:, None]
    counts = draw(200 + 5e4 * sum(pixels(72, *place) for place in places))
    catalog = deconvolve(counts, pixels(9, 4, 4), **FIXED).catalog
    np.testing.assert_allclose(catalog["flux"], np.full(9, 5e4), rtol=0.03)


def test_a_galaxy_is_no_candidate_but_a_pair_of_stars_is():
    shape = 64, 96
    pair = spot(shape, 32, 48) + spot(shape, 32, 51)
    data = dataset(100 + 1e5 * (spot(shape, 32, 16) + pair + spot(shape, 32, 80, 2.5)))
    found = peaks_in_data(data, np.full(data.shape, 100.0), Stars.none(), 40, 0)
    assert set(np.round(found.places[:, 1] / 16)) == {1, 3}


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
    assert result.extended.min() > 60  # shifting the PSF is good to about 1e-7 of the flux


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
