"""The commands in the README and docs/ run as written, on small stand-ins for their files."""

import dataclasses
import glob
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from sky_helpers import G, base, blur, draw, put, spot, star, tan_header

from poisson_deconv import Result, deconvolve
from poisson_deconv.settings import Settings

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def make_files(page):
    truth = star((32, 32), (14, 17))
    counts = draw(blur(truth)).astype(np.int16)
    Path("tiles").mkdir()
    for name in ("obs", "second", "lat_counts", "ccd", "tiles/a", "tiles/b"):
        put(f"{name}.fits", counts)
    for name, value in {
        "truth": truth,
        "lat_background": 2.0,
        "lat_exposure": 3e11,
        "ccd_mask": 0.0,
    }.items():
        put(f"{name}.fits", value * np.ones((32, 32)))
    for name in ("psf", "marx_psf", "lat_psf", "tinytim", "stpsf"):
        fits.writeto(f"{name}.fits", G)
    science = fits.ImageHDU(counts * 1.5, tan_header(), "SCI", ver=1)
    science.header["BUNIT"] = "ELECTRONS"
    fits.HDUList([fits.PrimaryHDU(), science, fits.ImageHDU(0 * counts, name="DQ", ver=1)]).writeto(
        "hst_flt.fits"
    )
    rate = fits.ImageHDU(counts / 100, tan_header(), "SCI")
    rate.header["BUNIT"] = "MJy/sr"
    error = fits.ImageHDU(np.sqrt(blur(truth)) / 100, name="ERR")
    fits.HDUList([fits.PrimaryHDU(), rate, error]).writeto("jwst_cal.fits")
    put("cutout.fits", (draw(blur(truth) + 100) - 105) / 50)
    put("cutout_weight.fits", np.ones((32, 32)))
    put("stack.fits", draw(base()) / 65535)
    x, y = np.random.default_rng(0).normal(4096.5, 0.75, (2, 2000))
    columns = [fits.Column("x", "E", array=x), fits.Column("y", "E", array=y)]
    columns.append(fits.Column("energy", "E", "eV", array=np.linspace(100, 9000, 2000)))
    fits.BinTableHDU.from_columns(columns, name="EVENTS").writeto("evt2.fits")
    for path in ROOT.glob("sample_data/*/*.fits"):
        small = path.relative_to(ROOT)
        small.parent.mkdir(parents=True, exist_ok=True)
        image, header = fits.getdata(path, header=True)
        fits.writeto(small, image if path.stem == "psf" else image[72:120, 72:120], header)
    frame = (
        ROOT / "sample_data/frame.fits" if page.stem in ("tutorial", "python") else "../stack.fits"
    )
    Path("sample_data/frame.fits").symlink_to(frame)
    if page.stem == "tutorial":
        Path("night").mkdir()
        for seed, name in enumerate(("quasar", "xray", "night/a", "night/b")):
            put(f"{name}.fits", draw(base() + 9000 * spot((64, 64), 44, 44, 1.274), seed))
        for name in "quasar", "target":
            Path(f"{name}.csv").write_text("x,y\n45,45\n")
        for name, circle in ("host", "45,45,10"), ("jet", "32,33,3"):
            Path(f"{name}.reg").write_text(f"image\ncircle({circle})\n")
    Path("configs").symlink_to(ROOT / "configs")


def command_lines(script):
    for line in script.splitlines():
        if loop := re.fullmatch(r"for file in (\S+); do (.*); done", line):
            yield from (loop[2].replace("$file", name) for name in glob.glob(loop[1]))
        elif line.startswith("poisson-deconv"):
            yield line


@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if "```sh\npoisson" in p.read_text(encoding="utf-8") or blocks(p, "python")],
    ids=lambda p: p.name,
)
def test_examples_run(page, cli):
    make_files(page)
    Path("survey.csv").write_text("".join(blocks(page, "csv")))
    Path("paper.yaml").write_text("".join(blocks(page, "yaml")), encoding="utf-8")
    Path("knots.reg").write_text("".join(blocks(page, "ds9")))
    for line in command_lines("".join(blocks(page, "sh"))):
        line, _, target = line.partition(" > ")
        words = [
            name
            for word in shlex.split(line, comments=True)[1:]
            for name in (glob.glob(word) if "*" in word else [word])
        ]
        words += ["--n-ext", "20"] * ("paper.yaml" in words or "--guide" in words)  # these are slow
        before, done = set(Path().rglob("*")), cli("", *words)
        if target:
            Path(target).write_text(done.out, encoding="utf-8")
        assert set(Path().rglob("*")) > before
    exec("".join(blocks(page, "python")), {})


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_resolve(page):
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists()


def test_no_two_examples_write_the_same_file():
    scripts = "".join(script for page in PAGES for script in blocks(page, "sh"))
    names = re.findall(r"(?:-o|--plot|--report|--catalog|--out-dir) (\S+)", scripts)
    assert len(names) == len(set(names))


def test_the_python_functions_document_every_argument_and_attribute():
    assert [n for n in Settings.model_fields if f" {n} (" not in deconvolve.__doc__] == []
    named = re.findall(r"\w+", " ".join(re.findall(r"^ +([\w, ]+):", Result.__doc__, re.M)))
    properties = {name for name, value in vars(Result).items() if isinstance(value, property)}
    fields = {field.name for field in dataclasses.fields(Result) if field.name[0] != "_"}
    assert properties | fields | {"wcs", "table"} <= set(named)


def test_the_help_begins_with_everyday_options_and_ends_with_the_solver(cli):
    sections = cli("run --help").out.split("\n\n")
    everyday = next(part for part in sections if part.startswith("Everyday"))
    assert all(flag in everyday for flag in ("--psf ", "--gamma", "--plot", "--resolution"))
    assert everyday.count("\n  -") < 15
    assert "--mu" in sections[-1]


def test_every_setting_is_documented():
    text = (ROOT / "docs/settings.md").read_text(encoding="utf-8")
    assert [name for name in Settings.model_fields if f"`{name}`" not in text] == []
