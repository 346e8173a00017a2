"""A call's arguments, as the job that the command would make of its own."""

import os
from typing import Any

import numpy as np

from poisson_deconv.errors import InputError
from poisson_deconv.io.memory import held, is_image_like, own_noise
from poisson_deconv.io.paths import Held
from poisson_deconv.io.psf.photutils import held_model, is_model
from poisson_deconv.io.quantities import in_image_units
from poisson_deconv.pipeline.job import Job
from poisson_deconv.settings import MAPS, NOISE_MAPS, PER_FRAME, STAR_TABLES, parse_settings


def job_of(counts: Any, psf: Any, keywords: dict[str, Any]) -> Job:
    frames, psfs = _each(counts), _each(psf)
    if len(frames) > 1 and not (keywords.get("joint") or keywords.get("planes") == "bands"):
        raise InputError(
            f"counts is a list of {len(frames)} images; give joint=True to fit one sky to them, "
            'planes="bands" if they are bands, or stack them into a cube'
        )
    names = _names("counts", len(frames))
    observations = list(map(held, frames, names))
    values = dict(keywords)
    if all(keywords.get(role) is None for role in NOISE_MAPS):
        noises = list(map(own_noise, frames, names))
        for role in {role for noise in noises for role in noise}:
            values[role] = [noise.get(role) for noise in noises]
    in_memory: dict[str, Any] = {}
    for name, value in list(values.items()):
        if name in STAR_TABLES and not isinstance(value, str | os.PathLike | None):
            values[name], in_memory[name] = "auto", Held(name, value)
        elif name in PER_FRAME and not (isinstance(value, tuple | list) and _are_plain(value)):
            values[name] = own = _per_frame(name, value, observations)
            if any(isinstance(one, Held) for one in (own if isinstance(own, list) else [own])):
                in_memory[name] = values.pop(name)
        else:
            values[name] = in_image_units(name, value, observations[0])
    given = [
        held_model(one, name) if is_model(one) else held(one, name)
        for one, name in zip(psfs, _names("psf", len(psfs)), strict=True)
    ]
    return Job(observations, given, parse_settings(values).but(**in_memory))


def _are_plain(values: Any) -> bool:
    return all(isinstance(one, str | int | float | None) for one in values)


def _each(value: Any) -> list[Any]:
    """A list stands for one item for each frame, unless it is the rows of an array."""
    if type(value) not in (list, tuple) or not value:
        return [value]
    is_row = not (isinstance(value[0], str | None) or is_image_like(value[0]) or is_model(value[0]))
    return [value] if is_row and all(np.ndim(one) == 1 for one in value) else list(value)


def _names(name: str, count: int) -> list[str]:
    return [name] if count == 1 else [f"{name} {k + 1}" for k in range(count)]


def _per_frame(name: str, value: Any, observations: list[str]) -> Any:
    items, found = _each(value), []
    for k, (one, label) in enumerate(zip(items, _names(name, len(items)), strict=True)):
        one = in_image_units(name, one, observations[k % len(observations)])
        is_map = name in MAPS and (is_image_like(one) or np.ndim(one))
        found.append(held(one, label) if is_map else one)
    return found if len(found) > 1 else found[0]
