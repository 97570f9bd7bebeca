"""A few sources in which to look for the eyes, found without a decomposition."""

import numpy as np
from scipy import ndimage, signal

from .._typing import Array, Indices
from ..kernels.linear import robust_std, solve_normal
from .sample import FRAME, RATE, Sample
from .templates import TELLING_CHANNELS

_SAME_PATTERN = 0.9  # cosine
_CLUSTERS = 2  # the commonest large pulses may be a loose reference's
_FAR_OUT = 3.0  # times the median peak; such peaks are a group of their own
_SHIFTS = 2  # more of them stray to other artifacts as often as they gain
_RIDGE = 0.2  # of each row's power; the pattern is only roughly known
_FILTER_RIDGE = 0.1  # from 0.02 to 0.3, the counts of blinks hardly change
_CLEAR = 3.5  # standard deviations, at which a pulse counts half
_FOCUS = 6  # the power of its cosine with the pattern: 0.9 counts half
_BLINK_GAP = 0.4  # s; the least from one peak to the next
_MOST_LEADS = 4  # above, below and beside the eyes; more show nothing new
_LATERAL = 0.1  # the least range of the eye model's horizontal gaze over the channels


def propose(sample: Sample) -> tuple[Array, Array]:
    """Return the patterns (columns) and filters (rows) of likely sources, on all rows.

    They are the pulses that are most like blinks, each EOG lead, and without two leads
    the eye model's horizontal gaze.
    """
    n, steps = sample.n_channels, sample.steps
    if not steps.any():
        return np.zeros((len(steps), 0)), np.zeros((0, len(steps)))
    blinks = _blink_patterns(sample)
    filters = [_blink_filter(sample, pattern) for pattern in blinks]
    others = list(np.eye(len(steps))[n : n + _MOST_LEADS])
    gaze = sample.model[:, 2]
    if n and sample.n_leads < 2 and np.ptp(np.nan_to_num(gaze)) > _LATERAL:
        others.append(np.pad(_model_filter(steps[:n], gaze), (0, sample.n_leads)))
    courses = np.reshape(others, (-1, len(steps))) @ steps
    regressed = courses @ steps.T / (np.sum(courses**2, axis=1)[:, None] + 1e-30)
    patterns = np.reshape([*blinks, *regressed], (-1, len(steps)))
    return patterns.T, np.reshape(filters + others, patterns.shape)


def _blink_patterns(sample: Sample) -> list[Array]:
    """Return the patterns, over all rows, of the pulses that are most like blinks.

    These are the peaks behind a beamformer for the eye model's blink or, where too few
    electrodes have a position, the largest groups of peaks with one pattern.
    """
    x, y = sample.pulses, sample.pulses[: sample.n_channels]
    if not y.any():
        return []
    if len(x) == 1:
        return [np.ones(1)]
    if np.isfinite(sample.model[:, 0]).sum() >= TELLING_CHANNELS:
        trace = _model_filter(y, sample.model[:, 0]) @ y
        trace *= np.sign(np.sum(trace**3))
        groups = [peaks := _largest(trace, 10.0)]
        # If blinks are rare, most of these peaks are background.
        far = trace[peaks] > _FAR_OUT * np.median(trace[peaks])
        groups.append(peaks[far])
    else:
        groups = _clusters(y)
    found = (np.median(x[:, peaks], axis=1) for peaks in groups if peaks.size)
    precision = solve_normal(x @ x.T, np.eye(len(x)), _RIDGE)
    return [_sharpened(x, precision, pattern) for pattern in found if pattern.any()]


def _blink_filter(sample: Sample, pattern: Array) -> Array:
    """Return a beamformer that passes a pattern whole.

    It learns the noise mostly between the pulses, or it would cancel them.
    """
    x = sample.steps
    rough = solve_normal(x @ x.T, pattern, _RIDGE)
    power = ndimage.uniform_filter1d((rough @ x) ** 2, 2 * FRAME + 1)
    usual = np.median(power[x.any(axis=0)]) + 1e-30
    weights = solve_normal((x / (1 + power / usual) ** 2) @ x.T, pattern, _FILTER_RIDGE)
    return weights / (weights @ pattern + 1e-30)


def _model_filter(x: Array, model: Array) -> Array:
    """Return a filter for a pattern of the eye model, whatever the reference."""
    known = np.isfinite(model)
    y = x[known] - x[known].mean(axis=0)
    covariance, weights = y @ y.T, np.zeros(model.size)
    # The model is only roughly right, so the filter is regularised strongly.
    covariance += (np.trace(covariance) / len(y) or 1.0) * np.eye(len(y))
    weights[known] = np.linalg.solve(covariance, model[known] - model[known].mean())
    return weights / (np.linalg.norm(weights) or 1.0)


def _largest(size: Array, every: float) -> Indices:
    """Return the largest peaks, one for ``every`` seconds."""
    peaks = signal.find_peaks(np.r_[0, size, 0], 0, distance=_BLINK_GAP * RATE)[0] - 1
    count = max(round(size.size / RATE / every), 1)
    return peaks[np.argsort(-size[peaks])[:count]] if peaks.size else np.zeros(1, int)


def _sharpened(x: Array, precision: Array, pattern: Array) -> Array:
    """Move a pattern to the mean of the pulses that resemble it: a mean shift.

    Each pulse counts once, however large, so that movements cannot prevail.
    """
    for _ in range(_SHIFTS):
        trace = precision @ pattern @ x / np.sqrt(pattern @ precision @ pattern)
        peaks = _largest(trace, 2.0)
        pulses, heights = x[:, peaks], np.maximum(trace[peaks], 0)
        lengths = np.sqrt(np.sum(pulses * (precision @ pulses), axis=0))
        if not heights.any() or not lengths.all():
            break
        clear = heights**4 / (heights**4 + (_CLEAR * robust_std(trace)) ** 4 + 1e-30)
        pattern = pulses / lengths @ (clear * (heights / lengths) ** _FOCUS)
    return pattern / (np.abs(pattern).max() or 1.0)


def _clusters(x: Array) -> list[Indices]:
    z = x - np.median(x, axis=0) if len(x) >= TELLING_CHANNELS else x
    usual = np.median(np.abs(z), axis=1, keepdims=True) + 1e-3 * z.std() + 1e-30
    # A pop is large in one channel, and a blink in two at least.
    peaks = _largest(np.sort(np.abs(z) / usual, axis=0)[-2:][0], 3.0)
    units = x[:, peaks] / (np.linalg.norm(x[:, peaks], axis=0) + 1e-30)
    cosines, groups = units.T @ units, []
    for _ in range(_CLUSTERS):
        centre = cosines[np.sum(cosines > _SAME_PATTERN, axis=1).argmax()]
        groups.append(peaks[centre > _SAME_PATTERN])
        taken = np.abs(centre) > _SAME_PATTERN  # with its rebound
        cosines = cosines * np.outer(~taken, ~taken)
    return groups
