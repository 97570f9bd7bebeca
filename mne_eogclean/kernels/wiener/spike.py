"""The spike potential: a 20 ms pulse from the eye muscles, as a saccade starts.

It has the same sign for all saccades, and is larger on the side to which the eyes go.
"""

from typing import NamedTuple

import numpy as np
from scipy import interpolate, ndimage, signal, special

from ..._typing import Array, Indices, Mask
from ..filters import MAINS, apply_taps, highpass, lowpass
from .beamformer import lcmv

RATE = 250.0  # Hz; the least at which the spike is whole
_HIGHEST = 110.0  # Hz; the half amplitude of a low-pass that keeps 80 Hz whole
_LOWEST = 20.0  # Hz; under this, gaze and the brain are far larger than the spike
_REACH = 0.024  # s from its peak
_BEFORE, _AFTER = 0.06, 0.02  # s around a saccade's steepest point, where it is sought
MIN_SACCADES = 20  # for a mean waveform; each direction needs as many for its pattern
_ROUNDS = 3  # of aligning the spikes and averaging them
_RIDGE = 0.01  # of each channel's variance
_MIN_PEAK = (
    3.0  # standard deviations of the local background, behind the matched filter
)
_SIZES = (0.2, 3.0)  # of the mean spike; outside this, a pulse is something else
_BACKGROUND = 0.5  # s, over which the background is measured; muscle comes in bursts
_MIN_FOUND = 0.5  # the share of saccades with a spike; chance gives under a tenth


class Spike(NamedTuple):
    """How to find the spikes in the channels, and what to subtract for each."""

    patterns: Array  # (n_channels, 1 or 2): the mean, and how the two sides differ
    filters: Array  # (1 or 2, n_channels)
    lags: Array  # s
    waveform: Array  # at those lags

    def sources(self, x: Array, sfreq: float) -> Array:
        """Return the patterns' time courses in one unbroken stretch."""
        reach = int(self.lags[-1] * sfreq)
        steps = np.arange(-reach, reach + 1)
        waveform = interpolate.CubicSpline(self.lags, self.waveform)(steps / sfreq)
        sizes = _matched(_in_band(self.filters @ x, sfreq), waveform, sfreq)
        peaks = _peaks(sizes[0], sfreq)
        pulses = np.zeros(sizes.shape)
        # The sides' difference is bounded by the spike itself.
        pulses[:, peaks] = np.clip(sizes[:, peaks], -sizes[0, peaks], sizes[0, peaks])
        return apply_taps(pulses, waveform)


def learn_spike(
    x: Array, good: Mask, saccades: Indices, steps: Array, sfreq: float
) -> Spike | None:
    """Learn the spike from the saccades' steepest samples, if most of them have one.

    ``x`` holds the channels without gaze and blinks, and ``steps`` each saccade's step
    in them, in columns.
    """
    reach = int(_REACH * sfreq)
    near = np.arange(-int(_BEFORE * sfreq), int(_AFTER * sfreq) + 1)
    clear = ndimage.minimum_filter1d(good, 2 * (reach - near[0]) + 1, mode="constant")
    usable = clear.take(saccades, mode="clip")
    if usable.sum() < MIN_SACCADES:
        return None
    around, steps = saccades[usable, None] + near, steps[:, usable]
    lags, fast = np.arange(-reach, reach + 1), _in_band(x, sfreq)
    quiet = good.copy()
    quiet[around] = False
    noise = _covariance(fast[:, quiet])
    pattern, peaks = _first_guess(fast, around, noise)
    for _ in range(_ROUNDS):
        weights = lcmv(pattern[:, None], noise)[0][0]
        waveform = _waveform(lowpass(weights @ x, sfreq, _HIGHEST), peaks, lags)
        sizes = _matched(fast, waveform, sfreq)
        peaks = _largest(weights @ sizes, around)
        pattern = sizes[:, peaks].mean(axis=1)
    found = np.isin(around, _peaks(weights @ sizes, sfreq)).any(axis=1)
    if found.mean() < _MIN_FOUND:
        return None
    patterns = np.c_[pattern, _between_sides(sizes[:, peaks], steps, noise)]
    return Spike(patterns, lcmv(patterns, noise)[0], lags / sfreq, waveform)


