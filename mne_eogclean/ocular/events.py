"""From the detector's probabilities to the times of single blinks and saccades.

Times are columns of a `Sample`.
"""

import numpy as np
from scipy import ndimage, signal

from .._typing import Array, Indices, Mask
from ..kernels.growth import detrend
from .detector import EVEN
from .sample import FRAME, RATE

_BLINK_GAP, _SACCADE_GAP = 3, 2  # frames; the least from one event to the next
_SMOOTHING = 1.0  # columns; the standard deviation of a Gaussian window
_TWITCH = 0.3  # of the median blink; the lids hardly move in a smaller pulse
_HINT = 0.1  # the probability from which an event is possible
_TYPICAL = 3  # blinks, to know their size by
_STEEP = 4.5  # times the median slope: three standard deviations of the background
_REBOUND = 1.2  # s after a blink, in which its rebound may pass for a saccade
_DEEP = 1 / 3  # of the blinks' height; such a rebound does
_LIKE = 0.5  # of the median of the likely events; a possible one of this size counts
_REACH = 0.4  # s from a blink's peak, within which it starts and ends
_FOOT = 0.9  # of a blink's height; it lasts while it is within this much of its peak
_SACCADE_SECONDS = 0.1


def find_blinks(course: Array, chance: Array, usable: Mask) -> Array:
    """Return rows of the onsets, offsets and peaks of the upward blinks in a source."""
    course = ndimage.gaussian_filter1d(course, _SMOOTHING)
    frames = _possible_frames(chance, usable, _BLINK_GAP)
    peaks, likely = _highest(course, frames), chance[frames] >= EVEN
    if not likely.any():
        return np.zeros((3, 0))
    heights = detrend(course, RATE)[peaks]
    shares = heights / (abs(np.median(heights[likely])) + 1e-30)
    like = (shares >= _LIKE) & (likely.sum() >= _TYPICAL)
    peaks = np.unique(peaks[(likely | like) & (shares >= _TWITCH)])
    lags = np.arange(round(_REACH * RATE) + 1)
    rise, fall = (
        course[peaks, None] - course.take(peaks[:, None] + side * lags, mode="clip")
        for side in (-1, 1)
    )
    # After a high-pass, the fall goes on into a rebound.
    depths = rise.max(axis=1), np.minimum(rise.max(axis=1), fall.max(axis=1))
    before, after = (
        np.maximum(np.argmax(flank >= _FOOT * depth[:, None], axis=1), 1)
        for flank, depth in zip((rise, fall), depths, strict=True)
    )
    return np.array([peaks - before, peaks + after, _vertex(course, peaks)])


def find_saccades(courses: Array, chances: Array, usable: Mask, blinks: Array) -> Array:
    """Return the same of the saccades in some sources, outside those ``blinks``."""
    if not len(courses):
        return np.zeros((3, 0))
    frames = _possible_frames(chances.max(axis=0), usable, _SACCADE_GAP)
    slopes = np.abs(ndimage.gaussian_filter1d(courses, _SMOOTHING, order=1))
    begun, ended = (
        np.searchsorted(np.sort(x), FRAME * (frames + 0.5)) for x in blinks[:2]
    )
    frames = frames[begun == ended]
    clearest, found = chances[:, frames].argmax(axis=0), [np.zeros(0)]
    for k, slope in enumerate(slopes):
        own = frames[clearest == k]
        at, likely = _highest(slope, own), chances[k, own] >= EVEN
        if likely.any():
            like = slope[at] >= _LIKE * np.median(slope[at[likely]])
            steep = slope[at] >= _STEEP * np.median(slope)
            at = at[(likely | like) & steep]
            found.append(_vertex(slope, at[~_in_rebound(courses[k], blinks, at)]))
    peaks, half = np.unique(np.concatenate(found)), _SACCADE_SECONDS / 2 * RATE
    return np.array([peaks - half, peaks + half, peaks])


def _in_rebound(course: Array, blinks: Array, times: Indices) -> Mask:
    """Tell which times follow a blink closely, if blinks rebound far in this source."""
    if not blinks.size:
        return np.zeros(times.size, bool)
    onsets, _, peaks = np.rint(blinks).astype(np.intp)
    lags = np.arange(round(_REBOUND * RATE))
    after = course.take(peaks[:, None] + lags, mode="clip")
    usual = np.median(after - course.take(onsets, mode="clip")[:, None], axis=0)
    shown = abs(usual[0]) > _STEEP * np.median(np.abs(np.diff(course[::FRAME])))
    deep = shown and np.any(usual * usual[0] < -_DEEP * usual[0] ** 2)
    return deep & (
        times - np.r_[-np.inf, peaks][np.searchsorted(peaks, times)] < lags.size
    )


def _possible_frames(chance: Array, usable: Mask, gap: int) -> Indices:
    """Return the frames of the possible events, away from breaks and bad spans."""
    frames = signal.find_peaks(chance, _HINT, distance=gap)[0]
    return frames[usable[frames] & usable[frames + 1]]


def _highest(trace: Array, frames: Indices) -> Indices:
    """Return where a trace is highest, within a frame of these frames' centres."""
    near = FRAME * frames[:, None] + FRAME // 2 + np.arange(-FRAME, FRAME + 1)
    return near[np.arange(frames.size), trace[near].argmax(axis=1)]


def _vertex(trace: Array, peaks: Indices) -> Array:
    """Place peaks between the columns, by a parabola through three."""
    before, top, after = (trace[peaks + lag] for lag in (-1, 0, 1))
    bend = np.maximum(2 * top - before - after, 1e-30)
    return peaks + np.clip((after - before) / (2 * bend), -0.49, 0.49)
