"""Conditioning of live signals, from past samples alone."""

from functools import lru_cache

import numpy as np
from scipy import linalg, signal

from .._typing import Array, Mask
from .filters import MAINS
from .jit import jit

_CANDIDATE_CUTOFFS_HZ = (0.01, 0.02, 0.04, 0.07, 0.12, 0.2, 0.35)

# The model spectra for which `undelayed_lowpass` is designed. Densities are relative to
# that of the ocular signal at 0 Hz.
_OCULAR_CORNERS_HZ = (0.5, 8.0)  # the ocular signal is white noise through two poles
_NOISE_DENSITY = 5e-5  # above the edge
_PASSBAND_NOISE_SHARE = 0.1  # of that, at all frequencies
_MAINS_DENSITY = 0.1
_MAINS_WIDTH_HZ = 0.2  # the standard deviation of a line
_LOWPASS_LENGTH_S = 0.1


class Line:
    """A delay line, with spare room so that its samples seldom have to be moved.

    Those of the last `push` end at ``end``, and ``reach`` earlier ones precede them.
    """

    def __init__(self, rows: tuple[int, ...], reach: int) -> None:
        self.samples = np.zeros((*rows, reach))
        self.end = reach
        self._reach = reach

    def push(self, new: Array) -> Array:
        """Append samples, and return a view of the signal delayed by ``reach``."""
        n_new, reach = new.shape[-1], self._reach
        if not reach:
            return new
        if self.end + n_new > self.samples.shape[-1]:
            past = self.samples[..., self.end - reach : self.end]
            self.samples = np.zeros((*new.shape[:-1], n_new + 2 * reach))
            self.samples[..., :reach] = past
            self.end = reach
        start = self.end
        self.end += n_new
        self.samples[..., start : self.end] = new
        return self.samples[..., start - reach : self.end - reach]


def pole(cutoff: Array | float, sfreq: float) -> Array:
    """Return the pole of a first-order high-pass."""
    return np.exp(-2 * np.pi * np.asarray(cutoff) / sfreq)


def best_cutoff(x: Array, wanted: Array, use: Mask, sfreq: float) -> float:
    """Return the cutoff at which :func:`follow` brings ``x`` closest to ``wanted``.

    A low one lets drift through, and a high one distorts the artifact.
    """

    def error(cutoff: float) -> float:
        a = float(pole(cutoff, sfreq))
        y = signal.lfilter(a * np.array([1, -2, 1]), [1, -2 * a, a * a], x)
        return float(np.sum((y - wanted) ** 2, where=use))

    return min(_CANDIDATE_CUTOFFS_HZ, key=error)


@jit
def follow(x: Array, poles: Array, breaks: Mask, ages: Array, state: Array) -> Array:
    """Remove drift by two first-order high-passes, which restart at ``breaks``.

    ``state`` holds each row's last sample and the outputs of both stages, and ``ages``
    the number of samples since its restart. Both are updated in place.
    """
    out = np.empty_like(x)
    for row in range(len(x)):
        previous, first_stage, second_stage = state[row]
        full_pole = poles[row]
        for t in range(x.shape[1]):
            if breaks[t]:
                ages[row] = 1.0
                first_stage = second_stage = 0.0
            else:
                ages[row] += 1
            # After a restart, subtract the mean so far until the filter's memory fills.
            first_pole = min(full_pole, 1 - 1 / ages[row])
            step = x[row, t] - previous
            previous = x[row, t]
            change = first_pole * (first_stage + step) - first_stage
            first_stage += change
            second_stage = full_pole * (second_stage + change)
            out[row, t] = second_stage / full_pole
        state[row] = previous, first_stage, second_stage
    return out


@lru_cache(maxsize=16)
def undelayed_lowpass(sfreq: float, edge: float) -> Array:
    """Return causal taps that damp noise and mains, yet do not delay eye signals.

    An ordinary causal low-pass would lag the artifact in the EEG. These taps are the
    Wiener estimate of a typical ocular signal's present value, in noise above ``edge``.
    """
    if edge >= sfreq / 2:
        return np.ones(1)
    freqs = np.linspace(0, sfreq / 2, int(5 * sfreq))
    low, high = _OCULAR_CORNERS_HZ
    ocular = 1 / (1 + (freqs / low) ** 2) / (1 + (freqs / high) ** 2)
    # The power response of a fourth-order Butterworth high-pass.
    above_edge = 1 / (1 + (edge / np.maximum(freqs, 1e-3)) ** 8)
    noise = _NOISE_DENSITY * (_PASSBAND_NOISE_SHARE + above_edge)
    for mains in MAINS:
        alias = abs(mains - sfreq * round(mains / sfreq))
        line = np.exp(-0.5 * ((freqs - alias) / _MAINS_WIDTH_HZ) ** 2)
        noise += _MAINS_DENSITY * line

    # Turn the spectra into autocorrelations, and solve the Wiener-Hopf equations.
    lags = np.arange(int(_LOWPASS_LENGTH_S * sfreq) + 1) / sfreq
    cosines = np.cos(2 * np.pi * np.outer(lags, freqs))
    taps = linalg.solve_toeplitz(cosines @ (ocular + noise), cosines @ ocular)
    return taps / taps.sum()
