"""The report's controls, worked in a real browser that is given no network."""

import os
import re
import shutil
from contextlib import chdir

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS
from sky_helpers import QUICK, blur, draw, put, spot, star, tan_header

from poisson_deconv.cli.main import invoke
from poisson_deconv.report import views

CHROMIUM = shutil.which("chromium")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="chromium is not installed")
playwright = pytest.importorskip("playwright.sync_api")
expect = playwright.expect

NAME = "<img src=x onerror=alert(1)> {{7}} #%41&amp;\"'é"
CARD = "</script><script>alert(2)</script><!--"
RL = "--psf gaussian:3.5 --method rl --n-ext 2 --threads 1"
SHAPE, STAR, EDGE, HOLE, HOT = (40, 48), (28, 12), (1, 36), (8, 20), (14, 8)


@pytest.fixture(scope="module")
def tab():
    """One page for all the tests, with the list of its requests, dialogs and errors."""
    faults = []

    def note(request):
        own = "file:" if request.is_navigation_request() else "data:"
        if not request.url.startswith(own):
            faults.append(request.url)

    with playwright.sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=CHROMIUM).new_page(offline=True)
        page.on("request", note)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: faults.append(dialog.message) or dialog.dismiss())
        page.on("console", lambda line: faults.extend([line.text] * (line.type == "error")))
        yield page, faults


@pytest.fixture
def page(tab):
    page, faults = tab
    faults.clear()
    page.set_viewport_size({"width": 900, "height": 640})
    yield page
    assert faults == []


@pytest.fixture(scope="module")
def batch(tmp_path_factory):
    """The folder of a batch, with one that failed inside it. Their names and cards are hostile."""
    truth = star(SHAPE, STAR, sky=20)
    truth[EDGE] += 4000
    counts = draw(blur(truth, mode="median")).astype(np.float32)
    counts[HOLE], counts[HOT] = np.nan, 9999
    with chdir(folder := tmp_path_factory.mktemp("report")):
        put(f"{NAME}.fits", counts, OBJECT=CARD, BUNIT=CARD)
        line = f"batch --psf gaussian:3.53 {QUICK} --gain 1 --uncertainty 2 --reports --jobs 1"
        assert invoke([*line.split(), "--out-dir", ".", f"{NAME}.fits"]) == 0
        assert invoke([*line.split(), "--out-dir", "failed", f"no {NAME}"]) == 1
    return folder


@pytest.fixture
def report(page, batch):
    return opened(page, batch / f"{NAME}.deconv.html")


def opened(page, path):
    page.goto(path.absolute().as_uri())
    return settled(page)


def settled(page):
    page.wait_for_selector("#viewer[aria-busy=false]")
    page.evaluate("new Promise(requestAnimationFrame)")
    return page


def on_canvas(page, at, shape=SHAPE):
    """Where a (row, column) is when the whole frame is shown, with row 0 at the bottom."""
    box = page.locator("#canvas").bounding_box()
    zoom = min(box["height"] / shape[0], box["width"] / shape[1])
    right, up = (zoom * (at[axis] + 0.5 - shape[axis] / 2) for axis in (1, 0))
    return {"x": box["width"] / 2 + right, "y": box["height"] / 2 - up}


def colour(page, at, shape=SHAPE):
    script = "({x, y}) => [...canvas.getContext('2d').getImageData(x, y, 1, 1).data]"
    return settled(page).evaluate(script, on_canvas(page, at, shape))[:3]


def picture(page):
    return hash(settled(page).evaluate("canvas.toDataURL()"))


def readout(page, at=None, shape=SHAPE):
    if at:
        page.hover("#canvas", position=on_canvas(page, at, shape))
    return " ".join(settled(page).inner_text("#readout").split())


def test_the_pointer_reads_fits_pixels_the_mask_and_the_stars(report, batch):
    report.check("#stars")
    text = readout(report, STAR)
    assert text.startswith("x, y 13, 29") and text.endswith("clean")
    values = {name: float(value) for name, value in re.findall(r"([a-z]+) (-?[\d.]+) ", text)}
    sky = WCS(tan_header()).pixel_to_world(*STAR[::-1])
    read = SkyCoord(*re.search(r"Dec (\S+) (\S+)", text).groups(), unit="hourangle,deg")
    assert read.separation(sky).arcsec < 0.05
    assert values["data"] == fits.getdata(batch / f"{NAME}.fits")[STAR]
    with fits.open(batch / f"{NAME}.deconv.fits") as hdus:
        assert values["result"] == pytest.approx(hdus[0].data[STAR], rel=2e-3)
        errors = hdus["ERROR" if "ERROR" in hdus else "SIGMA"].data
        assert values["error"] == pytest.approx(errors[STAR], rel=0.1)
    assert "at edge" in readout(report, EDGE)
    assert re.search("data none .* masked with no value", readout(report, HOLE))
    assert re.search("data (9999|10000) .* masked hot", readout(report, HOT))
    assert re.search("no value.*hot", report.inner_text("#mask-key"), re.S)


