"""From the detector's probabilities to the times of single blinks and saccades.

Cleaners learn from these; listing.py adds long closures to them, for users.

Times are columns of a `Sample`. An event is *likely* from a probability of `EVEN` on.
One that is only *possible* counts if its size is like that of the likely ones.
"""

import numpy as np
from scipy import ndimage, signal

from .._typing import Array, Indices, Mask
from ..kernels.growth import detrend
from .detector import EVEN
from .sample import FRAME, RATE

_SMOOTHING = 1.0  # columns; the standard deviation of a Gaussian window
_MIN_PROBABILITY = 0.1  # from this on, an event is possible
_MIN_POSSIBLE_SIZE = 0.5  # of the median of the likely events

_MIN_BLINK_GAP = 3  # frames, from one to the next
_MIN_BLINK_HEIGHT = 0.3  # of the median blink; the lids hardly move in a smaller pulse
_MIN_BLINKS_FOR_SIZE = 3  # fewer likely blinks do not tell their usual size
_BLINK_REACH_S = 0.4  # from a blink's peak; it starts and ends within this
_BLINK_EDGE_DROP = 0.9  # of its height; a blink ends where it has dropped this far

_MIN_SACCADE_GAP = 2  # frames, from one to the next
_MIN_SLOPE = 4.5  # times the median slope: three standard deviations of the background
_SACCADE_DURATION_S = 0.1
# After a high-pass, a blink is followed by a rebound of the opposite sign. It can pass
# for a saccade for this long, if it reaches this share of the blink's height.
_REBOUND_S = 1.2
_MIN_REBOUND_DEPTH = 1 / 3


def find_blinks(course: Array, chance: Array, usable: Mask) -> Array:
    """Return rows of the onsets, offsets and peaks of the upward blinks in a source.

    ``chance`` is the probability of a blink in each frame.
    """
    course = ndimage.gaussian_filter1d(course, _SMOOTHING)
    frames = _possible_frames(chance, usable, _MIN_BLINK_GAP)
    peaks = _highest_near(course, frames)
    likely = chance[frames] >= EVEN
    if not likely.any():
        return np.zeros((3, 0))

    heights = detrend(course, RATE)[peaks]
    relative_heights = heights / (abs(np.median(heights[likely])) + 1e-30)
    accepted = likely
    if likely.sum() >= _MIN_BLINKS_FOR_SIZE:
        accepted = likely | (relative_heights >= _MIN_POSSIBLE_SIZE)
    peaks = np.unique(peaks[accepted & (relative_heights >= _MIN_BLINK_HEIGHT)])

    # How far the course lies under each peak, at each lag before and after it.
    lags = np.arange(round(_BLINK_REACH_S * RATE) + 1)
    tops = course[peaks, None]
    drops_before = tops - course.take(peaks[:, None] - lags, mode="clip")
    drops_after = tops - course.take(peaks[:, None] + lags, mode="clip")
    rise = drops_before.max(axis=1)
    fall = np.minimum(drops_after.max(axis=1), rise)  # any more is the rebound
    onsets = peaks - _lag_of_edge(drops_before, rise)
    offsets = peaks + _lag_of_edge(drops_after, fall)
    return np.array([onsets, offsets, _interpolate_peaks(course, peaks)])


def find_saccades(courses: Array, chances: Array, usable: Mask, blinks: Array) -> Array:
    """Return rows of the onsets, offsets and peaks of the saccades in some sources.

    ``chances`` are each source's probabilities of a saccade, and ``blinks`` is the
    result of `find_blinks`. No saccade lies within a blink.
    """
    if not len(courses):
        return np.zeros((3, 0))
    frames = _possible_frames(chances.max(axis=0), usable, _MIN_SACCADE_GAP)
    centres = FRAME * (frames + 0.5)
    n_blinks_begun = np.searchsorted(np.sort(blinks[0]), centres)
    n_blinks_ended = np.searchsorted(np.sort(blinks[1]), centres)
    frames = frames[n_blinks_begun == n_blinks_ended]

    # Each saccade is timed in the source in which it is most probable.
    slopes = np.abs(ndimage.gaussian_filter1d(courses, _SMOOTHING, order=1))
    best_source = chances[:, frames].argmax(axis=0)
    found = [np.zeros(0)]
    for k, slope in enumerate(slopes):
        own_frames = frames[best_source == k]
        likely = chances[k, own_frames] >= EVEN
        if not likely.any():
            continue
        times = _highest_near(slope, own_frames)
        large = slope[times] >= _MIN_POSSIBLE_SIZE * np.median(slope[times[likely]])
        steep = slope[times] >= _MIN_SLOPE * np.median(slope)
        times = times[(likely | large) & steep]
        times = times[~_in_rebound(courses[k], blinks, times)]
        found.append(_interpolate_peaks(slope, times))
    peaks = np.unique(np.concatenate(found))
    half = _SACCADE_DURATION_S / 2 * RATE
    return np.array([peaks - half, peaks + half, peaks])


def _lag_of_edge(drops: Array, heights: Array) -> Indices:
    """Return the first lag, at least 1, at which each blink has nearly ended."""
    ended = drops >= _BLINK_EDGE_DROP * heights[:, None]
    return np.maximum(np.argmax(ended, axis=1), 1)


def _in_rebound(course: Array, blinks: Array, times: Indices) -> Mask:
    """Tell which times follow a blink closely, if blinks rebound far in this source."""
    nowhere = np.zeros(times.size, bool)
    if not blinks.size:
        return nowhere
    onsets, _, peaks = np.rint(blinks).astype(np.intp)
    lags = np.arange(round(_REBOUND_S * RATE))
    from_peaks = course.take(peaks[:, None] + lags, mode="clip")
    baselines = course.take(onsets, mode="clip")[:, None]
    median_blink = np.median(from_peaks - baselines, axis=0)
    height = median_blink[0]  # of either sign

    usual_step = np.median(np.abs(np.diff(course[::FRAME])))
    shows_blinks = abs(height) > _MIN_SLOPE * usual_step
    rebounds = np.any(median_blink * height < -_MIN_REBOUND_DEPTH * height**2)
    if not (shows_blinks and rebounds):
        return nowhere
    previous_peaks = np.r_[-np.inf, peaks][np.searchsorted(peaks, times)]
    return times - previous_peaks < lags.size


def _possible_frames(chance: Array, usable: Mask, gap: int) -> Indices:
    """Return the frames of the possible events, away from breaks and bad spans."""
    frames = signal.find_peaks(chance, height=_MIN_PROBABILITY, distance=gap)[0]
    return frames[usable[frames] & usable[frames + 1]]


def _highest_near(trace: Array, frames: Indices) -> Indices:
    """Return where a trace is highest, within a frame of these frames' centres."""
    near = FRAME * frames[:, None] + FRAME // 2 + np.arange(-FRAME, FRAME + 1)
    return near[np.arange(frames.size), trace[near].argmax(axis=1)]


def _interpolate_peaks(trace: Array, peaks: Indices) -> Array:
    """Place peaks between the columns, by a parabola through three."""
    before, top, after = trace[peaks - 1], trace[peaks], trace[peaks + 1]
    curvature = np.maximum(2 * top - before - after, 1e-30)
    shifts = (after - before) / (2 * curvature)
    return peaks + np.clip(shifts, -0.49, 0.49)  # each still rounds to its column
