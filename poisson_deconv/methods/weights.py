"""Weights that follow the noise, and what an earlier round found. docs/method.md explains them."""

from typing import NamedTuple

import numpy as np

from poisson_deconv import fourier
from poisson_deconv.arrays import Array, Shape
from poisson_deconv.dictionaries.base import Dictionary
from poisson_deconv.dictionaries.blobs import Blobs
from poisson_deconv.dictionaries.filters import smoothed
from poisson_deconv.model.instrument import Instrument
from poisson_deconv.solvers.problem import Estimate

T = dict(gam=0.5, lev=1.28, fl=0.31, ex=0.85, le=0.65, mb=0.39, mf=0.02, hw=1.0, de=0.4, ka=-0.1, kg=0.1, k0=4.3, k1=4.1, k2=3.7, k00=0.8, kb0=0.89,
         cp=8.0, cb=5.2, nb=0.24, pp=1.0, d1=0.137, bal=1.2, eps=0.005, cr=4.5, cd=0.115, ct=0.27, sat=20.0, L=5, ms=2, gp=0.8, gp0=0.52, P=2, R=4, it=35, Lr=5, nr=3, re=1.0, sk=1.0, mo=0.3, kb1=1.0, k01=1.0)


class Weigher:
    """Computes one round's weights from the last round's estimate."""

    def __init__(self, instrument: Instrument, dictionary: Dictionary, blobs: Blobs | None) -> None:
        self._instrument, self._dictionary, self._blobs = instrument, dictionary, blobs
        depth = sum(m.psf.sum() * (1 if m.exposure is None else m.exposure) for m in instrument.measurements)
        self._depth = np.maximum(depth, 0.02, dtype=instrument.dtype)
        h = fourier.inverse(instrument.measurements[0].transfer / instrument.measurements[0].psf.sum(), instrument.shape)
        self._sharp = float(np.sqrt(np.sum(h * h))) / 0.15
        if blobs:
            self._powers = [self._atom_powers(m, blobs) for m in instrument.measurements]

    def _atom_powers(self, m, blobs):
        n = m.grid.upsample
        shape = self._instrument.shape
        transfer = m.transfer
        atoms = blobs.analyse(fourier.inverse(transfer.conj(), shape))
        return [(fourier.forward(a * a * n**2), fourier.forward(a**3 * n**4)) for a in atoms]

    def weigh(self, estimate: Estimate, gamma: float, stage: int):
        instrument, blobs, (smooth, amplitudes) = self._instrument, self._blobs, estimate
        first = stage == 0
        image = diffuse = smooth
        if blobs and amplitudes is not None:
            image = smooth + blobs.synthesise(amplitudes)
            diffuse = smooth + T["mb"] * np.maximum(image - smooth - amplitudes[0], 0)
        brightness = smoothed(diffuse, T["ms"]) + instrument.background + T["mf"] * instrument.level
        level = instrument.level
        noise = (brightness / level) ** T["le"] * np.sqrt(level / self._depth)
        stellar, weights = 0.0, None
        D = self._dictionary
        energies = [smoothed(np.abs(c) ** 2, max(1, b.level if b.shape == smooth.shape else 1)) if b.penalised and not first else None for b, c in zip(D.bands, D.split(D.analyse(smooth)))]
        if blobs:
            var, third = np.zeros((2, *blobs.shape), smooth.dtype)
            for m, powers in zip(instrument.measurements, self._powers):
                rate = np.maximum(m.rate(image), T["mo"] * m.psf.sum() * m.grid.binned(brightness if m.exposure is None else brightness * np.maximum(m.exposure, 1e-3)))
                one, two = (fourier.forward(m.grid.refined(m.weight / rate**k)) for k in (1, 2))
                e = 1 if m.exposure is None else m.exposure
                for s, (p2, p3) in enumerate(powers):
                    var[s] += fourier.inverse(one * p2, smooth.shape) * e**2
                    third[s] += fourier.inverse(two * p3, smooth.shape) * e**3
            var = np.maximum(var, 1e-6 * var.max() + 1e-30)
            sigma = np.sqrt(var)
            k = [T["k0"], T["k1"], T["k2"]]
            relief = [1, 1, 1]
            if first:
                k = [k[0] * T["k00"], k[1] * T["kb0"], k[2] * T["kb0"]]
            else:
                if stage == 1:
                    k = [k[0] * T["k01"], k[1] * T["kb1"], k[2] * T["kb1"]]
                z = amplitudes * sigma
                sat = z / (1 + smoothed(z.sum(0), 1) * (7 / T["sat"]))
                n0, n1 = smoothed(sat[0], T["L"]), T["bal"] * smoothed(sat[1] + sat[2], T["L"])
                f = (n0 - n1) / (n0 + n1 + T["eps"])
                stellar = np.maximum(f, 0)
                k = [k[0] / (1 + T["cr"] * stellar * np.log1p(smoothed(sat[0], 3) / T["cd"])), k[1] * (1 + T["d1"] * f), k[2] * (1 + T["d1"] * f)]
                near = [z[0] + 4 * T["nb"] * blobs.analyse(z[0])[1], blobs.analyse(z[1])[1] * 4, blobs.analyse(z[2])[2] * 10.2]
                relief = [1 + (v / c) ** T["pp"] for v, c in zip(near, (T["cp"], T["cb"], T["cb"]))]
                if T["ct"]:
                    idx = [i for i, b in enumerate(D.bands) if b.penalised and b.level == 1 and b.shape == smooth.shape][-3:]
                    relief[0] = relief[0] / (1 + T["ct"] * np.log1p(sum(energies[i] * (self._sharp ** 2 * 2) for i in idx) / brightness))
            weights = np.stack([(k[s] * sigma[s] + T["sk"] * np.maximum(k[s] ** 2 - 1, 0) / 6 * np.maximum(third[s], 0) / var[s]) / relief[s] for s in range(3)])
            weights[:, instrument.sensitivity < 0.1 * self._depth] = 1e6
        base = gamma * self._sharp ** T["kg"] / D.bounds[1] * np.exp(T["de"] * stellar) / noise
        base = base.astype(smooth.dtype)
        bands = []
        for i, (band, energy) in enumerate(zip(D.bands, energies)):
            w = _resampled(base, band.shape) * float(band.norm * T["lev"] ** band.level * (T["hw"] if i < len(D.bands) // 2 else 1))
            if energy is not None:
                w /= (1 + np.sqrt(energy) / (T["fl"] * band.norm * _resampled(noise, band.shape))) ** T["ex"]
            bands.append(w)
        return bands, weights, brightness


def _resampled(image: Array, shape: Shape) -> Array:
    if image.shape == shape:
        return image
    rows, columns = (np.arange(new) * old // new for old, new in zip(image.shape, shape, strict=True))
    return image[np.ix_(rows, columns)]
