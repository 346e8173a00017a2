"""Carrying out `measure`: restoring as much of an image as its regions need, and listing them."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from poisson_deconv.apertures.table import COLUMNS, Request
from poisson_deconv.errors import InputError
from poisson_deconv.io.atomic import Outputs
from poisson_deconv.io.catalog import Tabulated, catalog_format, region_table, write_table
from poisson_deconv.io.fits.wcs import pixel_scale
from poisson_deconv.model.aperture import unmeasured
from poisson_deconv.model.verdict import Verdict
from poisson_deconv.monitor import Monitor
from poisson_deconv.numerics import threads
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.pipeline.account import Account
from poisson_deconv.pipeline.executors import Threads
from poisson_deconv.pipeline.job import Job
from poisson_deconv.pipeline.pieces import Piece, Restored, piece_of, restore_piece
from poisson_deconv.pipeline.tiles import Tile, margin, plan_tiles
from poisson_deconv.prepare.apertures import Regions
from poisson_deconv.prepare.inputs import Inputs, open_inputs
from poisson_deconv.prepare.magnitudes import magnitudes, zero_point_cards

_MOST_NULLS = 10**7


class Measurements(NamedTuple):
    """table: with a row for each region and plane.

    lost: the warnings that name the shapes which gave no flux.
    """

    table: Tabulated
    warnings: list[str]
    lost: list[str]
    verdict: Verdict


def measure_regions(job: Job, given: Any, nulls: int, monitor: Monitor) -> Measurements:
    """The table is written too if the job has an output."""
    format = catalog_format(job.output) if job.output else ""
    if not 0 <= nulls <= _MOST_NULLS:
        raise InputError(f"null cannot be {nulls}; give up to {_MOST_NULLS} simulations")
    regions, settings = Regions(given), job.settings.but(uncertainty=0)
    Outputs(job.outputs, regions.paths, job.overwrite)
    monitor.stage("reading the data and the PSF")
    with (
        threads.limit(settings.threads),
        open_inputs(job.observations, job.psfs, settings, regions) as inputs,
        Outputs(job.outputs, [*regions.paths, *inputs.paths], job.overwrite) as outputs,
    ):
        values, account = _values(inputs, nulls, monitor)
        table = _columns(inputs, values, nulls)
        lost = regions.warnings + unmeasured(regions.name, table["name"], table["flux"])
        verdict = account.verdict()
        cards = {"VERDICT": (verdict.grade, "on the fit: good, caution or poor")}
        cards |= zero_point_cards(inputs.zero_points)
        found = region_table(table, inputs.layout, cards)
        if job.output:
            write_table(outputs.temp(job.output), format, found)
    return Measurements(found, account.warnings(), lost, verdict)


def _columns(inputs: Inputs, values: Array, nulls: int) -> dict[str, Array]:
    found, planes = inputs.apertures, np.tile(np.arange(inputs.planes), len(inputs.apertures))
    table = {"name": np.repeat([one.name for one in found], inputs.planes)}
    table |= {"plane": planes} if inputs.cube_shape else {}
    table |= dict(zip(COLUMNS, values.reshape(len(COLUMNS), -1), strict=True))
    side = pixel_scale(inputs.layout.header) or 1 / inputs.settings.upsample
    table["area"] = np.repeat([one.shares.sum() * side**2 for one in found], inputs.planes)
    table |= magnitudes(table["excess"], table["excess_error"], planes, inputs.zero_points)
    return {name: column for name, column in table.items() if nulls or name != "p_value"}


def _values(inputs: Inputs, nulls: int, monitor: Monitor) -> tuple[Array, Account]:
    """The columns, each by region and by plane."""
    values = np.full((len(COLUMNS), len(inputs.apertures), inputs.planes), np.nan)
    is_large = len(plan_tiles(inputs)) > 1
    count = sum(bool(one.shares.any()) for one in inputs.apertures) if is_large else 1
    account = Account(inputs, count * inputs.planes)
    monitor.tally(0, total := count * len(inputs.plane_groups))
    results = Threads(monitor).results(_measured, _pieces(inputs, nulls, is_large))
    for done, (_, (rows, found)) in enumerate(results, 1):
        if monitor.stop.is_set():
            break
        monitor.tally(done, total)
        for restored in found:
            account.add(restored)
            columns = restored.estimate.regions or {}
            values[:, rows, restored.plane] = [columns[name] for name in COLUMNS]
    if monitor.stop.is_set():
        raise KeyboardInterrupt
    return values, account


def _measured(item: tuple[list[int], Piece], monitor: Monitor) -> tuple[list[int], list[Restored]]:
    return item[0], restore_piece(item[1], monitor)


def _pieces(inputs: Inputs, nulls: int, is_large: bool) -> Iterator[tuple[list[int], Piece]]:
    """Each with its rows of the table. A large image is restored only round each region."""
    n, found = inputs.settings.upsample, inputs.apertures
    request = Request(found, inputs.has_background, nulls)
    for planes in inputs.plane_groups:
        if not is_large:
            piece = piece_of(inputs, planes, inputs.settings)
            yield list(range(len(found))), piece._replace(request=request)
        for row, one in enumerate(found if is_large else ()):
            if one.shares.any():
                reach = margin(inputs) + max(one.shares.shape) // (2 * n)
                window = one.around(reach, n, inputs.shape)
                moved = one.moved(-n * window[0].start, -n * window[1].start)
                settings = inputs.settings.but(boundary="open")
                piece = piece_of(inputs, planes, settings, Tile(window, window))
                yield [row], piece._replace(request=request._replace(apertures=[moved]))
