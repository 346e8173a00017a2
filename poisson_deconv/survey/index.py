"""The page that lists the reports of a batch, the worst first."""

import math
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

from poisson_deconv.io.atomic import Outputs
from poisson_deconv.io.names import stem
from poisson_deconv.model.note import GRADES
from poisson_deconv.report.facts import remarks
from poisson_deconv.report.pages import is_index, read_thumbnail, write_page

INDEX = "index.html"
_MOST_THUMBNAILS = 1000  # of a few kilobytes each
Row = Mapping[str, Any]


def report_beside(output: Path) -> Path:
    return output.with_name(f"{stem(output)}.html")


def check_index(folder: Path, inputs: Sequence[Path], overwrite: bool) -> None:
    """Refuse to go on if the index could not be written."""
    Outputs([folder / INDEX], inputs, overwrite or is_index(folder / INDEX))


def write_index(path: Path, rows: Sequence[Row]) -> None:
    """Each thumbnail is read from its report, so that earlier batches' items have one too."""
    restored = sorted(
        filter(_has_result, rows), key=lambda row: (_doubt(row), _misfit(row)), reverse=True
    )
    items = [_item(row, path.parent, rank < _MOST_THUMBNAILS) for rank, row in enumerate(restored)]
    others = sorted((r for r in rows if not _has_result(r)), key=lambda r: r["status"] != "failed")
    with Outputs([path], overwrite=True) as outputs:
        write_page(
            outputs.temp(path),
            "index.html",
            title=path.absolute().parent.name,
            counts=Counter(row["status"] for row in rows),
            grades=Counter(item["verdict"] for item in items),
            items=items,
            others=others,
        )


def _has_result(row: Row) -> bool:
    """Only an item that wrote its outputs has a fit, though that may be None."""
    return "chi2" in row


def _doubt(row: Row) -> float:
    """An earlier release gave no verdict."""
    return GRADES.index(row["verdict"]) if row.get("verdict") in GRADES else 0.5


def _misfit(row: Row) -> float:
    """A reduced χ² of a half is as wrong as one of two."""
    return abs(math.log(row["chi2"])) if row["chi2"] else math.inf


def _item(row: Row, folder: Path, pictured: bool) -> dict[str, Any]:
    report = report_beside(Path(row["output"]))
    name = os.path.relpath(report, folder)
    return {
        **row,
        "name": name.removesuffix(".html").removesuffix(".deconv"),
        "link": quote(os.fsencode(Path(name).as_posix())) if report.exists() else None,
        "thumbnail": read_thumbnail(report) if pictured else None,
        "verdict": row["verdict"] if row.get("verdict") in GRADES else "ungraded",
        "misfit": min(_misfit(row), 1e9),
        "remarks": remarks(*(str(row.get(k, "")).split(" | ") for k in ("reasons", "warnings"))),
    }
