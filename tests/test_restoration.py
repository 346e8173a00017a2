"""What the defaults promise about flux, position, edges and noise."""

import numpy as np
import pytest
from skimage.restoration import richardson_lucy
from sky_helpers import FIXED, G, blur, draw, gaussian, nebula, photometry, spot, star

import poisson_deconv
from poisson_deconv import InputError, deconvolve, sweep
from poisson_deconv.selection.cautions import end_of_search
from poisson_deconv.selection.criteria import Score
from poisson_deconv.selection.search import search

STAR = draw(blur(star()))


def test_inputs_are_untouched_nothing_prints_and_runs_repeat(capfd):
    counts, psf = STAR.astype(float), G * 1570
    counts[3, 3] = np.nan
    copies = counts.copy(), psf.copy()
    first = deconvolve(counts, psf)
    np.testing.assert_equal((counts, psf), copies)
    assert capfd.readouterr() == ("", "")
    again = deconvolve(counts, psf, **first.settings.in_use() | {"threads": 1})
    np.testing.assert_array_equal(first.image, again.image)
    np.testing.assert_allclose(first.points + first.extended, first.image, rtol=1e-5)
    assert first.converged
    assert not first.warnings
    assert min(first.gcv, key=lambda entry: entry["gcv"])["gamma"] == first.gamma
    assert isinstance(first, poisson_deconv.Result)


@pytest.mark.parametrize(
    "psf",
    [
        G * 1570,
        spot((12, 12), 6, 6),
        spot((12, 12), 5.5, 5.5),
        spot((21, 21), 14, 7),
        np.fft.ifftshift(spot((16, 16), 8, 8)),
        spot((151, 151), 75, 75),
        "gaussian:3.53",
    ],
    ids=["sum", "even", "corner", "off-centre", "origin", "large", "analytic"],
)
def test_a_star_keeps_its_flux_and_place(psf):
    counts = draw(5 + 5000 * spot((64, 64), 30, 34))
    flux, y, x = photometry(deconvolve(counts, psf, **FIXED).image, 30, 34, 5)
    assert flux == pytest.approx(photometry(counts, 30, 34, 5, 7)[0], rel=0.02)
    assert np.hypot(y - 30, x - 34) < 0.1


def test_stars_between_pixels():
    rng = np.random.default_rng(1)
    places = np.reshape(np.mgrid[12:120:24, 12:120:24].T, (-1, 2)) + rng.uniform(-0.5, 0.5, (25, 2))
    counts = draw(10 + 8000 * sum(spot((120, 120), *place) for place in places))
    catalog = deconvolve(counts, gaussian(side=15)).catalog
    gaps = np.hypot(catalog["y"] - places[:, :1], catalog["x"] - places[:, 1:])
    assert len(catalog["flux"]) == 25
    assert np.median(gaps.min(axis=1)) < 0.1
    assert np.median(np.abs(catalog["flux"] / 8000 - 1)) < 0.02
    assert np.median(catalog["flux_error"]) == pytest.approx(np.sqrt(8000), rel=0.2)


def test_a_very_bright_star_leaves_no_moat_and_does_not_change_the_far_sky():
    sky = draw(blur(5 + 4 * np.sin(np.arange(160) / 4) * np.ones((40, 1))))
    alone = deconvolve(sky, gaussian(side=15), **FIXED)
    result = deconvolve(sky + draw(2e5 * spot(sky.shape, 20.4, 20.3)), gaussian(side=15), **FIXED)
    assert result.catalog["flux"].max() == pytest.approx(2e5, rel=0.01)
    # The stripes fall to 1 there, and the star's own noise hides them within four pixels of it.
    assert np.all(result.extended[14:27, 14:27] > 0.5 * alone.image[14:27, 14:27].min())
    np.testing.assert_allclose(result.image[:, 80:140], alone.image[:, 80:140], atol=0.4)
    assert not result.warnings


def test_an_asymmetric_psf_is_convolved():
    psf = spot((15, 15), 7, 7, 1) + 0.4 * spot((15, 15), 9, 11, 1)
    image = deconvolve(draw(blur(star(), psf / psf.sum())), psf, **FIXED).image
    assert image[30, 34] == pytest.approx(5000, rel=0.05)


