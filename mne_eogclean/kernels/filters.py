"""Zero-phase FIR filters along the last axis, for signals of any length."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy import signal

from .._typing import Array
from .jit import jit

MAINS = (50.0, 60.0)  # Hz


@lru_cache(maxsize=64)
def lowpass_taps(sfreq: float, freq: float, width: float | None = None) -> Array:
    """Design a Hamming low-pass with half amplitude at ``freq``."""
    if freq >= sfreq / 2:
        return np.ones(1)
    return signal.firwin(int(3.3 * sfreq / (width or freq / 2)) | 1, freq, fs=sfreq)


def _extend(x: Array, n: int) -> Array:
    """Mirror ``n`` samples onto each end, through the last one to keep the slope."""
    # Repeating the point symmetry would build a ramp.
    kind: Any = "odd" if n < x.shape[-1] else "even"
    return np.pad(x, [(0, 0)] * (x.ndim - 1) + [(n, n)], "reflect", reflect_type=kind)


def apply_taps(x: Array, taps: Array) -> Array:
    """Convolve with an odd number of symmetric taps, without delay."""
    if taps.size == 1 or x.size == 0:
        return x * taps[0]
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


def strided_dot(x: Array, taps: Array, step: int) -> Array:
    """Correlate each row with ``taps`` at every ``step``-th full overlap."""
    out = np.empty((x.shape[0], (x.shape[1] - taps.size) // step + 1))
    _strided_dot(np.ascontiguousarray(x), np.ascontiguousarray(taps), step, out)
    return out


@jit
def _strided_dot(x: Array, taps: Array, step: int, out: Array) -> None:
    for row in range(out.shape[0]):
        for k in range(out.shape[1]):
            total = 0.0
            for j in range(taps.size):
                total += x[row, np.uintp(k * step + j)] * taps[j]
            out[row, k] = total


DECIMATION_REACH = 9  # output samples that decimate() looks ahead and behind


def decimate(x: Array, q: int) -> Array:
    """Return ``x[..., ::q]`` without aliasing, flat up to 0.3 of the new rate."""
    if q == 1 or x.size == 0:
        return x[..., ::q]
    taps = lowpass_taps(float(q), 0.4)
    rows = _extend(x.reshape(-1, x.shape[-1]), taps.size // 2)
    return strided_dot(rows, taps, q).reshape(*x.shape[:-1], -1)


@lru_cache(maxsize=16)
def _mains_model(n: int, sfreq: float) -> tuple[Array, Array]:
    """Return what fits mains noise to ``n`` samples, and its fading waveforms."""
    t = np.arange(n) / sfreq
    lines = [f for f in MAINS if f < 0.49 * sfreq]
    hums = [np.exp(2j * np.pi * f * t) * t**k for f in lines for k in (0, 1)]
    waves = np.reshape([(hum.real, hum.imag) for hum in hums], (-1, n))
    slow = np.polynomial.legendre.legvander(np.linspace(-1, 1, n), min(10, n // 4)).T
    fit = np.linalg.pinv(np.vstack([waves, slow]), 1e-6)[:, : len(waves)]
    return fit, waves * np.cos(np.pi / 2 * np.arange(n) / n) ** 2


def fade_mains(x: Array, sfreq: float, least: float = 0.3) -> None:
    """Fade mains noise out towards the first sample, in place, if it passes ``least``.

    Cut off abruptly, the hum would leave a slow transient in any filter's output.
    """
    n = min(round(0.3 * sfreq), x.shape[1])
    if n >= 0.15 * sfreq:
        fit, waves = _mains_model(n, sfreq)
        hum = x[:, :n] @ fit @ waves
        if np.any(hum.std(axis=1) > least):
            x[:, :n] -= hum
