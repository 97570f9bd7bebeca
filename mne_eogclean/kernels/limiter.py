"""Subtract an estimate from a live signal, scaled down where it would enlarge a row.

This is `growth.safe_gain` with running means in place of those over each second.
"""

import numpy as np

from .._typing import Array, Indices, Mask
from .growth import BLOCK, LEEWAY, SLACK
from .jit import jit_exact

# Only what is faster than this is scaled down, or a change in the gain would cut steps
# out of drift.
_SCALED_ABOVE_HZ = 0.3
_JUDGED_BAND_HZ = (1.0, 20.0)  # growth is measured here, without drift or mains

_SIGNAL, _ESTIMATE = 0, 1  # the two entries of each filter's state
_ROW = np.dtype(
    [
        ("previous", float, 2),  # the last input
        ("scalable", float, 2),  # high-passed at _SCALED_ABOVE_HZ
        ("highpassed", float, 2),  # and again at the lower edge of the judged band
        ("judged", float, 2),  # and low-passed at its upper edge
        ("signal_power", float),  # running means in the judged band
        ("cross_power", float),
        ("estimate_power", float),
        ("n_since_failing", float),  # samples
    ]
)


class Limiter:
    """Corrects some ``rows`` of an output that is ``delay`` samples late."""

    def __init__(self, rows: Indices, delay: int, sfreq: float) -> None:
        self._state = np.zeros(rows.size, _ROW)
        self._state["previous"][:, _SIGNAL] = np.nan
        cutoffs = np.array([_SCALED_ABOVE_HZ, *_JUDGED_BAND_HZ])
        poles = np.exp(-2 * np.pi * cutoffs / sfreq)
        averaging_rate = 1 - np.exp(-1 / BLOCK / sfreq)
        self._constants = rows, delay, poles, averaging_rate, LEEWAY, SLACK

    def __call__(
        self, out: Array, at: int, artifact: Array, failing: Mask, usual: Array
    ) -> None:
        """Subtract from the samples that start ``at``, unless their row has failed.

        ``usual`` is each row's background power, or infinity to subtract in full.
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
    rate: float,
    max_amplitude_ratio: float,
    max_power_growth: float,
) -> None:
    """Subtract ``artifact`` from ``out``, at one gain for all rows.

    A row may grow to ``max_amplitude_ratio`` times its usual amplitude or, if that is
    more, by the share ``max_power_growth`` of its power plus the usual power.
    """
    scalable_pole, highpass_pole, lowpass_pole = poles[0], poles[1], poles[2]
    for t in range(artifact.shape[1]):
        gain = 1.0
        for i in range(len(rows)):
            row = state[i]
            row.n_since_failing = 0 if failing[i, t] else row.n_since_failing + 1
            corrected = row.n_since_failing > delay

            # Filter the signal and the estimate alike. A NaN makes no step.
            for k in range(2):
                if k == _SIGNAL:
                    value = out[rows[i], at + t] if corrected else np.nan
                else:
                    value = artifact[i, t] if corrected else 0.0
                step = value - row.previous[k]
                if not np.isfinite(step):
                    step = 0.0
                row.previous[k] = value
                change = scalable_pole * (row.scalable[k] + step) - row.scalable[k]
                row.scalable[k] += change
                row.highpassed[k] = highpass_pole * (row.highpassed[k] + change)
                difference = row.highpassed[k] - row.judged[k]
                row.judged[k] += (1 - lowpass_pole) * difference
            signal, estimate = row.judged[_SIGNAL], row.judged[_ESTIMATE]
            row.signal_power += rate * (signal**2 - row.signal_power)
            row.cross_power += rate * (signal * estimate - row.cross_power)
            row.estimate_power += rate * (estimate**2 - row.estimate_power)

            # At gain g, the power grows by g² estimate_power - 2 g cross_power.
            max_growth = max(
                max_amplitude_ratio**2 * usual[i] - row.signal_power,
                usual[i] + max_power_growth * row.signal_power,
            )
            if corrected and row.estimate_power - 2 * row.cross_power > max_growth:
                root = np.sqrt(row.cross_power**2 + row.estimate_power * max_growth)
                gain = min(gain, (row.cross_power + root) / row.estimate_power)

        for i in range(len(rows)):
            if state[i].n_since_failing > delay:
                spared = (1 - gain) * state[i].scalable[_ESTIMATE] if gain < 1 else 0.0
                out[rows[i], at + t] -= artifact[i, t] - spared