def _in_band(x: Array, sfreq: float) -> Array:
    """Keep the spike's band, without the mains."""
    x = highpass(lowpass(x, sfreq, _HIGHEST), sfreq, _LOWEST)
    for mains in MAINS:
        if 2 * mains < sfreq and x.shape[-1] > 1:
            x = signal.filtfilt(*signal.iirnotch(mains, 20, sfreq), x, padlen=0)
    return x


def _covariance(x: Array) -> Array:
    covariance = x @ x.T / x.shape[1]
    return covariance + np.diag(_RIDGE * np.diag(covariance) + 1e-30)


def _first_guess(fast: Array, around: Indices, noise: Array) -> tuple[Array, Indices]:
    """Return the pattern that stands out most near the saccades, and its peaks."""
    whitener = np.linalg.inv(np.linalg.cholesky(noise))
    white = whitener @ fast[:, around.ravel()]
    axis = np.linalg.eigh(white @ white.T)[1][:, -1]
    course = axis @ whitener @ fast
    sign = np.sign(np.sum(course[around] ** 3)) or 1.0
    return sign * np.linalg.solve(whitener, axis), _largest(sign * course, around)


def _largest(course: Array, around: Indices) -> Indices:
    return around[np.arange(len(around)), course[around].argmax(axis=1)]


def _waveform(course: Array, peaks: Indices, lags: Indices) -> Array:
    """Return the mean around the peaks, brought to zero at both ends."""
    mean = course[peaks[:, None] + lags].mean(axis=0)
    return np.asarray(mean - np.linspace(mean[0], mean[-1], mean.size))


def _matched(fast: Array, waveform: Array, sfreq: float) -> Array:
    """Return the size of the waveform that best fits the rows at each sample."""
    n = int(_BACKGROUND * sfreq)
    taps = _in_band(np.pad(waveform, n), sfreq)[n:-n]
    return apply_taps(fast, taps[::-1] / (taps @ taps + 1e-30))


def _peaks(sizes: Array, sfreq: float) -> Indices:
    """Return the peaks that have a spike's size, and stand out of their background."""
    width = int(_BACKGROUND * sfreq) | 1
    background = ndimage.median_filter(np.abs(sizes), width) / special.ndtri(0.75)
    least = np.maximum(_MIN_PEAK * background, _SIZES[0])
    apart = max(int(2 * _REACH * sfreq), 1)
    peaks = signal.find_peaks(sizes, least, distance=apart)[0]
    return peaks[sizes[peaks] <= _SIZES[1]]


def _between_sides(spikes: Array, steps: Array, noise: Array) -> Array:
    """Return half the spikes' difference between opposite saccades, if there is one.

    It has one column or none. Of the steps' main axes, that with the clearest counts.
    """
    best, most = spikes[:, :0], 0.0
    mean = spikes.mean(axis=1, keepdims=True)
    rest = spikes - mean @ (lcmv(mean, noise)[0] @ spikes)
    precision = np.linalg.inv(_covariance(rest))
    for along in np.linalg.svd(steps, full_matrices=False)[2][:2]:
        sides = rest[:, along > 0], rest[:, along <= 0]
        counts = [side.shape[1] for side in sides]
        if min(counts) < MIN_SACCADES:
            continue
        half = (sides[0].mean(axis=1) - sides[1].mean(axis=1)) / 2
        # By chance this is about the number of channels.
        score = 4 * half @ precision @ half / (1 / counts[0] + 1 / counts[1])
        if score > max(most, 2 * len(spikes)):
            best, most = half[:, None], score
    return best
