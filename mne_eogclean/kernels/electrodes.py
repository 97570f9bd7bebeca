"""Finding the electrodes that fail in a live signal, and standing in for them.

Brain and eyes reach many electrodes, and a fault does not. So each row is predicted
from the others, by their covariance, and one that departs from its prediction is
replaced by it. All of this goes sample by sample, and so does not depend on chunks.
"""

from typing import Any, NamedTuple

import numpy as np

from .._typing import Array, Mask
from .jit import jit, jit_exact

# Rows are compared above this, since each electrode has a drift of its own.
_HIGHPASS = 0.5  # Hz
_LOWPASS = 10.0  # Hz; lasting departures are judged without muscle and mains
_JUMP = 25.0  # standard deviations from one sample to the next: no eye is that quick
_FLAT = 0.25  # s without any change

# Departures from the prediction, in their standard deviations:
_SUDDEN = 15.0  # at one sample
_LASTING = 6.0  # as the RMS over _AVERAGING
_USUAL = 3.0  # the same, below which a row is used again
_SURE = 100.0  # at one sample, however much the other rows depart too
_MOST = 20.0  # more counts as this, so that a large fault is forgotten as soon
# Added noise lowers _LASTING in proportion, to _USUAL at this many times the usual.
_ROUGH = 3.0
_AVERAGING = 0.25  # s
_MISFIT = 0.05  # the share by which the prediction of a large blink may be off
_UNDERRATED = 0.25  # and by which it may fall short, for eyes that were still before
# Few rows cannot bear each other out. With this many, a departure's variance doubles.
_FEW = 3.0

# A loose electrode may also go quiet. Its prediction then adds to its power, in units
# of the residual variance and over a time that holds a blink or two.
_QUIET, _RECENT = 1.0, 8.0

_PATIENCE = 0.5  # s for which a row is replaced before it counts as failing
# s for which it must then be usual. This doubles if it fails again within the longest.
_PROBATION, _LONGEST_PROBATION = 1.5, 30.0

_MEMORY = 120.0  # s of signal that the covariance holds
_MATURE = 30.0  # s after which it is trusted, and as which a calibration counts
_GLIMPSE = 2.0  # s; a row that fails sooner has no prediction to bear out its blinks
_LEARNING_RATE = 64.0  # Hz; closer samples tell it little more
_WIDENING = 4.0  # a residual variance may grow so far, or a slow fault would be learned
_OUTLYING = 10.0  # a sample with more than this times the usual power weighs less
_FLOOR = 0.01  # of the background's power, as each row's own noise
_UNKNOWN = 1.0  # the same at first, while the covariance says nothing
_FREE = 1e6  # the variance along a direction that tells nothing of the electrodes

_ROW = np.dtype(
    [
        (name, float)
        for name in (
            "scale",  # of the background, in the data's units
            "limit",  # the largest plausible step, in those units too
            "anchor",  # the last plausible sample
            "previous",
            "step",  # the last one
            "mean_step",
            "roughness",  # the mean change from one step to the next, lately
            "usual_roughness",
            "still",  # s since the last change
            "fast",  # high-passed, and scaled
            "smooth",  # low-passed as well
            "repaired",  # ``fast``, or its prediction
            "level",  # the output
            "power",  # the mean square of the departure
            "residual",  # the last departure of ``fast``
            "taken",  # what recent departures have added to the level
            "benefit",  # by how much the prediction lowers the row's power
            "strikes",  # s replaced, less those since
            "calm",  # s since it was last replaced, or last taken back
            "probation",
            "seen",  # s that the covariance has learned from
            "ridge",
            "variance",  # of the residual, given all other rows
            "widest",
        )
    ]
    + [(name, bool) for name in ("zero", "gap", "suspect", "failing", "used")],
    align=True,
)


class Status(NamedTuple):
    """What became of the samples of a chunk."""

    replaced: Mask  # (n_rows, n_times); by their prediction
    failing: Mask  # (n_rows, n_times); replaced, and not just briefly
    good: Mask  # (n_times,); as offline, a few predicted rows do not stop learning
    broken: Mask  # (n_times,); most rows are failing


