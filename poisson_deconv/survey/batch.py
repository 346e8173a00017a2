"""Many files, each on its own."""

import os
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from poisson_deconv.errors import InputError, one_line
from poisson_deconv.monitor import Monitor
from poisson_deconv.pipeline.executors import Abandoned, Executor, ExecutorFor, Inline
from poisson_deconv.pipeline.job import Job
from poisson_deconv.pipeline.running import run_job
from poisson_deconv.survey import state
from poisson_deconv.survey.plan import Item
from poisson_deconv.survey.summary import Row
from poisson_deconv.version import __version__


def run_batch(jobs: Sequence[Item], executor: Executor) -> Iterator[tuple[int, Row]]:
    """Yield each job's index and its row of the summary, as it ends.

    If there is only one job, the workers share its tiles instead.
    """
    task: Any = restore_item
    if len(jobs) == 1:
        workers = executor
        task = partial(
            restore_item,
            executor_for=lambda n: nullcontext(workers if n > 1 else Inline(workers.monitor)),
        )
        executor = Inline(executor.monitor)
    for index, outcome in executor.map(task, jobs):
        if isinstance(outcome, Abandoned):
            outcome = {"status": "interrupted"}
        elif isinstance(outcome, Exception):
            outcome = {"status": "failed", "error": one_line(outcome)}
        yield index, row_for(jobs[index], **outcome)


def row_for(job: Job, **facts: Any) -> Row:
    return {"observation": job.observations[0], "output": str(job.output), **facts}


def restore_item(job: Item, monitor: Monitor, executor_for: ExecutorFor | None = None) -> Row:
    """Restore one item of a batch, unless its outputs are already up to date."""
    assert job.output
    started, key = time.perf_counter(), state.fingerprint(job)
    known = _claim(job, job.output)
    current = not job.overwrite and known.get("fingerprint") == key
    if current and state.output_digests(job).items() <= known["outputs"].items():
        return {**known["row"], "status": "skipped", "version": known.get("version")}
    # The executor has already shared out the threads.
    own = replace(job, overwrite=True, settings=job.settings.but(threads=None))
    try:
        record = run_job(own, monitor, executor_for)[0].log
    except Exception:
        if not known:  # nothing was written, so the name is not the batch's after all
            state.forget(job.output)
        raise
    unchanged = (known.get("fingerprint"), known.get("version")) == (key, __version__)
    kept = _earlier_extras(job, job.output.parent, known)
    if kept and not unchanged and job.output == Path(record["outputs"][0]):
        for name in kept:
            (job.output.parent / name).unlink(missing_ok=True)
        record["warnings"].append(f"removed {', '.join(kept)}, which showed an earlier result")
        kept = {}
    row = {name: record[name] for name in ("gamma", "iterations", "converged")}
    row |= {"chi2": record["fit"]["chi2"], "warnings": " | ".join(record["warnings"])}
    row |= {"verdict": record["verdict"].grade, "reasons": " | ".join(record["verdict"].reasons)}
    row["seconds"] = round(time.perf_counter() - started, 3)
    row["version"] = __version__
    if record["stop_reason"] == "interrupted":
        return {**row, "status": "interrupted", "output": record["outputs"][0]}
    digests = kept | state.output_digests(job)
    state.write_state(job.output, job.observations[0], fingerprint=key, outputs=digests, row=row)
    return {**row, "status": "ok"}


def _claim(job: Item, output: Path) -> dict[str, Any]:
    """Mark the outputs' names as this item's, and return the record that they had before."""
    source = state.source_of(job.observations[0], output)
    with state.folder_lock(output.parent):
        known = state.read_state(output)
        if known.get("source") not in (None, job.owner, source):
            raise InputError(
                f"{output}: another batch has just taken this name for {known['source']}; "
                "run this one again, and it gets a name of its own"
            )
        for path in filter(os.path.lexists, () if known or job.overwrite else job.outputs):
            raise InputError(f"{path}: exists and is not this batch's; give --overwrite or move it")
        if not known:
            state.write_state(output, job.observations[0])
    return known


def _earlier_extras(job: Job, folder: Path, known: dict[str, Any]) -> dict[str, str | None]:
    """The digests of the files that a batch wrote for this item and this one does not.

    A file that has been changed since is the user's.
    """
    own = {path.name for path in job.outputs}
    return {
        name: digest
        for name, digest in known.get("outputs", {}).items()
        if name not in own and name == Path(name).name and state.digest(folder / name) == digest
    }


def version_warnings(rows: Sequence[Row]) -> list[str]:
    """A warning for each other version whose results the batch has kept."""
    versions = Counter(row.get("version") for row in rows if row["status"] == "skipped")
    return [
        f"{count} of {len(rows)} items were restored by version {version}, and this is "
        f"{__version__}, whose results may differ; give --overwrite to redo them all"
        for version, count in versions.items()
        if version != __version__
    ]
