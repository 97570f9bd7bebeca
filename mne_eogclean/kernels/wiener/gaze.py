"""Patterns of gaze that do not come up as candidates of their own."""

from collections.abc import Sequence

import numpy as np

from ..._typing import Array, Indices, Mask
from .beamformer import Separation, complement
from .evidence import Layout, distance
from .octaves import BLINK_BAND, Band

_BLINK_REACH = 0.3  # s from its peak
_LEAST_BLINKS = 4
_LEAST_POWER = 0.02  # of the background's, for a difference in pattern to matter
_WHOLE_HEAD = 12  # electrodes; on fewer, too much brain activity fits the eye model


def with_vertical(
    bands: Sequence[Band], state: Separation, chosen: Indices, layout: Layout
) -> Array | None:
    """Return the chosen patterns and that of vertical gaze, if it hides among them.

    It looks so like the blinks' that the two are often found as one source, whose
    pattern then differs between the blinks and the times between them.
    """
    patterns = state.patterns[:, chosen]
    power = state.power[:, chosen] * np.sum(patterns**2, axis=0)
    lid, others = int(power[BLINK_BAND].argmax()), complement(patterns)
    if not others.size or power[BLINK_BAND, lid] <= 0.07 * power[0, lid]:
        return None  # too slow for blinks
    peaks = layout.events(state.filters[BLINK_BAND][chosen[lid]]).blinks.peak
    if peaks.size < _LEAST_BLINKS:
        return None
    near = [distance(band.times, peaks / layout.sfreq) < _BLINK_REACH for band in bands]
    (blink, explained), (gaze, more) = (
        _shift(bands, state, chosen[lid], others, which)
        for which in (near, [~mask for mask in near])
    )
    if explained + more < _LEAST_POWER:
        return None
    apart = 0.2 * (gaze - blink)  # each class holds some of the other
    patterns = np.c_[patterns, patterns[:, lid] + gaze + apart]
    patterns[:, lid] += blink - apart
    return patterns


def with_horizontal(patterns: Array, layout: Layout) -> Array | None:
    """Add the modelled pattern of horizontal gaze, if none of these is like it.

    Without an EOG lead to show them, small saccades are too weak to stand out.
    """
    if layout.eyes is None or len(layout.to_rows) > layout.n_channels + 1:
        return None
    known = np.flatnonzero(np.isfinite(layout.eyes.horizontal))
    model, found = layout.eyes.horizontal[known], layout.to_rows[known] @ patterns
    model, found = model - model.mean(), found - found.mean(axis=0)
    sizes = np.linalg.norm(model) * np.linalg.norm(found, axis=0)
    if known.size < _WHOLE_HEAD or np.any(np.abs(model @ found) >= 0.6 * sizes):
        return None
    return np.c_[patterns, layout.to_space[:, known] @ model]


def _shift(
    bands: Sequence[Band], state: Separation, j: int, others: Array, which: list[Mask]
) -> tuple[Array, float]:
    """Return how a source's pattern differs at some times, and the power in that."""
    grams, cross = [], np.zeros(others.shape[1])
    for b in (1, 2, 3):  # drift would pass for a difference in the lowest band
        source = state.sources[b][j] * which[b]
        precision = np.linalg.inv(others.T @ state.brain[b] @ others)
        grams.append(precision * (source @ source + 1e-9))
        cross += precision @ others.T @ (bands[b].data @ source)
    spread = np.linalg.inv(sum(grams))
    shift = spread @ cross
    # Less twice what chance would give; three samples of a band count for one.
    square = np.outer(shift, shift) - 6 * spread
    power = [np.sum(grams[b - 1] * square) / max(which[b].size, 1) for b in (1, 2)]
    return others @ shift, float(np.mean(power))
