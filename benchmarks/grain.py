"""Fit the allowance for grain in `ERROR`, on generated skies that the guide was not trained on.

It prints the narrowest one that covers skies with grain as often as two standard deviations should.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from benchmarks import scenes
from benchmarks.scenes import prepared
from poisson_deconv.methods.adaptive.grain import with_grain
from poisson_deconv.monitor import Monitor
from poisson_deconv.numerics import threads
from poisson_deconv.numerics.arrays import Array
from poisson_deconv.restore import make_method
from poisson_deconv.settings import parse_settings
from training.guide.examples import with_grain as grainy

_WITHIN_TWO = 0.95
_SHARES, _LIMITS = np.arange(0.05, 0.305, 0.01), np.arange(1, 4.1, 0.5)


def _scenes() -> Iterator[scenes.Scene]:
    for draw in range(3):
        for k, scene in enumerate(scenes.generated("tune", 128, draw)):
            truth = grainy(np.random.default_rng([draw, k]), scene.truth, 0)
            yield scenes.observed(scene.name, truth, scene.psf, k)


def _restored(scene: scenes.Scene) -> list[Array]:
    """The size of each pixel's miss, the guide's error, and the sky. Stars have their own error."""
    values = {"gain": 1, "defects": "off", "psf_center": "middle", "boundary": scene.boundary}
    settings = parse_settings(values)
    seen, *_ = prepared(scene.counts, scene.psf, **values)
    method = make_method([seen], settings)
    found = method.solve(0.6, Monitor())
    error, sky, points = map(method.dataset.sky, (found.unseen, *found.parts))
    return [np.abs(sky - scene.truth) * (points == 0), error, sky]


def main() -> None:
    restored, widths = threads.spread(_restored, list(_scenes())), {}
    for grain in product(_SHARES, _LIMITS):
        pairs = [(miss, with_grain(error, sky, grain)) for miss, error, sky in restored]
        if np.mean([np.mean(miss < 2 * error) for miss, error in pairs]) >= _WITHIN_TWO:
            widths[grain] = np.mean([np.log(error).mean() for _, error in pairs])
    print("GRAIN = {:.2f}, {:.1f}".format(*min(widths, key=widths.__getitem__)))


if __name__ == "__main__":
    main()
