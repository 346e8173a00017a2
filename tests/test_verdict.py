"""A sound frame is good, and no faulty one is."""

import csv
from pathlib import Path

import numpy as np
import pytest
from sky_helpers import FIXED, G, base, blur, draw, nebula, put, spot, star

from poisson_deconv import deconvolve

STARS = draw(base())
PAPER = {"method": "paper", "criterion": "none", "n_ext": 300, "delta": 1e-3}


@pytest.mark.parametrize(
    ("counts", "psf"),
    [(STARS, "gaussian:3"), (draw(blur(nebula(48, 10) / 10)), G), (draw(blur(star(sky=0))), G)],
    ids=["stars", "faint nebula", "no sky"],
)
def test_a_sound_frame_is_good(counts, psf):
    result = deconvolve(counts, psf, **FIXED)
    assert result.verdict.grade == "good" and "χ²" in result.verdict.reasons[0]


@pytest.mark.parametrize(
    ("counts", "psf", "options", "grade", "words"),
    [
        (STARS, "gaussian:3.6", FIXED, "poor", "--psf-refine"),
        (STARS, "gaussian:2.5", FIXED, "poor", "--psf-refine"),
        (STARS, "gaussian:3", PAPER | {"gamma": 0.5}, "poor", "of the flux"),
        (STARS, "gaussian:3", FIXED | {"n_ext": 2, "delta": 0}, "caution", "--n-ext"),
        (np.zeros((32, 32)), G, FIXED, "poor", "empty"),
        (draw(np.full((64, 64), 0.05)), G, FIXED, "caution", "empty"),
        (draw(np.full((64, 64), 300)), G, FIXED, "caution", "empty"),
    ],
    ids=["wide", "narrow", "flux", "unconverged", "zeros", "sparse", "sky"],
)
def test_a_fault_is_named(counts, psf, options, grade, words):
    verdict = deconvolve(counts, psf, **options).verdict
    assert verdict.grade == grade and words in str(verdict)


def test_one_bad_plane_of_many_is_found_with_its_place():
    cube = draw(np.tile(400 + 3e4 * spot((64, 64), 20, 20, 9), (12, 1, 1))).astype(float)
    cube[7, 46:54, 36:44] += 400 * (np.indices((8, 8)).sum(axis=0) % 2 - 0.5)
    verdict = deconvolve(cube, "gaussian:3", defects="off", gain=1, method="rl").verdict
    x, y = map(int, str(verdict).partition("FITS pixel ")[2].split()[0].split(","))
    assert verdict.grade != "good" and "plane 8" in str(verdict)
    assert abs(x - 40) < 7 and abs(y - 50) < 7


def test_the_terminal_the_log_the_report_and_a_batch_agree(cli):
    put("a.fits", draw(20 + 30000 * spot((32, 32), 16, 16, 1)).astype(np.int16))
    line = "a.fits --psf gaussian:3.5 --gamma 0.6 --criterion none --n-ext 20"
    done = cli(f"run {line} --report r.html")
    grade, reasons = done.log["verdict"].values()
    assert done.out.split()[:2] == ["verdict", grade] == ["verdict", "poor"]
    assert all(reason in done.out for reason in reasons)
    assert f'id="verdict" class="{grade}"' in Path("r.html").read_text("utf-8")
    for _ in ("restored", "skipped"):
        assert grade in cli(f"batch {line} --jobs 1 --out-dir out").out
        (row,) = csv.DictReader(Path("out/summary.csv").read_text("utf-8").splitlines())
        assert row["verdict"] == grade and len(row["reasons"].split(" | ")) == len(reasons)
