"""Carrying out `measure`: restoring as much of a file as its regions need, and listing them."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from poisson_deconv.apertures.table import COLUMNS
from poisson_deconv.io.atomic import Outputs
from poisson_deconv.io.catalog import catalog_format, write_regions
from poisson_deconv.io.paths import local_path
from poisson_deconv.io.regions.files import read_regions
from poisson_deconv.model.aperture import Aperture, unmeasured
from poisson_deconv.model.diagnostics import Fit, Flux
from poisson_deconv.model.observation import Observation
from poisson_deconv.monitor import Monitor
from poisson_deconv.numerics import threads
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.pipeline.tiles import margin, plan_tiles
from poisson_deconv.prepare.inputs import Inputs, open_inputs
from poisson_deconv.restore import in_units, restore_bands
from poisson_deconv.settings import Settings

_Task = tuple[range, list[int], list[list[Observation]], list[Aperture]]


def measure_regions(
    observations: Sequence[str],
    psfs: Sequence[str],
    settings: Settings,
    regions: Path,
    output: Path,
    overwrite: bool,
    monitor: Monitor,
) -> tuple[dict[str, Array], list[str]]:
    """Write the table, with a row for each region and plane, and return it with any warnings."""
    format, shapes = catalog_format(output), read_regions(regions)
    Outputs([output], [local_path(regions)], overwrite)
    monitor.stage("reading the data and the PSF")
    with (
        threads.limit(settings.threads),
        open_inputs(observations, psfs, settings, shapes) as inputs,
        Outputs([output], [local_path(regions), *inputs.paths], overwrite) as outputs,
    ):
        found = inputs.apertures
        values, warnings = _values(inputs, found, monitor)
        table = {"name": np.repeat([one.name for one in found], inputs.planes)}
        if inputs.cube_shape:
            table["plane"] = np.tile(np.arange(inputs.planes), len(found))
        table |= dict(zip(COLUMNS, values.reshape(len(COLUMNS), -1), strict=True))
        write_regions(outputs.temp(output), format, table, inputs.layout)
    warnings += [note.text for note in shapes.notes]
    warnings += unmeasured(str(regions), table["name"], table["flux"])
    return table, list(dict.fromkeys(warnings))


def _values(inputs: Inputs, found: list[Aperture], monitor: Monitor) -> tuple[Array, list[str]]:
    """The columns, each by region and by plane."""
    values, fit = np.full((len(COLUMNS), len(found), inputs.planes), np.nan), Fit()
    warnings = [note.text for note in inputs.notes if note.warning]
    is_large, converged = len(plan_tiles(inputs)) > 1, True
    settings = inputs.settings.but(uncertainty=0)
    if is_large:
        settings = settings.but(boundary="open")
    total = len(inputs.plane_groups) * (len(found) if is_large else 1)
    for done, (planes, rows, bands, own) in enumerate(_tasks(inputs, found, is_large)):
        monitor.tally(done, total)
        results = restore_bands(bands, settings, monitor, apertures=own)
        if monitor.stop.is_set():
            raise KeyboardInterrupt
        for plane, band, result in zip(planes, bands, results, strict=True):
            columns = in_units(result, band, inputs.calibrations).regions or {}
            values[:, rows, plane] = [columns[name] for name in COLUMNS]
            fit += result.fit
            warnings += result.warnings + result.run.warnings()
            converged &= result.converged
    doubt = inputs.calibrations[0].doubt
    return values, warnings + fit.warnings(Flux(0, 0, True), doubt, settings, converged)


def _tasks(inputs: Inputs, found: list[Aperture], is_large: bool) -> Iterator[_Task]:
    """A large image is restored only round each region."""
    n = inputs.settings.upsample
    for planes in inputs.plane_groups:
        if not is_large:
            yield planes, list(range(len(found))), list(map(inputs.read, planes)), found
        for row, one in enumerate(found if is_large else ()):
            if one.shares.any():
                reach = margin(inputs) + max(one.shares.shape) // (2 * n)
                window = one.around(reach, n, inputs.shape)
                moved = one.moved(-n * window[0].start, -n * window[1].start)
                yield planes, [row], [inputs.read(plane, window) for plane in planes], [moved]
