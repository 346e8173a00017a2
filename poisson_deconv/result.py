"""What a restoration returns."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from poisson_deconv.model.diagnostics import Fit
from poisson_deconv.model.psf_error import PsfError
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.selection.criteria import Score
from poisson_deconv.settings import Settings
from poisson_deconv.solvers.driver import Run


@dataclass
class Result:
    """A restored image, with its fit and the record of how it was made.

    Attributes:
        image: The restored sky in the input's unit, divided by the exposure and without the
            background. It is NaN where no data are near.
        points, extended: The fitted stars and the rest, which add up to `image`. They are None
            if the method fits no stars.
        catalog: The stars, brightest first, as a dict of the columns x and y (pixels counted from
            0), flux, x_error, y_error, flux_error, significance and flags. None without `points`.
        error: One standard deviation of `image` about the true sky, lost detail included. It
            comes from the default method's guide, and is None without that.
        sigma: The standard deviation of `image` over resampled noise; None without `uncertainty`.
        regions: The table that `measure` returns; None from the other functions.
        resamples: The number of restorations that `sigma` was made from.
        model: The data that `image` predicts, in the input's unit and with the background.
        residual: The data less `model`, in standard deviations; NaN where a pixel was left out.
        mask: The bits that say why each pixel was left out; 0 where it was used.
        models, residuals, masks: The same three as lists, with one array for each observation.
        psf: The PSF that was used, on the pixels of `image`; its mean, if it varies.
        psf_error: Its error, whose `drawn(rng)` is a change of it on the input's pixels.
        gamma: The strength of the prior that was used; None for a method that has none.
        gcv: For each γ that was tried, a dict of gamma, gcv (the criterion's value) and df.
        scores: The same, as named tuples.
        converged: Whether the final solve met its stopping rule.
        stop_reason: "converged", "n_ext", "interrupted", or the name of a rival method's rule.
        iterations: The number of iterations of the final solve.
        history: For each of them, a dict of iteration, objective, relative_change and residual.
        run: The final solve's record, whose `seconds` is the time that it took.
        fit: Sums over the residuals, whose `chi2` is the reduced χ².
        settings: Those that were used. `settings.in_use()` gives keywords that repeat the run.
        warnings: What the command would have printed as warnings, as a list of sentences.
    """

    image: Array
    models: list[Array]
    residuals: list[Array]
    settings: Settings
    run: Run
    fit: Fit
    points: Array | None = None
    extended: Array | None = None
    sigma: Array | None = None
    catalog: dict[str, Array] | None = None
    psf: Array | None = None
    psf_error: PsfError | None = None
    masks: list[Array] = field(default_factory=list)
    scores: list[Score] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    resamples: int = 0
    error: Array | None = None
    regions: dict[str, Array] | None = None

    def skies(self) -> dict[str, Array]:
        """The images on the output grid that this result has."""
        images = {
            name: getattr(self, name) for name in ("image", "points", "extended", "error", "sigma")
        }
        return {name: image for name, image in images.items() if image is not None}

    def map_skies(self, function: Callable[[Array], Array]) -> "Result":
        changed: Any = {name: function(image) for name, image in self.skies().items()}
        return replace(self, **changed)

    @property
    def model(self) -> Array:
        return self.models[0]

    @property
    def residual(self) -> Array:
        return self.residuals[0]

    @property
    def mask(self) -> Array:
        return self.masks[0]

    @property
    def gamma(self) -> float | None:
        """The γ that was used, or None for a method that has none."""
        return self.settings.in_use().get("gamma")

    @property
    def converged(self) -> bool:
        return self.run.converged

    @property
    def stop_reason(self) -> str:
        return self.run.stop_reason

    @property
    def iterations(self) -> int:
        return len(self.run.history)

    @property
    def history(self) -> list[dict[str, Any]]:
        return self.run.records()

    @property
    def gcv(self) -> list[dict[str, Any]]:
        return [score.record() for score in self.scores]
