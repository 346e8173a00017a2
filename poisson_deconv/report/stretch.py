"""Which values of an image are drawn as black and white, and how its planes become colours."""

from typing import NamedTuple, Self

import numpy as np

from poisson_deconv.numerics.arrays import Array

_DEEPEST = 3.0  # times the noise
_OUTSHINES = 3.0  # times the range of the data


class Stretch(NamedTuple):
    """A scale that is linear within about `width` of the sky, and logarithmic beyond that."""

    black: float
    sky: float
    width: float
    white: float

    @classmethod
    def of(cls, image: Array, noise: float | None = None) -> Self:
        """Given the data's `noise`, it goes deeper beside bright sources, but not below that."""
        values = image[np.isfinite(image)].astype(float)
        if not values.size or values.min() == values.max():
            level = float(values[0]) if values.size else 0.0
            return cls(level, level, abs(level) or 1.0, level + (abs(level) or 1.0))
        low, sky, body, high = np.quantile(values, [0.005, 0.1, 0.7, 0.9995])
        high = high if high > low else values.max()
        span = high - sky or high - values.min()
        width = max(body - sky, span / 100)
        if noise is not None:
            width = max(width * min(4 * width / span, 1) ** 0.5, min(2 * noise, span / 10))
            # However bright the brightest is, the sky's noise shows, and it never fills the range.
            width, high = (
                min(width, max(body - sky, _DEEPEST * noise) or width),
                max(high, sky + 8 * noise),
            )
        black = min(low, sky - min(noise or 0.3 * width, width))
        return cls(*map(float, (black, sky, width, high)))

    def forward(self, values: Array | float) -> Array:
        return np.asarray(np.arcsinh((values - self.sky) / self.width))

    def inverse(self, steps: Array | float) -> Array:
        return np.asarray(np.sinh(steps) * self.width + self.sky)

    def brightness(self, values: Array) -> Array:
        """0 at black and 1 at white."""
        black, white = self.forward(self.black), self.forward(self.white)
        return np.asarray((self.forward(values) - black) / (white - black))


def _noise(data: Array) -> float:
    """The scatter of a typical pixel, from the steps between neighbours; 0 if most are level."""
    steps = np.abs(np.diff(data))
    steps = steps[np.isfinite(steps)]
    return 1.048 * float(np.median(steps)) if steps.size else 0.0


class Palette(NamedTuple):
    """One stretch for one plane, or for red, green and blue less the `tints` of their skies.

    gains: the factors on each plane's light that would make the bright sources white.
    """

    stretch: Stretch
    tints: list[float]
    gains: list[float]

    @classmethod
    def of(cls, planes: Array, data: Array) -> Self:
        # Of data that are all alike, the result shows only its own rounding.
        values = data[np.isfinite(data)]
        planes = data if values.size and not np.ptp(values) else planes
        stretch, own = Stretch.of(planes.mean(axis=0), _noise(data)), list(map(Stretch.of, planes))
        # A star that is restored under saturation can outshine the data by any factor.
        most = stretch.sky + _OUTSHINES * (Stretch.of(data.mean(axis=0)).white - stretch.sky)
        stretch = stretch._replace(
            white=min(stretch.white, max(most, stretch.sky + 3 * stretch.width))
        )
        spans = [one.white - one.sky or one.width for one in own]
        gains = [sum(spans) / len(spans) / span for span in spans]
        return cls(stretch, [one.sky - stretch.sky for one in own], gains)

    def picture(self, planes: Array) -> Array:
        """Rows of pixels with red, green and blue from 0 to 1; dark grey where there is no value.

        Only the mean is stretched, so bright light keeps its colour. web/pixels.js does the same.
        """
        black = self.stretch.black
        light = np.maximum(np.moveaxis(planes, 0, -1) - self.tints - black, 0)
        mean = light.mean(axis=-1, keepdims=True)
        shades = light / np.where(mean > 0, mean, 1) * self.stretch.brightness(mean + black)
        shades /= np.maximum(shades.max(axis=-1, keepdims=True), 1)
        return np.broadcast_to(np.nan_to_num(shades, nan=0.25), (*planes.shape[1:], 3))
