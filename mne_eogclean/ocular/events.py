"""Ocular events of a list of segments, found with thresholds common to all."""

from collections.abc import Sequence

import numpy as np

from .._typing import Array, Indices, Mask
from ..kernels.events import Events, find_events, ocular_weights
from ..kernels.growth import detrend
from ..recording import Segment
from .lids import lid_trace
from .templates import template_match

_ALIKE = 0.9  # the least correlation of a plain blink's pattern with the expected one


def ocular_traces(
    segments: Sequence[Segment], lids: Array | None = None
) -> list[Array]:
    """Return each segment's references or, without any, its best mix for blinks.

    The arrays have no rows where there is neither a reference nor a blink.
    """
    if not segments or len(segments[0].refs):
        return [segment.refs for segment in segments]
    if lids is not None and lids.any():
        return [lid_trace(lids, segment)[None] for segment in segments]
    data = np.hstack([segment.data for segment in segments])
    weights = ocular_weights(data, *_layout(segments))
    return [weights @ segment.data for segment in segments]


def segment_events(
    segments: Sequence[Segment],
    traces: Sequence[Array] | None = None,
    lids: Array | None = None,
) -> list[Events]:
    """Return each segment's events, in its own samples.

    They are sought in ``traces``, an array a segment, by default `ocular_traces`; but
    the blinks behind the filter ``lids``, if there is one.
    """
    if not segments:
        return []
    sfreq, good, starts = _layout(segments)
    joined = np.hstack(ocular_traces(segments, lids) if traces is None else traces)
    trace = None if lids is None else np.hstack([lid_trace(lids, s) for s in segments])
    events = find_events(joined, sfreq, good, starts, trace)
    return [
        events.within(start, start + len(segment.good))
        for start, segment in zip(starts, segments, strict=True)
    ]


def timed_events(segments: Sequence[Segment], lids: Array | None) -> Array:
    """Return a row for each event: its onset and duration, and 1 for a blink."""
    rows = [np.zeros((0, 3))]
    for s, e in zip(segments, segment_events(segments, lids=lids), strict=True):
        onset, duration = e.onset / s.sfreq, (e.offset - e.onset) / s.sfreq
        rows.append(np.c_[s.onset + onset, duration, e.is_blink])
    return np.vstack(rows)


def plain_blinks(
    x: Array, sfreq: float, good: Mask, breaks: list[int], templates: Array | None
) -> Indices:
    """Return the peaks of the pulses in some channels that can be nothing but blinks.

    They have the pattern of the eye model's ``templates``; without those, they have one
    pattern, which spans several channels.
    """
    if templates is None:
        trace = ocular_weights(x, sfreq, good, breaks) @ x
    else:
        weights = np.nan_to_num(templates[:, 0] - np.nanmedian(templates[:, 0]))[None]
        trace = detrend(weights @ x, sfreq)
        # Blinks are positive, unless the other sign is far ahead.
        trace = np.maximum(trace, trace / 2)
    blinks = find_events(trace, sfreq, good, breaks).blinks
    if not len(blinks):
        return blinks.peak
    heights = x[:, blinks.peak] - (x[:, blinks.onset] + x[:, blinks.offset - 1]) / 2
    if templates is not None:
        return blinks.peak[template_match(heights, templates[:, [0, 0, 2]]) > _ALIKE]
    usual = np.median(heights, axis=1)
    lengths = np.linalg.norm(usual) * np.linalg.norm(heights, axis=0)
    alike = usual @ heights > _ALIKE * lengths
    sizes = np.sort(np.abs(usual))
    spread = len(x) < 3 or sizes[-2] > sizes[-1] / 2
    return blinks.peak[alike & spread & (alike.mean() > 0.5)]


def _layout(segments: Sequence[Segment]) -> tuple[float, Mask, list[int]]:
    """Return the rate, good samples and first samples of segments laid end to end."""
    starts = np.cumsum([0] + [len(segment.good) for segment in segments[:-1]])
    good = np.concatenate([segment.good for segment in segments])
    return segments[0].sfreq, good, starts.tolist()
