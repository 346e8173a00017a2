"""Restoration methods, and the table of their names."""

from poisson_deconv.methods.adaptive import Adaptive
from poisson_deconv.methods.base import Method
from poisson_deconv.methods.uniform import Uniform
from poisson_deconv.settings import Settings

_RIVALS: dict[str, type[Method]] = {}


def method_for(settings: Settings) -> type[Method]:
    if settings.method == "prox":
        return Adaptive if settings.weights == "adaptive" else Uniform
    return _RIVALS[settings.method]
