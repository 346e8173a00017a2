"""A first guess of how long a job will take, made before any file is opened."""

import os
from collections.abc import Iterable

from poisson_deconv.io.paths import local_path
from poisson_deconv.numerics import threads
from poisson_deconv.settings import Settings

# Round figures from `make bench`. The progress bar soon replaces them with the pace that it sees.
_START_UP_SECONDS, _CPU_SECONDS_PER_PIXEL, _BYTES_PER_PIXEL = 3.0, 12e-6, 4


def rough_pixels(observations: Iterable[str], settings: Settings) -> float:
    """They follow from the sizes of the files. One that is missing is reported later."""
    paths = filter(os.path.isfile, map(local_path, observations))
    return sum(map(os.path.getsize, paths)) / _BYTES_PER_PIXEL * settings.upsample**2


def rough_seconds(observations: Iterable[str], settings: Settings) -> float:
    work = (
        rough_pixels(observations, settings) * (1 + settings.uncertainty) * _CPU_SECONDS_PER_PIXEL
    )
    return _START_UP_SECONDS + work / threads.cores()
