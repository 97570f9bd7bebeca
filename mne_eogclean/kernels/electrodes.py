"""Detect failing electrodes in a live signal, and replace them by predictions.

Brain and eyes reach many electrodes, and a fault does not. So each row (a channel or an
EOG lead) is predicted from the others by their covariance. A row whose residual, the
difference from its prediction, is too large becomes *suspect* and is replaced by the
prediction. One that stays suspect becomes *failing*. All of this goes sample by sample,
so the result does not depend on the sizes of the chunks.
"""

from typing import Any, NamedTuple

import numpy as np

from .._typing import Array, Mask
from .jit import jit, jit_exact

_HIGHPASS_HZ = 0.5  # rows are compared above this, since each has a drift of its own
_LOWPASS_HZ = 10.0  # lasting residuals are judged below this, without muscle and mains

# A sample is implausible if it steps further than both of these limits.
_MAX_STEP_SD = 25.0  # times the row's standard deviation; no eye is that quick
_MAX_STEP_OVER_MEAN = 20.0  # times its recent mean step, so that noise lifts the limit
_MIN_ROW_SD = 2.0  # in units of the row's scale; this holds before a covariance exists
_FLAT_S = 0.25  # a row that does not change for this long is flat

# Limits on the residual, in its standard deviations:
_SUDDEN_SD = 15.0  # suspect from this at one sample
_LASTING_SD = 6.0  # suspect from this as the RMS over _AVERAGING_S
_RECOVERED_SD = 3.0  # no longer suspect under this RMS
_CERTAIN_SD = 100.0  # suspect from this at one sample, whatever the other residuals
_CLIP_SD = 20.0  # more counts as this, so that a large fault is soon forgotten too
_AVERAGING_S = 0.25
# Added noise lowers _LASTING_SD in proportion, to _RECOVERED_SD when a row is this many
# times as rough as usual.
_NOISY_ROUGHNESS = 3.0

# Allowances for errors of the prediction, as shares of it:
_PREDICTION_ERROR = 0.05  # either way, as in a large blink
_PREDICTION_SHORTFALL = 0.25  # if it is too small, as for eyes that were still before
# Few rows predict poorly. With this many predictors, the variance allowed is doubled.
_FEW_PREDICTORS = 3.0

# A loose electrode may also go quiet. Subtracting its prediction then adds power rather
# than removing it. It is suspect when that adds this many residual variances.
_MAX_ADDED_POWER = 1.0
_RECENT_S = 8.0  # the time over which that is averaged; it holds a blink or two

_TIME_TO_FAIL_S = 0.5  # a row that is replaced for this long is failing
# It must then be normal for its recovery time, which doubles if it fails again soon.
_MIN_RECOVERY_S = 1.5
_MAX_RECOVERY_S = 30.0

_MEMORY_S = 120.0  # of signal that the covariance holds
_TRUSTED_TRAINING_S = 30.0  # the covariance is trusted from then on, as after a fit
_MIN_TRAINING_S = 2.0  # the blinks of a row that fails sooner cannot be predicted
_UPDATE_RATE_HZ = 64.0  # of the covariance; closer samples add little
# The residual variance allowed may grow this many times, or a slow fault is learned.
_MAX_VARIANCE_GROWTH = 4.0
_OUTLIER_POWER = 10.0  # a sample with more than this times the usual power weighs less
_MIN_RIDGE = 0.01  # each row's own noise, as a share of the background's power
_INITIAL_RIDGE = 1.0  # added to that at first, while the covariance is unknown
_REFERENCE_VARIANCE = 1e6  # so large that the common reference is not used to predict

_FLOAT_FIELDS = (
    "scale",  # of the background, in the data's units
    "max_step",  # the largest plausible step, in those units too
    "last_plausible",  # the last sample that was no gap
    "previous",  # the last sample
    "last_step",
    "mean_step",  # the mean absolute step of the last second
    "roughness",  # the recent mean of the absolute second difference
    "usual_roughness",
    "time_flat",  # s since the last change
    "highpassed",  # the present sample, over the scale
    "bandpassed",  # the same, low-passed as well
    "repaired",  # ``highpassed``, or its prediction
    "output",  # ``repaired`` with the high-pass and the scale undone
    "residual",  # of ``highpassed``
    "residual_power",  # its running mean square, in residual variances
    "output_offset",  # what recent residuals have added to the output
    "explained_power",  # by how much subtracting the prediction lowers the power
    "time_bad",  # s replaced, less the s in use since
    "time_normal",  # s since a failing row was last bad, or since it recovered
    "recovery_time",  # s
    "time_trained",  # s that the covariance has learned from
    "ridge",
    "variance",  # of the residual, given all other rows
    "max_variance",
)
_FLAG_FIELDS = (
    "is_reference",  # and so zero throughout
    "gap",  # the sample is missing, flat or implausible
    "suspect",
    "failing",
    "used",  # as a predictor; any other row is replaced
)
_ROW = np.dtype(
    [(name, float) for name in _FLOAT_FIELDS] + [(name, bool) for name in _FLAG_FIELDS],
    align=True,
)