class Monitor:
    """Repairs the successive chunks of some rows.

    ``covariance`` is of the rows over their ``scales``, and zero if it is yet to be
    learned. ``common`` marks the rows that share a reference made from themselves,
    through which one fault reaches them all. Rows in ``zero`` are that reference.
    """

    def __init__(
        self, covariance: Array, scales: Array, sfreq: float, common: Mask, zero: Mask
    ) -> None:
        self._covariance, self._sfreq, self._count = covariance.copy(), sfreq, 0
        self._common, self._swept = common.astype(float), np.zeros(covariance.shape)
        self._work = np.zeros((4, scales.size))
        self._rows = rows = np.zeros(scales.size, _ROW)
        rows["scale"], rows["zero"] = scales, zero
        rows["limit"] = _JUMP * scales * np.maximum(np.sqrt(np.diag(covariance)), 2)
        rows["anchor"] = rows["previous"] = np.nan
        rows["still"] = 0.0 if covariance.any() else _FLAT  # until it shows a signal
        rows["seen"] = _MATURE * covariance.any()
        rows["widest"] = rows["calm"] = np.inf

    @property
    def residuals(self) -> Array:
        """The standard deviation that no other row predicts; zero for an unseen row."""
        rows = self._rows
        return rows["scale"] * np.sqrt(rows["variance"]) * (rows["seen"] > 0)

    @property
    def errors(self) -> Array:
        """The standard error of each failing row's prediction; zero for the rest."""
        rows = self._rows
        return rows["scale"] * np.sqrt(np.diag(self._swept).clip(0)) * rows["failing"]

    def __call__(self, x: Array) -> tuple[Array, Status]:
        """Return the rows with predictions for what is not signal, and their status."""
        state = self._rows, self._covariance, self._common, self._swept, self._work
        out, (replaced, failing) = np.empty(x.shape), np.empty((2, *x.shape), bool)
        status = Status(replaced, failing, *np.empty((2, x.shape[1]), bool))
        _repair(x, self._count, self._sfreq, *state, out, *status)
        self._count += x.shape[1]
        return out, status


@jit_exact
def _repair(
    x: Array,
    start: int,
    sfreq: float,
    rows: np.ndarray,
    covariance: Array,
    common: Array,
    swept: Array,
    work: Array,
    out: Array,
    replaced: Mask,
    failing: Mask,
    good: Mask,
    broken: Mask,
) -> None:
    a, b = np.exp(-2 * np.pi * _HIGHPASS / sfreq), np.exp(-2 * np.pi * _LOWPASS / sfreq)
    n, stride = len(x), max(int(sfreq / _LEARNING_RATE), 1)
    for t in range(x.shape[1]):
        gaps = large = unused = lost = 0
        for i in range(n):
            row = rows[i]
            step = _step(row, x[i, t], start + t, sfreq)
            row.fast = a * (row.fast + step / row.scale)
            row.smooth += (1 - b) * (row.fast - row.smooth)
            gaps += row.gap
            large += abs(row.fast) * row.scale > row.limit
        if 2 * large > n:  # the reference has failed, so the rows agree in their fault
            for i in range(n):
                rows[i].suspect, rows[i].power = True, _MOST**2
        if (start + t) % max(int(sfreq), 1) == 0:
            _invert(rows, covariance, common, swept)
        level = _judge(rows, swept, sfreq, work)
        for i in range(n):
            row = rows[i]
            replaced[i, t], failing[i, t] = not row.used, _is_failing(row, sfreq)
            unused, lost = unused + replaced[i, t], lost + failing[i, t]
            if row.failing:  # take back what the fault did before it was found
                row.level, row.taken = row.level - row.taken * row.scale, 0.0
            elif row.used:
                row.taken += (1 / a - 1) * row.residual - row.taken / (_RECENT * sfreq)
            # When a whole packet is lost, the last values are the best guess.
            held = row.gap and 2 * gaps > n and not row.suspect
            value = row.fast if held or row.used else work[0, i]
            # This undoes the high-pass, so that a sound row comes back as it was.
            row.level += (value / a - row.repaired) * row.scale
            row.repaired, out[i, t] = value, row.level
        good[t], broken[t] = 4 * unused <= n, 2 * lost > n
        if start + t and (start + t) % stride == 0:
            weight = min(_OUTLYING / level, 1.0)
            _learn(rows, covariance, weight, stride / sfreq, work[2])


