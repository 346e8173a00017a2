"""Which planes and which parts of a frame a report has room for."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from poisson_deconv.numerics.arrays import Array, Region, Shape, whole
from poisson_deconv.report.coding import BITS
from poisson_deconv.report.store import Layer, Store

_BYTES = 6.4e6  # of pixels that do not pack at all; as text they take a third more
_LONGEST = 4096  # the side of the largest canvas that every browser allows
_MOST_PLANES, _FEWEST_FRAMES = 24, 4
_CUTOUTS = 4
_OVERVIEW_SHARE = 0.45


class View(NamedTuple):
    """A region of the input. With a `step`, every layer is in blocks of so many of its pixels."""

    name: str
    region: Region
    step: int | None = None


class Cost(NamedTuple):
    """What a page holds of each of the input's pixels.

    starlit: the share of the result's pixels that drawing the stars round has changed.
    """

    upsample: int
    planes: int = 1
    frames: int = 1
    starlit: float = 0.0

    @property
    def room(self) -> float:
        """The number of such pixels that fit."""
        fine = BITS["result"] + BITS["error"] + self.starlit * BITS["unrounded"]
        own = BITS["data"] + BITS["residual"] + BITS["mask"]
        return 8 * _BYTES / (self.planes * (fine * self.upsample**2 + own * self.frames))


def planes_to_show(shape: Shape, upsample: int, planes: int) -> list[int]:
    """As many planes as fit at full size, from the middles of equal parts of the cube."""
    room = Cost(upsample, starlit=0.5).room
    count = int(np.clip(room // math.prod(shape), 1, min(planes, _MOST_PLANES)))
    return [(2 * part + 1) * planes // (2 * count) for part in range(count)]


def frames_to_show(shape: Shape, cost: Cost, misfits: dict[int, float]) -> list[int]:
    """The first, and then the worst: as many as fit at full size, but at least a few."""
    counts = range(len(misfits), _FEWEST_FRAMES, -1)
    fitting = (n for n in counts if cost._replace(frames=n).room >= math.prod(shape))
    order = sorted(misfits, key=lambda frame: (frame > 0, -misfits[frame]))
    return sorted(order[: next(fitting, _FEWEST_FRAMES)])


def choose_views(store: Store, shape: Shape, cost: Cost, planes: list[int]) -> list[View]:
    """The whole frame if it fits, or else an overview and cutouts."""
    frame, room, upsample = whole(shape), cost.room, cost.upsample
    if math.prod(shape) <= room and max(shape) * upsample <= _LONGEST:
        return [View("Whole frame", frame)]
    step = -(-max(shape) // _LONGEST)
    most = _OVERVIEW_SHARE * cost._replace(upsample=1, starlit=0.0).room
    while math.prod(-(-side // step) for side in shape) > most:
        step += 1
    side = math.isqrt(int((1 - _OVERVIEW_SHARE) * room / _CUTOUTS))
    light = sum(
        np.nan_to_num(store.read(Layer("result", p), frame, step * upsample)) for p in planes
    )
    misfits = np.array([store.misfit(plane, frame, step) for plane in planes])
    seen = np.isfinite(misfits).any(axis=0)
    near = max(side // step, 1)
    coverage = ndimage.uniform_filter(seen.astype(float), near)
    rows, columns = np.indices(seen.shape)
    scores = {
        "the brightest part": _smoothed(light, near // 4),
        "the worst fit": _smoothed(np.nansum(misfits, axis=0), near // 16),
        "the middle": -np.hypot(rows - len(seen) / 2, columns - seen.shape[1] / 2),
        "a faint part": np.where(
            coverage > 0.9, -_smoothed(light, near) / (coverage + 1e-9), -np.inf
        ),
    }
    return [View("Overview", frame, step), *_cutouts(scores, seen, shape, step, side)]


def _smoothed(image: Array | int, side: int) -> Array:
    return np.asarray(ndimage.gaussian_filter(image, side / 3))


def _cutouts(
    scores: dict[str, Array], free: Array, shape: Shape, step: int, side: int
) -> list[View]:
    """A square about the best block of each score that no earlier square holds."""
    views: list[View] = []
    free = free.copy()
    for name, score in scores.items():
        score = np.where(free, score, -np.inf)
        if score.max() == -np.inf:
            continue
        middle = (np.array(np.unravel_index(score.argmax(), score.shape)) + 0.5) * step
        sides = np.minimum(side, shape)
        start = np.clip(middle - sides / 2, 0, shape - sides).astype(int)
        rows, columns = map(slice, start.tolist(), (start + sides).tolist())
        views.append(View(f"{len(views) + 1}: {name}", (rows, columns)))
        free[tuple(map(slice, start // step, -(-(start + sides) // step)))] = False
    return views
