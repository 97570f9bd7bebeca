"""The inputs of the detector's network, frame by frame."""

import math

import numpy as np

from .._typing import Array
from .jit import jit

_LARGEST = 1e3  # times the background; anything larger is a fault, however large
_SMALLEST = 0.05  # of the usual power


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
    past = x.shape[1] - len(out) * size
    length, totals = past + size, np.zeros((2, x.shape[1] - past))
    for j, lag in enumerate((size, 1)):
        for row in range(len(x)):
            now, earlier = x[row, past:], x[row, past - lag :]
            for t in range(now.size):
                totals[j, t] += (scales[row] * (now[t] - earlier[t])) ** 2
    for frame in range(len(out)):
        for k in range(traces.shape[1]):
            start, own, course = frame * size, out[frame, k], traces[0, k]
            mean = power = 0.0
            for t in range(length):
                mean += course[start + t] / length
            for t in range(length):
                power += (course[start + t] - mean) ** 2 / length
            for t in range(length):
                own[t] = (course[start + t] - mean) / math.sqrt(power + 1)
            for i in range(size):
                t, at = start + past + i, length + i
                own[at], own[at + size] = course[t] / 4, 2 * (course[t] - course[t - 1])
                for j in range(3):
                    step = traces[j, k, t] - traces[j, k, t - size]
                    own[at + (2 + j) * size] = step / 2
            at = length + 5 * size
            for i in range(length, at):  # the inverse hyperbolic sine
                value = min(abs(own[i]), _LARGEST)
                value = math.log(value + math.sqrt(value * value + 1))
                own[i] = math.copysign(value, own[i])
            own[at] = power + 1
            for j, lag in enumerate((size, 1)):
                rest = 0.0
                for t in range(start + past, start + length):
                    along = traces[3, k, t] - traces[3, k, t - lag]
                    rest += totals[j, t - past] - along**2
                own[at + 1 + j] = rest / (size * usual[j, k])
            for i in range(at, at + 3):
                own[i] = math.log(min(max(own[i], _SMALLEST), _LARGEST**2)) / 2
