"""Subtracting an estimate from a live signal, as far as that enlarges no row.

This is `growth.safe_gain` with running means in place of those over each second.
"""

import numpy as np

from .._typing import Array, Indices, Mask
from .growth import BLOCK, LEEWAY, SLACK
from .jit import jit_exact

# Hz. Only what is faster than the first is held back, or a change in the gain would cut
# steps out of drift. Growth is judged between the others, without drift or mains.
_EDGES = np.array([0.3, 1.0, 20.0])

_ROW = np.dtype(
    [("last", float, 2), ("fast", float, 2), ("faster", float, 2), ("band", float, 2)]
    + [(name, float) for name in ("before", "cross", "power", "since")]
)  # each pair is of the signal and of the estimate


class Limiter:
    """Corrects some ``rows`` of an output that is ``delay`` samples late."""

    def __init__(self, rows: Indices, delay: int, sfreq: float) -> None:
        self._state = np.zeros(rows.size, _ROW)
        self._state["last"][:, 0] = np.nan
        poles = np.exp(-np.r_[2 * np.pi * _EDGES, 1 / BLOCK] / sfreq)
        self._constants = rows, delay, poles

    def __call__(
        self, out: Array, at: int, artifact: Array, failing: Mask, usual: Array
    ) -> None:
        """Subtract from the samples that start ``at``, unless their row has failed.

        ``usual`` is each row's background power, or infinity to hold nothing back.
        """
        _subtract(out, at, artifact, failing, usual, self._state, *self._constants)


@jit_exact
def _subtract(
    out: Array,
    at: int,
    artifact: Array,
    failing: Mask,
    usual: Array,
    state: np.ndarray,
    rows: Indices,
    delay: int,
    poles: Array,
) -> None:
    rate = 1 - poles[3]
    for t in range(artifact.shape[1]):
        gain = 1.0
        for i in range(len(rows)):
            row = state[i]
            row.since = 0 if failing[i, t] else row.since + 1
            sound = row.since > delay
            for k in range(2):
                value = artifact[i, t] if k else out[rows[i], at + t]
                value = value if sound else 0.0 if k else np.nan
                step = value - row.last[k] if np.isfinite(value - row.last[k]) else 0.0
                step = poles[0] * (row.fast[k] + step) - row.fast[k]
                row.last[k], row.fast[k] = value, row.fast[k] + step
                row.faster[k] = poles[1] * (row.faster[k] + step)
                row.band[k] += (1 - poles[2]) * (row.faster[k] - row.band[k])
            row.before += rate * (row.band[0] ** 2 - row.before)
            row.cross += rate * (row.band[0] * row.band[1] - row.cross)
            row.power += rate * (row.band[1] ** 2 - row.power)
            room = max(LEEWAY**2 * usual[i] - row.before, usual[i] + SLACK * row.before)
            if sound and row.power - 2 * row.cross > room:
                root = row.cross + np.sqrt(row.cross**2 + row.power * room)
                gain = min(gain, root / row.power)
        for i in range(len(rows)):
            if state[i].since > delay:
                held = (1 - gain) * state[i].fast[1] if gain < 1 else 0.0
                out[rows[i], at + t] -= artifact[i, t] - held
