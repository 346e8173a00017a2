"""The figure of `inject`."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter
from scipy.special import expit

from poisson_deconv.io.catalog import Tabulated
from poisson_deconv.report.figures import new_figure
from poisson_deconv.studies.injection import completeness

_BINS = 10


def injection_figure(title: str, table: Tabulated) -> Figure:
    """The share that was found and the errors of those, against the true flux, for each plane."""
    figure, columns = new_figure(title, 11, 4.2), table.columns
    axes: Any = figure.subplots(1, 2, sharex=True)
    planes = columns.get("plane", np.zeros(len(columns["x"]), int))
    for plane in np.unique(planes).tolist():
        true, found, flux, error = (
            columns[name][planes == plane] for name in ("true_flux", "found", "flux", "flux_error")
        )
        style = {"color": f"C{plane % 10}", "linestyle": "none"}
        bins = np.array_split(np.argsort(true), min(_BINS, len(true)))
        middles, shares, counts = np.transpose(
            [(np.median(true[k]), found[k].mean(), len(k)) for k in bins]
        )
        spreads = np.sqrt(shares * (1 - shares) / counts)
        axes[0].errorbar(middles, shares, spreads, marker="o", label=f"plane {plane + 1}", **style)
        (level, slope), curve = completeness(true, found), np.geomspace(true.min(), true.max())
        axes[0].plot(curve, expit(level + slope * np.log(curve)), color=style["color"])
        axes[1].plot(true, (flux - true) / error, marker=".", **style)
    for share, name in ((0.5, "flux_50"), (0.9, "flux_90")):
        if isinstance(value := table.cards[name][0], float):
            text = f"{share:.0%} at {value:.4g}"
            axes[0].text(0.02, share + 0.01, text, transform=axes[0].get_yaxis_transform())
        axes[0].axhline(share, color="0.8", zorder=0)
    ratio = table.cards["error_ratio"][0]
    axes[1].axhspan(-1, 1, color="0.9", zorder=0)
    axes[0].set(xscale="log", ylabel="share found", title="completeness")
    axes[1].set(
        ylabel="error over quoted error",
        title="calibration" + (f": rms {ratio:.2f}" if isinstance(ratio, float) else ""),
    )
    for one in axes:
        one.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
        one.xaxis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())
        unit = table.units["true_flux"]
        one.set_xlabel("true flux" + f" ({unit})" * bool(unit), parse_math=False)
    if planes.any():
        axes[0].legend()
    return figure
