"""The preprocessed samples that methods work on."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from .._typing import Array, Indices, Mask
from ..kernels.stretches import NO_BREAKS


@dataclass(frozen=True)
class Segment:
    """Samples with no break among them, ready for a method.

    They are finite, free of offset and drift, and scaled so that the background of
    each channel type, and of each reference, has an amplitude of about 1.

    Parameters
    ----------
    data : ndarray, shape (n_channels, n_times)
        The channels to clean.
    refs : ndarray, shape (n_refs, n_times)
        The ocular references: real leads first, then virtual ones. There may be none.
    good : ndarray of bool, shape (n_times,)
        False where nothing may be learned, as in bad spans.
    sfreq : float
        The sampling rate in Hz.
    start : int
        The number of samples since the last break.
    onset : float
        Seconds since the recording's first sample, with epochs laid end to end.
    breaks : ndarray of int
        Always empty for your own cleaner. Some of the package's methods take many
        whole epochs in one segment; these are then the samples at which one starts.
    """

    data: Array
    refs: Array
    good: Mask
    sfreq: float
    start: int = 0
    onset: float = 0.0
    breaks: Indices = field(default_factory=lambda: NO_BREAKS)


def samples_of(segment: Segment) -> Indices:
    """Return a segment's sample numbers, counted from the start of the recording."""
    return round(segment.onset * segment.sfreq) + np.arange(segment.good.size)


def split(segment: Segment) -> list[Segment]:
    """Return the unbroken parts of a segment, each with arrays of its own."""
    if not segment.breaks.size:
        return [segment]
    data, refs, good, sfreq = segment.data, segment.refs, segment.good, segment.sfreq
    return [
        Segment(
            data[:, a:b].copy(),
            refs[:, a:b].copy(),
            good[a:b],
            sfreq,
            0,
            segment.onset + a / sfreq,
        )
        for a, b in pairwise([0, *segment.breaks.tolist(), good.size])
    ]


def joined(segments: Sequence[Segment], size: int = 2**13) -> list[Segment]:
    """Lay short segments end to end, up to ``size`` samples, to work on them at once.

    They must be unbroken, unless there is only one. The ``start`` and ``onset`` of the
    result are those of its first part.
    """
    groups: list[list[Segment]] = []
    length = size
    for segment in segments:
        length += segment.good.size
        if length > size:
            groups.append([])
            length = segment.good.size
        groups[-1].append(segment)
    return [*map(_join, groups)]


def _join(parts: list[Segment]) -> Segment:
    if len(parts) == 1:
        return parts[0]
    return replace(
        parts[0],
        data=np.hstack([part.data for part in parts]),
        refs=np.hstack([part.refs for part in parts]),
        good=np.concatenate([part.good for part in parts]),
        breaks=np.cumsum([part.good.size for part in parts[:-1]]),
    )
