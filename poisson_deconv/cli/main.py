"""The entry point. It loads nothing until it can answer Ctrl-C."""

import os
import signal
import sys
from typing import Any, NoReturn

from poisson_deconv.cli.terminal import INTERRUPTED, Terminal, secure_streams


def main() -> NoReturn:
    secure_streams()
    # Our matrices are too small to gain from BLAS's threads, which would spin beside our own.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")  # it would read every package's metadata
    on_ctrl_c = signal.signal(signal.SIGINT, _leave)
    signal.signal(signal.SIGTERM, _leave)
    from poisson_deconv.cli import group
    from poisson_deconv.numerics.allocation import collect_seldom

    collect_seldom()
    signal.signal(signal.SIGINT, on_ctrl_c)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    sys.exit(group.invoke(sys.argv[1:]))


def __getattr__(name: str) -> Any:
    if name in ("cli", "invoke"):  # for running a command line in the caller's own process
        from poisson_deconv.cli import group

        return getattr(group, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def _leave(*_: object) -> NoReturn:
    """Nothing needs tidying yet, and a library that is loading would garble an exception."""
    Terminal().error("interrupted")
    os._exit(INTERRUPTED)
