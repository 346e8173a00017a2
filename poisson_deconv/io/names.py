"""The names that outputs get when the user gives none."""

import os
import re
from pathlib import Path

from poisson_deconv.errors import InputError
from poisson_deconv.io.paths import Spec, local_path

_FITS_SUFFIX = re.compile(r"(?<=.)(\.(fits|fit|fts|img|evt))?(\.(gz|bz2|fz))?$", re.IGNORECASE)
_OTHER_FORMAT = re.compile(
    r"\.(png|jpe?g|tiff?|gif|bmp|webp|pdf|svg|e?ps|xisf|json|e?csv|txt|ya?ml|np[yz]|h5|hdf5?)$",
    re.IGNORECASE,
)


def stem(spec: Spec) -> str:
    """A file's name without its folder, its HDU, or its FITS and compression suffixes."""
    return _FITS_SUFFIX.sub("", local_path(spec).name, count=1)


def image_path(given: str | None, source: Spec, ending: str = ".deconv.fits") -> Path:
    """Where the FITS image goes. A folder, or no name at all, gets `source`'s stem and `ending`."""
    if given is None or given.endswith(("/", os.sep)) or os.path.isdir(given):
        return Path(given or "", stem(source) + ending)
    if other := _OTHER_FORMAT.search(given):
        raise InputError(
            f"{given}: the image is written as FITS, not {other[1].upper()}; "
            "end its name in .fits (--plot writes a picture)"
        )
    return Path(given)


def log_beside(output: Path) -> Path:
    return output.with_name(f"{stem(output)}.json")


def is_fits_name(name: str) -> bool:
    return stem(name) != name
