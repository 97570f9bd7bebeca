"""The inputs of the detector's network, frame by frame."""

import math

import numpy as np

from .._typing import Array
from .jit import jit

# The shipped weights were trained with these: after a change, train again.
_MAX_AMPLITUDE = 1e3  # times the background; anything larger is a fault, however large
_MIN_POWER = 0.05  # of the usual power
_LEVEL_GAIN, _SLOPE_GAIN, _STEP_GAIN = 0.25, 2.0, 0.5  # they give the inputs like sizes

# Each source has these traces: its course and two to compare that with, and then the
# power of the steps and of the slopes outside its pattern.
N_COURSES, N_POWERS = 3, 2


@jit
def power_outside(
    x: Array, scales: Array, along: Array, usual: Array, size: int, out: Array
) -> None:
    """Write the power of the steps, and then of the slopes, outside each pattern.

    A step spans ``size`` samples. ``along`` holds the part of the scaled rows ``x``
    that has each source's pattern, and ``usual`` the results' units. ``out`` is zero.
    """
    for j, lag in enumerate((size, 1)):
        n = x.shape[1] - lag
        for row in range(len(x)):  # the total, in the place of the first source
            for t in range(n):
                now = np.uintp(t + lag)
                out[j, 0, now] += (scales[row] * (x[row, now] - x[row, t])) ** 2
        for k in range(len(along) - 1, -1, -1):
            for t in range(n):
                now = np.uintp(t + lag)
                inside = (along[k, now] - along[k, t]) ** 2
                out[j, k, now] = (out[j, 0, now] - inside) / usual[j, k]


@jit
def fill(traces: Array, size: int, out: Array) -> None:
    """Write all but the last input of ``out``, which is (frames, sources, inputs).

    ``traces`` is (traces, sources, times), and ends with the frames, of ``size``
    samples each. A frame gets, in this order:

    - the shape of the course, from the samples before the frames' start to its end;
    - the course's level and slope, and the steps of all three courses, compressed;
    - the logs of the shape's size, and of the two powers.
    """
    n_past = traces.shape[2] - len(out) * size
    n_shape = n_past + size
    first_log = n_shape + (2 + N_COURSES) * size
    for frame in range(len(out)):
        start = frame * size
        for k in range(traces.shape[1]):
            inputs, course = out[frame, k], traces[0, k]

            # The shape: the course standardised, unless it is under the background.
            mean = variance = 0.0
            for t in range(n_shape):
                mean += course[start + t] / n_shape
            for t in range(n_shape):
                variance += (course[start + t] - mean) ** 2 / n_shape
            for t in range(n_shape):
                inputs[t] = (course[start + t] - mean) / math.sqrt(variance + 1)

            # Level, slope and steps, compressed by the inverse hyperbolic sine.
            for i in range(size):
                t, at = start + n_past + i, n_shape + i
                inputs[at] = _LEVEL_GAIN * course[t]
                inputs[at + size] = _SLOPE_GAIN * (course[t] - course[t - 1])
                for j in range(N_COURSES):
                    step = traces[j, k, t] - traces[j, k, t - size]
                    inputs[at + (2 + j) * size] = _STEP_GAIN * step
            for i in range(n_shape, first_log):
                value = min(abs(inputs[i]), _MAX_AMPLITUDE)
                value = math.log(value + math.sqrt(value * value + 1))
                inputs[i] = math.copysign(value, inputs[i])

            # Three powers, as logs of their amplitudes.
            inputs[first_log] = variance + 1
            for j in range(N_POWERS):
                total = 0.0
                for t in range(start + n_past, start + n_shape):
                    total += traces[N_COURSES + j, k, t]
                inputs[first_log + 1 + j] = total / size
            for i in range(first_log, first_log + 1 + N_POWERS):
                power = min(max(inputs[i], _MIN_POWER), _MAX_AMPLITUDE**2)
                inputs[i] = math.log(power) / 2
