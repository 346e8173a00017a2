"""The tables of stars and of regions."""

import io
import math
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from astropy.io import fits
from astropy.units import Quantity

from poisson_deconv.errors import InputError
from poisson_deconv.io.atomic import final_name
from poisson_deconv.io.fits.cards import add_provenance, set_card
from poisson_deconv.io.fits.file import quietly, reading
from poisson_deconv.io.fits.sky import angles, in_icrs
from poisson_deconv.io.fits.unit import header_unit
from poisson_deconv.io.fits.wcs import pixel_scale
from poisson_deconv.io.layout import Layout
from poisson_deconv.io.paths import Spec
from poisson_deconv.io.writer import write_hdus
from poisson_deconv.numerics.arrays import Array

_COUNTED = ("x", "y", "plane")
_DESCRIPTIONS = {
    "id": "the same for one star in every band",
    "plane": "plane of the cube, from 1",
    "x": "FITS pixel of the restored image, from 1",
    "y": "FITS pixel of the restored image, from 1",
    "ra": "right ascension, ICRS",
    "dec": "declination, ICRS",
    "glon": "galactic longitude",
    "glat": "galactic latitude",
    "elon": "ecliptic longitude",
    "elat": "ecliptic latitude",
    "flux": "summed over the pixels of the restored image",
    "flux_error": "one standard deviation",
    "significance": "in standard deviations",
    "x_error": "one standard deviation",
    "y_error": "one standard deviation",
    "flags": "0 for a clean star, else a sum of bits",
    "frame_flux": "the flux in each frame, on the scale of the first",
    "frame_flux_error": "one standard deviation",
    "psf_weight": "its share in the fit of the PSF",
    "p_star": "the chance that it is a point",
    "chi2": "reduced, of its own pixels",
    "mag": "from the flux and the zero point",
    "mag_error": "one standard deviation",
    "frame_time": "MJD at each frame's mid-exposure",
}
_OF_REGIONS = {
    "name": "the region's text, or its number",
    "flux": "the true sky's light in the region, summed over pixels of PIXAREA",
    "flux_error": "one standard deviation",
    "excess": "the same, less what the surroundings account for",
    "point_flux": "the part that is in stars",
    "extended_flux": "the rest, less any given background or else the surroundings",
    "half_light_radius": "of the extended light, in the input's pixels",
    "upper_limit": "of the excess, at 99.87%",
    "p_value": "of the significance, by simulations without the excess",
    "area": "in square arcseconds, or else the input's pixels",
    "mag": "of the excess",
}
_OF_INJECTED = {"true_flux": "as it was put in", "found": "whether a new star was listed there"}


def catalog_format(path: Spec) -> str:
    """The format that the name's suffix asks for, which is "fits" or "ecsv"."""
    name = final_name(path).lower()
    if name.endswith(".ecsv"):
        return "ecsv"
    if name.removesuffix(".gz").endswith((".fits", ".fit", ".fts")):
        return "fits"
    raise InputError(f"{path}: a table is FITS or ECSV; end its name in .fits or .ecsv")


Cards = Mapping[str, tuple[Any, str]]  # values with their comments


class Tabulated(NamedTuple):
    """A table and all that describes it. Its pixels and planes count from 0.

    units: as a header spells them.
    """

    extension: str
    columns: dict[str, Array]
    descriptions: Mapping[str, str]
    units: Mapping[str, str]
    cards: Cards

    def as_qtable(self) -> Any:
        from astropy.table import QTable

        table = QTable(meta={keyword: value for keyword, (value, _) in self.cards.items()})
        for name, values in self.columns.items():
            # As in photutils, pixels are plain numbers, which index arrays; so are dates.
            text = self.units.get(name, "")
            unit = None if text in ("pix", "d") else header_unit(fits.Header({"BUNIT": text}))
            table[name] = values if unit is None else Quantity(values, unit)
            description = self.descriptions.get(name, "").replace("FITS ", "")
            table[name].info.description = description.replace("from 1", "from 0") or None
        return table


def star_table(columns: Mapping[str, Array], layout: Layout, cards: Cards) -> Tabulated:
    """The table of stars, with sky coordinates if the image has them."""
    sky = sky_columns(columns["x"], columns["y"], layout.wcs)
    values = {**columns, **sky}
    names = list(dict.fromkeys([*(name for name in _DESCRIPTIONS if name in values), *values]))
    units = _units(names, layout) | dict.fromkeys(sky, "deg")
    values = {name: np.asarray(values[name]) for name in names}
    return Tabulated("CATALOG", values, _DESCRIPTIONS, units, {**cards, **_area_cards(layout)})


