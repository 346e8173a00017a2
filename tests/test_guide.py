"""The learned guide: how good it is, and that the data have the last word."""

import subprocess
import sys

import numpy as np
import pytest
from astropy.io import fits
from scipy.ndimage import gaussian_filter
from sky_helpers import FIXED, G, blur, draw, gaussian, nebula, put, spot

from benchmarks import scenes, skies
from benchmarks.pictures import squareness
from poisson_deconv import deconvolve, sweep
from poisson_deconv.guide import network
from poisson_deconv.guide.iteration import Errors, Sky
from poisson_deconv.guide.network import WEIGHTS, weights_name
from poisson_deconv.guide.predict import Draft
from poisson_deconv.guide.strips import in_strips
from poisson_deconv.model.dataset import Dataset
from poisson_deconv.model.observation import Observation
from poisson_deconv.monitor import Monitor
from poisson_deconv.numerics import threads
from poisson_deconv.scene.tile_fit import drafts
from poisson_deconv.scene.tile_fit.known_stars import known_stars
from poisson_deconv.settings import Settings
from poisson_deconv.stars.listing import Listing


def mae(image, truth):
    return np.abs(image - truth).mean()


def best_blur(counts, truth):
    """The least MAE that any Gaussian smoothing of the data gives."""
    return min(mae(gaussian_filter(counts * 1.0, s), truth) for s in (0, 0.7, 1, 1.4, 2, 3, 4, 6))