class Status(NamedTuple):
    """What became of the samples of a chunk."""

    replaced: Mask  # (n_rows, n_times); by their prediction
    failing: Mask  # (n_rows, n_times); replaced, and not just briefly
    good: Mask  # (n_times,); at most a quarter of the rows is replaced
    broken: Mask  # (n_times,); over half of the rows are failing


class Monitor:
    """Repairs the successive chunks of some rows.

    ``covariance`` is of the rows over their ``scales``, and zero if it is yet to be
    learned. ``common`` marks the rows that share a reference made from themselves,
    through which one fault reaches them all. Rows in ``zero`` are that reference.
    """

    def __init__(
        self, covariance: Array, scales: Array, sfreq: float, common: Mask, zero: Mask
    ) -> None:
        self._covariance = covariance.copy()
        self._sfreq = sfreq
        self._n_samples = 0
        self._common = common.astype(float)
        self._swept = np.zeros(covariance.shape)  # see `_sweep`
        self._work = np.zeros((4, scales.size))
        self._rows = rows = np.zeros(scales.size, _ROW)
        rows["scale"] = scales
        rows["is_reference"] = zero
        deviations = np.maximum(np.sqrt(np.diag(covariance)), _MIN_ROW_SD)
        rows["max_step"] = _MAX_STEP_SD * scales * deviations
        rows["last_plausible"] = rows["previous"] = np.nan
        rows["max_variance"] = rows["time_normal"] = np.inf
        if covariance.any():
            rows["time_trained"] = _TRUSTED_TRAINING_S
        else:  # a row counts as flat until it shows a signal
            rows["time_flat"] = _FLAT_S

    @property
    def residuals(self) -> Array:
        """Each row's residual standard deviation; zero before it is learned."""
        rows = self._rows
        deviations = rows["scale"] * np.sqrt(rows["variance"])
        return np.where(rows["time_trained"] > 0, deviations, 0.0)

    @property
    def errors(self) -> Array:
        """The standard error of each failing row's prediction; zero for the rest."""
        rows = self._rows
        deviations = rows["scale"] * np.sqrt(np.diag(self._swept).clip(0))
        return np.where(rows["failing"], deviations, 0.0)

    def __call__(self, x: Array) -> tuple[Array, Status]:
        """Return the rows with predictions in place of faults, and their status."""
        n_times = x.shape[1]
        out = np.empty(x.shape)
        status = Status(
            replaced=np.empty(x.shape, bool),
            failing=np.empty(x.shape, bool),
            good=np.empty(n_times, bool),
            broken=np.empty(n_times, bool),
        )
        state = self._rows, self._covariance, self._common, self._swept, self._work
        _repair(x, self._n_samples, self._sfreq, *state, out, *status)
        self._n_samples += n_times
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
    """Repair the chunk ``x``, which follows ``start`` earlier samples, into ``out``."""
    highpass_pole = np.exp(-2 * np.pi * _HIGHPASS_HZ / sfreq)
    lowpass_pole = np.exp(-2 * np.pi * _LOWPASS_HZ / sfreq)
    n_rows = len(x)
    one_second = max(int(sfreq), 1)
    update_every = max(int(sfreq / _UPDATE_RATE_HZ), 1)
    for t in range(x.shape[1]):
        index = start + t

        # Filter each row, without its implausible steps.
        n_gaps = n_huge = 0
        for i in range(n_rows):
            row = rows[i]
            step = _plausible_step(row, x[i, t], index, sfreq)
            row.highpassed = highpass_pole * (row.highpassed + step / row.scale)
            row.bandpassed += (1 - lowpass_pole) * (row.highpassed - row.bandpassed)
            if row.gap:
                n_gaps += 1
            if abs(row.highpassed) * row.scale > row.max_step:
                n_huge += 1
        # When the reference electrode fails, the rows predict each other's fault.
        if n_huge > n_rows / 2:
            for i in range(n_rows):
                rows[i].suspect = True
                rows[i].residual_power = _CLIP_SD**2

        if index % one_second == 0:
            _invert_covariance(rows, covariance, common, swept)
        relative_power = _choose_predictors(rows, swept, sfreq, work)

        # Write each row, or its prediction.
        packet_lost = n_gaps > n_rows / 2
        n_replaced = n_failing = 0
        for i in range(n_rows):
            row = rows[i]
            replaced[i, t] = not row.used
            failing[i, t] = _update_failing(row, sfreq)
            n_replaced += replaced[i, t]
            n_failing += failing[i, t]
            if row.failing:  # undo what the fault added before it was found
                row.output -= row.output_offset * row.scale
                row.output_offset = 0.0
            elif row.used:
                decay = row.output_offset / (_RECENT_S * sfreq)
                row.output_offset += (1 / highpass_pole - 1) * row.residual - decay
            # When a whole packet is lost, the last values are the best guess.
            hold_last = packet_lost and row.gap and not row.suspect
            value = row.highpassed if row.used or hold_last else work[0, i]
            # This undoes the high-pass, so that a sound row comes back as it was.
            row.output += (value / highpass_pole - row.repaired) * row.scale
            row.repaired = value
            out[i, t] = row.output
        # As offline, a few predicted rows do not stop a method from learning.
        good[t] = n_replaced <= n_rows / 4
        broken[t] = n_failing > n_rows / 2

        if index > 0 and index % update_every == 0:
            weight = min(_OUTLIER_POWER / relative_power, 1.0)
            _update_covariance(rows, covariance, weight, update_every / sfreq, work[2])


