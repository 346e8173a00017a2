"""The figure of `compare`."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from poisson_deconv.numerics.arrays import Array
from poisson_deconv.report.figures import new_figure, show_image, stretch

_PANEL = 3.3  # inches
_MOST_COLUMNS = 5


def comparison_figure(
    title: str, data: Array, truth: Array | None, results: Sequence[tuple[str, Array]]
) -> Figure:
    """The skies share one stretch. The data has its own, as it holds background and exposure."""
    skies = [*results] if truth is None else [("truth", truth), *results]
    shared = stretch(np.stack([image for _, image in results]) if truth is None else truth)
    panels = [("data", data, stretch(data)), *((name, image, shared) for name, image in skies)]
    rows = math.ceil(len(panels) / _MOST_COLUMNS)
    columns = math.ceil(len(panels) / rows)
    height = _PANEL * float(np.clip(data.shape[0] / data.shape[1], 0.4, 1.6))
    figure = new_figure(title, (_PANEL + 0.8) * columns, (height + 0.4) * rows + 0.3)
    for index, (name, image, norm) in enumerate(panels, 1):
        axes = figure.add_subplot(rows, columns, index, xticks=[], yticks=[])
        show_image(axes, image, name, norm=norm)
    return figure
