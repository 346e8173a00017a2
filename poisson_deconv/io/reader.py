"""Reading back what a run of any release has written."""

import json
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, NamedTuple

from astropy.io import fits

from poisson_deconv.errors import InputError
from poisson_deconv.io import limits
from poisson_deconv.io.catalog import read_catalog
from poisson_deconv.io.fits.cards import setting_keyword
from poisson_deconv.io.fits.colour import bands_of
from poisson_deconv.io.fits.file import open_fits, reading
from poisson_deconv.io.fits.header import clean_header
from poisson_deconv.io.layout import Layout
from poisson_deconv.io.names import log_beside
from poisson_deconv.io.text import read_text
from poisson_deconv.io.writer import IMAGES
from poisson_deconv.numerics.arrays import Array

_VERSION = setting_keyword("version")


class Saved(NamedTuple):
    """images: by the name of their HDU, with one for each frame that has it.

    log: the one beside the file, or else an empty one.
    """

    header: fits.Header
    layout: Layout
    images: dict[str, list[Array]]
    extensions: list[Any]
    log: dict[str, Any]
    catalog: dict[str, Array] | None


def read_output(path: Path) -> Saved:
    with ExitStack() as stack, reading(path):
        file = open_fits(path, stack)
        if file.damage:
            raise InputError(file.damage)
        hdus = file.hdus
        header, models = hdus[0].header, [hdu for hdu in hdus if hdu.name == "MODEL"]
        if _VERSION not in header or not models:
            raise InputError(f"{path}: is no result of poisson-deconv; give the output of a run")
        images: dict[str, list[Array]] = {}
        for hdu in (hdu for hdu in hdus if hdu.name in IMAGES):
            images.setdefault(hdu.name, []).append(hdu.data.astype(hdu.data.dtype.type))
        others = [hdu.copy() for hdu in hdus if hdu.name not in IMAGES]
        shape = hdus[0].shape
        layout = Layout(
            shape[:-2],
            shape[-2:],
            clean_header(header, len(shape)),
            [hdu.shape[-2:] for hdu in models],
            [clean_header(hdu.header, len(shape)) for hdu in models],
            [hdu for hdu in others if not hdu.name.startswith("PSF")],
            bands_of(shape[:-2], header),
        )
    log = _log_of(log_beside(path), header)
    psfs = [hdu for hdu in others if hdu.name.startswith("PSF")]
    return Saved(header, layout, images, psfs, log, _catalog_of(log, log_beside(path)))


def _log_of(path: Path, header: fits.Header) -> dict[str, Any]:
    """A file of that name may also be another run's log, or no log at all."""
    with suppress(ValueError, KeyError, TypeError):
        log = json.loads(read_text(path, limits.MAX_LOG_BYTES))
        own = header[_VERSION], header["NITER"], header["STOPWHY"]
        if (log["version"], log["iterations"], log["stop_reason"]) == own and "pieces" in log:
            return dict(log)
    return {}


def _catalog_of(log: dict[str, Any], path: Path) -> dict[str, Array] | None:
    """The table that the log lists after the image, if it is still beside the log."""
    for name in log.get("outputs", [])[1:2]:
        table = path.with_name(Path(name).name)
        if table.is_file() and table.stat().st_mtime <= path.stat().st_mtime + 2:
            with suppress(InputError):  # a figure, a report or the log itself
                return read_catalog(table)
    return None