@jit_exact
def _plausible_step(row: Any, value: float, index: int, sfreq: float) -> float:
    """Return a row's increment, or 0 if the sample is missing or implausible."""
    if index == 0 and np.isfinite(value):
        row.last_plausible = row.output = value
    limit = max(row.max_step, _MAX_STEP_OVER_MEAN * row.mean_step)
    step = value - row.previous
    increment = value - row.last_plausible
    # Both are false for NaN.
    step_is_plausible = abs(step) <= limit
    increment_is_plausible = abs(increment) <= limit

    if step_is_plausible:
        second_difference = abs(step - row.last_step)
        row.last_step = step
        n_averaged = min(index, _AVERAGING_S * sfreq + 1)
        row.roughness += (second_difference - row.roughness) / n_averaged
        if not row.suspect:
            rate = 1 / min(index, _MEMORY_S * sfreq)
            row.usual_roughness += rate * (row.roughness - row.usual_roughness)
    if np.isfinite(step):
        row.mean_step += (min(abs(step), limit) - row.mean_step) / sfreq
    if abs(step) > 0 or row.is_reference:
        row.time_flat = 0.0
    else:
        row.time_flat += 1 / sfreq
    is_flat = row.time_flat >= _FLAT_S and index > 0
    row.previous = value
    row.gap = is_flat or not increment_is_plausible

    if increment_is_plausible:
        row.last_plausible = value
        return increment
    if step_is_plausible:  # two samples agree, so this is a new level and no glitch
        first_sample_was_glitch = index <= 2
        if np.isfinite(increment) and not first_sample_was_glitch:
            row.suspect = True
            row.residual_power = _CLIP_SD**2
        row.last_plausible = value
    return 0.0


