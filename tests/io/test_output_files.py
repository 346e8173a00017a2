"""Outputs: valid FITS with a true WCS, written whole or not at all."""

import errno
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS, DistortionLookupTable

from poisson_deconv.errors import InputError, RunError
from poisson_deconv.io.atomic import Outputs
from poisson_deconv.io.catalog import catalog_format, star_table, write_table
from poisson_deconv.io.fits.cards import setting_keyword
from poisson_deconv.io.fits.image import read_image
from poisson_deconv.io.writer import ImageWriter, primary_header, write_image
from poisson_deconv.prepare.inputs import open_inputs
from poisson_deconv.settings import Settings

pytestmark = pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning")

DATA = np.arange(30 * 40, dtype=np.uint16).reshape(30, 40)
TAN = {
    **{"CTYPE1": "RA---TAN", "CRVAL1": 10.0, "CRPIX1": 20.0, "CD1_1": -1e-4, "CD1_2": 2e-5},
    **{"CTYPE2": "DEC--TAN", "CRVAL2": 40.0, "CRPIX2": 15.0, "CD2_1": 2e-5, "CD2_2": 1e-4},
}
SYSTEMS = {
    "cd": TAN,
    "crota": {k: v for k, v in TAN.items() if k[:2] != "CD"}
    | {"CDELT1": -1e-4, "CDELT2": 2e-4, "CROTA2": 20.0},
    "sip": TAN
    | {"CTYPE1": "RA---TAN-SIP", "CTYPE2": "DEC--TAN-SIP", "A_ORDER": 3, "B_ORDER": 3}
    | {"A_2_0": 1e-3, "A_1_2": 1e-4, "B_1_1": -2e-3, "B_0_0": 0.2},
    "tpv": TAN
    | {"CTYPE1": "RA---TPV", "CTYPE2": "DEC--TPV", "PV1_1": 1.0, "PV2_1": 1.0, "PV1_4": 9.0},
    "dss": {"PLTRAH": 14, "PLTRAM": 2, "PLTRAS": 3.0, "PLTDECSN": "-", "PLTDECD": 60}
    | {"PLTDECM": 1, "PLTDECS": 2.0, "XPIXELSZ": 25.3, "YPIXELSZ": 25.3, "PLTSCALE": 67.2}
    | {"CNPIX1": 8860, "CNPIX2": 1708, "EQUINOX": 2000.0}
    | {f"PPO{n}": 177000.0 * (n % 3 == 0) for n in range(1, 7)}
    | {f"AMD{a}{n}": {1: 67.2, 4: 1e-4}.get(n, 0.0) for a in "XY" for n in range(1, 21)},
}


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def verify(path):
    """Skips the rest of a test without fitsverify, so it comes last."""
    if not shutil.which("fitsverify"):
        pytest.skip("fitsverify is not installed")
    report = subprocess.run(["fitsverify", path], capture_output=True, text=True)
    assert report.returncode == 0, report.stdout + report.stderr


def save(cards, data=DATA):
    fits.writeto("obs.fits", data, fits.Header(cards))


def restore(name="out.fits", observations=("obs.fits",), **settings):
    with (
        open_inputs(observations, ["box:3"], Settings(**settings)) as inputs,
        ImageWriter(name, inputs.layout, ["PRIMARY", "MODEL"], np.float32) as writer,
    ):
        writer.finish(primary_header(inputs.layout, np.float32, inputs.settings.in_use(), {}))
    return name


def assert_same_sky(factor, key=" "):
    x, y = np.array([[0.0, 7.3, 39.0], [29.0, 11.6, 2.0]])
    with fits.open("obs.fits") as before, fits.open("out.fits") as after:
        expected = WCS(before[0].header, before, key=key).all_pix2world(x, y, 0)
        for hdu, n in ((after[0], factor), (after["MODEL"], 1)):
            wcs = WCS(hdu.header, after, key=key)
            found = wcs.all_pix2world(n * (x + 0.5) - 0.5, n * (y + 0.5) - 0.5, 0)
            np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("factor", [1, 3])
