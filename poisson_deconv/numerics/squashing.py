"""The signed logarithm in which the networks are given their inputs."""

import numpy as np

from poisson_deconv.numerics.arrays import Array
from poisson_deconv.numerics.compiled import kernel

_ROOT_HALF = np.float32(0.5**0.5).view(np.int32)  # its bits
_ONE, _LOG_TWO = np.float32(1), np.float32(np.log(2))
_SERIES = tuple(np.float32(2 / power) for power in (1, 3, 5, 7, 9))


def squashed(images: list[Array]) -> Array:
    """sign(v) · log(1 + |v|) of all the channels."""
    values = np.concatenate(images, axis=1, dtype=np.float32)
    _squash(values.reshape(-1))
    return values


@kernel
def _squash(values: Array) -> None:
    """log(2ᵉ m) = e log 2 + 2 atanh((m - 1) / (m + 1)), which vectorises, unlike math.log."""
    a, b, c, d, e = _SERIES
    for i in range(len(values)):
        bits = np.float32(_ONE + abs(values[i])).view(np.int32)
        exponent = np.int32(bits - _ROOT_HALF) >> 23
        m = np.int32(bits - (exponent << 23)).view(np.float32)
        s = (m - _ONE) / (m + _ONE)
        t = s * s
        size = np.float32(np.int32(exponent)) * _LOG_TWO + s * (
            a + t * (b + t * (c + t * (d + t * e)))
        )
        values[i] = np.copysign(size, values[i])
