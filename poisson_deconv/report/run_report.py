"""The report of one run: it takes the sections as they are finished, and then writes one page."""

import math
import tempfile
from pathlib import Path
from typing import Self

from poisson_deconv.errors import InputError
from poisson_deconv.io.layout import Layout
from poisson_deconv.outcome import SHOWN, Outcome, Section
from poisson_deconv.report.display import RoundStars
from poisson_deconv.report.store import Layer, Store
from poisson_deconv.report.views import Cost, choose_views, frames_to_show, planes_to_show

_LAYERS = {"PRIMARY": "result", "EXTENDED": "extended", "ERROR": "error", "SIGMA": "error"}
_LAYERS |= {name: name for name in SHOWN}


def check_report_name(path: Path) -> None:
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: a report is a web page; end its name in .html")


class Report:
    """Use it as a context manager."""

    def __init__(self, path: Path, layout: Layout) -> None:
        self._path, self._layout = path, layout
        self._planes = list(range(layout.planes))
        if not layout.bands:
            self._planes = planes_to_show(layout.shapes[0], layout.upsample, layout.planes)
        self._first: int | None = None
        self._error_name = ""
        self._scratch = tempfile.TemporaryFile(dir=path.parent)  # noqa: SIM115
        self._store = Store(self._scratch, layout.upsample)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._scratch.close()

    def add(self, section: Section) -> None:
        name, plane, frame, region, values, _ = section
        if _LAYERS.get(name) == "error":  # ERROR comes first, if there are both
            self._error_name = self._error_name or name
            if name != self._error_name:
                return
        # A run may be stopped before any chosen plane is done, so the first to come is kept too.
        self._first = plane if self._first is None else self._first
        if name in _LAYERS and plane in (*self._planes, self._first):
            self._store.add(Layer(_LAYERS[name], plane, frame), region, values)

    def write(self, outcome: Outcome, index: str | None = None) -> None:
        """`index` is the address of a page to lead back to."""
        # matplotlib takes half a second to load
        from poisson_deconv.report import charts, facts, pages, scene, star_table

        layout, layers, log = self._layout, self._store.layers, outcome.log
        finished, shape = {layer.plane for layer in layers}, layout.shapes[0]
        planes = sorted(finished & set(self._planes) or finished)
        stars = RoundStars.of(outcome) if any(one.name == "extended" for one in layers) else None
        cost = Cost(layout.upsample, len(planes), 1, stars.share_of(layout) if stars else 0.0)
        chi2 = log["fit"].get("frame_chi2") or [None] * len(layout.shapes)
        misfits = {one.frame: abs(math.log(chi2[one.frame] or 1)) for one in layers}
        frames = frames_to_show(shape, cost, misfits)
        views = choose_views(self._store, shape, cost._replace(frames=len(frames)), planes)
        shown = scene.Scene(self._store, outcome, views, planes, frames, stars)
        psfs = {
            shown.plane_name(plane): outcome.psfs[plane % len(outcome.psfs)]
            for plane in (shown.pictured if outcome.psfs else ())
        }
        pages.write_page(
            self._path,
            "report.html",
            title=outcome.title,
            index=index,
            thumbnail=charts.thumbnail(shown.picture()),
            scene=shown.record() | {"stars": star_table.record(outcome, views, planes)},
            error_name=self._error_name,
            planes=layout.planes,
            psf_varies=log["inputs"][0]["psf"].get("varies"),
            charts=charts.run_charts(log, psfs, layout.upsample),
            **facts.of_run(outcome, frames),
        )
