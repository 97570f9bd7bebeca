"""FIR filters without delay along the last axis, for signals of any length."""

from functools import lru_cache

import numpy as np
from scipy import signal

from .._typing import Array, Indices
from .jit import jit

MAINS = (50.0, 60.0)  # Hz
_MAX_DIRECT_TAPS = 320  # a longer filter is faster by FFT
_MAX_MAINS = 0.49  # of the sampling rate
_FADE = 0.3  # s over which mains noise is faded out at a break
_MIN_HUM = 0.3  # of the background's amplitude; weaker mains noise is left alone


@lru_cache(maxsize=64)
def lowpass_taps(sfreq: float, freq: float, width: float | None = None) -> Array:
    """Design a Hamming low-pass with half amplitude at ``freq``."""
    if freq >= sfreq / 2:
        return np.ones(1)
    return signal.firwin(int(3.3 * sfreq / (width or freq / 2)) | 1, freq, fs=sfreq)


def _extend(x: Array, n: int) -> Array:
    """Mirror ``n`` samples onto each end, through the last one to keep the slope."""
    if n >= x.shape[-1]:  # repeating the point symmetry would build a ramp
        return np.pad(x, [(0, 0)] * (x.ndim - 1) + [(n, n)], "reflect")
    before = 2 * x[..., :1] - x[..., n:0:-1]
    after = 2 * x[..., -1:] - x[..., -2 : -n - 2 : -1]
    return np.concatenate([before, x, after], axis=-1)


def apply_taps(x: Array, taps: Array) -> Array:
    """Convolve with an odd number of taps, of which the middle one is at lag zero."""
    if taps.size == 1 or x.size == 0:
        return x * taps[0]
    if taps.size <= _MAX_DIRECT_TAPS:
        rows = _extend(x.reshape(-1, x.shape[-1]), taps.size // 2)
        return strided_dot(rows, taps[::-1], 1).reshape(x.shape)
    kernel = taps.reshape((1,) * (x.ndim - 1) + (-1,))
    # Overlap-add is slow to set up, and pays only on long rows.
    convolve = signal.oaconvolve if x.shape[-1] > 2**16 else signal.fftconvolve
    return convolve(_extend(x, taps.size // 2), kernel, "valid", axes=-1)


def lowpass(x: Array, sfreq: float, freq: float) -> Array:
    """Keep what is under ``0.75 * freq``, and stop what is over ``1.25 * freq``."""
    return apply_taps(x, lowpass_taps(sfreq, freq))


def highpass(x: Array, sfreq: float, freq: float) -> Array:
    """Keep what is over ``1.5 * freq``, and stop what is under ``0.5 * freq``."""
    return x - apply_taps(x, lowpass_taps(sfreq, freq, freq))


def bandpass(x: Array, sfreq: float, low: float, high: float) -> Array:
    """Do as `highpass` and `lowpass` in one pass."""
    taps = -lowpass_taps(sfreq, low, low)
    taps[taps.size // 2] += 1
    return apply_taps(x, np.convolve(taps, lowpass_taps(sfreq, high)))


def strided_dot(x: Array, taps: Array, step: int) -> Array:
    """Correlate each row with ``taps`` at every ``step``-th full overlap."""
    out = np.empty((x.shape[0], (x.shape[1] - taps.size) // step + 1))
    _strided_dot(np.ascontiguousarray(x), np.ascontiguousarray(taps), step, out)
    return out


@jit
def _strided_dot(x: Array, taps: Array, step: int, out: Array) -> None:
    # Four outputs at a time, since the loop is bound by loading the taps and samples.
    u, last = np.uintp, out.shape[1] - 1
    for row in range(out.shape[0]):
        for k0 in range(0, last + 1, 4):
            k1, k2, k3 = min(k0 + 1, last), min(k0 + 2, last), min(k0 + 3, last)
            total0 = total1 = total2 = total3 = 0.0
            for j in range(taps.size):
                total0 += x[row, u(k0 * step + j)] * taps[j]
                total1 += x[row, u(k1 * step + j)] * taps[j]
                total2 += x[row, u(k2 * step + j)] * taps[j]
                total3 += x[row, u(k3 * step + j)] * taps[j]
            out[row, k0], out[row, k1] = total0, total1
            out[row, k2], out[row, k3] = total2, total3


DECIMATION_REACH = 9  # output samples that decimate() looks ahead and behind


def decimate(x: Array, q: int) -> Array:
    """Return ``x[..., ::q]`` without aliasing, flat up to 0.3 of the new rate."""
    if q == 1 or x.size == 0:
        return x[..., ::q]
    taps = lowpass_taps(float(q), 0.4)
    rows = _extend(x.reshape(-1, x.shape[-1]), taps.size // 2)
    return strided_dot(rows, taps, q).reshape(*x.shape[:-1], -1)


@lru_cache(maxsize=16)
def _mains_model(n: int, sfreq: float) -> tuple[Array, Array, Array]:
    """Return rows that fit mains noise, its fading waveforms, and their covariance."""
    t = np.arange(n) / sfreq
    lines = [f for f in MAINS if f < _MAX_MAINS * sfreq]
    hums = [np.exp(2j * np.pi * f * t) * t**k for f in lines for k in (0, 1)]
    waves = np.reshape([(hum.real, hum.imag) for hum in hums], (-1, n))
    slow = np.polynomial.legendre.legvander(np.linspace(-1, 1, n), min(10, n // 4)).T
    fit = np.linalg.pinv(np.vstack([waves, slow]), 1e-6)[:, : len(waves)]
    waves = waves * np.cos(np.pi / 2 * np.arange(n) / n) ** 2
    return fit.T.copy(), waves, np.cov(waves, bias=True)


def fade_mains(
    x: Array, sfreq: float, lengths: Indices, at_starts: bool, at_ends: bool
) -> None:
    """Fade mains noise out towards the ends of stretches of these lengths, in place.

    Cut off abruptly, the hum would leave a slow transient in any filter's output.
    """
    if not (at_starts or at_ends) or min(MAINS) >= _MAX_MAINS * sfreq:
        return
    sizes, stops = np.minimum(lengths, round(_FADE * sfreq)), np.cumsum(lengths)
    for n in np.unique(sizes[sizes >= _FADE / 2 * sfreq]).tolist():
        fit, waves, spread = _mains_model(n, sfreq)
        if at_starts:
            _fade(x, (stops - lengths)[sizes == n], fit, waves, spread, _MIN_HUM**2)
        if at_ends:
            fit, waves = fit[:, ::-1].copy(), waves[:, ::-1].copy()
            _fade(x, stops[sizes == n] - n, fit, waves, spread, _MIN_HUM**2)


@jit
def _fade(
    x: Array, starts: Indices, fit: Array, waves: Array, spread: Array, least: float
) -> None:
    """Subtract the fitted waves from all rows, if their variance passes ``least``."""
    n_waves, n = waves.shape
    sizes, line = np.empty((len(x), n_waves)), np.empty(n)
    for start in starts:
        largest = 0.0
        for row in range(len(x)):
            for t in range(n):
                line[t] = x[row, np.uintp(start + t)]
            for i in range(n_waves):
                total = 0.0
                for t in range(n):
                    total += line[t] * fit[i, t]
                sizes[row, i] = total
            variance = 0.0
            for i in range(n_waves):
                for j in range(n_waves):
                    variance += sizes[row, i] * spread[i, j] * sizes[row, j]
            largest = max(largest, variance)
        for row in range(len(x) if largest > least else 0):
            for i in range(n_waves):
                for t in range(n):
                    x[row, np.uintp(start + t)] -= sizes[row, i] * waves[i, t]
