"""The guide's iteration, written once for both restoring and training.

The estimate has an extended part and a point part. Each stage compares their prediction with the
data, and works out a dozen moves that a classical method might make. A network, which sees only
quantities in units of the noise, then sets the length of each move at each pixel. Because the
moves carry the scale of the data, one network serves every count level.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from poisson_deconv.guide.filters import Filters
from poisson_deconv.guide.inputs import Backend, FrameInput, GuideInput, Network, Tensor
from poisson_deconv.guide.start import smoothed_sky

STAGES = 8
DRAFT_STAGES = 4  # after these the stars are fitted, so training scores this estimate too
FEATURES, CONDITIONS, GAINS = 16, STAGES + 4, 16
# A star between pixel centres is shared among four pixels, which predicts its image only so well.
_SHARING_ERROR = 0.03
_BLUNTEST = 0.027  # the sharpness of a PSF 25 pixels wide, beyond which the training has too few


class Sky(NamedTuple):
    """The light that the known stars leave, in two parts."""

    extended: Tensor
    points: Tensor


class Errors(NamedTuple):
    """The mean absolute errors that the guide expects its own estimate to have.

    pixel: that of each pixel of the sky, apart from the fitted stars.
    flux: that which the extended part would cause in the flux of a star at each pixel. For the
        error d of that part and the PSF h, it is Σ (h * d) · h / Σ h².
    """

    pixel: Tensor
    flux: Tensor


class State(NamedTuple):
    """What one stage hands to the next. `stride` is the last move of the extended part.

    Only the last stage of the draft and the very last one work out the `errors`.
    """

    sky: Sky
    stride: Tensor
    memory: Tensor
    errors: Errors | None = None


class Misfit(NamedTuple):
    """How an estimate stands against the data, on the sky's pixels.

    noise: the standard deviation of one pixel of the sky, if there were no blur.
    photons: the number of photons that would give the pixel its signal-to-noise ratio.
    glare: the share of the predicted light that comes from the fitted stars.
    filtered: the residual in units of the noise, under each of the inverse filters.
    lucy: the relative change that a Richardson-Lucy step would make.
    """

    noise: Tensor
    photons: Tensor
    glare: Tensor
    filtered: Tensor
    lucy: Tensor


class _View(NamedTuple):
    """The maps of one frame that do not change from stage to stage."""

    frame: FrameInput
    inverses: Tensor
    slack: Tensor  # the light of the stars' slack, which is part of `frame.stars` too
    least_rate: Tensor  # keeps the variance from following an estimate down to zero
    reach: Tensor  # the response under the PSF, which fades beyond the frame but never to 0
    exposure: Tensor  # bounded away from 0


class Iteration:
    """The stages of the guide, for one set of frames. An earlier one's `start` will serve."""

    def __init__(
        self, backend: Backend, given: GuideInput, network: Network, start: Tensor = None
    ) -> None:
        self._backend, self._given, self._network = backend, given, network
        xp = self._xp = backend.xp
        self._filters = Filters(backend, given)
        self.start = smoothed_sky(backend, given) if start is None else start
        self._views: list[_View] = []
        self._sensitivity: Tensor = 0
        for frame, inverses in zip(given.frames, self._filters.inverses, strict=True):
            seen = self._filtered(frame.response, frame.transfer.conj()).clip(min=0)
            self._sensitivity = self._sensitivity + frame.share * frame.exposure * seen
            least = 0.1 * (frame.blur(self.start).clip(min=0) + frame.background) + 3e-4
            reach, exposure = xp.sqrt(seen**2 + 0.1**2), xp.sqrt(frame.exposure**2 + 0.03**2)
            self._views.append(
                _View(frame, inverses, frame.blur(given.slack), least, reach, exposure)
            )
        depth = sum(view.frame.share * view.exposure for view in self._views)
        self._exposed = sum(f.share * f.exposure for f in given.frames) / depth
        self._lucy_scale = 1 / (self._sensitivity + 0.03 * depth)

    def _filtered(self, cells: Tensor, spectra: Tensor, weight: Tensor = None) -> Tensor:
        backend, given = self._backend, self._given
        image = backend.refined(cells, given.upsample)
        image = image if weight is None else image * weight
        return backend.inverse(backend.forward(image) * spectra, given.shape)

    def _misfit(self, sky: Sky) -> Misfit:
        """Compare the data with what this sky predicts, in the several ways that `Misfit` lists."""
        xp, parts = self._xp, []
        for view in self._views:
            blurred = view.frame.blur(sky.extended), view.frame.blur(sky.points)
            maps = view._replace(frame=view.frame._replace(transfer=None), inverses=None)
            parts.append(self._backend.pointwise(self._compared, *blurred, maps))
        residuals, ratios, informations, photons, glares = map(list, zip(*parts, strict=True))
        information = _sum(informations)
        weights = [xp.sqrt(i / information) if len(parts) > 1 else None for i in informations]
        filtered = [
            self._filtered(residual, view.inverses, weight)
            for residual, view, weight in zip(residuals, self._views, weights, strict=True)
        ]
        lucys = [
            frame.share * frame.exposure * self._filtered(ratio, frame.transfer.conj())
            for frame, ratio in zip(self._given.frames, ratios, strict=True)
        ]
        lucy, noise = _sum(lucys) * self._lucy_scale, 1 / xp.sqrt(information)
        return Misfit(noise, _sum(photons), _sum(glares), _sum(filtered), lucy)

    def _compared(self, extended: Tensor, points: Tensor, view: _View) -> list[Tensor]:
        """One frame's residuals, ratios, information, photons and glare under this light."""
        xp, backend, frame, n = self._xp, self._backend, view.frame, self._given.upsample
        points = points - view.slack
        rate = extended + points + (frame.background + frame.stars)
        excess = frame.counts - frame.response * rate
        rate = xp.maximum(backend.constant(rate), view.least_rate)
        doubt = frame.doubt + (_SHARING_ERROR * backend.constant(points)) ** 2
        variance = rate / self._given.trust + frame.response * doubt
        information = view.reach * backend.refined(1 / variance, n)
        return [
            excess / (n * xp.sqrt((frame.response + 1e-12) * variance)),
            excess / (rate + frame.response * frame.doubt),
            information * (n * frame.share * view.exposure) ** 2,
            information * backend.refined(rate / n, n) ** 2,
            frame.share * backend.refined(frame.stars / rate, n),
        ]

    def _conditions(self, stage: int) -> Tensor:
        """The inputs that hold for the whole image: the stage, the PSF's width and the noise."""
        xp, given, sharpness = self._xp, self._given, self._filters.sharpness
        zero = 0 * sharpness
        facts = [
            1.5 * (xp.log(sharpness.clip(min=_BLUNTEST)) + 2),
            0.3 * (xp.log(self._filters.noise[:, 3:4]) - 2),
            math.log(given.upsample) + zero,
            3 * given.correlation + zero,
        ]
        return xp.concat([*(zero + float(k == stage) for k in range(STAGES)), *facts], axis=1)

    def run(self, stages: range, state: State | None = None) -> Iterator[State]:
        """The state after each of these stages. It may go on from one that saw other input."""
        state = state or State(Sky(self.start, self._given.slack), 0 * self.start, None)
        for stage in stages:
            state = self._stage(state, stage)
            yield state

    def _stage(self, state: State, stage: int) -> State:
        backend = self._backend
        spectra = backend.forward(state.sky.extended) * self._filters.smoothing
        seen = backend.inverse(spectra, self._given.shape), state.sky, state.stride
        misfit = self._misfit(state.sky)
        (features,) = backend.pointwise(self._features, *seen, misfit, self._sensitivity)
        gains, memory = self._network.gains(features, self._conditions(stage), state.memory)
        *parts, stride = backend.pointwise(self._advanced, *seen, misfit, self._exposed, gains)
        sky = Sky(*parts)
        del gains, misfit  # the largest arrays, before the errors take their own room
        if stage + 1 not in (DRAFT_STAGES, STAGES):
            return State(sky, stride, memory)
        details = self._details(seen[0][:, :2], state.sky)
        logarithms = self._network.errors(features, memory)
        return State(sky, stride, memory, self._errors(sky, details, logarithms))

    def _details(self, smooth: Tensor, sky: Sky) -> Tensor:
        return self._xp.concat([sky.extended, smooth[:, :-1]], axis=1) - smooth

    def _errors(self, sky: Sky, details: Tensor, logarithms: Tensor) -> Errors:
        """The network scales a guess that follows the noise and the roughness of the sky."""
        xp, backend, given = self._xp, self._backend, self._given
        information = _sum(
            [
                backend.refined(0.1 / view.least_rate, given.upsample)
                * (view.reach * (given.upsample * view.frame.share * view.exposure) ** 2)
                for view in self._views
            ]
        )
        extended, points = (backend.constant(part) for part in sky)
        quiet = 0.1 / (1 / extended + xp.sqrt(information * given.trust))
        roughness = xp.abs(backend.constant(details[:, :2])).sum(1)[:, None]
        spectra = backend.forward(roughness + quiet) * self._filters.smoothing[:, 1:3]
        guesses = backend.inverse(spectra, given.shape).clip(min=0) + 0.3 * quiet
        factors = xp.exp(5 * xp.tanh(logarithms / 5))
        return Errors(
            factors[:, :1] * (guesses[:, :1] + 0.3 * points * (given.slack == 0)),
            factors[:, 1:] * guesses[:, 1:] / self._filters.sharpness,
        )

    def _features(
        self, smooth: Tensor, sky: Sky, stride: Tensor, misfit: Misfit, sensitivity: Tensor
    ) -> list[Tensor]:
        """What the network sees. None of it depends on the unit of the sky."""
        xp, filters, noise = self._xp, self._filters, misfit.noise
        local = self._backend.constant(smooth[:, 1:2]).clip(min=0) + 0.02 * noise
        contrast = 8 * (1 / local + 1 / noise)
        features = [
            misfit.filtered / filters.noise,
            misfit.lucy * (xp.sqrt(misfit.photons) / filters.sharpness),
            self._details(smooth, sky) * contrast,
            sky.extended * (30 / noise),
            sky.points * (10 * filters.sharpness / noise),
            30 * misfit.photons,
            3 * sensitivity,
            misfit.glare / (1.001 - misfit.glare.clip(max=1)),
            stride * contrast,
        ]
        return [self._backend.squashed(features)]

    def _advanced(
        self,
        smooth: Tensor,
        sky: Sky,
        stride: Tensor,
        misfit: Misfit,
        exposed: Tensor,
        gains: Tensor,
    ) -> list[Tensor]:
        """The next sky's two parts, and the stride to it.

        After the move m = Σ gain · move, the extended part x is m + sqrt(x² + m²). That is x + m
        for a small move, and it is positive for any.
        """
        xp, noise, extended = self._xp, misfit.noise, sky.extended
        level, details = self._backend.constant(extended), self._details(smooth, sky)
        *lengths, shares = self._backend.split(gains, [1, 5, 4, 1, 1, 4])
        roughness = xp.abs(self._backend.constant(details[:, :3])).sum(1)[:, None]
        # Where the sky is fainter than a filter's noise, its step shrinks with the sky.
        length = 0.5 * exposed * noise * level / (level + 0.3 * noise * self._filters.noise)
        lift = xp.minimum(xp.sqrt(noise * (0.05 * noise + roughness)), level)
        move = (
            lengths[0] * level * misfit.lucy.clip(-1, 2)
            + (lengths[1] * misfit.filtered * length).sum(1)[:, None]
            + (lengths[2] * details).sum(1)[:, None]
            + lengths[3] * stride
            + lengths[4] * lift
        )
        moved = xp.maximum(move + xp.sqrt(extended**2 + move**2), 1e-4 * level.clip(max=1) + 1e-7)
        peaks = self._backend.constant(extended - smooth[:, 3:]).clip(min=0) + 0.3 * noise
        return [*self._exchanged(Sky(moved, sky.points), peaks, misfit, shares), moved - extended]

    def _exchanged(self, sky: Sky, peaks: Tensor, misfit: Misfit, gains: Tensor) -> Sky:
        """The points gather light from the peaks of the extended part, release it, and grow."""
        xp = self._xp
        shares = 0.5 + 0.5 * xp.tanh(gains[:, 2:])
        net = shares[:, :1] * xp.minimum(sky.extended, peaks) - shares[:, 1:] * sky.points
        growth = xp.exp(2 * xp.tanh((gains[:, :1] * misfit.lucy.clip(-1, 2) + gains[:, 1:2]) / 2))
        return Sky(sky.extended - net + 1e-7, (sky.points + net) * growth)


def _sum(terms: list[Tensor]) -> Tensor:
    return sum(terms[1:], terms[0])
