"""The detector of blinks and saccades that methods and metrics share.

A blink is a rounded pulse, always of one sign; a saccade is a step of either sign.
Both are measured against the background of their own trace, so units, offsets and
polarity do not matter. The private functions pass events as rows of a float array,
with a column for each field of `Events`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from scipy import ndimage, signal

from .._typing import Array, Indices, Mask
from .filters import lowpass_taps

_RATE = 100.0  # Hz; faster traces are averaged down to no less than this
_FASTEST = 32.0  # Hz
_SPAN = 0.1  # s; a mean over it cancels alpha
_BLINK_HEIGHT = 6.0  # in standard deviations of the background's steps
_STEP_HEIGHT = 5.5
_FOOT = 5.0  # a height that is no evidence yet
_CLEAR = 8.0  # a height that needs no other events to support it
FREQUENT = 3.0  # events a minute; the background alone may give fewer
_ONE_SIDED = 1.3  # times the other sign's pulses; saccades give as many of each
_REBOUND = 0.6  # s from a pulse's peak, within which that of its rebound comes
_BLINK_WIDTH = (0.07, 0.6)  # s, at half height


@dataclass(frozen=True)
class Events:
    """Ocular events in order of their peaks; each field has an entry an event."""

    onset: Indices  # first sample
    offset: Indices  # one past the last sample
    peak: Indices  # top of a blink, or steepest point of a saccade
    is_blink: Mask  # False for a saccade
    strength: Array  # height in standard deviations of the background
    trace: Indices  # the row that shows it best

    def __len__(self) -> int:
        return len(self.peak)

    @property
    def blinks(self) -> Self:
        """The blinks alone."""
        return self.select(self.is_blink)

    @property
    def saccades(self) -> Self:
        """The saccades alone."""
        return self.select(~self.is_blink)

    def select(self, which: Mask | Indices) -> Self:
        """Return some of the events."""
        return type(self)(*(getattr(self, f.name)[which] for f in fields(self)))

    def within(self, start: int, stop: int) -> Self:
        """Return the events that peak in a stretch, cut to it and counted from it."""
        some = self.select(np.arange(*np.searchsorted(self.peak, [start, stop])))
        onset, offset = np.clip([some.onset, some.offset], start, stop) - start
        return type(self)(
            onset, offset, some.peak - start, some.is_blink, some.strength, some.trace
        )

    def mask(self, n_times: int, pad: int = 0) -> Mask:
        """Return True during the events and for ``pad`` samples on either side."""
        return _cover(self.onset - pad, self.offset + pad, n_times)


def find_events(
    traces: Array,
    sfreq: float,
    good: Mask | None = None,
    breaks: Sequence[int] = (),
    lids: Array | None = None,
) -> Events:
    """Find the blinks and saccades in finite traces, shaped (n_traces, n_times).

    Samples that are not ``good`` set no threshold and hold no event's peak.
    ``breaks`` are the samples at which a new, unrelated stretch begins. If there is a
    trace of the ``lids``, the blinks are its upward pulses.
    """
    rows = traces if lids is None else np.vstack([traces, lids])
    slow, usable, q = _prepare(rows, sfreq, good, breaks)
    rate, n_times = sfreq / q, np.shape(traces)[-1]
    if not np.size(traces) or usable.sum() < 5 * _SPAN * rate:
        return _build([], q, n_times)
    slow, steps, _ = _standardised(slow, usable, rate)
    if lids is None:
        blinks = _blinks(slow, usable, rate)
        trace = slow[int(blinks[:1, 5].sum())]
    else:
        trace, slow, steps = slow[-1], slow[:-1], steps[:-1]
        blinks = _of_a_size(_upward(trace, usable, rate)[0])
    pad, lags = round(_SPAN * rate), np.arange(round(_REBOUND * rate))
    starts, stops, peaks = blinks[:, :3].T.astype(np.intp)
    if len(blinks):
        after = trace.take(peaks[:, None] + lags, mode="clip")
        usual = np.median(after - trace[starts, None], axis=0)
        if np.any(usual * usual[0] < -(usual[0] ** 2) / 3):
            stops = stops + lags.size  # the way back from a deep rebound is no saccade
        if lids is not None:
            heights = np.median(slow[:, peaks] - slow[:, starts], axis=1)
            blinks[:, 5] = np.abs(heights).argmax()
    free = usable & ~_cover(starts - pad, stops + pad, len(usable))
    saccades = _credible(_saccades(slow, steps, free, rate), usable, rate)
    return _build([blinks, saccades], q, n_times)


def ocular_weights(
    data: Array, sfreq: float, good: Mask | None = None, breaks: Sequence[int] = ()
) -> Array:
    """Find the mix of unnamed channels that shows the blinks best.

    Returns weights of shape (1, n_channels), under which blinks point upward, or of
    shape (0, n_channels) where no channel shows a blink.
    """
    slow, usable, q = _prepare(data, sfreq, good, breaks)
    rate, none = sfreq / q, np.zeros((0, len(slow)))
    if not len(slow) or usable.sum() < 5 * _SPAN * rate:
        return none
    slow, steps, noise = _standardised(slow, usable, rate)
    # Time spent far out, which a single huge transient cannot inflate.
    busy = np.sum(np.clip(np.abs(steps[:, usable]) - 4, 0, 8), axis=1)
    shortlist = np.argsort(-busy, kind="stable")[:8]
    blinks = max(
        (_blinks(slow[[channel]], usable, rate) for channel in shortlist),
        key=lambda rows: np.log(rows[:, 4] / _FOOT).sum(),
    )
    # Among many channels, some always hold a stray pulse or two.
    if len(blinks) < max(1, 1.5 * usable.sum() / rate / 60):
        return none
    onset, offset, peak = blinks[:, :3].T.astype(np.intp)
    ends = (slow[:, onset] + slow[:, np.minimum(offset, len(usable) - 1)]) / 2
    pattern = np.median(slow[:, peak] - ends, axis=1)
    # Channels far from the eyes would add more shared background than blink.
    pattern[np.abs(pattern) < 0.6 * np.abs(pattern).max()] = 0
    weights = pattern / noise
    return weights[None] / np.abs(weights).sum()


def locked_energy(data: Array, trials: Indices, signs: Array | float = 1.0) -> Array:
    """Estimate without bias each row's energy, over all trials, of what they share.

    ``trials`` has the samples of one trial in each row.
    """
    total, own = np.zeros((len(data), trials.shape[1])), np.zeros(len(data))
    for trial, sign in zip(trials, np.broadcast_to(signs, len(trials)), strict=True):
        total += sign * data[:, trial]
        own += np.sum(data[:, trial] ** 2, axis=1)
    return own if len(trials) == 1 else (np.sum(total**2, 1) - own) / (len(trials) - 1)


def _prepare(
    traces: Array, sfreq: float, good: Mask | None, breaks: Sequence[int]
) -> tuple[Array, Mask, int]:
    """Lower the rate, close the steps at breaks, and take out mains noise."""
    x = np.atleast_2d(np.asarray(traces, dtype=np.float64))
    good = np.ones(x.shape[1], bool) if good is None else np.asarray(good, dtype=bool)
    joins = np.asarray(breaks, dtype=np.intp)
    joins = joins[(joins > 0) & (joins < x.shape[1])]
    if joins.size:
        x = _join(x, joins, max(1, round(_SPAN * sfreq / 2)))
    q = max(1, int(sfreq / _RATE))
    n = x.shape[1] // q
    slow = np.asarray(sum(x[:, k : n * q : q] for k in range(q))) / q
    if n > 2:
        slow -= slow[:, [0]]
        slow = ndimage.convolve1d(slow, lowpass_taps(sfreq / q, _FASTEST), axis=1)
    bad = np.r_[np.flatnonzero(~good), joins - 1, joins] // q
    # Within a span of either end, a step cannot be told from a rhythm.
    ends = np.arange(round(_SPAN * sfreq / q))
    bad = np.r_[bad, ends, n - 1 - ends]
    return slow, ~_cover(bad, bad + 1, n), q


def _join(x: Array, joins: Indices, n: int) -> Array:
    """Shift each stretch so that it starts at the level where the last one ended."""
    edges = np.r_[0, np.unique(joins), x.shape[1]]
    at, lags = edges[1:-1, None], np.arange(n)
    before = x[:, np.maximum(at - 1 - lags, edges[:-2, None])].mean(-1)
    after = x[:, np.minimum(at + lags, edges[2:, None] - 1)].mean(-1)
    shifts = np.pad(np.cumsum(after - before, axis=1), [(0, 0), (1, 0)])
    return x - np.repeat(shifts, np.diff(edges), axis=1)


def _mean(x: Array, seconds: float, rate: float) -> Array:
    """Centred moving mean along the last axis."""
    size = 2 * round((seconds * rate - 1) / 2) + 1
    return ndimage.uniform_filter1d(x, max(size, 1), mode="reflect")


def _standardised(x: Array, usable: Mask, rate: float) -> tuple[Array, Array, Array]:
    """Return the rows and their steps in units of the steps' background, and that.

    A step is the mean of the span after a sample minus that of the span before.
    """
    half = max(1, round(_SPAN * rate / 2))
    level = np.pad(_mean(x, _SPAN, rate), [(0, 0), (half, half)], mode="edge")
    steps = level[:, 2 * half :] - level[:, : -2 * half]
    noise = np.array([_background(row, usable, rate) for row in steps])
    return x / noise[:, None], steps / noise[:, None], noise


def _background(steps: Array, usable: Mask, rate: float) -> float:
    """Estimate the standard deviation between events, even if those fill most time."""
    size = np.abs(steps)
    top = _large(size[usable], rate)
    if top == 0:
        return np.inf
    # A lead that is dead for a while says nothing about its noise when alive.
    dead = ndimage.maximum_filter1d(size, round(10 * rate)) < 1e-3 * top
    alive = usable & ~ndimage.maximum_filter1d(dead, round(10 * rate))
    size = size[alive if alive.any() else usable]
    size = np.sort(size[:: 1 + len(size) // 20_000])
    # The median of what lies within three deviations, approached from below.
    # The divisors are the same quantiles of a Gaussian's magnitude.
    sigma = size[len(size) // 4] / 0.319
    for _ in range(10):
        sigma = size[np.searchsorted(size, 3 * sigma) // 2] / 0.672
    return float(max(sigma, top / 200))  # a floor for traces without noise


def _large(size: Array, rate: float) -> float:
    """Return the size of large steps, passing over a few huge transients."""
    blocks = np.maximum.reduceat(size, np.arange(0, len(size), round(2 * rate)))
    common = np.quantile(size[:: 1 + len(size) // 20_000], 0.99)
    top = min(common, np.sort(blocks)[-4:][0])
    return float(top if top > 1e-7 * blocks.max() else blocks.max())


def _blinks(slow: Array, usable: Mask, rate: float) -> Array:
    """Return the pulses of the trace and sign in which they are most one-sided."""
    best, rows = 0.0, np.zeros((0, 6))
    for index, trace in enumerate(slow):
        up, down = (_upward(sign * trace, usable, rate) for sign in (1, -1))
        # A few huge transients must not outvote the blinks.
        both = np.sort(np.r_[up[1], down[1]])
        cap = both[int(0.85 * (len(both) - 1))] if len(both) > 1 else _CLEAR - _FOOT
        votes = [np.sum(np.minimum(rises, cap) ** 2) for _, rises in (up, down)]
        for (pulses, _), own, other in zip((up, down), votes, votes[::-1], strict=True):
            if (lead := own - _ONE_SIDED * other) > best:
                best, rows, pulses[:, 5] = lead, pulses, index
    return _of_a_size(rows)


def _of_a_size(rows: Array) -> Array:
    """Keep the pulses of like height, as one person's blinks are."""
    if len(rows) < 4:
        return rows
    ratio = rows[:, 4] / np.quantile(rows[:, 4], 0.7, method="lower")
    return rows[(ratio > 0.4) & (ratio < 8)]


