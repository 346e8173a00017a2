"""Real sets of exposures: how well a joint fit, and a restored stack, predict a left-out frame."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import ndimage

from benchmarks.tables import print_table
from poisson_deconv.model.dataset import Dataset
from poisson_deconv.model.diagnostics import residual
from poisson_deconv.model.observation import Observation
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.prepare.inputs import open_inputs
from poisson_deconv.restore import restore
from poisson_deconv.settings import Settings

_MAPS = {"inverse_variance": "weight", "mask": "dq", "exposure": "expmap"}
_XMM = "moffat:1.8,1.5"  # for a set with maps of the exposure, which has too few stars
_WILD = 25.0  # the most that one pixel adds to χ², so that a cosmic ray cannot decide


def _frames(folder: Path) -> tuple[list[Observation], Settings]:
    """Each NAME.fits may have NAME-psfex, -weight, -dq and -expmap beside it."""
    ends = ("psfex", *_MAPS.values())
    paths = [path for path in sorted(folder.glob("*.fits")) if not path.stem.endswith(ends)]
    beside = {end: [str(p.with_stem(f"{p.stem}-{end}")) for p in paths] for end in ends}
    beside = {end: names for end, names in beside.items() if Path(names[0]).exists()}
    maps = {name: beside[end] for name, end in _MAPS.items() if end in beside}
    settings = Settings(joint=True, gamma=0.6, criterion="none", **maps)
    psfs = beside.get("psfex", [_XMM if "expmap" in beside else "auto"])
    with open_inputs(list(map(str, paths)), psfs, settings) as inputs:
        return inputs.read(), inputs.settings


def _resampled(o: Observation, values: Array | float, shape: tuple[int, int]) -> Array:
    """A frame's values on the first frame's pixels, by cubic splines."""
    matrix = np.column_stack([np.eye(2), np.negative(o.offset)])
    if o.warp:
        places = np.column_stack([*o.warp.places.reshape(2, -1), np.ones(o.counts.size)])
        matrix = np.linalg.lstsq(places, np.indices(o.shape).reshape(2, -1).T)[0].T
    return ndimage.affine_transform(np.where(o.valid, values, 0.0), matrix, output_shape=shape)


def _stacked(frames: Sequence[Observation]) -> Observation:
    """The sum with the weights that suit a faint source, scaled so that its noise is Poisson's."""
    shape, side = frames[0].shape, max(max(o.psf.shape) for o in frames)
    depths = [o.flat * o.exposure * (o.warp.area if o.warp else 1) for o in frames]
    pairs = list(zip(frames, depths, strict=True))
    usual = np.array([np.median(np.broadcast_to(d, o.shape)[o.valid]) for o, d in pairs])
    skies = np.array([np.mean(o.counts[o.valid].clip(max=np.median(o.counts) + 9)) for o in frames])
    weights = usual / skies * np.sum(usual) / np.sum(usual**2 / skies)
    counts, background, depth = (
        sum(w * _resampled(o, one, shape) for w, o, one in zip(weights, frames, own, strict=True))
        for own in ([o.counts for o in frames], [o.background for o in frames], depths)
    )
    psf = sum(
        share * np.pad(o.psf, [((side - n) // 2,) * 2 for n in o.psf.shape])
        for share, o in zip(weights * usual, frames, strict=True)
    )
    # An even background stands for the sum of theirs, which the splines have made rough.
    valid, level = depth > 0.1 * depth.max(), background.sum() / depth.sum()
    counts, background = counts - background + level * depth, level * depth.clip(0)
    leeway = frames[0].leeway * np.median(depth) / usual[0]
    stack = Observation(counts.clip(0) * valid, psf / psf.sum(), valid, background)
    return replace(stack, flat=depth.clip(0), leeway=leeway, psf_error=frames[0].psf_error)


def _misfits(image: Array, first: Observation, left: Observation, settings: Settings) -> Array:
    """Each pixel's χ² in the frame that was `left` out, or NaN where the image does not reach."""
    dataset = Dataset([first, left], settings)
    sky, known = np.zeros((2, *dataset.shape), dataset.dtype)
    sky[dataset.grid.frame] = np.nan_to_num(image) * dataset.unit
    known[dataset.grid.frame] = np.isfinite(image)
    m = dataset.measurements[1]
    inside = left.valid & ndimage.minimum_filter(known > 0, 13, mode="wrap")[m.place]
    squares = residual(left, m.expected(sky + dataset.floor)) ** 2
    return np.where(inside, np.minimum(squares, _WILD), np.nan)


def _row(folder: Path) -> str:
    frames, settings = _frames(folder)
    whole, found = restore(frames, settings), []
    # The stack is given the joint fit's registration, skies, throughputs and masks.
    frames = [
        replace(o, valid=mask == 0, counts=o.counts * (mask == 0), reasons=mask, searched=False)
        for o, mask in zip(frames, whole.masks, strict=True)
    ]
    for k in range(1, len(frames)):
        rest = frames[:k] + frames[k + 1 :]
        images = (restore(own, settings).image for own in (rest, [_stacked(rest)]))
        squares = np.array([_misfits(one, frames[0], frames[k], settings) for one in images])
        found.append(squares[:, np.isfinite(squares).all(axis=0)].mean(axis=1))
    wins = sum(joint < stack for joint, stack in found)
    scores = "{:.3f} | {:.3f}".format(*np.mean(found, axis=0))
    return f"{folder.name} | {whole.fit.chi2:.2f} | {scores} | {wins} of {len(found)}"


def sets(folder: Path) -> None:
    """Each subfolder is one set. Every frame but the first is left out in turn."""
    title = "set | χ² of the joint fit | of a left-out frame | from a stack | joint fit better"
    print_table(title, [_row(one) for one in sorted(folder.iterdir()) if one.is_dir()])
