"""Fractal dimension of waveforms, and the rule that picks the smoothest of them."""

import numpy as np

from .._typing import Array, Indices


def sevcik_dimension(x: Array) -> Array:
    """Return Sevcik's dimension along the last axis, from 1 (smooth) towards 2."""
    steps = x.shape[-1] - 1
    height = np.ptp(x, axis=-1, keepdims=True)
    rises = np.diff(x) / np.where(height > 0, height, 1)
    length = np.hypot(rises, 1 / steps).sum(axis=-1)
    return 1 + np.log(length) / np.log(2 * steps)


def fractal_dimension(x: Array, n_windows: int = 10) -> Array:
    """Return the mean of Sevcik's dimension over consecutive parts of each row."""
    parts = np.array_split(x, n_windows, axis=-1)
    return np.mean([sevcik_dimension(part) for part in parts], axis=0)


def lowest_group(dimensions: Array) -> Indices:
    """Return the components whose dimensions form the low group; never none.

    The group ends before the first value that is nearer to the mean of those above it
    than the lowest is to the mean of the rest so far. It holds at most a third of all.
    """
    order = np.argsort(dimensions, kind="stable")
    rising, n = dimensions[order], len(dimensions)
    size = n
    for j in range(1, n - 1):
        gap_above = rising[j + 1 :].mean() - rising[j]
        gap_below = rising[1 : j + 1].mean() - rising[0]
        if gap_above < gap_below:
            size = j
            break
    min_size, max_size = min(2, n // 9), n // 3
    size = min(max(size, min_size), max_size)
    return order[: max(size, 1)]
