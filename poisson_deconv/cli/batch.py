"""poisson-deconv batch"""

from collections import Counter
from pathlib import Path
from typing import Any

import click

from poisson_deconv.cli import options
from poisson_deconv.cli.help import GroupedCommand
from poisson_deconv.cli.terminal import INTERRUPTED, Terminal, number
from poisson_deconv.errors import InputError


@click.command(cls=GroupedCommand)
@click.argument("observations", metavar="[OBS]...", nargs=-1)
@click.option(
    "--manifest",
    type=options.FILE,
    help="A CSV file with the columns observation, psf, stars, output, and any of the maps.",
)
@click.option(
    "--psf",
    metavar="PSF",
    default="auto",
    help=f"For every item that names none. {options.PSF_HELP}",
)
@click.option(
    "--out-dir",
    type=options.FILE,
    required=True,
    help="The folder for the outputs and summary.csv.",
)
@click.option(
    "--jobs",
    type=click.IntRange(1, 1024),
    help="Worker processes; --threads counts for each.  [default: one a core]",
)
@click.option("--plots", is_flag=True, help="Write each item's figure.")
@click.option("--reports", is_flag=True, help="Write each item's HTML report, and index.html.")
@click.option("--catalogs", is_flag=True, help="Write each item's table of point sources.")
@click.option(
    "--overwrite", is_flag=True, help="Redo every item, and replace files that no batch wrote."
)
@options.scheduler_option
@options.settings_options(without=["joint"])
@click.pass_obj
def batch(
    terminal: Terminal,
    observations: tuple[str, ...],
    manifest: Path | None,
    psf: str,
    out_dir: Path,
    jobs: int | None,
    plots: bool,
    reports: bool,
    catalogs: bool,
    overwrite: bool,
    scheduler: str | None,
    config: str | None,
    **flags: Any,
) -> int:
    """Restore many files. Run it again to resume: finished items are skipped."""
    if bool(observations) == bool(manifest):
        raise InputError("give either OBS files or --manifest")
    if jobs and scheduler:
        raise InputError(
            "--jobs has no effect with --scheduler, whose workers set the pace; remove it"
        )
    settings = options.resolve_settings(config, flags)
    from poisson_deconv.cli.estimate import rough_seconds
    from poisson_deconv.cli.launch import choose_executor
    from poisson_deconv.cli.progress import watching
    from poisson_deconv.io.manifest import read_manifest

    with watching(terminal) as monitor:  # the bar appears before the libraries are loaded
        listed = read_manifest(manifest) if manifest else [{"observation": o} for o in observations]
        monitor.expect(rough_seconds((row["observation"] for row in listed), settings))
        from poisson_deconv.numerics import threads
        from poisson_deconv.survey import batch as batches
        from poisson_deconv.survey.index import check_index
        from poisson_deconv.survey.plan import Extras, plan_batch, prepare_folder
        from poisson_deconv.survey.summary import update_summary

        others = [Path(path) for path in (manifest, config) if path]
        extras = Extras(plots, catalogs, reports)
        items = plan_batch(listed, psf, settings, out_dir, extras, overwrite, others)
        jobs = jobs or max(threads.cores() // (settings.threads or 1), 1)
        rows = [batches.row_for(item, status="not run") for item in items]
        workers = min(jobs, len(items)) if len(items) > 1 else jobs
        with (
            choose_executor(monitor, scheduler, workers, settings.threads) as executor,
            threads.limit(settings.threads),
        ):
            summary = prepare_folder(out_dir, others, overwrite)
            if reports:
                check_index(out_dir, others, overwrite)
            try:
                monitor.tally(0, len(items))
                for done, (index, row) in enumerate(batches.run_batch(items, executor), 1):
                    rows[index] = row
                    monitor.tally(done, len(items))
                    if row["status"] == "failed":
                        terminal.error(_named(row["observation"], row["error"]))
            finally:
                page = update_summary(out_dir, rows, reports)
    terminal.warn(batches.version_warnings(rows))
    _report(terminal, rows, settings.description, summary, page)
    return (
        INTERRUPTED
        if monitor.stop.is_set()
        else int(any(row["status"] == "failed" for row in rows))
    )


def _named(observation: str, error: str) -> str:
    return error if observation in error else f"{observation}: {error}"


def _report(
    terminal: Terminal, rows: list[dict[str, Any]], method: str, summary: Path, page: Path | None
) -> None:
    if warned := sum(bool(row.get("warnings")) for row in rows):
        terminal.warn([f"{warned} of {len(rows)} items have warnings; see {summary}"])
    if terminal.quiet:
        return
    columns = "status", "gamma", "iterations", "chi2", "seconds", "verdict"
    lines = [
        [Path(row["output"]).name, *(number(row.get(name), 3) for name in columns)] for row in rows
    ]
    terminal.table([["output", *columns], *lines])
    terminal.result(f"method {method}")
    counts = Counter(row["status"] for row in rows)
    wrote = f"; wrote {summary}" + (f" and {page}" if page else "")
    terminal.result(", ".join(f"{n} {status}" for status, n in counts.items()) + wrote)
