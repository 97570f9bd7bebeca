"""A recording before and after cleaning, read alike, with its ocular events."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import mne
import numpy as np
from scipy import fft, ndimage, signal

from .._typing import Array, EOGSpec, Indices, Inst, Mask, Picks
from ..kernels.events import Events
from ..kernels.faults import runs
from ..kernels.filters import highpass, lowpass
from ..ocular.eyes import Eyes
from ..ocular.listing import list_events
from ..recording import Recording, open_recording

DRIFT = 0.5  # Hz; what lies below would swamp every measure on unfiltered data
LOWPASS = 40.0  # Hz; under the mains
NOTHING_TO_SCORE = (
    "There is no good data channel to score. Check picks, the channel types and "
    "info['bads']."
)
_BLOCK_VALUES = 2**18  # filtered at once, to stay in the cache
_MARGIN = 0.2  # s around an event that is not yet quiet


def check_inst(name: str, inst: Any) -> None:
    """Require an MNE recording."""
    if not isinstance(inst, mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked):
        raise TypeError(
            f"{name} must be an MNE Raw, Epochs or Evoked; got {type(inst).__name__}. "
            "Wrap an array in mne.io.RawArray, or open a file with mne.io.read_raw."
        )


def shape_of(inst: Inst) -> tuple[int, ...]:
    """Return (n_times,) or, for epochs, (n_epochs, n_times)."""
    if isinstance(inst, mne.BaseEpochs):
        # Lazy epochs know their number only once rejection has run.
        inst = inst if inst.preload else inst.copy().drop_bad(verbose=False)
        return len(inst), len(inst.times)
    return (len(inst.times),)


def check_match(
    inst: Inst, other: Inst, names: list[str], roles: tuple[str, str]
) -> None:
    """Require that ``other`` has these channels, at the rate and length of ``inst``."""
    first, second = roles
    check_inst(second, other)
    rates = inst.info["sfreq"], other.info["sfreq"]
    if not np.isclose(*rates, rtol=1e-6, atol=0):
        raise ValueError(
            f"{first} has a sampling rate of {rates[0]:g} Hz but {second} one of "
            f"{rates[1]:g} Hz. Resample both to one rate."
        )
    if missing := [name for name in names if name not in other.ch_names]:
        raise ValueError(
            f"{second} lacks the channels {missing} of {first}. Give both the same "
            "channel names, or choose those they share with picks."
        )
    shapes = shape_of(inst), shape_of(other)
    if shapes[0] != shapes[1]:
        sizes = [" epochs of ".join(map(str, shape)) + " samples" for shape in shapes]
        raise ValueError(
            f"The shapes differ: {first} has {sizes[0]} but {second} has {sizes[1]}. "
            "Crop or epoch both alike."
        )


def read(inst: Inst, names: list[str]) -> Array:
    """Return a copy of these channels, with epochs laid end to end."""
    picks = [inst.ch_names.index(name) for name in names]
    if isinstance(inst, mne.BaseEpochs):
        inst = inst if inst.preload else inst.copy()
        return np.hstack(list(inst.get_data(picks, verbose=False)), dtype=float)
    return np.array(inst.get_data(picks), dtype=float)


@dataclass(frozen=True)
class Pair:
    """What the measures work on. Everything but ``after`` comes from ``before``.

    Arrays span the whole recording, with epochs laid end to end.
    """

    inst: Inst
    ch_names: list[str]
    ch_types: list[str]
    sfreq: float
    scales: Array  # (n_channels, 1); dividing by it makes channel types comparable
    positions: Array
    spans: list[slice]  # the unbroken stretches
    good: Mask
    ref_names: list[str]  # empty where the trace is a mix of unnamed channels
    n_eog: int
    traces: Array  # the ocular references; may have no rows
    events: Events
    before: Array  # without drift, in the recording's units
    after: Array

    @classmethod
    def of(
        cls, before: Inst, after: Inst, picks: Picks = None, eog: EOGSpec = None
    ) -> Self:
        """Read a recording and its cleaned version."""
        check_inst("before", before)
        return cls.within(open_recording(before, picks, eog), before, after)

    @classmethod
    def within(
        cls, recording: Recording, before: Inst, after: Inst, first: int = 0
    ) -> Self:
        """Do the same for an open recording, or its part from the sample ``first``."""
        if not recording.ch_names:
            raise ValueError(NOTHING_TO_SCORE)
        check_match(before, after, recording.ch_names, ("before", "after"))
        samples = range(first, first + np.prod(shape_of(before)))
        segments, sfreq = recording.segments_in(samples), recording.sfreq
        starts = [round(segment.onset * sfreq) - first for segment in segments]
        spans = [
            slice(start, start + len(segment.good))
            for start, segment in zip(starts, segments, strict=True)
        ]
        eyes = Eyes.of(recording).throughout(recording, segments)
        parts = [*map(eyes.traces, segments)]
        good = np.zeros(len(samples), dtype=bool)
        traces = np.zeros((len(parts[0]), len(good)))
        data = read(before, recording.ch_names)
        for span, segment, part in zip(spans, segments, parts, strict=True):
            good[span], traces[:, span] = segment.good, part
        del segments, segment
        # Glitches are bridged for the methods, but they stay in the output.
        glitches = np.isin(first + np.arange(good.size), recording.scan.patches["time"])
        pair = cls(
            inst=before,
            ch_names=list(recording.ch_names),
            ch_types=list(recording.ch_types),
            sfreq=sfreq,
            scales=recording.scales[:, None],
            positions=recording.positions,
            spans=spans,
            good=good & ~glitches,
            ref_names=list(recording.ref_names),
            n_eog=recording.n_eog,
            traces=traces,
            events=list_events(eyes, recording.timeline).within(first, samples.stop),
            before=np.empty(0),
            after=np.empty(0),
        )
        data = pair.highpass(pair.bridge(data), DRIFT)
        traces = pair.lowpass(pair.highpass(traces, DRIFT), LOWPASS)
        pair = replace(pair, traces=traces, before=data)
        return replace(pair, after=data) if after is before else pair.against(after)

    def against(self, after: Inst) -> Self:
        """Pair the same recording with another cleaned version."""
        check_match(self.inst, after, self.ch_names, ("before", "after"))
        data = read(after, self.ch_names)
        lost = ~np.isfinite(data)
        if lost.any() and np.any(lost & np.isfinite(read(self.inst, self.ch_names))):
            raise ValueError(
                "after has NaN or infinite samples where before has none, so it cannot "
                "be scored. Check that the cleaning did not diverge."
            )
        return replace(self, after=self.highpass(self.bridge(data), DRIFT))

    def bridge(self, data: Array) -> Array:
        """Draw lines through bad samples in place, lest filters spread them."""
        for span in self.spans:
            known = np.isfinite(data[:, span]) & self.good[span]
            for index in np.flatnonzero(~known.all(axis=1)):
                row, gaps = data[index, span], np.flatnonzero(~known[index])
                kept = np.flatnonzero(known[index])
                row[gaps] = np.interp(gaps, kept, row[kept]) if kept.size else 0.0
        return data

    def highpass(self, data: Array, freq: float) -> Array:
        """High-pass each unbroken stretch by itself."""
        return self._filter(highpass, data, freq)

    def lowpass(self, data: Array, freq: float) -> Array:
        """Low-pass each unbroken stretch by itself, and remove its mean."""
        return self._filter(lowpass, data, freq)

    def read_band(self, names: list[str], low: float, high: float) -> Array:
        """Read any channels of the recording before cleaning, band-passed."""
        data = self.bridge(read(self.inst, names))
        return self.lowpass(self.highpass(data, low), high)

    def _filter(
        self, function: Callable[[Array, float, float], Array], data: Array, freq: float
    ) -> Array:
        out = np.zeros_like(data)
        for span in self.spans:
            step = 1 + _BLOCK_VALUES // (span.stop - span.start)
            for first in range(0, len(data), step):
                block = slice(first, first + step), span
                part = data[block] - data[block].mean(axis=1, keepdims=True)
                out[block] = function(part, self.sfreq, freq)
        return out

    @cached_property
    def scaled(self) -> tuple[Array, Array]:
        """Before and after without units or mains noise, which would dilute ratios."""
        before = self.lowpass(self.before, LOWPASS)
        after = self.lowpass(self.after, LOWPASS)
        before /= self.scales
        after /= self.scales
        return before, after

    def windows(self, centres: Indices, seconds: float) -> Indices:
        """Return the samples within ``seconds`` of each centre, a row a centre.

        Centres too near a break or an end are left out.
        """
        half = round(seconds * self.sfreq)
        starts, stops = np.array([(s.start, s.stop) for s in self.spans]).T
        span = np.searchsorted(starts, centres, side="right") - 1
        fits = (centres - half >= starts[span]) & (centres + half < stops[span])
        return centres[fits, None] + np.arange(-half, half + 1)

    def blink_trials(self, seconds: float) -> Indices:
        """Return the `windows` of the blinks, of which there must be one."""
        blinks = self.events.blinks
        trials = self.windows(blinks.peak, seconds)
        if not len(blinks):
            raise ValueError(
                "No blink was found before cleaning. If there are some, name the "
                "channel that shows them with eog=."
            )
        if not len(trials):
            raise ValueError(
                f"None of the {len(blinks)} blinks has {seconds:g} s of data on each "
                "side. Lower window, or use longer epochs."
            )
        return trials

    def spectra(self, mask: Mask, seconds: float) -> tuple[Array, Array, Array]:
        """Return frequencies, and Welch's densities before and after within a mask.

        Windows are shortened until three quarters of the mask can be covered.
        """
        unbroken = np.vstack([runs(mask[span]) + span.start for span in self.spans])
        n_fft = max(2, round(seconds * self.sfreq))
        freqs = fft.rfftfreq(n_fft, 1 / self.sfreq)
        if not len(unbroken):
            unknown = np.full((len(self.before), len(freqs)), np.nan)
            return freqs, unknown, unknown
        lengths = unbroken[:, 1] - unbroken[:, 0]
        typical = np.quantile(lengths, 0.25, weights=lengths, method="inverted_cdf")
        size = min(n_fft, int(typical))
        starts = np.concatenate(
            [np.arange(a, b - size + 1, size - size // 2) for a, b in unbroken]
        )
        frames = starts[:, None] + np.arange(size)
        density = partial(signal.periodogram, fs=self.sfreq, window="hann", nfft=n_fft)

        def welch(data: Array) -> Array:
            return np.array([density(row[frames])[1].mean(axis=0) for row in data])

        return freqs, welch(self.before), welch(self.after)

    @cached_property
    def quiet(self) -> Mask:
        """The good samples away from ocular events."""
        # A bad span may hide a part of an event.
        still = self.good & ~self.events.mask(len(self.good))
        quiet = ndimage.minimum_filter1d(still, 2 * round(_MARGIN * self.sfreq) + 1)
        return quiet if quiet.sum() > 0.1 * self.good.sum() else still  # heavy blinkers

    @property
    def main_trace(self) -> int:
        """The row of ``traces`` with the blinks or, failing that, most saccades."""
        if not len(self.traces):
            raise ValueError(
                "The recording has no EOG channel, frontal electrode or blink to "
                "correlate with. Name the channel nearest the eyes with eog=."
            )
        events = self.events.blinks if self.events.is_blink.any() else self.events
        return int(np.bincount(events.clearest(self.traces), minlength=1).argmax())


def ratio(numerator: Any, denominator: Any) -> Any:
    """Divide, giving infinity or NaN in silence."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.divide(numerator, denominator)
