"""The stars that a report lists."""

from typing import Any

import numpy as np

from poisson_deconv.numerics.arrays import Array
from poisson_deconv.outcome import Outcome
from poisson_deconv.report.views import View
from poisson_deconv.stars.flags import MEANINGS, Flag

_BYTES, _ROW, _PAIR = 700_000, 45, 17  # of the table, of a row, and of a flux with its error
_TAUGHT = 0.9  # the share of the PSF's fit that the stars which are marked as its own make up


def record(outcome: Outcome, views: list[View], planes: list[int]) -> dict[str, Any] | None:
    """Columns with a row for each star, which for bands has a flux in each.

    Places are from the result's lower left corner.
    """
    if not outcome.catalog:
        return None
    stars = _by_star(outcome.catalog, planes)
    weights = stars.get("psf_weight", np.zeros(stars["flux"].shape)).mean(axis=1)
    flags, order = np.bitwise_or.reduce(stars["flags"], axis=1), np.argsort(-weights)
    taught = np.zeros(len(weights), bool)
    taught[order] = np.cumsum(weights[order]) - weights[order] < _TAUGHT * weights.sum()
    pairs = stars["flux"].shape[1] * (1 + stars.get("frame_flux", np.zeros((1, 0))).shape[-1])
    notable = taught | (flags & (Flag.VARIABLE | Flag.GIVEN) != 0)
    ranks = np.where(notable, -1, _ranks(stars, views, outcome.layout.upsample))
    kept = np.sort(np.argsort(ranks, kind="stable")[: _BYTES // (_ROW + _PAIR * pairs)])
    columns = {
        "number": (kept + 1).tolist(),
        **{axis: np.round(stars[axis][kept, 0] + 0.5, 2).tolist() for axis in "xy"},
        "flux": _rounded(stars["flux"][kept], 5),
        "error": _rounded(stars["flux_error"][kept], 2),
        "significance": _rounded(np.linalg.norm(stars["significance"][kept], axis=1), 3),
        "flags": flags[kept].tolist(),
        "odds": _rounded(stars.get("p_star", np.nan * stars["flux"])[kept, 0], 2),
        "weight": _rounded(weights[kept], 2),
        "taught": taught[kept].astype(int).tolist(),
    }
    if "plane" in stars and "id" not in stars:
        columns["plane"] = np.searchsorted(planes, stars["plane"][kept, 0]).tolist()
    if "frame_flux" in stars:
        columns["curves"] = _rounded(stars["frame_flux"][kept], 5)
        columns["curveErrors"] = _rounded(stars["frame_flux_error"][kept], 2)
    legend = [
        [int(flag), str(flag.name).lower().replace("_", " "), text, int(np.sum(flags & flag != 0))]
        for flag, text in MEANINGS.items()
    ]
    return {"count": len(flags), "columns": columns, "flags": legend, "hasPsf": bool(taught.any())}


def _by_star(catalog: dict[str, Array], planes: list[int]) -> dict[str, Array]:
    """The rows of these planes, with a second axis for a star's bands."""
    rows = np.flatnonzero(np.isin(catalog.get("plane", 0 * catalog["x"]), planes))[:, None]
    if "id" in catalog:
        rows = rows[np.argsort(catalog["id"][rows[:, 0]], kind="stable")].reshape(-1, len(planes))
    return {name: column[rows] for name, column in catalog.items()}


def _ranks(stars: dict[str, Array], views: list[View], upsample: int) -> Array:
    """Each star's best rank by brightness in any view."""
    order = np.argsort(-stars["flux"].sum(axis=1))
    ranks = np.full(len(order), len(order))
    for view in views:
        inside = np.ones(len(order), bool)
        for axis, part in zip("yx", view.region, strict=True):
            place = (stars[axis][order, 0] + 0.5) / upsample
            inside &= (place >= part.start) & (place < part.stop)
        ranks[order[inside]] = np.minimum(ranks[order[inside]], np.arange(inside.sum()))
    return ranks


def _rounded(values: Array, digits: int) -> Any:
    if values.ndim:
        return [_rounded(part, digits) for part in values]
    return float(f"{values:.{digits}g}") if np.isfinite(values) else None
