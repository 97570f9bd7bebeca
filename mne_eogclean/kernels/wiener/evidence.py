"""Which sources are ocular.

Any of three things can show that the eyes are active: a pattern that fits the eye
model, one that is largest in the EOG, or a time course of blinks or saccades. Once one
source is certain, weaker evidence will do for the others.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..._typing import Array, Indices, Mask
from ..events import Events
from .beamformer import Separation
from .octaves import BLINK_BAND, EDGES, OVERSAMPLING, Band

_NEAR = 0.4  # s from an event's peak, within which activity counts as the event's
# In less, as in an average, there is no background to tell an evoked response from the
# eyes. Only a source that dominates the data counts.
_LEAST_SECONDS = 5.0


@dataclass(frozen=True)
class EyeModel:
    """What the electrodes' positions say that the eyes look like."""

    match: Callable[[Array], Array]  # patterns over the channels -> their fit, 0 to 1
    horizontal: Array  # (n_channels,); NaN where there is no position


@dataclass(frozen=True)
class Layout:
    """How the space in which sources are sought relates to the recording."""

    to_space: Array  # (n_dimensions, n_channels + n_leads)
    to_rows: Array  # and back
    n_channels: int
    eyes: EyeModel | None
    events: Callable[[Array], Events]  # a spatial filter -> the events behind it
    sfreq: float  # of those events' samples


@dataclass(frozen=True)
class Evidence:
    """What speaks for and against the eyes; each field has an entry a source."""

    excess: Array  # power under 4 Hz, in units of the brain's
    share: Array  # of the channels' power under 8 Hz
    fast: Array  # power over 8 Hz, relative to that under it
    match: Array  # with the eye model, from 0 to 1; NaN without positions
    chance: Array  # how often a map of the background matches as well
    lead: Array  # size in the EOG over that in the channels, in units of background
    focus: Array  # share of the pattern in its largest channel


@dataclass(frozen=True)
class Verdict:
    """How far each source can be believed ocular."""

    certain: Mask  # on its own evidence
    likely: Mask  # if another source is certain
    possible: Mask  # worth refining
    shaped: Mask  # with a pattern that little else could have
    share: Array

    def ranked(self, which: Mask) -> Indices:
        """Return some sources' indices: the certain ones first, and then by size."""
        order = np.lexsort([-self.share, ~self.certain])
        return order[which[order]]


def judge(bands: Sequence[Band], state: Separation, layout: Layout) -> Verdict:
    """Weigh the evidence on every source."""
    e = _collect(bands, state, layout)

    def shaped(match: float, chance: float, excess: float) -> Mask:
        return (e.match > match) & (e.chance < chance) & (e.excess > excess)

    slow = e.fast < 0.15  # muscle is not
    spread = e.focus < 0.45  # what is in one channel alone comes from its electrode
    certain = shaped(0.92, 0.02, 2) | shaped(0.9, 0.005, 3)
    certain |= (e.lead > 1.5) & (e.excess > 8)
    if _seconds(bands) < _LEAST_SECONDS:
        certain &= e.share > 0.6
        return Verdict(certain, certain, certain, certain, e.share)
    likely = shaped(0.9, 0.1, 2) | shaped(0.84, 0.04, 15) & spread
    if len(layout.to_rows) >= layout.n_channels + 2:
        likely &= e.lead > 0.9  # no movement of the eyes escapes two leads
    likely |= shaped(0.95, 0.1, 0.3)
    likely |= (e.lead > 1.4) & (e.excess > 2) | (e.lead > 1.8) & (e.excess > 0.3)
    # Without positions, or with too few to tell, the time course must decide.
    undecided = np.isnan(e.match) | (e.match > 0.9) & ~certain.any()
    undecided &= ~certain & (e.excess > 0.5) & (e.share > 0.03) & slow
    blinks, saccades, covered = np.zeros((3, undecided.size))
    for j in np.flatnonzero(undecided).tolist():
        blinks[j], saccades[j], covered[j] = _events(bands, state, layout, j)
    large = e.share > 0.15
    blinking = (blinks > 1.5) & (covered > 0.7)
    blinking &= large | (e.share > 0.05) & (e.excess > 5)
    blinking &= blinks == blinks[blinking].max(initial=0.0)  # one pair of eyelids
    moving = (blinks + saccades > 3) & (covered > 0.45) & spread
    certain |= blinking | moving & large & (e.excess > 4)
    likely |= moving & np.isnan(e.match) & (e.excess > 3)
    likely = likely & slow | certain
    possible = likely | shaped(0.78, 0.15, 1) | (e.lead > 1.4) & (e.excess > 1)
    promising = certain.any() or shaped(0.82, 0.15, 2).any()
    return Verdict(
        certain,
        likely,
        possible & promising,
        shaped(0.95, 0.02, 1) | shaped(0.92, 0.02, 2),
        e.share,
    )


