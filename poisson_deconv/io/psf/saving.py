"""A measured PSF in a file."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from poisson_deconv.io.fits.extras import cell_hdu, image_hdu, table_hdu
from poisson_deconv.model.psf_error import PsfError
from poisson_deconv.numerics.arrays import Array, Point
from poisson_deconv.psf.field import exponents
from poisson_deconv.psf.measured import Measured
from poisson_deconv.psf.resample import resample


def psf_hdus(measured: Sequence[tuple[Measured, Point]], primary: bool = False) -> list[Any]:
    """The HDUs that hold measured PSFs, each given with the detector origin of its frame.

    Each gets an image of the PSF in the middle of the frame, which any program can use, and then
    the whole model as a PSFEx table, its error, and its stars.
    """
    hdus = []
    for version, (one, origin) in enumerate(measured, 1):
        model, facts = one.model, one.note.facts
        cards = {
            "EXTNAME": "PSF",
            "EXTVER": version,
            "NSTARS": (facts["stars"], "stars that the PSF was fitted to"),
            "FWHM": (facts["fwhm"], "[pixel] in the middle of the frame"),
            "ELLIPTIC": (facts["ellipticity"], "1 - minor axis / major axis"),
            "PSFDEG": (facts["degree"], "degree of the model in PSF_DATA"),
        }
        hdus.append(image_hdu(model.kernel_at(model.zero), cards, primary and version == 1))
        hdus.append(_psfex_table(one, origin, version))
        if len((error := model.error).modes):
            cards = {"EXTNAME": "PSF_ERROR", "EXTVER": version}
            cards["SHARE"] = error.share, "the relative error of the core's pixels"
            cards["WIDTH"] = error.width, "the relative error of a star's FWHM"
            hdus.append(cell_hdu("SIGMAS", np.r_[[error.rough], error.modes], cards))
            y, x, weights = one.teachers[np.argsort(-one.teachers[:, 2])].T
            columns = {"x": x + 1, "y": y + 1, "psf_weight": weights}
            hdus.append(table_hdu(columns, {"EXTNAME": "PSF_STARS", "EXTVER": version}))
    return hdus


def _psfex_table(measured: Measured, origin: Point, version: int) -> Any:
    """The model as PSFEx writes it: in the frame's own pixels, with POLSCAL as the whole range."""
    model, facts = measured.model, measured.note.facts
    images = model.images * 2.0 ** np.sum(exponents(model.degree), axis=1)[:, None, None]
    cards: dict[str, Any] = {"EXTNAME": "PSF_DATA", "EXTVER": version, "POLNAXIS": 2}
    for k, (axis, index) in enumerate({"X_IMAGE": 1, "Y_IMAGE": 0}.items(), 1):
        cards |= {
            f"POLGRP{k}": 1,
            f"POLNAME{k}": axis,
            f"POLZERO{k}": float(model.zero[index]),
            f"POLSCAL{k}": 2.0 * model.scale[index],
            f"DETORIG{k}": (float(origin[index]), f"the detector pixel at {axis} = 1"),
        }
    cards |= {"POLNGRP": 1, "POLDEG1": model.degree, "ACCEPTED": facts["stars"]}
    cards |= {"PSF_FWHM": facts["fwhm"], "PSF_SAMP": model.step, "PSFNAXIS": 3}
    cards |= {f"PSFAXIS{k}": side for k, side in enumerate(reversed(images.shape), 1)}
    return cell_hdu("PSF_MASK", images, cards)


def made_at(table: Any, hdus: Sequence[Any]) -> Point | None:
    """The detector pixel of a PSFEx table's first, if this program saved it."""
    if "DETORIG1" in table.header:
        return float(table.header["DETORIG2"]), float(table.header["DETORIG1"])
    # Version 1.1 saved its models in the detector's pixels.
    return (1.0, 1.0) if any("PSFDEG" in hdu.header for hdu in hdus) else None


def saved_kernels(hdus: Sequence[Any], upsample: int) -> list[Array]:
    """The PSFs in the middle of their frames, on pixels that are so much finer."""
    images = [hdu.data.astype(float) for hdu in hdus if hdu.name == "PSF"]
    return [
        resample(one, (len(one) // 2, one.shape[1] // 2), 1 / upsample, "PSF") for one in images
    ]


def saved_error(table: Any, hdus: Sequence[Any]) -> PsfError:
    """The error of the model in a PSFEx table. Those from before version 1.3 have none."""
    for hdu in hdus:
        if (hdu.name, hdu.ver) == ("PSF_ERROR", table.ver):
            sigmas = np.array(hdu.data["SIGMAS"][0], float)
            return PsfError(hdu.header["SHARE"], hdu.header["WIDTH"], sigmas[0], sigmas[1:])
    return PsfError()
