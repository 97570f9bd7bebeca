"""A recording as the methods see it: unbroken segments of tidy, scaled samples."""

from collections.abc import Iterator
from functools import cached_property

import mne
import numpy as np

from .._logging import warn
from .._typing import Array, Indices, Mask
from ..kernels.faults import runs
from ..kernels.filters import (
    DECIMATION_REACH,
    apply_taps,
    decimate,
    fade_mains,
    lowpass_taps,
)
from ..kernels.threads import read_ahead, thread_map
from . import bands
from .channels import placed_info
from .filling import fill
from .rereference import restorer
from .segment import Segment
from .setup import Setup
from .survey import BLOCK_RATE, PIECE_VALUES, Gap, Survey
from .windows import Window, spread

_SAMPLE_VALUES = 2**25  # the most that a sample for fitting may hold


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

    def __init__(
        self,
        survey: Survey,
        setup: Setup,
        lowpass: float | None,
        with_refs: bool = True,
    ) -> None:
        self._survey, self._setup, self._container = survey, setup, survey.container
        self.sfreq, self.n_times = survey.sfreq, survey.container.n_times
        self.duration = self.n_times / self.sfreq
        self.ch_names, self.ch_types = setup.ch_names, setup.ch_types
        self.positions, self.minus_positions = setup.positions, setup.minus_positions
        self.ref_names = setup.ref_names if with_refs else []
        self.n_eog = setup.n_eog if with_refs else 0
        n_rows = len(setup.row_names if with_refs else self.ch_names)
        row = {name: i for i, name in enumerate(survey.names)}
        self._rows = np.array([row[name] for name in setup.row_names[:n_rows]], np.intp)
        # An average has less background than its trials; methods expect it at 1.
        shrink = np.sqrt(setup.nave / self._container.nave)
        self._scales, self._shrink = setup.scales[:n_rows] * shrink, shrink
        self.scales = self._scales[: len(self.ch_names)]
        self._covariance = setup.covariance[:n_rows, :n_rows]
        self._mixing = setup.mixing[: len(self.ref_names), :n_rows] * self._scales
        self._absent = np.zeros(n_rows, bool)
        self._lost = np.empty((len(self.ch_names), 0))  # projected out since the fit
        self._stretches = [Window(a, b, a, b) for a, b in survey.stretches]
        self._edge = bands.lowpass_edge(self._container.info["lowpass"], lowpass)
        self._taps = lowpass_taps(self.sfreq, self._edge)
        self._highpass = 0.0

    @property
    def ref_scales(self) -> Array:
        """What one unit of each reference is in the data's units."""
        return self._setup.ref_scales[: len(self.ref_names)] * self._shrink

    @cached_property
    def info(self) -> mne.Info:
        """The Info of the channels to clean, with their positions filled in."""
        return placed_info(
            self._container.info, self.ch_names, self.positions, self.minus_positions
        )

    @cached_property
    def _distrusted(self) -> Indices:
        """The spans to learn nothing from. A gap in a few data channels is none."""
        survey, rows = self._survey, self._rows[~self._absent]
        missing = survey.missing[rows]
        blocks = missing[survey.is_lead[rows]].any(axis=0) | survey.popped[rows].any(
            axis=0
        )
        blocks |= 4 * missing.sum(axis=0) > len(rows)
        marked = np.array(self._container.spans.bad, np.intp).reshape(-1, 2)
        # The references' filter smears a bad span's content a little.
        marked = marked + np.array([-1, 1]) * int(0.1 * self.sfreq)
        return np.vstack([marked, survey.edges[runs(blocks)]])

    @cached_property
    def _restorer(self) -> Array:
        others = self._rows.size - len(self._lost)
        return restorer(np.pad(self._lost, ((0, others), (0, 0))), self._covariance)

    def _good(self, window: Window) -> Mask:
        good, spans = (
            np.ones(window.stop - window.start, bool),
            self._distrusted - window.start,
        )
        for start, stop in spans[(spans[:, 0] < good.size) & (spans[:, 1] > 0)]:
            good[max(start, 0) : stop] = False
        return good

    def _tidy(self, window: Window, which: Indices) -> tuple[Array, Array]:
        """Return some rows as they are stored, and tidied."""
        survey, rows = self._survey, self._rows[which]
        stored = self._container.read(survey.channels[rows], window.start, window.stop)
        tidy, kinds = survey.detrend(
            stored, rows, window.start, 1 / self._scales[which]
        )
        n, gaps = len(self.ch_names), kinds is not None or self._absent[which].any()
        if (gaps or self._lost.size) and which.size < self._rows.size:
            # Filling in needs the other rows.
            return stored, self._tidy(window, np.arange(self._rows.size))[1][which]
        if gaps:
            kinds = np.full(tidy.shape, Gap.BRIEF, np.int8) if kinds is None else kinds
            kinds[self._absent] = Gap.LOST
            fill(tidy, kinds, self._covariance)
        if self._lost.size:
            tidy[:n] -= self._lost @ (self._restorer @ tidy)
        if np.isfinite(self._edge):  # or the user has asked for no filtering at all
            if window.start == window.first:
                fade_mains(tidy, self.sfreq)
            if window.stop == window.last:
                fade_mains(tidy[:, ::-1], self.sfreq)
        return stored, tidy

    def _refs(self, window: Window) -> Array:
        if not self.ref_names:
            return np.empty((0, window.stop - window.start))
        wide = window.widened(self._taps.size // 2)
        which = np.flatnonzero(self._mixing.any(axis=0))
        refs = (
            self._mixing[:, which]
            / self.ref_scales[:, None]
            @ self._tidy(wide, which)[1]
        )
        n = self.n_eog if self._highpass else len(refs)
        refs[:n] = apply_taps(refs[:n], self._taps)
        refs[n:] = apply_taps(
            refs[n:], lowpass_taps(self.sfreq, self._edge)
        )  # as the EEG
        return np.ascontiguousarray(refs[:, window.within(wide)])

    def _read(self, window: Window) -> tuple[Array, Segment]:
        stored, data = self._tidy(window, np.arange(len(self.ch_names)))
        start, onset = window.start - window.first, window.start / self.sfreq
        return stored, Segment(
            data, self._refs(window), self._good(window), self.sfreq, start, onset
        )

    def _gather(self, window: Window, q: int = 1) -> Segment:
        """Read a window of any length, and decimate it, with little extra memory."""
        parts = window.cut(self._piece_size(DECIMATION_REACH * q), q)
        if q == 1 and len(parts) == 1:
            return self._read(window)[1]
        n = -((window.start - window.stop) // q)
        data, refs = (
            np.empty((len(self.ch_names), n)),
            np.empty((len(self.ref_names), n)),
        )
        for part in parts:
            before = min(part.start - part.first, DECIMATION_REACH * q) // q
            wide = part.widened(DECIMATION_REACH * q)._replace(
                start=part.start - before * q
            )
            segment = self._read(wide)[1]
            at, count = (
                (part.start - window.start) // q,
                -((part.start - part.stop) // q),
            )
            for target, source in ((data, segment.data), (refs, segment.refs)):
                target[:, at : at + count] = decimate(source, q)[
                    :, before : before + count
                ]
        good = np.logical_and.reduceat(self._good(window), np.arange(n) * q)
        start, onset = (window.start - window.first) // q, window.start / self.sfreq
        return Segment(data, refs, good, self.sfreq / q, start, onset)

    def _piece_size(self, margin: int) -> int:
        reach = margin + self._taps.size // 2
        # Several pieces are in memory at once, so a small recording gets small ones.
        size = min(
            PIECE_VALUES // max(self._rows.size, 8), max(self.n_times // 24, 4096)
        )
        return max(size, 8 * reach, 256)

    def _spread(self, seconds: float) -> list[Window]:
        """Choose windows of about that total length, evenly among the trusted ones."""
        wanted = seconds * self.sfreq
        windows = self._stretches
        if self.n_times > wanted:
            size = int(np.clip(seconds / 8, 2.0, 20.0) * self.sfreq)
            windows = [part for stretch in windows for part in stretch.cut(size)]
        if self._distrusted.size:
            windows = [window for window in windows if self._good(window).any()]
        return spread(windows, wanted)

    def sample(
        self, seconds: float = 300.0, sfreq: float | None = None
    ) -> list[Segment]:
        """Return the recording, or evenly spread parts of it if it is long.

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
        most = _SAMPLE_VALUES * q / max(self._rows.size, 1) / self.sfreq
        windows = self._spread(min(seconds, most))
        return thread_map(lambda window: self._gather(window, q), windows)

    def segments(self) -> list[Segment]:
        """Return all of the recording at once.

        Returns
        -------
        segments : list of Segment
            One for each unbroken stretch.
        """
        return [self._gather(window) for window in self._stretches]

    def _tiles(self, margin: float) -> list[tuple[Window, Window]]:
        """Return the recording's pieces, each without and with its context."""
        samples = int(np.ceil(margin * self.sfreq))
        size = self._piece_size(samples)
        windows = [part for stretch in self._stretches for part in stretch.cut(size)]
        return [(window, window.widened(samples)) for window in windows]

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
            lambda tile: (self._read(tile[1])[1], tile[0].within(tile[1])),
            self._tiles(margin),
        )

    def _usable_seconds(self) -> float:
        return float(
            np.diff(self._survey.edges)[~self._survey.marked].sum() / self.sfreq
        )

    def _match_band(self) -> None:
        """Find the high-pass that the EEG has had and the EOG has not."""
        survey, n = self._survey, len(self.ch_names)
        declared = float(self._container.info["highpass"])
        if not self.n_eog or not n or self._absent[n:].any():
            return
        rows = self._rows[survey.is_lead[self._rows]]
        in_epochs = survey.drift.short and not self._container.continuous
        if declared and in_epochs and survey.drift.unfiltered[rows].all():
            warn(
                "The EEG is high-passed but the EOG seems not, which can only "
                "partly be made up for within epochs. Clean the Raw, or filter it with "
                "picks=['eeg', 'eog'] before you cut it."
            )
        if declared > bands.SLOW_HIGHPASS:
            sample, rate, candidates = self.sample(60.0), self.sfreq, {declared}
            eeg = [segment.data * segment.good for segment in sample]
            leads = [segment.refs[: self.n_eog] * segment.good for segment in sample]
        else:
            waves = survey.slow_waves()[self._rows] / self._scales[:, None]
            waves[self._absent] = 0.0
            parts = np.split(waves, np.flatnonzero(survey.first)[1:], axis=1)
            parts = [part for part in parts if part.shape[1] >= 6 * BLOCK_RATE]
            eeg = [part[:n] for part in parts]
            leads = [self._mixing[: self.n_eog] @ part for part in parts]
            rate, candidates = BLOCK_RATE, {*bands.USUAL_HIGHPASSES, max(declared, 0.3)}
        if eeg:
            self._highpass = bands.best_highpass(eeg, leads, rate, sorted(candidates))
            self._taps = bands.reference_taps(self.sfreq, self._highpass, self._edge)

    def _measure_refs(self) -> None:
        """Fix the references' scales at their background amplitudes."""
        parts = [part for window in self._spread(60.0) for part in window.cut(2**18)]
        if self.ref_names and parts:
            step = max(int(self.sfreq / 50), 1)
            traces = [
                self._refs(part)[:, self._good(part)][:, ::step] for part in parts
            ]
            self._setup.ref_scales = background(np.hstack(traces))


def background(x: Array) -> Array:
    """Return each row's amplitude between events, which is never zero."""
    spread = np.median(np.abs(x - np.median(x, axis=1, keepdims=True)), axis=1)
    level = np.maximum(1.4826 * spread, 0.02 * np.sqrt(np.mean(x**2, axis=1)))
    return np.where(level > 0, level, 1.0)
