"""When an image was taken."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any

from poisson_deconv.io.fits.header import Header, first_positive

_MJD_ZERO = datetime(1858, 11, 17)


def julian_year(mjd: Any) -> Any:
    return 2000 + (mjd - 51544.5) / 365.25


def observed_mjd(header: Header, seconds: float = 0.0) -> float | None:
    """The middle of an exposure that lasted so long, as far as the header says."""
    middle = _time(header, ("MJD-AVG", "MJD-MID", "EXPMID"), ("DATE-AVG",))
    start = _time(header, ("MJD-OBS", "MJD-BEG", "EXPSTART", "OBSMJD"), ("DATE-OBS", "DATE-BEG"))
    return middle or (start and start + seconds / 2 / 86400)


def _time(header: Header, numbers: Sequence[str], texts: Sequence[str]) -> float | None:
    """The number is the surer, but the text often has more digits."""
    found = first_positive(header, *numbers)
    for keyword in texts:
        with suppress(ValueError):
            mjd = (datetime.fromisoformat(str(header.get(keyword))) - _MJD_ZERO) / timedelta(1)
            if not found or round(mjd, 3) == found.value:
                return mjd
    return found.value if found else None
