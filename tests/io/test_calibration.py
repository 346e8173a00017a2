"""From image units to photons, on arrays."""

import numpy as np
import pytest

from benchmarks.scenes import prepared
from poisson_deconv.errors import InputError


def observe(data, maps=None, **settings):
    return prepared(data, "gaussian:3", **settings, **maps or {})


def poisson(mean, shape=(128, 128)):
    return np.random.default_rng(0).poisson(mean, shape).astype(float)


def test_gain_sky_and_read_noise_shift_data_and_background_alike():
    data = poisson(400) / 2 - 190
    seen, calibration, _ = observe(data, gain=2, sky=190, read_noise=3, background=4)
    np.testing.assert_allclose(seen.counts, poisson(400) + 9)
    assert seen.background == 380 + 9 + 8
    np.testing.assert_allclose(calibration.model_to_units(seen.counts, seen.shift), data)
    assert calibration.to_units(np.array(10.0)) == 5


@pytest.mark.parametrize(("sky", "tolerance"), [(300, 0.08), (5, 0.15), (0.05, 0.5)])
def test_a_subtracted_sky_is_estimated_and_nothing_is_clipped(sky, tolerance):
    data = poisson(sky) - sky
    seen, calibration, notes = observe(data)
    assert calibration.pedestal == pytest.approx(sky, rel=tolerance)
    assert seen.valid.all() and any(note.warning and "--sky" in note.text for note in notes)
    np.testing.assert_allclose(seen.counts - seen.background, data, atol=1e-9)


@pytest.mark.parametrize("width", [1, 40])
def test_flag_values_are_masked_not_taken_for_sky(width):
    data = poisson(5)
    data[:width, :width] = -999
    seen, calibration, _ = observe(data)
    assert calibration.pedestal == 0 and seen.size == data.size - width**2


def test_unusable_pixels_are_masked_and_inputs_untouched():
    data, ones = poisson(5), np.ones((128, 128))
    maps = {"exposure": 3e11 * ones, "flat": 1 * ones, "background": 1 * ones, "mask": 0 * ones}
    data[0, :2] = np.nan, np.inf
    maps["exposure"][1, :2] = 0, np.nan
    maps["flat"][2, 0] = 0
    maps["mask"][3, 0] = 4
    maps["background"][4, 0] = -2e-6
    for array in (data, *maps.values()):
        array.flags.writeable = False
    seen, _, _ = observe(data, maps)
    assert seen.size == data.size - 6 and not seen.counts[~seen.valid].any()
    assert seen.background[4, 0] == 0 and np.isfinite(seen.exposure).all()


def test_masked_arrays_keep_their_mask():
    assert observe(np.ma.masked_equal(np.eye(8), 1))[0].size == 56


@pytest.mark.parametrize(
    ("data", "maps", "cause"),
    [
        (np.ones(9), {}, "2-D"),
        (np.ones((1, 9)), {}, "too small"),
        (np.ones((9, 9), complex), {}, "real numbers"),
        (np.full((9, 9), np.nan), {}, "no pixel is usable"),
        (np.full((9, 9), 1e30), {}, "limit"),
        (np.ones((9, 9)), {"mask": np.ones((3, 9))}, "shape"),
        (np.ones((9, 9)), {"background": -1}, "negative"),
    ],
)
def test_refusals(data, maps, cause):
    with pytest.raises(InputError, match=cause):
        observe(data, maps)
