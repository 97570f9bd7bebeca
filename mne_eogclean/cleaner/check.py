"""The check that every cleaning makes of its own result."""

from collections.abc import Sequence
from typing import NamedTuple

import mne
import numpy as np
from scipy import ndimage, signal

from .._logging import CleaningWarning, warn
from .._typing import Array, Mask
from ..kernels import growth
from ..kernels.events import find_events, locked_energy
from ..ocular.events import plain_blinks
from ..ocular.templates import TELLING_CHANNELS, eye_templates
from ..recording.prepared import Prepared
from ..recording.windows import Window

# A second has grown if it is this many times its former amplitude, counted as no less
# than twice the usual one. Sound cleanings stay under 1.3.
_GROWN = 1.6
MUCH_LEFT = 1 / 3  # of the amplitude of the mean blink
_BLINK = 0.2  # s on each side of the peak
_WHOLE = 0.7  # a single blink counts as left if this much stays, with the EEG under it
_FEWEST_BLINKS = 3  # without an eye model, fewer pulses may be anything
_NOISY = 10.0  # times the median channel's background; it would hide what is left
_MUCH_TAKEN = 0.5  # of the power; subtracting a sound EOG takes up to a third
_FAST = 8.0  # Hz; the eyes have little power above this
_MUCH_CHANGED = 0.35  # of the amplitude there
_AWAY = 1.0  # s from an event, by when its tail and a high-pass's rebound are over
_LEAST_QUIET = 5.0  # s
_KEPT_VALUES = 2**19  # of the downsampled data, in which to look for blinks


class _Piece(NamedTuple):
    window: Window
    power: Array  # (3, n_channels, n_blocks): of the data, the estimate, the result
    signals: tuple[Array, Array] | None  # the data and the result, downsampled
    failed: bool  # the estimate was not finite


