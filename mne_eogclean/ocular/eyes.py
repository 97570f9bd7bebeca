"""What the eyes do in a recording: the detector's answer for a few likely sources."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import ndimage

from .._typing import Array, Indices, Mask
from ..kernels.events import Events
from ..kernels.linear import regress
from ..recording import Recording, Segment
from . import detector
from .detector import EVEN, POSSIBLE, Detection
from .events import find_blinks, find_saccades
from .inputs import inputs_of
from .proposals import propose
from .sample import (
    FRAME,
    RATE,
    SAMPLE_RATE,
    SAMPLE_SECONDS,
    SHORT_SECONDS,
    Sample,
)
from .templates import TELLING_CHANNELS, template_match

# Blinks contradict a montage if they are this sure without it, and this many,
_BEYOND_DOUBT, _SEVERAL = 0.95, 5
_MISMATCH = 0.7  # and match its blink less than this; true ones reach 0.9
_SETTLED = 0.3  # s from any activity, by when a filter's response to it is over
_REBOUND = 1.0  # s from an event, by when its tail and a high-pass's rebound are over
# Of the time. Eyes that rest less are taken to be quiet sooner, by up to a half.
_MIN_QUIET_SHARE = 0.15


@dataclass(frozen=True)
class Eyes:
    """The likely sources of a sample, and what the detector makes of them."""

    sample: Sample
    patterns: Array  # columns over all rows
    filters: Array
    found: Detection
    misplaced: bool = False  # the positions contradict the blinks, and were dropped

    @classmethod
    def of(
        cls, recording: Recording, segments: Sequence[Segment] | None = None
    ) -> Self:
        """Look for the eyes in segments of a recording, by default in its sample."""
        if segments is None:
            segments = recording.sample(SAMPLE_SECONDS, SAMPLE_RATE)
        sample = Sample.of(recording, segments, len(recording.ref_names))
        n, x = sample.n_channels + recording.n_eog, sample.pulses
        # Virtual references add nothing, unless their channels were not picked.
        if n == len(x):
            return cls.within(sample)
        if n and np.sum(regress(x[n:], x[:n]) ** 2) >= np.sum(x[n:] ** 2) / 2:
            sample = replace(sample, x=sample.x[:n])
        return cls.within(sample)

    @classmethod
    def within(cls, sample: Sample) -> Self:
        """Look for the eyes in a sample."""
        eyes = cls._proposed(sample)
        placed = np.isfinite(sample.model[:, 0]).sum() >= TELLING_CHANNELS
        if sample.templates is None or not placed or eyes.blinks.size >= _SEVERAL:
            return eyes
        other = cls._proposed(sample.without_positions())
        if other.blinks.size < _SEVERAL:
            return eyes
        k = other._lids[0]
        pattern = other.patterns[: sample.n_channels, [k]]
        match = template_match(pattern, sample.templates[:, [0, 0, 0]])[0]
        if other.found.ocular[k] < _BEYOND_DOUBT or match >= _MISMATCH:
            return eyes
        return replace(other, misplaced=True)

    @classmethod
    def _proposed(cls, sample: Sample) -> Self:
        patterns, filters = propose(sample)
        found = detector.detect(sample, patterns[: sample.n_channels], filters)
        return cls(sample, patterns, filters, found)

    def throughout(
        self, recording: Recording, segments: Sequence[Segment] | None = None
    ) -> Self:
        """Follow the same sources through some segments, by default through all."""
        # Each stretch is rounded up to whole frames, so many can hide that some lack.
        seconds = self.sample.good.size * FRAME / RATE
        if recording.duration <= seconds - (self.sample.first.size - 1) * FRAME / RATE:
            return self
        whole = Sample.of(
            recording, segments or recording.segments(), self.sample.n_leads
        )
        nothing = np.zeros((5, len(self.filters), whole.good.size))
        found = Detection(self.found.ocular, *nothing)
        if self.probability >= EVEN:
            inputs = inputs_of(
                self.sample, self.patterns[: whole.n_channels], self.filters
            )
            found = detector.apply(inputs, whole.x, whole.first, whole.good)
        return replace(
            self, sample=whole, found=found._replace(ocular=self.found.ocular)
        )

    @property
    def probability(self) -> float:
        """That of the source that is most surely ocular."""
        return float(self.found.ocular.max(initial=0.0))

    def absent(self, least: float) -> bool:
        """Tell whether no source is this probable, in a sample long enough to judge."""
        return self.sample.seconds > SHORT_SECONDS and self.probability < least

    def active(self, segment: Segment) -> Mask:
        """Mark the samples of a segment at which the eyes prevail in any source."""
        seconds = segment.onset + np.arange(segment.good.size) / segment.sfreq
        return self.activity[self.sample.frames_at(seconds)] >= EVEN

    @cached_property
    def activity(self) -> Array:
        """The probability that the eyes are active, for each frame."""
        return (self.found.ocular[:, None] * self.found.active).max(axis=0, initial=0.0)

    @cached_property
    def still(self) -> Mask:
        """The sample's columns at which the eyes probably do nothing."""
        active = np.repeat(self.activity >= EVEN, FRAME)
        active[np.r_[self.blinks, self.saccades]] = True
        return ~ndimage.maximum_filter1d(active, 2 * round(_SETTLED * RATE) + 1)

    @cached_property
    def quiet(self) -> Mask:
        """Those far from any possible blink or saccade; slow gaze may go on in them."""
        found = self.found
        chances = np.max([found.blink_up, found.blink_down, found.saccade], axis=0)
        possible = np.any(found.ocular[:, None] * chances >= POSSIBLE, axis=0)
        if not possible.any():
            return np.ones(possible.size * FRAME, bool)
        distance = ndimage.distance_transform_edt(~np.repeat(possible, FRAME)) / RATE
        furthest = np.quantile(distance, 1 - _MIN_QUIET_SHARE)
        return np.asarray(distance > np.clip(furthest, _REBOUND / 2, _REBOUND))

    @property
    def lids(self) -> int | None:
        """The source that shows the blinks best, if there are several."""
        return self._lids[0] if self.blinks.size >= _SEVERAL else None

    @property
    def lid_filter(self) -> Array | None:
        """The weights of the rows under which the blinks point upward, if any."""
        k, sign = self._lids
        return sign * self.filters[k] if self.blinks.size else None

    def traces(self, segment: Segment) -> Array:
        """Return a segment's references or, without any, its blinks, if it has any."""
        if len(segment.refs) or self.lid_filter is None:
            return segment.refs
        return self.lid_filter[None] @ segment.data

    @cached_property
    def _lids(self) -> tuple[int, int]:
        """The source that shows the blinks best, and their sign in it."""
        found = self.found
        sure = np.array([found.blink_up, found.blink_down])[..., self.sample.good] ** 2
        scores = sure.sum(axis=2) * found.ocular
        down, k = np.unravel_index(scores.argmax(), scores.shape)
        return int(k), 1 - 2 * int(down)

    @cached_property
    def _blink_times(self) -> Array:
        if self.probability < EVEN or self.found.ocular[self._lids[0]] < EVEN:
            return np.zeros((3, 0))
        k, sign = self._lids
        chance = (self.found.blink_up if sign > 0 else self.found.blink_down)[k]
        course = sign * self.filters[k] @ self.sample.x
        return find_blinks(course, chance, self.sample.usable)

    @cached_property
    def _saccade_times(self) -> Array:
        likely, sample = self.found.ocular >= EVEN, self.sample
        courses = self.filters[likely] @ sample.x
        chances = (self.found.ocular[:, None] * self.found.saccade)[likely]
        return find_saccades(courses, chances, sample.usable, self._blink_times)

    @property
    def blinks(self) -> Indices:
        """The blinks' peaks, as columns of the sample."""
        return np.rint(self._blink_times[2]).astype(np.intp)

    @property
    def saccades(self) -> Indices:
        """The saccades' steepest points, as columns of the sample."""
        return np.rint(self._saccade_times[2]).astype(np.intp)

    def events(self, sfreq: float) -> Events:
        """Return the blinks and saccades, in samples from the recording's start."""
        columns = np.hstack([self._blink_times, self._saccade_times])
        peaks = np.r_[self.blinks, self.saccades]
        seconds = self.sample.seconds_at(peaks) + (columns - peaks) / RATE
        onset, offset, peak = np.rint(sfreq * seconds.clip(0)).astype(np.intp)
        events = Events(onset, offset, peak, np.arange(peak.size) < self.blinks.size)
        return events.select(np.argsort(peak, kind="stable"))

    def events_in(self, segment: Segment) -> Events:
        """Return the events of one segment, in its own samples."""
        start = round(segment.onset * segment.sfreq)
        return self.events(segment.sfreq).within(start, start + segment.good.size)

    def table(self, sfreq: float) -> Array:
        """Return a row for each event: onset and duration in s, and 1 for a blink."""
        e = self.events(sfreq)
        return np.c_[e.onset / sfreq, (e.offset - e.onset) / sfreq, e.is_blink]
