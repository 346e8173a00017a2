"""The Python functions on what astropy users hold, and the result that they give back."""

import json
import pickle
import signal
import threading
from pathlib import Path

import numpy as np
import pytest
import regions
from astropy import units as u
from astropy.io import fits
from astropy.nddata import CCDData, Cutout2D, NDData, UnknownUncertainty, VarianceUncertainty
from astropy.table import QTable, Table
from astropy.wcs import WCS
from photutils.psf import CircularGaussianPRF, GriddedPSFModel, ImagePSF
from sky_helpers import FIXED, QUICK, G, blur, draw, put, spot, star, tan_header

from poisson_deconv import InputError, deconvolve, measure, read
from poisson_deconv.api.progress import Shown

AT = (14, 17)
MEAN = blur(star((40, 48), AT, 20000, 40))
ADU = (draw(MEAN) / 2).astype(np.float32)
RL = {"method": "rl", "n_ext": 3}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    put("a.fits", ADU, BUNIT="adu", GAIN=2.0)
    fits.writeto("psf.fits", G)


def assert_same_files(one, other):
    assert fits.FITSDiff(f"{one}.fits", f"{other}.fits").identical
    logs = [json.loads(Path(f"{name}.json").read_text()) for name in (one, other)]
    for log in logs:
        del log["seconds"], log["outputs"]
        log["pieces"] = [piece | {"seconds": 0} for piece in log["pieces"]]
    assert logs[0] == logs[1]


def scene(path):
    return Path(path).read_text("utf-8").partition('id="scene"')[2].partition("</script>")[0]


def test_a_call_writes_the_commands_files_and_they_read_back(cli):
    cli(
        f"run a.fits --psf psf.fits {QUICK} --upsample 2 -o c.fits --catalog c.ecsv --report c.html"
    )
    result = deconvolve("a.fits", Path("psf.fits"), upsample=2, n_ext=60, **FIXED)
    pickle.loads(pickle.dumps(result)).write("p.fits", catalog="p.ecsv")
    result.report("p.html")
    assert_same_files("c", "p")
    assert Path("c.ecsv").read_text() == Path("p.ecsv").read_text()
    assert scene("c.html") == scene("p.html")
    for name, remedy in (("p.fits", "overwrite"), ("a.fits", "is an input")):
        with pytest.raises(InputError, match=remedy):
            result.write(name, overwrite=name == "a.fits")

    for one in (result, read("c.fits")):
        np.testing.assert_array_equal(one.image, fits.getdata("c.fits"))
        (row,), true = one.table, WCS(tan_header()).pixel_to_world(*AT[::-1])
        assert (row["y"], row["x"]) == pytest.approx(np.multiply(AT, 2) + 0.5, abs=0.1)
        assert row["flux"].to_value(u.adu) == pytest.approx(10000, rel=0.03)
        assert abs(row["ra"] - true.ra) < 0.02 * u.arcsec
        assert one.wcs.pixel_to_world(row["x"], row["y"]).separation(true) < 0.02 * u.arcsec
        assert (one.unit, one.gamma, one.verdict) == (u.adu, 0.6, result.log["verdict"])
        assert one.fit.chi2 == result.fit.chi2 and one.history == result.history


def test_a_tiled_joint_fit_of_cubes_is_the_commands_too(cli):
    cube = draw(np.array([MEAN, 2 * MEAN])).astype(np.int16)
    put("one.fits", cube)
    put("two.fits", cube[:, 5:, :-3], tan_header((32.5, 27.5)))
    line = "run one.fits two.fits --joint --psf psf.fits --method rl --n-ext 3 --tile 32"
    cli(f"{line} --threads 1 -o c.fits")
    with fits.open("one.fits") as one:
        result = deconvolve([one, "two.fits"], "psf.fits", joint=True, tile=32, threads=1, **RL)
    result.write("p.fits")
    assert_same_files("c", "p")
    assert result.wcs.naxis == 3 and [m.shape for m in result.models] == [cube.shape, (2, 35, 45)]