def _upward(trace: Array, usable: Mask, rate: float) -> tuple[Array, Array]:
    """Return the upward pulses that are no rebounds, and how far the sure ones rise."""
    smooth, lags = _mean(trace, _SPAN, rate), np.linspace(-1.5, 1.5, 61)
    pulses = _pulses(trace, smooth, usable, rate)
    at = (pulses[:, [2]] + np.rint(lags * rate)).astype(np.intp)
    around = smooth.take(at, mode="clip")
    around -= np.median(around, axis=1, keepdims=True)
    near, rise = np.abs(lags) < _REBOUND, around[:, lags.size // 2]
    before, after = (-around[:, near & (s * lags > 0)].min(axis=1) for s in (-1, 1))
    # An amplifier's high-pass gives each blink a rebound, which may be as large as the
    # blink, and that a smaller one of its own.
    rebound = (before > rise / 2) & (before > 1.5 * after)
    # The dip between two blinks is a pulse too, but does not rise.
    sure = np.minimum(pulses[:, 4], rise) - _FOOT
    return pulses[~(rebound & (before > 1.5 * rise))], sure[~rebound & (sure > 0)]


def _credible(rows: Array, usable: Mask, rate: float) -> Array:
    """Drop marginal events unless events are frequent."""
    minutes = max(usable.sum() / rate / 60, 1)
    return rows if len(rows) >= FREQUENT * minutes else rows[rows[:, 4] > _CLEAR]


def _pulses(x: Array, smooth: Array, usable: Mask, rate: float) -> Array:
    """Return a row of the fields of `Events` for each upward pulse of blink shape."""
    peaks = signal.find_peaks(smooth, plateau_size=(1, round(0.2 * rate) + 1))[0]
    peaks = peaks[usable[peaks]]
    height, left, right = signal.peak_prominences(smooth, peaks, round(0.8 * rate) + 2)
    # The fall into a rebound counts in part.
    size = np.clip(
        smooth[peaks] - (smooth[left] + smooth[right]) / 2, height, 1.5 * height
    )
    tall = size > _BLINK_HEIGHT
    tall[tall] = _sustained(x, peaks[tall], size[tall], rate)
    peaks, bases = peaks[tall], (height[tall], left[tall], right[tall])
    _, _, rise, fall = signal.peak_widths(smooth, peaks, 0.5, bases)
    _, _, onset, offset = signal.peak_widths(smooth, peaks, 0.9, bases)
    width = (fall - rise) / rate
    rows = np.c_[onset, offset + 1, peaks, np.ones(len(peaks)), bases[0], 0 * peaks]
    # Two saccades, out and back, make a pulse too, but with two steep flanks.
    slope = np.abs(np.gradient(_mean(x, 0.03, rate))) * rate
    slope = ndimage.maximum_filter1d(slope, 3)
    gentler = np.minimum(*slope[np.rint([rise, fall]).astype(np.intp)])
    rounded = gentler * width < 3.5 * bases[0]
    rows = rows[rounded & (width > _BLINK_WIDTH[0]) & (width < _BLINK_WIDTH[1])]
    return _credible(rows, usable, rate)


def _saccades(slow: Array, steps: Array, free: Mask, rate: float) -> Array:
    """Return a row of the fields of `Events` for each step outside the blinks."""
    size = np.abs(steps).max(axis=0)
    span = max(1, round(_SPAN * rate))
    peaks = signal.find_peaks(size, height=_STEP_HEIGHT, distance=span)[0]
    peaks = peaks[free[peaks]]
    trace = np.abs(steps[:, peaks]).argmax(axis=0)
    real = np.array([_sustained(x, peaks, size[peaks], rate) for x in slow])
    edges = peaks - span // 2, peaks + span // 2 + 1
    rows = np.c_[*edges, peaks, 0 * peaks, size[peaks], trace]
    return rows[real[trace, np.arange(len(peaks))]]


def _sustained(x: Array, peaks: Indices, heights: Array, rate: float) -> Mask:
    """Tell which heights account for the swing around them, as a spike's does not."""
    half = max(1, round(_SPAN * rate))
    spread = np.linspace(0, len(x) - 1, 200).astype(np.intp)
    around = np.r_[spread, peaks][:, None] + np.arange(-half, half + 1)
    usual, swings = np.split(np.ptp(x.take(around, mode="clip"), axis=1), [len(spread)])
    return heights > 0.45 * (swings - np.median(usual))


def _build(parts: list[Array], q: int, n_times: int) -> Events:
    """Sort rows of fields by time, and count them in samples of the original rate."""
    rows = np.vstack([np.zeros((0, 6)), *parts])
    rows = rows[np.argsort(rows[:, 2])]
    onset, offset, peak = np.rint(rows[:, :3].T * q).astype(np.intp)
    return Events(
        onset=np.maximum(onset, 0),
        offset=np.minimum(offset, n_times),
        peak=peak + q // 2,
        is_blink=rows[:, 3] > 0,
        strength=rows[:, 4],
        trace=rows[:, 5].astype(np.intp),
    )


def _cover(starts: Indices, stops: Indices, n_times: int) -> Mask:
    """Return True within any of the spans."""
    opened = np.bincount(np.clip(starts, 0, n_times), minlength=n_times + 1)
    closed = np.bincount(np.clip(stops, 0, n_times), minlength=n_times + 1)
    return np.cumsum(opened - closed)[:-1] > 0
