"""The mean blink, as the prior mean of its source wherever a matched filter finds it.

Shrinking each octave alone keeps half of a blink that is a few times the background,
as it is far from the eyes. All octaves together show it plainly.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import signal

from ..._typing import Array, Indices, Mask
from ..stretches import equal_lengths, stack
from .octaves import join, split_each

_PROFILE = (0.5, 1.0, 1.0, 0.6, 0.25)  # a blink's height in each octave up to 16 Hz
_REACH = 0.3  # s from the peak; the brain's response to a blink comes mostly later
_LAGS = np.linspace(-_REACH, _REACH, 61)
_MIN_PEAK = 4.0  # standard deviations of the background, behind the matched filter
_MIN_ASYMMETRY = (
    1.4  # times as far as to the other side; gaze and the brain give about 1
)
_MIN_SIZE = 0.4  # of a large blink; one person's blinks are much of a size
_MIN_BLINKS = 5  # blinks, for a mean in which the background does not prevail


class Blink(NamedTuple):
    """How to find the blinks in a source, and what to expect there."""

    source: int
    weights: Array  # of the octaves; the matched filter
    least: float  # the lowest peak behind it that is a blink
    lags: Array  # s
    waveform: Array  # at those lags, for a peak of 1

    def expected(self, bands: Sequence[Array], n_times: int, sfreq: float) -> Array:
        """Return the mean blinks, given the octaves of all sources."""
        matched = _mix(bands, self.source, self.weights, n_times)
        reach = int(self.lags[-1] * sfreq)
        steps = np.arange(-reach, reach + 1)
        waveform = np.interp(steps / sfreq, self.lags, self.waveform)
        blinks = np.zeros(matched.shape)
        traces, stretches = matched.reshape(-1, n_times), blinks.reshape(-1, n_times)
        for k in np.flatnonzero(traces.max(axis=1) >= self.least):
            for peak in _peaks(traces[k], self.least, reach):
                stretches[k, peak + steps] += traces[k, peak] * waveform
        return blinks


def mean_blink(
    mixes: Sequence[Array],
    goods: Sequence[Mask],
    noise: Array,
    sfreq: float,
    known: Sequence[float] | Array = (),
) -> Blink | None:
    """Learn the mean blink of the source that shows blinks best, if any does.

    ``mixes`` holds each segment through each band's filters. ``known`` are the times of
    blinks; if those are too weak to be known, they must make a source one-sided.
    """
    profile, good = np.array(_PROFILE), np.concatenate(goods)
    weights = profile / np.diagonal(noise[: profile.size], axis1=1, axis2=2).T
    weights /= np.sqrt(weights @ profile)[:, None]
    groups, starts = equal_lengths(mixes), np.cumsum([0, *map(len, goods)])
    splits = [split_each(stack(mixes, group), sfreq) for group in groups]

    def course(source: int, weights: Array) -> Array:
        out = np.empty(good.size)
        for group, bands in zip(groups, splits, strict=True):
            n = goods[group[0]].size
            out[starts[group, None] + np.arange(n)] = _mix(bands, source, weights, n)
        return out

    matched = np.array([course(*pair) for pair in enumerate(weights)])
    tails = np.abs(np.quantile(matched[:, good], [0.005, 0.995], axis=1)) + 1e-30
    ratios = tails / tails[::-1]
    if len(known) >= _MIN_BLINKS:
        at = np.rint(np.multiply(known, sfreq)).astype(np.intp)
        heights = np.median(matched.take(at, 1, mode="clip"), axis=1)
        ratios = np.array([-heights, heights])
    upward, source = divmod(int(ratios.argmax()), len(weights))
    sign, reach = 2 * upward - 1, int(_REACH * sfreq)
    trace, steps = sign * matched[source], np.arange(-reach, reach + 1)
    peaks = _peaks(trace, _MIN_PEAK, reach)
    first, last = np.searchsorted(starts, [peaks - reach, peaks + reach], "right")
    peaks = peaks[(first == last) & good[peaks[:, None] + steps].all(axis=1)]
    if ratios.max() < _MIN_ASYMMETRY or peaks.size < _MIN_BLINKS:
        return None
    least = max(_MIN_SIZE * float(np.quantile(trace[peaks], 0.7)), _MIN_PEAK)
    peaks = peaks[trace[peaks] >= least, None]
    cuts = course(source, np.ones(profile.size))[peaks + steps] / trace[peaks]
    waveform = np.interp(_LAGS, steps / sfreq, cuts.mean(axis=0))
    waveform *= signal.windows.hann(_LAGS.size)
    return Blink(source, sign * weights[source], least, _LAGS, waveform)


def _mix(bands: Sequence[Array], source: int, weights: Array, n_times: int) -> Array:
    pairs = zip(weights, bands, strict=False)
    return join([weight * band[source] for weight, band in pairs], n_times)


def _peaks(trace: Array, least: float, reach: int) -> Indices:
    """Return the peaks that are at least ``reach`` samples apart, and from the ends."""
    inner = trace[reach : trace.size - reach]
    return signal.find_peaks(inner, least, distance=max(reach, 1))[0] + reach
