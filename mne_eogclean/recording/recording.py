"""A recording as the methods see it: preprocessed samples, read when needed."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial

import mne
import numpy as np

from .._typing import Array, Indices, Mask
from ..kernels.filters import DECIMATION_REACH, decimate, fade_mains
from ..kernels.resampling import RATE
from ..kernels.stretches import by_stretch, lengths, places_in_groups
from ..kernels.threads import read_ahead, thread_map
from . import scan as scan_module
from .channels import placed_info
from .container import Container
from .leads import UNDER_MAINS, Filters, filtered, lowpass_edge
from .repair import Repair
from .rereference import Change
from .scan import Scan
from .segment import Segment, split
from .setup import Setup
from .spread import outside, spread_windows
from .timeline import Window, join_whole

_MAX_SAMPLE_VALUES = 2**25  # the most that a sample for fitting may hold
# Several pieces are in memory at once, so even a short recording is cut into this many.
_MIN_PIECES, _MIN_PIECE_SAMPLES = 28, 4096
_PIECE_MARGINS = 8  # a piece is at least this many times as long as its margin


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

    # The members that the docstring does not list, or that say ":meta private:", serve
    # the package itself, and may change.

    def __init__(
        self,
        scan: Scan,
        setup: Setup,
        filters: Filters,
        with_refs: bool = True,
        absent: Mask | None = None,
        change: Change | None = None,
    ) -> None:
        self.scan = scan  # its rows are the setup's, then those unusable at fit only
        self.setup, self.timeline, self._filters = setup, scan.timeline, filters
        self.change = change  # of the reference or projectors, since the fit
        self.sfreq, self.n_times = scan.timeline.sfreq, scan.timeline.n_times
        self.duration = self.n_times / self.sfreq
        self.ch_names, self.ch_types = setup.ch_names, setup.ch_types
        self.positions, self.minus_positions = setup.positions, setup.minus_positions
        self.ref_names = setup.ref_names if with_refs else []
        self.n_eog = setup.n_eog if with_refs else 0
        n_rows = len(setup.row_names if with_refs else setup.ch_names)
        # The rows that were fitted on, and are bad or flat here.
        self._absent = np.zeros(n_rows, bool) if absent is None else absent
        self.present = ~self._absent[: len(self.ch_names)]
        # An average has less background than its trials; methods expect it at 1.
        self._averaging = float(np.sqrt(setup.nave / scan.container.nave))
        self._row_scales = setup.scales[:n_rows] * self._averaging
        self.scales = self._row_scales[: len(self.ch_names)]

    @property
    def ref_scales(self) -> Array:
        """What one unit of each reference is in the data's units."""
        return self.setup.ref_scales[: len(self.ref_names)] * self._averaging

    @cached_property
    def info(self) -> mne.Info:
        """The Info of the channels to clean, with their positions filled in."""
        info = self.scan.container.info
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
        factor = max(int(self.sfreq / sfreq + 1e-9), 1) if sfreq else 1
        n_rows, waves = self._absent.size, self.scan.waves
        most = _MAX_SAMPLE_VALUES * factor / max(n_rows, 1) / self.sfreq
        traces = (
            self.setup.mixing @ waves[:n_rows] if self.ref_names else waves[:n_rows]
        )
        windows = spread_windows(
            self.timeline, min(seconds, most), self._untrusted, traces
        )
        windows = join_whole(windows, self._piece_size(0))
        parts = thread_map(partial(self._gather, factor=factor), windows)
        return [segment for part in parts for segment in part if segment.good.any()]

    def segments(self) -> list[Segment]:
        """Return all of the recording at once.

        Returns
        -------
        segments : list of Segment
            One for each unbroken stretch.
        """
        return self.segments_in(range(self.n_times))

    def segments_in(self, samples: range) -> list[Segment]:
        """Do as :meth:`segments`, for some of the samples.

        :meta private:
        """
        windows = [
            x._replace(
                start=max(x.start, samples.start), stop=min(x.stop, samples.stop)
            )
            for x in self.timeline.stretches
        ]
        windows = join_whole((x for x in windows if x.size > 0), self._piece_size(0))
        return [segment for window in windows for segment in self._gather(window)]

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
        for segment, own in self.joined_pieces(margin):
            if segment.breaks.size:
                yield from ((part, slice(0, part.good.size)) for part in split(segment))
            else:
                yield segment, own

    def joined_pieces(self, margin: float = 0.0) -> Iterator[tuple[Segment, slice]]:
        """Do as :meth:`pieces`, with short stretches together in one segment.

        :meta private:
        """
        return read_ahead(
            lambda tile: (self.read(tile[1])[1], tile[0].within(tile[1])),
            self.tiles(margin),
        )

    def tiles(self, margin: float) -> list[tuple[Window, Window]]:
        """Return the windows of the pieces, each without and with seconds of context.

        :meta private:
        """
        samples = int(np.ceil(margin * self.sfreq))
        size = self._piece_size(samples)
        windows = [
            part for whole in self.timeline.stretches for part in whole.cut(size)
        ]
        windows = join_whole(windows, size)
        return [(window, window.widened(samples)) for window in windows]

    def read(self, window: Window) -> tuple[Array, Segment]:
        """Return a window's channels as they are stored, and as a segment.

        :meta private:
        """
        stored, data = self._rows(window, np.arange(len(self.ch_names)))
        start, onset = window.start - window.first, window.start / self.sfreq
        refs, good = self._references(window), self.good(window)
        breaks = self.timeline.breaks_in(window)
        return stored, Segment(data, refs, good, self.sfreq, start, onset, breaks)

    @cached_property
    def excerpt(self) -> Segment:
        """The scan's excerpt, preprocessed like any other segment.

        :meta private:
        """
        excerpt, n, n_rows = self.scan.excerpt, len(self.ch_names), self._absent.size
        x = excerpt.x[:n_rows] / self._row_scales[:, None]
        self._repair.apply(x, excerpt.gaps[:n_rows], excerpt.samples)
        taps = self._filters.taps(RATE, self.n_eog, len(self.ref_names))
        refs = filtered(self._mixing @ x, taps, excerpt.breaks)
        good = outside(self._untrusted, excerpt.samples)
        return Segment(x[:n], refs, good, RATE, breaks=excerpt.breaks)

    def for_measures(self, uncleaned: Container) -> "Recording | None":
        """Return a cleaner's recording as the measures and the lists of events read it.

        ``uncleaned`` has the samples that were scanned. There is no result if the
        cleaner has left out a part of the recording, or has read it in its own way.

        :meta private:
        """
        setup, scan = self.setup, self.scan
        whole = self.ref_names == setup.ref_names and not self._absent.any()
        marks = self.timeline.skipped or setup.eye_marks
        if not whole or marks or self.change or scan.treatment != "repaired":
            return None
        lowpass = lowpass_edge(setup.lowpass, UNDER_MAINS)
        filters = self._filters._replace(lowpass=lowpass)
        return Recording(replace(scan, container=uncleaned), setup, filters)

    def block_changes(self) -> tuple[Array, Mask]:
        """Return the present channels' changes from block to block, with their drift.

        They are zero except in the blocks that are returned too.

        :meta private:
        """
        scan, rows = self.scan, np.flatnonzero(self.present)
        trusted = ~(self.timeline.marked | scan.in_burst)
        joined = trusted & np.roll(trusted, 1) & ~self.timeline.first
        means = np.where(scan.missing[rows], np.nan, scan.means[rows])
        changes = np.nan_to_num(means - np.roll(means, 1, axis=1)) * joined
        return changes / self.scales[rows, None], joined

    def as_present(self, patterns: Array) -> Array:
        """Return fitted patterns in the present channels, and in their reference.

        :meta private:
        """
        return (self.change.matrix @ patterns if self.change else patterns)[
            self.present
        ]

    @cached_property
    def _untrusted(self) -> Indices:
        return self.scan.untrusted(np.flatnonzero(~self._absent))

    @cached_property
    def _taps(self) -> list[Array]:
        return self._filters.taps(self.sfreq, self.n_eog, len(self.ref_names))

    @property
    def _reach(self) -> int:
        """The samples of context that the references' filters need."""
        return max((taps.size // 2 for taps in self._taps), default=0)

    @cached_property
    def _mixing(self) -> Array:
        """The map from the scaled rows to the scaled references."""
        mixing = self.setup.mixing[: len(self.ref_names), : self._absent.size]
        return mixing * self._row_scales / self.ref_scales[:, None]

    @cached_property
    def _repair(self) -> Repair:
        n = self._absent.size
        covariance = self.setup.covariance[:n, :n]
        lost = self.change.lost if self.change else np.empty((0, 0))
        lost = np.pad(lost, ((0, n - len(lost)), (0, 0)))
        return Repair(
            covariance, self._row_scales, self._absent, lost, self.scan.bursts
        )

    @cached_property
    def _null(self) -> Array:
        """The directions that the channels lack, if a repair may have filled them.

        A channel with gaps has bridges and a drift of its own.
        """
        scan, rows = self.scan, np.flatnonzero(self.present)
        repaired = scan.missing.any() or scan.patches.size or scan.bursts
        if self.change or not repaired:
            return np.empty((self.present.size, 0))
        null = scan.null_space(rows, self.scales[rows])
        return np.eye(self.present.size)[:, rows] @ null

    def _piece_size(self, margin: int) -> int:
        """Return how many samples to handle at once, if they need such a margin."""
        in_cache = scan_module.PIECE_VALUES // max(self._absent.size, 8)
        size = min(in_cache, max(self.n_times // _MIN_PIECES, _MIN_PIECE_SAMPLES))
        return max(size, _PIECE_MARGINS * (margin + self._reach), 256)

    def good(self, window: Window) -> Mask:
        """Mark the samples that may be learned from.

        :meta private:
        """
        if not self._untrusted.size:
            return np.ones(window.size, bool)
        return outside(self._untrusted, np.arange(window.start, window.stop))

    def _references(self, window: Window) -> Array:
        if not self.ref_names:
            return np.empty((0, window.size))
        wide, rows = (
            window.widened(self._reach),
            np.flatnonzero(self._mixing.any(axis=0)),
        )
        refs = self._mixing[:, rows] @ self._rows(wide, rows)[1]
        refs = filtered(refs, self._taps, self.timeline.breaks_in(wide))
        return np.ascontiguousarray(refs[:, window.within(wide)])

    def _rows(self, window: Window, rows: Indices) -> tuple[Array, Array]:
        """Return some rows as stored, and scaled, repaired and without drift."""
        (start, stop), n = window[:2], len(self.ch_names)
        stored, x, gaps = self.scan.read(rows, start, stop, 1 / self._row_scales[rows])
        in_burst = self.scan.bursts and self._repair.bursts_in(start, stop)
        if gaps is not None or in_burst or self.change or self._absent[rows].any():
            if rows.size < self._absent.size:  # predicting needs the other rows
                return stored, self._rows(window, np.arange(self._absent.size))[1][rows]
            self._repair.apply(x, gaps, np.arange(start, stop))
        if self._null.size and rows.size >= n:
            x[:n] -= self._null @ (self._null.T @ x[:n])
        # With no low-pass, the user has asked for no filtering at all.
        if np.isfinite(self._filters.lowpass) and self.scan.treatment == "repaired":
            sizes = lengths(self.timeline.breaks_in(window), window.size)
            fade_mains(x, self.sfreq, sizes, start == window.first, stop == window.last)
        return stored, x

    def _gather(self, window: Window, factor: int = 1) -> list[Segment]:
        """Read a window of any length, and decimate it, with little extra memory."""
        reach, sfreq = DECIMATION_REACH * factor, self.sfreq / factor
        breaks = self.timeline.breaks_in(window)
        parts = [window] if breaks.size else window.cut(self._piece_size(reach), factor)
        if factor == 1 and len(parts) == 1:
            return split(self.read(window)[1])
        starts = np.append(0, breaks)
        counts = -(-lengths(breaks, window.size) // factor)
        stretch, k = places_in_groups(counts)
        times = starts[stretch] + factor * k
        data = np.empty((len(self.ch_names), times.size))
        refs = np.empty((len(self.ref_names), times.size))
        for part in parts:
            skipped = min(part.start - part.first, reach) // factor
            wide = part.widened(reach)._replace(start=part.start - skipped * factor)
            first, last = np.searchsorted(window.start + times, part[:2])
            segment = self.read(wide)[1]
            for target, x in (data, segment.data), (refs, segment.refs):
                x = by_stretch(partial(decimate, q=factor), x, breaks)
                target[:, first:last] = x[:, skipped : skipped + last - first]
        good = np.logical_and.reduceat(self.good(window), times)
        start = (window.start - window.first) // factor
        whole = Segment(data, refs, good, sfreq, start, 0.0, np.cumsum(counts)[:-1])
        onsets = ((window.start + starts) / self.sfreq).tolist()
        return [replace(x, onset=t) for x, t in zip(split(whole), onsets, strict=True)]
