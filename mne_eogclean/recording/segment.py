"""The unit of data that methods work on."""

from dataclasses import dataclass

from .._typing import Array, Mask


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
    """

    data: Array
    refs: Array
    good: Mask
    sfreq: float
    start: int = 0
    onset: float = 0.0
