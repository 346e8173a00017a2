"""The catalog of a whole run, from those of its pieces."""

from collections.abc import Sequence

import numpy as np

from poisson_deconv.numerics.arrays import Array
from poisson_deconv.prepare.inputs import Inputs
from poisson_deconv.prepare.magnitudes import magnitudes
from poisson_deconv.stars.catalog import COLUMNS, PER_FRAME
from poisson_deconv.stars.flags import Flag
from poisson_deconv.stars.light_curves import levelled, varies

_UNSTEADY = Flag.SATURATED | Flag.AT_EDGE | Flag.GIVEN


def whole_catalog(parts: Sequence[dict[str, Array]], inputs: Inputs) -> dict[str, Array]:
    """By plane, and then with the brightest first."""
    parts = parts or [{name: np.zeros(0, int) for name in (*COLUMNS, "plane")}]
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    planes, flux = columns["plane"], columns["flux"]
    if inputs.is_banded:  # a star has the very same place in every band
        stars = np.unique(columns["x"] + 1j * columns["y"], return_inverse=True)[1]
        ranks = np.argsort(np.argsort(-np.bincount(stars, flux), kind="stable"))
        columns["id"] = ranks[stars] + 1
    places = (np.c_[columns["y"], columns["x"]] + 0.5) / inputs.settings.upsample - 0.5
    columns["psf_weight"] = np.zeros(len(places))
    for plane in np.unique(planes).tolist():
        own = planes == plane
        columns["psf_weight"][own] = inputs.psf_weights(plane, places[own])
        if PER_FRAME[0] in columns:
            steady, doubts = columns["flags"][own] & _UNSTEADY == 0, inputs.throughput_errors()
            values, errors = (columns[name][own] for name in PER_FRAME)
            curves = levelled(values, errors, flux[own], steady, doubts)
            columns[PER_FRAME[0]][own], columns[PER_FRAME[1]][own] = curves
            columns["flags"][own] &= np.where(varies(*curves), -1, ~Flag.VARIABLE.value)
    columns |= magnitudes(flux, columns["flux_error"], planes, inputs.zero_points)
    if PER_FRAME[0] in columns:
        columns["frame_time"] = np.tile(inputs.times(), (len(flux), 1))
    order = np.lexsort((-flux, planes))
    return {n: column[order] for n, column in columns.items() if n != "plane" or inputs.cube_shape}
