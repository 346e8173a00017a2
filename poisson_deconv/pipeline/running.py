"""Carrying out a job: reading its inputs, restoring each piece, and writing the outputs.

The commands and the Python functions both come here, and differ only in where the pixels go.
"""

import time
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from poisson_deconv.errors import InputError
from poisson_deconv.io.config import version_warnings
from poisson_deconv.io.paths import local_path
from poisson_deconv.io.psf.saving import psf_hdus
from poisson_deconv.io.writer import primary_header
from poisson_deconv.monitor import Monitor
from poisson_deconv.numerics import threads
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.outcome import Outcome, Sink
from poisson_deconv.pipeline import sections
from poisson_deconv.pipeline.account import Account
from poisson_deconv.pipeline.executors import Executor, ExecutorFor, Inline
from poisson_deconv.pipeline.job import Job
from poisson_deconv.pipeline.pieces import Restored, piece_of, rehearsal, restore_piece
from poisson_deconv.pipeline.products import Products, check_targets
from poisson_deconv.pipeline.sampling import Sampled, sample_plane
from poisson_deconv.pipeline.tiles import Tile, frame_units, plan_tiles
from poisson_deconv.prepare.inputs import Inputs, open_inputs
from poisson_deconv.settings import Settings


def run_job(
    job: Job,
    monitor: Monitor,
    executor_for: ExecutorFor | None = None,
    keeper: Sink | None = None,
) -> tuple[Outcome, Account]:
    """Write the job's outputs, all or none. A keeper gets every section too."""
    started, settings = time.perf_counter(), job.settings
    named = [local_path(spec) for spec in (*job.observations, job.config, job.truth) if spec]
    check_targets(job, named, settings.has_points)
    with ExitStack() as stack:
        stack.enter_context(threads.limit(settings.threads))
        monitor.stage("reading the data and the PSF")
        inputs = stack.enter_context(open_inputs(job.observations, job.psfs, settings))
        if monitor.stop.is_set():
            raise KeyboardInterrupt
        tiles, sources = plan_tiles(inputs), [*inputs.paths, *map(Path.absolute, named)]
        truth = _read_truth(job.truth, inputs, len(tiles)) if job.truth else None
        dtype = np.float32 if settings.precision == "single" else np.float64
        products = Products(job, inputs.layout, _image_names(settings), dtype, sources)
        stack.enter_context(products)
        if keeper:
            keeper.begin(inputs.layout)
        for note in inputs.notes:
            (monitor.warn if note.warning else monitor.say)(note.text)
        account = Account(inputs, inputs.planes * len(tiles))
        pieces = len(inputs.plane_groups) * len(tiles)
        executor = stack.enter_context(executor_for(pieces) if executor_for else Inline(monitor))
        monitor.tally(0, pieces)
        for restored, sampled in _restore_all(job, inputs, tiles, truth, executor):
            account.add(restored, sampled)
            shown = sections.shown(inputs, restored) if job.plot or job.report or keeper else ()
            for section in chain(sections.written(inputs, restored), shown):
                products.add(section)
                if keeper:
                    keeper.add(section)
            monitor.tally(len(account.pieces) * pieces // account.total, pieces)
        if not account.pieces:
            raise KeyboardInterrupt  # with nothing to save, earlier outputs stay
        log = account.record()
        log["warnings"] += version_warnings(job.config)
        if log["stop_reason"] == "interrupted":
            log["warnings"] += products.set_aside()
        used = log["settings"] | {"uncertainty": log["resamples"]}
        outcome = Outcome(
            job.title,
            inputs.layout,
            log,
            primary_header(inputs.layout, dtype, used, _cards(log)),
            account.has_masked,
            account.catalog() if settings.has_points else None,
            inputs.psfs(),
            psf_hdus(inputs.measured_psfs()),
            sources,
            account.cards(),
        )
        outcome.log = products.finish(outcome, started)
    return outcome, account


def _read_truth(spec: str, inputs: Inputs, tiles: int) -> Array:
    if tiles * inputs.planes > 1:
        raise InputError(f"{spec}: a truth goes with one whole image; use one plane and --tile off")
    return inputs.read_truth(spec) * inputs.calibrations[0].result_gain


def _restore_all(
    job: Job, inputs: Inputs, tiles: list[Tile], truth: Array | None, executor: Executor
) -> Iterator[tuple[Restored, Sampled | None]]:
    """Yield each piece as it is finished, with its plane's samples."""
    if len(tiles) == 1:
        pieces = (
            piece_of(inputs, planes, inputs.settings)._replace(gammas=job.gammas, truth=truth)
            for planes in inputs.plane_groups
        )
        for _, found in executor.results(restore_piece, pieces):
            yield from ((restored, None) for restored in found)
        return
    for planes in inputs.plane_groups:
        units = {plane: frame_units(inputs, plane) for plane in planes}
        middle = planes[len(planes) // 2]
        if not planes.start:
            executor.warm(restore_piece, rehearsal(inputs, planes, units))
        sampled = sample_plane(inputs, middle, units[middle], executor, job.gammas)
        if executor.monitor.stop.is_set():
            return
        executor.monitor.stage("restoring")
        settings = sampled.settings.but(criterion="none", boundary="open")
        pieces = (piece_of(inputs, planes, settings, tile, units) for tile in tiles)
        for _, found in executor.results(restore_piece, pieces):
            yield from ((restored, sampled) for restored in found)


def _image_names(settings: Settings) -> list[str]:
    names = ["MODEL", "RESIDUAL", "MASK", *["POINTS", "EXTENDED"] * settings.has_points]
    return names + ["SIGMA"] * bool(settings.uncertainty) + ["ERROR"] * settings.is_guided


def _cards(log: dict[str, Any]) -> dict[str, Any]:
    """Files go by their names alone, since a header is passed on to people with other folders."""
    frames = log["inputs"]
    psfs = [frame["psf"].get("formula") or Path(frame["psf"]["path"]).name for frame in frames]
    return {
        "OBSFILE": ([Path(frame["path"]).name for frame in frames], "the input"),
        "PSFFILE": (psfs, "the PSF"),
        "RESFWHM": (log["settings"]["resolution"] or None, "[pixel] FWHM of the result's Gaussian"),
        "GUIDEWTS": (log["guide"], "the weights of the learned guide"),
        "CONVERGD": (log["converged"], "whether the solve met its stopping rule"),
        "STOPWHY": (log["stop_reason"], "why it stopped"),
        "NITER": (log["iterations"], "iterations of the final solve"),
        "VERDICT": (log["verdict"]["grade"], "good, caution or poor; the log says why"),
    }
