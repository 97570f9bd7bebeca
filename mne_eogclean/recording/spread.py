"""Choosing the parts of a long recording that stand for all of it."""

import numpy as np

from .._typing import Array, Indices, Mask
from ..kernels.faults import quantile
from .timeline import Timeline, Window, join_whole

_N_WINDOWS = 8  # at least, if their length is within these bounds:
_WINDOW_SECONDS = (2.0, 20.0)
_EVENT = 6.0  # times the median change, which is four standard deviations
# Evenly spread windows miss the eyes if the busiest have this many times their events.
# Steady blinking varies far less between windows.
_MISSED = 3


def merged(spans: Indices) -> Indices:
    """Return the starts and stops of the union of spans, in turn and in order."""
    spans = spans[np.argsort(spans[:, 0])]
    stops = np.maximum.accumulate(spans[:, 1])
    apart = np.flatnonzero(spans[1:, 0] > stops[:-1])
    starts = np.r_[spans[:1, 0], spans[apart + 1, 0]]
    return np.column_stack([starts, np.r_[stops[apart], stops[-1:]]]).ravel()


def outside(bounds: Indices, times: Array | Indices) -> Mask:
    """Mark the times that lie in none of the `merged` spans."""
    return np.searchsorted(bounds, times, "right") % 2 == 0


def spread_windows(
    timeline: Timeline, seconds: float, untrusted: Indices, traces: Array
) -> list[Window]:
    """Choose windows of about that total length, evenly among the trusted ones.

    ``untrusted`` are `merged` spans. ``traces`` are block means in which the eyes show:
    if even spacing misses their events, the busiest windows get a quarter of the time.
    """
    wanted, windows = seconds * timeline.sfreq, timeline.stretches
    if timeline.n_times > wanted:
        size = int(np.clip(seconds / _N_WINDOWS, *_WINDOW_SECONDS) * timeline.sfreq)
        windows = [part for stretch in windows for part in stretch.cut(size)]
        windows = join_whole(windows, size)
    limits = np.array([window[:2] for window in windows], np.intp).reshape(-1, 2)
    first, last = np.searchsorted(untrusted, limits - [0, 1], "right").T
    chosen = np.flatnonzero((first != last) | (first % 2 == 0))
    if (total := np.diff(limits[chosen]).sum()) > wanted:
        count = max(int(chosen.size * wanted / total), 1)
        events = _count_events(traces, timeline.block_at(limits[chosen]))
        places = evenly_spaced(chosen.size, count)
        busiest = np.argsort(-events, kind="stable")[: count // 4]
        if events[busiest].sum() > _MISSED * events[places].sum():
            places = evenly_spaced(chosen.size, count - busiest.size)
            places = np.union1d(busiest, places)
        chosen = chosen[places]
    return _join_neighbours([windows[k] for k in chosen])


def evenly_spaced(n: int, count: int) -> Indices:
    """Return ``count`` of the numbers below ``n``, each in the middle of its share."""
    return (2 * np.arange(count) + 1) * n // (2 * count)


def _count_events(traces: Array, blocks: Indices) -> Indices:
    """Count the large changes of any trace, between each pair of blocks."""
    changes = np.abs(np.diff(traces, prepend=0))
    usual = quantile(changes, changes > 0, 0.5)
    total = np.r_[0, np.cumsum(np.any(changes > _EVENT * usual, axis=0))]
    return np.asarray(total[blocks[:, 1]] - total[blocks[:, 0]])


def _join_neighbours(windows: list[Window]) -> list[Window]:
    joined = windows[:1]
    for window in windows[1:]:
        if window.start == joined[-1].stop and window.first == joined[-1].first:
            joined[-1] = joined[-1]._replace(stop=window.stop)
        else:
            joined.append(window)
    return joined
