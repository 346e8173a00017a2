"""poisson-deconv gcv"""

from pathlib import Path
from typing import Any

import click

from poisson_deconv.cli import options
from poisson_deconv.cli.help import GroupedCommand
from poisson_deconv.cli.terminal import Terminal, number
from poisson_deconv.errors import InputError
from poisson_deconv.io.names import log_beside, stem


@click.command(cls=GroupedCommand)
@options.observation_options
@click.option(
    "--gammas",
    metavar="A,B,C|LO:HI:N",
    help="A list, or N values evenly spaced in log γ.  [default: a grid around the usual γ]",
)
@click.option("--truth", metavar="FILE", help="The true image; adds the MAE at each γ.")
@click.option("-o", "--output", metavar="PATH", help="Also write the image restored at the best γ.")
@click.option(
    "--log", type=options.FILE, help="The JSON log.  [default: beside -o, or OBS.gcv.json]"
)
@click.option("--plot", type=options.FILE, help="The curve.  [default: the log's name with .png]")
@options.overwrite_option
@options.scheduler_option
@options.settings_options(without=["gamma"])
@click.pass_obj
def gcv(
    terminal: Terminal,
    observations: tuple[str, ...],
    psfs: tuple[str, ...],
    gammas: str | None,
    truth: str | None,
    output: str | None,
    log: Path | None,
    plot: Path | None,
    overwrite: bool,
    scheduler: str | None,
    config: str | None,
    **flags: Any,
) -> int:
    """Score a grid of γ, and mark the best."""
    settings = options.resolve_settings(config, flags).but(gamma="auto")
    grid = _parse_gammas(gammas) if gammas is not None else []
    from poisson_deconv.cli.launch import conclude, launch
    from poisson_deconv.pipeline.job import Job

    image = options.output_path(output, observations[0]) if output else None
    log = log or (log_beside(image) if image else Path(f"{stem(observations[0])}.gcv.json"))
    plot = plot or log.parent / f"{log.stem}.png"
    job = Job(
        observations,
        psfs,
        settings,
        config,
        truth,
        output=image,
        log=log,
        plot=plot,
        overwrite=overwrite,
        gammas=grid,
    )
    record = launch(job, terminal, scheduler)

    digits = {"gamma": 4, "gcv": 7, "df": 6} | ({"mae": 5} if truth else {})
    heading = ["gamma", record["settings"]["criterion"], "df", "MAE"][: len(digits)]
    rows = [
        [number(score[key], n) for key, n in digits.items()]
        + ["<- minimum" * (score["gamma"] == record["gamma"] and score["gcv"] is not None)]
        for score in record["gcv"]
    ]
    terminal.table([[*heading, ""], *rows])
    if not terminal.quiet:
        terminal.result("")
    return conclude(record, terminal)


def _parse_gammas(text: str) -> list[float]:
    import numpy as np

    from poisson_deconv.selection.search import MOST_GAMMAS, checked_gammas

    try:
        if ":" not in text:
            return checked_gammas([float(item) for item in text.split(",")])
        low, high, count = text.split(":")
        if not (0 < float(low) <= float(high) < np.inf and 0 < int(count) <= MOST_GAMMAS):
            raise ValueError
        return checked_gammas(
            [float(f"{g:.12g}") for g in np.geomspace(float(low), float(high), int(count))]
        )
    except ValueError:
        raise InputError(
            f"--gammas cannot be {text!r}; give up to {MOST_GAMMAS} values as 0.01,0.1,1, "
            "or as LO:HI:N with 0 < LO ≤ HI"
        ) from None
