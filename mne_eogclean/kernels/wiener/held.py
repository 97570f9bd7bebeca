"""Held gaze, which is as slow as drift, from the steps by which it is reached.

There are two estimates of it: the slow signal along the eyes' patterns, which also
holds drift, and the sum of the steps, whose errors add up. Each octave weighs them by
their errors. All arrays are means of blocks, a few to the second.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ..._typing import Array, Mask
from .beamformer import lcmv
from .octaves import lowpasses

_EDGES = 0.5 ** np.arange(7, 0, -1)  # Hz; for holds from a minute down to a second
_MIN_SINGULAR_VALUE = 0.1  # of the largest; the channels hardly show such a direction
_LOADING = 0.1  # of the mean variance, so that no filter rests on a few channels
_CYCLES = 3.0  # of an octave's edge; the standard deviation of its window for powers
_ROUNDS = 4  # each finds the steps again, with the gaze of the last one held

_HOLD = 1.25  # s; a running median of this length drops blinks, and keeps steps
_SLOPE_WIDTH = 2.0  # s; of the Gaussian window for the slope between steps
_MIN_STEP = 0.5  # of the channels' change from block to block; sources have less noise
_STEP_ERROR = 0.1  # of a step's size
_MIN_STEP_RATE = 1 / 120  # Hz; a single step counts as one in two minutes

_PEAKED = 2.0  # times a flat spectrum; regular steps make a peak in it
_STAY = 2.5  # s; by then, a high-pass at 0.3 Hz has undone a step
_MIN_SHARE = 0.5  # of a step, that must be there after that time

_DRIFT_MARGIN = 2.0  # times the drift that the other directions predict
_MAX_GAIN = 4.0  # of the gaze's power over that of the summed steps, which fall short
_AGREEMENT = (
    0.1,
    0.4,
)  # the correlation of the two estimates, from chance to full trust


class _Octave(NamedTuple):
    """One octave of the slow signals along the patterns."""

    gain: Array  # at the frequencies of the cosine transform
    window: Array  # the same for the window in which powers are averaged
    slow: Array  # (n_axes, n_blocks)
    drift: Array  # the power of the drift in it

    def local(self, *products: Array) -> Array:
        return fft.idct(fft.dct(products) * self.window)


def held_gaze(
    changes: Array, patterns: Array, sources: Array, joined: Mask, rate: float
) -> Array:
    """Return the slow part that estimated ``sources`` lack.

    ``changes`` are those of the channels from the block before, with their drift. They
    count where a block is ``joined`` to that one.
    """
    axes, sizes, rotation = np.linalg.svd(patterns, full_matrices=False)
    keep = sizes > _MIN_SINGULAR_VALUE * sizes[0]
    axes, to_axes = axes[:, keep], sizes[keep, None] * rotation[keep]
    found = to_axes @ sources
    left = (changes - axes @ _changes(found)) * joined
    freqs = np.arange(joined.size) * rate / (2 * joined.size)
    octaves = _octaves(np.cumsum(left, axis=1), axes, freqs)
    held = np.zeros(found.shape)
    for k, background in enumerate(np.std(axes.T @ left[:, joined], axis=1)):
        steps = _steps(found[k], background, joined, rate)[0]
        if not _is_held(np.cumsum(axes[:, k] @ changes), steps, rate):
            continue
        for _ in range(_ROUNDS):
            steps, errors, between = _steps(
                found[k] + held[k], background, joined, rate
            )
            # If the gaze was held, the source should not have changed between steps.
            summed = fft.dct(held[k] - np.cumsum(between))
            held[k] = sum(
                _weighed(one, k, summed, steps, errors, freqs, rate) for one in octaves
            )
    return np.linalg.pinv(to_axes) @ held


def _changes(x: Array) -> Array:
    return np.diff(x, prepend=x[..., :1])


def _octaves(channels: Array, axes: Array, freqs: Array) -> list[_Octave]:
    """Split the channels, and predict each axis's drift from the other directions."""
    spectra, octaves = fft.dct(channels), []
    below = lowpasses(freqs, [*_EDGES, 1.0], 2.0)[:-1]
    gains = np.diff(below, axis=0, prepend=0.0) * (freqs > 0)
    for edge, gain in zip(_EDGES, gains, strict=True):
        x = fft.idct(spectra * gain)
        others = (x - axes @ (axes.T @ x)) ** 2
        variances = others.mean(axis=1) + _LOADING * others.mean() + 1e-30
        weights = lcmv(axes, np.diag(variances))[0]
        window = np.exp(-2 * (np.pi * freqs * _CYCLES / edge) ** 2)
        drift = fft.idct(fft.dct(weights**2 @ others) * window)
        octaves.append(_Octave(gain, window, weights @ x, _DRIFT_MARGIN * drift))
    return octaves


