"""A recording as the methods see it: unbroken segments of preprocessed samples."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import mne
import numpy as np

from .._typing import Array, Indices, Mask
from ..kernels.faults import quantile
from ..kernels.filters import DECIMATION_REACH, decimate
from ..kernels.threads import read_ahead, thread_map
from .channels import placed_info
from .prepared import Prepared
from .windows import Window, spread

_SAMPLE_VALUES = 2**25  # the most that a sample for fitting may hold
_EVENT = 6.0  # times the median change, which is four standard deviations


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


def read_segment(prepared: Prepared, window: Window) -> tuple[Array, Segment]:
    """Return the channels to clean as they are stored, and as a segment."""
    (stored, data), sfreq = prepared.channels(window), prepared.sfreq
    refs, good = prepared.references(window), prepared.good(window)
    start, onset = window.start - window.first, window.start / sfreq
    return stored, Segment(data, refs, good, sfreq, start, onset)


def spread_windows(prepared: Prepared, seconds: float) -> list[Window]:
    """Choose windows of about that total length, evenly among the trusted ones."""
    wanted, windows = seconds * prepared.sfreq, prepared.survey.blocks.stretches
    if prepared.survey.container.n_times > wanted:
        size = int(np.clip(seconds / 8, 2.0, 20.0) * prepared.sfreq)
        windows = [part for stretch in windows for part in stretch.cut(size)]
    windows = [w for w in windows if prepared.good(w).any()]
    return spread(windows, wanted, lambda: _count_events(prepared, windows))


def _count_events(prepared: Prepared, windows: list[Window]) -> Indices:
    """Count the large changes between blocks, in the references or else in any row."""
    x = prepared.survey.waves[: prepared.absent.size]
    x = np.abs(np.diff(prepared.setup.mixing @ x if prepared.n_refs else x, prepend=0))
    usual = quantile(x, x > 0, 0.5)
    total = np.r_[0, np.cumsum(np.any(x > _EVENT * usual, axis=0))]
    first, last = prepared.survey.blocks.at([[w.start, w.stop] for w in windows]).T
    return np.asarray(total[last] - total[first])


class Recording:
    """What a cleaner's ``_fit`` learns from. Cleaners get one, and never build one.

    Attributes
    ----------
    sfreq : float
        The sampling rate in Hz.
    n_times : int
        The number of samples, with epochs laid end to end.
    duration : float
        The same in seconds.
    ch_names, ch_types : list of str
        The channels to clean, and their types.
    ref_names : list of str
        The references.
    n_eog : int
        How many of them are real leads; the others are virtual.
    scales : ndarray, shape (n_channels,)
        What one unit of each channel is in the data's units.
    positions, minus_positions : ndarray, shape (n_channels, 3)
        Electrode positions in the head frame, and those of the second electrodes of
        bipolar channels. NaN where there is none.
    """

    def __init__(self, prepared: Prepared) -> None:
        self._prepared, setup = prepared, prepared.setup
        self.sfreq, self.n_times = prepared.sfreq, prepared.survey.container.n_times
        self.duration = self.n_times / self.sfreq
        self.ch_names, self.ch_types = setup.ch_names, setup.ch_types
        self.positions, self.minus_positions = setup.positions, setup.minus_positions
        self.ref_names = setup.ref_names[: prepared.n_refs]
        self.n_eog = min(setup.n_eog, prepared.n_refs)
        self.scales = prepared.scales[: prepared.n_channels]

    @property
    def ref_scales(self) -> Array:
        """What one unit of each reference is in the data's units."""
        return self._prepared.ref_scales

    @cached_property
    def info(self) -> mne.Info:
        """The Info of the channels to clean, with their positions filled in."""
        info = self._prepared.survey.container.info
        return placed_info(info, self.ch_names, self.positions, self.minus_positions)

    def sample(
        self, seconds: float = 300.0, sfreq: float | None = None
    ) -> list[Segment]:
        """Return the recording, or evenly spread parts of it if it is long.

        If the eyes move mostly between those, some parts are taken from there.

        Parameters
        ----------
        seconds : float
            The most to return. It is less if that would take over 270 MB.
        sfreq : float | None
            If given, the data are decimated by an integer, to no less than this rate.

        Returns
        -------
        segments : list of Segment
            The parts, in order.
        """
        q = max(int(self.sfreq / sfreq + 1e-9), 1) if sfreq else 1
        most = _SAMPLE_VALUES * q / max(self._prepared.absent.size, 1) / self.sfreq
        windows = spread_windows(self._prepared, min(seconds, most))
        return thread_map(lambda window: self._gather(window, q), windows)

    def segments(self) -> list[Segment]:
        """Return all of the recording at once.

        Returns
        -------
        segments : list of Segment
            One for each unbroken stretch.
        """
        return [*map(self._gather, self._prepared.survey.blocks.stretches)]

    def pieces(self, margin: float = 0.0) -> Iterator[tuple[Segment, slice]]:
        """Go through all of the recording, a small piece at a time.

        Parameters
        ----------
        margin : float
            Seconds of context to add on each side of a piece.

        Yields
        ------
        segment : Segment
            A piece with its context.
        own : slice
            The piece's own samples in it.
        """
        yield from read_ahead(
            lambda tile: (self._gather(tile[1]), tile[0].within(tile[1])),
            self._prepared.tiles(margin),
        )

    def _gather(self, window: Window, q: int = 1) -> Segment:
        """Read a window of any length, and decimate it, with little extra memory."""
        prepared, reach = self._prepared, DECIMATION_REACH * q
        parts = window.cut(prepared.piece_size(reach), q)
        if q == 1 and len(parts) == 1:
            return read_segment(prepared, window)[1]
        times = np.arange(0, window.stop - window.start, q)
        data = np.empty((len(self.ch_names), times.size))
        refs = np.empty((len(self.ref_names), times.size))
        for part in parts:
            before = min(part.start - part.first, reach) // q
            wide = part.widened(reach)._replace(start=part.start - before * q)
            at, count = (part.start - window.start) // q, len(range(*part[:2], q))
            sources = prepared.channels(wide)[1], prepared.references(wide)
            for target, x in zip((data, refs), sources, strict=True):
                target[:, at : at + count] = decimate(x, q)[:, before : before + count]
        good = np.logical_and.reduceat(prepared.good(window), times)
        start, onset = (window.start - window.first) // q, window.start / self.sfreq
        return Segment(data, refs, good, self.sfreq / q, start, onset)
