"""From the detector's blinks to whole closures of the lids, however long they last.

The detector knows the brief pulse of a blink. It is unsure of a long closure, and of a
blink that an epoch cuts short, so those are found here by their size and speed. Times
are columns of one unbroken stretch of the source in which blinks point upward.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .._typing import Array, Indices
from ..kernels.faults import runs
from .sample import RATE

_REACH = round(0.4 * RATE)  # the lids close, or open, within this
_NEAR = round(0.2 * RATE)  # half a blink
_MAX_CLOSED = round(5.0 * RATE)  # over a longer time, drift hides whether they are open
_MIN_PROBABILITY = 0.15  # of a blink; a look up and down again stays below this
# A movement's size over its steepest slope. A saccade of a blink's size takes less.
_MIN_LID_TIME = 0.09 * RATE
# A long closure lies above the seconds around it by this share of the least height.
# The recovery from a blink's rebound, which rises as far, does not.
_AROUND, _MIN_LIFT = round(3.0 * RATE), 0.3
_SURELY_LIDS = 1.3  # times the least height; saccades are seldom so large
_EDGE = 0.2  # of its height; a blink starts and ends there, clear of the background


class Closure(NamedTuple):
    """The columns at which the lids have closed and begin to open; equal in a blink."""

    closed: int
    opening: int


def rises(course: Array) -> Array:
    """Return how far the course has risen at each column, since its recent low."""
    size = _REACH + 1
    lows = ndimage.minimum_filter1d(course, size, mode="nearest", origin=_REACH // 2)
    return course - lows


def find_closures(
    course: Array, chance: Array, peaks: Indices, min_height: float
) -> list[Closure]:
    """Return the blinks at ``peaks``, and other closures of at least that height.

    ``chance`` is the probability of a blink at each column.
    """
    blinks = [Closure(peak, peak) for peak in peaks.tolist()]
    joined: list[Closure] = []
    for closure in sorted(blinks + _by_shape(course, chance, min_height)):
        if joined and not _reopen(course, joined[-1], closure):
            closed, opening = joined.pop()
            closure = Closure(closed, max(opening, closure.opening))
        joined.append(closure)
    return joined


def edges(course: Array, closures: list[Closure]) -> Array:
    """Return the onset and offset of each closure, as rows. No two overlap."""
    out = np.empty((len(closures), 2))
    for k, (closed, opening) in enumerate(closures):
        first = closures[k - 1].opening if k else 0
        last = closures[k + 1].closed if k + 1 < len(closures) else course.size - 1
        before = course[max(closed - _REACH, first) : closed + 1][::-1]
        after = course[opening : min(opening + _REACH, last) + 1]
        rise, fall = before[0] - before.min(), after[0] - after.min()
        # A side that the data cut short is measured against the other one.
        if closed < _NEAR and not k:
            rise = max(rise, fall)
        elif opening >= course.size - _NEAR and k + 1 == len(closures):
            fall = max(rise, fall)
        else:  # any more is the rebound after a high-pass
            fall = min(fall, rise + max(after[0] - before[0], 0))
        out[k] = (
            closed - _lag_of_edge(before, rise),
            opening + _lag_of_edge(after, fall),
        )
    return out


def _lag_of_edge(side: Array, height: float) -> float:
    """Return when a side has dropped from its first value to the edge, or its end."""
    drops = np.maximum.accumulate(side[0] - side)
    return float(np.interp((1 - _EDGE) * height, drops, np.arange(side.size)))


def _reopen(course: Array, first: Closure, second: Closure) -> bool:
    """Tell whether the lids are at least half open between two closures."""
    gap = second.closed - first.opening
    if not 0 < gap <= _REACH:
        return gap > 0
    before = course[max(first.closed - _REACH, 0) : first.closed + 1].min()
    after = course[second.opening : second.opening + _REACH + 1].min()
    top = min(course[first.opening], course[second.closed])
    return course[first.opening : second.closed].min() < (top + max(before, after)) / 2


def _by_shape(course: Array, chance: Array, min_height: float) -> list[Closure]:
    """Pair each large rise with the fall that follows it, or with the stretch's end."""
    rise, fall, last = rises(course), rises(course[::-1])[::-1], course.size - 1
    closings, openings = _tops(rise, min_height), _tops(fall, min_height)
    found = []
    for closed, later in pairwise([*closings.tolist(), course.size]):
        own = openings[(openings >= closed - _NEAR) & (openings < later)]
        if not own.size and later <= last:
            continue  # a look upward, before the next blink
        opening = int(own[0]) if own.size else last
        half_closed = course[closed] - rise[closed] / 2
        if own.size:  # a high-pass lets the level sink meanwhile
            half_closed = min(half_closed, course[opening] - fall[opening] / 2)
        closure = Closure(min(closed, opening), max(closed, opening))
        length = closure.opening - closure.closed
        if length > _MAX_CLOSED or _during(course, closure).min() < half_closed:
            continue
        start = max(closed - _REACH, 0)
        possible = chance[start : closed + _REACH].max() >= _MIN_PROBABILITY
        slow, lift = _is_slow(course[start : closed + 1]), _lift(course, closure)
        if length > _NEAR:
            possible |= slow and lift >= _SURELY_LIDS * min_height
            slow |= bool(own.size) and _is_slow(course[opening : opening + _REACH + 1])
            accepted = possible and slow and lift >= _MIN_LIFT * min_height
        elif closed >= last - _NEAR:  # the detector has not seen the whole pulse
            large = lift >= min_height * (1 if slow else _SURELY_LIDS)
            accepted = large or (possible and bool(own.size))
        else:
            accepted = possible
        if accepted:
            found.append(closure)
    if openings.size and (opening := int(openings[0])) <= _NEAR:  # they begin in it
        closure = Closure(opening, opening)
        slow = _is_slow(course[opening : opening + _REACH + 1])
        if slow and _lift(course, closure) >= min_height:
            found.append(closure)
    return found


def _tops(heights: Array, min_height: float) -> Indices:
    """Return the highest column of each run that reaches a height."""
    spans = runs(heights >= min_height)
    return np.array([a + heights[a:b].argmax() for a, b in spans], np.intp)


def _during(course: Array, closure: Closure) -> Array:
    return course[closure.closed : closure.opening + 1]


def _is_slow(movement: Array) -> bool:
    """Tell whether a movement takes as long as the lids do."""
    return bool(np.ptp(movement) >= _MIN_LID_TIME * np.abs(np.diff(movement)).max())


def _lift(course: Array, closure: Closure) -> float:
    """Return how far a closure lies above the time around it."""
    before = course[max(closure.closed - _AROUND, 0) : closure.closed + 1]
    after = course[closure.opening : closure.opening + _AROUND]
    return float(np.median(_during(course, closure)) - np.median(np.r_[before, after]))
