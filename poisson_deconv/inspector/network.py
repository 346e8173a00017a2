"""Running the inspector."""

from functools import cache
from pathlib import Path

import numpy as np

from poisson_deconv.inspector.features import Scales, conditions, features
from poisson_deconv.inspector.findings import MEASURES, Findings
from poisson_deconv.numerics import networks
from poisson_deconv.numerics.arrays import Array

WEIGHTS = Path(__file__).with_name("weights.onnx")
_MULTIPLE = 8  # the network halves the image three times


@cache
def weights_name() -> str:
    return f"inspector-{networks.digest(WEIGHTS)}"


def inspect(image: Array, scales: Scales, width: float | None) -> Findings:
    """Read an image that is NaN where masked. `width` is the PSF's FWHM, if that is known."""
    rows, columns = image.shape
    # The gap keeps the features of one edge from seeing the other.
    gaps = [(0, -side % _MULTIPLE + _MULTIPLE) for side in image.shape]
    inputs = {
        "features": features(np.pad(image, gaps, constant_values=np.nan), scales),
        "conditions": conditions(scales, width),
    }
    found = networks.session(WEIGHTS, is_pooled=False).run(None, inputs)[0][0, :, :rows, :columns]
    found[0] += np.log(scales.step)
    return Findings._make([*found[:MEASURES], found[MEASURES:]])
