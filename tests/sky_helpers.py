"""Scenes made without the package's own operators."""

import sys
import time

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS
from scipy.signal import fftconvolve

COMMAND = [sys.executable, "-m", "poisson_deconv"]
QUICK = "--gamma 0.6 --criterion none --n-ext 60"
FIXED = {"gamma": 0.6, "criterion": "none"}


def spot(shape, y, x, sigma=1.5):
    rows, columns = np.ogrid[: shape[0], : shape[1]]
    return np.exp(-((rows - y) ** 2 + (columns - x) ** 2) / (2 * sigma**2)) / (2 * np.pi * sigma**2)


def moffat(shape, y, x, fwhm=3.0, beta=2.5):
    rows, columns = np.ogrid[: shape[0], : shape[1]]
    squared = fwhm**2 / (4 * (2 ** (1 / beta) - 1))
    return (
        (1 + ((rows - y) ** 2 + (columns - x) ** 2) / squared) ** -beta
        * (beta - 1)
        / np.pi
        / squared
    )


BASE_STARS = {(20.3, 18.6): 20000, (14.0, 46.4): 8000, (48.7, 14.2): 3000}


def base(profile=lambda *place: spot(*place, 3 / 2.3548), sky=100):
    """Three stars of FWHM 3 on a flat sky, without noise."""
    return sky + sum(flux * profile((64, 64), *at) for at, flux in BASE_STARS.items())


def gaussian(sigma=1.5, side=9):
    psf = spot((side, side), side // 2, side // 2, sigma)
    return psf / psf.sum()


G = gaussian()


def draw(mean, seed=0):
    return np.random.default_rng(seed).poisson(np.maximum(mean, 0))


def blur(truth, psf=G, mode="edge"):
    return fftconvolve(np.pad(truth, [(n // 2,) * 2 for n in psf.shape], mode), psf, "valid")


def star(shape=(64, 64), at=(30, 34), flux=5000, sky=5):
    truth = np.full(shape, float(sky))
    truth[at] += flux
    return truth


def nebula(side=64, peak=60):
    c = side / 2
    return 3 + peak * 2 * np.pi * (
        spot((side,) * 2, c, c, side / 7) * (side / 7) ** 2 + 4 * spot((side,) * 2, c / 2, c, 2)
    )


def photometry(image, y, x, sky, radius=3):
    """Flux, y and x in a box."""
    box = np.s_[
        max(round(y) - radius, 0) : round(y) + radius + 1,
        max(round(x) - radius, 0) : round(x) + radius + 1,
    ]
    rows, columns = np.ogrid[box]
    net = image[box] - sky
    return net.sum(), (net * rows).sum() / net.sum(), (net * columns).sum() / net.sum()


def tan_header(crpix=(32.5, 32.5)):
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval = ["RA---TAN", "DEC--TAN"], [150, 2]
    wcs.wcs.crpix, wcs.wcs.cdelt = crpix, [-1e-4, 1e-4]
    return wcs.to_header()


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def put(path, data, header=None, **cards):
    header = tan_header() if header is None else header
    header.update(cards)
    fits.writeto(path, data, header, overwrite=True)
