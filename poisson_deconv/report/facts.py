"""The words of a report: its summary, and each decision and warning with what can be done."""

from pathlib import Path
from typing import Any

import numpy as np

from poisson_deconv.outcome import Outcome

_MOST_LINES = 200  # a cube can have a decision for each of thousands of planes
_MOST_HEADER = 80_000  # characters
_REMEDIES = {
    "bands": "Give --register wcs to leave the bands where they are.",
    "events": "Bin them otherwise with --pixel-size, --region and --energy.",
    "hdu": "To read another HDU, end the file's name in [1] or [SCI].",
    "joint": "Check each frame's WCS and PSF; --register wcs trusts the headers' positions.",
    "maps": "Give a map that lies on the image's own pixels.",
    "mask": "Change what is left out with --mask, --mask-bits, --saturation or --defects.",
    "mosaic": "Debayer a raw colour frame before you restore it.",
    "noise": "Give another map with --variance or --error, or none with --variance none.",
    "psf": "Give another PSF with --psf, or correct this one with --psf-refine.",
    "sky": "Give --sky and --read-noise if you know them.",
    "stars": "Check the table that --stars names.",
    "units": "If that is wrong, give --gain, or --gain measure.",
    "magnitudes": "If that is wrong, give --zero-point.",
    "wcs": "Restore the original file, which has all its extensions.",
}


def of_run(outcome: Outcome, frames: list[int]) -> dict[str, Any]:
    """A warning states its own remedy. One that names no flag gets that of its topic too."""
    log, header, paths = outcome.log, outcome.layout.headers[0], outcome.sources
    verdict = log.get("verdict", {"grade": "ungraded", "reasons": []})
    remedies = {note["text"]: _REMEDIES.get(note["topic"], "") for note in log["decisions"]}
    others = remarks(verdict["reasons"], log["warnings"])[len(verdict["reasons"]) :]
    warnings = [(text, remedies.get(text, "") * ("--" not in text)) for text in others]
    decisions = [pair for pair in remedies.items() if pair[0] not in log["warnings"]]
    keys = "OBJECT", "TELESCOP", "FILTER", "DATE-OBS"
    return {
        "about": [str(header[key]) for key in keys if header.get(key)],
        "summary": _summary(outcome),
        "grade": verdict["grade"],
        "reasons": _shortened([(text, "") for text in verdict["reasons"]], paths),
        "frames": _frames(log, frames),
        "pieces": len(log["pieces"]),
        "warnings": _shortened(warnings, paths),
        "decisions": _shortened(_gamma_decisions(log) + decisions, paths),
        "method": log.get("description", log["settings"]["method"]),
        "hints": log.get("hints", []),
        "settings": {name: v for name, v in log["settings"].items() if v is not None},
        "header": "\n".join(str(card).rstrip() for card in header.cards)[:_MOST_HEADER],
    }


def remarks(reasons: list[str], warnings: list[str]) -> list[str]:
    """A verdict's reasons, and then the warnings that they do not repeat."""
    said = " ".join(reasons).lower()
    return [*filter(None, reasons), *(text for text in warnings if text.lower() not in said)]


def _summary(outcome: Outcome) -> list[tuple[str, str, str]]:
    """Each figure with its name, and any words that put it in scale."""
    log, layout, stars = outcome.log, outcome.layout, outcome.catalog
    fit, flux, count = log["fit"], log["flux"], log["iterations"]
    usual = "sound: {:.2f} to {:.2f}".format(*fit["usual_chi2"]) if "usual_chi2" in fit else ""
    summary = [
        ("Size", " × ".join(map(str, (*layout.cube_shape, *layout.shapes[0])[::-1])), ""),
        ("Reduced χ²", _number(fit["chi2"], 3), usual),
        ("Flux in, out", f"{_number(flux['in'], 5)}, {_number(flux['out'], 5)}", ""),
        ("Stop", log["stop_reason"], f"{count} iteration{'s' * (count != 1)}"),
    ]
    if stars is not None:
        ids = stars.get("id", np.arange(len(stars["x"])))
        flagged = np.unique(ids[stars["flags"] != 0]).size
        label = "Stars, in all planes" if "plane" in stars and "id" not in stars else "Stars"
        summary.append((label, str(np.unique(ids).size), f"{flagged} flagged" * bool(flagged)))
    return summary


def _frames(log: dict[str, Any], shown: list[int]) -> list[dict[str, Any]]:
    """A row for each frame of a joint fit."""
    misfits = log["fit"].get("frame_chi2", [None] * len(log["inputs"]))  # bands in files have one
    low, high = log["fit"].get("usual_chi2", (0, np.inf))
    return [
        {
            "name": Path(frame["path"]).name,
            "chi2": _number(chi2, 3),
            "is_off": chi2 is not None and not low < chi2 < high,
            "throughput": _number(frame.get("throughput", 1.0), 4),
            "fwhm": _number((frame["psf"].get("from_stars") or {}).get("fwhm"), 3),
            "masked": frame["masked"],
            "option": shown.index(k) if k in shown else None,
        }
        for k, (frame, chi2) in enumerate(zip(log["inputs"], misfits, strict=False))
    ]


def _number(value: float | None, digits: int) -> str:
    return "unknown" if value is None else f"{value:.{digits}g}"


def _gamma_decisions(record: dict[str, Any]) -> list[tuple[str, str]]:
    if record["gamma"] is None:
        return []
    text = f"γ = {record['gamma']:.3g}"
    if (tried := len(record["gcv"])) > 1:
        text += f", the best of {tried} by {record['settings']['criterion']}"
    elif not tried:
        text += ", which was not scored"
    if len({piece["gamma"] for piece in record["pieces"]}) > 1:
        text += " in the brightest plane"
    return [(text, "A larger --gamma gives a smoother result.")]


def _shortened(lines: list[tuple[str, str]], paths: list[Path]) -> list[tuple[str, str]]:
    """The first lines, in which files go by their names alone unless two have the same."""
    kept, more = lines[:_MOST_LINES], len(lines) - _MOST_LINES
    paths = list(dict.fromkeys(paths))
    if len({path.name for path in paths}) == len(paths):
        for path in paths:
            kept = [(text.replace(str(path), path.name), remedy) for text, remedy in kept]
    return kept + [(f"{more} more", "The log has them all.")] * (more > 0)