@pytest.mark.parametrize("system", SYSTEMS)
def test_a_star_keeps_its_sky_position(system, factor):
    save(SYSTEMS[system])
    restore(upsample=factor)
    assert_same_sky(factor)
    verify("out.fits")


@pytest.mark.parametrize("factor", [1, 2])
def test_lookup_tables_follow_each_grid(factor):
    wcs = WCS(fits.Header(TAN))
    tables = np.random.default_rng(0).normal(size=(4, 6, 7)).astype(np.float32)
    wcs.cpdis1, wcs.cpdis2, wcs.det2im1, wcs.det2im2 = (
        DistortionLookupTable(table, (1, 1), (0, 0), (8, 8)) for table in tables
    )
    hdus = wcs.to_fits()
    hdus[0].data = DATA
    hdus.writeto("obs.fits")
    restore(upsample=factor)
    assert_same_sky(factor)
    write_image("plain.fits", *read_image("obs.fits"))
    assert WCS(fits.getheader("plain.fits")).is_celestial


def test_physical_coordinates_follow_upsampling():
    physical = {"CTYPE1P": "x", "CTYPE2P": "y", "CRPIX1P": 0.5, "CRPIX2P": 0.5, "CDELT1P": 0.5}
    save(TAN | physical | {"LTM1_1": 2.0, "LTV1": -100.5})
    header = fits.getheader(restore(upsample=2))
    assert_same_sky(2, "P")
    assert (0.5 - header["LTV1"]) / header["LTM1_1"] == (0.5 + 100.5) / 2


@pytest.mark.filterwarnings("error")
def test_an_untidy_header_comes_out_standard():
    cards = [
        *("SKEW    = 1.0, 2.0", "lower   = 3", "OBJECT  = 31", "OBJECT  = 'twice'", "NOVALUE ="),
        *("DATE-OBS= '12/03/76'", "DATE-END= 'late'", "EQUINOX = 'J2000'", "EPOCH   = 1976.2"),
        *("DATAMAX = 5", "BLANK   = -1", "CTYPE3  = 'TIME'", "RADESYS = 'J2000'", "PDMU    = 3"),
        *("OBSERVER= 'Mu\xf1oz'", "BAD KEY = 1", "NOTE    = 'no end", "FOCUS   = 1.5d2 / a\tb"),
        *("TITLE   = 'a long &'", "CONTINUE  'title'", "HIERARCH ESO DET ID = 'x'", "no equals"),
    ]
    save({f"SPARE{n}": 0 for n in range(len(cards))} | TAN)
    raw = Path("obs.fits").read_bytes()
    start = raw.index(b"SPARE0")
    text = "".join(card.ljust(80) for card in cards).encode("latin-1")
    Path("obs.fits").write_bytes(raw[:start] + text + raw[start + len(text) :])
    header = fits.getheader(restore())
    assert (header["TITLE"], header["DATE-OBS"]) == ("a long title", "1976-03-12")
    assert (header["ESO DET ID"], header["EQUINOX"], header["FOCUS"]) == ("x", 2000, 150)
    assert not {"BZERO", "BLANK", "DATAMAX", "CTYPE3", "PDMU"} & set(header)
    verify("out.fits")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("name", "dtype"), [("out.fits", "f8"), ("out.fits.gz", "f4")])
