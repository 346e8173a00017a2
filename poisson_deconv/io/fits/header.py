"""An input's header, made standard and rid of the cards that an output would make untrue."""

import datetime
import math
import re
from contextlib import suppress
from typing import Any, NamedTuple

from astropy.io import fits

from poisson_deconv.io.fits.cards import OWN_KEYWORDS, ascii_text

Header = fits.Header  # for the layers above, which do not import astropy

_STALE = re.compile(
    r"SIMPLE|XTENSION|BITPIX|NAXIS\d*|EXTEND|[PG]COUNT|GROUPS|BLOCKED|END|CONTINUE|LONGSTRN"
    r"|BSCALE|BZERO|BLANK|BSOFTEN|BOFFSET|NPIX[12]|PIXVALUE"
    r"|Z?(CHECKSUM|DATASUM)|CHECKVER|DATE|FILENAME|IRAF-TLM"
    r"|EXT(NAME|VER|LEVEL)|HDU(NAME|VER|VERS\d?|DOC|CLASS|CLAS\d)|INHERIT|NEXTEND"
    r"|(DATA|GOOD|IRAF-)(MIN|MAX|MEAN)|SNR(MIN|MAX|MEAN)|NGOODPIX|(ERR|QUAL|SCI)DATA"
    r"|Z(IMAGE|SIMPLE|TENSION|EXTEND|BLOCKED|[PG]COUNT|HECKSUM|CMPTYPE|BITPIX|NAXIS\d*|TILE\d+)"
    r"|Z(NAME\d+|VAL\d+|MASKCMP|QUANTIZ|DITHER0|BLANK|SCALE|ZERO)|P(TYPE|SCAL|ZERO)\d+"
    r"|TFIELDS|THEAP|T(TYPE|FORM|UNIT|NULL|SCAL|ZERO|DISP|DIM|BCOL|[LD]MIN|[LD]MAX|DBIN)\d+"
    r"|TC(TYP|UNI|RVL|DLT|RPX|ROT|NAM?|TY|UN|RV|DE|RP)\d+[A-Z]?"
)
# Groups 1 to 3 are axis numbers.
_PER_AXIS = re.compile(
    r"(?:C(?:TYPE|UNIT|RVAL|RPIX|DELT|ROTA|NAME|RDER|SYER)|LTV)(\d)[A-Z]?"
    r"|(?:CD|PC|LTM)(\d)_(\d)[A-Z]?"
)
_PROJECTION = re.compile(r"P[VS](\d)_\d+[A-Z]?")
_REAL = re.compile(
    r"C(RVAL|RPIX|DELT|ROTA|RDER|SYER)\d[A-Z]?|(CD|PC|PV)\d_\d+[A-Z]?|(LON|LAT)POLE[A-Z]?"
    r"|EQUINOX[A-Z]?|MJD-(OBS|AVG)|OBSGEO-[XYZ]|REST(FRQ|FREQ|WAV)|VELOSYS|ZSOURCE|VELANGL"
)
_TEXT = re.compile(
    r"C(TYPE|UNIT|NAME)\d[A-Z]?|BUNIT|OBJECT|TELESCOP|INSTRUME|OBSERVER|ORIGIN|AUTHOR|REFERENC"
    r"|CREATOR"
)
_CHOICES = {
    "RADE(C?SYS|SYS[A-Z])": "ICRS FK5 FK4 FK4-NO-E GAPPT",
    "(SPECSYS|SSYSOBS|SSYSSRC)[A-Z]?": "TOPOCENT GEOCENTR BARYCENT HELIOCEN LSRK LSRD GALACTOC "
    "LOCALGRP CMBDIPOL SOURCE",
}
_HAS_VALUE = re.compile(r"HIERARCH .*=|[A-Z0-9_-]+ *= ")
_UNSTATED = {"UNKNOWN", "NONE", "NA", "UNDEF", "INDEF"}
_COMMENTARY = ("", "COMMENT", "HISTORY")


def number(header: fits.Header, keyword: str) -> float | None:
    """A card's value if it is a finite number, even one written as text."""
    return _as_number(header.get(keyword))


def _as_number(value: Any) -> float | None:
    try:
        result = float(value)
    except (TypeError, ValueError):
        return None
    return result if math.isfinite(result) and not isinstance(value, bool) else None


class Card(NamedTuple):
    keyword: str
    value: float


def first_positive(header: fits.Header, *keywords: str) -> Card | None:
    """The first of `keywords` with a value above zero, and that value."""
    for keyword in keywords:
        if (value := number(header, keyword)) and value > 0:
            return Card(keyword, value)
    return None


def card_word(header: fits.Header, keyword: str) -> str:
    """A card's value in a form to compare, which is empty if it names nothing."""
    word = re.sub(r"[\W_]", "", str(header.get(keyword, ""))).upper()
    # STPSF calls NIRCam's long-wave detectors 5, and the pipeline calls them LONG.
    word = re.sub(r"^(NRC[AB])LONG", r"\g<1>5", word)
    return "" if word in _UNSTATED or word.startswith("CLEAR") else word


def axes_of(keyword: str) -> list[int]:
    """The image axes that a WCS keyword refers to; none for other keywords."""
    match = _PER_AXIS.fullmatch(keyword) or _PROJECTION.fullmatch(keyword)
    return [int(axis) for axis in match.groups() if axis] if match else []


