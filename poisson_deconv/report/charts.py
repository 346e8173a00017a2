"""The charts and the thumbnail of a report, as addresses that hold their own pictures."""

import base64
import io
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from PIL import Image

from poisson_deconv.numerics.arrays import Array
from poisson_deconv.report import figures
from poisson_deconv.report.psf import show_kernel, show_profile

_THUMBNAIL = 160  # pixels
_MOST_POINTS = 2000
# An automatic layout, minor ticks and typeset powers take longer than restoring a small frame.
_STYLE: Any = {
    "axes.titley": 1.0,
    "axes.formatter.limits": (-3, 4),
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "svg.hashsalt": "report",  # so that a run that is repeated gives the same page
    "svg.image_inline": True,
}


def run_charts(record: dict[str, Any], psfs: dict[str, Array], upsample: int) -> dict[str, str]:
    """`psfs` holds the PSF of each plane that is shown, by its name and from red to blue."""
    history = record["history"]
    thinned = record | {"history": history[:: len(history) // _MOST_POINTS + 1]}
    charts = {"convergence": _chart(figures.convergence, thinned)}
    if psfs:
        charts["psf"] = _chart(show_kernel, psfs, upsample)
        charts["profile"] = _chart(show_profile, psfs, upsample)
    return charts | ({"gamma": _chart(figures.gamma_curve, record)} if record["gcv"] else {})


def thumbnail(picture: Array) -> str:
    image, stream = Image.fromarray(np.uint8(255 * picture[::-1])), io.BytesIO()
    image.thumbnail((_THUMBNAIL, _THUMBNAIL), Image.Resampling.BOX)
    image.save(stream, "jpeg", quality=75)
    return _address("image/jpeg", stream)


def _chart(draw: Callable[..., None], *what: Any) -> str:
    with rc_context(_STYLE):
        figure, stream = Figure((4.4, 3.2)), io.BytesIO()
        draw(figure.add_axes((0.24, 0.15, 0.7, 0.75)), *what)
        for axes in figure.axes:
            axes.minorticks_off()
            if axes.get_yscale() == "log":
                low, high = axes.get_ylim()
                axes.yaxis.set_major_locator(
                    LogLocator(subs=(1,) if high > 50 * low else (1, 2, 5))
                )
                axes.yaxis.set_major_formatter("{x:.2g}")
        figures.save(figure, stream, "svg", metadata={"Date": None})
    return _address("image/svg+xml", stream)


def _address(kind: str, stream: io.BytesIO) -> str:
    return f"data:{kind};base64,{base64.b64encode(stream.getvalue()).decode()}"
