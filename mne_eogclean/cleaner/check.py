"""The check that every cleaning makes of its own result. It changes nothing."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

from .._logging import CleaningWarning, log, warn
from .._typing import Array, Indices, Mask
from ..kernels import growth
from ..kernels.events import locked_energy
from ..kernels.linear import regress
from ..kernels.resampling import RATE
from ..kernels.stretches import by_stretch
from ..ocular.detector import detect
from ..ocular.eyes import Eyes
from ..ocular.sample import Sample
from ..recording import Recording
from ..recording.timeline import Window
from ..recording.writer import Piece
from .conditions import warn_after_cleaning
from .traits import Report

# A second has grown if it is this many times its former amplitude, counted as no less
# than twice the usual one. Sound cleanings stay under 1.3.
_GROWN = 1.6
_NOTHING = 1e-10  # of the power; an estimate with less is rounding
MUCH_LEFT = 1 / 3  # of the amplitude of the mean blink
_BLINK = 0.2  # s on each side of the peak
_BLINK_CHANNELS = 3  # those with the largest blinks are judged
_WHOLE = 0.7  # a single blink counts as left if this much stays, with the EEG under it
_MIN_SHARE_WHOLE = 1 / 40  # of the blinks; fewer hardly change a mean over trials
_MIN_BLINKS = 3  # in the mean of fewer, the EEG under them counts as left
_MIN_SACCADES = 10  # for each lead
_STEP = 3  # samples on each side of a saccade
_MAX_STEPS_LEFT = 0.6  # of the steps that the EOG explains
_NOISY = 10.0  # times the median channel's background; it would hide what is left
_MUCH_TAKEN = 0.5  # of the power; subtracting a sound EOG takes up to a third
_NOTICEABLE = 0.05  # of all the power
_FAST = 8.0  # Hz; the eyes have little power above this
_MUCH_CHANGED = 0.35  # of the amplitude there
_MIN_QUIET = 5.0  # s


class Measure(NamedTuple):
    """What the check keeps of a piece."""

    blocks: Indices
    counts: Indices  # of the values that each block's energy sums
    energy: np.ndarray  # (3, n_channels, n_blocks): of data, artifact and result
    columns: slice  # of the recording's excerpt
    removed: Array  # the artifact there


class Check:
    """Measures a cleaning piece by piece, and then says where it falls short.

    A ``gated`` method is meant to remove nothing while the eyes are still.
    """

    def __init__(
        self, recording: Recording, label: str, report: Report, gated: bool
    ) -> None:
        self._recording, self._label, self._report = recording, label, report
        self._gated, self._rows = gated, np.flatnonzero(recording.present)
        # Taken now, since the recording may be corrected in place.
        self._excerpt, self._segment = recording.scan.excerpt, recording.excerpt
        self._removed = np.zeros((self._rows.size, self._segment.good.size))

    def measure(self, piece: Piece) -> Measure:
        """Measure a piece; this may run in several threads."""
        timeline, window, wide = self._recording.timeline, piece.window, piece.wide
        samples = np.arange(wide.start, wide.stop, dtype=float)
        times = by_stretch(
            partial(growth.bin_means, sfreq=piece.sfreq), samples, piece.breaks
        )
        own = slice(*np.searchsorted(times, window[:2]))
        blocks, starts, counts = np.unique(
            timeline.block_at(times[own]), return_index=True, return_counts=True
        )
        energy = growth.energies(
            piece.data_in_band, piece.artifact_in_band, own.start + starts, counts
        )
        removed = self._excerpt.resample(piece.artifact, wide, window, timeline)
        return Measure(blocks, counts, energy.astype(np.float32), *removed)

    def conclude(self, measures: Sequence[Measure], diverged: Sequence[Window]) -> None:
        """Log what was removed, and warn of each shortfall."""
        if diverged:
            seconds = sum(window.size for window in diverged) / self._recording.sfreq
            self._warn(
                f"diverged {self._place(diverged[0].start)}, and {seconds:.1f} s are "
                "returned uncorrected."
            )
            return
        warn_after_cleaning(self._recording)
        for measure in measures:
            self._removed[:, measure.columns] = measure.removed
        blocks, power = self._block_powers(measures)
        before, removed, after = power.sum(axis=(1, 2), dtype=float)
        if removed <= _NOTHING * before:
            self._warn_of_nothing()
            return
        verb = "lowered" if after <= before else "raised"
        change = abs(after / (before or 1.0) - 1)
        log(f"{self._label} {verb} the power from 1 to 30 Hz by {change:.1%}")
        self._check_growth(blocks, power)
        if left := self._left():
            self._warn(f"left {left}.", self._report.to_remove_more)
        self._check_quiet()
        if self._gated:
            self._check_fast()

    def _block_powers(self, measures: Sequence[Measure]) -> tuple[Indices, Array]:
        """Return the measured blocks and their powers, which are zero in bad spans."""
        marked = self._recording.timeline.marked
        power: np.ndarray = np.zeros((3, self._rows.size, marked.size), np.float32)
        counts = np.zeros(marked.size, np.float32)
        for measure in measures:  # two pieces may share a block
            power[..., measure.blocks] += measure.energy
            counts[measure.blocks] += measure.counts
        power *= ~marked / np.maximum(counts, 1)
        return np.flatnonzero(counts), power if counts.all() else power[..., counts > 0]

    # The excerpt before and after, above 1 Hz, and what the eyes do in it.

    def _highpassed(self, x: Array) -> Array:
        return by_stretch(partial(growth.detrend, rate=RATE), x, self._segment.breaks)

    @cached_property
    def _before(self) -> Array:
        rows, scales = self._rows, self._recording.scales
        return self._highpassed(self._excerpt.x[rows] / scales[rows, None])

    @cached_property
    def _after(self) -> Array:
        return self._before - self._highpassed(self._removed)

    @cached_property
    def _unmarked(self) -> Mask:
        timeline = self._recording.timeline
        return ~timeline.marked[timeline.block_at(self._excerpt.samples)]

    @cached_property
    def _eyes(self) -> Eyes:
        # A burst that was passed over at fit may be a blink, so only marks count.
        segment = replace(self._segment, good=self._unmarked)
        return Eyes.within(Sample.of(self._recording, [segment]))

    def _still_in_removed(self) -> Mask:
        """Mark where the eyes are still, if only the removed sources show blinks.

        The excerpt may hold too few blinks to find their pattern, which the fit knows.
        """
        sources, sample = self._report.sources, self._eyes.sample
        if self._eyes.blinks.size or sources is None or sources.filters is None:
            return self._eyes.still
        patterns = sources.patterns[:, sources.removed]
        filters = sources.filters[sources.removed]
        if (len(patterns), filters.shape[1]) != (sample.n_channels, len(sample.x)):
            return self._eyes.still
        known = Eyes(sample, patterns, filters, detect(sample, patterns, filters))
        return known.still if known.blinks.size else self._eyes.still

    # The findings.

    def _warn_of_nothing(self) -> None:
        finding, why = "removed nothing", self._report.why_nothing
        if left := self._left():
            why = f"That leaves {left}. {why or self._report.to_remove_more}"
        elif not why:
            finding = "found no ocular activity to remove"
        text = f"{self._label} {finding}: the data are returned unchanged. {why}"
        warn(text.strip(), CleaningWarning)

    def _check_growth(self, blocks: Indices, power: Array) -> None:
        before, after = growth.over_a_second(power[::2])
        usual = np.median(before[before > 0]) if before.any() else np.inf
        gain = np.sqrt(after / np.maximum(before, growth.LEEWAY**2 * usual))
        if gain.max() > _GROWN:
            row, block = np.unravel_index(gain.argmax(), gain.shape)
            seconds = np.any(gain > _GROWN, axis=0).sum() * growth.BLOCK
            place = self._place(self._recording.timeline.edges[blocks[int(block)]])
            self._warn(
                f"made {self._name(row)} {gain.max():.1f} times as large {place}, and "
                f"{seconds:.1f} s grew in all. If an artifact has spread there, "
                "annotate it as BAD or add its channel to info['bads']."
            )

    def _left(self) -> str | None:
        return self._blinks_left() or self._saccades_left()

    def _saccades_left(self) -> str | None:
        """Describe what the EOG still explains at the saccades, if that is much."""
        peaks, leads = self._eyes.saccades, self._segment.refs[: self._recording.n_eog]
        if peaks.size < _MIN_SACCADES * len(leads) or not len(leads):
            return None
        leads, before, after = (
            x.take(peaks + _STEP, 1, mode="clip")
            - x.take(peaks - _STEP, 1, mode="clip")
            for x in (self._highpassed(leads), self._before, self._after)
        )
        for lead in leads[:, None]:
            explained, left = (
                np.sum(regress(x, lead) ** 2, axis=1) for x in (before, after)
            )
            row = left.argmax()
            prevails = left[row] > np.sum(after[row] ** 2) / 2
            if prevails and left.sum() > _MAX_STEPS_LEFT**2 * explained.sum():
                return (
                    f"{np.sqrt(left.sum() / explained.sum()):.0%} of {peaks.size} "
                    f"saccades that the EOG shows, most in {self._name(row)}"
                )
        return None

    def _blinks_left(self) -> str | None:
        """Describe what stays of the blinks, if that is much."""
        half, peaks = round(_BLINK * RATE), self._eyes.blinks
        peaks = peaks[(peaks >= half) & (peaks < self._unmarked.size - half)]
        if not peaks.size:
            return None
        trials = peaks[:, None] + np.arange(-half, half + 1)
        energy = locked_energy(self._before, trials)
        spread = np.median(np.abs(self._before), axis=1)
        noisy = spread > _NOISY * np.median(spread)
        top = np.argsort(-energy * ~noisy)[:_BLINK_CHANNELS]
        before, after = self._before[top][:, trials], self._after[top][:, trials]
        # Along the usual blink, so that a swing under one does not count as left.
        shape = np.median(before, axis=1)
        sizes, stays = (np.einsum("cbt,ct->b", x, shape) for x in (before, after))
        worst = self._excerpt.samples[peaks[stays.argmax()]]
        place = f"the largest in {self._name(top[0])} {self._place(worst)}"
        left = locked_energy(self._after[top], trials).sum()
        if peaks.size >= _MIN_BLINKS and left > MUCH_LEFT**2 * energy[top].sum() > 0:
            share = np.sqrt(left / energy[top].sum())
            return f"{share:.0%} of {peaks.size} blinks, {place}"
        count = np.sum((stays > _WHOLE * sizes) & (sizes >= np.median(sizes)))
        if count < _MIN_SHARE_WHOLE * peaks.size:
            return None
        return f"{count} of {peaks.size} blinks, {place}"

    def _check_quiet(self) -> None:
        """Warn if much was taken where the eyes did nothing."""
        before, taken = self._before**2, (self._before - self._after) ** 2
        good = self._segment.good
        still, quiet = good & self._eyes.still, good & self._eyes.quiet
        total_before, total_taken = before.sum(axis=0), taken.sum(axis=0)
        # If most of what goes is the brain's, the data were better before.
        most = max(total_taken[good].sum() / 2, _NOTICEABLE * total_before[good].sum())
        if self._gated and total_taken[still].sum() > most:
            still &= self._still_in_removed()
        brain = total_taken[still].sum()
        if not self._gated:  # then it goes at the other times too
            brain *= good.sum() / max(still.sum(), good.sum() / 2, 1)
        if brain > most:
            times, when, doubt = still, "while the eyes were still", "That is probably"
        elif self._gated:
            return
        elif total_taken[quiet].sum() > _MUCH_TAKEN * total_before[quiet].sum():
            times, when = quiet, "far from any blink or saccade"
            doubt = "Unless the eyes moved slowly then, that is"
        else:
            return
        if times.sum() >= _MIN_QUIET * RATE and total_before[times].any():
            lost = taken[:, times].sum(axis=1)
            self._warn(
                f"changed {lost.sum() / total_before[times].sum():.0%} of the power "
                f"{when}, most in {self._name(lost.argmax())}. {doubt} brain activity: "
                "look at it with viz.plot_traces()."
            )

    def _check_fast(self) -> None:
        """Warn if the rhythms outside the blinks have changed much."""
        away = self._unmarked.copy()
        away[self._eyes.blinks] = False
        away = ndimage.minimum_filter1d(away, round(RATE))
        if away.sum() < _MIN_QUIET * RATE:
            return
        sos = signal.butter(3, _FAST, "high", fs=RATE, output="sos")
        before, taken = (
            np.sum(signal.sosfilt(sos, x)[:, away] ** 2, axis=1)
            for x in (self._before, self._before - self._after)
        )
        if taken.sum() > _MUCH_CHANGED**2 * before.sum() > 0:
            self._warn(
                f"changed the activity over {_FAST:g} Hz outside the blinks by "
                f"{np.sqrt(taken.sum() / before.sum()):.0%}, most in "
                f"{self._name(taken.argmax())}. That is brain activity, unless it came "
                "with saccades or movements: see viz.plot_traces()."
            )

    def _warn(self, text: str, advice: str = "") -> None:
        advice = advice or self._report.to_remove_less
        warn(f"{self._label} {text} {advice}", CleaningWarning)

    def _name(self, row: int | np.integer) -> str:
        return self._recording.ch_names[self._rows[row]]

    def _place(self, sample: int | np.integer) -> str:
        return self._recording.scan.container.place(int(sample))
