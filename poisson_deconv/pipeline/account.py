"""What is remembered of each piece of a file once its pixels are written."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import ndimage

from poisson_deconv.guide.network import weights_name
from poisson_deconv.inspector.network import weights_name as inspector_name
from poisson_deconv.model.detail import WORTH_UPSAMPLING
from poisson_deconv.model.diagnostics import Fit, Flux
from poisson_deconv.model.misfit import usual_chi2
from poisson_deconv.model.note import Note
from poisson_deconv.model.verdict import Diagnostics, Spot, Verdict, verdict
from poisson_deconv.numerics.arrays import Array, Region
from poisson_deconv.pipeline.cataloguing import whole_catalog
from poisson_deconv.pipeline.pieces import Restored
from poisson_deconv.pipeline.sampling import Sampled
from poisson_deconv.prepare.inputs import Inputs
from poisson_deconv.prepare.magnitudes import zero_point_cards
from poisson_deconv.selection.criteria import Score
from poisson_deconv.settings import Settings
from poisson_deconv.solvers.driver import Run


@dataclass
class Account:
    """Gathers the facts of all the pieces for the log.

    The history and the scores of γ are those of the piece with the most photons.
    psf: the kernel of the first plane's first piece.
    """

    inputs: Inputs
    total: int
    psf: Array | None = None
    signal: float = -np.inf
    flux_in: float = 0.0
    flux_out: float = 0.0
    run: Run = field(default_factory=Run)
    scores: list[Score] = field(default_factory=list)
    gamma: float | None = None
    detail: float | None = None
    outliers: int = 0
    pieces: list[dict[str, Any]] = field(default_factory=list)
    _fits: dict[tuple[int, int], Fit] = field(default_factory=dict)  # by frame and plane
    _spots: dict[tuple[int, int], Spot] = field(default_factory=dict)
    _unfinished: list[str] = field(default_factory=list)
    _settings: list[Settings] = field(default_factory=list)
    _warnings: list[str] = field(default_factory=list)
    _catalogs: list[dict[str, Array]] = field(default_factory=list)
    _rank: tuple[float, ...] = (-1.0,)

    def add(self, restored: Restored, sampled: Sampled | None = None) -> None:
        result, plane, core = restored.estimate, restored.plane, restored.core
        shared = sampled or Sampled(result.settings, result.scores, result.warnings)
        for frame, (fit, region) in enumerate(zip(result.fits, restored.regions, strict=True)):
            if region:
                key, spot = (
                    (frame, plane),
                    self._spot(result.residuals[frame], region, frame, plane),
                )
                self._fits[key] = self._fits.get(key, Fit()) + fit
                self._spots[key] = max(self._spots.get(key, spot), spot)
        self.psf = result.psf if self.psf is None else self.psf
        self.signal = max(self.signal, restored.signal)
        self._unfinished += result.run.warnings()
        self.outliers += restored.outliers
        self.flux_in += restored.flux_in
        self.flux_out += restored.flux_out
        if restored.detail is not None:
            self.detail = max(self.detail or 0.0, restored.detail)
        if (rank := (result.fit.counts, -plane, -core[0].start, -core[1].start)) > self._rank:
            self._rank, self.run, self.scores, self.gamma = (
                rank,
                result.run,
                shared.scores,
                result.gamma,
            )
        if shared.settings not in self._settings:
            self._settings.append(shared.settings)
        self._warnings += shared.warnings + result.warnings + result.run.warnings()
        self.pieces.append(
            {
                "plane": plane + 1,
                "x": [core[1].start + 1, core[1].stop],
                "y": [core[0].start + 1, core[0].stop],
                "gamma": result.gamma,
                "stop_reason": result.run.stop_reason,
                "iterations": len(result.run.history),
                "seconds": result.run.seconds,
                "chi2": result.fit.chi2,
                "resamples": result.resamples,
            }
        )
        if catalog := result.catalog:
            top, left = (part.start * result.settings.upsample for part in core)
            where = {"x": catalog["x"] + left, "y": catalog["y"] + top}
            self._catalogs.append(catalog | where | {"plane": np.full(catalog["x"].size, plane)})

    def _name(self, frame: int, plane: int) -> str:
        parts = [f"plane {plane + 1}"] * (self.inputs.planes > 1)
        return " of ".join(parts + [f"frame {frame + 1}"] * (len(self.inputs.shapes) > 1))

    def _spot(self, residual: Array, region: Region, frame: int, plane: int) -> Spot:
        squares = ndimage.gaussian_filter(np.nan_to_num(residual.astype(float)) ** 2, 1.5)
        row, column = np.unravel_index(squares.argmax(), squares.shape)
        where = f"FITS pixel {column + region[1].start + 1},{row + region[0].start + 1}"
        name = self._name(frame, plane)
        return Spot(float(squares.max()), where + f" of {name}" * bool(name))

    @property
    def fit(self) -> Fit:
        return sum((fit for _, fit in sorted(self._fits.items())), Fit())

    def diagnostics(self) -> Diagnostics:
        inputs = self.inputs
        return Diagnostics(
            inputs.settings,
            inputs.notes,
            {self._name(*key): fit for key, fit in sorted(self._fits.items())},
            {self._name(*key): spot for key, spot in self._spots.items()},
            Flux(self.flux_in, self.flux_out, self.has_masked),
            self.stop_reason,
            self._unfinished,
            self.signal,
            inputs.calibrations[0].doubt,
            inputs.psf_stars,
        )

    def verdict(self) -> Verdict:
        return verdict(self.diagnostics())

    def warnings(self) -> list[str]:
        found = [note.text for note in self.inputs.notes if note.warning] + self._warnings
        if len(self.pieces) < self.total:
            found.append(
                f"interrupted after {len(self.pieces)} of {self.total} pieces; the rest is NaN"
            )
        found += [one.text for one in self.diagnostics().misfits()]
        if (resamples := self.resamples) < (asked := self.inputs.settings.uncertainty):
            found.append(
                f"interrupted after {resamples} of {asked} resamples; SIGMA is "
                + ("made from those alone" if resamples > 1 else "NaN")
                + " in the unfinished pieces" * (self.total > 1)
            )
        return list(dict.fromkeys(found))

    @property
    def resamples(self) -> int:
        return min((piece["resamples"] for piece in self.pieces), default=0)

    @property
    def stop_reason(self) -> str:
        """The worst of the reasons for which the pieces stopped."""
        reasons = {piece["stop_reason"] for piece in self.pieces}
        if len(self.pieces) < self.total or "interrupted" in reasons:
            return "interrupted"
        return "n_ext" if "n_ext" in reasons else self.run.stop_reason

    @property
    def has_masked(self) -> bool:
        return self.inputs.has_masked or self.outliers > 0

    @property
    def converged(self) -> bool:
        return Run(self.stop_reason).converged

    def settings(self) -> dict[str, Any]:
        """The settings for the log, with the values that the pieces used.

        One on which they differ stays as it was given, so that a rerun resolves it in the same way.
        """
        given, used = self.inputs.settings.in_use(), [s.in_use() for s in self._settings]
        agreed = {
            name: value if all(other.get(name) == value for other in used) else given.get(name)
            for name, value in (used[0] if used else given).items()
        }
        return agreed | {"threads": given["threads"]}

    def catalog(self) -> dict[str, Array]:
        return whole_catalog(self._catalogs, self.inputs)

    def cards(self) -> dict[str, tuple[Any, str]]:
        """What holds for all of the catalog's rows."""
        scale = self.inputs.flux_scale_error, "share by which all may be off"
        return {"flux_scale_error": scale, **zero_point_cards(self.inputs.zero_points)}

    def hints(self) -> list[str]:
        """Settings that may give a better result, though nothing is wrong with this one."""
        if (self.detail or 0) < WORTH_UPSAMPLING:
            return []
        return ["the data are deep and the PSF is narrow, so --upsample 2 may show finer detail"]

    def record(self) -> dict[str, Any]:
        """The log, less its timing of the whole and its list of outputs."""
        notes = list(self.inputs.notes)
        if self.outliers:
            notes.append(Note("mask", f"masked {self.outliers} more pixel(s) that no sky explains"))
        fit, frames = self.fit, [Fit()] * len(self.inputs.shapes)
        for (frame, _), own in sorted(self._fits.items()):
            frames[frame] += own
        return {
            "verdict": self.verdict(),
            "inputs": self.inputs.record(),
            "decisions": [{"topic": note.topic, "text": note.text} for note in notes],
            "settings": self.settings(),
            "description": self.inputs.settings.description,
            "guide": weights_name() if self.inputs.settings.is_guided else None,
            "inspector": inspector_name(),
            "gamma": self.gamma,
            "converged": self.converged,
            "stop_reason": self.stop_reason,
            "iterations": len(self.run.history),
            "resamples": self.resamples,
            "delta_iteration": self.run.delta_iteration,
            "seconds": {"solve": sum(piece["seconds"] for piece in self.pieces)},
            "fit": {
                "chi2": fit.chi2,
                "usual_chi2": list(usual_chi2(fit)),
                "frame_chi2": [own.chi2 for own in frames],
                "faint_chi2": fit.faint_chi2,
                "correlation": fit.correlation,
                "pixels": int(fit.pixels),
                "outliers": self.outliers,
            },
            "flux": {"in": self.flux_in, "out": self.flux_out},
            "flux_scale_error": self.inputs.flux_scale_error,
            "warnings": self.warnings(),
            "detail_snr": self.detail,
            "hints": self.hints(),
            "gcv": [score.record() for score in self.scores],
            "pieces": sorted(
                self.pieces, key=lambda piece: (piece["plane"], piece["y"], piece["x"])
            ),
            "history": self.run.records(),
        }
