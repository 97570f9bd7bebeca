"""The fitted filter on a live signal, with bands that look only a little ahead."""

import numpy as np
from scipy import fft, linalg

from ..._typing import Array, Indices
from ..causal import Line
from ..filters import MAINS
from ..jit import jit
from .octaves import OVERSAMPLING, lowpasses
from .shrinkage import TUNING, Tuning, eliminate

_MOST_AHEAD = 1.0  # s; looking further gains nothing
# The share of a predicted channel's error that is new noise in each band. Between 0.03
# and 0.15, the result changes by under 1 dB.
_IN_BAND = 0.07


class OnlineSources:
    """Gives the sources of successive chunks, ``delay`` samples late."""

    def __init__(
        self, noise: Array, delay: int, sfreq: float, tuning: Tuning = TUNING
    ) -> None:
        n_bands, k, _ = noise.shape
        ahead = min(delay, int(_MOST_AHEAD * sfreq))
        taps = _band_taps(ahead, sfreq, tuning)
        self._taps = np.concatenate(taps)
        self._ends = np.cumsum([0, *map(len, taps)])
        self._wait = delay - ahead
        self._line = Line((n_bands, k), max(map(len, taps)) - 1 + self._wait)
        self._noise = self._fitted = np.ascontiguousarray(noise)
        self._rises = np.array([rise or 0.0 for rise in tuning.rise])
        # A variance is remembered for a quarter cycle at its band's upper edge.
        self._rates = -np.expm1(-OVERSAMPLING * np.array(tuning.edges) / sfreq)
        self._powers = np.zeros((n_bands, tuning.rounds + 1, k))

    def add_noise(self, errors: Array) -> None:
        """Allow for errors in the mixes, as (n_bands, n_sources, n_errors)."""
        self._noise = self._fitted + _IN_BAND * errors @ errors.swapaxes(1, 2)

    def __call__(self, mixes: Array) -> Array:
        """Take the next samples of the data through each band's filters."""
        line, (_, k, n), bands = self._line, mixes.shape, np.empty(mixes.shape)
        line.push(mixes)
        _filter(line.samples, self._taps, self._ends, line.end - self._wait, bands)
        work, system = np.zeros((4, k, n)), np.empty((k + 1, k, n))
        _shrink(
            bands, self._noise, self._rates, self._rises, self._powers, work, system
        )
        return work[0]


@jit
def _filter(line: Array, taps: Array, ends: Indices, stop: int, out: Array) -> None:
    """Filter the samples before ``stop`` into ``out``, each band with its own taps."""
    u, n = np.uintp, out.shape[2]
    for b in range(line.shape[0]):
        size = ends[b + 1] - ends[b]
        first, own = stop - n - size + 1, ends[b]
        for i in range(line.shape[1]):
            for t in range(n):
                total = 0.0
                for j in range(size):
                    total += line[b, i, u(first + t + j)] * taps[u(own + j)]
                out[b, i, t] = total


@jit
def _shrink(
    bands: Array,
    noise: Array,
    rates: Array,
    rises: Array,
    powers: Array,
    work: Array,
    system: Array,
) -> None:
    """Do as `shrinkage.shrink` with running ``powers``, and add up in ``work[0]``."""
    total, below, variances, r = work[0], work[1], work[2], work[3]
    last = powers.shape[1] - 1
    for b in range(len(bands)):
        for step in range(last + 1):
            for i in range(r.shape[0]):
                power = powers[b, step, i]
                for t in range(r.shape[1]):
                    source = variances[i, t] * r[i, t] if step else bands[b, i, t]
                    # The constant keeps a silent source out of the subnormal numbers.
                    power += rates[b] * (source**2 + 1e-30 - power)
                    ceiling = rises[b] * below[i, t] if rises[b] else power
                    variances[i, t], r[i, t] = min(power, ceiling), bands[b, i, t]
                    if step == last:
                        total[i, t], below[i, t] = total[i, t] + source, power
                powers[b, step, i] = power
            if step < last:
                eliminate(noise[b], variances, system, r)


def _band_taps(ahead: int, sfreq: float, tuning: Tuning) -> list[Array]:
    """Fit each band's response with taps that end ``ahead`` samples in the future.

    The fit is by least squares, for 1/f noise and mains. The oldest tap comes first.
    """
    n_fft = fft.next_fast_len(int(32 * sfreq), True)
    freqs = fft.rfftfreq(n_fft, 1 / sfreq)
    spectrum = 1 / np.hypot(1, freqs / 0.5) + 1e-4
    for mains in MAINS:
        spectrum += np.exp(-0.5 * ((freqs - mains) / 0.2) ** 2)
    lags = fft.irfft(spectrum, n_fft)
    taps, lower = [], np.zeros(0)
    # Differences of low-passes sum to the last of them, whatever the others' errors.
    gains = lowpasses(freqs, tuning.edges, tuning.highest)
    for edge, gain in zip(tuning.edges, gains, strict=True):
        size = ahead + int(max(1.5 / edge, 0.1) * sfreq) + 1
        wanted = np.roll(fft.irfft(gain * spectrum, n_fft), ahead)[:size]
        upper = linalg.solve_toeplitz(lags[:size], wanted)
        upper /= upper.sum()
        band = np.pad(upper, (0, max(lower.size - size, 0)))
        band[: lower.size] -= lower
        taps.append(band[::-1].copy())
        lower = upper
    return taps
