"""The photon counters of X-ray and gamma-ray astronomy."""

from astropy.io import fits

# The energy in eV at the lower edge of channel 0 of the PI column, and the width of a channel.
_CHANNELS = {
    "NUSTAR": (1600.0, 40.0),
    "XMM": (0.0, 1.0),
    "EROSITA": (0.0, 1.0),
    "SWIFT XRT": (0.0, 10.0),
    "IXPE": (0.0, 40.0),
    "SUZAKU XIS": (0.0, 3.65),
    "CHANDRA ACIS": (-14.6, 14.6),
}
_TELESCOPES = (
    "CHANDRA",
    "AXAF",
    "XMM",
    "NUSTAR",
    "EROSITA",
    "IXPE",
    "SUZAKU",
    "ROSAT",
    "GLAST",
    "FERMI",
)


def _name(header: fits.Header) -> str:
    words = (str(header.get(keyword, "")).strip() for keyword in ("TELESCOP", "INSTRUME"))
    return " ".join(words).upper().replace("AXAF", "CHANDRA")


def channel_scale(header: fits.Header) -> tuple[float, float] | None:
    return next((scale for key, scale in _CHANNELS.items() if _name(header).startswith(key)), None)


def counts_photons(header: fits.Header) -> bool:
    """Whether each count in an image is one photon, with no noise from the detector."""
    name = _name(header)
    return name.startswith((*_TELESCOPES, "SWIFT XRT")) and not name.startswith("XMM OM")
