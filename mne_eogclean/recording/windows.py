"""Spans of samples that never cross a break."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._typing import Indices

_MISSED = 3  # times as many events; steady blinking varies far less between windows


class Window(NamedTuple):
    """The samples ``start:stop`` of the unbroken stretch ``first:last``."""

    start: int
    stop: int
    first: int
    last: int

    def widened(self, margin: int) -> "Window":
        """Return the window with as much of a margin as its stretch allows."""
        start = max(self.start - margin, self.first)
        return self._replace(start=start, stop=min(self.stop + margin, self.last))

    def within(self, outer: "Window") -> slice:
        """Return where the window lies in a wider one."""
        return slice(self.start - outer.start, self.stop - outer.start)

    def cut(self, size: int, step: int = 1) -> list["Window"]:
        """Cut into equal parts of ``size`` or more, at multiples of ``step``."""
        length = self.stop - self.start
        count = max(length // max(size, step), 1)
        starts = [self.start + length * k // count // step * step for k in range(count)]
        return [Window(a, b, *self[2:]) for a, b in pairwise([*starts, self.stop])]


def _evenly(n: int, count: int) -> Indices:
    return (2 * np.arange(count) + 1) * n // (2 * count)


def spread(
    windows: list[Window], wanted: float, events: Callable[[], Indices]
) -> list[Window]:
    """Choose about ``wanted`` samples evenly among windows, and join neighbours.

    If those miss the windows with the most ``events``, the latter get a quarter of
    the places.
    """
    total = sum(window.stop - window.start for window in windows)
    if total > wanted:
        count = max(int(len(windows) * wanted / total), 1)
        counts, chosen = events(), _evenly(len(windows), count)
        busiest = np.argsort(-counts, kind="stable")[: count // 4]
        if counts[busiest].sum() > _MISSED * counts[chosen].sum():
            chosen = np.union1d(busiest, _evenly(len(windows), count - busiest.size))
        windows = [windows[k] for k in chosen]
    joined = windows[:1]
    for window in windows[1:]:
        if window.start == joined[-1].stop and window.first == joined[-1].first:
            joined[-1] = joined[-1]._replace(stop=window.stop)
        else:
            joined.append(window)
    return joined
