import csv
import os
import signal
import socket
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from sky_helpers import COMMAND, QUICK, G, blur, draw, nebula, put, star, wait_for

from poisson_deconv.errors import InputError, RunError
from poisson_deconv.io.manifest import read_manifest
from poisson_deconv.monitor import Monitor
from poisson_deconv.pipeline.executors import Pool, SharedPool
from poisson_deconv.pipeline.tiles import plan_tiles
from poisson_deconv.prepare.inputs import open_inputs
from poisson_deconv.settings import Settings
from poisson_deconv.survey.batch import restore_item
from poisson_deconv.survey.cluster import Cluster
from poisson_deconv.survey.plan import Extras, plan_batch

BATCH = f"batch --psf psf.fits --out-dir out {QUICK}"


@pytest.fixture(autouse=True)
def names(tmp_path):
    fits.writeto(tmp_path / "psf.fits", G)
    names = [f"tile{index}.fits" for index in range(8)]
    for seed, name in enumerate(names):
        put(tmp_path / name, draw(blur(star((40, 40), (20, 24))), seed).astype(np.int16))
    return names


def summary(column="status"):
    with open("out/summary.csv", encoding="utf-8") as stream:
        return [row[column] for row in csv.DictReader(stream)]


def assert_whole(count=None, extensions=6):
    paths = list(Path("out").glob("*.fits"))
    assert count in (None, len(paths))
    for path in paths:
        with fits.open(path) as hdus:
            assert [hdu.verify_checksum() for hdu in hdus] == [1] * extensions


def test_batch_isolates_failures_and_redoes_only_what_changed(cli, names):
    Path("tile5.fits").write_text("not FITS")
    Path("other").mkdir()
    Path("tile7.fits").rename("other/tile0.fits")
    Path("out").mkdir()
    Path("out/tile6.deconv.fits").write_text("precious")
    files = [*names[:7], "other/tile0.fits"]
    assert "tile5.fits" in cli(f"{BATCH} --jobs 2", *files, status=1).err
    assert summary() == ["ok"] * 5 + ["failed", "failed", "ok"]
    assert len(set(summary("output"))) == 8
    assert Path("out/tile6.deconv.fits").read_text() == "precious"

    put("tile1.fits", draw(blur(star()), 99).astype(np.int16))
    os.truncate("out/tile2.deconv.fits", 2880)
    Path("out/tile3.deconv.json").unlink()
    cli(f"{BATCH} --jobs 1", *names[:5])
    assert summary() == ["failed", "failed", "ok", "skipped", "ok", "ok", "ok", "skipped"]
    cli(f"{BATCH} --jobs 1 --seed 3 tile4.fits")
    assert (len(summary()), summary()[-1]) == (8, "ok")
    cli(f"run tile4.fits --psf psf.fits {QUICK}")
    np.testing.assert_array_equal(
        fits.getdata("tile4.deconv.fits"), fits.getdata("out/tile4.deconv.fits")
    )


def test_batches_into_one_folder_list_each_others_items_and_keep_nothing_stale(cli):
    cli(f"{BATCH} --reports lost.fits", status=1)
    cli(f"{BATCH} --reports --catalogs tile0.fits")
    cli(f"{BATCH} --reports tile1.fits")
    cli(f"{BATCH} --plots tile1.fits")
    page = Path("out/index.html").read_text()
    assert summary() == ["failed", "ok", "ok"]
    assert "lost.fits" in page and page.count('.deconv.html"') == 2

    cli(f"{BATCH.replace('psf.fits', 'gaussian:6')} tile0.fits")
    page = Path("out/index.html").read_text()
    assert sorted(path.suffix for path in Path("out").glob("tile0*")) == [".fits", ".json"]
    assert f"χ² {float(summary('chi2')[-1]):.3g}" in page and page.count('.deconv.html"') == 1


def test_a_name_that_another_batch_has_just_taken_is_not_overwritten(cli):
    Path("other").mkdir()
    Path("tile1.fits").rename("other/tile0.fits")
    rows = [{"observation": "other/tile0.fits"}]
    (late,) = plan_batch(rows, "psf.fits", Settings(), Path("out"), Extras(), False, [])
    cli(f"{BATCH} tile0.fits")
    with pytest.raises(InputError, match="another batch"):
        restore_item(late, Monitor())


