"""Naming the likeliest cause of a poor fit, from the mark that it leaves."""

from typing import NamedTuple

from poisson_deconv.model.diagnostics import WILD, Fit, Flux
from poisson_deconv.model.note import Grade
from poisson_deconv.settings import Settings

_ROOM = 0.2, 0.33  # for χ², where the noise is white and where resampling has blurred it
_NOTABLE, _GRAVE, _MOST = 0.03, 0.1, 0.5  # shares of the flux
_GRAVE_CHI2 = 3.0


class Finding(NamedTuple):
    """What was seen, a colon, and then its likely cause and the remedy."""

    text: str
    grade: Grade = "caution"


def usual_chi2(fit: Fit) -> tuple[float, float]:
    """The range of a sound fit's reduced χ². It allows for chance, and for fitted noise."""
    low = 1 - _chance(fit.expected) - _ROOM[bool(fit.shared)]
    return max(low, 0), 1 / max(low, 0.1)


def _chance(pixels: float) -> float:
    return 5 * (2 / max(pixels, 1)) ** 0.5


def unsettled(found: list[Finding], settings: Settings, converged: bool) -> list[Finding]:
    """The same findings, but without their causes if those hold only at the minimum."""
    # The guide fits the data from the start, and for most rivals stopping is the smoothing.
    if converged or settings.is_guided or "prior" in settings.ignored() or not found:
        return found
    seen = "; ".join(one.text.partition(":")[0] for one in found)
    return [Finding(f"{seen}: the run has not converged, so judge the fit once it has", "poor")]


def flux_findings(fit: Fit, sums: Flux, is_guided: bool) -> list[Finding]:
    """The model's counts show whether the flux is wrong, and `sums` how much of it is gone.

    The two differ by the light that the result puts beyond the edge or under a mask. If the fit
    `is_guided`, its penalty costs no flux.
    """
    excess, noise = fit.model - fit.counts, fit.counts**0.5
    flux = max(fit.model, fit.counts) - fit.background
    if abs(excess) <= max(_NOTABLE * flux, (3 if fit.background else 1) * noise, 1):
        if sums.masked or sums.lost < _GRAVE or sums.lost * flux < 5 * noise:
            return []
        text = (
            f"the result lacks {sums.lost:.0%} of the flux in the data, which it puts beyond "
            "the edge: unless a source lies there, check the PSF, --gamma and --resolution"
        )
        return [Finding(text, "poor" if sums.lost > _MOST else "caution")]
    grade: Grade = "poor" if abs(excess) > _GRAVE * flux else "caution"
    if excess < 0:
        lost = sums.lost if sums.lost > _NOTABLE and not sums.masked else -excess / flux
        cause = "the penalty dims it; use a smaller --gamma, or a free coarse band and no dirac"
        if is_guided:
            cause = "its bright sources may not match the PSF; check that, or give --psf-refine"
        return [Finding(f"the result lacks {lost:.0%} of the flux in the data: {cause}", grade)]
    share = f"{excess / flux:.0%}" if excess < flux else "all"
    text = f"{share} of the result's flux is not in the data"
    if fit.background:
        text += (
            " less the background: the result cannot go below 0, "
            "so check that the background or sky is not too high"
        )
    return [Finding(text, grade)]


def residual_findings(fit: Fit, doubt: str, where: str) -> list[Finding]:
    """`doubt` is the decision to blame if the noise is wrong, and `where` the worst spot."""
    chi2 = fit.faint_chi2
    if chi2 is None or fit.expected < 50:
        return []
    noise, found, look = _chance(fit.expected), [], f"look at RESIDUAL near {where}"
    if fit.peak_expected >= 4:
        peaks = fit.peak_squares / fit.peak_expected
        found += [
            f"the brightest pixels fit badly (χ² = {peaks:.3g} there): the PSF may be wrong, "
            f"or they are saturated; {look}"
        ] * (peaks > (2 + _chance(fit.peak_expected)) * max(chi2, 1))
    tame = chi2 - fit.wild_squares / (fit.expected - fit.peak_expected)
    structure = (fit.neighbours - fit.shared) / (fit.squares or 1)
    low, high = usual_chi2(fit)
    if chi2 > 1.25 + noise and tame < 1 + 0.4 * (chi2 - 1) and fit.wild < 0.03 * fit.pixels:
        found += [
            f"reduced χ² is {chi2:.3g} because {fit.wild:.0f} pixels are over {WILD:g}σ off, "
            f"as bad pixels or cosmic rays would be; {look}, and mask them"
        ] * (not found)
    elif structure > 0.1 + noise and chi2 > 1.1:
        found += [
            f"the residuals have structure (χ² = {chi2:.3g}, neighbours correlate by "
            f"{fit.correlation:.2f}): the PSF or the background may be wrong, or γ too large; "
            + look
        ] * (not found or chi2 > _GRAVE_CHI2)
    elif not low < chi2 < high:
        cause = ", unless γ is so small that the noise is fitted" * (chi2 < 1)
        found.append(f"reduced χ² is {chi2:.3g}, not 1{cause}: {doubt}")
    is_grave = not 1 / _GRAVE_CHI2 < (fit.chi2 or 0) < _GRAVE_CHI2
    return [Finding(text, "poor" if is_grave else "caution") for text in found]
