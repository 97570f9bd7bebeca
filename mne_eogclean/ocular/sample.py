"""An excerpt of a recording at the detector's rate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import ndimage

from .._typing import Array, Indices, Mask
from ..kernels.eye_model import eye_potentials, head_centre, on_sphere
from ..kernels.growth import detrend
from ..kernels.resampling import (
    FRAME,
    FRAME_RATE,
    RATE,
    frame_grid,
    limits_of,
    values_at,
)
from ..kernels.stretches import NO_BREAKS, places_in_groups
from ..recording import Recording, Segment
from ..recording.channels import INTRACRANIAL
from ..recording.segment import joined
from .templates import eye_templates

SAMPLE_SECONDS = 240.0  # the most that a fit reads
SAMPLE_RATE = 110.0  # Hz; the least that leaves 45 Hz whole
SHORT_SECONDS = 5.0  # less has little background for the eyes to stand out of
_FLOOR = 0.003  # of a row's large values; it stands in for a background that is absent


def resample(
    x: Array, sfreq: float, start: int = 0, breaks: Indices = NO_BREAKS
) -> tuple[Array, Array, Indices]:
    """Return rows at `RATE` in whole frames, as `frame_grid` lays them out.

    Also returns each frame's centre, in samples of ``x``, and its stretch.
    """
    times, stretch = frame_grid(x.shape[1], sfreq, start, breaks)
    values = values_at(x, sfreq, times, limits=limits_of(stretch, breaks, x.shape[1]))
    return values, times[FRAME // 2 :: FRAME], stretch[::FRAME]


def resample_rows(
    segment: Segment, n_leads: int, start: int = 0
) -> tuple[Array, Array, Indices]:
    """Do the same for a segment's channels, followed by its first references."""
    grid = segment.sfreq, start, segment.breaks
    data, centres, stretch = resample(segment.data, *grid)
    if n_leads:
        data = np.vstack([data, resample(segment.refs[:n_leads], *grid)[0]])
    return data, centres, stretch


def typical_size(x: Array) -> Array:
    """Return each row's median magnitude, which is never zero."""
    if not x.shape[-1]:
        return np.ones(x.shape[:-1])
    sizes = np.sort(np.abs(x).astype(np.float32))
    middle, large = (sizes[..., int(share * x.shape[-1])] for share in (0.5, 0.99))
    floor = _FLOOR * np.where(large > 0, large, sizes[..., -1]) + 1e-30
    return np.maximum(middle, floor).astype(float)


