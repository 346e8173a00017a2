"""The figures of `run` and `gcv`."""

import io
import textwrap
import warnings
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from matplotlib.colors import FuncNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from poisson_deconv.numerics.arrays import Array
from poisson_deconv.outcome import Outcome
from poisson_deconv.report.preview import Preview
from poisson_deconv.report.stretch import Palette, Stretch


def stretch(image: Array) -> Normalize:
    """A colour scale that is linear in faint light and logarithmic above it, to show both."""
    return _norm(Stretch.of(image))


def _norm(scale: Stretch) -> Normalize:
    return FuncNorm((scale.forward, scale.inverse), scale.black, scale.white)


class _Figure(Figure):
    """One that a notebook shows even if pyplot has never been loaded."""

    def _repr_png_(self) -> bytes:
        save(self, stream := io.BytesIO(), "png")
        return stream.getvalue()


def new_figure(title: str, width: float, height: float) -> Figure:
    figure = _Figure(figsize=(width, height), layout="constrained")
    figure.suptitle(title.encode("utf-8", "replace").decode(), parse_math=False)
    return figure


def show_image(axes: Any, image: Array, title: str, **style: Any) -> None:
    style = {"cmap": "magma", "norm": stretch(image), "origin": "lower"} | style
    shown = axes.imshow(image, **style)
    axes.set_title(title, parse_math=False)
    axes.set_facecolor("0.6")
    bar = axes.figure.colorbar(shown, ax=axes, shrink=0.8, format="%.3g")
    if isinstance(norm := style["norm"], FuncNorm):
        levels = np.array(norm.inverse(np.linspace(0.08, 0.96, 5)))
        # Each label has as many digits as tell it from its neighbours.
        places = 1 - np.floor(np.log10(np.gradient(levels))).astype(int)
        ticks = [round(float(level), int(n)) for level, n in zip(levels, places, strict=True)]
        bar.set_ticks(ticks, labels=[f"{tick:g}" for tick in ticks])
        bar.minorticks_off()


def run_figure(outcome: Outcome, preview: Preview) -> Figure:
    figure = new_figure(_heading(outcome), 14, 7)
    grid = figure.add_gridspec(2, 6, height_ratios=[1.7, 1])
    _panels(figure, [grid[0, 2 * k : 2 * k + 2] for k in range(3)], outcome, preview)
    convergence(figure.add_subplot(grid[1, :3]), outcome.log)
    gamma_curve(figure.add_subplot(grid[1, 3:]), outcome.log)
    return figure


def result_figure(outcome: Outcome, preview: Preview) -> Figure:
    figure = new_figure(_heading(outcome), 13, 4.2)
    grid = figure.add_gridspec(1, 3)
    _panels(figure, [grid[k] for k in range(3)], outcome, preview)
    return figure


def _heading(outcome: Outcome) -> str:
    grade = outcome.header.get("VERDICT")
    return textwrap.shorten(outcome.title, 100) + f" (verdict: {grade})" * bool(grade)


def _panels(figure: Figure, places: list[Any], outcome: Outcome, preview: Preview) -> None:
    """The data, the result and the residuals."""
    wcs, (height, width) = outcome.layout.wcs, outcome.layout.shape
    extent = -0.5, width - 0.5, -0.5, height - 0.5
    data, image, residual = preview.images(outcome)
    palette = Palette.of(*(one.reshape(-1, *one.shape[-2:]) for one in (image, data)))
    chi2, shared = outcome.log.get("fit", {}).get("chi2"), _norm(palette.stretch)
    unit = str(outcome.header.get("BUNIT", "")).strip()[:24]
    label = f" ({unit})" if unit else ""
    panels: list[tuple[Array, str, dict[str, Any]]] = [
        (data, ("data" if outcome.has_data else "model") + label, {"norm": shared}),
        (image, "restored" + label, {"norm": shared}),
        (
            residual,
            "residual (σ)" + (f", reduced χ² = {chi2:.2f}" if chi2 else ""),
            {"cmap": "RdBu_r", "norm": Normalize(-4, 4)},
        ),
    ]
    for place, (values, name, style) in zip(places, panels, strict=True):
        axes: Any = figure.add_subplot(place, projection=wcs)
        if values.ndim == 3:
            axes.imshow(palette.picture(values), origin="lower", extent=extent)
            axes.set_title(name, parse_math=False)
        else:
            show_image(axes, values, name, extent=extent, **style)
        if wcs is not None:
            for coordinate in axes.coords:
                coordinate.set_ticks(number=4)
                coordinate.set_ticklabel(size=8, exclude_overlapping=True)
                coordinate.set_axislabel(
                    _axis_name(coordinate.default_label), size=9, parse_math=False
                )


def _axis_name(label: str) -> str:
    names = {
        "pos.eq.ra": "RA",
        "pos.eq.dec": "Dec",
        "pos.galactic.lon": "l",
        "pos.galactic.lat": "b",
    }
    return names.get(label, label)


def sweep_figure(title: str, record: dict[str, Any]) -> Figure:
    figure = new_figure(title, 7, 4.5)
    gamma_curve(figure.add_subplot(), record)
    return figure


def convergence(axes: Any, record: dict[str, Any]) -> None:
    history = record["history"]
    for key, label in (("relative_change", "relative change"), ("residual", "optimality residual")):
        if points := [(entry["iteration"], entry[key]) for entry in history if entry[key] > 0]:
            axes.semilogy(
                *zip(*points, strict=True), ".-" if len(points) < 30 else "-", label=label
            )
            axes.legend()
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set(xlabel="iteration", title=f"final solve: {record['stop_reason']}")


def gamma_curve(axes: Any, record: dict[str, Any]) -> None:
    scores = record["gcv"]
    if all(score["gcv"] is None for score in scores):
        axes.set_axis_off()
        text = "the score of γ is undefined" if scores else "γ was not scored"
        axes.text(0.5, 0.5, text, ha="center", transform=axes.transAxes)
        return
    gammas = [score["gamma"] for score in scores]
    axes.plot(gammas, np.array([score["gcv"] for score in scores], float), "o-")
    axes.ticklabel_format(axis="y", useOffset=False, style="plain")  # it would run into the title
    axes.axvline(record["gamma"], color="0.5", linestyle="--")
    axes.set(xlabel="γ", ylabel=record["settings"]["criterion"], title=f"γ = {record['gamma']:.3g}")
    if min(gammas) > 0:
        axes.set_xscale("log")
        axes.set_xticks(shown := _spaced(gammas), [f"{gamma:.3g}" for gamma in shown])
        axes.minorticks_off()
    if "mae" in scores[0]:
        right = axes.twinx()
        right.plot(gammas, [score["mae"] for score in scores], "s:", color="C1")
        right.set_ylabel("MAE", color="C1")


def _spaced(gammas: list[float]) -> list[float]:
    """Those of some rising values whose labels have room on a logarithmic axis."""
    room, kept = (gammas[-1] / gammas[0]) ** 0.1, gammas[:1]
    for gamma in gammas:
        kept += [gamma] * (gamma > kept[-1] * room)
    return kept


def save(figure: Figure, path: Path | BinaryIO, format: str, **options: Any) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # such as a file name with letters that the font lacks
        figure.savefig(path, format=format, dpi=100, **options)
