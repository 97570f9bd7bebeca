"""Sources from noisy estimates, by a Wiener filter that follows their variance."""

import math
from collections.abc import Iterable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import signal

from ..._typing import Array, Mask
from ..jit import jit
from ..resampling import interpolate_at
from ..threads import checkpoint
from .octaves import EDGES, HIGHEST


class Tuning(NamedTuple):
    """The constants by which a fitted filter turns its mixes into sources."""

    edges: tuple[float, ...] = EDGES
    highest: float = HIGHEST
    # Each round takes the variances from the last round's sources. What is no stronger
    # than the noise dwindles to nothing, and what is much stronger stays whole.
    rounds: int = 5
    width: float = 2.0  # samples of a band; the standard deviation of the smoothing
    # The most by which a source's variance may exceed that in the band below. Pulses
    # and steps reach down through the octaves; rhythms, spikes and muscle do not.
    rise: tuple[float | None, ...] = (None, None, None, 4.0, 1.0, 0.5)
    # The share of a source's prior mean that does not count toward its variance. Blinks
    # differ from their mean, but by less than their whole size.
    certain: float = 0.5


TUNING = Tuning()
_IN_FULL = 1e4  # times its noise; a source with this variance is not shrunk


def least_variances(noise: Array, in_full: Mask | bool) -> Array:
    """Return a variance for each source, under which those ``in_full`` stay whole."""
    return _IN_FULL * np.diagonal(noise, axis1=-2, axis2=-1) * in_full


def shrink(
    bands: Sequence[Array],
    times: Sequence[Array],
    noises: Iterable[Array],
    tuning: Tuning = TUNING,
    means: Sequence[Array] | None = None,
    in_full: Mask | None = None,
) -> list[Array]:
    """Estimate sources from bands that hold them plus noise of a known covariance.

    A band is (n_sources, n_times), or a stack of stretches with the same ``times``. The
    sources are shrunk towards their ``means`` in each band, by default zero. Those
    ``in_full`` are not shrunk.
    """
    shrunk: list[Array] = []
    for b, (z, noise, rise) in enumerate(zip(bands, noises, tuning.rise, strict=True)):
        ceiling: Array | float = np.inf
        if rise is not None and shrunk[-1].size:
            below = rise * smooth(shrunk[-1] ** 2, tuning.width)
            at = np.interp(times[b], times[b - 1], np.arange(times[b - 1].size))
            ceiling = interpolate_at(below, at)
        sources, mean = z, means[b] if means else 0.0
        rest = z - mean
        for _ in range(tuning.rounds):
            checkpoint()
            unknown = sources - tuning.certain * mean if means else sources
            variances = np.minimum(smooth(unknown**2, tuning.width), ceiling)
            if in_full is not None and in_full.any():
                variances = np.maximum(variances.T, least_variances(noise, in_full)).T
            sources = mean + variances * solve(noise, variances, rest)
        shrunk.append(sources)
    return shrunk


def smooth(x: Array, width: float = TUNING.width) -> Array:
    """Average each row under a Gaussian window, mirrored at the ends."""
    out = np.zeros(x.shape)
    if out.size:
        taps, n = _window(width), x.shape[-1]
        rows = np.ascontiguousarray(x).reshape(-1, n)
        _correlate(rows, taps, np.empty(n + taps.size), out.reshape(-1, n))
    return out


@jit
def _correlate(x: Array, taps: Array, line: Array, out: Array) -> None:
    # A fit makes thousands of calls, and ndimage's cost more to set up than to run.
    n, half = x.shape[1], taps.size // 2
    for row in range(len(x)):
        for t in range(n):
            line[np.uintp(half + t)] = x[row, t]
        for k in range(half):
            at = k % (2 * n) if k % (2 * n) < n else 2 * n - 1 - k % (2 * n)
            line[half - 1 - k], line[half + n + k] = x[row, at], x[row, n - 1 - at]
        for j in range(taps.size):
            for t in range(n):
                out[row, t] += taps[j] * line[np.uintp(t + j)]


@cache
def _window(width: float) -> Array:
    taps = signal.windows.gaussian(2 * int(3 * width) + 1, width)
    return taps / taps.sum()


def solve(noise: Array, variances: Array, z: Array) -> Array:
    """Solve ``(noise + diag(variances)) r = z`` at every time."""
    k, n = len(z), math.prod(z.shape[1:])
    r, system = np.array(z, order="C"), np.empty((k + 1, k, n))
    variances = np.ascontiguousarray(variances).reshape(k, n)
    eliminate(np.ascontiguousarray(noise), variances, system, r.reshape(k, n))
    return r


@jit
def eliminate(noise: Array, variances: Array, system: Array, r: Array) -> None:
    """Solve in place, in the upper triangle; the loops over time are vectorised."""
    k, n = r.shape
    for i in range(k):
        for j in range(i, k):
            value = noise[i, j]
            for t in range(n):
                system[i, j, t] = value + (variances[i, t] if i == j else 0.0)
    for p in range(k):
        for i in range(p + 1, k):
            for t in range(n):  # the spare last row holds the factors
                system[k, 0, t] = system[p, i, t] / system[p, p, t]
                r[i, t] -= system[k, 0, t] * r[p, t]
            for j in range(i, k):
                for t in range(n):
                    system[i, j, t] -= system[k, 0, t] * system[p, j, t]
    for p in range(k - 1, -1, -1):
        for j in range(p + 1, k):
            for t in range(n):
                r[p, t] -= system[p, j, t] * r[j, t]
        for t in range(n):
            r[p, t] /= system[p, p, t]
