"""The blinks and saccades as they are reported, with each closure as one blink.

Cleaners learn from `Eyes.events`, which has the plain pulses alone.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import ndimage

from .._typing import Array
from ..kernels.events import Events
from ..recording.timeline import Timeline
from .eyes import Eyes
from .lids import edges, find_closures, rises
from .sample import FRAME, RATE, typical_size

_SMOOTHING = 1.0  # columns; the standard deviation of a Gaussian window
# What the detector has not called a blink must reach this share of the median blink,
# and this many of the source's typical steps, which background does not.
_MIN_HEIGHT, _MIN_STEPS = 0.6, 10.0


@dataclass(frozen=True)
class Listing(Events):
    """Events with the detector's probabilities."""

    probability: Array


def list_events(eyes: Eyes, timeline: Timeline) -> Listing:
    """Return the events, in samples from the recording's start; none spans a break."""
    sfreq, found = timeline.sfreq, eyes.found
    blinks, plain = _blinks(eyes), eyes.events(sfreq)
    saccades = plain.saccades
    n_begun = np.searchsorted(blinks[0], saccades.peak / sfreq)
    n_ended = np.searchsorted(blinks[1], saccades.peak / sfreq)
    saccades = saccades.select(n_begun == n_ended)

    steps = np.array([saccades.onset, saccades.offset, saccades.peak])
    times = np.hstack([np.rint(sfreq * blinks).astype(np.intp), steps])
    is_blink = np.arange(times.shape[1]) < blinks.shape[1]
    onset, offset, peak = times
    peak = peak.clip(0, timeline.n_times - 1)
    stretch = np.searchsorted(timeline.breaks, peak, "right")
    onset = onset.clip(timeline.breaks[stretch - 1], peak)
    offset = offset.clip(peak + 1, timeline.breaks[stretch])

    chances = np.array([found.saccade, np.maximum(found.blink_up, found.blink_down)])
    chances = (found.ocular[:, None] * chances).max(axis=1, initial=0.0)
    first, last = (eyes.sample.frames_at(x / sfreq) for x in (onset, offset - 1))
    probability = np.array(
        [
            chances[int(kind), max(a - 1, 0) : b + 2].max()
            for kind, a, b in zip(is_blink, first, last, strict=True)
        ]
    )
    listing = Listing(onset, offset, peak, is_blink, probability)
    return listing.select(np.argsort(peak, kind="stable"))


def _blinks(eyes: Eyes) -> Array:
    """Return rows of the blinks' onsets, offsets and peaks, in seconds."""
    sample, found = eyes.sample, eyes.found
    if not eyes.blinks.size:  # then nothing tells their source, sign and size
        return np.zeros((3, 0))
    source, sign = eyes._lids
    weights, peaks = sign * eyes.filters[source], eyes.blinks
    chances = found.blink_up if sign > 0 else found.blink_down
    chance = np.repeat(chances[source], FRAME)
    stretches = list(pairwise(FRAME * np.r_[sample.first, sample.good.size]))
    course = weights @ sample.x
    parts = [ndimage.gaussian_filter1d(course[a:b], _SMOOTHING) for a, b in stretches]
    usual_height = float(np.median(np.concatenate([*map(rises, parts)])[peaks]))
    usual_step = float(typical_size(weights @ sample.steps))
    min_height = max(_MIN_HEIGHT * usual_height, _MIN_STEPS * usual_step)

    rows, good = [], np.repeat(sample.good, FRAME)
    for (start, stop), part in zip(stretches, parts, strict=True):
        own = peaks[(peaks >= start) & (peaks < stop)] - start
        closures = find_closures(part, chance[start:stop], own, min_height)
        origin, spans = sample.onsets[start // FRAME], edges(part, closures)
        for (closed, opening), ends in zip(closures, spans, strict=True):
            if good[start + closed : start + opening + 1].any():
                peak = closed + part[closed : opening + 1].argmax()
                rows.append(origin + np.r_[ends, peak] / RATE)
    return np.reshape(rows, (-1, 3)).T
