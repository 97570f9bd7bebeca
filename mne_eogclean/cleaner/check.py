"""The check that every cleaning makes of its own result."""

from collections.abc import Sequence
from typing import NamedTuple

import mne
import numpy as np
from scipy import ndimage, signal

from .._logging import CleaningWarning, warn
from .._typing import Array
from ..kernels import growth
from ..kernels.events import locked_energy
from ..kernels.linear import regress
from ..ocular.sample import RATE
from ..recording import Segment
from ..recording.prepared import Prepared
from ..recording.windows import Window
from .excerpt import Excerpt, Part

# A second has grown if it is this many times its former amplitude, counted as no less
# than twice the usual one. Sound cleanings stay under 1.3.
_GROWN = 1.6
MUCH_LEFT = 1 / 3  # of the amplitude of the mean blink
_BLINK = 0.2  # s on each side of the peak
_WHOLE = 0.7  # a single blink counts as left if this much stays, with the EEG under it
_FEWEST_BLINKS = 3  # in the mean of fewer, the EEG under them counts as left
_FEWEST_SACCADES = 10
_STEP = 3  # samples on each side of a saccade
_MOST_LEFT = 0.6  # of the steps that the EOG explains
_NOISY = 10.0  # times the median channel's background; it would hide what is left
_MUCH_TAKEN = 0.5  # of the power; subtracting a sound EOG takes up to a third
_NOTICEABLE = 0.05  # of all the power
_FAST = 8.0  # Hz; the eyes have little power above this
_MUCH_CHANGED = 0.35  # of the amplitude there
_LEAST_QUIET = 5.0  # s
# The most in which to look for the eyes.
_KEPT_VALUES, _KEPT_SECONDS = 2**19, 600.0


class _Piece(NamedTuple):
    window: Window
    power: Array  # (3, n_channels, n_blocks): of the data, the estimate, the result
    part: Part | None  # if it is in the excerpt
    failed: bool  # the estimate was not finite


