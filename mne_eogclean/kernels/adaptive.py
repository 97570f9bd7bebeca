"""The recursions of Klados et al. (2009), Tables 1 to 3.

Each filter updates its weights as ``w += error * gain``, and the gain depends on the
references alone. So the gains are computed once, and one kernel runs all channels.
``sample_weight`` weighs each sample's error; in the paper it is always 1.
At the samples marked in ``restarts``, a filter goes back to its initial state.
"""

import numpy as np

from .._typing import Array, Indices, Mask
from .jit import jit

LANES = 32  # channels that are filtered side by side, in vector registers
TAP_GROUP = 6  # taps that are handled together; a fixed number lets the compiler unroll
_TILE = 512  # samples transposed at a time; a tile must fit the second-level cache


@jit
def tap_lines(refs: Array, past: Array, lag: int) -> Array:
    """Return each sample's regressors, shaped (n_times, n_refs * order).

    Taps are ``lag`` samples apart, and ``past`` holds the ``(order - 1) * lag`` samples
    before ``refs``.
    """
    order, n = past.shape[1] // lag + 1, refs.shape[1]
    lines = np.empty((n, len(refs) * order))
    for ref in range(len(refs)):
        for k in range(order):
            for t in range(n):
                at = t - k * lag
                lines[t, ref * order + k] = refs[ref, at] if at >= 0 else past[ref, at]
    return lines


def cut_at_breaks(lines: Array, refs: Array, breaks: Indices, from_zero: bool) -> None:
    """Keep the regressors from reaching across breaks, in place.

    Before its start, a stretch is taken to be zero or at its first value.
    """
    taps = lines.reshape(len(lines), len(refs), -1)
    ends = np.append(breaks[1:], len(lines))
    for age in range(taps.shape[2] - 1 if breaks.size else 0):
        starts = breaks[breaks + age < ends]
        taps[starts + age, :, age + 1 :] = 0.0 if from_zero else refs.T[starts, :, None]


def last_samples(past: Array, refs: Array) -> Array:
    """Return the ``past`` for the samples that follow ``refs``."""
    n = past.shape[1]
    joined = np.hstack([past, refs[:, max(refs.shape[1] - n, 0) :]])
    return joined[:, joined.shape[1] - n :].copy()


def sample_weights(refs: Array, good: Mask, gate: float) -> Array:
    """Weigh samples by how far the references stand out of their background.

    Between ocular events an EOG lead holds mostly brain activity, which would pull the
    weights away from those of the eyes.
    """
    if not gate:
        return good.astype(float)
    return good * np.minimum(np.sum(refs**2, axis=0) / gate**2, 1.0)


@jit
def lms_gains(
    lines: Array,
    sample_weight: Array,
    restarts: Mask,
    order: int,
    energy: Array,
    to_go: Array,
) -> Array:
    """Return Table 1's gains, with the step of each tap ``1 / energy``.

    For ``to_go[0]`` more samples the energy still grows, so that a filter that starts
    with no calibration takes large steps first. Both are updated in place. Such a
    filter never restarts, and any other has no state here.
    """
    n, m = lines.shape
    gains, steps = np.zeros((n, m)), 1 / energy
    for t in range(n):
        if sample_weight[t] == 0:
            continue
        if to_go[0] > 0:
            to_go[0] -= 1
            for i in range(m):
                energy[i] += order * sample_weight[t] * lines[t, i] ** 2
                steps[i] = 1 / energy[i]
        leverage = 0.0
        for i in range(m):
            leverage += steps[i] * lines[t, i] ** 2
        # A step past the sample's own solution overshoots; twice as far diverges.
        bound = sample_weight[t] / max(sample_weight[t] * leverage, 1.0)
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
    sample_weight: Array,
    restarts: Mask,
    initial: Array,
    p: Array,
    forgetting: float,
    c: float,
    drift: Array,
    most: float,
    bounded: bool,
) -> Array:
    """Return the gains of RLS (``c=1``, ``drift=0``) or H-infinity (``forgetting=1``).

    Table 3 needs no inverse once it is written with ``c = 1 - epsilon**-2``. Its gain
    holds while ``r'Pr < epsilon**2``, which is where it reaches the sample's own
    solution; it may be ``bounded`` there. ``p`` is updated in place.
    """
    n, m = lines.shape
    gains, pr, grow = np.zeros((n, m)), np.empty(m), 1 / forgetting
    for t in range(n):
        if restarts[t]:
            _copy(initial, p)
        if sample_weight[t] == 0:
            continue
        leverage = 0.0
        for i in range(m):
            total = 0.0
            for j in range(m):
                total += p[i, j] * lines[t, j]
            pr[i] = total
            leverage += total * lines[t, i]
        leverage *= sample_weight[t]
        size = forgetting + c * leverage
        step = sample_weight[t] / max(size, leverage * bounded)
        shrink = c * sample_weight[t] / size
        largest = 0.0
        for i in range(m):
            gains[t, i] = step * pr[i]
            # Both triangles from one, or rounding would part them.
            for j in range(i + 1):
                p[i, j] = p[j, i] = (p[i, j] - shrink * pr[i] * pr[j]) * grow
            p[i, i] += drift[i]
            largest = max(largest, p[i, i])
        if largest > most:
            cap_covariance(p, most)
    return gains


