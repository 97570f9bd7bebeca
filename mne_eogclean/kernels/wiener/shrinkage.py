"""Sources from noisy estimates, by a Wiener filter that follows their variance."""

from collections.abc import Iterable, Sequence

import numpy as np

from ..._typing import Array
from ..jit import jit

# Each round takes the variances from the last round's sources. What is no stronger
# than the noise dwindles to nothing, and what is much stronger stays whole.
ROUNDS = 5
WIDTH = 2.0  # samples of a band; the standard deviation of the smoothing window
# The most by which a source's variance may exceed that in the band below. Pulses and
# steps reach down through the octaves; rhythms, spikes and muscle do not.
RISE = (None, None, None, 4.0, 2.0, 1.0)


def shrink(
    bands: Sequence[Array], times: Sequence[Array], noises: Iterable[Array]
) -> list[Array]:
    """Estimate sources from bands that hold them plus noise of a known covariance."""
    shrunk: list[Array] = []
    for b, (z, noise, rise) in enumerate(zip(bands, noises, RISE, strict=True)):
        ceiling: Array | float = np.inf
        if rise is not None and shrunk[-1].size:
            below = rise * smooth(shrunk[-1] ** 2)
            ceiling = np.array([np.interp(times[b], times[b - 1], v) for v in below])
        sources = z
        for _ in range(ROUNDS):
            variances = np.minimum(smooth(sources**2), ceiling)
            sources = variances * solve(noise, variances, z)
        shrunk.append(sources)
    return shrunk


@jit
def smooth(x: Array) -> Array:
    """Average each row under a Gaussian window, mirrored at the ends."""
    n, reach = x.shape[1], int(3 * WIDTH)
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / WIDTH) ** 2)
    taps /= taps.sum()
    out, padded = np.zeros(x.shape), np.empty(n + 2 * reach)
    for i in range(x.shape[0] if n else 0):
        padded[reach : reach + n] = x[i]
        for k in range(reach):
            padded[reach - 1 - k] = x[i, min(k, n - 1)]
            padded[reach + n + k] = x[i, max(n - 1 - k, 0)]
        row = out[i]
        for k in range(taps.size):
            shifted, tap = padded[k : k + n], taps[k]
            for t in range(n):
                row[t] += tap * shifted[t]
    return out


@jit
def _subtract_product(target: Array, a: Array, b: Array) -> None:
    for t in range(target.size):
        target[t] -= a[t] * b[t]


@jit
def solve(noise: Array, variances: Array, z: Array) -> Array:
    """Solve ``(noise + diag(variances)) r = z`` at every time."""
    k, n = z.shape
    r, system = z.copy(), np.empty((k, k, n))
    for i in range(k):
        for j in range(i, k):
            row, value = system[i, j], noise[i, j]
            for t in range(n):
                row[t] = value + (variances[i, t] if i == j else 0.0)
    for p in range(k):  # elimination in the upper triangle, vectorised over time
        for i in range(p + 1, k):
            factor = system[p, i] / system[p, p]
            _subtract_product(r[i], factor, r[p])
            for j in range(i, k):
                _subtract_product(system[i, j], factor, system[p, j])
    for p in range(k - 1, -1, -1):
        for j in range(p + 1, k):
            _subtract_product(r[p], system[p, j], r[j])
        r[p] /= system[p, p]
    return r
