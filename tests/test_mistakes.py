"""Slips on the command line get the result that was meant, or a hint that leads to it."""

import os
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from sky_helpers import QUICK, G, blur, draw, put, spot, star

RUN = f"run obs.fits --psf psf.fits {QUICK}"


@pytest.fixture(autouse=True)
def files(tmp_path):
    put(tmp_path / "obs.fits", draw(blur(star())).astype(np.int16))
    fits.writeto(tmp_path / "psf.fits", G)
    (tmp_path / "psf.yaml").write_text("psf: psf.fits")
    (tmp_path / "iterations.yaml").write_text("iterations: 20")
    (tmp_path / "gain.csv").write_text("observation,gain\nobs.fits,2")
    (tmp_path / "misnamed.csv").write_text("observation,PSF file\nobs.fits,box:3")


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        (f"{RUN} -o out.png", "--plot"),
        ("gcv obs.fits --psf psf.fits -o out.JPG", ".fits"),
        ("simulate obs.fits --psf psf.fits -o out.tiff", ".fits"),
        (f"{RUN} --config psf.yaml", "as --psf"),
        (f"{RUN} --config iterations.yaml", "n_ext"),
        (f"{RUN} --iterations 20", "--n-ext"),
        (f"{RUN} --lambda 1", "--gamma"),
        ("run obs.fits --psf 3.5", "gaussian:3.5"),
        ("run obs.fits --psf Gauss:4", "gaussian:FWHM"),
        ("run obs.fits --psf psf.fits --method rl --catalog c.ecsv", "--method"),
        ("run obs.fits --psf auto --mask obs.fits", "check the mask"),
        ("run psf.fits --psf obs.fits", "swapped"),
        ("run missing.fits --psf psf.fits -o results/", "missing.fits"),
        ("batch --manifest gain.csv --psf psf.fits --out-dir out", "--gain"),
        ("batch --manifest misnamed.csv --psf psf.fits --out-dir out", "'psf'"),
    ],
)
def test_the_hint_leads_to_the_remedy(cli, line, hint):
    before = sorted(os.listdir())
    assert hint in cli(line, status=2).err
    assert sorted(os.listdir()) == before


def test_a_star_cutout_given_as_the_image_is_questioned(cli):
    fits.writeto("cutout.fits", draw(1e5 * spot((15, 15), 7, 7)).astype(np.int16))
    assert "swapped" in cli("run cutout.fits --psf obs.fits --method rl --n-ext 2").err


@pytest.mark.parametrize("folder", ["results/", "made"])
def test_a_folder_gets_the_default_name(cli, folder):
    Path("made").mkdir()
    cli(f"{RUN} -o {folder}")
    assert sorted(os.listdir(folder)) == ["obs.deconv.fits", "obs.deconv.json"]


def test_a_manifest_may_have_columns_of_its_own(cli):
    Path("m.csv").write_text("RA,Dec,observation,filter,notes\n10.5,-3,obs.fits,r,fine\n")
    assert "1 ok" in cli(f"batch --manifest m.csv --psf psf.fits --out-dir out {QUICK}").out