def bars():
    """Three pixels wide and a few hundred photons high, which no blur of the data brings out."""
    return 20 + 500.0 * np.pad((np.arange(32) // 3 % 2)[:, None] * np.ones(32), 8)


def text():
    from matplotlib.path import Path
    from matplotlib.textpath import TextPath

    outlines = TextPath((4, 8), "SKY", size=22).to_polygons()
    pixels = np.mgrid[:32, :56][::-1].reshape(2, -1).T
    return 20 + 500.0 * sum(Path(o).contains_points(pixels) for o in outlines).reshape(32, 56)


@pytest.mark.parametrize(
    ("kind", "mean", "fwhm", "most"),
    [
        ("spiral", 0.3, 3, 0.228),
        ("galaxy-cluster", 30, 4, 0.082),
        ("planet", 300, 4, 0.148),
        ("remnant", 1e5, 8, 0.284),
        ("shapes", 10, 1.2, 0.0927),
    ],
)
def test_pinned_scores(kind, mean, fwhm, most):
    """Each bound is up to 4% above what the shipped guide gives, on skies unlike the training's.

    So a bound belongs to one set of weights. On the shapes, those of version 1.1.0 gave 0.082.
    """
    truth = skies.SKIES[kind](np.random.default_rng(5), 96)
    scene = scenes.observed("", truth * mean / truth.mean(), scenes.moffat(fwhm), 0)
    image = deconvolve(scene.counts, scene.psf, boundary="periodic", **FIXED).image
    assert mae(image, scene.truth) / mean < most


def test_faint_light_is_not_made_of_rectangles():
    truth = np.exp(0.7 * gaussian_filter(np.random.default_rng(2).normal(size=(128, 128)), 5) * 18)
    image = deconvolve(draw(blur(truth)), G, **FIXED).image
    assert squareness(image) == pytest.approx(squareness(truth), abs=0.04)


@pytest.mark.parametrize("role", ["exposure", "flat"])
def test_a_flat_sky_stays_flat_behind_slanted_gaps_with_soft_edges(role):
    y, x = np.ogrid[:96, :96]
    depth = np.clip(np.abs((x + 0.4 * y) % 40 - 20) / 2.5 - 0.6, 0, 1)
    mean = blur(0.3 * depth) if role == "exposure" else 0.3 * depth
    result = deconvolve(draw(mean), G, **{role: depth})
    assert not result.points.any()
    np.testing.assert_allclose(result.image, 0.3, rtol=0.25)


def test_light_from_beyond_a_bright_crop_is_not_blamed_on_the_background():
    truth = 50 + 3e6 * spot((88, 88), 44, 17, 2.5) + 1e6 * spot((88, 88), 22, 50, 2)
    psf = scenes.moffat(5, 2)
    result = deconvolve(draw(blur(truth, psf))[20:-20, 20:-20], psf, **FIXED)
    assert not [warning for warning in result.warnings if "background" in warning]


@pytest.mark.parametrize("truth", [bars, text])
def test_things_unlike_the_training_come_through(truth):
    counts = draw(blur(truth()))
    assert mae(deconvolve(counts, G).image, truth()) < 0.6 * best_blur(counts, truth())


@pytest.mark.parametrize(
    "options",
    [{}, {"prior": "synthesis"}, {"solver": "ppxa"}]
    + [{"penalty": "entropy"}]
    + [{"dictionary": name} for name in ("wavelet", "starlet", "curvelet")],
    ids=str,
)
def test_the_data_overrule_a_wrong_guide(monkeypatch, options):
    """The guide misses the bars and invents a blob, so every gain is the solver's own."""

    def wrong(dataset, *_):
        sky = (100 + 2e4 * spot(dataset.shape, 3, 24, 2)).astype(np.float32)
        return Draft(Sky(sky, 0 * sky), Errors(sky, sky), None, None, None)

    monkeypatch.setattr(drafts, "predict", wrong)
    truth = 10 * bars()
    counts = draw(blur(truth, mode="wrap"))
    options = {"dictionary": "undecimated", "boundary": "periodic", "n_ext": 150} | options
    image = deconvolve(counts, G, **FIXED, **options).image
    assert mae(image, truth) < 0.75 * best_blur(counts, truth)
    # The entropy grows faster than l1, so its minimiser stays nearer to the guide than l1's bound.
    most = 400 if "penalty" in options else 260
    assert 140 < image[1:6, 22:27].mean() < most  # the truth is 200 there, and the guide 600


def test_gcv_has_a_minimum_and_counts_the_guides_freedom():
    truth = skies.spiral(np.random.default_rng(1), 96)
    curve = sweep(draw(blur(truth * 30 / truth.mean())), G, [0.15, 0.6, 2.4]).gcv
    assert curve[1]["gcv"] < min(curve[0]["gcv"], curve[2]["gcv"])
    assert curve[0]["df"] > curve[1]["df"] > curve[2]["df"] > 20


@pytest.mark.parametrize("level", [0.01, 1, 1e6])
@pytest.mark.parametrize("sigma", [0.45, 10])
def test_flux_is_kept_at_every_depth_and_width(level, sigma):
    psf = gaussian(sigma, 61)
    counts = draw(blur(nebula(128) * level / 11, psf, "wrap"))
    image = deconvolve(counts, psf, boundary="periodic", **FIXED).image
    assert image.sum() == pytest.approx(counts.sum(), rel=0.01)


def test_the_weights_are_small_and_named(cli):
    put("obs.fits", draw(blur(nebula(24))).astype(np.int16))
    assert WEIGHTS.stat().st_size < 5e6
    assert cli("run obs.fits --psf box:3 --gamma 1").log["guide"] == weights_name()
    assert fits.getval("obs.deconv.fits", "GUIDEWTS") == weights_name()
    assert cli("run obs.fits --psf box:3 --gamma 1 --guide none -o none.fits").log["guide"] is None
    assert "GUIDEWTS" not in fits.getheader("none.fits")


@pytest.mark.parametrize(("content", "state"), [(None, "missing"), (b"\x08 cut short", "damaged")])
def test_unusable_weights_are_named(cli, monkeypatch, tmp_path, content, state):
    put("obs.fits", draw(blur(nebula(24))).astype(np.int16))
    monkeypatch.setattr(network, "WEIGHTS", tmp_path / "weights.onnx")
    if content:
        network.WEIGHTS.write_bytes(content)
    (line,) = cli("run obs.fits --psf box:3 --gamma 1 --quiet", status=1).err.splitlines()
    assert "weights.onnx" in line and state in line and "reinstall" in line
    assert not (tmp_path / "obs.deconv.fits").exists()


def test_the_guide_knows_its_own_errors():
    """On a sky unlike the training's.

    The errors allow for a grain that no data could rule out. The faint parts of this sky have none,
    so there the true errors are half of the stated ones, and cannot share the bright parts' bound.
    """
    truth = skies.SKIES["remnant"](np.random.default_rng(5), 96)
    scene = scenes.observed("", truth * 30 / truth.mean(), scenes.moffat(3.5), 0)
    seen = Observation(scene.counts * 1.0, scene.psf, scene.counts >= 0)
    dataset = Dataset([seen], Settings(boundary="periodic"))
    draft = drafts.predict(dataset, known_stars(dataset, Listing.none()), 1.0, Monitor(), range(4))
    ratios = np.abs(sum(draft.sky) - scene.truth) / draft.errors.pixel
    bright = scene.truth > np.median(scene.truth)
    assert 0.6 < ratios[bright].mean() < 1.6 and 0.45 < ratios[~bright].mean() < 1.6


def test_telemetry_is_off_before_the_runtime_loads():
    script = """
import os, sys, numpy, poisson_deconv
seen = []
class Watch:
    def find_spec(self, name, *_):
        seen.extend([os.environ.get("ORT_DISABLE_TELEMETRY")] * (name == "onnxruntime"))
os.environ.pop("ORT_DISABLE_TELEMETRY", None)
sys.meta_path.insert(0, Watch())
poisson_deconv.deconvolve(numpy.ones((8, 8)), "box:3", gamma=1, criterion="none", n_ext=1)
assert seen == ["1"] and "torch" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_the_edges_of_a_very_deep_image_are_not_taken_for_defects():
    truth = skies.SKIES["planet"](np.random.default_rng(45), 96)
    scene = scenes.observed("", truth * 1e6 / truth.mean(), scenes.moffat(3), 0)
    assert not deconvolve(scene.counts, scene.psf, boundary="periodic", **FIXED).mask.any()


def test_large_frames_in_integers_give_what_floating_point_does(monkeypatch):
    truth = np.kron(nebula(64, 200), np.ones((4, 4)))
    counts, found = draw(blur(truth)), []
    for pixels in 0, np.inf:
        monkeypatch.setattr(network, "_LARGE", pixels)
        found.append(deconvolve(counts, G, stars="none", **FIXED))
    whole, exact = found
    assert 0 < np.mean(np.abs(whole.image - exact.image) / exact.error) < 0.15
    assert np.median(whole.error / exact.error) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("count", [1, 2])
def test_strips_give_what_the_whole_formula_does(count):
    cells, fine = (np.random.default_rng(n).normal(size=(1, n, 205 * n, 300 * n)) for n in (1, 2))

    def formula(cells, sky, scale):
        return [cells * scale, sky.extended.sum(1)[:, None] + cells.repeat(2, 2).repeat(2, 3)]

    arguments = cells, Sky(fine, None), np.full((1, 1, 1, 1), 3.0)
    with threads.limit(count):
        for found, wanted in zip(in_strips(formula, *arguments), formula(*arguments), strict=True):
            np.testing.assert_array_equal(found, wanted)
