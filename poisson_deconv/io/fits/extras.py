"""Small HDUs that go with an output, made from plain arrays and cards."""

from collections.abc import Mapping
from typing import Any

from astropy.io import fits

from poisson_deconv.io.fits.cards import set_cards
from poisson_deconv.numerics.arrays import Array


def image_hdu(image: Array, cards: Mapping[str, Any], primary: bool = False) -> Any:
    hdu = (fits.PrimaryHDU if primary else fits.ImageHDU)(image.astype("f4"))
    set_cards(hdu.header, cards)
    return hdu


def cell_hdu(column: str, array: Array, cards: Mapping[str, Any]) -> Any:
    """A table whose only cell holds `array`."""
    axes = ",".join(map(str, reversed(array.shape)))
    cell = fits.Column(column, f"{array.size}E", dim=f"({axes})", array=array[None])
    hdu = fits.BinTableHDU.from_columns([cell])
    set_cards(hdu.header, cards)
    return hdu


def table_hdu(columns: Mapping[str, Array], cards: Mapping[str, Any]) -> Any:
    hdu = fits.BinTableHDU.from_columns([fits.Column(k, "E", array=v) for k, v in columns.items()])
    set_cards(hdu.header, cards)
    return hdu
