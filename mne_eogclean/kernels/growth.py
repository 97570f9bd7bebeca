"""Whether subtracting an estimate makes the signal larger, moment by moment.

All functions work along the last axis, so they take stacks of stretches too.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .._typing import Array, Indices
from .jit import jit
from .stretches import map_stacked, places_in_groups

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
    """Return how many samples `bin_means` makes one of."""
    return max(round(sfreq / _RATE), 1)


def bin_means(x: Array, sfreq: float) -> Array:
    """Return means at about 50 Hz; samples that fill no bin are dropped.

    This serves to compare powers. It is much faster than a decimation without aliasing.
    """
    size = step(sfreq)
    out = np.empty((*x.shape[:-1], x.shape[-1] // size))
    if out.size:
        _bin_means(_as_rows(x), size, _as_rows(out))
    return out


def detrend(x: Array, rate: float) -> Array:
    """High-pass rows of about 50 Hz at 1 Hz, by taking off a running mean."""
    out, half = np.empty(x.shape), int(_TREND * rate / 2)
    if out.size:
        _detrend(_as_rows(x), _mirrored(x.shape[-1], half), _as_rows(out))
    return out


def _as_rows(x: Array) -> Array:
    return np.ascontiguousarray(x, float).reshape(-1, x.shape[-1])


@lru_cache(maxsize=64)
def _mirrored(n: int, half: int) -> Indices:
    return np.pad(np.arange(n, dtype=np.uintp), half, "symmetric")


@jit
def _bin_means(x: Array, size: int, out: Array) -> None:
    for row in range(len(x)):
        for k in range(out.shape[1]):
            total = 0.0
            for j in range(size):
                total += x[row, np.uintp(k * size + j)]
            out[row, k] = total / size


@jit
def _detrend(x: Array, mirrored: Indices, out: Array) -> None:
    n = x.shape[1]
    size = mirrored.size - n + 1
    for row in range(len(x)):
        total = 0.0
        for j in range(size - 1):
            total += x[row, mirrored[j]]
        for t in range(n):
            newest = x[row, mirrored[np.uintp(t + size - 1)]]
            out[row, t] = x[row, t] - (total + newest) / size
            total += newest - x[row, mirrored[t]]


def clinical_band(x: Array, sfreq: float) -> Array:
    """Return the band from 1 to 30 Hz, at the rate of `bin_means`."""
    return detrend(bin_means(x, sfreq), sfreq / step(sfreq))


def n_blocks(lengths: Indices, rate: float) -> Indices:
    """Return the number of blocks in stretches of these lengths."""
    return np.maximum(np.minimum(np.rint(lengths / rate / BLOCK), lengths), 1).astype(
        np.intp
    )


def block_starts(lengths: Indices, rate: float) -> Indices:
    """Return the first sample of each of the equal blocks that fill some stretches."""
    counts = n_blocks(lengths, rate)
    stretch, k = places_in_groups(counts)
    offsets = np.cumsum(lengths) - lengths
    return offsets[stretch] + lengths[stretch] * k // counts[stretch]


def block_power(product: Array, rate: float) -> Array:
    """Average the product of two signals over each block."""
    starts = block_starts(np.array(product.shape[-1:]), rate)[: product.shape[-1]]
    sizes = np.diff(starts, append=product.shape[-1])
    return np.add.reduceat(product, starts, axis=-1) / sizes


def over_a_second(power: Array) -> Array:
    """Average block powers over the second around each block."""
    return ndimage.convolve1d(power, np.array([1, 2, 2, 2, 1]) / 8)


def usual_power(arrays: Sequence[Array], sfreq: float) -> float:
    """Return the median over rows and seconds of the power from 1 to 30 Hz."""

    def power(x: Array) -> Array:
        return block_power(clinical_band(x, sfreq) ** 2, sfreq / step(sfreq))

    return float(np.median(over_a_second(np.hstack(map_stacked(power, arrays)))))


def safe_gain(x: Array, estimate: Array, rate: float, limit: Limit) -> Array:
    """Return, for each block, the largest share of an estimate that enlarges no row.

    Both are in the `clinical_band`. A share that is common to all rows keeps the data's
    rank and reference.
    """
    if not x.size:
        return np.ones((*x.shape[1:-1], 1))
    starts = block_starts(np.array(x.shape[-1:]), rate)
    counts = np.diff(starts, append=x.shape[-1])
    sums = energies(_as_rows(x), _as_rows(estimate), starts, counts)
    before, power, after = over_a_second(sums.reshape(3, *x.shape[:-1], -1) / counts)
    cross = (before + power - after) / 2
    # The larger root of: before - 2 gain cross + gain² power = before + room.
    room = np.maximum(LEEWAY**2 * limit.usual - before, limit.usual + SLACK * before)
    gains = (cross + np.sqrt(cross**2 + power * room) + 1e-30) / (power + 1e-30)
    return ndimage.minimum_filter1d(gains.min(axis=0, initial=1.0), limit.hold)


def energies(x: Array, artifact: Array, starts: Indices, counts: Indices) -> Array:
    """Sum the squares of rows, their artifact and the difference, over some spans."""
    out = np.empty((3, len(x), starts.size))
    _energies(
        np.ascontiguousarray(x), np.ascontiguousarray(artifact), starts, counts, out
    )
    return out


@jit
def _energies(
    x: Array, artifact: Array, starts: Indices, counts: Indices, out: Array
) -> None:
    for row in range(len(x)):
        for k in range(starts.size):
            before = removed = after = 0.0
            for t in range(starts[k], starts[k] + counts[k]):
                a, b = x[row, np.uintp(t)], artifact[row, np.uintp(t)]
                before, removed, after = (
                    before + a * a,
                    removed + b * b,
                    after + (a - b) ** 2,
                )
            out[0, row, k], out[1, row, k], out[2, row, k] = before, removed, after