class Check:
    """Measures a cleaning piece by piece, and then says where it falls short."""

    def __init__(
        self,
        prepared: Prepared,
        label: str,
        advice: Sequence[str],
        why_nothing: str,
        background: float | None,
    ) -> None:
        # A method that gives this promises to enlarge nothing, and to leave the EEG
        # between blinks alone.
        self._background = background
        self._prepared, self._label = prepared, label
        self._for_more, self._for_less = advice
        self._why_nothing = why_nothing
        self._rows = np.flatnonzero(~prepared.absent[: prepared.n_channels])
        self._rate = prepared.sfreq / growth.step(prepared.sfreq)
        seconds = prepared.survey.container.n_times / prepared.sfreq
        self._kept = _KEPT_VALUES / (self._rows.size * seconds * self._rate)

    def measure(
        self, window: Window, wide: Window, stored: Array, artifact: Array | None
    ) -> tuple[Array | None, _Piece]:
        """Measure a piece with its context; this may run in several threads.

        Also returns the share of the artifact to take at each time, if not all of it.
        """
        sfreq, scales = self._prepared.sfreq, self._prepared.scales[self._rows, None]
        before, share = growth.downsample(stored, sfreq) / scales, None
        taken = 0 * before if artifact is None else growth.downsample(artifact, sfreq)
        a, b = (growth.detrend(x, self._rate) for x in (before, taken))
        if self._background is not None:
            gain = growth.safe_gain(a, b, self._rate, self._background)
            if gain.min() < 1:
                share = growth.stretched(gain, stored.shape[1])
                taken *= growth.downsample(share[None], sfreq)
                b = growth.detrend(taken, self._rate)
        length, step = window.stop - window.start, growth.step(sfreq)
        first = (window.start - wide.start) // step
        own = slice(first, first + length // step)
        power = [growth.block_power(x[:, own] ** 2, self._rate) for x in (a, b, a - b)]
        # Multiples of the golden ratio spread evenly, whatever their number.
        kept = window.start // length * 0.618034 % 1 <= self._kept
        signals = None
        if kept:
            signals = before[:, own].copy(), before[:, own] - taken[:, own]
        failed = artifact is None
        return share, _Piece(window, np.array(power, np.float32), signals, failed)

    def conclude(self, pieces: Sequence[_Piece]) -> None:
        """Log what was removed, and warn of each shortfall."""
        power = np.concatenate([piece.power for piece in pieces], axis=2)
        spans = [(*piece.window[:2], piece.power.shape[2]) for piece in pieces]
        times = np.concatenate([np.linspace(*span, endpoint=False) for span in spans])
        if failed := [piece.window for piece in pieces if piece.failed]:
            seconds = sum(w.stop - w.start for w in failed) / self._prepared.sfreq
            self._warn(
                f"diverged {self._place(failed[0].start)}, and {seconds:.1f} s are "
                "returned uncorrected."
            )
            return
        blocks = self._prepared.survey.blocks
        power[..., blocks.marked[blocks.at(times + 0.5)]] = 0.0
        before, removed, after = power.sum(axis=(1, 2), dtype=float)
        kept = [piece for piece in pieces if piece.signals]
        if removed <= 1e-10 * before:
            self._nothing_removed(kept)
            return
        verb = "lowered" if after <= before else "raised"
        mne.utils.logger.info(
            f"{self._label} {verb} the power from 1 to 30 Hz by "
            f"{abs(after / (before or 1.0) - 1):.1%}"
        )
        self._check_growth(power, times)
        if kept:
            sample = _Sample(kept, self._prepared, self._rate)
            if left := self._blinks_left(sample):
                self._warn(f"left {left}.", self._for_more)
            self._check_quiet(sample)
            if self._background is not None:
                self._check_fast(sample)

    def _nothing_removed(self, kept: list[_Piece]) -> None:
        sample = _Sample(kept, self._prepared, self._rate) if kept else None
        left = sample and self._blinks_left(sample)
        finding, why = "removed nothing", self._why_nothing
        if left:
            why = f"That leaves {left}. {why or self._for_more}"
        elif not why:
            finding = "found no ocular activity to remove"
        text = f"{self._label} {finding}: the data are returned unchanged. {why}"
        warn(text.strip(), CleaningWarning)

    def _check_growth(self, power: Array, times: Array) -> None:
        before, after = growth.over_a_second(power[::2])
        usual = np.median(before[before > 0]) if before.any() else np.inf
        gain = np.sqrt(after / np.maximum(before, 4 * usual))
        if gain.max() > _GROWN:
            row, block = np.unravel_index(gain.argmax(), gain.shape)
            seconds = np.any(gain > _GROWN, axis=0).sum() * growth.BLOCK
            self._warn(
                f"made {self._name(row)} {gain.max():.1f} times as large "
                f"{self._place(times[int(block)])}, and {seconds:.1f} s grew in all. "
                "If an artifact has spread there, annotate it as BAD or add its "
                "channel to info['bads']."
            )

    def _blinks_left(self, sample: "_Sample") -> str | None:
        """Describe what stays of the blinks, if that is much."""
        half = round(_BLINK * self._rate)
        peaks = sample.blinks
        peaks = peaks[(peaks >= half) & (peaks < sample.good.size - half)]
        if peaks.size < sample.fewest:
            return None
        trials = peaks[:, None] + np.arange(-half, half + 1)
        energy = locked_energy(sample.before, trials)
        spread = np.median(np.abs(sample.before), axis=1)
        noisy = spread > _NOISY * np.median(spread)
        top = np.argsort(-energy * ~noisy)[:3]
        before, after = sample.before[top][:, trials], sample.after[top][:, trials]
        # Along the usual blink, so that a swing under one does not count as left.
        shape = np.median(before, axis=1)
        sizes, stays = (np.einsum("cbt,ct->b", x, shape) for x in (before, after))
        worst = sample.times[peaks[stays.argmax()]]
        place = f"the largest in {self._name(top[0])} {self._place(worst)}"
        left = locked_energy(sample.after[top], trials).sum()
        several = peaks.size >= _FEWEST_BLINKS  # or the EEG under them counts as left
        if several and left > MUCH_LEFT**2 * energy[top].sum() > 0:
            share = np.sqrt(left / energy[top].sum())
            return f"{share:.0%} of {peaks.size} plain blinks, {place}"
        whole = (stays > _WHOLE * sizes) & (sizes >= np.median(sizes))
        count = whole.sum()
        return f"{count} of {peaks.size} plain blinks, {place}" if count else None

    def _check_quiet(self, sample: "_Sample") -> None:
        quiet = sample.quiet
        if quiet.sum() < _LEAST_QUIET * self._rate:
            return
        before = np.sum(sample.before[:, quiet] ** 2, axis=1)
        taken = np.sum((sample.before - sample.after)[:, quiet] ** 2, axis=1)
        if taken.sum() > _MUCH_TAKEN * before.sum() > 0:
            self._warn(
                f"changed {taken.sum() / before.sum():.0%} of the power far from any "
                f"blink or saccade, most in {self._name(taken.argmax())}. Unless the "
                "eyes moved slowly then, that is brain activity: look at it with "
                "viz.plot_traces()."
            )

    def _check_fast(self, sample: "_Sample") -> None:
        """Warn if the rhythms outside the blinks have changed much."""
        away = sample.unmarked.copy()
        away[sample.blinks] = False
        away = ndimage.minimum_filter1d(away, round(self._rate))
        if away.sum() < _LEAST_QUIET * self._rate:
            return
        sos = signal.butter(3, _FAST, "high", fs=self._rate, output="sos")
        before, taken = (
            np.sum(signal.sosfilt(sos, x)[:, away] ** 2, axis=1)
            for x in (sample.before, sample.before - sample.after)
        )
        if taken.sum() > _MUCH_CHANGED**2 * before.sum() > 0:
            self._warn(
                f"changed the activity over {_FAST:g} Hz outside the plain blinks by "
                f"{np.sqrt(taken.sum() / before.sum()):.0%}, most in "
                f"{self._name(taken.argmax())}. That is brain activity, unless it came "
                "with saccades, movements or less plain blinks: see viz.plot_traces()."
            )

    def _warn(self, text: str, advice: str = "") -> None:
        warn(f"{self._label} {text} {advice or self._for_less}", CleaningWarning)

    def _name(self, row: int | np.integer) -> str:
        return self._prepared.setup.ch_names[self._rows[row]]

    def _place(self, sample: float) -> str:
        return self._prepared.survey.container.place(round(sample))


class _Sample:
    """Pieces laid end to end without what is under 1 Hz, and the events in them."""

    def __init__(self, pieces: list[_Piece], prepared: Prepared, rate: float) -> None:
        pairs = [piece.signals for piece in pieces if piece.signals]
        self.before, self.after = (
            np.hstack([growth.detrend(x, rate) for x in parts])
            for parts in zip(*pairs, strict=True)
        )
        step = growth.step(prepared.sfreq)
        at = [step * np.arange(x.shape[1]) for x, _ in pairs]
        both = list(zip((piece.window for piece in pieces), at, strict=True))
        self.times = np.concatenate([window.start + t for window, t in both])
        self.good: Mask = np.concatenate([prepared.good(w)[t] for w, t in both])
        starts = np.cumsum([t.size for t in at]).tolist()
        # The EEG itself is searched: the method's references may be what is wrong.
        x = np.hstack([x for x, _ in pairs])
        setup, present = prepared.setup, ~prepared.absent[: prepared.n_channels]
        places = setup.positions[present], setup.minus_positions[present]
        telling = np.isfinite(places[0][:, 0]).sum() >= TELLING_CHANNELS
        templates = eye_templates(*places) if telling else None
        blocks = prepared.survey.blocks
        self.unmarked = ~blocks.marked[blocks.at(self.times)]  # a burst may be a blink
        self.blinks = plain_blinks(x, rate, self.unmarked, starts, templates)
        self.fewest = 1 if telling else _FEWEST_BLINKS
        strongest = np.linalg.eigh(self.before @ self.before.T)[1][:, -3:].T @ x
        events = find_events(strongest, rate, self.good, starts)
        busy = events.mask(self.good.size)
        busy[self.blinks] = True
        near = ndimage.maximum_filter1d(busy, 2 * round(_AWAY * rate) + 1)
        self.quiet = self.good & ~near
