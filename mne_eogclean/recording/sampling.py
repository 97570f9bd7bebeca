"""The filtered, decimated copy of a recording that source separations learn from."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._typing import Array
from ..kernels import filters
from . import Recording, Segment

_MOST_AMPLITUDE = 4.0  # in multiples of the median channel's


def sample(recording: Recording, lowpass: float | None) -> list[Segment]:
    """Return up to five minutes of the recording, at a rate that ``lowpass`` allows."""
    return recording.sample(sfreq=None if lowpass is None else max(2.5 * lowpass, 75.0))


def in_band(
    segments: Sequence[Segment], highpass: float | None, lowpass: float | None
) -> list[Segment]:
    """Filter the data and the references alike."""

    def band(x: Array, sfreq: float) -> Array:
        x = filters.lowpass(x, sfreq, lowpass) if lowpass else x
        return filters.highpass(x, sfreq, highpass) if highpass else x

    return [
        replace(s, data=band(s.data, s.sfreq), refs=band(s.refs, s.sfreq))
        for s in segments
    ]


def good_samples(
    segments: Sequence[Segment], arrays: Sequence[Array] | None = None
) -> Array:
    """Join the good samples of an array for each segment, by default its data."""
    arrays = [segment.data for segment in segments] if arrays is None else arrays
    pairs = zip(segments, arrays, strict=True)
    return np.hstack([x[:, segment.good] for segment, x in pairs])


def channel_weights(segments: Sequence[Segment]) -> Array:
    """Return 1 for each channel, but less for one that is always far above the rest.

    An unmarked bad channel would otherwise be the first principal component.
    """
    x, size = good_samples(segments), max(round(segments[0].sfreq / 2), 1)
    parts = np.array_split(x, max(x.shape[1] // size, 1), axis=1)
    calm = np.quantile([np.mean(z**2, axis=1) for z in parts], 0.25, axis=0) ** 0.5
    ratio = np.maximum(calm / (np.median(calm) or np.inf), _MOST_AMPLITUDE)
    # Falling smoothly, until the channel is no larger than the median one.
    return np.maximum((_MOST_AMPLITUDE / ratio) ** 3, 1 / ratio)