def test_a_row_and_its_star_lead_to_each_other_and_the_table_sorts(report):
    def numbers():
        return report.locator("#star-table tbody td:first-child").all_inner_texts()

    report.click("#canvas", position=on_canvas(report, STAR))
    chosen = report.locator("#star-table tr[aria-selected=true]")
    expect(chosen).to_be_in_viewport()
    assert "clean" in chosen.inner_text() and "off the frame" in report.inner_text("#flags")
    report.click("#star-table >> text=at edge")
    expect(report.locator("#readout")).to_contain_text("x, y 37, 2")
    for order in (["2", "1"], ["1", "2"]):
        report.click("#star-table th >> text=Flux")
        assert numbers() == order


@pytest.mark.parametrize("size", [(360, 560), (1000, 380)])
def test_the_verdict_opens_the_page_and_the_readout_stays_whole_in_any_window(report, size):
    report.set_viewport_size({"width": size[0], "height": size[1]})
    expect(report.locator("#verdict h2")).to_be_in_viewport()
    readout(report, STAR)
    expect(report.locator("#readout")).to_be_in_viewport(ratio=0.99)
    assert report.evaluate("readout.scrollHeight <= readout.clientHeight")


def test_a_joint_fit_shows_each_frame_and_a_light_curve(page, cli, tmp_path):
    for seed, (name, flux) in enumerate({"a": 5000, "b": 8000}.items()):
        put(f"{name}.fits", draw(blur(star(SHAPE, STAR, flux, 20)), seed).astype(np.int16))
    line = f"run a.fits b.fits --joint --register wcs --psf gaussian:3.53 {QUICK} --report r.html"
    log = cli(line).log
    opened(page, tmp_path / "r.html").click("#frames button >> nth=1")
    assert f"{log['fit']['frame_chi2'][1]:.3g}" in page.inner_text("#frames tbody tr >> nth=1")
    assert page.locator("#light-curve .point").count() == 2
    value = float(re.search(r"data (\S+)", readout(page, STAR))[1])
    assert value * log["inputs"][1]["throughput"] == pytest.approx(
        fits.getdata("b.fits")[STAR], 0.05
    )


def test_an_index_filters_and_sorts_and_its_reports_lead_back(page, cli, tmp_path):
    put("a.fits", draw(blur(star(SHAPE, STAR))).astype(np.int16))
    put("b.fits", np.zeros(SHAPE, np.int16))
    cli("batch a.fits b.fits --psf gaussian:3.53 --gamma 0.6 --reports --jobs 1 --out-dir out")
    page.goto((tmp_path / "out/index.html").as_uri())
    names = page.locator("#gallery li:visible a")
    assert names.all_inner_texts() == ["b", "a"]
    page.select_option("#order", "name")
    assert names.all_inner_texts() == ["a", "b"]
    page.uncheck("[value=good]")
    assert names.all_inner_texts() == ["b"]
    names.click()
    assert "poor" in settled(page).inner_text("#verdict")
    assert re.search(r"\d{4}-\d\d-\d\d", page.inner_text("time"))
    page.click("text=All the reports")
    assert page.url.endswith("index.html")


def test_each_control_changes_the_picture(report):
    seen = [picture(report)]
    for label in ("Data", "Residual", "Errors", "Result"):
        report.click(f".modes >> text={label}")
        seen.append(picture(report))
    assert colour(report, STAR) == [255] * 3 and 0 < colour(report, (20, 40))[0] < 128
    for control in ("#mask", "#stars"):
        report.click(control)
        seen.append(picture(report))
    before = seen[-1]
    for slider in ("#black", "#white", "#faint"):
        report.fill(slider, "-1")
        seen.append(picture(report))
    for choice in ("sqrt", "linear"):
        report.select_option("#curve", choice)
        seen.append(picture(report))
    report.click("#reset-stretch")
    assert picture(report) == before
    report.select_option("#ramp", "negative")
    assert colour(report, STAR) == [0] * 3
    assert len(set(seen)) == len(seen)


