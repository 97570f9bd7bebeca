"""Conditioning of live signals, from past samples alone."""

from functools import lru_cache

import numpy as np
from scipy import linalg, signal

from .._typing import Array, Mask
from .filters import MAINS
from .jit import jit

_CUTOFFS = (0.01, 0.02, 0.04, 0.07, 0.12, 0.2, 0.35)  # Hz
_NOISE = 5e-5  # a reference's noise density, relative to its ocular signal at 0 Hz


class Line:
    """The latest samples of some rows, with room to spare so that they seldom move.

    Those of the last `push` end at ``end``, and ``reach`` earlier ones precede them.
    """

    def __init__(self, rows: tuple[int, ...], reach: int) -> None:
        self.samples, self.end, self._reach = np.zeros((*rows, reach)), reach, reach

    def push(self, new: Array) -> Array:
        """Take the next samples, and return a view of those ``reach`` before them."""
        n, reach = new.shape[-1], self._reach
        if self.end + n > self.samples.shape[-1]:
            past = self.samples[..., self.end - reach : self.end]
            self.samples, self.end = np.zeros((*new.shape[:-1], n + 2 * reach)), reach
            self.samples[..., :reach] = past
        start, self.end = self.end, self.end + n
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

    return min(_CUTOFFS, key=error)


@jit
def follow(x: Array, poles: Array, breaks: Mask, ages: Array, state: Array) -> Array:
    """High-pass each row twice, starting anew at the samples in ``breaks``.

    ``state`` holds each row's last sample and the outputs of both stages, and ``ages``
    how many samples its zero level rests on. Both are updated in place.
    """
    out = np.empty_like(x)
    for row in range(len(x)):
        (previous, stage, output), a = state[row], poles[row]
        for t in range(x.shape[1]):
            ages[row], output = (1.0, 0.0) if breaks[t] else (ages[row] + 1, output)
            stage *= not breaks[t]
            # A new zero level is the mean so far, until the filter's memory is full.
            keep = min(a, 1 - 1 / ages[row])
            change = keep * (stage + (x[row, t] - previous)) - stage
            previous, stage, output = x[row, t], stage + change, a * (output + change)
            out[row, t] = output / a
        state[row] = previous, stage, output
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
    ocular = 1 / (1 + (freqs / 0.5) ** 2) / (1 + (freqs / 8) ** 2)
    noise = _NOISE * (0.1 + 1 / (1 + (edge / np.maximum(freqs, 1e-3)) ** 8))
    for mains in MAINS:
        alias = abs(mains - sfreq * round(mains / sfreq))
        noise += 0.1 * np.exp(-0.5 * ((freqs - alias) / 0.2) ** 2)
    lags = np.cos(2 * np.pi * np.outer(np.arange(int(0.1 * sfreq) + 1) / sfreq, freqs))
    taps = linalg.solve_toeplitz(lags @ (ocular + noise), lags @ ocular)
    return taps / taps.sum()
