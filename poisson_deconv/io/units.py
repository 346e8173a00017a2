"""How many photons one unit of an image stands for, as far as its header says."""

import re
from dataclasses import dataclass

from astropy.io import fits

from poisson_deconv.errors import InputError
from poisson_deconv.io.fits.header import first_positive, number
from poisson_deconv.model.note import Note

_KINDS = {
    "counts": r"counts?|cts?|cnts?|photons?|ph|events?",
    "electrons": r"e-?|el|(photo)?electrons?",
    "adu": r"adus?|dns?|datanumbers?|analog-?to-?digitalunits?",
    "none": r"|none|unknown|undefined|unitless|dimensionless|n/a|1",
    "mjy/sr": r"mjy(/sr|/steradian|\.?sr(\*\*|\^)?-1)",
    "nanomaggies": r"nanomagg(y|ies|ys)|nmgy",
}
_PER_PIXEL = re.compile(r"(/|per)pix(els?)?|\.?pix(el)?(\*\*|\^)?-1")
_PER_SECOND = re.compile(r"(/|per)(s|secs?|seconds?)$|[.*]?(s|sec)(\*\*|\^)?-1$")
_CONSUMER_CAMERA = re.compile(r"ZWO|\bASI ?\d|QHY|TOUPTEK|PLAYER ?ONE|SVBONY|ALTAIR|SEESTAR", re.I)


@dataclass(frozen=True)
class Units:
    """gain: photons per image unit.  source: where that came from.

    depth: for an image already divided by its exposure time, the factor that undoes this; for
    one calibrated in flux, the whole gain.
    """

    gain: float
    source: str
    depth: float | None = None
    doubt: str = ""


def parse_unit(header: fits.Header) -> tuple[str, bool]:
    """The kind of BUNIT (one of _KINDS, or the text itself), and whether it is per second."""
    text = re.sub(r"[\s()\[\]]", "", str(header.get("BUNIT", "")).lower())
    text, per_second = _PER_SECOND.subn("", _PER_PIXEL.sub("", re.sub("^cps$", "ct/s", text)))
    kind = next((kind for kind, pattern in _KINDS.items() if re.fullmatch(pattern, text)), text)
    return kind, bool(per_second)


def exposure_time(header: fits.Header) -> tuple[str, float] | None:
    # In X-ray files EXPTIME is the time of one CCD frame.
    if str(header.get("TELESCOP", "")).upper().startswith(("CHANDRA", "AXAF")):
        return first_positive(header, "EXPOSURE", "LIVETIME")
    if "LIVETIME" in header:
        return first_positive(header, "EXPOSURE", "LIVETIME", "EXPTIME")
    return first_positive(header, "EXPTIME", "XPOSURE", "EFFEXPTM", "EXPOSURE", "TEXPTIME")


def find_units(
    header: fits.Header, whole_numbers: bool, gain: float | None, name: str
) -> tuple[Units, Note]:
    """A given `gain` is the whole conversion: nothing from the header multiplies it."""
    units = _from_header(header, whole_numbers)
    if gain is not None:
        kind, per_second = parse_unit(header)
        accumulated = kind in ("counts", "electrons", "adu", "none") and not per_second
        depth = None if accumulated else gain
        if units and units.depth:
            depth = units.depth * (gain / units.gain)
        doubt = ""
        if units and gain != units.gain and not units.doubt and (per_second or kind == "electrons"):
            doubt = f"the header implies {units.gain:.6g} ({units.source}), which is not applied"
        units = Units(gain, "--gain", depth, doubt)
    if units is None:
        unit = header.get("BUNIT", "")
        cause = f"the header does not say how to turn {unit!r} into photons"
        if parse_unit(header) == ("none", False):
            cause = "its values are fractional and have no unit, so they are not counts"
        raise InputError(
            f"{name}: {cause}; give --gain, the photons per image unit (1 if they are photons)"
        )
    text = f"{name}: gain {units.gain:.6g} photons per image unit ({units.source})"
    return units, Note("units", text + (units.doubt and f"; {units.doubt}"), bool(units.doubt))


def _from_header(header: fits.Header, whole_numbers: bool) -> Units | None:
    kind, per_second = parse_unit(header)
    detector = _detector_gain(header)
    time = exposure_time(header)
    if kind == "mjy/sr":
        factor = first_positive(header, "PHOTMJSR", "FLUXCONV")  # MJy/sr per DN/s
        if not factor or not time:
            return None
        gain = detector.gain * time[1] / factor[1]
        return Units(gain, f"{detector.source} × {time[0]} / {factor[0]}", gain, detector.doubt)
    if kind == "nanomaggies":
        if not (factor := first_positive(header, "NMGY")):  # nanomaggies per DN
            return None
        gain = detector.gain / factor[1]
        return Units(gain, f"{detector.source} / NMGY", gain, detector.doubt)
    units = _accumulated(kind, header, detector, whole_numbers)
    if units is None or not per_second:
        return units
    if not time:
        return None
    return Units(units.gain * time[1], f"{units.source} × {time[0]}", time[1], units.doubt)


def _accumulated(kind: str, header: fits.Header, detector: Units, whole: bool) -> Units | None:
    known = not detector.doubt
    if kind == "electrons":
        return Units(1.0, "electrons")
    # HST's pipelines write COUNTS for data numbers.
    if kind == "adu" or (kind == "counts" and known and header.get("TELESCOP") == "HST"):
        return detector
    if kind == "counts" or (kind == "none" and whole):
        doubt = ""
        if known and detector.gain != 1:
            doubt = (
                f"{detector.source} is not applied; if these are ADU, give --gain {detector.gain}"
            )
        return Units(1.0, "counts" if kind == "counts" else "whole numbers, so counts", None, doubt)
    if kind == "none" and known:
        doubt = "the values have no unit and are taken as ADU; if they are not, give --gain"
        return Units(detector.gain, detector.source, None, doubt)
    return None


def _detector_gain(header: fits.Header) -> Units:
    """Electrons per ADU; 1, with a doubt, if no card gives them."""
    keywords = ["EGAIN", "GAIN", "ATODGAIN", "ADCGAIN", "CCDGAIN", "ESO DET OUT1 CONAD"]
    cause = "the header has no gain"
    if (gain := number(header, "GAIN")) is not None:
        consumer = _CONSUMER_CAMERA.search(str(header.get("INSTRUME", "")))
        if gain.is_integer() and (gain > 20 or consumer):
            keywords.remove("GAIN")
            cause = f"GAIN = {gain:g} looks like a camera's menu setting"
    if found := first_positive(header, *keywords):
        return Units(found[1], found[0])
    return Units(
        1.0, "1 electron per ADU assumed", None, f"{cause}; give --gain for the true noise"
    )
