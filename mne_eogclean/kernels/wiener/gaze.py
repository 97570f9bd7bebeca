"""Patterns of gaze that do not come up as candidates of their own."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..._typing import Array, Indices
from ..activity import chance_ratio, separate
from .beamformer import Separation, complement
from .candidates import robust_weights
from .octaves import BLINK_BAND, Band

_BLINK_REACH = 0.3  # s from its peak
_LEAST_BLINKS = 4
_SACCADE_REACH = 0.08  # s; from 4 to 8 Hz, most of its power is this near
_LEAST_SAMPLES = 10  # independent ones, at the saccades and between them
_BEYOND_CHANCE = 1.3  # times the ratio of steady noise; the brain's bursts add a little
_LEAST_POWER = 0.005  # of the background's, for a difference in pattern to matter
_WHOLE_HEAD = 12  # electrodes; on fewer, too much brain activity fits the eye model


def with_vertical(
    bands: Sequence[Band],
    state: Separation,
    chosen: Indices,
    blinks: Array,
) -> tuple[Array, int] | None:
    """Return the chosen patterns and that of vertical gaze, if it hides among them.

    It looks so like the blinks' that the two are often found as one source, whose
    pattern then differs between the blinks and the times between them. ``blinks``
    are their times. The number of that source is returned too.
    """
    patterns = state.patterns[:, chosen]
    power = state.power[:, chosen] * np.sum(patterns**2, axis=0)
    lid, others = int(power[BLINK_BAND].argmax()), complement(patterns)
    if not others.size or power[BLINK_BAND, lid] <= 0.07 * power[0, lid]:
        return None  # too slow for blinks
    if blinks.size < _LEAST_BLINKS:
        return None
    near = [_distance(band.times, blinks) < _BLINK_REACH for band in bands]
    # Drift would pass for a difference in the lowest band, and so would movements.
    trust = {b: robust_weights(others.T @ bands[b].data) for b in (1, 2, 3)}
    shift = partial(_shift, bands, state, chosen[lid], others)
    blink, explained = shift({b: w * near[b] for b, w in trust.items()})
    gaze, more = shift({b: w * ~near[b] for b, w in trust.items()})
    if explained + more < _LEAST_POWER:
        return None
    apart = 0.2 * (gaze - blink)  # each class holds some of the other
    patterns = np.c_[patterns, patterns[:, lid] + gaze + apart]
    patterns[:, lid] += blink - apart
    return patterns, lid


def saccade_seed(
    band: Band, patterns: Array, saccades: Array, blinks: Array
) -> Array | None:
    """Return a pattern besides these that is plainly stronger at the saccades."""
    others, distance = complement(patterns), _distance(band.times, saccades)
    clear = _distance(band.times, blinks) > _BLINK_REACH
    near, far = distance < _SACCADE_REACH, distance > 1.5 * _SACCADE_REACH
    parts = [(band.data * np.sqrt(band.bounds))[:, clear & at] for at in (near, far)]
    counts = [part.shape[1] / 3 for part in parts]  # three samples count for one
    if not others.size or min(counts) < _LEAST_SAMPLES:
        return None
    during, between = (x @ x.T / x.shape[1] for x in parts)
    busy, calm = (others.T @ x @ others for x in (during, between))
    ratios, filters, _ = separate(busy, calm, len(others))
    if ratios[0] < _BEYOND_CHANCE * chance_ratio(ratios.size, *counts):
        return None
    return (during - between) @ others @ filters[:, 0]


def horizontal_seed(patterns: Array, model: Array) -> Array | None:
    """Return the modelled pattern of horizontal gaze, if none of these is like it.

    Without an EOG lead to show them, small saccades are too weak to stand out.
    """
    known = np.isfinite(model)
    if known.sum() < _WHOLE_HEAD:
        return None
    model, found = np.nan_to_num(model - model[known].mean()), patterns[known]
    found = found - found.mean(axis=0)
    sizes = np.linalg.norm(model) * np.linalg.norm(found, axis=0)
    return None if np.any(np.abs(model[known] @ found) >= 0.6 * sizes) else model


def _distance(times: Array, peaks: Array) -> Array:
    """Return how far each time is from the nearest of some sorted peaks."""
    peaks = np.r_[-np.inf, peaks, np.inf]
    after = np.searchsorted(peaks, times)
    return np.minimum(times - peaks[after - 1], peaks[after] - times)


def _shift(
    bands: Sequence[Band],
    state: Separation,
    j: int,
    others: Array,
    weights: dict[int, Array],
) -> tuple[Array, float]:
    """Return how a source's pattern differs at weighted times, and that power."""
    grams, cross = [], np.zeros(others.shape[1])
    for b, weight in weights.items():
        source = state.sources[b][j]
        precision = np.linalg.inv(others.T @ state.brain[b] @ others)
        grams.append(precision * (source**2 @ weight + 1e-9))
        cross += precision @ others.T @ (bands[b].data @ (source * weight))
    spread = np.linalg.inv(sum(grams))
    shift = spread @ cross
    # Less twice what chance would give; three samples of a band count for one.
    square = np.outer(shift, shift) - 6 * spread
    power = [np.sum(grams[b - 1] * square) / max(weights[b].size, 1) for b in (1, 2)]
    return others @ shift, float(np.mean(power))
