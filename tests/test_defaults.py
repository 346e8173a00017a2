"""What the program chooses or suggests when it is not told."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from sky_helpers import FIXED, base, blur, draw, gaussian, nebula, put

from poisson_deconv import deconvolve, sweep
from poisson_deconv.model.round_stars import SHARPEST_ROUND, profile

STARS = draw(base())
QUICK = "--gamma 0.6 --criterion none --n-ext 2"


@pytest.mark.parametrize(
    "line",
    [
        f"run a.fits {QUICK}",
        "gcv a.fits --gammas 0.1 --weights uniform --n-ext 2",
        "compare a.fits --methods rl --n-ext 2",
    ],
)
def test_a_psf_that_is_left_out_is_measured(cli, line):
    put("a.fits", STARS)
    assert cli(line).log["inputs"][0]["psf"]["formula"] == "auto"


def test_so_it_is_in_a_batch_but_not_in_a_simulation(cli):
    put("a.fits", STARS)
    Path("m.csv").write_text("observation,psf,output\na.fits,,left\na.fits,box:3,given\n")
    cli("batch --manifest m.csv --out-dir out --jobs 1 --method rl --n-ext 2")
    used = [fits.getval(f"out/{name}.deconv.fits", "PSFFILE") for name in ("left", "given")]
    assert used == ["auto", "box:3"]
    assert "--psf" in cli("simulate a.fits -o b.fits", status=2).err


def test_so_it_is_in_python():
    measured = deconvolve(STARS, "auto", method="rl", n_ext=1).psf
    np.testing.assert_array_equal(deconvolve(STARS, n_ext=1, **FIXED).psf, measured)
    np.testing.assert_array_equal(
        sweep(STARS, gammas=[1], weights="uniform", n_ext=1).psf, measured
    )


def test_the_automatic_resolution_is_the_least_at_which_stars_keep_their_width():
    def change(width):
        drawn = [profile(np.arange(-8, 9) - at, width) for at in np.linspace(0, 1, 11)]
        widths = [1 / (profile @ profile) for profile in drawn]
        return max(widths) / min(widths) - 1

    assert change(SHARPEST_ROUND) < 0.015 < change(SHARPEST_ROUND - 0.1)


@pytest.mark.parametrize(("fwhm", "upsample", "width"), [(3, 1, 1.8), (1.5, 1, 1.5), (1.5, 2, 1.8)])
def test_it_is_never_wider_than_the_data(fwhm, upsample, width):
    settings = {"psf": f"gaussian:{fwhm}", "method": "rl", "n_ext": 2, "upsample": upsample}
    result = deconvolve(STARS, resolution="auto", **settings)
    assert result.settings.resolution == pytest.approx(width, abs=0.1)
    again = deconvolve(STARS, resolution=result.settings.resolution, **settings)
    np.testing.assert_array_equal(result.image, again.image)


def test_all_planes_and_tiles_share_it(cli):
    put("a.fits", np.array([STARS, STARS]))
    fits.writeto("p.fits", np.array([gaussian(1.3), gaussian(1.5 / 2.355)]))
    line = "run a.fits --psf p.fits --method rl --n-ext 2 --tile 32 --threads 1"
    log = cli(f"{line} --resolution auto").log
    assert log["settings"]["resolution"] == pytest.approx(1.5, abs=0.1)
    assert fits.getval("a.deconv.fits", "RESFWHM") == log["settings"]["resolution"]


@pytest.mark.parametrize(
    ("peak", "fwhm", "more", "hinted"),
    [
        (1e4, 3, "", True),
        (100, 3, "", False),
        (1e4, 6, "", False),
        (1e4, 3, "--upsample 2", False),
        (1e4, 3, "--weights uniform", False),
    ],
)
def test_deep_and_narrow_data_bring_a_hint_to_upsample(cli, peak, fwhm, more, hinted):
    put("a.fits", draw(blur(nebula(32, peak), gaussian(fwhm / 2.355, 21))))
    done = cli(f"run a.fits --psf gaussian:{fwhm} --gain 1 {QUICK} {more}")
    assert ("--upsample 2" in done.out) == bool(done.log["hints"]) == hinted
    assert "--upsample" not in done.err
