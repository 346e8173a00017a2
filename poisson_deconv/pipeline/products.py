"""The files of a result. They take its pixels as they come, and appear all or none."""

import time
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

from poisson_deconv.errors import InputError
from poisson_deconv.io.atomic import Outputs
from poisson_deconv.io.catalog import Tabulated, catalog_format, star_table, write_table
from poisson_deconv.io.layout import Layout
from poisson_deconv.io.log import write_log
from poisson_deconv.io.writer import IMAGES, ImageWriter
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.outcome import Outcome, Section
from poisson_deconv.pipeline.job import Targets
from poisson_deconv.report.preview import Preview, plot_format
from poisson_deconv.report.run_report import Report, check_report_name


def check_targets(targets: Targets, sources: Sequence[Path], has_stars: bool) -> None:
    """Refuse whatever can be refused before any work is done."""
    Outputs(targets.outputs, sources, targets.overwrite)
    if targets.plot:
        plot_format(targets.plot)
    if targets.report:
        check_report_name(targets.report)
    if targets.catalog:
        catalog_format(targets.catalog)
        if not has_stars:
            raise InputError(
                f"{targets.catalog}: only the default method fits stars to list; leave out "
                "--method and --weights, and give --stars auto"
            )


class Products:
    """Use it as a context manager, and call `finish` inside the block.

    names, dtype: the images of the FITS file, and their type.
    sources: the files that no output may replace.
    """

    def __init__(
        self,
        targets: Targets,
        layout: Layout,
        names: Sequence[str],
        dtype: Any,
        sources: Sequence[Path],
    ) -> None:
        self._targets, self._preview = targets, Preview(layout) if targets.plot else None
        with ExitStack() as stack:
            outputs = Outputs(targets.outputs, sources, targets.overwrite)
            self._outputs = stack.enter_context(outputs)
            self._writer = targets.output and stack.enter_context(
                ImageWriter(outputs.temp(targets.output), layout, names, dtype)
            )
            self._report = targets.report and stack.enter_context(
                Report(outputs.temp(targets.report), layout)
            )
            self._stack = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: Any) -> None:
        self._stack.__exit__(*error)

    def add(self, section: Section) -> None:
        if self._writer and section.name in IMAGES:
            self._writer.write(*section)
        if self._preview:
            self._preview.add(section)
        if self._report:
            self._report.add(section)

    def set_aside(self) -> list[str]:
        return self._outputs.set_aside()

    def finish(self, outcome: Outcome, started: float | None = None) -> dict[str, Any]:
        """Write every file, and return the log. It is timed from `started`, if that is given."""
        targets, temp = self._targets, self._outputs.temp
        if self._writer:
            if not outcome.has_masked:
                self._writer.drop("MASK")
            count = outcome.log.get("resamples", outcome.header.get("PDUNCERT"))
            self._writer.label("SIGMA", {"NSAMPLES": (count, "resamples that it is from")})
            self._writer.finish(outcome.header, outcome.extensions)
        if targets.catalog and outcome.catalog is not None:
            table = catalog_table(outcome, outcome.catalog)
            write_table(temp(targets.catalog), catalog_format(targets.catalog), table)
        if targets.plot and self._preview:
            from poisson_deconv.report import figures  # matplotlib takes half a second to load

            if targets.gammas is None:
                figure = figures.run_figure(outcome, self._preview)
            else:
                figure = figures.sweep_figure(outcome.title, outcome.log)
            figures.save(figure, temp(targets.plot), plot_format(targets.plot))
        if targets.report and self._report:
            self._report.write(outcome, targets.link_to_index)
        log = dict(outcome.log, outputs=[str(self._outputs.target(p)) for p in targets.outputs])
        if started is not None:
            log["seconds"] = outcome.log["seconds"] | {"total": time.perf_counter() - started}
        if targets.log:
            write_log(temp(targets.log), log)
        return log


def catalog_table(outcome: Outcome, columns: dict[str, Array]) -> Tabulated:
    reason = outcome.header["STOPWHY"]
    cards = {
        "COMPLETE": (reason != "interrupted", "if not, stars may be missing"),
        "STOPWHY": (reason, "why the run stopped"),
    }
    cards |= outcome.cards
    return star_table(columns, outcome.layout, cards)
