"""The figure of a measured PSF, and the charts of any PSF."""

from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from poisson_deconv.model.width import fwhm
from poisson_deconv.numerics.arrays import Array, Shape
from poisson_deconv.psf.measured import Measured
from poisson_deconv.report.figures import new_figure


def psf_figure(title: str, measured: Measured, shape: Shape) -> Figure:
    """The PSF at nine places, its profile in the middle, and the stars that it was fitted to."""
    model, facts = measured.model, measured.note.facts
    summary = "{stars} stars, FWHM {fwhm:.2f} pixels, ellipticity {ellipticity:.2f}".format(**facts)
    figure = new_figure(f"{title}: {summary}", 15, 5)
    axes: Any = figure.subplots(1, 3)
    middle = model.kernel_at(model.zero)
    steps = (-0.9, 0, 0.9) if model.varies else (0,)
    places = [[tuple(model.zero + np.multiply((j, i), model.scale)) for i in steps] for j in steps]
    reach = round(3 * facts["fwhm"])
    tiles = np.block([[_core(model.kernel_at(place), reach) for place in row] for row in places])
    _show_light(axes[0], tiles, "share of the light")
    axes[0].set(xticks=[], yticks=[], title="across the frame" if model.varies else "the PSF")
    radii = np.hypot(*(np.indices(middle.shape) - len(middle) // 2))
    axes[1].semilogy(radii[middle > 0], middle[middle > 0], ".", markersize=3)
    axes[1].set(
        xlabel="radius (pixels)",
        title="profile in the middle",
        ylim=(1e-6 * middle.max(), 2 * middle.max()),
    )
    dots = axes[2].scatter(*(measured.places.T[::-1] + 1), c=measured.widths)
    figure.colorbar(dots, ax=axes[2], label="FWHM (pixels)")
    axes[2].set(xlim=(0.5, shape[1] + 0.5), ylim=(0.5, shape[0] + 0.5), aspect=1, title="the stars")
    return figure


def show_kernel(axes: Any, psfs: dict[str, Array], upsample: int) -> None:
    """The core of the first of these planes' PSFs, with its axes in the input's pixels."""
    plane, psf = next(iter(psfs.items()))
    core = _core(psf, round(4 * fwhm(psf)))
    height, width = np.divide(core.shape, 2 * upsample)
    _show_light(axes, core / core.max(), "", extent=(-width, width, -height, height))
    axes.set_xlabel("pixels")
    axes.set_title("PSF" + f" of {plane}" * (len(psfs) > 1), parse_math=False)


def show_profile(axes: Any, psfs: dict[str, Array], upsample: int) -> None:
    """The mean of each plane's PSF in rings about its middle."""
    colours = ["C3", "C2", "C0", "0.4"] if len(psfs) > 1 else ["C0"]
    for (plane, psf), colour in zip(psfs.items(), colours, strict=False):
        rows, columns = np.indices(psf.shape)
        radii = np.hypot(rows - psf.shape[0] // 2, columns - psf.shape[1] // 2).ravel()
        rings = np.rint(radii).astype(int)
        radius, light = (np.bincount(rings, v) / np.bincount(rings) for v in (radii, psf.ravel()))
        label = f"{plane}: " * (len(psfs) > 1) + f"FWHM {fwhm(psf, 1 / upsample):.2f}"
        axes.plot(radius / upsample, light / psf.max(), ".-", color=colour, label=label)
    axes.set(yscale="log", ylim=(1e-6, 2), title="PSF profile")
    axes.set(xlabel="radius (pixels)", ylabel="share of the peak")
    for text in axes.legend().get_texts():
        text.set_parse_math(False)


def _core(psf: Array, reach: int) -> Array:
    return psf[tuple(slice(max(n // 2 - reach, 0), n // 2 + reach + 1) for n in psf.shape)]


def _show_light(axes: Any, image: Array, label: str, **style: Any) -> None:
    norm = LogNorm(1e-4 * image.max(), clip=True)
    shown = axes.imshow(image, "magma", norm, origin="lower", **style)
    axes.figure.colorbar(shown, ax=axes, label=label)
