"""Whether a result can be trusted, from all that its run has found."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from poisson_deconv.model.detection import DETECTED
from poisson_deconv.model.diagnostics import Fit, Flux
from poisson_deconv.model.misfit import (
    Finding,
    flux_findings,
    residual_findings,
    unsettled,
    usual_chi2,
)
from poisson_deconv.model.note import GRADES, Grade, Note
from poisson_deconv.settings import Settings

_MOST_REASONS = 8  # a cube can have one for each of thousands of planes
# A warning on any other topic counts only if it has a grade. If it is about the noise, say, and
# that is wrong, the residuals show it.
_DOUBTS = {
    "psf": "The PSF is in doubt.",
    "joint": "The frames may not agree.",
    "mosaic": "The pixels may be of several colours.",
    "maps": "A map may not match the image.",
    "mask": "The mask may hide real light.",
    "wcs": "Positions on the sky may be off.",
}
_DISTORTED = "The values may not be true to the light."


class Verdict(dict[str, Any]):
    """The log's entry, whose `grade` and `reasons` are attributes too."""

    @property
    def grade(self) -> Grade:
        return self["grade"]

    @property
    def reasons(self) -> list[str]:
        return self["reasons"]

    def __str__(self) -> str:
        return " ".join([f"{self.grade}:", *self.reasons]) if self.reasons else self.grade


class Spot(NamedTuple):
    """Where the residuals are largest: their mean square there, and the place in words."""

    squares: float
    where: str


class Diagnostics(NamedTuple):
    """fits, spots: by the name of each plane of each frame.

    unfinished: why the solves did not converge, if any did not.
    signal: the greatest `peak_signal`.
    doubt: the decision to blame if the noise is wrong.
    psf_stars: the fewest stars that any frame's PSF was fitted to or compared with.
    """

    settings: Settings
    notes: Sequence[Note]
    fits: Mapping[str, Fit]
    spots: Mapping[str, Spot]
    flux: Flux
    stop_reason: str
    unfinished: Sequence[str]
    signal: float
    doubt: str
    psf_stars: int

    @property
    def fit(self) -> Fit:
        return sum(self.fits.values(), Fit())

    def misfits(self) -> list[Finding]:
        """Those of all the data, or else of each plane and frame, since the rest may hide one."""
        if self.stop_reason == "interrupted" or not self.fits:
            return []
        residuals = residual_findings(self.fit, self.doubt, max(self.spots.values()).where)
        if not residuals and len(self.fits) > 1:
            residuals = [
                Finding(f"in {name}, {one.text}")
                for name, fit in self.fits.items()
                for one in residual_findings(fit, self.doubt, self.spots[name].where)
            ][:_MOST_REASONS]
        found = flux_findings(self.fit, self.flux, self.settings.is_guided) + residuals
        return unsettled(found, self.settings, self.stop_reason != "n_ext")


def verdict(run: Diagnostics) -> Verdict:
    """The worst grade of anything that was found, with the reasons for it from the gravest down."""
    found = [*_unfinished(run), *_emptiness(run), *filter(None, map(_doubt, run.notes))]
    if run.fit.squares:  # data without any noise have no fit to judge
        found += [
            Finding(f"{one.text[0].upper()}{one.text[1:]}.", one.grade) for one in run.misfits()
        ]
    if not found:
        return Verdict(grade="good", reasons=_merits(run))
    found = sorted(dict.fromkeys(found), key=lambda one: -GRADES.index(one.grade))
    reasons, more = [one.text for one in found[:_MOST_REASONS]], len(found) - _MOST_REASONS
    reasons += [f"The log's warnings hold {more} more."] * (more > 0)
    return Verdict(grade=found[0].grade, reasons=reasons)


def _unfinished(run: Diagnostics) -> list[Finding]:
    if run.stop_reason == "interrupted":
        text = "The run was interrupted, so the result is unfinished; run it again, and let it end."
        return [Finding(text, "poor")]
    return [Finding(f"The fit {text}.") for text in run.unfinished]


def _emptiness(run: Diagnostics) -> list[Finding]:
    if run.signal > DETECTED or run.stop_reason == "interrupted":
        return []
    remedy = "check that it is the right file, HDU and part of the sky"
    if (run.fit.chi2 or 0) < 0.01:
        return [Finding(f"The frame is empty, with neither sources nor noise; {remedy}.", "poor")]
    text = "The frame looks empty: nothing in it stands out of the noise, so trust no detail"
    return [Finding(f"{text} of the result; {remedy}.")]


def _doubt(note: Note) -> Finding | None:
    grade = note.grade or ("caution" if note.warning and note.topic in _DOUBTS else "good")
    lead = _DOUBTS.get(note.topic, _DISTORTED)
    return None if grade == "good" else Finding(f"{lead} {note.text}.", grade)


def _merits(run: Diagnostics) -> list[str]:
    low, high = usual_chi2(run.fit)
    fit = "The fit has converged and keeps the flux."
    if chi2 := run.fit.chi2:
        fit += f" Its reduced χ² is {chi2:.2f}, and a sound fit's is {low:.2f} to {high:.2f}."
    if run.psf_stars < 3:
        return [
            fit,
            "The frame has too few bright stars to check the PSF, which is taken on trust.",
        ]
    return [fit, f"The PSF agrees with {run.psf_stars} stars."]