@jit
def _sweep(matrix: Array, k: int) -> None:
    """Add row ``k`` to the predictors, or remove it again: the sweep operator.

    A covariance that is swept on some rows holds minus their precision, the weights by
    which they predict the others, and the covariance of the others' residuals.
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
def _invert_covariance(
    rows: np.ndarray, covariance: Array, common: Array, swept: Array
) -> None:
    """Regularise the present covariance, and sweep it on all rows into ``swept``."""
    for i in range(len(rows)):
        for j in range(len(rows)):
            swept[i, j] = covariance[i, j] + _REFERENCE_VARIANCE * common[i] * common[j]
        rows[i].ridge = _MIN_RIDGE + _INITIAL_RIDGE / (1 + rows[i].time_trained) ** 2
        swept[i, i] += rows[i].ridge
    for i in range(len(rows)):
        _sweep(swept, i)
    for i in range(len(rows)):
        row = rows[i]
        row.used = True
        row.variance = min(-1 / swept[i, i], _REFERENCE_VARIANCE**0.5)
        if row.time_trained >= _TRUSTED_TRAINING_S and row.max_variance == np.inf:
            row.max_variance = _MAX_VARIANCE_GROWTH * row.variance


@jit
def _apply_swept(rows: np.ndarray, swept: Array, work: Array) -> float:
    """Multiply the used rows by ``swept``; return their squared Mahalanobis distance.

    ``work[0]`` gets the result for the high-passed samples, and ``work[1]`` that for
    the band-passed ones. For an unused row, it is the prediction. For a used row, it is
    minus the residual over its variance.
    """
    from_highpassed, from_bandpassed = work[0], work[1]
    for i in range(len(rows)):
        from_highpassed[i] = from_bandpassed[i] = 0.0
    for j in range(len(rows)):
        if rows[j].used:
            weights = swept[j]
            highpassed, bandpassed = rows[j].highpassed, rows[j].bandpassed
            for i in range(len(rows)):
                from_highpassed[i] += weights[i] * highpassed
                from_bandpassed[i] += weights[i] * bandpassed
    distance = 0.0
    for j in range(len(rows)):
        if rows[j].used:
            distance -= rows[j].highpassed * from_highpassed[j]
    return distance


@jit_exact
def _choose_predictors(
    rows: np.ndarray, swept: Array, sfreq: float, work: Array
) -> float:
    """Choose the rows to use, and leave the others' predictions in ``work[0]``.

    A fault upsets the predictions of all rows, and its own most. So rows are left out
    one at a time. Returns the power of the rest relative to the usual, at least 1.
    """
    # The running means are stored in the rows only once the choice is final.
    residual_powers, explained_powers = work[2], work[3]
    rate = 1 / max(_AVERAGING_S * sfreq, 1.0)
    while True:
        n_used = 0
        for i in range(len(rows)):
            row = rows[i]
            usable = not (row.gap or row.suspect or row.failing)
            if row.used != usable:
                _sweep(swept, i)
                row.used = usable
            n_used += row.used
        distance = _apply_swept(rows, swept, work)

        worst, worst_score = -1, 1.0
        for i in range(len(rows)):
            row = rows[i]
            if row.used:
                variance = -1 / swept[i, i]
                row.residual = -work[0, i] * variance
                slow_residual = -work[1, i] * variance
                others_distance = distance - row.residual**2 / variance
                n_others = max(n_used - 1, 1)
            else:
                variance = swept[i, i]
                row.residual = row.highpassed - work[0, i]
                slow_residual = row.bandpassed - work[1, i]
                others_distance = distance
                n_others = max(n_used, 1)
            others_power = max(others_distance / n_others, 1.0)
            sudden, power, explained = _score_residual(
                row, slow_residual, variance, others_power, n_others
            )

            residual_powers[i] = row.residual_power + rate * (
                power - row.residual_power
            )
            change = (explained - row.explained_power) / (_RECENT_S * sfreq)
            # Bounded, so that neither a sound nor a quiet past counts for long.
            explained_powers[i] = min(
                max(row.explained_power + change, -4 * _MAX_ADDED_POWER),
                _MAX_ADDED_POWER / 2,
            )
            lasting = residual_powers[i] / _LASTING_SD**2
            too_quiet = -explained_powers[i] / _MAX_ADDED_POWER
            score = max(sudden, lasting, too_quiet)  # each is 1 at its limit
            if row.used and score > worst_score:
                worst, worst_score = i, score
            elif not row.used and sudden > 1 and not row.gap:  # it stays suspect
                residual_powers[i] = max(residual_powers[i], _RECOVERED_SD**2)
        if worst < 0:
            break
        rows[worst].suspect = True

    # A row is cleared only well inside the limits that made it suspect.
    for i in range(len(rows)):
        row = rows[i]
        row.residual_power = residual_powers[i]
        row.explained_power = explained_powers[i]
        still_large = row.residual_power >= _RECOVERED_SD**2
        still_quiet = row.explained_power < -_MAX_ADDED_POWER / 2
        row.suspect = (still_large or still_quiet) and (row.suspect or row.failing)
    return max(distance / max(n_used, 1), 1.0)


@jit_exact
def _score_residual(
    row: Any, slow_residual: float, variance: float, others_power: float, n_others: int
) -> tuple[float, float, float]:
    """Measure a row's present residual in three ways.

    ``slow_residual`` is that of the band-passed sample. ``others_power`` is the power
    of the ``n_others`` predictors, relative to the usual. Returns the squared residual
    over its limit for one sample, and this sample's contributions to the row's
    ``residual_power`` and ``explained_power``.
    """
    prediction = row.bandpassed - slow_residual

    # The variance to allow for.
    growth_cap = min(row.max_variance / row.variance, 1.0)
    variance *= growth_cap * (1 + (_FEW_PREDICTORS / n_others) ** 2)
    undertrained = max(_TRUSTED_TRAINING_S / (1 + row.time_trained), 1.0)
    if row.failing and row.time_trained < _MIN_TRAINING_S:
        variance *= undertrained
    else:  # the covariance may not have seen a blink yet
        variance *= min(undertrained, others_power**2)
    # What moves the other rows too, such as a new kind of eye movement, is no fault.
    allowed = others_power * variance + (_PREDICTION_ERROR * prediction) ** 2

    sudden = row.residual**2 / (_SUDDEN_SD**2 * allowed)
    # Several pops at once also upset the residuals of sound rows, so the row itself
    # must be as large as its residual.
    own_square = min(row.residual**2, row.highpassed**2)
    sudden = max(sudden, own_square / (_CERTAIN_SD**2 * variance))
    if row.gap:
        return sudden, 0.0, 0.0

    shortfall = 0.0
    if slow_residual * prediction > 0:
        shortfall = (_PREDICTION_SHORTFALL * prediction) ** 2
    power = slow_residual**2 / (allowed + shortfall)
    if row.used and row.usual_roughness > 0:
        noisiness = min(row.roughness / row.usual_roughness / _NOISY_ROUGHNESS, 1.0)
        power *= max(noisiness * _LASTING_SD / _RECOVERED_SD, 1.0) ** 2
    power = min(max(power, _LASTING_SD**2 * sudden), _CLIP_SD**2)

    # A row of over twice its prediction is no evidence on whether it has gone quiet.
    if row.bandpassed**2 > (2 * prediction) ** 2 + allowed:
        return sudden, power, 0.0
    explained = (row.bandpassed**2 - slow_residual**2) / allowed
    return sudden, power, min(explained, _CLIP_SD**2)


@jit_exact
def _update_failing(row: Any, sfreq: float) -> bool:
    """Advance a row's timers; return whether it is failing, or was until now."""
    is_bad = row.gap or row.suspect
    was_failing = row.failing
    if is_bad:
        row.time_bad = min(row.time_bad + 1 / sfreq, _TIME_TO_FAIL_S)
    else:
        row.time_bad = max(row.time_bad - 1 / sfreq, 0.0)
    if is_bad and was_failing:
        row.time_normal = 0.0
    else:
        row.time_normal += 1 / sfreq

    if not was_failing and row.time_bad >= _TIME_TO_FAIL_S:
        if row.time_normal < _MAX_RECOVERY_S:  # it has failed again soon
            row.recovery_time = min(2 * row.recovery_time, _MAX_RECOVERY_S)
        else:
            row.recovery_time = _MIN_RECOVERY_S
        row.failing = True
        row.time_normal = 0.0
    elif was_failing and row.time_normal >= row.recovery_time:
        row.failing = False
        row.time_normal = 0.0
    return was_failing or row.failing


@jit
def _update_covariance(
    rows: np.ndarray, covariance: Array, weight: float, seconds: float, values: Array
) -> None:
    """Add a repaired sample to the covariance, as a step of the EM algorithm does."""
    # The least trained row sets the rate, so that one that joins late is learned soon.
    time_trained, n_used = _MEMORY_S, 0
    for i in range(len(rows)):
        values[i] = rows[i].repaired
        if rows[i].used:
            time_trained = min(time_trained, rows[i].time_trained)
            n_used += 1
    if n_used <= len(rows) / 2:
        return
    rate = weight * seconds / (time_trained + seconds)
    for i in range(len(rows)):
        row, target = rows[i], covariance[i]
        for j in range(len(rows)):
            target[j] += rate * (values[i] * values[j] - target[j])
        if row.used:
            row.time_trained = time_trained + seconds
        else:  # a prediction lacks the residual's variance
            target[i] += rate * max(row.variance - row.ridge, 0.0)
