"""The compare command."""

import json
import subprocess
import sys

import numpy as np
import pytest
from astropy.io import fits
from matplotlib.image import imread
from scipy import ndimage

from poisson_deconv import deconvolve
from poisson_deconv.cli.main import invoke
from poisson_deconv.model.truth import errors
from poisson_deconv.settings import METHOD_SETTINGS

_y, _x = np.mgrid[:32, :32]
TRUTH = 5.0 + 40 * (np.hypot(_y - 14, _x - 18) < 7)
COUNTS = np.random.default_rng(0).poisson(ndimage.uniform_filter(TRUTH, 3)).astype(np.int32)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fits.writeto("obs.fits", COUNTS)
    fits.writeto("truth.fits", TRUTH)
    return tmp_path


def compare(arguments, name="obs.fits"):
    return invoke(["compare", name, "--psf", "box:3", *arguments.split()])


def entries(path):
    return {entry["method"]: entry for entry in json.loads(path.read_text())["methods"]}


def test_every_method_is_tabled_and_plotted(folder, capsys):
    assert compare("--truth truth.fits --n-ext 20") == 0
    heading, *rows = capsys.readouterr().out.splitlines()
    assert heading.split()[:7] == ["method", "MAE", "relative", "MAE", "NRMSE", "flux", "seconds"]
    assert [row.split()[0] for row in rows] == list(METHOD_SETTINGS)
    image = deconvolve(COUNTS, "box:3", method="rl-tv", n_ext=20).image
    entry = entries(folder / "obs.compare.json")["rl-tv"]
    assert entry["mae"] == pytest.approx(np.abs(image - TRUTH).mean(), rel=1e-4)
    assert entry["flux"] == pytest.approx(image.sum(), rel=1e-4)
    assert imread("obs.compare.png").std() > 0.1


def test_heldout_photons_expose_overfitting(folder):
    name = "a$^$b.fits"  # broken mathtext, were the title parsed
    fits.writeto(name, COUNTS)
    assert compare("--methods rl,ftitpr --delta 0 --n-ext 150 --log out.json", name) == 0
    found = entries(folder / "out.json")
    assert found["rl"]["chi2"] < found["ftitpr"]["chi2"]
    assert 0.9 < found["ftitpr"]["heldout_deviance"] < found["rl"]["heldout_deviance"]
    assert (folder / "out.png").exists()


def test_each_method_gets_the_settings_that_it_reads_in_the_images_units(folder):
    fits.writeto("adu.fits", COUNTS / 4)
    fits.writeto("truth.fits", TRUTH / 4, overwrite=True)
    flags = "--methods rl,rl-mrs --levels 2 --gamma 4 --gain 4 --truth truth.fits"
    assert compare(flags, "adu.fits") == 0
    found = entries(folder / "adu.compare.json")
    assert (found["rl-mrs"]["settings"]["levels"], found["rl-mrs"]["gamma"]) == (2, 4)
    assert "levels" not in found["rl"]["settings"]
    assert found["rl"]["flux"] == pytest.approx(TRUTH.sum() / 4, rel=0.03)
    assert found["rl"]["relative_mae"] < 0.25


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--methods rl,wiener", "cannot hold 'wiener'"),
        ("--methods rl,rl", "'rl' twice"),
        ("--methods rl,rl-tv --prior synthesis", "prior has no effect with rl, rl-tv"),
        ("--config tiled.yaml", "tile has no effect"),
        ("--truth small.fits", "small.fits: has shape (4, 4)"),
        ("--plot out.txt", "out.txt: cannot plot"),
        ("--log tiled.yaml", "tiled.yaml: already exists"),
        ("--truth truth.fits --log truth.fits --overwrite", "truth.fits: is an input"),
    ],
)
def test_refusals_write_nothing(folder, capsys, arguments, message):
    fits.writeto("small.fits", np.ones((4, 4)))
    (folder / "tiled.yaml").write_text("tile: 64\n")
    before = set(folder.iterdir())
    assert compare(arguments) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert set(folder.iterdir()) == before


def test_a_cube_is_refused(capsys):
    fits.writeto("cube.fits", np.stack([COUNTS, COUNTS]))
    assert compare("", "cube.fits") == 2
    assert "cube.fits: is a cube" in capsys.readouterr().err


def test_errors_skip_missing_pixels():
    found = errors(np.array([4.0, 2, np.nan, 9]), np.array([3.0, 4, 7, np.nan]))
    assert found == pytest.approx({"mae": 1.5, "relative_mae": 3 / 7, "nrmse": 5**0.5 / 5})


def test_help_loads_no_numerical_library():
    code = (
        "import sys; from poisson_deconv.cli.main import invoke; invoke(['compare', '--help']); "
        "print({'numba', 'scipy', 'astropy'} & set(sys.modules))"
    )
    out = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "--methods" in out
    assert out.endswith("set()\n")
