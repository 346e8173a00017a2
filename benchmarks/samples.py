"""Writes sample_data/, and the README's picture from it."""

from pathlib import Path

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS

from benchmarks import scenes, skies
from poisson_deconv import deconvolve
from poisson_deconv.io.writer import write_image
from poisson_deconv.model.psf.prepare import prepare_psf
from poisson_deconv.report.figures import new_figure, save, stretch

_SIDE = 192
# Coma moves the aberrated PSF's core, so it is centred: the result then lies on the truth.
_SAMPLES = {
    "cluster": (skies.galaxy_cluster, 4000, prepare_psf(scenes.aberrated())[0], 5),
    "planet": (skies.planet, 255, scenes.box(7), 1),
    "nebula": (skies.stars_on_nebula, 10000, scenes.moffat(4), 2),
}


def _header(name: str) -> fits.Header:
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval = ["RA---TAN", "DEC--TAN"], [150.1, 2.2]
    wcs.wcs.crpix, wcs.wcs.cdelt = [(_SIDE + 1) / 2] * 2, [-0.1 / 3600, 0.1 / 3600]
    header = wcs.to_header()
    header.update(OBJECT=f"generated {name}", BUNIT="count")
    return header


def main() -> None:
    figure = new_figure("", 9, 9.2)
    for axes, (name, (sky, peak, psf, seed)) in zip(
        figure.subplots(3, 3), _SAMPLES.items(), strict=True
    ):
        truth = sky(np.random.default_rng(seed), _SIDE + 40)
        scene = scenes.observed(
            name, truth * peak / truth[20:-20, 20:-20].max(), psf, seed, crop=20
        )
        folder = Path("sample_data", name)
        folder.mkdir(parents=True, exist_ok=True)
        write_image(folder / "counts.fits", scene.counts.astype(np.int16), _header(name))
        write_image(folder / "truth.fits", scene.truth.astype(np.float32), _header(name))
        write_image(folder / "psf.fits", psf.astype(np.float32))
        images = {
            "observed": scene.counts,
            "restored": deconvolve(scene.counts, psf).image,
            "truth": scene.truth,
        }
        for panel, (title, image) in zip(axes, images.items(), strict=True):
            panel.imshow(
                image,
                cmap="magma",
                norm=stretch(scene.truth),
                origin="lower",
                interpolation="nearest",
            )
            panel.set_title(f"{name}: {title}", size=10)
            panel.set_axis_off()
    save(figure, Path("docs/before-after.png"), "png")


if __name__ == "__main__":
    main()