def test_sections_cards_and_checksums(name, dtype):
    bands = fits.BinTableHDU(Table({"E_MIN": [1.0, 2.0]}), name="EBOUNDS")
    fits.HDUList([fits.PrimaryHDU(np.stack([DATA] * 2), fits.Header(TAN)), bands]).writeto("o.fits")
    expected = np.full((2, 30, 40), np.nan)
    expected[1, 5:9, 10:30] = DATA[:4, :20]
    with (
        open_inputs(["o.fits"] * 2, ["box:3"], Settings(joint=True)) as inputs,
        Outputs([name]) as outputs,
        ImageWriter(outputs.temp(name), inputs.layout, ["SIGMA", "RESIDUAL"], dtype) as writer,
    ):
        writer.write("PRIMARY", 1, 0, np.s_[5:9, 10:30], DATA[:4, :20])
        writer.write("RESIDUAL", 0, 1, np.s_[:, :], DATA)
        used = {"mask": "é'" * 60, "gain": [1, 2]}
        writer.finish(primary_header(inputs.layout, dtype, used, {"GAMMA": (np.float32(2), "γ")}))
    assert Path(name).read_bytes().startswith(b"\x1f\x8b" if name.endswith("gz") else b"SIMPLE")
    with fits.open(name, checksum=True) as hdus:
        assert [hdu.name for hdu in hdus] == ["PRIMARY", "RESIDUAL", "RESIDUAL", "SIGMA", "EBOUNDS"]
        np.testing.assert_array_equal(hdus[0].data, expected)
        np.testing.assert_array_equal(hdus["RESIDUAL", 2].data[0], DATA)
        assert hdus[0].header["GAMMA"] == 2 and hdus[0].header["PDMASK"] == "\\xe9'" * 60
        assert all(hdu.header["CRVAL1"] == 10 for hdu in hdus[:4])
    verify(name)


def test_each_setting_has_its_own_card():
    assert (
        len(set(map(setting_keyword, ["version", *Settings.model_fields])))
        == len(Settings.model_fields) + 1
    )


@pytest.mark.parametrize("rows", [0, 1])
@pytest.mark.parametrize("name", ["stars.fits", "stars.ecsv"])
def test_catalog(name, rows):
    centre = {"CTYPE1": "GLON-TAN", "CTYPE2": "GLAT-TAN", "CRVAL1": 0.0, "CRVAL2": 0.0}
    save(TAN | centre | {"BUNIT": "count"})
    values = {"x": 19.0, "y": 14.0, "flux": 9.0, "flux_error": 3.0, "significance": 3.0}
    columns = {key: np.full(rows, value) for key, value in values.items()}
    with open_inputs(["obs.fits"], ["box:3"], Settings()) as inputs:
        write_table(name, catalog_format(name), star_table(columns, inputs.layout, {}))
    table = Table.read(name)
    assert len(table) == rows and table["flux"].unit == "count"
    for row in table:
        found = [row[key] for key in ("x", "y", "ra", "dec", "glat")]
        assert found == pytest.approx([20, 15, 266.405, -28.936, 0], abs=1e-3)
    with pytest.raises(InputError, match="ecsv"):
        catalog_format("stars.txt")
    if name.endswith("fits"):
        verify(name)


@pytest.mark.parametrize(
    ("paths", "overwrite", "cause"),
    [
        (["old"], False, "--overwrite"),
        (["input"], True, "is an input"),
        (["soft"], True, "is an input"),
        (["hard"], True, "is an input"),
        (["a", "./a"], True, "two outputs"),
        (["."], True, "is a folder"),
        (["absent/a"], True, "does not exist"),
        (["a" * 300], True, "too long"),
    ],
)
def test_outputs_are_checked_before_any_work(paths, overwrite, cause):
    Path("old").touch()
    Path("input").touch()
    os.symlink("input", "soft")
    os.link("input", "hard")
    with pytest.raises(InputError, match=cause):
        Outputs(paths, ["input"], overwrite)


def test_a_full_disk_leaves_earlier_outputs_whole():
    Path("a").write_text("old")
    with pytest.raises(RunError, match="No space"), Outputs(["a", "b"], [], True) as outputs:
        outputs.temp("a").write_text("new")
        raise OSError(errno.ENOSPC, "No space left on device")
    assert os.listdir() == ["a"] and Path("a").read_text() == "old"


def test_abandoned_temporary_files_go_and_live_ones_stay():
    Path(".a.0123456789ab.tmp").touch()
    Path("plain").touch()
    with Outputs(["a"], [], True) as slow:
        slow.temp("a").write_text("slow")
        with Outputs(["a"], [], True) as fast:
            fast.temp("a").write_text("fast")
    assert sorted(os.listdir()) == ["a", "plain"] and Path("a").read_text() == "slow"
    assert Path("a").stat().st_mode == Path("plain").stat().st_mode
