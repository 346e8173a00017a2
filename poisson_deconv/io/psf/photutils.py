"""A PSF model of photutils, sampled as a grid of effective PSFs."""

from typing import Any

import numpy as np
from astropy.io import fits

from poisson_deconv.errors import InputError
from poisson_deconv.io.fits.file import quietly
from poisson_deconv.io.memory import held_hdus
from poisson_deconv.io.paths import Held

_FINE = 4
_REACH = 32, 256  # pixels: for a model that does not say how far it reaches, and the most


def is_model(psf: Any) -> bool:
    return hasattr(psf, "param_names")


def held_model(psf: Any, name: str) -> Held:
    """In photutils a model's values at the pixels' centres are the star's image, as in a grid."""
    x_name, y_name = (getattr(psf, f"{axis}_name", f"{axis}_0") for axis in "xy")
    if not {x_name, y_name} <= set(psf.param_names):
        raise InputError(
            f"{name}: this model has no x_0 and y_0; give a PSF model of photutils, whose "
            "make_psf_model makes one of any other"
        )
    model, images = psf.copy(), []
    places = np.array(sorted((y, x) for x, y in getattr(psf, "grid_xypos", [(0, 0)])), float)
    with quietly():
        reach = _reach(model)
        steps = np.arange(-reach * _FINE, reach * _FINE + 1) / _FINE
        for y, x in places:
            setattr(model, x_name, x)
            setattr(model, y_name, y)
            images.append(np.nan_to_num(np.asarray(model(*np.meshgrid(x + steps, y + steps)))))
        hdu = fits.PrimaryHDU(np.array(images))
        hdu.header["OVERSAMP"] = _FINE
        hdu.header.update({f"DET_YX{k}": f"({y}, {x})" for k, (y, x) in enumerate(places)})
        return held_hdus([hdu], name)


def _reach(model: Any) -> int:
    try:
        sides = [float(high - low) for low, high in model.bounding_box.bounding_box()]
    except NotImplementedError:
        return _REACH[0]
    return int(np.clip(max(sides) / 2, 2, _REACH[1]))
