"""Offset and drift: estimated from block means, removed from the samples."""

import numpy as np
from scipy import linalg

from .._typing import Array, Indices, Mask
from .jit import jit


def whittaker(
    y: Array, weights: Array, joined: Mask, cutoff: float, order: int
) -> Array:
    """Apply the Whittaker smoother to the rows; ``cutoff`` is in cycles a sample.

    With equal weights this is a zero-phase Butterworth low-pass. Unlike that filter it
    needs no padding, passes over samples of no weight, and stops wherever a sample is
    not ``joined`` to the one before.
    """
    penalty = (2 * np.sin(np.pi * cutoff)) ** (-2.0 * order)
    stencil, run = np.diff(np.eye(order + 1), order)[:, 0], np.cumsum(~joined)
    starts = np.flatnonzero(run[order:] == run[:-order])
    bands = np.zeros((order + 1, weights.size))
    bands[0] = weights
    for lag in range(order + 1):
        for k in range(order + 1 - lag):
            bands[lag, starts + k] += penalty * stencil[k] * stencil[k + lag]
    return linalg.solveh_banded(bands, (y * weights).T, lower=True).T


def fit_runs(
    means: Array,
    weights: Array,
    first: Mask,
    cutoff: float,
    order: int,
    shortest: float,
) -> Array:
    """Smooth each run of blocks; at 0 Hz, or under ``shortest``, take its mean."""
    starts, run = np.flatnonzero(first), np.cumsum(first) - 1
    weights = weights / np.maximum(np.maximum.reduceat(weights, starts), 1e-30)[run]
    weights += 1e-9
    total = np.add.reduceat(weights, starts)
    level = (np.add.reduceat(means * weights, starts, axis=1) / total)[:, run]
    long = (np.bincount(run) >= shortest) & (total >= max(shortest / 2, order - 0.5))
    if not (cutoff and long.any()):
        return level
    smooth = whittaker(means - level, weights, ~first & long[run], cutoff, order)
    return level + smooth * long[run]


def neighbours(first: Mask) -> tuple[Indices, Indices]:
    """Return the block before and after each, or the block itself at a run's ends."""
    blocks = np.arange(first.size)
    return blocks - ~first, blocks + ~np.roll(first, -1)


def as_lines(curve: Array, first: Mask) -> tuple[Array, Array]:
    """Return the level and rise in each block of joined lines along a curve."""
    before, after = neighbours(first)
    low, high = curve[:, before], curve[:, after]
    level = np.where(after - before == 2, (low + 2 * curve + high) / 4, curve)
    return level, (high - low) / np.maximum(after - before, 1)


@jit
def remove_drift(
    x: Array,
    start: int,
    first: int,
    last: int,
    edges: Indices,
    level: Array,
    rise: Array,
    rows: Indices,
    gain: Array,
    out: Array,
) -> None:
    """Write ``(x - drift) * gain`` of ``rows`` from ``start``, blocks first:last."""
    stop = start + x.shape[1]
    for i in range(x.shape[0]):
        factor = gain[i]
        for b in range(first, last):
            lo = start if b == first else edges[b]
            hi = stop if b == last - 1 else edges[b + 1]
            slope = rise[rows[i], b] / (edges[b + 1] - edges[b])
            base = level[rows[i], b] + slope * (lo - (edges[b] + edges[b + 1] - 1) / 2)
            for k in range(hi - lo):
                t = np.uintp(lo - start + k)
                out[i, t] = (x[i, t] - base - slope * np.int32(k)) * factor
