"""Offset and drift: estimated from block means, removed from the samples."""

import numpy as np

from .._typing import Array, Indices, Mask
from .jit import jit

Model = tuple[float, int]  # a cutoff in Hz and an order; with no cutoff, a polynomial
MIN_SMOOTH = 8.0  # s; in less, a blink would bend the smooth curve


@jit
def _whittaker(y: Array, w: Array, penalty: float, order: int) -> Array:
    """Minimise the weighted misfit plus a penalty on differences of some order.

    With equal weights this is a zero-phase Butterworth low-pass. Unlike that filter
    it needs no padding, and passes over samples of no weight.
    """
    n, width = y.size, order + 1
    stencil = np.ones(width)
    for k in range(order):
        stencil[k + 1] = -stencil[k] * (order - k) / (k + 1)
    band = np.zeros((n, width))  # band[i, k] is element (i + k, i)
    for i in range(n - order):
        for a in range(width):
            for b in range(a, width):
                band[i + a, b - a] += penalty * stencil[a] * stencil[b]
    band[:, 0] += w
    x = w * y
    for i in range(n):  # LDL' factorisation, with the forward substitution
        for a in range(1, min(width, n - i)):
            factor = band[i, a] / band[i, 0]
            for b in range(a, min(width, n - i)):
                band[i + a, b - a] -= factor * band[i, b]
            x[i + a] -= factor * x[i]
    for i in range(n - 1, -1, -1):
        for a in range(1, min(width, n - i)):
            x[i] -= band[i, a] * x[i + a]
        x[i] /= band[i, 0]
    return x


@jit
def _trend(y: Array, w: Array, rate: float, model: Model, least: float) -> Array:
    """Fit one unbroken run; under ``least`` seconds, by a line or a level."""
    cutoff, order = model
    w = w / max(w.max(), 1e-30) + 1e-9
    level = np.sum(w * y) / np.sum(w)
    if (
        cutoff
        and y.size >= least * rate
        and np.sum(w) >= max(least * rate / 2, order - 0.5)
    ):
        penalty = (2 * np.sin(np.pi * cutoff / rate)) ** (-2.0 * order)
        return level + _whittaker(y - level, w, penalty, order)
    t = np.arange(y.size) * 1.0
    t -= np.sum(w * t) / np.sum(w)
    slope = 0.0
    if (order == 2 or not least) and np.sum(w) > 1.5:
        slope = np.sum(w * t * (y - level)) / np.sum(w * t * t)
    return level + slope * t


@jit
def fit_drift(
    means: Array, weights: Array, first: Mask, rate: float, model: Model, least: float
) -> tuple[Array, Array]:
    """Return the drift at the middle of each block, and its rise over the block.

    ``first`` marks, row by row, the blocks at which the drift starts afresh.
    """
    level, rise = np.empty_like(means), np.zeros_like(means)
    n = means.shape[1]
    for row in range(means.shape[0]):
        start = 0
        for stop in range(1, n + 1):
            if stop < n and not first[row, stop]:
                continue
            run = _trend(
                means[row, start:stop], weights[row, start:stop], rate, model, least
            )
            for k in range(run.size):
                before, after = max(k - 1, 0), min(k + 1, run.size - 1)
                level[row, start + k] = run[k]
                rise[row, start + k] = (run[after] - run[before]) / max(
                    after - before, 1
                )
                if before < k < after:  # so that neighbouring blocks meet
                    level[row, start + k] = (run[before] + 2 * run[k] + run[after]) / 4
            start = stop
    return level, rise


@jit
def remove_drift(
    x: Array,
    start: int,
    edges: Indices,
    level: Array,
    rise: Array,
    rows: Indices,
    gain: Array,
    out: Array,
) -> None:
    """Write ``(x - drift) * gain``; ``x`` holds ``rows`` from sample ``start``."""
    stop = start + x.shape[1]
    blocks = range(
        np.searchsorted(edges, start, "right") - 1, np.searchsorted(edges, stop)
    )
    for i in range(x.shape[0]):
        factor = gain[i]
        for b in blocks:
            lo, hi = max(edges[b], start), min(edges[b + 1], stop)
            slope = rise[rows[i], b] / (edges[b + 1] - edges[b])
            base = level[rows[i], b] + slope * (lo - (edges[b] + edges[b + 1] - 1) / 2)
            source, target = (
                x[i, lo - start : hi - start],
                out[i, lo - start : hi - start],
            )
            for t in range(hi - lo):
                target[t] = (source[t] - base - slope * np.int32(t)) * factor


@jit
def subtract(original: Array, tidy: Array, estimate: Array, scales: Array) -> Array:
    """Take the rescaled estimate from ``original``, in place.

    Returns the energies of the tidy data, of the estimate and of their difference.
    """
    before = removed = after = 0.0
    for i in range(estimate.shape[0]):
        target, x, e, scale = original[i], tidy[i], estimate[i], scales[i]
        for t in range(e.size):
            before += x[t] * x[t]
            removed += e[t] * e[t]
            after += (x[t] - e[t]) ** 2
            target[t] -= scale * e[t]
    return np.array([before, removed, after])
