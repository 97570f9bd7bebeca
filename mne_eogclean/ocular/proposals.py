"""Patterns that may be the blinks', for when movements crowd those out."""

import numpy as np

from .._typing import Array
from ..kernels.linear import robust_std, solve_normal
from .features import Scene, largest
from .templates import TELLING_CHANNELS

_SAME_PATTERN = 0.9  # cosine
_CLUSTERS = 2  # the commonest large pulses may be a loose reference's
_SHIFTS = 2  # more of them stray to other artifacts as often as they gain
_RIDGE = 0.2  # of each row's power; the pattern is only roughly known
_CLEAR = 3.5  # standard deviations, at which a pulse counts half
_FOCUS = 6  # the power of its cosine with the pattern: 0.9 counts half


def blink_patterns(scene: Scene) -> list[Array]:
    """Return the patterns, over all rows, of the pulses that are most like blinks.

    These are the peaks behind a beamformer for the eye model's blink or, where too few
    electrodes have a position, the largest groups of peaks with one pattern.
    """
    x, y = scene.pulses, scene.pulses[: scene.n_channels]
    if not y.any():
        return []
    if np.isfinite(scene.blink).sum() >= TELLING_CHANNELS:
        y = y - y.mean(axis=0)
        covariance = y @ y.T
        # The model is only roughly right, so the filter is regularised strongly.
        covariance += (np.trace(covariance) / len(y) or 1.0) * np.eye(len(y))
        model = np.nan_to_num(scene.blink - np.nanmean(scene.blink))
        groups = [largest(np.linalg.solve(covariance, model) @ y, 0.4, 10.0)[0]]
    else:
        groups = _clusters(y)
    found = (np.median(x[:, peaks], axis=1) for peaks in groups if peaks.size)
    precision = solve_normal(x @ x.T, np.eye(len(x)), _RIDGE)
    return [_sharpened(x, precision, pattern) for pattern in found if pattern.any()]


def _sharpened(x: Array, precision: Array, pattern: Array) -> Array:
    """Move a pattern to the mean of the pulses that resemble it: a mean shift.

    Each pulse counts once, however large, so that movements cannot prevail.
    """
    for _ in range(_SHIFTS):
        trace = precision @ pattern @ x / np.sqrt(pattern @ precision @ pattern)
        peaks = largest(trace, 0.4, 2.0)[0]
        pulses, heights = x[:, peaks], np.maximum(trace[peaks], 0)
        lengths = np.sqrt(np.sum(pulses * (precision @ pulses), axis=0))
        if not heights.any() or not lengths.all():
            break
        clear = heights**4 / (heights**4 + (_CLEAR * robust_std(trace)) ** 4 + 1e-30)
        pattern = pulses / lengths @ (clear * (heights / lengths) ** _FOCUS)
    return pattern


def _clusters(x: Array) -> list[np.ndarray]:
    z = x - np.median(x, axis=0) if len(x) >= TELLING_CHANNELS else x
    z = np.abs(z) / (np.median(np.abs(z), axis=1, keepdims=True) + 1e-3 * z.std())
    # A pop is large in one channel, and a blink in two at least.
    peaks = largest(np.sort(z, axis=0)[-2:][0], 0.4, 3.0)[0]
    units = x[:, peaks] / (np.linalg.norm(x[:, peaks], axis=0) + 1e-30)
    cosines, groups = units.T @ units, []
    for _ in range(_CLUSTERS):
        centre = cosines[np.sum(cosines > _SAME_PATTERN, axis=1).argmax()]
        groups.append(peaks[centre > _SAME_PATTERN])
        taken = np.abs(centre) > _SAME_PATTERN  # with its rebound
        cosines = cosines * np.outer(~taken, ~taken)
    return groups
