"""What a release wrote still opens, replays and resumes, and every name that it had is kept."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import poisson_deconv
from poisson_deconv.cli.main import cli as commands
from poisson_deconv.settings import Settings

RELEASE = Path(__file__).parent / "releases" / "1.0.0"
PINNED = json.loads((RELEASE / "interface.json").read_text())
MAY_IMPROVE = ("default", "joint")


@pytest.fixture(autouse=True)
def files(tmp_path):
    shutil.copytree(RELEASE, tmp_path, dirs_exist_ok=True)
    for log in tmp_path.glob("*.json"):
        log.write_text(log.read_text().replace(PINNED["folder"], tmp_path.as_posix()))


def keys(value, path=""):
    """Every key of a log, with those of nested objects and of lists of them."""
    if isinstance(value, list):
        return {path} | {key for item in value for key in keys(item, path)}
    if isinstance(value, dict):
        return {path} | {key for name in value for key in keys(value[name], f"{path}/{name}")}
    return {path}


def read(name):
    return json.loads(Path(name).read_text())


def test_every_name_is_kept(cli):
    for name, flags in PINNED["flags"].items():
        parameters = commands.commands[name].params
        assert set(flags) <= {flag for p in parameters for flag in p.opts + p.secondary_opts}
    assert set(PINNED["settings"]) <= set(Settings.model_fields)
    assert all(hasattr(poisson_deconv, name) for name in PINNED["exports"])
    result = poisson_deconv.deconvolve(fits.getdata("a.fits"), "box:3", gamma=0.6, n_ext=2)
    assert all(hasattr(result, name) for name in PINNED["result"])


@pytest.mark.parametrize("name", PINNED["runs"])
def test_a_log_replays(cli, name):
    words = PINNED["runs"][name].split()
    inputs = [
        w for i, w in enumerate(words) if w in ("a.fits", "b.fits") or "--psf" in words[i - 1]
    ]
    line = " ".join(w if w in ("a.fits", "b.fits") else f"--psf {w}" for w in inputs)
    cli(f"run {line} --config {name}.json -o new.fits")
    old, new = read(f"{name}.json"), read("new.json")
    assert keys(old) <= keys(new)
    assert old["settings"].items() <= new["settings"].items()
    with fits.open(f"{name}.fits.gz") as before, fits.open("new.fits") as after:
        for hdu in before:
            twin = after[hdu.name, hdu.ver]
            assert set(hdu.header) <= set(twin.header)
            assert twin.shape == hdu.shape
            if name not in MAY_IMPROVE:
                np.testing.assert_allclose(twin.data, hdu.data, rtol=1e-3, atol=0.02)


@pytest.mark.parametrize("method", ["prox", "rl", "naive-gauss"])
def test_the_printed_config_still_asks_for_nothing(cli, method):
    line = f"run a.fits --psf psf.fits --method {method} --n-ext 3"
    assert (
        cli(f"{line} --config defaults.yaml -o x.fits").log["settings"]
        == (cli(f"{line} -o y.fits").log["settings"])
    )


@pytest.mark.parametrize("name", ["gcv", "compare"])
def test_other_logs_keep_their_keys(cli, name):
    old = read(f"{name}.json")
    cli(f"{PINNED['others'][name]} --overwrite")
    assert keys(old) <= keys(read(f"{name}.json"))


def test_the_catalog_keeps_its_columns(cli):
    old = Table.read("catalog.ecsv")
    cli(f"{PINNED['others']['catalog']} --overwrite")
    new = Table.read("catalog.ecsv")
    assert new.colnames[: len(old.colnames)] == old.colnames
    assert new["flux"][0] == pytest.approx(old["flux"][0], rel=0.05)


def test_an_output_is_an_input(cli):
    done = cli("run a.fits --psf psf.fits --background default.fits.gz[EXTENDED] --gamma 1")
    assert done.log["flux"]["in"] == pytest.approx(3000, rel=0.1)


def test_a_batch_resumes(cli):
    heading = Path("batch/summary.csv").read_text().splitlines()[0]
    kept = Path("batch/a.deconv.fits").read_bytes()
    Path("batch/b.deconv.fits").unlink()
    assert "1 skipped, 1 ok" in cli(PINNED["others"]["batch"]).out
    assert Path("batch/a.deconv.fits").read_bytes() == kept
    assert Path("batch/summary.csv").read_text().startswith(heading)