def clean_header(header: fits.Header, axes: int, primary: fits.Header | None = None) -> fits.Header:
    """The descriptive and WCS cards for an image with `axes` axes, with those of `primary`."""
    cards = _standard_cards(header)
    if primary is not None:
        # A primary's own image, or its own WCS, says nothing about this HDU's grid and unit.
        has_image = bool(primary.get("NAXIS"))
        keep_wcs = not has_image and "CTYPE1" not in header
        cards += [
            card
            for card in _standard_cards(primary)
            if (keep_wcs or not axes_of(card.keyword))
            and not (has_image and card.keyword == "BUNIT")
        ]
    seen, kept = set(), []
    for card in cards:
        if card.keyword not in seen and all(1 <= axis <= axes for axis in axes_of(card.keyword)):
            kept.append(card)
        if card.keyword not in _COMMENTARY:
            seen.add(card.keyword)
    result = fits.Header(kept)
    _settle_wcs(result, axes)
    for keyword in unused_sip(result):
        del result[keyword]
    return result


def _standard_cards(header: fits.Header) -> list[fits.Card]:
    """The cards that are worth keeping, each repaired so that it conforms to the standard."""
    cards = []
    for original in header.cards:
        try:
            with suppress(ValueError):  # a control character in the comment
                original.verify("silentfix+ignore")
            keyword, value = original.keyword, original.value
            if _STALE.fullmatch(keyword) or keyword in OWN_KEYWORDS:
                continue
            if keyword in _COMMENTARY:
                cards += [fits.Card(keyword, ascii_text(str(value)))] if value else []
            elif not isinstance(value, fits.card.Undefined):
                cards.append(_standard_card(original))
        except (ValueError, fits.VerifyError):
            continue  # beyond repair, so no reader could use it either
    return cards


def _standard_card(card: fits.Card) -> fits.Card:
    """A copy, with a value of the type that the standard reserves, or else a comment."""
    keyword, value = card.keyword, card.value
    if _REAL.fullmatch(keyword):
        value = _as_number(value.lstrip("JB") if isinstance(value, str) else value)
        if value == 0 and keyword.startswith("CDELT"):
            value = None
    elif _TEXT.fullmatch(keyword):
        value = str(value)
    elif keyword.startswith("DATE") and len(keyword) <= 8:
        value = _iso_date(str(value))
    for pattern, choices in _CHOICES.items():
        if re.fullmatch(pattern, keyword):
            value = str(value).upper() if str(value).upper() in choices.split() else None
    if value is None:
        return fits.Card("COMMENT", ascii_text(f"Input had {keyword}: {card.value}"))
    comment = ascii_text(card.comment)
    if (value, type(value), comment) == (card.value, type(card.value), card.comment):
        copy = fits.Card.fromstring(card.image)  # keeps every digit
        copy.verify("exception")
        if not _HAS_VALUE.match(copy.image):
            return fits.Card("COMMENT", ascii_text(copy.image).strip())
        return copy
    return fits.Card(keyword, value, comment)


def _iso_date(text: str) -> str | None:
    text = text.strip()
    if old := re.fullmatch(r"(\d\d)/(\d\d)/(\d\d)", text):
        text = f"19{old[3]}-{old[2]}-{old[1]}"
    text = text.removesuffix("Z").replace(" ", "T")
    if re.search(r"T.*[+-]\d\d:?\d\d$", text):
        with suppress(ValueError):
            moment = datetime.datetime.fromisoformat(text).astimezone(datetime.UTC)
            text = moment.replace(tzinfo=None).isoformat()
    if not re.fullmatch(r"\d{4}-\d\d-\d\d(T\d\d:\d\d:\d\d(\.\d+)?)?", text):
        return None
    try:
        datetime.datetime.fromisoformat(text)
    except ValueError:
        return None
    return text


def _settle_wcs(header: fits.Header, axes: int) -> None:
    """Replace deprecated WCS cards. Where two forms compete, keep the one that WCSLIB reads."""
    if "EPOCH" in header:
        epoch = number(header, "EPOCH")
        header.add_comment(f"Input had EPOCH: {header.pop('EPOCH')}")
        if epoch and "EQUINOX" not in header:
            header["EQUINOX"] = epoch
    has_matrix = any(re.fullmatch(r"(CD|PC)\d_\d", keyword) for keyword in header)
    for keyword in list(header):
        if draft := re.fullmatch(r"(PC|CD)00(\d)00(\d)", keyword):
            value = header.pop(keyword)
            if not has_matrix and max(int(draft[2]), int(draft[3])) <= axes:
                header[f"{draft[1]}{draft[2]}_{draft[3]}"] = value
    for key in wcs_keys(header):
        if any(f"PC{i}_{j}{key}" in header for i in (1, 2) for j in (1, 2)):
            for keyword in list(header):
                if re.fullmatch(rf"CD\d_\d{key}|CROTA\d{key}", keyword):
                    del header[keyword]
        for axis in range(1, axes + 1 if not key else 0):
            for stem, default in (("CTYPE", ""), ("CRPIX", 0.0), ("CRVAL", 0.0)):
                header.setdefault(f"{stem}{axis}", default)
    # WCSAXES must precede every other WCS card, and its default is right.
    for keyword in [keyword for keyword in header if keyword.startswith("WCSAXES")]:
        del header[keyword]


def unused_sip(header: fits.Header) -> list[str]:
    """The cards of a SIP distortion that the axes do not declare, as drizzling leaves behind.

    Astropy would apply them all the same.
    """
    if str(header.get("CTYPE1", "")).strip().upper().endswith("-SIP") or "A_ORDER" not in header:
        return []
    return [keyword for keyword in header if re.fullmatch(r"[AB]P?_(ORDER|DMAX|\d+_\d+)", keyword)]


def wcs_keys(header: fits.Header) -> list[str]:
    """The letter of each coordinate system in `header`; the main one has none."""
    pattern = re.compile(r"(?:C(?:TYPE|RVAL|RPIX|DELT)[12]|(?:CD|PC)[12]_[12])([A-Z]?)")
    return sorted({match[1] for keyword in header if (match := pattern.fullmatch(keyword))})
