"""A few sources in which to look for the eyes, found without a decomposition."""

import numpy as np
from scipy import ndimage, signal

from .._typing import Array, Indices
from ..kernels.linear import robust_std, solve_normal
from .sample import FRAME, RATE, Sample
from .templates import TELLING_CHANNELS

_MAX_LEADS = 4  # above, below and beside the eyes; more show nothing new
# With less range over the channels, the eye model's horizontal gaze is not proposed.
_MIN_HORIZONTAL_RANGE = 0.1
_PATTERN_RIDGE = 0.2  # of each row's power; the pattern is only roughly known
_FILTER_RIDGE = 0.1  # from 0.02 to 0.3, the counts of blinks hardly change
_MIN_BLINK_GAP_S = 0.4  # from one peak to the next

# Each step looks at the largest peaks: one for so many seconds of the sample.
_SECONDS_PER_MODEL_PEAK = 10.0
_SECONDS_PER_CLUSTER_PEAK = 3.0
_SECONDS_PER_MEAN_SHIFT_PEAK = 2.0

_OUTSTANDING_PEAK = 3.0  # times the median peak; such peaks are a group of their own
_N_CLUSTERS = 2  # the commonest large pulses may be a loose reference's
_SAME_PATTERN = 0.9  # the cosine over which two pulses are in one cluster

_N_MEAN_SHIFTS = 2  # more of them move to other artifacts as often as they help
_HALF_WEIGHT_SD = 3.5  # a pulse of this height counts half
_COSINE_EXPONENT = 6  # a pulse with a cosine of 0.9 with the pattern then counts half


def propose(sample: Sample) -> tuple[Array, Array]:
    """Return the patterns (columns) and filters (rows) of likely sources, on all rows.

    They are the pulses that are most like blinks, each EOG lead, and without two leads
    the eye model's horizontal gaze.
    """
    n_channels, steps = sample.n_channels, sample.steps
    n_rows = len(steps)
    if not steps.any():
        return np.zeros((n_rows, 0)), np.zeros((0, n_rows))
    blink_patterns = _blink_patterns(sample)
    blink_filters = [_blink_filter(sample, pattern) for pattern in blink_patterns]

    other_filters = list(np.eye(n_rows)[n_channels : n_channels + _MAX_LEADS])
    if n_channels and sample.n_leads < 2:
        horizontal = sample.model[:, 2]
        if np.ptp(np.nan_to_num(horizontal)) > _MIN_HORIZONTAL_RANGE:
            weights = _model_filter(steps[:n_channels], horizontal)
            other_filters.append(np.pad(weights, (0, sample.n_leads)))
    # Their patterns are the regressions of the rows on their time courses.
    courses = np.reshape(other_filters, (-1, n_rows)) @ steps
    other_patterns = courses @ steps.T / (np.sum(courses**2, axis=1)[:, None] + 1e-30)

    patterns = np.reshape([*blink_patterns, *other_patterns], (-1, n_rows))
    filters = np.reshape(blink_filters + other_filters, (-1, n_rows))
    return patterns.T, filters


def _blink_patterns(sample: Sample) -> list[Array]:
    """Return the patterns, over all rows, of the pulses that are most like blinks.

    These are the peaks in the output of a beamformer for the eye model's blink or,
    where too few electrodes have a position, the largest clusters of peaks.
    """
    rows = sample.pulses
    channels = rows[: sample.n_channels]
    if not channels.any():
        return []
    if len(rows) == 1:
        return [np.ones(1)]
    model = sample.model[:, 0]
    if np.isfinite(model).sum() >= TELLING_CHANNELS:
        trace = _model_filter(channels, model) @ channels
        trace *= np.sign(np.sum(trace**3))  # so that its pulses point up
        peaks = _largest_peaks(trace, _SECONDS_PER_MODEL_PEAK)
        # If blinks are rare, most of these peaks are background.
        outstanding = trace[peaks] > _OUTSTANDING_PEAK * np.median(trace[peaks])
        groups = [peaks, peaks[outstanding]]
    else:
        groups = _peak_clusters(channels)
    rough = [np.median(rows[:, group], axis=1) for group in groups if group.size]
    precision = solve_normal(rows @ rows.T, np.eye(len(rows)), _PATTERN_RIDGE)
    return [_mean_shift(rows, precision, pattern) for pattern in rough if pattern.any()]