@jit
def _copy(source: Array, target: Array) -> None:
    """Do as ``target[:] = source``, whose error message takes seconds to compile."""
    for i in range(source.shape[0]):
        for j in range(source.shape[1]):
            target[i, j] = source[i, j]


def in_whole_groups(x: Array) -> Array:
    """Add taps that are zero, as columns, to fill the last group."""
    spare = -x.shape[1] % TAP_GROUP
    return np.hstack([x, np.zeros((len(x), spare))]) if spare else x


@jit
def cancel(
    data: Array,
    lines: Array,
    gains: Array,
    restarts: Mask,
    initial: Array,
    weights: Array,
    after: bool,
    out: Array,
) -> None:
    """Filter up to ``LANES`` channels into ``out``, and adapt their weights.

    ``weights`` is (n_taps, LANES), with spare lanes repeating the last channel. The
    taps must be `in_whole_groups`. With ``after``, the output is that of the updated
    weights (the a posteriori one).
    """
    u = np.uint64  # spares each access a test for negative indices
    last, n, n_taps = len(data) - 1, data.shape[1], len(weights)
    # New arrays of a fixed width, which the compiler knows to be apart, and vectorises.
    tile, w, error = (
        np.empty((_TILE, LANES)),
        np.empty((n_taps, LANES)),
        np.empty(LANES),
    )
    _copy(weights, w)
    for start in range(0, n, _TILE):
        count = min(_TILE, n - start)
        for first in range(0, LANES, 4):
            for k in range(count):
                for j in range(4):
                    row = u(min(first + j, last))
                    tile[u(k), u(first + j)] = data[row, u(start + k)]
        for k in range(count):
            t, left = u(start + k), 1.0
            if restarts[t]:
                _copy(initial, w)
            for lane in range(LANES):
                error[lane] = tile[k, lane]
            for group in range(0, n_taps, TAP_GROUP):
                for lane in range(LANES):
                    rest = error[lane]
                    for i in range(TAP_GROUP):
                        rest -= lines[t, u(group + i)] * w[u(group + i), lane]
                    error[lane] = rest
            for group in range(0, n_taps, TAP_GROUP):
                for lane in range(LANES):
                    rest = error[lane]
                    for i in range(TAP_GROUP):
                        w[u(group + i), lane] += gains[t, u(group + i)] * rest
            for i in range(n_taps if after else 0):
                left -= gains[t, i] * lines[t, i]
            for lane in range(LANES):
                tile[k, lane] -= left * error[lane]
        for first in range(0, last + 1, 4):
            for k in range(count):
                for j in range(4):
                    row = u(min(first + j, last))
                    out[row, u(start + k)] = tile[u(k), u(first + j)]
    _copy(w, weights)
