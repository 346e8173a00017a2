"""What is said of an image's gain before its noise has been looked at."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from poisson_deconv.numerics.arrays import Array


class Claim(NamedTuple):
    """A gain and where it comes from. One that is not `firm` is only what is usually meant.

    is_measured: whether it comes from the image's own noise.
    """

    gain: float
    source: str
    firm: bool = True
    doubt: str = ""
    is_measured: bool = False


def with_step(claims: Sequence[Claim], values: Array) -> list[Claim]:
    """The claims, after one for the step between values. Twelve bits in sixteen have one of 16."""
    values = values[:100_000]
    if not (claims and values.size) or np.abs(values).max() > 2**53 or not are_whole(values):
        return list(claims)
    distinct = np.unique(values[values < values.max()]).astype(np.int64)
    step = int(np.gcd.reduce(np.diff(distinct))) if distinct.size >= 8 else 1
    source = f"{claims[0].source}, over the step of {step} between the values"
    return [Claim(claims[0].gain / step, source, claims[0].firm)] * (step > 1) + list(claims)


def are_whole(values: Array) -> bool:
    return np.array_equal(values, np.rint(values))
