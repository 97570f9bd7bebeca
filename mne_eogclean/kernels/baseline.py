"""Offset and drift: estimated from block means, removed from the samples."""

import numpy as np
from scipy import ndimage

from .._typing import Array, Indices, Mask
from .jit import jit

LEVEL, LINE = 0.0, -1.0  # in place of a cutoff: fit just a constant, or a line
_CUTOFFS = (0.04, 0.12)  # Hz; what is slower than the last may count as drift
_MIN_SMOOTH = 8.0  # s; in less, a blink would bend the smooth curve


@jit
def _whittaker(y: Array, w: Array, penalty: float) -> Array:
    """Minimise the weighted misfit plus a penalty on third differences.

    With equal weights this is a zero-phase Butterworth low-pass. Unlike that filter
    it needs no padding, and passes over samples of no weight.
    """
    n, stencil = y.size, np.array([-1.0, 3.0, -3.0, 1.0])
    band = np.zeros((n, 4))  # band[i, k] is element (i + k, i)
    for i in range(n - 3):
        for a in range(4):
            for b in range(a, 4):
                band[i + a, b - a] += penalty * stencil[a] * stencil[b]
    band[:, 0] += w
    x = w * y
    for i in range(n):  # LDL' factorisation, with the forward substitution
        for a in range(1, min(4, n - i)):
            factor = band[i, a] / band[i, 0]
            for b in range(a, min(4, n - i)):
                band[i + a, b - a] -= factor * band[i, b]
            x[i + a] -= factor * x[i]
    for i in range(n - 1, -1, -1):
        for a in range(1, min(4, n - i)):
            x[i] -= band[i, a] * x[i + a]
        x[i] /= band[i, 0]
    return x


@jit
def _trend(y: Array, w: Array, rate: float, cutoff: float) -> Array:
    """Fit one unbroken run: a smooth curve if it is long, else a line or a level."""
    w = w / max(w.max(), 1e-30) + 1e-9
    level = np.sum(w * y) / np.sum(w)
    if (
        cutoff > 0
        and y.size >= _MIN_SMOOTH * rate
        and np.sum(w) >= _MIN_SMOOTH * rate / 2
    ):
        return level + _whittaker(
            y - level, w, (2 * np.sin(np.pi * cutoff / rate)) ** -6
        )
    t = np.arange(y.size) * 1.0
    t -= np.sum(w * t) / np.sum(w)
    slope = 0.0
    if cutoff == LINE and np.sum(w) > 2.5:
        slope = np.sum(w * t * (y - level)) / np.sum(w * t * t)
    return level + slope * t


@jit
def fit_drift(
    means: Array, weights: Array, first: Mask, rate: float, cutoff: float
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
            run = _trend(means[row, start:stop], weights[row, start:stop], rate, cutoff)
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


def find_drift(
    means: Array,
    weights: Array,
    first: Mask,
    floor: Array,
    groups: list[Indices],
    rate: float,
) -> tuple[Array, Array, Mask]:
    """Fit the stiffest drift that will do, alike for the rows of a group.

    A supple curve also takes slow eye movements, and blinks at a run's ends, so it is
    used only where the data need it. ``floor`` is the least variance that counts as a
    row's signal. Returns :func:`fit_drift`'s arrays, and which rows need more than one
    constant for the whole recording.
    """
    seconds = first.shape[1] / first.all(axis=0).sum() / rate
    short = seconds < _MIN_SMOOTH
    # Near a run's ends the curves are unsure, so they are not compared there.
    ends = ndimage.maximum_filter1d(
        first | np.roll(first, -1, 1), int(5 * rate), axis=1
    )
    judged = (weights > 1e-3) & (short | ~ends | ends.all(axis=1, keepdims=True))

    def power(x: Array) -> Array:
        return np.sum(x * x * judged, axis=1) / np.maximum(judged.sum(axis=1), 1)

    def fit(cutoff: float) -> tuple[Array, Array]:
        return fit_drift(means, weights, first, rate, cutoff)

    level, rise = fit(_CUTOFFS[-1])
    rest = np.maximum(power(means - level), floor)
    offsets = np.average(means, axis=1, weights=weights + 1e-12)[:, None]
    # Even high-passed data leave a share of their power in a short run's trend.
    allowed = rest * (3 / seconds if short else 0.01 + 0.5 / seconds)
    needs = power(level - offsets) > allowed
    drifting = np.zeros(len(means), bool)
    for rows in groups:
        drifting[rows] = needs[rows].any()
    if short:  # a slope within an epoch is drift only if it dwarfs the rest
        lined = fit(LINE)
        sloped = (power(lined[0] - level) > 8 * power(means - lined[0])) & (
            seconds >= 1
        )
        for rows in groups:
            if not drifting[rows].any():
                level[rows], rise[rows] = offsets[rows], 0.0
            elif sloped[rows].mean() > 0.5:
                level[rows], rise[rows] = lined[0][rows], lined[1][rows]
        return level, rise, drifting
    for cutoff in (LEVEL, *_CUTOFFS[:-1]):
        if groups:
            stiff = fit(cutoff)
            enough = power(level - stiff[0]) <= allowed
            for rows in (rows for rows in groups if enough[rows].all()):
                level[rows], rise[rows] = stiff[0][rows], stiff[1][rows]
            groups = [rows for rows in groups if not enough[rows].all()]
    return level, rise, drifting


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