def scaled():
    hdu = fits.ImageHDU(ADU.copy(), fits.getheader("a.fits"))
    hdu.scale("int16", bscale=0.5, bzero=1000)
    return hdu


FORMS = {
    "HDUList": lambda: fits.HDUList([fits.PrimaryHDU(), fits.ImageHDU(ADU, header(), "SCI")]),
    "HDU": lambda: fits.PrimaryHDU(ADU, header()),
    "scaled": scaled,
    "packed": lambda: fits.CompImageHDU(ADU, header()),
    "CCDData": lambda: CCDData.read("a.fits"),
    "NDData": lambda: NDData(ADU, unit=u.adu, wcs=WCS(tan_header()), meta={"gain": 2.0}),
}


def header():
    return fits.getheader("a.fits")


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_files_result_and_is_left_as_it_was(form, capfd):
    given = FORMS[form]()
    own = given[1] if form == "HDUList" else given

    def state():
        return own.data.tobytes(), repr(getattr(own, "header", None) or own.meta)

    before = state()
    result, wanted = deconvolve(given, fits.PrimaryHDU(G), **RL), deconvolve("a.fits", G, **RL)
    np.testing.assert_array_equal(result.image, wanted.image)
    assert result.unit == u.adu and result.wcs.wcs.compare(wanted.wcs.wcs, 1, 1e-10)
    assert state() == before and capfd.readouterr() == ("", "")


def test_a_ccddata_brings_its_mask_and_uncertainty_and_gets_them_back():
    mask, data = np.zeros(ADU.shape, bool), ADU / 7
    mask[30, 5], data[30, 5] = True, 1e6
    spread = VarianceUncertainty(MEAN / 14**2 * 1e6, unit=u.mJy**2)
    ccd = CCDData(data, spread, mask, wcs=WCS(tan_header()), unit="Jy")
    result = deconvolve(ccd[2:, 3:], G, background=500 * u.mJy, upsample=2, **FIXED)
    assert result.log["inputs"][0]["gain"] == pytest.approx(14, rel=0.05)
    assert result.log["inputs"][0]["background"] == 0.5
    back = result.to_ccddata()
    assert np.argwhere(back.mask).min(axis=0).tolist() == [56, 4] and back.mask.sum() == 4
    np.testing.assert_array_equal(back.uncertainty.quantity, result.error * u.Jy)
    back.write("back.fits")
    place = CCDData.read("back.fits").wcs.pixel_to_world(*result.table["x", "y"][0])
    assert place.separation(ccd.wcs.pixel_to_world(*AT[::-1])) < 0.02 * u.arcsec


def test_a_quantity_and_a_cutout_keep_their_unit_and_place():
    rate = deconvolve(ADU * u.adu, G, gain=2 * u.electron / u.adu, exposure=10 * u.s, **RL)
    assert rate.unit == u.adu / u.s
    assert rate.image.sum() == pytest.approx(ADU.sum() / 10, rel=0.02)
    cutout = Cutout2D(ADU, AT[::-1], 21, WCS(tan_header()))
    assert deconvolve(cutout, G, gain=2, **RL).wcs.wcs.crpix.tolist() == [25.5, 28.5]


def grid():
    images = np.array([spot((49, 49), 24, 24, 4 * sigma) for sigma in (1.5, 3, 1.5, 3)]) * 16
    places = [(17, 0), (1000, 0), (17, 40), (1000, 40)]
    return GriddedPSFModel(NDData(images, meta={"grid_xypos": places, "oversampling": 4}))