@dataclass(frozen=True)
class Sample:
    """Segments laid end to end, with what is known of their electrodes."""

    x: Array  # the channels and then the EOG leads
    good: Mask  # for each frame
    first: Indices  # the frames with which the segments start
    times: Array  # s; each frame's centre, with the segments laid end to end
    onsets: Array  # s; each frame's start in the recording
    extracranial: Mask  # for each channel
    positions: Array
    minus_positions: Array

    @classmethod
    def of(
        cls,
        recording: Recording,
        segments: Sequence[Segment],
        n_leads: int | None = None,
    ) -> Self:
        """Gather segments of a recording, by default with its real EOG leads."""
        n_leads = recording.n_eog if n_leads is None else n_leads
        places = recording.positions, recording.minus_positions
        return cls.gather(segments, n_leads, recording.ch_types, *places)

    @classmethod
    def gather(
        cls,
        segments: Sequence[Segment],
        n_leads: int,
        ch_types: Sequence[str],
        positions: Array,
        minus_positions: Array,
    ) -> Self:
        """Gather segments, given their channels' types and positions."""
        parts, goods, times, counts, length = [], [], [], [], 0.0
        for segment in joined(segments):
            part, centres, stretch = resample_rows(segment, n_leads)
            stops = np.append(segment.breaks, segment.good.size)
            centres = np.minimum(centres, stops[stretch] - 1)
            parts.append(part)
            goods.append(segment.good[centres.astype(np.intp)])
            times.append(length + centres / segment.sfreq)
            counts.append(np.bincount(stretch))
            length += segment.good.size / segment.sfreq
        starts = [s.onset + k / s.sfreq for s in segments for k in (0, *s.breaks)]
        stretch, age = places_in_groups(np.concatenate(counts))
        return cls(
            np.hstack(parts),
            np.concatenate(goods),
            np.flatnonzero(age == 0),
            np.concatenate(times),
            np.array(starts)[stretch] + age / FRAME_RATE,
            np.array([kind not in INTRACRANIAL for kind in ch_types], bool),
            positions,
            minus_positions,
        )

    def without_positions(self) -> Self:
        """Return the sample as if no electrode had a known place."""
        unknown = np.full(self.positions.shape, np.nan)
        return replace(self, positions=unknown, minus_positions=unknown)

    def seconds_at(self, columns: Indices) -> Array:
        """Return the times in the recording of some columns of `x`."""
        return self.onsets[columns // FRAME] + columns % FRAME / RATE

    def end_to_end(self, columns: Indices) -> Array:
        """Return the same as `times` counts them."""
        return self.times[columns // FRAME] + (columns % FRAME - FRAME // 2) / RATE

    def frames_at(self, seconds: Array) -> Indices:
        """Return the frames that hold some times of the recording."""
        return np.maximum(np.searchsorted(self.onsets, seconds + 1e-9) - 1, 0)

    @property
    def n_channels(self) -> int:
        """The number of rows before the leads."""
        return self.extracranial.size

    @property
    def n_leads(self) -> int:
        """The number of EOG leads."""
        return len(self.x) - self.n_channels

    @property
    def seconds(self) -> float:
        """The length of the good frames."""
        return float(self.good.sum() / FRAME_RATE)

    @cached_property
    def templates(self) -> Array | None:
        """The eye model's patterns, where enough electrodes have a position."""
        return eye_templates(self.positions, self.minus_positions)

    @cached_property
    def model(self) -> Array:
        """Those patterns at any electrodes, with a blink of 1 beside the eye."""
        centre = head_centre(self.positions)
        plus, minus = (
            eye_potentials(on_sphere(places, centre))
            for places in (self.positions, self.minus_positions)
        )
        forehead = eye_potentials(np.array([[0.0, 1.0, 0.0]]))[0, 0]
        return (plus - np.nan_to_num(minus)) / forehead

    @cached_property
    def usable(self) -> Mask:
        """The good frames that follow a good frame of the same segment."""
        usable = self.good & np.roll(self.good, 1)
        usable[self.first] = False
        return usable

    @cached_property
    def steps(self) -> Array:
        """Each row's changes over a frame's length, at the good times."""
        steps = self.x[:, FRAME:] - self.x[:, :-FRAME]
        return steps.compress(np.repeat(self.usable[1:], FRAME), axis=1)

    @cached_property
    def slopes(self) -> Array:
        """Each row's changes from sample to sample, at the same times."""
        return np.diff(self.x).compress(np.repeat(self.usable, FRAME)[1:], axis=1)

    @cached_property
    def step_sizes(self) -> Array:
        """The rows' background: the typical size of their steps."""
        return typical_size(self.steps)

    @cached_property
    def scales(self) -> Array:
        """The factors that give the channels equal background; 0 for the leads."""
        return (np.arange(len(self.x)) < self.n_channels) / self.step_sizes

    @cached_property
    def powers(self) -> list[Array]:
        """The power of `steps` and of `slopes` at each time, at those scales."""
        return [self.scales**2 @ x**2 for x in (self.steps, self.slopes)]

    @cached_property
    def pulses(self) -> Array:
        """All rows in the band of blinks, and zero where they are not good."""
        good = np.repeat(self.good, FRAME)
        return ndimage.uniform_filter1d(detrend(self.x * good, RATE) * good, FRAME)
