"""Recursive extended least squares for A·y = B·u + C·w (Shooshtari et al., 2006).

A channel's parameters are ordered as: p of its own past, the references' taps, and r of
past innovations. All three look back in multiples of ``lag`` samples.
"""

import numpy as np

from .._typing import Array
from .jit import jit

_MAX_REFLECTION = 0.999  # a filter is stable if all reflection coefficients are under 1
_DAMPING_STEP = 0.98  # unstable roots are pulled in by this factor, as often as needed
_MAX_DAMPING_STEPS = 200
_SIGNAL, _ARTIFACT, _INNOVATION = 0, 1, 2  # the rows of the history


@jit
def _is_stable(feedback: Array, sign: float, work: Array) -> bool:
    """Test 1 - sign·Σ feedback[k]·z^-(k+1) by the Schur-Cohn step-down."""
    for k in range(feedback.size):
        work[k] = -sign * feedback[k]
    for order in range(feedback.size, 0, -1):
        reflection = work[order - 1]
        if abs(reflection) >= _MAX_REFLECTION:
            return False
        for k in range(order // 2):
            low, high = work[k], work[order - 2 - k]
            work[k] = (low - reflection * high) / (1 - reflection**2)
            work[order - 2 - k] = (high - reflection * low) / (1 - reflection**2)
    return True


@jit
def _damping(feedback: Array, sign: float, work: Array) -> float:
    """Return the factor that pulls the roots just inside the unit circle, or 1."""
    scaled = work[feedback.size : 2 * feedback.size]  # `_is_stable` uses the first part
    damping = 1.0
    for _ in range(_MAX_DAMPING_STEPS):
        for k in range(feedback.size):
            scaled[k] = feedback[k] * damping ** (k + 1)
        if _is_stable(scaled, sign, work):
            break
        damping *= _DAMPING_STEP
    return damping


@jit
def extended_rls(
    y: Array,
    lines: Array,
    sample_weight: Array,
    orders: tuple[int, int],
    lag: int,
    count: int,
    theta: Array,
    p: Array,
    history: Array,
    out: Array,
    stabilise: bool,
) -> None:
    """Run one channel, writing the artifact (B/A)·u and the innovation w to ``out``.

    ``lines`` (n_times, n_taps) holds the references' taps. ``history`` (3, depth) is a
    ring buffer of past y, artifact and w, which ``count`` samples have entered. It, the
    parameters ``theta`` and their covariance ``p`` are updated in place. The roots of C
    are pulled in only to ``stabilise``; those of A always, which does not affect w.
    """
    n_ar, n_ma = orders
    n_params, n_taps, depth = theta.size, lines.shape[1], history.shape[1]
    first_ma = n_params - n_ma
    regressors, gain = np.empty(n_params), np.empty(n_params)
    work = np.empty(2 * max(n_ar, n_ma))
    ar, ma = theta[:n_ar], theta[first_ma:]
    damp_ar, damp_ma = _damping(ar, 1.0, work), _damping(ma, -1.0, work)
    for t in range(y.size):
        now = (count + t) % depth

        # Gather the regressors, and filter the references by B/A.
        artifact, damping = 0.0, 1.0
        for k in range(n_ar):
            past = now - (k + 1) * lag
            regressors[k] = history[_SIGNAL, past]
            damping *= damp_ar
            artifact += damping * theta[k] * history[_ARTIFACT, past]
        for k in range(n_taps):
            regressors[n_ar + k] = lines[t, k]
            artifact += theta[n_ar + k] * lines[t, k]
        damping = 1.0
        for k in range(n_ma):
            if stabilise:
                damping *= damp_ma
            past = now - (k + 1) * lag
            regressors[first_ma + k] = damping * history[_INNOVATION, past]
        error = y[t]
        for i in range(n_params):
            error -= theta[i] * regressors[i]

        # One step of weighted recursive least squares.
        if sample_weight[t] > 0:
            leverage = 0.0
            for i in range(n_params):
                total = 0.0
                for j in range(n_params):
                    total += p[i, j] * regressors[j]
                gain[i] = total
                leverage += total * regressors[i]
            step = sample_weight[t] / (1 + sample_weight[t] * leverage)
            for i in range(n_params):
                theta[i] += step * gain[i] * error
                for j in range(i + 1):
                    p[i, j] = p[j, i] = p[i, j] - step * gain[i] * gain[j]
            error *= 1 - step * leverage  # the error after the update
            damp_ar, damp_ma = _damping(ar, 1.0, work), _damping(ma, -1.0, work)

        history[_SIGNAL, now] = y[t]
        history[_ARTIFACT, now] = out[0, t] = artifact
        history[_INNOVATION, now] = out[1, t] = error