def test_sliding_and_blinking_show_the_data_and_the_result(report):
    page, wing, shades = report, (STAR[0], STAR[1] + 2), {}
    for key in "drs":
        page.keyboard.press(key)
        shades[key] = colour(page, wing)
    assert shades["s"] == shades["d"] > shades["r"]
    page.drag_and_drop("#divider", "#canvas", target_position={"x": 5, "y": 200})
    assert colour(page, wing) == shades["r"]
    page.press("#divider", "End")
    assert colour(page, wing) == shades["d"]
    page.keyboard.press("b")
    script = """async ({x, y}) => {
        const shade = () => canvas.getContext("2d").getImageData(x, y, 1, 1).data[0];
        const seen = new Set();
        for (let frame = 0; frame < 600 && seen.size < 2; frame++) {
            seen.add(shade());
            await new Promise(requestAnimationFrame);
        }
        return [...seen];
    }"""
    assert set(page.evaluate(script, on_canvas(page, wing))) == {shades["d"][0], shades["r"][0]}


def test_the_mouse_and_the_keys_zoom_and_move_in_a_narrow_window(report):
    report.set_viewport_size({"width": 360, "height": 700})
    report.keyboard.press("r")
    whole = picture(report)
    assert report.evaluate("document.documentElement.scrollWidth") == 360
    assert readout(report, STAR).startswith("x, y 13, 29")
    report.mouse.wheel(0, -250)
    expect(report.locator("#zoom")).to_have_text("14×")
    assert readout(report).startswith("x, y 13, 29")
    report.drag_and_drop("#canvas", "#canvas", target_position=on_canvas(report, (5, 5)))
    assert not readout(report, STAR).startswith("x, y 13, 29")
    report.keyboard.press("0")
    assert picture(report) == whole
    for key in ("+", "Shift+ArrowUp", "Shift+ArrowUp", "Shift+ArrowLeft", " "):
        report.press("#canvas", key)
    assert readout(report).startswith("x, y 24, 23") and report.inner_text("#left-label") == "Data"


def test_names_and_cards_stay_text_in_the_index_and_the_report(page, batch):
    page.goto((batch / "failed/index.html").as_uri())
    assert f"no {NAME}" in page.inner_text("#failures")
    page.goto((batch / "index.html").as_uri())
    assert page.inner_text(".gallery a") == NAME
    assert page.evaluate("[...document.images].map((image) => image.naturalWidth)") == [SHAPE[1]]
    page.click(".gallery a")
    assert settled(page).inner_text("h1") == f"{NAME}.fits"
    assert NAME in page.inner_text("#decisions")
    assert all(CARD in page.text_content(place) for place in ("header", "pre", "#ticks"))
    assert (
        page.evaluate("[...document.images].map((image) => image.naturalWidth > 0)") == [True] * 3
    )
    assert page.locator("script").count() == 2


def test_a_large_colour_frame_is_in_colour_and_has_cutouts(page, cli, tmp_path, monkeypatch):
    monkeypatch.setattr(views, "_BYTES", 60_000)
    shape, at = (90, 120), (70, 30)
    light = np.array([1, 0.1, 0.1])[:, None, None] * 2e5 * spot(shape, *at, 4)
    put(name := os.fsdecode(b"r\xffgb.fits"), draw(light + 50).astype(np.int16), BANDS="irg")
    cli(f"run {name} {RL} -o r.fits --report r.html")
    red, green, blue = colour(opened(page, tmp_path / "r.html"), at, shape)
    assert red > 3 * max(green, blue)
    page.select_option("#plane", index=1)
    assert colour(page, at, shape) == [blue, green, red]
    page.check("#balance")
    assert np.ptp(colour(page, at, shape)) < 50
    assert "overview" in page.inner_text("#caption")
    page.select_option("#plane", label="i")
    page.dblclick("#canvas", position=on_canvas(page, at, shape))
    expect(page.locator("#view")).to_have_value("1: the brightest part")
    x, y, value = map(int, re.match(r"x, y (\d+), (\d+) .* data (\d+)", readout(page)).groups())
    assert value == pytest.approx(fits.getdata(name)[0, y - 1, x - 1], abs=1)
