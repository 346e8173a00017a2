"""Carrying out one job at the terminal."""

import math
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import cache
from typing import Any

from poisson_deconv.cli.estimate import rough_pixels, rough_seconds
from poisson_deconv.cli.progress import watching
from poisson_deconv.cli.terminal import INTERRUPTED, Terminal, number
from poisson_deconv.monitor import Monitor
from poisson_deconv.numerics import threads
from poisson_deconv.pipeline.executors import Executor, ExecutorFor, Inline, Pool, SharedPool
from poisson_deconv.pipeline.job import Job

_SURELY_TILED = 1.5e6  # pixels


def choose_executor(
    monitor: Monitor, scheduler: str | None, jobs: int, threads_each: int | None
) -> Executor:
    if scheduler:
        from poisson_deconv.survey.cluster import Cluster

        return Cluster(monitor, scheduler, threads_each)
    return Pool(monitor, jobs, threads_each or max(threads.count() // jobs, 1))


@contextmanager
def executors(job: Job, monitor: Monitor, scheduler: str | None) -> Iterator[ExecutorFor]:
    """A large file's first helper starts at once, and loads its libraries beside this process."""
    if scheduler:
        yield lambda _: choose_executor(monitor, scheduler, 1, job.settings.threads)
        return
    with ExitStack() as stack:
        pool = cache(lambda: stack.enter_context(SharedPool(monitor)))
        cores = job.settings.threads or threads.count()

        def executor_for(pieces: int) -> AbstractContextManager[Executor]:
            jobs = min(pieces, cores)
            return Inline(monitor) if jobs == 1 else nullcontext(pool().grow(jobs, cores // jobs))

        if cores > 1 and rough_pixels(job.observations, job.settings) > _SURELY_TILED:
            pool().grow(2, 1).warm(_load, None)
        yield executor_for


def _load(*_: object) -> None:
    import poisson_deconv.pipeline.pieces  # noqa: F401


def launch(job: Job, terminal: Terminal, scheduler: str | None) -> dict[str, Any]:
    """Run the job and return its log. The bar appears before the libraries are loaded."""
    with watching(terminal) as monitor, executors(job, monitor, scheduler) as executor_for:
        monitor.expect(rough_seconds(job.observations, job.settings))
        from poisson_deconv.pipeline.running import run_job

        record = run_job(job, monitor, executor_for)[0].log
    terminal.warn(record["warnings"])
    return record


def verdict_rows(verdict: dict[str, Any]) -> list[tuple[str, str]]:
    return [("verdict", verdict["grade"]), *(("why", text) for text in verdict["reasons"])]


def conclude(record: dict[str, Any], terminal: Terminal) -> int:
    """Print the summary, and return the exit status."""
    flux, tried, pieces = record["flux"], len(record["gcv"]), len(record["pieces"])
    gamma = number(record["gamma"], 3)
    if tried > 1:
        gamma += f" (best of {tried} by {record['settings']['criterion']})"
    if len({piece["gamma"] for piece in record["pieces"]}) > 1:
        gamma += " in the brightest plane; the log has each plane's"
    count = record["iterations"]
    stop = f"{record['stop_reason']} after {count} iteration{'s' * (count != 1)}"
    stop += f", in {pieces} pieces" * (pieces > 1) + f", {record['seconds']['total']:.1f} s"
    if record["inputs"][0]["masked"] and not math.isclose(flux["in"], flux["out"], rel_tol=0.05):
        terminal.note("both fluxes leave out the masked pixels, and any star restored under them")
    if not terminal.quiet:
        low, high = record["fit"]["usual_chi2"]
        usual = f"a sound fit has {low:.2f} to {high:.2f}"
        terminal.table(
            [
                *verdict_rows(record["verdict"]),
                ("method", record["description"]),
                ("gamma", gamma),
                ("stop", stop),
                ("fit", f"reduced chi2 {number(record['fit']['chi2'], 3)} ({usual})"),
                ("flux", f"{number(flux['in'], 6)} in, {number(flux['out'], 6)} out"),
                *(("hint", text) for text in record["hints"]),
                *(("wrote", path) for path in record["outputs"]),
            ]
        )
    return INTERRUPTED if record["stop_reason"] == "interrupted" else 0