def test_a_batch_into_its_own_folder_resumes(cli):
    line = f"batch --psf psf.fits --out-dir . {QUICK}"
    cli(f"{line} tile0.fits")
    assert "1 skipped" in cli(f"{line} tile0.deconv.fits tile0.fits").out
    assert "input" in cli(f"{line} tile0.fits --config tile0.deconv.json", status=2).err


def test_manifest_rows_have_their_own_files(cli):
    Path("lists").mkdir()
    text = "Observation;PSF;Background;Output\r\n../tile0.fits;;4,5;=first\r\n"
    text += ";;;\r\n../tile0.fits;box:3;;b.fits\r\n"
    Path("lists/m.csv").write_text(text, encoding="utf-8-sig")
    cli(f"{BATCH} --manifest lists/m.csv --jobs 1")
    assert np.median(fits.getdata("out/=first.deconv.fits")) == pytest.approx(0.5, abs=0.2)
    assert np.median(fits.getdata("out/b.fits")) == pytest.approx(5, abs=0.2)


@pytest.mark.parametrize(
    ("text", "word"),
    [
        ("observation,pfs\na,b", "'psf'"),
        ("psf\na", "observation"),
        ("observation\n", "no observation"),
        ("observation,psf\na,moffat:3,2", "quote"),
        ("observation;exposure\na;1,500", "ambiguous"),
        ("observation;exposure;notes\na;1.500;x", "ambiguous"),
    ],
)
def test_bad_manifests(tmp_path, text, word):
    (tmp_path / "m.csv").write_text(text)
    with pytest.raises(InputError, match=word):
        read_manifest(tmp_path / "m.csv")


def double_or_die(number, monitor):
    return os.kill(os.getpid(), signal.SIGKILL) if number == 2 else 2 * number


def test_a_dead_worker_costs_only_its_item():
    with Pool(Monitor(), 2, 1) as pool:
        results = dict(pool.map(double_or_die, range(7)))
    assert isinstance(results.pop(2), RunError)
    assert results == {n: 2 * n for n in (0, 1, 3, 4, 5, 6)}


def process_or_error(number, monitor):
    return os.getpid() + 0 // number


def test_tiles_are_shared_with_one_helper_whose_rehearsal_may_fail():
    with SharedPool(Monitor()) as pool:
        pool.grow(2, 1).warm(process_or_error, 0)
        results = dict(pool.map(process_or_error, [1, 2, 0, 3]))
    assert isinstance(results.pop(2), ZeroDivisionError)
    assert len(results) == 3 and len({*results.values()} - {os.getpid()}) == 1
    assert os.getpid() in results.values()


def test_kill_9_leaves_nothing_partial_and_a_rerun_finishes(cli, names):
    names, words = names[:4], [*COMMAND, *BATCH.split(), "--jobs", "1"]
    # Kill once while an item is being written, and once just after one has appeared.
    for pattern in (".*.tmp", "tile1.deconv.fits"):
        with subprocess.Popen(words + names, start_new_session=True) as process:
            wait_for(lambda pattern=pattern: any(Path("out").glob(pattern)))
            os.killpg(process.pid, signal.SIGKILL)
        assert_whole()
    cli(f"{BATCH} --jobs 1", *names)
    assert set(summary()) == {"skipped", "ok"}
    assert_whole(4)
    assert not list(Path("out").glob(".*.tmp"))


def test_runs_side_by_side_share_a_cold_compile_cache(cli, names):
    Path("out").mkdir()
    environment = os.environ | {"NUMBA_CACHE_DIR": os.path.abspath("cache")}
    lines = [f"run {name} --psf psf.fits -o out/{name} --method rl-mrs" for name in names[:3]]
    processes = [subprocess.Popen(COMMAND + line.split(), env=environment) for line in lines[:2]]
    assert [process.wait() for process in processes] == [0, 0]
    subprocess.run(COMMAND + lines[2].split(), env=environment, check=True)
    assert_whole(3, 3)
    assert list(Path("cache").rglob("*.nbc"))


