"""poisson-deconv inject"""

from pathlib import Path
from typing import Any

import click

from poisson_deconv.cli import options
from poisson_deconv.cli.help import GroupedCommand
from poisson_deconv.cli.terminal import Terminal, number
from poisson_deconv.errors import InputError
from poisson_deconv.io.names import stem


@click.command(cls=GroupedCommand)
@options.observation_options
@click.option(
    "-o",
    "--output",
    type=options.FILE,
    help="The table: ECSV or FITS.  [default: OBS.inject.ecsv, here]",
)
@click.option(
    "--fluxes",
    metavar="LO:HI",
    help="Their range, in the catalog's unit.  [default: round the frame's limit]",
)
@click.option("--count", type=int, default=300, show_default=True, help="The number of stars.")
@click.option("--plot", type=options.FILE, help="A figure of what was found: PNG, PDF or SVG.")
@options.overwrite_option
@options.settings_options()
@click.pass_obj
def inject(
    terminal: Terminal,
    observations: tuple[str, ...],
    psfs: tuple[str, ...],
    output: Path | None,
    fluxes: str | None,
    count: int,
    plot: Path | None,
    overwrite: bool,
    config: str | None,
    **flags: Any,
) -> int:
    """Put artificial stars into the frame, and see which are found and how true their errors are.

    It takes the settings of run.
    """
    settings, span = options.resolve_settings(config, flags), _parse_fluxes(fluxes)
    from poisson_deconv.cli.launch import executors
    from poisson_deconv.cli.progress import watching
    from poisson_deconv.pipeline.job import Job

    output = output or Path(f"{stem(observations[0])}.inject.ecsv")
    job = Job(observations, psfs, settings, config, output=output, plot=plot, overwrite=overwrite)
    with watching(terminal) as monitor, executors(job, monitor, None) as executor_for:
        from poisson_deconv.pipeline.injecting import inject_stars

        table, warnings = inject_stars(job, span, count, monitor, executor_for)
    terminal.warn(warnings)
    if not terminal.quiet:
        found = table.columns["found"]
        rows = [("found", f"{found.sum()} of {len(found)}")]
        for name in ("flux_50", "flux_90", "error_ratio"):
            values, meaning = table.cards[name]
            shown = ", ".join(map(number, values if isinstance(values, list) else [values]))
            rows.append((name, f"{shown} ({meaning})"))
        terminal.table([*rows, *(("wrote", str(path)) for path in job.outputs)])
    return 0


def _parse_fluxes(text: str | None) -> tuple[float, float] | None:
    if text is None:
        return None
    try:
        low, high = map(float, text.split(":"))
    except ValueError:
        raise InputError(f"--fluxes cannot be {text!r}; give LO:HI, as 100:5000") from None
    return low, high
