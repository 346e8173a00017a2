"""Help pages whose options are in groups, with the everyday ones first."""

import click

from poisson_deconv.settings import NOISE_MAPS

_EVERYDAY = "Everyday options"
# Any option that is not named here is one of the command's own, and counts as everyday.
_GROUPS = {
    "Noise and units (found from the file unless given)": (
        *("gain", "read_noise", "sky", "zero_point"),
        *NOISE_MAPS,
    ),
    "Maps and bad pixels": (
        *("background", "exposure", "flat", "mask", "mask_bits", "saturation", "defects"),
    ),
    "The PSF": (
        "psf_refine",
        "psf_degree",
        "psf_stars",
        "psf_error",
        "psf_center",
        "psf_oversampling",
        "origin",
    ),
    "Event lists": ("pixel_size", "region", "energy"),
    "The grid, several frames and error maps": (
        "upsample",
        "joint",
        "register",
        "planes",
        "boundary",
        "uncertainty",
    ),
    "Large jobs": ("tile", "threads", "scheduler"),
    "The method and its prior": (
        *(
            "stars",
            "guide",
            "criterion",
            "seed",
            "method",
            "weights",
            "prior",
            "dictionary",
            "wavelet",
        ),
        *("levels", "coarse", "atoms", "penalty"),
    ),
    "The paper's solver": ("solver", "n_ext", "delta", "mu", "theta", "n_int", "precision"),
}


class GroupedCommand(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = [p for p in self.get_params(ctx) if isinstance(p, click.Option)]
        rows = {option.name: row for option in options if (row := option.get_help_record(ctx))}
        groups = {
            title: [rows.pop(name) for name in names if name in rows]
            for title, names in _GROUPS.items()
        }
        for title, members in ({_EVERYDAY: list(rows.values())} | groups).items():
            if members:
                with formatter.section(title):
                    formatter.write_dl(members)
