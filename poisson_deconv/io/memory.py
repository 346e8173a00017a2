"""What a Python caller holds, as FITS files in memory, and a result as astropy holds it."""

import io
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy import units
from astropy.io import fits

from poisson_deconv.errors import InputError
from poisson_deconv.io.fits.cards import set_card
from poisson_deconv.io.fits.file import quietly, reading
from poisson_deconv.io.fits.unit import header_unit
from poisson_deconv.io.fits.wcs import without_wcs
from poisson_deconv.io.paths import Held
from poisson_deconv.numerics.arrays import Array

_HDU = fits.PrimaryHDU, fits.hdu.base.ExtensionHDU
_UNCERTAINTIES = {"std": "error", "var": "variance", "ivar": "inverse_variance"}


def is_image_like(value: Any) -> bool:
    """Whether it stands for one image or cube, as opposed to a number, a word or a row of them."""
    if isinstance(value, (os.PathLike, fits.HDUList, *_HDU)) or hasattr(value, "wcs"):
        return True
    if isinstance(value, list | tuple):
        return bool(value) and isinstance(value[0], list | tuple)
    return np.ndim(value) > 1


def held(value: Any, name: str) -> str:
    """A path as it is, and anything else as a `Held` file, which messages call `name`."""
    if isinstance(value, str | os.PathLike):
        return os.fspath(value)
    with reading(name):
        if isinstance(value, fits.HDUList):
            source = value.filename()
            name = source if isinstance(source, str) else name
            return held_hdus([_copied(hdu, not k) for k, hdu in enumerate(value)], name)
        if isinstance(value, _HDU):
            return held_hdus([_copied(value, True)], name)
    is_described = hasattr(value, "wcs") or isinstance(value, units.Quantity)
    image = _numbers(value, name)
    if image.ndim < 2 or not image.size:
        raise InputError(f"{name} has the shape {image.shape}; give a 2-D image or a cube")
    with quietly():
        header, tables = _described(value, name) if is_described else (None, [])
        return held_hdus([fits.PrimaryHDU(image, header), *tables], name, not is_described)


def held_hdus(hdus: list[Any], name: str, is_bare: bool = False) -> Held:
    if not (hdus and isinstance(hdus[0], fits.PrimaryHDU)):
        hdus = [fits.PrimaryHDU(), *hdus]
    fits.HDUList(hdus).writeto(stream := io.BytesIO(), output_verify="silentfix+ignore")
    return Held(name, stream.getvalue(), is_bare)


def own_noise(value: Any, name: str) -> dict[str, Any]:
    """The uncertainty of an NDData, as the setting that would give it."""
    if (uncertainty := getattr(value, "uncertainty", None)) is None:
        return {}
    if (role := _UNCERTAINTIES.get(uncertainty.uncertainty_type)) is None:
        raise InputError(
            f"{name}: its uncertainty is of no known kind; wrap it in StdDevUncertainty, "
            "VarianceUncertainty or InverseVariance"
        )
    values = np.broadcast_to(uncertainty.array, np.shape(value.data))
    return {role: values * uncertainty.unit if uncertainty.unit and value.unit else values}


def as_ccddata(
    image: Array, error: Array | None, mask: Array, header: fits.Header, wcs: Any
) -> Any:
    """A copy, whose header lacks the cards that its WCS and its own data stand for."""
    from astropy.nddata import CCDData, StdDevUncertainty

    meta = (without_wcs(header) if wcs else header).copy(strip=True)
    spread = None if error is None else StdDevUncertainty(error, copy=True)
    unit = header_unit(header) or units.one
    return CCDData(image.copy(), spread, mask, wcs=wcs and wcs.deepcopy(), meta=meta, unit=unit)


def _copied(hdu: Any, is_first: bool) -> Any:
    """Writing changes an HDU, and would pack a compressed one again, with a loss."""
    if not hdu.is_image or isinstance(hdu, fits.GroupsHDU):
        return hdu.copy()
    data = None if hdu.data is None else np.array(hdu.data)
    copy = (fits.PrimaryHDU if is_first else fits.ImageHDU)(data, hdu.header.copy())
    if data is not None and (data.dtype.kind, data.itemsize == 1) in (("i", False), ("u", True)):
        copy.header.update({k: hdu.header[k] for k in ("BSCALE", "BZERO") if k in hdu.header})
    return copy


def _described(value: Any, name: str) -> tuple[fits.Header, list[Any]]:
    """The header of an NDData, a Cutout2D or a Quantity, and any tables of its WCS."""
    meta, wcs, tables = getattr(value, "meta", None), getattr(value, "wcs", None), []
    header = meta.copy() if isinstance(meta, fits.Header) else _as_header(meta or {})
    if wcs is not None and hasattr(wcs, "to_fits"):
        own, *tables = wcs.to_fits(relax=True)
        header = without_wcs(header)
        header.extend(own.header, update=True)
    elif wcs is not None:
        raise InputError(f"{name}: its WCS cannot go in a FITS header; give an astropy.wcs.WCS")
    unit = getattr(value, "unit", getattr(value.data, "unit", None))
    if unit is not None and unit != header_unit(header):
        header["BUNIT"] = unit.to_string()
    return header, tables


def _as_header(meta: Mapping[Any, Any]) -> fits.Header:
    header = fits.Header()
    for keyword, value in meta.items():
        set_card(header, str(keyword).upper(), value)
    return header


def _numbers(values: Any, name: str) -> Array:
    """A copy in floats, and NaN where it is masked, as NumPy's and astropy's types can be."""
    mask = getattr(values, "mask", None)
    values = values.data if hasattr(values, "wcs") else values
    try:
        array = np.asarray(getattr(values, "unmasked", values))
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "biuf":
        raise InputError(
            f"{name} must be an array of real numbers, a path, an HDU, an HDUList or an NDData"
        )
    array = array.astype(np.float64)
    if isinstance(mask, np.ndarray | np.bool_ | bool):
        array[np.broadcast_to(mask != 0, array.shape)] = np.nan
    return array
