"""A folder's summary and index, which list the items of every batch that has written there."""

import csv
import io
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from poisson_deconv.io.atomic import PARTIAL_TAG, Outputs
from poisson_deconv.io.manifest import write_table
from poisson_deconv.report.pages import is_index
from poisson_deconv.survey.index import INDEX, write_index
from poisson_deconv.survey.state import folder_lock

SUMMARY = "summary.csv"
COLUMNS = (
    *("observation", "output", "status", "gamma", "iterations", "converged"),
    *("chi2", "seconds", "warnings", "error", "version", "verdict", "reasons"),
)
Row = dict[str, Any]


def is_summary(path: Path) -> bool:
    """Whether a batch wrote this file."""
    if not os.path.isfile(path):
        return False
    with path.open("rb") as stream:
        return stream.readline(100).startswith(b"observation,output,status,")


def update_summary(folder: Path, rows: Sequence[Row], indexed: bool) -> Path | None:
    """Add these rows, in place of any earlier ones for the same items.

    An index is written if the batch is `indexed` or an earlier one was, and its path is returned.
    """
    path, page = folder / SUMMARY, folder / INDEX
    with folder_lock(folder):
        merged = _merged(_earlier_rows(path) if is_summary(path) else [], rows)
        with Outputs([path], overwrite=True) as outputs:
            write_table(outputs.temp(path), COLUMNS, merged)
        if not (indexed or is_index(page)):
            return None
        write_index(page, merged)
    return page


def _merged(earlier: Sequence[Row], rows: Sequence[Row]) -> list[Row]:
    """An item that wrote nothing leaves its name free, so another's row does not replace its."""
    sources = {_name(row): row["observation"] for row in rows}
    kept = [
        row
        for row in earlier
        if _name(row) not in sources
        or ("chi2" not in row and sources[_name(row)] != row["observation"])
    ]
    return [*kept, *rows]


def _name(row: Row) -> str:
    return os.path.realpath(PARTIAL_TAG.sub("", row["output"]))


def _earlier_rows(path: Path) -> list[Row]:
    """As they were before they were written. If the folder has moved, so have their outputs."""
    text, folder, rows = path.read_text("utf-8", "replace"), path.absolute().parent, []
    csv.field_size_limit(max(len(text), csv.field_size_limit()))
    for cells in csv.DictReader(io.StringIO(text)):
        row: Row = {name: cells[name] for name in COLUMNS if cells.get(name)}
        if not {"observation", "output", "status"} <= row.keys():
            continue
        if not Path(os.path.realpath(row["output"])).is_relative_to(os.path.realpath(folder)):
            row["output"] = str(folder / Path(row["output"]).name)
        if "iterations" in row:
            row |= {name: _number(row.get(name, "")) for name in ("chi2", "gamma")}
        rows.append(row)
    return rows


def _number(cell: str) -> float | None:
    try:
        return float(cell)
    except ValueError:
        return None