@pytest.mark.parametrize("boundary", ["open", "periodic", "zero"])
def test_tiles_match_the_whole_with_a_star_on_a_border(cli, boundary):
    truth = nebula(200)[52:148] + star((96, 200), (48, 99), 1e5, 5)
    put(
        "big.fits",
        draw(
            blur(truth, mode={"open": "edge", "periodic": "wrap", "zero": "constant"}[boundary])
        ).astype(np.int32),
    )
    line = f"run big.fits --psf psf.fits --boundary {boundary} --threads 1"
    words = [] if boundary == "open" else QUICK.split()
    tiled = cli(f"{line} --tile 100 -o tiled.fits --catalog c.fits", *words).log
    assert len(tiled["pieces"]) == 2
    assert {piece["gamma"] for piece in tiled["pieces"]} == {tiled["settings"]["gamma"]}
    cli(f"{line} --tile off -o whole.fits --criterion none --gamma {tiled['gamma']}")
    whole = fits.getdata("whole.fits")
    difference = np.abs(fits.getdata("tiled.fits") - whole)
    assert difference.sum() < 0.005 * whole.sum()
    assert np.median(difference[:, 99:101] / whole[:, 99:101]) < 0.005
    source = Table.read("c.fits")[0]
    assert (source["x"], source["y"], source["flux"]) == pytest.approx((100, 49, 1e5), rel=0.01)


def test_tiles_share_the_unit_of_gamma_and_their_log_repeats_them(cli):
    words = "--weights uniform --gamma 0.01 --criterion none"
    exposure = np.geomspace(0.2, 5, 256) * np.ones((16, 1))
    put("exposure.fits", exposure)
    put(
        "strip.fits", draw(blur(exposure * (20 + 15 * np.sin(np.arange(256) / 3)))).astype(np.int32)
    )
    line = "run strip.fits --psf psf.fits --threads 1"
    for name, tile in (("whole", "off"), ("tiled", 64)):
        cli(f"{line} --exposure exposure.fits {words} --tile {tile} -o {name}.fits")
    cli(f"{line} --config tiled.json -o again.fits")
    whole, tiled, again = (fits.getdata(f"{name}.fits") for name in ("whole", "tiled", "again"))
    assert np.abs(tiled - whole).sum() < 0.01 * whole.sum()
    np.testing.assert_array_equal(tiled, again)


def test_other_methods_keep_the_tiles_of_earlier_releases(cli):
    put("wide.fits", draw(np.full((800, 1600), 20.0)).astype(np.int16))
    settings = Settings(method="paper", gain=1, defects="off")
    with open_inputs(["wide.fits"], ["psf.fits"], settings) as inputs:
        assert len(plan_tiles(inputs)) == 2 * 3


def test_dask_survives_a_killed_worker(cli, names):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address=None, scheduler_port=0
    ) as cluster:
        address = cluster.scheduler_address
        worker = [
            COMMAND[0],
            "-m",
            "distributed.cli.dask_worker",
            address,
            "--nthreads=1",
            "--no-nanny",
            "--no-dashboard",
            "--host=127.0.0.1",
        ]
        workers = [subprocess.Popen(worker, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            wait_for(lambda: len(cluster.scheduler.workers) == 2)
            with subprocess.Popen(
                [*COMMAND, *BATCH.split(), "--scheduler", address, *names]
            ) as process:
                wait_for(lambda: any(Path("out").glob("*.fits")))
                workers[0].kill()
                assert process.wait(120) == 0
            assert_whole(8)
            for name, more in (("remote", f"--scheduler {address}"), ("local", "--threads 1")):
                cli(f"run tile0.fits --psf psf.fits {QUICK} --tile 32 -o {name}.fits {more}")
            np.testing.assert_array_equal(fits.getdata("remote.fits"), fits.getdata("local.fits"))
        finally:
            for process in workers:
                process.kill()
                process.wait()


def test_dask_fails_only_the_item_that_kills_its_worker():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster:
        cluster.scheduler.allowed_failures = 0  # each failure costs a worker's start-up

        def task(number, monitor):  # a local function is sent whole, so workers need not import it
            time.sleep(0.2)
            return os.kill(os.getpid(), signal.SIGKILL) if number == 2 else 2 * number

        with Cluster(Monitor(), cluster.scheduler_address, 1) as executor:
            results = dict(executor.map(task, range(6)))
    assert isinstance(results.pop(2), RunError)
    assert results == {n: 2 * n for n in (0, 1, 3, 4, 5)}


def test_an_unreachable_scheduler_is_a_clear_error(cli):
    with socket.socket() as reserved:  # bound but not listening
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        error = cli(f"{BATCH} tile0.fits --scheduler {address}", status=1).err
    assert error.count("\n") == 1
    assert address in error
