"""Which sources are ocular."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..._typing import Array, Mask
from ..events import Events
from .beamformer import Separation
from .octaves import Band


@dataclass(frozen=True)
class Layout:
    """What is known about the rows that the sources were sought in."""

    to_rows: Array  # (n_channels + n_leads, n_dimensions)
    n_channels: int
    match: (
        Callable[[Array], Array] | None
    )  # channel patterns -> likeness to eyes, 0 to 1
    events: Callable[[Array], Events]  # a spatial filter -> the events behind it


@dataclass(frozen=True)
class Evidence:
    """What speaks for and against the eyes; each field has an entry a source."""

    excess: Array  # power under 4 Hz, in units of the brain's
    share: Array  # of the channels' power
    match: Array  # with the eye model; NaN without positions
    chance: Array  # how often the background's own maps match as well
    lead: (
        Array  # size in the EOG over that in the channels, each against its background
    )
    focus: Array  # share of the pattern in its largest channel
    blinks: Array
    saccades: Array
    covered: Array


def weigh(bands: Sequence[Band], state: Separation, layout: Layout) -> Evidence:
    """Collect the evidence on every source."""
    n, k = layout.n_channels, state.patterns.shape[1]
    patterns, to_channels = layout.to_rows @ state.patterns, layout.to_rows[:n]
    power = np.array([np.sum(s**2, axis=1) / max(s.shape[1], 1) for s in state.sources])
    excess = (power / [np.diag(noise) for noise in state.noise])[:3].mean(axis=0)
    total = sum(
        np.sum((to_channels.T @ to_channels) * (x @ x.T)) / max(x.shape[1], 1)
        for x in (band.data for band in bands[:4])
    )
    squares = patterns[:n] ** 2
    match, chance = np.full(k, np.nan), np.ones(k)
    if layout.match is not None:
        match, fast = layout.match(patterns[:n]), bands[4].data
        null = layout.match(to_channels @ fast[:, :: 1 + fast.shape[1] // 1000])
        chance = np.mean(null[:, None] > match, axis=0)
    brain = sum(state.brain[1:4])
    spread = np.sqrt(np.sum(layout.to_rows @ brain * layout.to_rows, axis=1))
    sizes = np.abs(patterns) / spread[:, None]
    found = [layout.events(w) for w in state.filters[2]]
    covered = []
    for j, events in enumerate(found):
        inside = total_ = 1e-30
        for b in (1, 2, 3):
            at = bands[b].times
            peaks = np.r_[-np.inf, events.peak / layout.events.sfreq, np.inf]
            i = np.searchsorted(peaks, at)
            near = np.minimum(at - peaks[i - 1], peaks[i] - at) < 0.4
            e = state.sources[b][j] ** 2 / max(at.size, 1)
            inside, total_ = inside + e[near].sum(), total_ + e.sum()
        covered.append(inside / total_)
    return Evidence(
        excess=excess,
        share=power[:4].sum(axis=0) * squares.sum(axis=0) / total,
        match=match,
        chance=chance,
        lead=sizes[n:].max(axis=0, initial=0.0) / sizes[:n].max(axis=0),
        focus=squares.max(axis=0) / squares.sum(axis=0),
        blinks=np.array([len(e.blinks) for e in found]),
        saccades=np.array([len(e.saccades) for e in found]),
        covered=np.array(covered),
    )


def judge(evidence: Evidence, lenient: bool = False) -> Mask:
    """Return which sources are ocular."""
    e = evidence
    typical = (e.blinks + e.saccades > 0) & (e.covered > 0.5) & (e.excess > 10)
    sure = (e.match > 0.92) & (e.excess > 2) & ((e.chance < 0.02) | typical)
    sure |= (e.lead > 1.5) & (e.excess > 8)
    sure |= np.isnan(e.match) & typical & (e.share > 0.05)
    likely = (
        (e.match > (0.8 if lenient else 0.88)) & (e.chance < 0.1) | (e.lead > 1.4)
    ) & (e.excess > 1)
    return sure | likely & sure.any()
