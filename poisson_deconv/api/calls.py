"""`deconvolve`, `sweep`, `measure` and `inject`. They carry out the same jobs as the commands."""

import re
import textwrap
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from poisson_deconv.api.arguments import job_of
from poisson_deconv.api.keeping import Keeper
from poisson_deconv.api.result import Result
from poisson_deconv.api.watching import watching
from poisson_deconv.errors import InputError
from poisson_deconv.io.catalog import Tabulated
from poisson_deconv.io.memory import held
from poisson_deconv.io.paths import Held
from poisson_deconv.io.quantities import flux_range
from poisson_deconv.pipeline.executors import Threads
from poisson_deconv.pipeline.injecting import USUAL_COUNT, inject_stars
from poisson_deconv.pipeline.job import Job
from poisson_deconv.pipeline.measuring import measure_regions
from poisson_deconv.pipeline.running import run_job
from poisson_deconv.selection.search import checked_gammas
from poisson_deconv.settings import STAR_TABLES, Settings


def deconvolve(
    counts: Any, psf: Any = "auto", *, progress: bool = False, **settings: Any
) -> Result:
    """Restore an image, a cube or an event list. The inputs are left unchanged.

    Args:
        counts: A path, an HDU, an HDUList, a CCDData or other NDData, a Quantity or an array. Its
            mask, uncertainty, unit, header and WCS are used. A plain array holds photons unless
            `gain` is given. With `joint=True` it is a list of these.
        psf: The image of a point source in any of those forms, or a PSF model of photutils. It may
            also be "gaussian:FWHM", "moffat:FWHM,BETA" or "box:N", in pixels. The default, "auto",
            measures it from the image's stars. With `joint=True` it may be a list.
        progress: Whether to show a progress bar. Nothing else is printed.

    Keyword Args:
        {settings}

    An IMAGE may have any form that `counts` may. A TABLE is a path, an astropy Table, a dict of
    columns or a `Result.catalog`. Its x and y are pixels of the result counted from 0, while those
    in a file count from 1.

    Returns:
        A `Result`, whose `image` is in the unit of `counts`.

    Raises:
        InputError: An input or a setting is unusable. The message gives the cause and the remedy.
    """
    return _restored(job_of(counts, psf, settings), progress)


def _keywords() -> str:
    """The settings as their declarations describe them, so that the two cannot drift apart."""
    lines = []
    for name, field in Settings.model_fields.items():
        form = str(field.title).replace("FILE", "TABLE" if name in STAR_TABLES else "IMAGE")
        default = "" if field.default is None else f" The default is {field.default!r}."
        text = f"{name} ({form}): {field.description}{default}"
        lines += textwrap.wrap(text, 96, initial_indent=" " * 8, subsequent_indent=" " * 12)
    return "\n".join(lines)


deconvolve.__doc__ = re.sub(" *{settings}", lambda _: _keywords(), deconvolve.__doc__ or "")


def sweep(
    counts: Any,
    psf: Any = "auto",
    gammas: Sequence[float] | None = None,
    truth: Any = None,
    *,
    progress: bool = False,
    **settings: Any,
) -> Result:
    """Score several values of γ, and restore the image at the best of them.

    Args:
        counts, psf, progress, settings: As for `deconvolve`, but without `gamma`.
        gammas: The values to try; by default a grid around the usual γ.
        truth: The true sky, on the result's pixels. With it, each score also has its `mae`.

    Returns:
        A `Result`, whose `gcv` lists the scores.
    """
    if settings.get("gamma", "auto") != "auto":
        raise InputError("gamma has no effect in a sweep; give gammas")
    grid = [] if gammas is None else checked_gammas(gammas)
    known = None if truth is None else held(truth, "truth")
    return _restored(replace(job_of(counts, psf, settings), gammas=grid, truth=known), progress)


def measure(
    counts: Any,
    psf: Any = "auto",
    regions: Any = None,
    *,
    null: int = 0,
    progress: bool = False,
    **settings: Any,
) -> Any:
    """Measure the light in regions of an image, from the data and their restoration together.

    Args:
        counts, psf, progress, settings: As for `deconvolve`.
        regions: The path of a region file, or a list. Each of its items is an object of the
            `regions` package, or an array like `counts` that is true inside.
        null: The number of simulations without each region's excess, for its `p_value`.

    Returns:
        The command's table, with a row for each region and plane. It is a dict of columns if
        `counts` is a plain 2-D array, and otherwise a QTable whose `meta` has the fit's `verdict`
        and `warnings`. A shape that cannot be measured is named in a Python warning.
    """
    job = job_of(counts, psf, settings)
    with watching(progress) as monitor:
        found = measure_regions(job, regions, null, monitor)
    for text in found.lost:
        warnings.warn(text, stacklevel=2)
    return _table(
        job, found.table, verdict=dict(found.verdict), warnings=found.warnings + found.lost
    )


def inject(
    counts: Any,
    psf: Any = "auto",
    fluxes: tuple[float, float] | None = None,
    count: int = USUAL_COUNT,
    *,
    progress: bool = False,
    **settings: Any,
) -> Any:
    """Put artificial stars into an image, and see which are found and how true their errors are.

    Args:
        counts, psf, progress, settings: As for `deconvolve`.
        fluxes: The lowest and the highest, in the catalog's unit; by default round the limit.
        count: The number of stars.

    Returns:
        The command's table, as a QTable whose `meta` has `flux_50`, `flux_90`, `error_ratio` and
        `warnings`.
    """
    job = job_of(counts, psf, settings)
    span = None if fluxes is None else flux_range(fluxes, job.observations[0])
    with watching(progress) as monitor:
        found = inject_stars(job, span, count, monitor, lambda _: Threads(monitor))
    table = found.table.as_qtable()
    table.meta["warnings"] = found.warnings
    return table


def _table(job: Job, table: Tabulated, **meta: Any) -> Any:
    first, *others = job.observations
    if isinstance(first, Held) and first.is_bare and not (others or "plane" in table.columns):
        return table.columns
    found = table.as_qtable()
    found.meta.update(meta)
    return found


def _restored(job: Job, progress: bool) -> Result:
    keeper = Keeper()
    with watching(progress) as monitor:
        outcome, account = run_job(job, monitor, lambda _: Threads(monitor), keeper)
    return Result.of(
        keeper.images,
        outcome,
        settings=account.inputs.settings.but(**outcome.log["settings"]),
        run=account.run,
        scores=account.scores,
        fit=account.fit,
        psf=account.psf,
        psf_error=account.inputs.optics().error,
    )
