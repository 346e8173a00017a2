"""The report as an output, and what its page holds. test_report_browser.py works its controls."""

import base64
import json
import re
import shutil
import zlib
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pytest
from astropy.io import fits
from matplotlib.image import imread
from sky_helpers import QUICK, blur, draw, put, spot, star

from poisson_deconv.cli.progress import Display
from poisson_deconv.io.fits.colour import bands_of, is_colour
from poisson_deconv.outcome import Outcome, Section
from poisson_deconv.pipeline.tiles import cut_up
from poisson_deconv.prepare.inputs import open_inputs
from poisson_deconv.report.run_report import Report
from poisson_deconv.settings import Settings

RL = "--psf gaussian:3.5 --method rl --n-ext 2 --threads 1"


@pytest.fixture(autouse=True)
def files(tmp_path):
    put(tmp_path / "obs.fits", draw(blur(star())).astype(np.int16))


def scene_of(path="r.html"):
    return json.loads(re.search(r'id="scene">(.*?)</script>', Path(path).read_text("utf-8"))[1])


def pixels(view, name, plane=0):
    layer = view["planes"][plane]["layers"][name]
    raw = np.frombuffer(zlib.decompress(base64.b64decode(layer["codes"])), np.uint8)
    high, low = raw.astype(int).reshape(2, layer["rows"], layer["columns"])
    codes = 256 * high + low
    if name == "mask":
        return codes
    values = layer["sky"] + layer["width"] * np.sinh(layer["first"] + (codes - 1) * layer["step"])
    return np.where(codes, values, np.nan)


def test_a_report_is_an_output_like_the_others(cli):
    Path("r.html").write_text("precious")
    assert "--overwrite" in cli(f"run obs.fits {RL} --report r.html", status=2).err
    assert ".html" in cli(f"run obs.fits {RL} --report r.pdf", status=2).err
    assert sorted(path.name for path in Path().iterdir()) == ["obs.fits", "r.html"]
    done = cli(f"run obs.fits {RL} --report r.html --overwrite")
    assert done.log["outputs"] == ["obs.deconv.fits", "r.html", "obs.deconv.json"]
    page = Path("r.html").read_text("utf-8")
    assert [name for name in ('id="stars"', 'id="mask"', 'value="error"') if name in page] == []
    assert "raise <code>--n-ext</code>" in page


def test_tiles_of_a_joint_fit_on_a_finer_grid_hold_the_values_of_the_fits_file(cli):
    counts = draw(blur(star((48, 64)))).astype(np.float32)
    counts[:20, :24] = np.nan
    put("a.fits", counts)
    put("b.fits", counts[:40] + 1)
    cli(f"run a.fits b.fits --joint {RL} --upsample 2 --tile 32 -o r.fits --report r.html")
    (view,) = scene_of()["views"]
    np.testing.assert_allclose(pixels(view, "data"), counts, rtol=1e-3, atol=1e-3)
    assert scene_of()["dataScale"] == 0.25
    view["planes"].append({"layers": view["planes"][0]["frames"][1]})
    second = np.vstack([counts[:40], np.full((8, 64), np.nan)])
    np.testing.assert_allclose(pixels(view, "data", 1), second, atol=1.1, rtol=1e-3)
    with fits.open("r.fits") as hdus:
        assert np.isnan(hdus[0].data).any()
        np.testing.assert_allclose(pixels(view, "result"), hdus[0].data, rtol=1e-3, atol=1e-3)
        np.testing.assert_allclose(pixels(view, "residual"), hdus["RESIDUAL"].data, 0.02, 0.05)
        np.testing.assert_array_equal(pixels(view, "mask"), hdus["MASK"].data)


def test_an_empty_frame_has_a_report(cli):
    put("empty.fits", np.zeros((12, 20), np.int16))
    cli(f"run empty.fits --psf box:1 {QUICK} --report r.html")
    (view,) = scene_of()["views"]
    np.testing.assert_array_equal(pixels(view, "data"), 0)
    assert pixels(view, "result").max() < 1e-3 * view["planes"][0]["palette"]["white"]


def test_a_long_cube_shows_some_planes_and_an_interrupted_one_what_it_has(cli, monkeypatch):
    put("cube.fits", draw(np.arange(10, 70).reshape(-1, 1, 1) * np.ones((8, 8))).astype(np.int16))
    line = f"run cube.fits {RL} --defects off --report r.html --overwrite"
    cli(line)
    scene = scene_of()
    assert len(scene["pictured"]) == 1 and len(scene["planes"]) == 24 and scene["planes"][-1] > 55
    shown = pixels(scene["views"][0], "data", 5)
    np.testing.assert_allclose(shown, fits.getdata("cube.fits")[scene["planes"][5] - 1], rtol=1e-3)
    monkeypatch.setattr(Display, "tally", lambda self, done, total: done and self.stop.set())
    cli(line, status=130)
    assert scene_of() == scene and scene_of("r.partial.html")["planes"] == [1]
    assert "The run was interrupted" in Path("r.partial.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("shape", "axis", "colour"),
    [((3,), "", True), ((4,), "RGB", True), ((3,), "FREQ", False), ((5,), "", False)],
)
def test_which_cubes_are_colour(shape, axis, colour):
    assert is_colour(shape, fits.Header({"CTYPE3": axis})) == colour


