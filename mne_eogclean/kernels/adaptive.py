"""The recursions of Klados et al. (2009), Tables 1 to 3.

Each filter updates its weights as ``w += error * gain``, and the gain depends on the
references alone. So the gains are computed once, and one kernel runs all channels.
``heed`` weighs each sample's error; in the paper it is always 1.
"""

import numpy as np

from .._typing import Array, Mask
from .jit import jit

_TILE = 128  # samples transposed at a time, few enough to stay in the cache


def tap_lines(refs: Array, past: Array, lag: int = 1) -> Array:
    """Return each sample's regressors, shaped (n_times, n_refs * order).

    Taps are ``lag`` samples apart, and ``past`` holds the ``(order - 1) * lag`` samples
    before ``refs``.
    """
    order, n = past.shape[1] // lag + 1, refs.shape[1]
    joined = np.hstack([past, refs])
    lines = np.empty((n, len(refs), order))
    for k in range(order):
        lines[:, :, k] = joined[:, (order - 1 - k) * lag :][:, :n].T
    return lines.reshape(n, -1)


def emphasis(refs: Array, good: Mask, gate: float) -> Array:
    """Weigh samples by how far the references stand out of their background.

    Between ocular events an EOG lead holds mostly brain activity, which would pull the
    weights away from those of the eyes.
    """
    if not gate:
        return good.astype(float)
    return good * np.minimum(np.sum(refs**2, axis=0) / gate**2, 1.0)


@jit
def lms_gains(
    lines: Array, heed: Array, order: int, energy: Array, to_go: Array
) -> Array:
    """Return Table 1's gains, with the step of each tap ``1 / energy``.

    For ``to_go[0]`` more samples the energy still grows, so that a filter that starts
    with no calibration takes large steps first. Both are updated in place.
    """
    n, m = lines.shape
    gains, steps = np.zeros((n, m)), 1 / energy
    for t in range(n):
        if heed[t] == 0:
            continue
        if to_go[0] > 0:
            to_go[0] -= 1
            for i in range(m):
                energy[i] += order * heed[t] * lines[t, i] ** 2
                steps[i] = 1 / energy[i]
        reach = 0.0
        for i in range(m):
            reach += steps[i] * lines[t, i] ** 2
        # A step past the sample's own solution overshoots; twice as far diverges.
        bound = heed[t] / max(heed[t] * reach, 1.0)
        for i in range(m):
            gains[t, i] = bound * steps[i] * lines[t, i]
    return gains


@jit
def cap_covariance(p: Array, most: float) -> None:
    """Halve each variance that has passed ``most``, by an observation of that weight.

    Directions that the references do not excite would otherwise grow without end.
    """
    for k in range(len(p)):
        if p[k, k] > most:
            column = p[k].copy()
            for i in range(len(p)):
                for j in range(len(p)):
                    p[i, j] -= column[i] * column[j] / (2 * column[k])


@jit
def riccati_gains(
    lines: Array,
    heed: Array,
    p: Array,
    forgetting: float,
    c: float,
    drift: Array,
    most: float,
) -> Array:
    """Return the gains of RLS (``c=1``, ``drift=0``) or H-infinity (``forgetting=1``).

    Table 3 needs no inverse once it is written with ``c = 1 - epsilon**-2``. Its gain
    holds while ``r'Pr < epsilon**2``, which is where it reaches the sample's own
    solution; it is bounded there. ``p`` is updated in place.
    """
    n, m = lines.shape
    gains, pr, grow = np.zeros((n, m)), np.empty(m), 1 / forgetting
    for t in range(n):
        if heed[t] == 0:
            continue
        reach = 0.0
        for i in range(m):
            total = 0.0
            for j in range(m):
                total += p[i, j] * lines[t, j]
            pr[i] = total
            reach += total * lines[t, i]
        reach *= heed[t]
        size = forgetting + c * reach
        step, shrink, largest = heed[t] / max(size, reach), c * heed[t] / size, 0.0
        for i in range(m):
            gains[t, i] = step * pr[i]
            for j in range(
                i + 1
            ):  # both triangles from one, or rounding would part them
                p[i, j] = p[j, i] = (p[i, j] - shrink * pr[i] * pr[j]) * grow
            p[i, i] += drift[i]
            largest = max(largest, p[i, i])
        if largest > most:
            cap_covariance(p, most)
    return gains


@jit
def cancel(
    data: Array, lines: Array, gains: Array, w: Array, after: bool, out: Array
) -> None:
    """Write the filters' output to ``out``, and adapt ``w`` (n_taps, n_channels).

    With ``after``, the output is that of the updated weights (the a posteriori one).
    """
    n_channels, n = data.shape
    m = lines.shape[1]
    tile, error = np.empty((_TILE, n_channels)), np.empty(n_channels)
    for start in range(0, n, _TILE):
        count = min(_TILE, n - start)
        for ch in range(n_channels):
            row = data[ch, start:]
            for k in range(count):
                tile[k, ch] = row[k]
        for k in range(count):
            t, y = start + k, tile[k]
            for ch in range(n_channels):
                error[ch] = y[ch]
            left = 1.0
            for i in range(m):
                r, weights = lines[t, i], w[i]
                for ch in range(n_channels):
                    error[ch] -= r * weights[ch]
            for i in range(m):
                g, weights = gains[t, i], w[i]
                left -= g * lines[t, i] * after
                for ch in range(n_channels):
                    weights[ch] += g * error[ch]
            for ch in range(n_channels):
                y[ch] -= left * error[ch]
        for ch in range(n_channels):
            row = out[ch, start:]
            for k in range(count):
                row[k] = tile[k, ch]
