"""Deconvolution of astronomical images limited by photon noise."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from poisson_deconv.errors import InputError
from poisson_deconv.version import __version__

if TYPE_CHECKING:
    from poisson_deconv.api.calls import deconvolve, inject, measure, sweep
    from poisson_deconv.api.reading import read
    from poisson_deconv.api.result import Result

__all__ = [
    "InputError",
    "Result",
    "__version__",
    "deconvolve",
    "inject",
    "measure",
    "read",
    "sweep",
]
_HOMES = {"Result": "result", "read": "reading"}


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that the command's --help does not wait for the numerical stack.
    if name in __all__:
        return getattr(import_module(f"poisson_deconv.api.{_HOMES.get(name, 'calls')}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
