"""Real images from the ground, scored against Hubble's view of the same sky."""

import json
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from scipy import ndimage
from scipy.optimize import minimize
from scipy.signal import fftconvolve, resample

from benchmarks.commands import cost
from benchmarks.crowds import f1, likely
from benchmarks.fields import registered
from benchmarks.tables import print_table
from poisson_deconv import deconvolve
from poisson_deconv.numerics.arrays import Array

_FINE = 4  # Hubble's pixels to one of the ground's, along each axis
_PAD, _BORDER = 12, 5  # of the ground's pixels, added before filtering and left out after it
_SOFTENING = 0.4  # the FWHM of the blur that both images get, over the ground's
_FAINTEST, _COVERED = 1000, (2.5, 102.5)  # the limits of the cluster's catalog
_CROP = slice(75, 181)  # where r-electrons.fits lies in the calibrated frames
# SDSS's electrons to a count, and those that stand for the subtracted sky and the read noise.
# The gain in i is the one at which its residuals match those of the other bands.
_BANDS = {"g": (3.855, 240), "r": (4.6, 686), "i": (4.7, 1040)}


def distance(image: Array, pair: Path) -> float:
    """sqrt(1 - r²), for the correlation r with Hubble's image at the best small shift.

    The image is first given Hubble's PSF. The unit and the sky level do not matter.
    """
    sharp, header = fits.getdata(pair / "reference.fits", header=True)
    ratio, sigma = len(sharp) // len(image), _SOFTENING * header["FWHM"] * _FINE / 2.355
    image = np.pad(np.nan_to_num(image, nan=np.nanmedian(image)), _PAD * _FINE // ratio, "reflect")
    for axis in (0, 1):
        image = resample(image.astype(float), ratio * image.shape[axis], axis=axis)
    image = fftconvolve(image, fits.getdata(pair / "reference-psf.fits").astype(float), "same")
    spectrum = ndimage.fourier_gaussian(np.fft.fft2(image), sigma)
    edge, margin = _BORDER * _FINE, (_BORDER + _PAD) * _FINE
    sharp = ndimage.gaussian_filter(sharp.astype(float), sigma)[edge:-edge, edge:-edge]

    def at(shift: Array) -> float:
        moved = np.fft.ifft2(ndimage.fourier_shift(spectrum, shift)).real
        inner = moved[margin:-margin, margin:-margin]
        return (1 - np.corrcoef(inner.ravel(), sharp.ravel())[0, 1] ** 2) ** 0.5

    simplex = (ratio - 1) / 2 + 0.6 * np.eye(3, 2)
    options = {"initial_simplex": simplex, "xatol": 0.05, "fatol": 1e-4}
    return minimize(at, simplex[2], method="Nelder-Mead", options=options).fun


def galaxies(folder: Path, **settings: Any) -> None:
    """Each subfolder has image, psf, reference and reference-psf .fits; peers.json has rivals."""
    rivals, rows, ratios = json.loads((folder / "peers.json").read_text()), [], []
    for name, rival in rivals.items():
        data, psf = (fits.getdata(folder / name / f"{stem}.fits") for stem in ("image", "psf"))
        images = (
            deconvolve(data, psf, gain="measure", upsample=n, **settings).image for n in (1, 2)
        )
        found = [distance(image, folder / name) for image in images]
        ratios.append(np.divide(found, rival["richardson-lucy"]))
        rows.append("{} | {:.3f} | {:.3f} | {:.3f}".format(name, rival["richardson-lucy"], *found))
    means = np.exp(np.log(ratios).mean(axis=0))
    rows.append("geometric mean, over Richardson-Lucy's | 1 | {:.3f} | {:.3f}".format(*means))
    print_table("distance from Hubble | Richardson-Lucy | default | `--upsample 2`", rows)


def _scores(listed: dict[str, Array], truth: Array) -> str:
    places = np.column_stack([listed["y"], listed["x"]])
    kept = (listed["flux"] > _FAINTEST) & ((places > _COVERED[0]) & (places < _COVERED[1])).all(1)
    listed = {name: column[kept] for name, column in listed.items()}
    scores = f1(listed, np.column_stack([truth["y"], truth["x"]]), truth["flux_e"])
    return "{} of {} | {:.3f} | {:.3f} | {:.3f}".format(kept.sum(), len(truth), *scores)


def _in_bands(folder: Path, bands: str, **values: Any) -> dict[str, Array]:
    """The list in the first band, from SDSS's calibrated frames and with the PSFs measured."""
    planes = []
    for band in bands:
        image, header = fits.getdata(folder / f"{band}.fits", header=True)
        gain, sky = _BANDS[band]
        planes.append(image[_CROP, _CROP] * gain / header["NMGY"] + sky)
    listed = deconvolve(planes, gain=1, planes="bands", **values).catalog
    return {name: column[listed["plane"] == 0] for name, column in listed.items()}


def cluster(folder: Path, **settings: Any) -> None:
    """The folder has SDSS's frames and PSFs of M2, and Hubble's catalogue.fits."""
    data, psf, truth = (
        fits.getdata(folder / f"{stem}.fits") for stem in ("r-electrons", "r-psf", "catalogue")
    )
    lists = {"r": deconvolve(data, psf, gain=1, **settings).catalog}
    lists["r, PSF measured"] = deconvolve(data, "auto", gain=1, **settings).catalog
    lists["gri, PSFs measured"] = _in_bands(folder, "rgi", **settings)
    stars = np.column_stack([truth["y"], truth["x"]]), truth["flux_e"]
    lists = {name: registered(likely(one), *stars)[0] for name, one in lists.items()}
    measured = lists["r, PSF measured"]
    lists["the same without flags"] = {k: v[measured["flags"] == 0] for k, v in measured.items()}
    rows = [f"{name} | {_scores(one, truth)}" for name, one in lists.items()]
    print_table("M2 in | listed, of Hubble's stars | recall | precision | F1", rows)


def frames(paths: list[Path]) -> None:
    """The fit of any real frames, with no options."""
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        for path in paths:
            cost(Path(scratch), f"run {path.resolve()} -o result.fits")
            log = json.loads(Path(scratch, "result.json").read_text())
            masked = log["inputs"][0]["masked"] + log["fit"]["outliers"]
            rows.append(f"{path.parent.name}/{path.name} | {log['fit']['chi2']:.2f} | {masked}")
    print_table("frame | χ² | pixels masked", rows)
