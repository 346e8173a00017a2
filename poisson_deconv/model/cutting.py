"""Cutting a part out of observations that are in memory."""

from dataclasses import replace
from typing import Any

import numpy as np

from poisson_deconv.model.observation import PER_PIXEL, Observation, stars_within
from poisson_deconv.model.reasons import Reason
from poisson_deconv.model.warp import Warp
from poisson_deconv.numerics.arrays import Region


def cut_out(observation: Observation, region: Region, first: Observation) -> Observation:
    """The part of `observation` that lies over this region of the first."""
    if observation.warp:
        return _cut_warped(observation, observation.warp, region)
    o, shifts = observation, np.subtract(observation.offset, first.offset).tolist()
    rows, columns = (
        slice(max(part.start - by, 0), max(part.stop - by, 0))
        for part, by in zip(region, shifts, strict=True)
    )
    maps: dict[str, Any] = {
        name: values[rows, columns] for name in PER_PIXEL if np.ndim(values := getattr(o, name))
    }
    if o.variation:
        maps["variation"] = o.variation._replace(maps=o.variation.maps[:, rows, columns])
    if o.stars is not None:
        maps["stars"] = stars_within(o.stars, (rows, columns))
    offset = o.offset[0] + rows.start, o.offset[1] + columns.start
    return replace(o, offset=offset, unit=o.deepest, **maps)


def _cut_warped(o: Observation, warp: Warp, region: Region) -> Observation:
    inside = warp.within(region)
    box = np.ix_(inside.any(axis=1), inside.any(axis=0))
    maps: dict[str, Any] = {n: values[box] for n in PER_PIXEL if np.ndim(values := getattr(o, n))}
    if o.variation:
        maps["variation"] = o.variation._replace(maps=o.variation.maps[:, *region])
    (top, bottom), (left, right) = ((part.start, part.stop) for part in region)
    places = np.array([at[box] for at in warp.places]) - np.array([[[top]], [[left]]], np.float32)
    warp = Warp(places, warp.area, (bottom - top, right - left))
    part = replace(o, offset=(top, left), unit=o.deepest, warp=warp, **maps)
    return part.without(~inside[box], Reason.UNEXPOSED)
