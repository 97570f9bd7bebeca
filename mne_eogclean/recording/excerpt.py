"""The excerpt of a recording, at a low rate, in which its leads and eyes are judged."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .._typing import Array, Indices, Mask
from ..kernels.resampling import RATE, frame_grid, limits_of, reach, values_at
from ..kernels.stretches import lengths, places_in_groups
from ..kernels.threads import thread_map
from .timeline import Timeline, Window, join_whole

_VALUES = 2**18  # samples times rows, as far as the length is within these bounds:
_SECONDS = (80.0, 300.0)
_SLOW_WINDOW = 0.4  # s; a Hann window of this length halves 2.5 Hz, and stops 5 Hz


class Excerpt(NamedTuple):
    """Parts of a recording laid end to end, in whole frames at `RATE`."""

    x: Array  # all rows without drift, in the recording's units
    gaps: Mask  # shaped like x; it is only predicted there
    times: Array  # each column's place in the recording, in samples
    samples: Indices  # the nearest sample in the column's own stretch
    breaks: Indices  # the columns at which a part starts, but for the first

    def resample(
        self, x: Array, wide: Window, own: Window, timeline: Timeline
    ) -> tuple[slice, Array]:
        """Return the columns within ``own``, and the values there of ``x``.

        ``x`` holds the samples of ``wide``, at the recording's rate.
        """
        columns = slice(*np.searchsorted(self.samples, [own.start, own.stop]))
        breaks = timeline.breaks_in(wide)
        stretch = np.searchsorted(breaks, self.samples[columns] - wide.start, "right")
        limits = limits_of(stretch, breaks, wide.size)
        return columns, values_at(
            x, timeline.sfreq, self.times[columns], wide.start, limits
        )

    def slow_share(self, rows: Mask, good: Mask) -> float | None:
        """Return the largest share of any row's power that lies under about 2.5 Hz.

        It is None if no stretch is long enough to tell.
        """
        size = round(_SLOW_WINDOW * RATE)
        age = places_in_groups(lengths(self.breaks, good.size))[1]
        ends = np.flatnonzero((age % size == size - 1) & good & np.roll(good, size - 1))
        if not (ends.size and rows.any()):
            return None
        parts = self.x[rows][:, ends[:, None] - np.arange(size)]
        window = np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2
        slow = np.mean((parts @ window / window.sum()) ** 2, axis=1)
        return float(np.max(slow / (np.mean(parts**2, axis=(1, 2)) + 1e-300)))


def excerpt_seconds(n_rows: int) -> float:
    """Return the length of the excerpt of so many rows."""
    return float(np.clip(_VALUES / n_rows / RATE, *_SECONDS))


def read_excerpt(
    read: Callable[[int, int], tuple[Array, Mask | None]],
    timeline: Timeline,
    windows: list[Window],
    size: int,
) -> Excerpt:
    """Read some windows, about ``size`` samples at a time."""
    parts = thread_map(partial(_part, read, timeline, size), join_whole(windows, size))
    x, gaps, times, samples, first = (
        np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)
    )
    return Excerpt(x, gaps, times, samples, np.flatnonzero(first)[1:])


def _part(
    read: Callable[[int, int], tuple[Array, Mask | None]],
    timeline: Timeline,
    size: int,
    window: Window,
) -> tuple[Array, Mask, Array, Indices, Mask]:
    """Return the fields for one window, with the breaks as a mask."""
    sfreq, breaks = timeline.sfreq, timeline.breaks_in(window)
    times, stretch = frame_grid(window.size, sfreq, 0, breaks)
    limits = window.start + limits_of(stretch, breaks, window.size)
    times += window.start
    samples = np.minimum(np.rint(times).astype(np.intp), limits[:, 1] - 1)
    if not breaks.size:
        limits[:] = window.first, window.last
    values, gaps = [], []
    for own in window.cut(size):
        wide = own.widened(reach(sfreq) + 1)
        x, missing = read(wide.start, wide.stop)
        columns = slice(*np.searchsorted(samples, [own.start, own.stop]))
        inside = np.clip(limits[columns] - wide.start, 0, wide.size)
        values.append(values_at(x, sfreq, times[columns], wide.start, inside))
        if missing is None:
            gaps.append(np.zeros(values[-1].shape, bool))
        else:
            near = ndimage.maximum_filter1d(missing, reach(sfreq) | 1)
            gaps.append(near[:, samples[columns] - wide.start])
    first = np.diff(stretch, prepend=-1) > 0
    return np.hstack(values), np.hstack(gaps), times, samples, first
