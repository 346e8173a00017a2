"""poisson-deconv run"""

from pathlib import Path
from typing import Any

import click

from poisson_deconv.cli import options
from poisson_deconv.cli.help import GroupedCommand
from poisson_deconv.cli.terminal import Terminal
from poisson_deconv.io.names import log_beside


@click.command(cls=GroupedCommand)
@options.observation_options
@click.option(
    "-o",
    "--output",
    metavar="PATH",
    help="The restored FITS, or a folder for it.  [default: OBS.deconv.fits, here]",
)
@click.option("--log", type=options.FILE, help="The JSON log.  [default: beside the output]")
@click.option(
    "--plot", type=options.FILE, help="A figure of the data, result and fit: PNG, PDF or SVG."
)
@click.option("--report", type=options.FILE, help="An HTML page for exploring the result offline.")
@click.option("--catalog", type=options.FILE, help="A table of the point sources: FITS or ECSV.")
@options.overwrite_option
@options.scheduler_option
@options.settings_options()
@click.pass_obj
def run(
    terminal: Terminal,
    observations: tuple[str, ...],
    psfs: tuple[str, ...],
    output: str | None,
    log: Path | None,
    plot: Path | None,
    report: Path | None,
    catalog: Path | None,
    overwrite: bool,
    scheduler: str | None,
    config: str | None,
    **flags: Any,
) -> int:
    """Restore an image, a cube or an event list.

    Any FITS name may end in [1], [SCI] or [SCI,2]. Several OBS need --joint; then give --psf, the
    maps, --gain, --read-noise and --sky once for all of them, or once for each in order.
    """
    settings = options.resolve_settings(config, flags)
    from poisson_deconv.cli.launch import conclude, launch
    from poisson_deconv.pipeline.job import Job

    image = options.output_path(output, observations[0])
    log = log or log_beside(image)
    job = Job(
        observations,
        psfs,
        settings,
        config,
        output=image,
        log=log,
        plot=plot,
        catalog=catalog,
        report=report,
        overwrite=overwrite,
    )
    return conclude(launch(job, terminal, scheduler), terminal)
