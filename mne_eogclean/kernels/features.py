"""The inputs of the detector's network, frame by frame."""

import math

import numpy as np

from .._typing import Array
from .jit import jit

# The shipped weights were trained with these: after a change, train again.
_MAX_AMPLITUDE = 1e3  # times the background; anything larger is a fault, however large
_MIN_POWER = 0.05  # of the usual power
_LEVEL_GAIN, _SLOPE_GAIN, _STEP_GAIN = 0.25, 2.0, 0.5  # they give the inputs like sizes

_COURSE, _ALONG_PATTERN = 0, 3  # rows of ``traces``
_N_STEP_TRACES = 3  # the first rows, whose steps are inputs


@jit
def fill(
    x: Array, scales: Array, traces: Array, usual: Array, size: int, out: Array
) -> None:
    """Write all but the last input of ``out``, which is (frames, sources, inputs).

    The rows ``x`` end with the frames, of ``size`` samples each. ``traces`` holds four
    mixes of them for each source: its course, two to compare that with, and the part of
    the scaled rows that has its pattern. A frame gets, in this order:

    - the shape of the course, from the samples before the frames' start to its end;
    - the course's level and slope, and the steps of the first three mixes, compressed;
    - the logs of the shape's size, and of the steps and slopes outside the pattern.
    """
    n_past = x.shape[1] - len(out) * size
    n_shape = n_past + size
    first_log = n_shape + (2 + _N_STEP_TRACES) * size
    lags = (size, 1)  # of a step and of a slope

    # The power of the steps and of the slopes, over all scaled rows.
    total_powers = np.zeros((2, x.shape[1] - n_past))
    for j, lag in enumerate(lags):
        for row in range(len(x)):
            now, earlier = x[row, n_past:], x[row, n_past - lag :]
            for t in range(now.size):
                total_powers[j, t] += (scales[row] * (now[t] - earlier[t])) ** 2

    for frame in range(len(out)):
        start = frame * size
        for k in range(traces.shape[1]):
            inputs, course = out[frame, k], traces[_COURSE, k]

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
                for j in range(_N_STEP_TRACES):
                    step = traces[j, k, t] - traces[j, k, t - size]
                    inputs[at + (2 + j) * size] = _STEP_GAIN * step
            for i in range(n_shape, first_log):
                value = min(abs(inputs[i]), _MAX_AMPLITUDE)
                value = math.log(value + math.sqrt(value * value + 1))
                inputs[i] = math.copysign(value, inputs[i])

            # Three powers, as logs of their amplitudes.
            inputs[first_log] = variance + 1
            along = traces[_ALONG_PATTERN, k]
            for j, lag in enumerate(lags):
                outside = 0.0
                for t in range(start + n_past, start + n_shape):
                    change = along[t] - along[t - lag]
                    outside += total_powers[j, t - n_past] - change**2
                inputs[first_log + 1 + j] = outside / (size * usual[j, k])
            for i in range(first_log, first_log + 3):
                power = min(max(inputs[i], _MIN_POWER), _MAX_AMPLITUDE**2)
                inputs[i] = math.log(power) / 2
