"""Writing a log as strict JSON."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from poisson_deconv.version import __version__

SCHEMA_VERSION = 1


def write_log(path: Path, record: dict[str, Any]) -> None:
    """Write `record` under the format's and the program's version; NaN and Inf become null."""
    whole = {"schema_version": SCHEMA_VERSION, "version": __version__, **record}
    path.write_text(json.dumps(_plain(whole), indent=1, allow_nan=False) + "\n", encoding="ascii")


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value
