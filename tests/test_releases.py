"""What a release wrote still opens, replays and resumes, and every name that it had is kept."""

import csv
import inspect
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from releases.record import called

import poisson_deconv
from poisson_deconv.cli.main import cli as commands
from poisson_deconv.settings import Settings

FOLDER = Path(__file__).parent / "releases"
PINS = {
    path.parent.name: json.loads(path.read_text())
    for path in sorted(FOLDER.glob("*/interface.json"))
}
# The runs of the default method, and those that measure a PSF.
MAY_IMPROVE = ("default", "joint", "unguided", "starless", "auto", "refined")
MAY_IMPROVE += ("bands", "listed")


def cases(kind, names=None):
    """Each release with each of its command lines of that kind, or with those that are named."""
    return [
        (r, name) for r in PINS for name in PINS[r].get(kind, ()) if names is None or name in names
    ]


@pytest.fixture(autouse=True)
def pinned(tmp_path, release):
    shutil.copytree(FOLDER / release, tmp_path, dirs_exist_ok=True)
    for log in tmp_path.glob("*.json"):
        log.write_text(log.read_text().replace(PINS[release]["folder"], tmp_path.as_posix()))
    return PINS[release]


def keys(value, path=""):
    """Every key of a log, with those of nested objects and of lists of them."""
    if isinstance(value, list):
        return {path} | {key for item in value for key in keys(item, path)}
    if isinstance(value, dict):
        return {path} | {key for name in value for key in keys(value[name], f"{path}/{name}")}
    return {path}


def read(name):
    return json.loads(Path(name).read_text())


def after(words, flag):
    return [words[index + 1] for index, word in enumerate(words) if word == flag]


@pytest.mark.parametrize("release", PINS)
def test_every_name_is_kept(cli, pinned):
    for name, flags in pinned["flags"].items():
        parameters = commands.commands[name].params
        assert set(flags) <= {flag for p in parameters for flag in p.opts + p.secondary_opts}
    assert set(pinned["settings"]) <= set(Settings.model_fields)
    assert all(hasattr(poisson_deconv, name) for name in pinned["exports"])
    for name, names in pinned.get("parameters", {}).items():
        now = list(inspect.signature(getattr(poisson_deconv, name)).parameters)
        assert now[: len(names) - 1] == names[:-1] and now[-1] == names[-1]
    result = poisson_deconv.deconvolve(fits.getdata("a.fits"), "box:3", gamma=0.6, n_ext=2)
    assert all(hasattr(result, name) for name in pinned["result"])


@pytest.mark.parametrize(("release", "name"), cases("runs"))
def test_a_log_replays(cli, pinned, name):
    line = pinned["runs"][name]
    psfs = [f"--psf={psf}" for psf in after(line.split(), "--psf")]
    done = cli(f"run {line.partition(' --')[0]} --config {name}.json -o new.fits", *psfs)
    old, new = read(f"{name}.json"), read("new.json")
    for said in (done.err, " ".join(new["warnings"])):
        assert said.count(f"by version {old['version']}") == (old["version"] != new["version"])
    assert keys(old) <= keys(new)
    assert old["settings"].items() <= new["settings"].items()
    with fits.open(f"{name}.fits.gz") as before, fits.open("new.fits") as now:
        for hdu in before:
            twin = now[hdu.name, hdu.ver]
            assert set(hdu.header) <= set(twin.header)
            assert hdu.name.startswith("PSF") or twin.shape == hdu.shape
            if name not in MAY_IMPROVE:
                np.testing.assert_allclose(twin.data, hdu.data, rtol=1e-3, atol=0.02)


@pytest.mark.parametrize("method", ["prox", "rl", "naive-gauss"])
@pytest.mark.parametrize("release", PINS)
def test_the_printed_config_still_asks_for_nothing(cli, method):
    line = f"run a.fits --psf psf.fits --method {method} --n-ext 3"
    assert (
        cli(f"{line} --config defaults.yaml -o x.fits").log["settings"]
        == (cli(f"{line} -o y.fits").log["settings"])
    )


@pytest.mark.parametrize(("release", "name"), cases("others", ["gcv", "compare"]))
def test_other_logs_keep_their_keys(cli, pinned, name):
    old = read(f"{name}.json")
    cli(f"{pinned['others'][name]} --overwrite")
    assert keys(old) <= keys(read(f"{name}.json"))


