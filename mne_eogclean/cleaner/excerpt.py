"""Parts of a recording before and after cleaning, and what the eyes do in them."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy import ndimage

from .._typing import Array, Indices, Mask
from ..kernels.growth import detrend
from ..ocular.detector import EVEN, POSSIBLE
from ..ocular.eyes import Eyes
from ..ocular.sample import FRAME, RATE, Sample, resample, resample_rows
from ..recording import Segment
from ..recording.prepared import Prepared
from ..recording.windows import Window

_AWAY = 1.0  # s from an event, by when its tail and a high-pass's rebound are over
_SETTLED = 0.3  # s from any activity, by when a filter's response to it is over


class Part(NamedTuple):
    """A piece of a recording at the detector's rate, in scaled units."""

    window: Window
    times: Array  # each column's place in the recording, in samples
    rows: Array  # the channels and EOG leads, as the methods see them
    before: Array  # the channels that are present, as they are stored
    taken: Array

    @classmethod
    def of(
        cls,
        prepared: Prepared,
        window: Window,
        wide: Window,
        segment: Segment,
        stored: Array,
        taken: Array,
    ) -> Self:
        """Take a window out of signals that span the ``wide`` one."""
        rate, own = segment.sfreq, window.within(wide)
        rows, centres = resample_rows(segment, prepared.setup.n_eog, segment.start)
        times = (
            centres[:, None] + (np.arange(FRAME) - FRAME // 2) * rate / RATE
        ).ravel()
        inside = np.repeat((centres >= own.start) & (centres < own.stop), FRAME)
        present = ~prepared.absent[: prepared.n_channels]
        before, taken = (resample(x, rate, segment.start)[0] for x in (stored, taken))
        before /= prepared.scales[: present.size][present, None]
        times = np.clip(wide.start + times[inside], window.start, window.stop - 1)
        return cls(window, times, *(x[:, inside] for x in (rows, before, taken)))


class Excerpt:
    """Parts laid end to end, without what is under 1 Hz."""

    def __init__(self, parts: Sequence[Part], prepared: Prepared) -> None:
        setup, blocks, n = prepared.setup, prepared.survey.blocks, prepared.n_channels
        self.times = np.concatenate([part.times for part in parts])
        self.good: Mask = np.concatenate(
            [
                prepared.good(p.window)[p.times.astype(int) - p.window.start]
                for p in parts
            ]
        )
        # A burst that was passed over at fit may be a blink.
        self.unmarked = ~blocks.marked[blocks.at(self.times)]
        breaks = _breaks(parts)

        def joined(arrays: list[Array]) -> list[Array]:
            return np.split(np.hstack(arrays), breaks, axis=-1)

        self.before, taken = (
            np.hstack([detrend(x, RATE) for x in joined(arrays)])
            for arrays in ([p.before for p in parts], [p.taken for p in parts])
        )
        self.after = self.before - taken
        pairs = zip(
            joined([p.rows for p in parts]),
            np.split(self.unmarked, breaks),
            strict=True,
        )
        segments = [Segment(x[:n], x[n:], good, RATE) for x, good in pairs]
        places = setup.positions, setup.minus_positions
        sample = Sample.gather(segments, len(segments[0].refs), setup.ch_types, *places)
        self.eyes, self.leads = Eyes.within(sample), detrend(sample.x[n:], RATE)
        events = np.zeros(self.good.size, bool)
        events[np.r_[self.eyes.blinks, self.eyes.saccades]] = True
        active = events | np.repeat(self.eyes.activity >= EVEN, FRAME)
        self.still = self.good & ~_near(active, _SETTLED)
        found = self.eyes.found
        chances = np.max([found.blink_up, found.blink_down, found.saccade], axis=0)
        possible = np.any(found.ocular[:, None] * chances >= POSSIBLE, axis=0)
        self.quiet = self.good & ~_near(
            np.repeat(possible, FRAME), _AWAY
        )  # but for slow gaze


def _near(marks: Mask, seconds: float) -> Mask:
    return ndimage.maximum_filter1d(marks, 2 * round(seconds * RATE) + 1)


def _breaks(parts: Sequence[Part]) -> Indices:
    """Return the columns at which a part does not continue the one before."""
    starts = np.cumsum([part.times.size for part in parts])[:-1]
    before, windows = [p.window for p in parts[:-1]], [p.window for p in parts[1:]]
    apart = [
        a.stop != b.start or a.first != b.first
        for a, b in zip(before, windows, strict=True)
    ]
    return starts[np.array(apart, bool)]