@pytest.mark.parametrize("level", [0.05, 5, 500])
def test_noise_gives_no_stars_and_stays_flat_to_the_edge(level):
    counts = draw(np.full((96, 96), level), 3)
    result = deconvolve(counts, G)
    assert not result.points.any()
    error = np.abs(result.image - level) / np.sqrt(level)
    assert max(np.quantile(error, 0.99), error[[0, -1]].max(), error[:, [0, -1]].max()) < 0.6
    assert result.image.sum() == pytest.approx(counts.sum(), rel=0.01)
    assert not result.warnings


@pytest.mark.parametrize("weights", ["adaptive", "uniform"])
def test_zeros(weights):
    assert np.abs(deconvolve(np.zeros((20, 20)), G, weights=weights).image).max() < 1e-6
    image = deconvolve(draw(blur(star(sky=0))), G, weights=weights).image
    assert image.min() >= 0
    assert image.sum() == pytest.approx(5000, rel=0.05)


@pytest.mark.parametrize("shape", [(37, 53), (8, 8), (4, 90)])
@pytest.mark.parametrize("boundary", ["open", "periodic", "zero"])
def test_any_shape(shape, boundary):
    mode = {"open": "edge", "periodic": "wrap", "zero": "constant"}[boundary]
    image = deconvolve(
        draw(blur(np.full(shape, 400.0), mode=mode)), G, boundary=boundary, **FIXED
    ).image
    np.testing.assert_allclose(image, np.full(shape, 400), rtol=0.15)


def test_light_from_beyond_the_edge_neither_rings_nor_wraps():
    truth = star((84, 84), (40, 11), sky=20)
    truth[20, 7] += 20000
    image = deconvolve(draw(blur(truth))[10:-10, 10:-10], G, **FIXED).image
    assert photometry(image, 30, 1, 20)[0] == pytest.approx(5000, rel=0.1)
    np.testing.assert_allclose(image[:, 8:], 20, rtol=0.1)


def test_holes_are_filled_and_deep_gaps_are_nan():
    counts = STAR.astype(float)
    counts[29, 34], counts[10:13, 10:13], counts[42:] = np.inf, np.nan, np.nan
    result = deconvolve(counts, G, **FIXED)
    assert photometry(result.image, 30, 34, 5)[0] == pytest.approx(5000, rel=0.04)
    assert result.image[11, 11] == pytest.approx(5, rel=0.15)
    assert np.isnan(result.image[52:]).all()
    assert np.isnan(result.residual[11, 11])


@pytest.mark.parametrize("weights", ["adaptive", "uniform"])
def test_exposure_and_background(weights):
    exposure = 3e11 * np.linspace(0.3, 1, 64) * np.ones((64, 1))
    background = np.linspace(2, 30, 64)[:, None] * np.ones(64)
    truth = nebula() * 5 / 3e11
    counts = draw(blur(truth * exposure) + background)
    image = deconvolve(
        counts,
        G,
        exposure=exposure,
        background=background,
        weights=weights,
        dictionary="undecimated",
    ).image
    assert np.abs(image - truth).mean() < 0.06 * truth.mean()


def test_ccd_units_come_back():
    electrons = draw(blur(star(flux=50000, sky=200))) + np.random.default_rng(1).normal(
        0, 6, (64, 64)
    )
    result = deconvolve(electrons / 4 - 50, G, gain=4, read_noise=6, sky=50, **FIXED)
    assert result.image.sum() == pytest.approx(12500, rel=0.04)
    assert result.fit.chi2 == pytest.approx(1, abs=0.07)
    assert np.median(result.model) == pytest.approx(0, abs=0.3)


def test_defaults_beat_richardson_lucy_at_its_best():
    truth = nebula(96) + star((96, 96), (70, 20), 3000, 0)
    counts = draw(blur(truth))
    padded = np.pad(counts, 16, "reflect").astype(float)
    rival = min(
        np.abs(richardson_lucy(padded, G, n, clip=False)[16:-16, 16:-16] - truth).mean()
        for n in 2 ** np.arange(7)
    )
    assert np.abs(deconvolve(counts, G).image - truth).mean() < 0.6 * rival


@pytest.mark.parametrize(
    ("criterion", "scale", "gain"), [("gcv", 0.03, 1), ("holdout", 1, 1), ("gcv", 30, 2.7)]
)
def test_criteria_choose_near_the_best_gamma(criterion, scale, gain):
    truth = nebula(40) * scale
    options = {
        "weights": "uniform",
        "dictionary": "undecimated",
        "criterion": criterion,
        "gain": gain,
    }
    counts = (draw(blur(truth)) + 1e-3 * (gain > 1)) / gain
    curve = sweep(counts, G, truth=truth / gain, **options).gcv
    found = np.abs(deconvolve(counts, G, **options).image - truth / gain).mean()
    assert found < 1.25 * min(entry["mae"] for entry in curve)