class Check:
    """Measures a cleaning piece by piece, and then says where it falls short."""

    def __init__(
        self,
        prepared: Prepared,
        label: str,
        advice: Sequence[str],
        why_nothing: str,
        background: growth.Limit | None,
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
        self._kept = min(_KEPT_VALUES / self._rows.size / RATE, _KEPT_SECONDS) / seconds

    def hold_back(
        self, stored: Array, artifact: Array
    ) -> tuple[Array | None, Array, Array]:
        """Return the share of the artifact to take at each time, if not all of it.

        The data and what is then taken follow, from 1 to 30 Hz.
        """
        sfreq, scales = self._prepared.sfreq, self._prepared.scales[self._rows, None]
        taken, share = growth.downsample(artifact, sfreq), None
        before = growth.downsample(stored, sfreq) / scales
        a, b = (growth.detrend(x, self._rate) for x in (before, taken))
        if self._background is not None:
            gain = growth.safe_gain(a, b, self._rate, self._background)
            if gain.min() < 1:
                share = growth.stretched(gain, stored.shape[1])
                taken *= growth.downsample(share[None], sfreq)
                b = growth.detrend(taken, self._rate)
        return share, a, b

    def measure(
        self,
        window: Window,
        wide: Window,
        segment: Segment,
        stored: Array,
        artifact: Array | None,
    ) -> tuple[Array | None, _Piece]:
        """Measure a piece with its context; this may run in several threads.

        Also returns the share of the artifact to take, as `hold_back` does.
        """
        taken = np.zeros(stored.shape) if artifact is None else artifact
        (share, a, b), sfreq = self.hold_back(stored, taken), self._prepared.sfreq
        length, step = window.stop - window.start, growth.step(sfreq)
        first = (window.start - wide.start) // step
        own = slice(first, first + length // step)
        power = [growth.block_power(x[:, own] ** 2, self._rate) for x in (a, b, a - b)]
        # Multiples of the golden ratio spread evenly, whatever their number.
        kept = window.start // length * 0.618034 % 1 <= self._kept
        part = None
        if kept:
            taken = taken if share is None else share * taken
            part = Part.of(self._prepared, window, wide, segment, stored, taken)
        failed = artifact is None
        return share, _Piece(window, np.array(power, np.float32), part, failed)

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
        kept = [piece.part for piece in pieces if piece.part and piece.part.times.size]
        sample = Excerpt(kept, self._prepared) if kept else None
        if removed <= 1e-10 * before:
            self._nothing_removed(sample)
            return
        verb = "lowered" if after <= before else "raised"
        mne.utils.logger.info(
            f"{self._label} {verb} the power from 1 to 30 Hz by "
            f"{abs(after / (before or 1.0) - 1):.1%}"
        )
        self._check_growth(power, times)
        if sample:
            if left := self._left(sample):
                self._warn(f"left {left}.", self._for_more)
            self._check_quiet(sample)
            if self._background is not None:
                self._check_fast(sample)

    def _nothing_removed(self, sample: Excerpt | None) -> None:
        left = sample and self._left(sample)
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

    def _left(self, sample: Excerpt) -> str | None:
        return self._blinks_left(sample) or self._saccades_left(sample)

    def _saccades_left(self, sample: Excerpt) -> str | None:
        """Describe what the EOG still explains at the saccades, if that is much."""
        peaks, leads = sample.eyes.saccades, sample.leads
        if peaks.size < _FEWEST_SACCADES * len(leads) or not len(leads):
            return None
        leads, before, after = (
            x.take(peaks + _STEP, 1, mode="clip")
            - x.take(peaks - _STEP, 1, mode="clip")
            for x in (leads, sample.before, sample.after)
        )
        for lead in leads[:, None]:
            explained, left = (
                np.sum(regress(x, lead) ** 2, axis=1) for x in (before, after)
            )
            row = left.argmax()
            plain = left[row] > np.sum(after[row] ** 2) / 2
            if plain and left.sum() > _MOST_LEFT**2 * explained.sum():
                return (
                    f"{np.sqrt(left.sum() / explained.sum()):.0%} of {peaks.size} "
                    f"saccades that the EOG shows, most in {self._name(row)}"
                )
        return None

    def _blinks_left(self, sample: Excerpt) -> str | None:
        """Describe what stays of the blinks, if that is much."""
        half, peaks = round(_BLINK * RATE), sample.eyes.blinks
        peaks = peaks[(peaks >= half) & (peaks < sample.good.size - half)]
        if not peaks.size:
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
        several = peaks.size >= _FEWEST_BLINKS
        if several and left > MUCH_LEFT**2 * energy[top].sum() > 0:
            share = np.sqrt(left / energy[top].sum())
            return f"{share:.0%} of {peaks.size} blinks, {place}"
        whole = (stays > _WHOLE * sizes) & (sizes >= np.median(sizes))
        count = whole.sum()
        return f"{count} of {peaks.size} blinks, {place}" if count else None

    def _check_quiet(self, sample: Excerpt) -> None:
        """Warn if much was taken where the eyes did nothing."""
        before, taken = sample.before**2, (sample.before - sample.after) ** 2
        still, quiet, good = sample.still, sample.quiet, sample.good
        brain = taken[:, still].sum()
        gated = self._background is not None
        if not gated:  # then it goes at the other times too
            brain *= good.sum() / max(still.sum(), good.sum() / 2, 1)
        # If most of what goes is the brain's, the data were better before.
        if brain > max(taken[:, good].sum() / 2, _NOTICEABLE * before[:, good].sum()):
            times, when, doubt = still, "while the eyes were still", "That is probably"
        elif not gated and taken[:, quiet].sum() > _MUCH_TAKEN * before[:, quiet].sum():
            times, when = quiet, "far from any blink or saccade"
            doubt = "Unless the eyes moved slowly then, that is"
        else:
            return
        if times.sum() >= _LEAST_QUIET * RATE and before[:, times].any():
            lost = taken[:, times].sum(axis=1)
            self._warn(
                f"changed {lost.sum() / before[:, times].sum():.0%} of the power "
                f"{when}, most in {self._name(lost.argmax())}. {doubt} brain activity: "
                "look at it with viz.plot_traces()."
            )

    def _check_fast(self, sample: Excerpt) -> None:
        """Warn if the rhythms outside the blinks have changed much."""
        away = sample.unmarked.copy()
        away[sample.eyes.blinks] = False
        away = ndimage.minimum_filter1d(away, round(RATE))
        if away.sum() < _LEAST_QUIET * RATE:
            return
        sos = signal.butter(3, _FAST, "high", fs=RATE, output="sos")
        before, taken = (
            np.sum(signal.sosfilt(sos, x)[:, away] ** 2, axis=1)
            for x in (sample.before, sample.before - sample.after)
        )
        if taken.sum() > _MUCH_CHANGED**2 * before.sum() > 0:
            self._warn(
                f"changed the activity over {_FAST:g} Hz outside the blinks by "
                f"{np.sqrt(taken.sum() / before.sum()):.0%}, most in "
                f"{self._name(taken.argmax())}. That is brain activity, unless it came "
                "with saccades or movements: see viz.plot_traces()."
            )

    def _warn(self, text: str, advice: str = "") -> None:
        warn(f"{self._label} {text} {advice or self._for_less}", CleaningWarning)

    def _name(self, row: int | np.integer) -> str:
        return self._prepared.setup.ch_names[self._rows[row]]

    def _place(self, sample: float) -> str:
        return self._prepared.survey.container.place(round(sample))