def _blink_filter(sample: Sample, pattern: Array) -> Array:
    """Return a beamformer that passes a pattern whole.

    It learns the noise mostly between the pulses, or it would cancel them.
    """
    x = sample.steps
    rough = solve_normal(x @ x.T, pattern, _PATTERN_RIDGE)
    power = ndimage.uniform_filter1d((rough @ x) ** 2, 2 * FRAME + 1)
    usual = np.median(power[x.any(axis=0)]) + 1e-30
    quiet_covariance = (x / (1 + power / usual) ** 2) @ x.T
    weights = solve_normal(quiet_covariance, pattern, _FILTER_RIDGE)
    return weights / (weights @ pattern + 1e-30)


def _model_filter(x: Array, model: Array) -> Array:
    """Return a filter for a pattern of the eye model, whatever the reference."""
    known = np.isfinite(model)
    average_referenced = x[known] - x[known].mean(axis=0)
    covariance = average_referenced @ average_referenced.T
    # The model is only roughly right, so the filter is regularised strongly.
    mean_variance = np.trace(covariance) / len(covariance) or 1.0
    covariance += mean_variance * np.eye(len(covariance))
    weights = np.zeros(model.size)
    weights[known] = np.linalg.solve(covariance, model[known] - model[known].mean())
    return weights / (np.linalg.norm(weights) or 1.0)


def _largest_peaks(trace: Array, seconds_per_peak: float) -> Indices:
    """Return the largest peaks of a trace, and at least one column."""
    padded = np.r_[0, trace, 0]  # so that either end can be a peak
    peaks = signal.find_peaks(padded, height=0, distance=_MIN_BLINK_GAP_S * RATE)[0] - 1
    if not peaks.size:
        return np.zeros(1, int)
    count = max(round(trace.size / RATE / seconds_per_peak), 1)
    return peaks[np.argsort(-trace[peaks])[:count]]


def _mean_shift(x: Array, precision: Array, pattern: Array) -> Array:
    """Move a pattern to the mean of the pulses that resemble it.

    Each pulse is scaled to unit length, so that large movements cannot dominate.
    """
    for _ in range(_N_MEAN_SHIFTS):
        trace = precision @ pattern @ x / np.sqrt(pattern @ precision @ pattern)
        peaks = _largest_peaks(trace, _SECONDS_PER_MEAN_SHIFT_PEAK)
        pulses, heights = x[:, peaks], np.maximum(trace[peaks], 0)
        lengths = np.sqrt(np.sum(pulses * (precision @ pulses), axis=0))
        if not heights.any() or not lengths.all():
            break
        half_height = _HALF_WEIGHT_SD * robust_std(trace)
        height_weights = heights**4 / (heights**4 + half_height**4 + 1e-30)
        cosines = heights / lengths
        pattern = pulses / lengths @ (height_weights * cosines**_COSINE_EXPONENT)
    return pattern / (np.abs(pattern).max() or 1.0)


def _peak_clusters(x: Array) -> list[Indices]:
    """Return the largest groups of peaks that share a pattern over the channels."""
    referenced = x - np.median(x, axis=0) if len(x) >= TELLING_CHANNELS else x
    sizes = np.abs(referenced)
    usual = np.median(sizes, axis=1, keepdims=True) + 1e-3 * referenced.std() + 1e-30
    # A pop is large in one channel, and a blink in two at least.
    two_largest = np.sort(sizes / usual, axis=0)[-2:]
    peaks = _largest_peaks(two_largest[0], _SECONDS_PER_CLUSTER_PEAK)

    units = x[:, peaks] / (np.linalg.norm(x[:, peaks], axis=0) + 1e-30)
    cosines = units.T @ units
    groups = []
    for _ in range(_N_CLUSTERS):
        n_neighbours = np.sum(cosines > _SAME_PATTERN, axis=1)
        to_centre = cosines[n_neighbours.argmax()]
        groups.append(peaks[to_centre > _SAME_PATTERN])
        # Leave out this cluster, and its rebounds, which have the opposite sign.
        taken = np.abs(to_centre) > _SAME_PATTERN
        cosines[taken] = cosines[:, taken] = 0.0
    return groups
