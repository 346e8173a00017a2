"""The names that outputs get when the user gives none."""

import re
from pathlib import Path

from poisson_deconv.io.paths import Spec, local_path

_FITS_SUFFIX = re.compile(r"(?<=.)(\.(fits|fit|fts|img|evt))?(\.(gz|bz2|fz))?$", re.IGNORECASE)


def stem(spec: Spec) -> str:
    """A file's name without its folder, its HDU, or its FITS and compression suffixes."""
    return _FITS_SUFFIX.sub("", local_path(spec).name, count=1)


def log_beside(output: Path) -> Path:
    return output.with_name(f"{stem(output)}.json")


def is_fits_name(name: str) -> bool:
    return stem(name) != name
