"""What a restoration returns."""

import os
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from poisson_deconv.api.keeping import Named, sections_of
from poisson_deconv.errors import InputError
from poisson_deconv.estimate import FRAMES, SKIES, Images
from poisson_deconv.io.fits.header import Header
from poisson_deconv.io.fits.unit import header_unit
from poisson_deconv.io.fits.wcs import celestial_wcs
from poisson_deconv.io.memory import as_ccddata
from poisson_deconv.io.names import image_path, log_beside
from poisson_deconv.io.paths import Spec
from poisson_deconv.model.verdict import Verdict
from poisson_deconv.numerics.arrays import refined
from poisson_deconv.outcome import SHOWN, Outcome
from poisson_deconv.pipeline.job import Targets
from poisson_deconv.pipeline.products import Products, catalog_table, check_targets
from poisson_deconv.report.preview import Preview
from poisson_deconv.selection.criteria import Score
from poisson_deconv.settings import Settings
from poisson_deconv.solvers.driver import Run


@dataclass(kw_only=True, repr=False)
class Result(Images):
    """A restored image, with its fit and the record of how it was made. Pixels count from 0.

    If it was read from a file, whatever neither that nor its log holds is None.

    Attributes:
        image: The restored sky in the input's unit, divided by the exposure and without the
            background. It is NaN where no data are near.
        points, extended: The fitted stars and the rest, which add up to `image`. They are None
            if the method fits no stars.
        verdict: Whether to trust it. Its `grade` is "good", "caution" or "poor", and its `reasons`
            are the sentences that say why.
        warnings: What the command would have printed as warnings, as a list of sentences.
        header, wcs, unit: Those of the output file; the last two are None if it has none.
        table: The stars, brightest first, as an astropy QTable. None without `points`.
        catalog: The same as a dict of plain columns, and without sky coordinates.
        error: One standard deviation of `image` about the true sky, lost detail included. It
            comes from the default method's guide, and is None without that.
        sigma: The standard deviation of `image` over resampled noise; None without `uncertainty`.
        regions: Always None, since `measure` returns its table itself.
        resamples: The number of restorations that `sigma` was made from.
        model: The data that `image` predicts, in the input's unit and with the background.
        residual: The data less `model`, in standard deviations; NaN where a pixel was left out.
        mask: The bits that say why each pixel was left out; 0 where it was used.
        models, residuals, masks: The same three as lists, with one array for each frame.
        psf: The PSF of the first frame and plane, on the pixels of `image`; its mean, if it varies.
        psf_error: Its error, whose `drawn(rng)` is a change of it on the input's pixels.
        gamma: The strength of the prior that was used; None for a method that has none.
        gcv: For each γ that was tried, a dict of gamma, gcv (the criterion's value) and df.
        scores: The same, as named tuples.
        converged: Whether the final solve met its stopping rule.
        stop_reason: "converged", "n_ext", "interrupted", or the name of a rival method's rule.
        iterations: The number of iterations of the final solve.
        history: For each of them, a dict of iteration, objective, relative_change and residual.
        run: The final solve's record, whose `seconds` is the time that it took.
        fit: A summary of the residuals, whose `chi2` is the reduced χ².
        settings: Those that were used. `settings.in_use()` gives keywords that repeat the run.
        log: All that the command's log would hold.
    """

    settings: Settings | None
    run: Run | None
    scores: list[Score] | None
    fit: Any
    _outcome: Outcome
    _shown: Named = field(default_factory=dict)

    @classmethod
    def of(cls, images: Named, outcome: Outcome, **others: Any) -> Self:
        others |= {name: images[hdu][0] for name, hdu in SKIES.items() if hdu in images}
        others |= {name: images[hdu] for name, hdu in FRAMES.items()}
        shown = {name: images[name] for name in SHOWN}
        return cls(catalog=outcome.catalog, _outcome=outcome, _shown=shown, **others)

    @property
    def log(self) -> dict[str, Any] | None:
        return self._outcome.log or None

    @property
    def header(self) -> Header:
        return self._outcome.header

    @cached_property
    def wcs(self) -> Any:
        layout = self._outcome.layout
        whole = celestial_wcs(layout.header, layout.tables, self.image.ndim)
        if wcs := whole or layout.wcs:  # astropy has no distortions for a cube
            wcs.array_shape = self.image.shape[-wcs.naxis :]
        return wcs

    @property
    def unit(self) -> Any:
        return header_unit(self.header)

    @property
    def verdict(self) -> Verdict | None:
        if "verdict" in self._outcome.log:
            return Verdict(self._outcome.log["verdict"])
        grade = self.header.get("VERDICT")
        return Verdict(grade=grade, reasons=None) if grade else None

    @cached_property
    def table(self) -> Any:
        return self.catalog and catalog_table(self._outcome, self.catalog).as_qtable()

    @property
    def warnings(self) -> list[str] | None:
        return self._outcome.log.get("warnings")

    @property
    def gamma(self) -> float | None:
        own = self.header.get("PDGAMMA")
        return self._outcome.log.get("gamma", own if isinstance(own, float) else None)

    @property
    def converged(self) -> bool:
        return bool(self.header["CONVERGD"])

    @property
    def stop_reason(self) -> str:
        return str(self.header["STOPWHY"])

    @property
    def iterations(self) -> int:
        return int(self.header["NITER"])

    @property
    def resamples(self) -> int:
        return int(self.header.get("PDUNCERT", 0))

    @property
    def history(self) -> list[dict[str, Any]] | None:
        return self._outcome.log.get("history")

    @property
    def gcv(self) -> list[dict[str, Any]] | None:
        return self._outcome.log.get("gcv")

    def to_ccddata(self) -> Any:
        """The image as a CCDData, with its error, mask, unit, WCS and header.

        The mask is true where the data were left out, though the image has its best guess there.
        Of a joint fit it is true only where the image has no value.
        """
        mask, n = np.isnan(self.image), self._outcome.layout.upsample
        if len(self.masks) == 1:
            mask |= refined(self.mask != 0, n)
        error = self.sigma if self.error is None else self.error
        return as_ccddata(self.image, error, mask, self.header, self.wcs)

    def write(self, path: Spec, *, catalog: Spec | None = None, overwrite: bool = False) -> None:
        """Write the FITS file with the log beside it, and any `catalog`, as the command would."""
        output = image_path(os.path.expanduser(path), self._outcome.title.partition(", ")[0])
        log = log_beside(output) if self.log else None
        table = Path(catalog).expanduser() if catalog else None
        self._produce(Targets(output=output, log=log, catalog=table, overwrite=overwrite))

    def report(self, path: Spec, *, overwrite: bool = False) -> None:
        """Write the HTML report."""
        if not self.log:
            raise InputError(f"{path}: a report needs the log; put that beside the FITS file")
        self._produce(Targets(report=Path(path).expanduser(), overwrite=overwrite))

    def plot(self) -> Any:
        """The data, the result and the residual, as a matplotlib figure."""
        from poisson_deconv.report.figures import result_figure  # it takes half a second to load

        preview = Preview(self._outcome.layout)
        for section in sections_of(self._images() | self._shown):
            preview.add(section)
        return result_figure(self._outcome, preview)

    def _images(self) -> Named:
        skies = {SKIES[name]: [image] for name, image in self.skies().items()}
        return skies | {hdu: getattr(self, name) for name, hdu in FRAMES.items()}

    def _produce(self, targets: Targets) -> None:
        outcome, images = self._outcome, self._images()
        check_targets(targets, outcome.sources, self.catalog is not None)
        dtype = f"f{-self.header['BITPIX'] // 8}"
        with Products(targets, outcome.layout, list(images), dtype, outcome.sources) as products:
            for section in sections_of(images | self._shown):
                products.add(section)
            products.finish(outcome)

    def __repr__(self) -> str:
        stars = f", {len(self.catalog['x'])} stars" if self.catalog else ""
        shape = "×".join(map(str, self.image.shape[::-1]))
        return f"<Result of {self._outcome.title}: {shape}{stars}; {self.verdict or 'no verdict'}>"

    def _repr_png_(self) -> bytes:
        return bytes(self.plot()._repr_png_())
