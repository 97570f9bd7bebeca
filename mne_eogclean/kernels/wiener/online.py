"""The fitted filter on a live signal, with bands that look only a little ahead."""

import numpy as np
from scipy import fft, linalg

from ..._typing import Array
from ..filters import MAINS, strided_dot
from ..jit import jit
from .model import Model
from .octaves import EDGES, OVERSAMPLING, responses
from .shrinkage import RISE, ROUNDS, WIDTH, noise_level, solve

SLOPE, TAU, ONROUNDS, PAST = 1.0, 1.0, 6, 1.5


class OnlineSources:
    """Gives the ocular sources of successive chunks, ``delay`` samples late."""

    def __init__(self, model: Model, delay: int, sfreq: float) -> None:
        self._model, ahead = model, min(delay, int(sfreq))
        n_bands, n_outputs, _ = model.filters.shape
        self._taps = [
            np.r_[taps, np.zeros(delay - ahead)] for taps in _taps(ahead, sfreq)
        ]
        self._past = [np.zeros((n_outputs, taps.size - 1)) for taps in self._taps]
        self._rates = -np.expm1(-OVERSAMPLING * np.array(EDGES) / (TAU * WIDTH * sfreq))
        self._powers = np.zeros((n_bands, ONROUNDS + 2, n_outputs))

    def __call__(self, x: Array) -> Array:
        """Take the next samples of the channels and leads."""
        model, n = self._model, x.shape[1]
        total = np.zeros((model.noise.shape[1], n))
        below = total
        for b, mixes in enumerate(model.filters @ x):
            mixes = np.concatenate([self._past[b], mixes], axis=1)
            self._past[b] = mixes[:, n:]
            band = strided_dot(mixes, self._taps[b], 1)
            ceiling = RISE[b] * below if RISE[b] else np.full(below.shape, 1e100)
            sources, below = _shrink(
                band, model.noise[b], ceiling, self._rates[b], self._powers[b]
            )
            total += sources
        return total[: model.patterns.shape[1]]


def _taps(ahead: int, sfreq: float) -> list[Array]:
    """Fit each band's response with taps that end ``ahead`` samples in the future.

    The fit is by least squares, for a spectrum like the EEG's. Taps are oldest first.
    """
    n_fft = fft.next_fast_len(int(32 * sfreq), True)
    freqs = fft.rfftfreq(n_fft, 1 / sfreq)
    spectrum = (1 + (freqs / 0.5) ** 2) ** (-SLOPE / 2) + 1e-4
    for mains in MAINS:
        spectrum += np.exp(-0.5 * ((freqs - mains) / 0.2) ** 2)
    lags = fft.irfft(spectrum, n_fft)
    taps, lower = [], np.zeros(0)
    for edge, gain in zip(EDGES, np.cumsum(responses(freqs), axis=0), strict=True):
        # Differences of low-passes sum to the last of them, whatever the others' errors.
        size = ahead + max(int(PAST * sfreq / edge), int(0.1 * sfreq)) + 1
        wanted = np.roll(fft.irfft(gain * spectrum, n_fft), ahead)[:size]
        lowpass = linalg.solve_toeplitz(lags[:size], wanted)
        band = np.zeros(max(size, lower.size))
        band[:size] = lowpass / lowpass.sum()
        upper = band[:size].copy()
        band[: lower.size] -= lower
        taps.append(band[::-1])
        lower = upper
    return taps


@jit
def _follow(x: Array, rate: float, power: Array) -> Array:
    """Return the running power of each row, continuing from ``power``."""
    out = np.empty(x.shape)
    for i in range(x.shape[0]):
        for t in range(x.shape[1]):
            power[i] += rate * (x[i, t] ** 2 - power[i])
            out[i, t] = power[i]
    return out


def _shrink(
    band: Array, noise: Array, ceiling: Array, rate: float, powers: Array
) -> tuple[Array, Array]:
    """Shrink as offline, with variances from the past; also return the sources' power."""
    z = sources = band[: len(noise)]
    level = noise_level(_follow(band[len(noise) :], rate / 2, powers[-1]))
    for power in powers[:-2]:
        variances = np.minimum(_follow(sources, rate, power), ceiling)
        sources = variances * solve(noise, level, variances, z)
    return sources, _follow(sources, rate, powers[-2])
