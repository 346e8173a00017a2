"""`read`."""

from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from poisson_deconv.api.result import Result
from poisson_deconv.io.paths import Spec
from poisson_deconv.io.psf.saving import saved_error, saved_kernels
from poisson_deconv.io.reader import read_output
from poisson_deconv.model.reasons import Reason
from poisson_deconv.monitor import Step
from poisson_deconv.outcome import Outcome
from poisson_deconv.selection.criteria import Score
from poisson_deconv.settings import Settings
from poisson_deconv.solvers.driver import Run


def read(path: Spec) -> Result:
    """The result in a FITS file that a run of any release has written.

    The log beside it is read too, and so is a catalog that was written with them. What none of
    them holds is None. The data are in none of them, so plots and reports show the model instead.

    Raises:
        InputError: The file is missing, damaged or no such result.
    """
    source = Path(path).expanduser()
    header, layout, images, extensions, log, catalog = read_output(source)
    has_masked = "MASK" in images
    images.setdefault("MASK", [Reason.NO_VALUE.on(np.isnan(one)) for one in images["RESIDUAL"]])
    shown = {"data": "MODEL", "residual": "RESIDUAL", "mask": "MASK"}
    images |= {name: images[hdu][:1] for name, hdu in shown.items()}
    psfs = saved_kernels(extensions, layout.upsample)[: layout.planes]
    outcome = Outcome(
        source.name, layout, log, header, has_masked, catalog, psfs, extensions, has_data=False
    )
    if "flux_scale_error" in log:
        outcome.cards["flux_scale_error"] = log["flux_scale_error"], ""
    return Result.of(
        images,
        outcome,
        psf=psfs[0] if psfs else None,
        psf_error=saved_error(extensions[0], extensions) if psfs else None,
        **(_from_log(log) if log else dict.fromkeys(("settings", "run", "fit", "scores"))),
    )


def _from_log(log: dict[str, Any]) -> dict[str, Any]:
    history = log["history"]
    steps = [Step(one["objective"], one["relative_change"], one["residual"]) for one in history]
    return {
        "settings": Settings().but(**log["settings"]),
        "run": Run(log["stop_reason"], steps, log["seconds"]["solve"], log["delta_iteration"]),
        "fit": SimpleNamespace(**log["fit"]),
        "scores": [
            Score(one["gamma"], one["gcv"], one["df"], one.get("mae")) for one in log["gcv"]
        ],
    }
