"""poisson-deconv measure"""

from pathlib import Path
from typing import Any

import click

from poisson_deconv.cli import options
from poisson_deconv.cli.help import GroupedCommand
from poisson_deconv.cli.terminal import Terminal, number

_MOST_SHOWN = 20


@click.command(cls=GroupedCommand)
@options.observation_options
@click.option(
    "--regions", type=options.FILE, required=True, help="A DS9, CIAO or FITS region file."
)
@click.option(
    "-o",
    "--output",
    type=options.FILE,
    help="The table: ECSV or FITS.  [default: the regions' name with .ecsv, here]",
)
@click.option(
    "--null",
    type=int,
    default=0,
    metavar="N",
    help="Give each region a p-value from so many simulations without its excess.",
)
@options.overwrite_option
@options.settings_options()
@click.pass_obj
def measure(
    terminal: Terminal,
    observations: tuple[str, ...],
    psfs: tuple[str, ...],
    regions: Path,
    output: Path | None,
    null: int,
    overwrite: bool,
    config: str | None,
    **flags: Any,
) -> int:
    """Measure the flux in regions, and the significance of their excess.

    It takes the settings of run. The fluxes are the true sky's, and come from the data, so faint
    sources are not dimmed as they are in a restored image.
    """
    settings = options.resolve_settings(config, flags)
    from poisson_deconv.cli.launch import verdict_rows
    from poisson_deconv.cli.progress import watching
    from poisson_deconv.pipeline.job import Job

    output = output or Path(f"{regions.stem}.ecsv")
    with watching(terminal) as monitor:
        from poisson_deconv.pipeline.measuring import measure_regions

        job = Job(observations, psfs, settings, output=output, overwrite=overwrite)
        found = measure_regions(job, regions, null, monitor)
    terminal.warn(found.warnings + found.lost)
    if not terminal.quiet:
        rows, table = verdict_rows(found.verdict), found.table.columns
        for k, name in enumerate(table["name"][:_MOST_SHOWN]):
            parts = [
                f"{key.removesuffix('_flux')} {number(table[key][k], 5)} ± "
                + number(table[f"{key}_error"][k], 2)
                for key in ("flux", "excess", "point_flux", "extended_flux")
            ]
            parts.insert(2, f"at {table['significance'][k]:.1f}σ")
            parts[3:3] = [f"p = {table['p_value'][k]:.2g}"] if null else []
            label = f"{name}, plane {table['plane'][k] + 1}" if "plane" in table else name
            rows.append((label, ", ".join(parts if table["point_flux"][k] else parts[:-2])))
        terminal.table([*rows, ("method", settings.description), ("wrote", str(output))])
    return 0