def borne_out(bands: Sequence[Band], state: Separation, layout: Layout) -> bool:
    """Return whether the last source, which began as the eye model's own, is real."""
    e = _collect(bands, state, layout)
    if e.excess[-1] < 1 or e.match[-1] < 0.88 or _seconds(bands) < _LEAST_SECONDS:
        return False
    if e.match[-1] > 0.97:  # brain activity would have pulled the pattern away
        return True
    _, saccades, covered = _events(bands, state, layout, -1)
    return saccades > 1.5 and covered > 0.45


def distance(times: Array, peaks: Array) -> Array:
    """Return how far each time is from the nearest of some sorted peaks."""
    peaks = np.r_[-np.inf, peaks, np.inf]
    after = np.searchsorted(peaks, times)
    return np.minimum(times - peaks[after - 1], peaks[after] - times)


def _collect(bands: Sequence[Band], state: Separation, layout: Layout) -> Evidence:
    n, k = layout.n_channels, state.patterns.shape[1]
    patterns, to_channels = layout.to_rows @ state.patterns, layout.to_rows[:n]
    power, squares = state.power, patterns[:n] ** 2 + 1e-30
    total = to_channels @ sum(band.covariance for band in bands[:4]) * to_channels
    match, chance = np.full(k, np.nan), np.ones(k)
    if layout.eyes is not None:
        match, alpha = layout.eyes.match(patterns[:n]), bands[4].data
        null = layout.eyes.match(to_channels @ alpha[:, :: 1 + alpha.shape[1] // 1000])
        chance = np.sum(null[:, None] > match, axis=0) / max(null.size, 1)
    spread = np.sum(layout.to_rows @ sum(state.brain[1:4]) * layout.to_rows, axis=1)
    sizes = np.abs(patterns) / np.sqrt(spread + 1e-12 * spread.max())[:, None]
    return Evidence(
        excess=np.mean(power[:3] / [np.diag(noise) for noise in state.noise[:3]], 0),
        share=power[:4].sum(axis=0) * squares.sum(axis=0) / (total.sum() + 1e-30),
        fast=power[4:].sum(axis=0) / (power[:4].sum(axis=0) + 1e-30),
        match=match,
        chance=chance,
        lead=sizes[n:].max(axis=0, initial=0.0) / (sizes[:n].max(axis=0) + 1e-30),
        focus=squares.max(axis=0) / squares.sum(axis=0),
    )


def _events(
    bands: Sequence[Band], state: Separation, layout: Layout, j: int
) -> tuple[float, float, float]:
    """Return a source's blinks and saccades a minute, and their share of its power."""
    events = layout.events(state.filters[BLINK_BAND][j])
    near, total = 0.0, 1e-30
    for band, sources in zip(bands[1:4], state.sources[1:4], strict=True):
        gap = distance(band.times, events.peak / layout.sfreq)
        power = sources[j] ** 2 / max(gap.size, 1)
        near, total = near + power[gap < _NEAR].sum(), total + power.sum()
    minutes = max(_seconds(bands), 1.0) / 60
    return len(events.blinks) / minutes, len(events.saccades) / minutes, near / total


def _seconds(bands: Sequence[Band]) -> float:
    return bands[1].times.size / (OVERSAMPLING * EDGES[1])
