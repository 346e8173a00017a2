"""The guide's two networks, as the package runs them."""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from poisson_deconv.numerics import networks
from poisson_deconv.numerics.arrays import Array

WEIGHTS = Path(__file__).with_name("weights.onnx")
ERROR_WEIGHTS = WEIGHTS.with_name("errors.onnx")
_MULTIPLE = 8  # the network halves the image three times
# From so many pixels the networks run in 8-bit integers, in under half the time. Their rounding
# is far below the noise, but lets the last digit of an input change the result's third.
_LARGE = 280**2


def in_integers(weights: Path) -> Path:
    return weights.with_stem(f"{weights.stem}-int8")


def _session(weights: Path, features: Array) -> Any:
    return networks.session(in_integers(weights) if features[0, 0].size >= _LARGE else weights)


@cache
def weights_name() -> str:
    return f"guide-{networks.digest(WEIGHTS, ERROR_WEIGHTS)}"


def _padded(features: Array) -> Array:
    extra = [(0, 0), (0, 0), *((0, -side % _MULTIPLE) for side in features.shape[2:])]
    return np.pad(features, extra, "wrap") if np.any(extra) else features


class Shipped:
    """The `Network` whose weights come with the package."""

    def gains(
        self, features: Array, conditions: Array, memory: Array | None
    ) -> tuple[Array, Array]:
        session, (rows, columns) = _session(WEIGHTS, features), features.shape[2:]
        features = _padded(features)
        if memory is None:
            channels = session.get_inputs()[2].shape[1]
            memory = np.zeros((1, channels, *(n // 2 for n in features.shape[2:])), np.float32)
        inputs = {"features": features, "conditions": conditions, "memory": memory}
        gains, memory = session.run(None, inputs)
        return gains[:, :, :rows, :columns], memory

    def errors(self, features: Array, memory: Array) -> Array:
        inputs = {"features": _padded(features), "memory": memory}
        (errors,) = _session(ERROR_WEIGHTS, features).run(None, inputs)
        return errors[:, :, : features.shape[2], : features.shape[3]]