@pytest.mark.parametrize(
    "model",
    [
        lambda: CircularGaussianPRF(flux=7, x_0=3, fwhm=2.3548 * (1.5**2 - 1 / 12) ** 0.5),
        lambda: ImagePSF(spot((25, 25), 12, 12, 3), oversampling=2),
        grid,
    ],
    ids=["analytic", "image", "grid"],
)
def test_a_psf_model_of_photutils(model):
    (row,) = deconvolve("a.fits", model(), **FIXED).table
    assert row["flux"].value == pytest.approx(10000, rel=0.03)
    assert (row["y"], row["x"]) == pytest.approx(AT, abs=0.05)


def test_measure_gives_the_commands_table_for_a_region_on_the_sky(cli):
    ccd = CCDData.read("a.fits")
    circle = regions.CircleSkyRegion(ccd.wcs.pixel_to_world(*AT[::-1]), 1.5 * u.arcsec)
    Path("r.reg").write_text(f"image; circle(18,15,{1.5 / 0.36})")
    cli(f"measure a.fits --psf psf.fits {QUICK} --regions r.reg -o r.ecsv")
    table, wanted = measure(ccd, G, circle, n_ext=60, **FIXED), Table.read("r.ecsv")
    assert isinstance(table, QTable) and table.colnames == wanted.colnames
    assert table["excess"].to_value(u.adu) == pytest.approx(wanted["excess"][0], rel=1e-3)
    assert table.meta["verdict"]["grade"] == wanted.meta["VERDICT"]


@pytest.mark.parametrize(
    ("counts", "options", "words"),
    [
        ([ADU, ADU], {}, "joint=True"),
        (ADU[0], {}, "2-D"),
        (Table({"x": [1]}), {}, "must be an array"),
        (NDData(ADU, UnknownUncertainty(ADU)), {}, "uncertainty"),
        (ADU * u.Jy, {"background": 1 * u.m}, "does not suit"),
    ],
)
def test_what_cannot_be_used_is_refused_by_name(counts, options, words):
    with pytest.raises(InputError, match=words):
        deconvolve(counts, G, **options)


def test_a_notebook_shows_the_result_and_the_bar_only_if_asked(capfd):
    result = deconvolve(ADU * 2, G, progress=True, **RL)
    out, err = capfd.readouterr()
    assert not out and "100%" in err
    titles = [axes.get_title() for axes in result.plot().axes]
    assert [title.split()[0] for title in titles if title] == ["data", "restored", "residual"]
    assert result._repr_png_().startswith(b"\x89PNG") and len(repr(result)) < 500
    assert (result.wcs, result.unit, result.table) == (None, None, None)


def test_ctrl_c_raises_and_leaves_the_next_call_whole(monkeypatch):
    wanted, handler = deconvolve(ADU * 2, G, **FIXED), signal.default_int_handler
    signal.signal(signal.SIGINT, handler)  # a shell ignores it in a job that runs in the background
    with monkeypatch.context() as patch:
        patch.setattr(Shown, "step", lambda *_: signal.raise_signal(signal.SIGINT))
        with pytest.raises(KeyboardInterrupt):
            deconvolve(ADU * 2, G, progress=True, threads=2, **FIXED)
    assert signal.getsignal(signal.SIGINT) is handler
    found = []
    thread = threading.Thread(target=lambda: found.append(deconvolve(ADU * 2, G, **FIXED)))
    thread.start()
    thread.join()
    np.testing.assert_array_equal(found[0].image, wanted.image)


def test_a_file_without_its_log_or_with_another_reads_what_it_holds(cli):
    cli("run a.fits --psf psf.fits --method rl --n-ext 2 -o r.fits")
    cli("run a.fits --psf psf.fits --method rl --n-ext 3 -o s.fits --log r.json --overwrite")
    result = read("r.fits")
    assert (result.log, result.history, result.settings, result.table) == (None,) * 4
    assert (result.iterations, result.verdict.reasons) == (2, None) and not result.mask.any()
    result.write("copy.fits")
    assert fits.FITSDiff("r.fits", "copy.fits").identical
    with pytest.raises(InputError, match="needs the log"):
        result.report("r.html")
    with pytest.raises(InputError, match="no result"):
        read("a.fits")