def region_table(columns: Mapping[str, Array], layout: Layout, cards: Cards) -> Tabulated:
    """The table of `measure`."""
    units = _units(columns, layout) | {"area": "arcsec2" if pixel_scale(layout.header) else "pix"}
    texts = {name: "one standard deviation" for name in columns if name.endswith("_error")}
    texts |= _DESCRIPTIONS | _OF_REGIONS
    return Tabulated("REGIONS", dict(columns), texts, units, {**_area_cards(layout), **cards})


def injection_table(columns: Mapping[str, Array], layout: Layout, cards: Cards) -> Tabulated:
    texts, cards = _DESCRIPTIONS | _OF_INJECTED, {**_area_cards(layout), **cards}
    return Tabulated("INJECTED", dict(columns), texts, _units(columns, layout), cards)


def _units(names: Iterable[str], layout: Layout) -> dict[str, str]:
    kinds = {"flux|excess|limit": layout.header.get("BUNIT", ""), "^[xy](_|$)|radius": "pix"}
    kinds |= {"^mag": "mag", "time": "d"}
    return {name: unit for name in names for kind, unit in kinds.items() if re.search(kind, name)}


def read_catalog(path: Path) -> dict[str, Array]:
    """The columns from which a catalog was written."""
    from astropy.table import Table

    format = "fits" if catalog_format(path) == "fits" else "ascii.ecsv"
    with reading(path):
        table = Table.read(
            path, format=format, **{"mask_invalid": False} if format == "fits" else {}
        )
        names = [name for name in table.colnames if table[name].unit != "deg"]
        columns = {name: np.array(table[name], table[name].dtype.type) for name in names}
    return columns | {name: columns[name] - 1 for name in _COUNTED if name in columns}


def _area_cards(layout: Layout) -> dict[str, tuple[Any, str]]:
    """A flux is a sum over the result's pixels, so one of surface brightness needs their area."""
    cards: dict[str, tuple[Any, str]] = {"UPSAMPLE": (layout.upsample, "result pixels per input's")}
    if side := pixel_scale(layout.header):
        cards["PIXAREA"] = side**2, "[arcsec2] of the pixels that a flux sums"
        cards["PIXAR_SR"] = math.radians(side / 3600) ** 2, "[sr] the same"
    return cards


def write_table(path: Spec, format: str, tabulated: Tabulated) -> None:
    """Pixels and planes are written from 1, as FITS counts them."""
    extension, values, descriptions, units, cards = tabulated
    values = values | {name: values[name] + 1 for name in _COUNTED if name in values}
    if format == "fits" and "name" in values:
        values["name"] = np.char.encode(values["name"], "ascii", "backslashreplace")
    if format == "fits" and "ra" in values:
        cards = {"RADESYS": ("ICRS", ""), **cards}
    with quietly():
        from astropy.table import Column, Table

        names = list(values)
        table = Table([Column(values[n], n, description=descriptions.get(n)) for n in names])
        if format == "ecsv":
            for name in names:
                table[name].unit = units.get(name) or None
            table.meta.update({keyword: value for keyword, (value, _) in cards.items()})
            Path(path).write_text(_ecsv(table), encoding="utf-8", newline="")
            return
        hdu = fits.BinTableHDU(table.as_array(), name=extension)
        for number, name in enumerate(names, 1):
            hdu.columns[name].unit = units.get(name) or None
            set_card(hdu.header, f"TCOMM{number}", descriptions.get(name))
        add_provenance(hdu.header, {}, cards)
    write_hdus(path, [fits.PrimaryHDU(), hdu])


def _ecsv(table: Any) -> str:
    """A text that astropy reads back whole.

    It cannot read a column of arrays that has no rows, and it takes a row for a comment if its
    first cell starts with # and has no quotes.
    """
    for name in table.colnames if len(table) == 0 else ():
        table.replace_column(name, table[name].reshape(0))
    stream = io.StringIO()
    table.write(stream, format="ascii.ecsv")
    header, heading, rows = stream.getvalue().partition(f"\n{table.colnames[0]} ")
    return header + heading + re.sub(r"(?m)^(#\S*)", r'"\1"', rows)


def sky_columns(x: Array, y: Array, wcs: Any) -> dict[str, Array]:
    """ICRS where the frame allows it, and the frame's own angles unless ICRS stands for them."""
    if wcs is None:
        return {}
    with quietly():
        own = angles(wcs, x, y)
        icrs = in_icrs(wcs, *own)
    columns = dict(zip(("ra", "dec"), icrs, strict=True)) if icrs else {}
    names = [kind.lower() for kind in (wcs.wcs.lngtyp, wcs.wcs.lattyp)]
    if "ra" in names and not icrs:
        names = [f"{name}_{wcs.wcs.radesys.lower()}" for name in names]
    return dict(zip(names, own, strict=True)) | columns
