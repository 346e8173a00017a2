"""The rivals at their defaults, on the whole instrument model and at any depth."""

import numpy as np
import pytest
from scipy import ndimage

from poisson_deconv import deconvolve
from poisson_deconv.model.observation import Observation
from poisson_deconv.restore import restore
from poisson_deconv.settings import METHOD_SETTINGS, Settings

RIVALS = [name for name in METHOD_SETTINGS if name != "prox"]
_y, _x = np.mgrid[:48, :48]
SKY = 1 + 8 * np.exp(-((_y - 20) ** 2 + (_x - 26) ** 2) / 30) + 3 * (np.hypot(_y - 36, _x - 9) < 6)
SKY /= SKY.mean()
PSF = np.exp(-((_y[:9, :9] - 4) ** 2 + (_x[:9, :9] - 4) ** 2) / 6)
PSF /= PSF.sum()


def draw(sky, background=0.0, seed=0):
    mean = ndimage.convolve(sky, PSF, mode="nearest") + background
    return np.random.default_rng(seed).poisson(mean).astype(float)


def error(image, truth):
    return np.abs(image - truth).mean() / truth.mean()


def brief(method):
    """PIDAL's search for γ is Prox's, and is tested with it."""
    return {"gamma": 0.01, "criterion": "none", "n_ext": 100} if method == "pidal" else {}


@pytest.mark.parametrize("method", RIVALS)
def test_background_exposure_mask_and_open_edges(method):
    truth, exposure, mask = 100 * SKY, 1 + _x / 48, (_x == 5) | (_y == 44)
    counts = np.where(mask, 1e6, draw(truth * exposure, 50))
    maps = {"background": 50, "exposure": exposure, "mask": mask}
    image = deconvolve(counts, PSF, method=method, **maps, **brief(method)).image
    assert image.min() >= 0
    assert image.sum() == pytest.approx(truth.sum(), rel=0.02)
    assert error(image, truth) < 0.2
    assert image[0].mean() == pytest.approx(truth[0].mean(), rel=0.15)


@pytest.mark.parametrize("method", RIVALS)
def test_joint_frames_on_a_finer_grid(method):
    truth, valid = 30 * SKY, np.ones((24, 24), bool)
    frames = [draw(truth * t, seed=t).reshape(24, 2, 24, 2).sum(axis=(1, 3)) for t in (1, 2)]
    observations = [Observation(c, PSF, valid, exposure=t) for t, c in enumerate(frames, 1)]
    settings = Settings(method=method, upsample=2, joint=True, **brief(method))
    image = restore(observations, settings).image
    assert image.sum() == pytest.approx(truth.sum(), rel=0.02)
    assert error(image, truth) < 0.17


@pytest.mark.parametrize("method", RIVALS)
def test_no_photons_give_no_flux(method):
    image = deconvolve(np.zeros((16, 16)), PSF, method=method, **brief(method)).image
    assert np.abs(image).max() < 1e-3


@pytest.mark.parametrize("mean", [0.05, 10, 1e4])
def test_rl_stops_near_its_best_iteration(mean):
    truth = mean * SKY
    counts = draw(truth)
    stopped = deconvolve(counts, PSF, method="rl")
    runs = (deconvolve(counts, PSF, method="rl", delta=0, n_ext=2**k) for k in range(9))
    assert stopped.converged
    assert error(stopped.image, truth) < 1.25 * min(error(run.image, truth) for run in runs)


def test_rl_stops_though_the_gain_is_wrong():
    result = deconvolve(draw(10 * SKY), PSF, method="rl", gain=4)
    assert result.stop_reason == "plateau"
    assert result.iterations < 100


def test_stab_gauss_is_not_stopped_by_the_short_steps_that_a_dark_sky_forces():
    truth = 3e3 * (np.hypot(_y - 24, _x - 24) < 12)
    counts = draw(truth)
    image = deconvolve(counts, PSF, method="stab-gauss").image
    assert error(image, truth) < 0.7 * error(counts, truth)
