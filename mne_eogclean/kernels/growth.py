"""Whether subtracting an estimate makes the signal larger, moment by moment."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .._typing import Array

_RATE = 50.0  # Hz; means at this rate stop mains noise, and halve 30 Hz
_TREND = 0.6  # s; taking off the mean over this long halves 1 Hz
BLOCK = 0.25  # s over which power is summed
# Cleaned EEG may reach this many times its usual amplitude where it was smaller before:
# the eyes may have cancelled a wave of the brain.
LEEWAY = 2.0
SLACK = 0.3  # of the power; a blink may also have cancelled this much of a larger wave
HOLD = 5  # blocks; all those of the second over which the power is measured


class Limit(NamedTuple):
    """How an estimate is held back."""

    usual: float  # the power of the background
    hold: int = HOLD  # the blocks over which a reduced gain holds


def step(sfreq: float) -> int:
    """Return how many samples `downsample` makes one of."""
    return max(round(sfreq / _RATE), 1)


def downsample(x: Array, sfreq: float) -> Array:
    """Return the rows' means at about 50 Hz."""
    count, q = x.shape[1] // step(sfreq), step(sfreq)
    return x[:, : count * q].reshape(len(x), count, q) @ np.full(q, 1 / q)


def detrend(x: Array, rate: float) -> Array:
    """High-pass downsampled rows at 1 Hz, which leaves the band of clinical EEG."""
    return x - ndimage.uniform_filter1d(x, 2 * int(_TREND * rate / 2) + 1)


def block_starts(n_times: int, rate: float) -> np.ndarray:
    """Return the first sample of each of the equal blocks that fill a stretch."""
    count = min(max(round(n_times / rate / BLOCK), 1), n_times)
    return n_times * np.arange(count) // max(count, 1)


def block_power(product: Array, rate: float) -> Array:
    """Average the product of two signals over each block."""
    starts = block_starts(product.shape[1], rate)
    sizes = np.diff(starts, append=product.shape[1])
    return np.add.reduceat(product, starts, axis=1) / sizes


def over_a_second(power: Array) -> Array:
    """Average block powers over the second around each block."""
    return ndimage.convolve1d(power, np.array([1, 2, 2, 2, 1]) / 8)


def usual_power(arrays: Sequence[Array], sfreq: float) -> float:
    """Return the median over rows and seconds of the power from 1 to 30 Hz."""
    rate = sfreq / step(sfreq)
    detrended = (detrend(downsample(x, sfreq), rate) for x in arrays)
    powers = [block_power(x**2, rate) for x in detrended]
    return float(np.median(over_a_second(np.hstack(powers))))


def safe_gain(x: Array, estimate: Array, rate: float, limit: Limit) -> Array:
    """Return, for each block, the largest share of an estimate that enlarges no row.

    Both are downsampled and detrended. A share that is common to all rows keeps the
    data's rank and reference.
    """
    usual = limit.usual
    if not x.size:
        return np.ones(1)
    before, cross, power = (
        over_a_second(block_power(a * b, rate))
        for a, b in ((x, x), (x, estimate), (estimate, estimate))
    )
    # The larger root of: before - 2 gain cross + gain² power = before + room.
    room = np.maximum(LEEWAY**2 * usual - before, usual + SLACK * before)
    gains = (cross + np.sqrt(cross**2 + power * room) + 1e-30) / (power + 1e-30)
    return ndimage.minimum_filter1d(gains.min(axis=0, initial=1.0), limit.hold)


def stretched(gain: Array, n_times: int) -> Array:
    """Interpolate the gains of the blocks that fill so many samples."""
    centres = (np.arange(gain.size) + 0.5) * n_times / gain.size
    return np.interp(np.arange(n_times), centres, gain)