def test_measured_df_of_a_fit_that_copies_the_data_is_their_number():
    options = {"weights": "uniform", "dictionary": "dirac", "boundary": "periodic", "gamma": 0.25}
    result = deconvolve(draw(np.full((32, 32), 500)), np.ones((1, 1)), **options)
    assert result.gcv[0]["df"] == pytest.approx(1024 / 1.25, rel=0.01)  # x = y / (1 + γ)


def test_the_papers_gcv_is_its_formula_and_says_when_it_is_undefined():
    options = {"weights": "uniform", "criterion": "gcv-paper", "boundary": "periodic"}
    result = deconvolve(STAR, G, dictionary="dirac", gamma=20, **options)
    df = np.count_nonzero(result.image >= 20)
    squares = np.sum((2 * np.sqrt(STAR + 3 / 8) - 2 * np.sqrt(result.model + 3 / 8)) ** 2)
    assert result.gcv == [{"gamma": 20, "gcv": pytest.approx(squares / (4096 - df) ** 2), "df": df}]
    result = deconvolve(STAR, G, dictionary="undecimated", gamma=1e-4, n_ext=20, **options)
    assert result.gcv[0]["gcv"] is None
    assert "undefined" in result.warnings[0]


def test_uniform_weights_keep_the_flux_by_default_and_say_when_they_lose_it():
    counts = draw(np.full((64, 64), 0.3))
    options = {"weights": "uniform", "gamma": 0.5, "criterion": "none"}
    result = deconvolve(counts, G, **options)
    assert (result.settings.dictionary, result.warnings) == ("undecimated", [])
    assert result.image.sum() == pytest.approx(counts.sum(), rel=0.02)
    for dimmed in ({"dictionary": "undecimated+dirac"}, {"coarse": "penalised"}):
        assert "lacks" in deconvolve(counts, G, **options, **dimmed).warnings[0]


def test_a_background_that_is_too_high_is_named():
    assert "too high" in deconvolve(STAR, G, background=5.6, **FIXED).warnings[0]


def test_a_search_that_ends_at_its_largest_gamma_says_so():
    scores = []

    def falling(gamma):
        scores.append(Score(gamma, 1 / gamma, 0))
        return scores[-1]

    search(falling, 0.6, 1.5, 4, 4)
    assert "above" in end_of_search(scores)[0]


def test_warnings_name_a_wrong_gain_or_psf():
    assert "gain" in deconvolve(draw(blur(nebula())), G, gain=3).warnings[-1]
    assert (
        "PSF" in deconvolve(draw(blur(star(flux=50000))), gaussian(2.2, 15), **FIXED).warnings[-1]
    )


def test_upsampling_separates_a_pair_that_native_pixels_merge():
    counts = draw(5 + 2e5 * (spot((32, 32), 16, 15.25, 1) + spot((32, 32), 16, 16.75, 1)))
    native, fine = (deconvolve(counts, "gaussian:2.355", upsample=n, **FIXED).image for n in (1, 4))
    assert native[:, 16].sum() > 0.5 * max(native[:, 15].sum(), native[:, 17].sum())
    profile = fine[60:72].sum(axis=0)  # the stars lie at fine columns 62.5 and 68.5
    assert profile[65:67].sum() < 0.5 * min(profile[62:64].sum(), profile[68:70].sum())
    assert fine.sum() == pytest.approx(counts.sum(), rel=0.01)


def test_sigma_follows_the_scatter_over_noise_draws():
    mean, options = blur(nebula(40) + star((40, 40), (30, 8), 3000, 0)), FIXED | {"n_ext": 70}
    scatter = np.std(
        [deconvolve(draw(mean, seed), G, **options).image for seed in range(12)], axis=0, ddof=1
    )
    sigma = deconvolve(draw(mean, 99), G, uncertainty=12, **options).sigma
    assert np.median(sigma / scatter) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize(
    ("options", "word"),
    [
        ({"gama": 1}, "gamma"),
        ({"method": "rl", "gamma": 1}, "no effect"),
        ({"solver": "admm", "mu": 1}, "mu"),
        ({"mask": np.ones((3, 3))}, "shape"),
        ({"criterion": "none"}, "gamma"),
    ],
)
def test_bad_settings(options, word):
    with pytest.raises(InputError, match=word):
        deconvolve(STAR, G, **options)