@jit_exact
def _step(row: Any, value: float, count: int, sfreq: float) -> float:
    """Return a row's increment; or none, if the sample is missing or implausible."""
    if not count and np.isfinite(value):
        row.anchor = row.level = value
    limit = max(row.limit, 20 * row.mean_step)
    step, move = value - row.anchor, abs(value - row.previous)
    if move <= limit:
        change, row.step = abs(value - row.previous - row.step), value - row.previous
        row.roughness += (change - row.roughness) / min(count, _AVERAGING * sfreq + 1)
        rate = (not row.suspect) / min(count, _MEMORY * sfreq)
        row.usual_roughness += rate * (row.roughness - row.usual_roughness)
    if np.isfinite(move):  # so that a rise in noise lifts the limit
        row.mean_step += (min(move, limit) - row.mean_step) / sfreq
    row.still = 0.0 if move > 0 or row.zero else row.still + 1 / sfreq
    flat = row.still >= _FLAT and count > 0
    row.previous, row.gap = value, flat or not abs(step) <= limit
    if abs(step) <= limit:
        row.anchor = value
        return step
    if move <= limit:  # no glitch, but a new level
        if count > 2 and np.isfinite(step):  # unless the first sample was the glitch
            row.suspect, row.power = True, _MOST**2
        row.anchor = value
    return 0.0


@jit
def _sweep(matrix: Array, k: int) -> None:
    """Take row ``k`` into the predictors, or out again: the sweep operator.

    A covariance that is swept on some rows holds minus their precision, the weights by
    which they predict the others, and the covariance of what that leaves.
    """
    pivot, column = matrix[k, k], matrix[k].copy()
    for i in range(len(matrix)):
        factor, target = column[i] / pivot, matrix[i]
        for j in range(len(matrix)):
            target[j] -= factor * column[j]
    for i in range(len(matrix)):
        matrix[i, k] = matrix[k, i] = column[i] / abs(pivot)
    matrix[k, k] = -1 / pivot


@jit_exact
def _invert(rows: np.ndarray, covariance: Array, common: Array, swept: Array) -> None:
    """Sweep the present covariance on all rows."""
    for i in range(len(rows)):
        for j in range(len(rows)):
            swept[i, j] = covariance[i, j] + _FREE * common[i] * common[j]
        rows[i].ridge = _FLOOR + _UNKNOWN / (1 + rows[i].seen) ** 2
        swept[i, i] += rows[i].ridge
    for i in range(len(rows)):
        _sweep(swept, i)
    for i in range(len(rows)):
        row = rows[i]
        row.used, row.variance = True, min(-1 / swept[i, i], _FREE**0.5)
        if row.seen >= _MATURE and row.widest == np.inf:
            row.widest = _WIDENING * row.variance


@jit
def _project(rows: np.ndarray, swept: Array, work: Array) -> float:
    """Put both bands of the used rows through ``swept``, into ``work``.

    Returns their squared Mahalanobis distance.
    """
    fast, smooth, distance = work[0], work[1], 0.0
    for i in range(len(rows)):
        fast[i] = smooth[i] = 0.0
    for j in range(len(rows)):
        if rows[j].used:
            weights, first, second = swept[j], rows[j].fast, rows[j].smooth
            for i in range(len(rows)):
                fast[i] += weights[i] * first
                smooth[i] += weights[i] * second
    for j in range(len(rows)):
        distance -= rows[j].used * rows[j].fast * fast[j]
    return distance