@pytest.mark.parametrize(
    ("release", "name"), cases("others", ["catalog", "table", "frames", "colours"])
)
def test_the_catalog_keeps_its_columns(cli, pinned, name):
    (path,) = after(pinned["others"][name].split(), "--catalog")
    old = Table.read(path)
    cli(f"{pinned['others'][name]} --overwrite")
    new = Table.read(path)
    assert new.colnames[: len(old.colnames)] == old.colnames
    assert new["flux"][0] == pytest.approx(old["flux"][0], rel=0.05)


@pytest.mark.parametrize(("release", "name"), cases("others", ["regions", "planes"]))
def test_the_table_of_regions_keeps_its_rows_and_values(cli, pinned, name):
    (path,) = after(pinned["others"][name].split(), "-o")
    old = Table.read(path)
    cli(f"{pinned['others'][name]} --overwrite")
    new = Table.read(path)
    assert new.colnames[: len(old.colnames)] == old.colnames
    assert list(new["name"]) == list(old["name"])
    for key in ("flux", "excess"):
        assert np.all(np.abs(new[key] - old[key]) < 0.5 * old[f"{key}_error"])


@pytest.mark.parametrize(("release", "name"), cases("calls"))
def test_a_python_call_returns_what_it_did(pinned, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    line = pinned["calls"][name]
    new = called(line)
    with np.load(f"{name}.npz") as old:
        for key, values in old.items():
            found = np.asarray(new[key])
            assert (found.shape, found.dtype.kind) == (values.shape, values.dtype.kind), key
            if key in ("gcv_gcv", "gcv_df") and "uniform" in line:
                # In 1.2.0 each score of a grid depended on the last, so only the first was right.
                assert found[-1] == pytest.approx(values[-1], rel=1e-3)
            elif "uniform" in line:
                np.testing.assert_allclose(found, values, rtol=1e-3, atol=0.02)
            elif key.endswith("flux"):
                assert np.all(np.abs(found - values) < old[f"{key}_error"])


@pytest.mark.parametrize(("release", "name"), cases("others", ["psf"]))
def test_a_saved_psf_keeps_its_cards_and_is_read_from_an_output_too(cli, pinned, name):
    cli("run field.fits --psf auto.fits.gz --method rl --n-ext 12 -o again.fits")
    np.testing.assert_allclose(fits.getdata("again.fits"), fits.getdata("auto.fits.gz"), rtol=1e-3)
    shutil.copy("measured.fits", "old.fits")
    cli(f"{pinned['others'][name]} --overwrite")
    with fits.open("old.fits") as before, fits.open("measured.fits") as now:
        assert all(set(hdu.header) <= set(now[hdu.name].header) for hdu in before)


@pytest.mark.parametrize("release", PINS)
def test_an_output_is_an_input(cli):
    done = cli("run a.fits --psf psf.fits --background default.fits.gz[EXTENDED] --gamma 1")
    assert done.log["flux"]["in"] == pytest.approx(3000, rel=0.1)


@pytest.mark.parametrize("release", PINS)
def test_a_batch_resumes(cli, pinned, release):
    heading = Path("batch/summary.csv").read_text().splitlines()[0]
    kept = Path("batch/a.deconv.fits").read_bytes()
    Path("batch/b.deconv.fits").unlink()
    done = cli(pinned["others"]["batch"])
    assert "1 skipped, 1 ok" in done.out
    assert (f"by version {release}" in done.err) == (release != poisson_deconv.__version__)
    rows = csv.DictReader(Path("batch/summary.csv").read_text().splitlines())
    assert [row["version"] for row in rows] == [release, poisson_deconv.__version__]
    assert Path("batch/a.deconv.fits").read_bytes() == kept
    assert Path("batch/summary.csv").read_text().startswith(heading)


@pytest.mark.parametrize(("release", "name"), cases("others", ["manifest"]))
def test_a_finished_manifest_is_skipped(cli, pinned, name):
    assert "1 skipped" in cli(pinned["others"][name]).out


@pytest.mark.parametrize(("release", "name"), cases("runs", ["default", "joint", "auto", "bands"]))
def test_an_output_is_read_back(pinned, tmp_path, name):
    result = poisson_deconv.read(path := tmp_path / f"{name}.fits.gz")
    log = json.loads((tmp_path / f"{name}.json").read_text())
    np.testing.assert_array_equal(result.image, fits.getdata(path))
    assert (result.gamma, result.fit.chi2, result.verdict) == (
        log["gamma"],
        log["fit"]["chi2"],
        None,
    )
    assert len(result.models) == len(log["inputs"]) and result.wcs.has_celestial
    assert (result.psf is not None) == (name == "auto")
    if name in ("joint", "bands"):
        result.report(tmp_path / "r.html")
        assert "ungraded" in (tmp_path / "r.html").read_text("utf-8")