def _steps(
    source: Array, background: float, joined: Mask, rate: float
) -> tuple[Array, Array, Array]:
    """Return the steps, the variance of their errors, and the changes between them.

    A step has all of its size in its first block.
    """
    size = int(_HOLD * rate) | 1
    steady = ndimage.median_filter(source, size)
    changes = _changes(steady) * joined
    # A step within a block shows in two changes, and filters spread it further.
    sudden = np.abs(changes - ndimage.median_filter(changes, 2 * size + 1))
    moving = joined & (ndimage.maximum_filter1d(sudden, 3) > _MIN_STEP * background)
    runs = ndimage.label(moving)[0]
    still = (joined & ~moving).astype(float)
    total, count = ndimage.gaussian_filter1d(
        [changes * still, still], _SLOPE_WIDTH * rate
    )
    jumps = (changes - total / np.maximum(count, 1e-3)) * moving
    sizes = np.bincount(runs, jumps)[runs] * (_changes(runs) > 0)
    # Among brief fixations, the median merges steps or drops them.
    errors = (_STEP_ERROR * sizes) ** 2 + _changes(source - steady) ** 2
    return sizes, errors, changes - jumps


def _is_held(signal: Array, steps: Array, rate: float) -> bool:
    """Tell whether a signal stays where its steps take it, as after no high-pass."""
    lag = round(_STAY * rate)
    stayed, stepped = (x[lag:] - x[:-lag] for x in (signal, np.cumsum(steps)))
    slope = ndimage.median_filter(stayed, 4 * lag + 1)
    at = stepped != 0
    if not at.any():
        return False
    # A weighted median, so that a pop or a movement does not decide.
    shares = (stayed - slope)[at] / stepped[at]
    order = np.argsort(shares)
    weights = np.cumsum(stepped[at][order] ** 2)
    return bool(shares[order[np.searchsorted(weights, weights[-1] / 2)]] > _MIN_SHARE)


def _weighed(
    octave: _Octave,
    k: int,
    summed: Array,
    steps: Array,
    errors: Array,
    freqs: Array,
    rate: float,
) -> Array:
    """Combine the two estimates of an axis's held gaze, in one octave.

    It cannot be much larger than either. So steps add nothing to data from which a
    high-pass has taken the held position, and drift adds nothing without steps.
    """
    x, y = octave.slow[k], fft.idct(summed * octave.gain)
    xx, yy, squares, count = np.maximum(
        octave.local(x * x, y * y, steps**2, steps != 0), 1e-20
    )
    (xy,) = octave.local(x * y)
    weights = octave.gain[1:] ** 2 * freqs[1]
    # Gaze stays within bounds, so its spectrum is flat. That of summed errors is not.
    flat_power = (
        squares * rate / np.maximum(count * rate, _MIN_STEP_RATE) ** 2 * weights.sum()
    )
    summed_error = 2 * octave.local(errors)[0].clip(0) * rate
    summed_error *= np.sum(weights / (2 * np.pi * freqs[1:]) ** 2)
    gaze = np.maximum(xx - octave.drift[k], np.clip(xy, 0.0, yy))
    gaze = np.minimum(gaze, _MAX_GAIN * yy)
    gaze = np.minimum(
        gaze * np.interp(xy / np.sqrt(xx * yy), _AGREEMENT, (0, 1)),
        _PEAKED * flat_power,
    )
    x_error = np.maximum(xx - gaze, 1e-3 * xx)
    y_error = np.max([summed_error, yy - gaze, 1e-3 * yy], axis=0)
    scale = x_error * y_error + gaze * (x_error + y_error)
    return np.asarray(gaze * (y_error * x + x_error * y) / scale)