@jit_exact
def _judge(rows: np.ndarray, swept: Array, sfreq: float, work: Array) -> float:
    """Choose the rows to use, and leave the others' predictions in ``work[0]``.

    A fault upsets the predictions of all rows, and its own most. So rows are left out
    one at a time. Returns the power of the rest, relative to the usual.
    """
    rate, powers, benefits = 1 / max(_AVERAGING * sfreq, 1.0), work[2], work[3]
    while True:
        count = 0
        for i in range(len(rows)):
            row = rows[i]
            if row.used == (row.gap or row.suspect or row.failing):
                _sweep(swept, i)
                row.used = not row.used
            count += row.used
        distance, worst, excess = _project(rows, swept, work), -1, 1.0
        for i in range(len(rows)):
            row, variance = rows[i], swept[i, i]
            if row.used:
                variance = -1 / variance
                fast, smooth = -work[0, i] * variance, -work[1, i] * variance
            else:
                fast, smooth = row.fast - work[0, i], row.smooth - work[1, i]
            # What moves the other rows too, as a new kind of eye movement, is no fault.
            others = max(count - row.used, 1)
            level = max((distance - row.used * fast**2 / variance) / others, 1.0)
            variance *= min(row.widest / row.variance, 1.0) * (1 + (_FEW / others) ** 2)
            # That counts twice while the covariance may not have seen a blink yet.
            youth = max(_MATURE / (1 + row.seen), 1.0)
            unknown = row.failing and row.seen < _GLIMPSE
            variance *= youth if unknown else min(youth, level**2)
            misfit = (_MISFIT * (row.smooth - smooth)) ** 2
            sudden = fast**2 / (_SUDDEN**2 * (level * variance + misfit))
            # Several pops at once also mislead the predictions of the sound rows.
            sudden = max(sudden, min(fast**2, row.fast**2) / (_SURE**2 * variance))
            variance, row.residual = level * variance + misfit, fast
            predicted = row.smooth - smooth
            slack = (_UNDERRATED * predicted) ** 2 * (smooth * predicted > 0)
            power = smooth**2 / (variance + slack)
            if row.used and row.usual_roughness > 0:
                rough = min(row.roughness / row.usual_roughness / _ROUGH, 1.0)
                power *= max(rough * _LASTING / _USUAL, 1.0) ** 2
            power = min(max(power, _LASTING**2 * sudden), _MOST**2)
            powers[i] = row.power + rate * (power * (not row.gap) - row.power)
            benefit = min((row.smooth**2 - smooth**2) / variance, _MOST**2)
            if row.gap or row.smooth**2 > 4 * predicted**2 + variance:
                benefit = 0.0  # far too large is not too quiet
            benefit = row.benefit + (benefit - row.benefit) / (_RECENT * sfreq)
            benefits[i] = min(max(benefit, -4 * _QUIET), _QUIET / 2)
            score = max(sudden, powers[i] / _LASTING**2, -benefits[i] / _QUIET)
            if row.used and score > excess:
                worst, excess = i, score
            elif not row.used and sudden > 1 and not row.gap:
                powers[i] = max(powers[i], _USUAL**2)
        if worst < 0:
            break
        rows[worst].suspect = True
    for i in range(len(rows)):
        row = rows[i]
        row.power, row.benefit = powers[i], benefits[i]
        unusual = row.power >= _USUAL**2 or row.benefit < -_QUIET / 2
        row.suspect = unusual and (row.suspect or row.failing)
    return max(distance / max(count, 1), 1.0)


@jit_exact
def _is_failing(row: Any, sfreq: float) -> bool:
    """Count how long a row has been in or out of order, and tell if it fails."""
    amiss, was = row.gap or row.suspect, row.failing
    row.strikes = min(max(row.strikes + (2 * amiss - 1) / sfreq, 0.0), _PATIENCE)
    row.calm = 0.0 if amiss and was else row.calm + 1 / sfreq
    if not was and row.strikes >= _PATIENCE:
        again = row.calm < _LONGEST_PROBATION
        longer = min(2 * row.probation, _LONGEST_PROBATION)
        row.probation = longer if again else _PROBATION
        row.failing, row.calm = True, 0.0
    elif was and row.calm >= row.probation:
        row.failing, row.calm = False, 0.0
    return was or row.failing


@jit
def _learn(
    rows: np.ndarray, covariance: Array, weight: float, seconds: float, values: Array
) -> None:
    """Add a repaired sample to the covariance, as a step of the EM algorithm does."""
    seen, count = _MEMORY, 0
    for i in range(len(rows)):
        values[i] = rows[i].repaired
        if rows[i].used:  # a row that joins late makes the covariance young again
            seen, count = min(seen, rows[i].seen), count + 1
    if 2 * count <= len(rows):
        return
    rate = weight * seconds / (seen + seconds)
    for i in range(len(rows)):
        row, target = rows[i], covariance[i]
        for j in range(len(rows)):
            target[j] += rate * (values[i] * values[j] - target[j])
        if row.used:
            row.seen = seen + seconds
        else:
            target[i] += rate * max(row.variance - row.ridge, 0.0)
