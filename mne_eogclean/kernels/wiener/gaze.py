"""Gaze: patterns that do not come up as candidates, and what else sets it apart."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..._typing import Array, Mask
from ..activity import chance_ratio, separate
from .beamformer import Separation, complement
from .candidates import robust_weights
from .octaves import BLINK_BAND, Band

_OVERSAMPLING = 3  # this many samples of a band count as one independent sample

# Vertical gaze
_BLINK_REACH_S = 0.3  # from its peak
_SLOW_SACCADE_REACH_S = 0.25  # from 1 to 8 Hz, most of its power is this near
_MIN_BLINKS = 4
# A source is too slow for blinks if it has no more than this power at 2-4 Hz, relative
# to that under 1 Hz.
_MIN_BLINK_BAND_SHARE = 0.07
# 1 to 8 Hz. In the lowest band, drift and movements would pass for a change of pattern.
_PATTERN_BANDS = (1, 2, 3)
_POWER_BANDS = (1, 2)  # 1 to 4 Hz, where the power of such a change is measured
_MIN_CHANGE_POWER = 0.005  # of the background's, for a change of pattern to matter
# The two patterns are moved apart by this share of their difference, since the blinks
# hold some gaze and the saccades some blinks.
_EXTRAPOLATION = 0.2

_BLINK_TAIL_S = 0.5  # from its peak; from 1 to 4 Hz, a blink's power is this near

# Saccades
_FAST_SACCADE_REACH_S = 0.08  # from 4 to 8 Hz, most of its power is this near
_BETWEEN_SACCADES_S = 1.5 * _FAST_SACCADE_REACH_S  # further samples lie between
_MIN_INDEPENDENT_SAMPLES = 10  # at the saccades, and between them
_MIN_RATIO_OVER_CHANCE = 1.3  # the brain's bursts add a little to that of steady noise

# Horizontal gaze
_MIN_ELECTRODES = 12  # on fewer, too much brain activity fits the eye model
_SAME_PATTERN = 0.6  # the correlation from which a pattern is like the model's
# By how much a person's pattern differs from the model's at an electrode: this share of
# its value there, plus the second share of its largest value.
_MODEL_ERROR, _MODEL_FLOOR = 0.15, 0.1


def with_vertical(
    bands: Sequence[Band], state: Separation, blinks: Array, saccades: Array
) -> tuple[Array, int] | None:
    """Split vertical gaze from the blinks' source, if that holds both.

    The two patterns are so alike that they are often found as one source, whose pattern
    then differs between the ``blinks`` and the ``saccades`` (times in seconds). Returns
    the patterns followed by that of vertical gaze, and the blinks' column.
    """
    patterns = state.patterns
    others = complement(patterns)
    power = state.power * np.sum(patterns**2, axis=0)
    column = int(power[BLINK_BAND].argmax())
    too_slow = power[BLINK_BAND, column] <= _MIN_BLINK_BAND_SHARE * power[0, column]
    if too_slow or not others.size or blinks.size < _MIN_BLINKS:
        return None

    at_blinks, at_saccades = {}, {}
    for b in _PATTERN_BANDS:
        weights, times = robust_weights(others.T @ bands[b].data), bands[b].times
        in_blink = _distance_to_nearest(times, blinks) < _BLINK_REACH_S
        in_saccade = _distance_to_nearest(times, saccades) < _SLOW_SACCADE_REACH_S
        at_blinks[b] = weights * in_blink
        at_saccades[b] = weights * (in_saccade & ~in_blink)
    change_at = partial(_pattern_change, bands, state, column, others)
    blink_change, blink_power = change_at(at_blinks)
    gaze_change, gaze_power = change_at(at_saccades)
    if blink_power + gaze_power < _MIN_CHANGE_POWER:
        return None

    extra = _EXTRAPOLATION * (gaze_change - blink_change)
    vertical = patterns[:, column] + gaze_change + extra
    patterns = np.c_[patterns, vertical]
    patterns[:, column] += blink_change - extra
    return patterns, column


def saccade_seed(
    band: Band, patterns: Array, saccades: Array, blinks: Array
) -> Array | None:
    """Return a further pattern that is stronger at the saccades than by chance."""
    others = complement(patterns)
    distance = _distance_to_nearest(band.times, saccades)
    no_blink = _distance_to_nearest(band.times, blinks) > _BLINK_REACH_S
    weighted = band.data * np.sqrt(band.bounds)
    during = weighted[:, no_blink & (distance < _FAST_SACCADE_REACH_S)]
    between = weighted[:, no_blink & (distance > _BETWEEN_SACCADES_S)]
    counts = during.shape[1] / _OVERSAMPLING, between.shape[1] / _OVERSAMPLING
    if not others.size or min(counts) < _MIN_INDEPENDENT_SAMPLES:
        return None
    active = during @ during.T / during.shape[1]
    quiet = between @ between.T / between.shape[1]
    ratios, filters, _ = separate(
        others.T @ active @ others, others.T @ quiet @ others, len(others)
    )
    if ratios[0] < _MIN_RATIO_OVER_CHANCE * chance_ratio(ratios.size, *counts):
        return None
    return (active - quiet) @ others @ filters[:, 0]


def horizontal_seed(patterns: Array, model: Array) -> Array | None:
    """Return the modelled pattern of horizontal gaze, if none of these is like it.

    Without an EOG lead to show them, small saccades are too weak to stand out.
    """
    known = np.isfinite(model)
    if known.sum() < _MIN_ELECTRODES or are_like(patterns, model).any():
        return None
    return np.nan_to_num(model - model[known].mean())


def are_like(patterns: Array, model: Array) -> Mask:
    """Tell which patterns resemble a modelled one, whatever their reference."""
    known = np.isfinite(model)
    if known.sum() < _MIN_ELECTRODES:
        return np.zeros(patterns.shape[1], bool)
    model = model[known] - model[known].mean()
    found = patterns[known] - patterns[known].mean(axis=0)
    norms = np.linalg.norm(model) * np.linalg.norm(found, axis=0)
    return np.asarray(np.abs(model @ found) >= _SAME_PATTERN * norms)


def are_gaze(bands: Sequence[Band], state: Separation, blinks: Array) -> Mask:
    """Tell which sources are gaze: most of their power lies away from the blinks."""
    power = np.zeros((2, state.patterns.shape[1]))
    for b in _POWER_BANDS:
        near = _distance_to_nearest(bands[b].times, blinks) < _BLINK_TAIL_S
        power += np.array([near, ~near]) @ state.sources[b].T ** 2
    return np.asarray(power[1] >= power[0])


def toward_model(
    bands: Sequence[Band],
    state: Separation,
    source_index: int,
    to_channels: Array,
    model: Array,
) -> Array:
    """Return a gaze pattern, drawn to the eye model as far as the data leave it open.

    ``model`` has the templates in columns, and NaN for channels without a position.
    """
    others, known = complement(state.patterns), np.isfinite(model[:, 0])
    pattern, to_channels = state.patterns[:, source_index], to_channels[known]
    if known.sum() < _MIN_ELECTRODES or not others.size:
        return pattern
    information = np.zeros((others.shape[1],) * 2)
    for b, sources in enumerate(state.sources[:-1]):
        precision = np.linalg.inv(others.T @ state.brain[b] @ others)
        information += precision * np.sum(sources[source_index] ** 2) / _OVERSAMPLING
    any_reference = np.ones(known.sum())
    span = np.c_[model[known], any_reference]
    fitted = np.abs(span @ np.linalg.lstsq(span, to_channels @ pattern)[0])
    deviations = _MODEL_ERROR * (fitted + _MODEL_FLOOR * fitted.max())
    misfit = complement(span / deviations[:, None]).T / deviations @ to_channels
    slopes = misfit @ others
    step = np.linalg.lstsq(information + slopes.T @ slopes, slopes.T @ misfit @ pattern)
    return pattern - others @ step[0]


def _distance_to_nearest(times: Array, peaks: Array) -> Array:
    """Return how far each time is from the nearest of some sorted peaks."""
    peaks = np.r_[-np.inf, peaks, np.inf]
    after = np.searchsorted(peaks, times)
    return np.minimum(times - peaks[after - 1], peaks[after] - times)


def _pattern_change(
    bands: Sequence[Band],
    state: Separation,
    source_index: int,
    others: Array,
    weights: dict[int, Array],
) -> tuple[Array, float]:
    """Return how a source's pattern differs at weighted times, and the power of that.

    The directions ``others`` are regressed on the source, by generalised least squares
    over the bands that have ``weights``.
    """
    grams, cross = {}, np.zeros(others.shape[1])
    for b, weight in weights.items():
        source = state.sources[b][source_index]
        precision = np.linalg.inv(others.T @ state.brain[b] @ others)
        grams[b] = precision * (source**2 @ weight + 1e-9)
        cross += precision @ others.T @ (bands[b].data @ (source * weight))
    error_covariance = np.linalg.inv(sum(grams.values()))
    change = error_covariance @ cross
    # Take off twice the square that chance would give.
    square = np.outer(change, change) - 2 * _OVERSAMPLING * error_covariance
    power = [np.sum(grams[b] * square) / max(weights[b].size, 1) for b in _POWER_BANDS]
    return others @ change, float(np.mean(power))