@pytest.mark.parametrize(
    ("cards", "first", "red_first"),
    [
        ({}, "plane 1", False),
        ({"BANDS": "gri"}, "g", False),
        ({"BAND0": "i", "BAND1": "r", "BAND2": "g"}, "i", True),
        ({"FILTER": "F115W, F150W, F200W"}, "F115W", False),
        ({"FILTER": "RGB"}, "R", True),
        ({"FILTER": "IRCUT", "XPIXSZ": 2.9}, "red", True),
    ],
)
def test_which_band_is_red(cards, first, red_first):
    bands = bands_of((3,), fits.Header(cards))
    assert (bands.names[0], bands.red_first) == (first, red_first)


def test_stars_are_round_with_their_flux_and_the_files_values_are_kept(cli):
    put("half.fits", draw(20 + 30000 * spot((40, 40), 20.5, 18)).astype(np.int16))
    cli(f"run half.fits --psf gaussian:3.53 {QUICK} -o r.fits --report r.html")
    (view,), saved = scene_of()["views"], fits.getdata("r.fits")
    shown, exact = pixels(view, "result"), pixels(view, "unrounded")
    np.testing.assert_allclose(np.where(np.isnan(exact), shown, exact), saved, rtol=2e-3)
    light = shown[15:27, 13:24] - 20
    assert light.sum() == pytest.approx(np.sum(saved[15:27, 13:24] - 20), rel=2e-3)
    down, across = (np.sum(light.sum(axis) ** 2) for axis in (1, 0))
    assert down == pytest.approx(across, rel=0.03)


def test_the_figure_of_a_colour_image_is_in_colour(cli):
    light = 40000 * spot((32, 32), 16, 16, 5)
    put("rgb.fits", draw(np.array([0, 1, 0])[:, None, None] * light + 20).astype(np.int16))
    cli(f"run rgb.fits {RL} --plot p.png")
    red, green, blue = imread("p.png")[:400, :900, :3].T
    assert np.mean(green > 0.5 + np.maximum(red, blue)) > 0.05


def test_a_large_noisy_frame_fits_in_ten_megabytes_with_cutouts_where_they_matter(cli):
    log = cli(f"run obs.fits {RL}").log
    shape, rng = (1000, 1250), np.random.default_rng(0)
    data, image, error, residual = np.sinh(rng.uniform(-5, 5, (4, *shape))).astype(np.float32)
    error = np.abs(error) + 0.1
    image[800:810, 200:210], residual[300:310, 1100:1110] = 1e5, 1e3
    mask = np.zeros(shape, np.uint16)
    mask[801, 203] = 256
    put("large.fits", np.ones(shape, np.int16))
    settings = Settings(method="rl", defects="off", gain=1)
    with open_inputs(["large.fits"], ["box:3"], settings) as inputs:
        layers = {"data": data, "PRIMARY": image, "residual": residual, "mask": mask}
        with Report(Path("r.html"), inputs.layout) as report:
            for core in reversed(list(cut_up(shape, 500))):
                for name, values in (layers | {"ERROR": error, "SIGMA": 0 * error}).items():
                    report.add(Section(name, 0, 0, core, values[core]))
            report.write(Outcome("large", inputs.layout, log, fits.Header(), True, None, [], []))
    assert Path("r.html").stat().st_size < 10e6
    overview, *cutouts = scene_of()["views"]
    step = overview["step"]
    assert pixels(overview, "mask")[801 // step, 203 // step] == 256
    assert pixels(overview, "result")[804 // step, 204 // step] == pytest.approx(1e5, rel=1e-3)
    assert len(cutouts) == 4
    for view in cutouts:
        left, bottom, width, height = view["box"]
        part = np.s_[bottom : bottom + height, left : left + width]
        np.testing.assert_allclose(pixels(view, "result"), image[part], rtol=2e-3, atol=0.01)
        np.testing.assert_allclose(pixels(view, "error"), error[part], rtol=0.03)
    assert pixels(cutouts[0], "result").max() > 9e4 and pixels(cutouts[1], "residual").max() > 900


def links(folder):
    page = Path(folder, "index.html").read_text("utf-8")
    return [unquote(link) for link in re.findall(r'<a href="(.*?)">\s*<img src="data:', page)]


def test_the_index_has_the_worst_fit_first_with_earlier_items_and_failures(cli):
    put("noisy.fits", 5 * fits.getdata("obs.fits"))
    Path("broken.fits").write_text("not FITS")
    line = f"batch {RL} --gain 1 --jobs 1 --reports --out-dir out obs.fits"
    assert "index.html" in cli(line).out
    assert "1 skipped" in cli(f"{line} noisy.fits broken.fits", status=1).out
    assert links("out") == ["noisy.deconv.html", "obs.deconv.html"]
    assert re.search("failed.*broken.fits", Path("out/index.html").read_text("utf-8"))


def test_the_index_replaces_no_other_page(cli):
    line = f"batch {RL} --jobs 1 --reports --out-dir ."
    Path("m.csv").write_text("observation,output\nobs.fits,index.fits\n")
    assert "batch's index" in cli(f"{line} --manifest m.csv", status=2).err
    Path("index.html").write_text("precious")
    assert "--overwrite" in cli(f"{line} obs.fits", status=2).err
    assert Path("index.html").read_text() == "precious" and not Path("obs.deconv.fits").exists()


def test_a_batch_of_the_first_release_gains_reports(cli):
    shutil.copytree(Path(__file__).parent / "releases/1.0.0", ".", dirs_exist_ok=True)
    line = json.loads(Path("interface.json").read_text())["others"]["batch"].replace(" b.fits", "")
    assert "1 ok" in cli(f"{line} --reports").out
    assert "1 skipped" in cli(f"{line} --reports").out
    assert links("batch") == ["a.deconv.html"]
