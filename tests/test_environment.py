"""Upgrades, containers and job schedulers."""

import csv
import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from sky_helpers import COMMAND, blur, draw, put, star, wait_for

import poisson_deconv
from poisson_deconv.numerics.cores import quota

ENDLESS = "--psf gaussian:3.5 --gamma 0.6 --criterion none --delta 0 --n-ext 10000000"


def test_editing_an_inlined_piece_refreshes_the_kernels_of_other_files(tmp_path):
    package = tmp_path / "poisson_deconv"
    (package / "numerics").mkdir(parents=True)
    (package / "__init__.py").touch()
    for name in ("numerics/compiled.py", "numerics/compiling.py"):
        shutil.copy(Path(poisson_deconv.__file__).parent / name, package / name)
    head = "from poisson_deconv.numerics.compiled import inline, kernel\n"
    (package / "user.py").write_text(
        f"{head}from poisson_deconv.piece import piece\n@kernel\ndef f(): return piece()"
    )
    script = "from poisson_deconv.user import f; print(f(), len(f.stats.cache_hits))"
    found = []
    for value in (1, 1, 22):
        (package / "piece.py").write_text(f"{head}@inline\ndef piece(): return {value}")
        found += subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path).splitlines()
    assert found == [b"1 0", b"1 1", b"22 0"]


def test_it_runs_without_compiling(cli):
    put("obs.fits", draw(blur(star((8, 8), (3, 4)))).astype(np.int16))
    line = "run obs.fits --psf box:3 --boundary periodic --gamma 0.6 --criterion none --n-ext 3"
    cli(f"{line} -o compiled.fits")
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    subprocess.run([*COMMAND, *line.split(), "-o", "plain.fits"], env=environment, check=True)
    images = [fits.getdata(f"{name}.fits") for name in ("plain", "compiled")]
    np.testing.assert_allclose(*images, rtol=0.01, atol=0.05)


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 2),
        ("0::/", {"cpu.max": "max 100000"}, None),
        ("0::/job/step", {"job/cpu.max": "300000 100000", "job/step/cpu.max": "max 100000"}, 3),
        (
            "4:cpu:/docker/a",
            {"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"},
            1,
        ),
        ("4:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, None),
    ],
)
def test_a_cpu_quota_is_read(tmp_path, membership, files, expected):
    texts = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (texts | {"proc/self/cgroup": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert quota(tmp_path) == expected


def test_sigterm_to_a_whole_batch_saves_the_estimates_and_a_true_summary(cli):
    names = [f"{index}.fits" for index in range(3)]
    for name in names:
        put(name, draw(blur(star())).astype(np.int16))
    line = f"batch {' '.join(names)} --out-dir out --jobs 2 {ENDLESS}"
    with subprocess.Popen(COMMAND + line.split(), start_new_session=True) as process:
        wait_for(lambda: len(list(Path("out").glob(".*.json.*.tmp"))) == 2)
        os.killpg(process.pid, signal.SIGTERM)
        assert process.wait(120) == 130
    with open("out/summary.csv") as stream:
        rows = list(csv.DictReader(stream))
    assert [row["status"] for row in rows] == ["interrupted", "interrupted", "not run"]
    assert [Path(row["output"]).exists() for row in rows] == [True, True, False]
    assert json.loads(Path("out/0.deconv.json").read_text())["stop_reason"] == "interrupted"
