"""Reasons to look at a cleaning, each with the moment that shows it best."""

from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np
from scipy import ndimage

from .._typing import Array, Indices
from ..kernels.events import locked_energy
from ..kernels.faults import runs
from .harm import quiet_energy
from .pair import Pair, ratio
from .residual import Scores, saccade_groups

MUCH_LEFT = 0.3  # of the mean blink's amplitude
MUCH_CHANGED = 0.3  # of the amplitude over 4 Hz, away from the events
MUCH_POWER = 1.5  # dB, gained in any band
# Slow eye movements between the events rightly take some delta and theta with them.
MUCH_LOST = {"delta": 5.0, "theta": 3.0, "alpha": MUCH_POWER, "beta": MUCH_POWER}  # dB

_HIGHPASS = 1.0  # Hz; slower waves outweigh an event in a mean of few
_BLINK_S = 0.2  # on each side of the peak
# Blinks are judged where they are largest. Elsewhere, what is locked to them is mostly
# the brain's response, or the movement that came with them.
_BLINK_CHANNELS = 3
_SERIES = 5  # blinks in a row; a movement hides fewer
# An electrode's pops pass for saccades, but only true ones show on a second channel.
_SACCADE_CHANNELS, _SECOND_CHANNEL = 2, 0.5  # the least size there, of the first's
_MIN_SACCADES = 10
_MOST_SACCADES_LEFT = 0.6  # small saccades are left on purpose, to spare the brain
_FAST = 4.0  # Hz, as in quiet_change
# The channels next to the eyes rightly change about twice as much as the whole head.
_MUCH_CHANGED_IN_ONE = 2 * MUCH_CHANGED
_MUCH_GROWN = 2.0  # times a second's amplitude, or twice the usual one if that is more


class Moment(NamedTuple):
    """A place in a pair's arrays."""

    row: int
    sample: int


class Concern(NamedTuple):
    """A warning in plain words, and where to look."""

    text: str
    moment: Moment


class Concerns:
    """Judges a cleaning by its scores, and by the channels where it matters most."""

    def __init__(self, pair: Pair, scores: Scores) -> None:
        self._pair, self._scores = pair, scores
        # In single precision, to save memory on long recordings.
        self._before, self._after = (
            cast(Array, pair.highpass(x, _HIGHPASS).astype(np.float32))
            for x in pair.scaled
        )
        self._blinks = pair.windows(pair.events.blinks.peak, _BLINK_S)

    def __iter__(self) -> Iterator[Concern]:
        """Yield each concern, the gravest first."""
        pair = self._pair
        if np.array_equal(pair.before, pair.after):
            if len(pair.events):
                text = "Nothing was removed, though there are blinks or saccades."
                yield Concern(text, self.worst_blink())
            return
        yield from self._growth()
        if (left := self.blinks_left()) > MUCH_LEFT:
            yield Concern(
                f"Much of the artifact is left: {left:.0%} of the mean blink. Check "
                "the references, or try other methods with compare_methods().",
                self.worst_blink(),
            )
        else:
            yield from self._series_left()
        yield from self._saccades_left()
        for text in self._harm():
            yield Concern(text, self.largest_change())

    def blinks_left(self) -> float:
        """Return the fraction of the mean blink that stays where it is largest."""
        if not len(self._blinks):
            return np.nan
        rows = self._blink_rows()
        before, after = (
            locked_energy(data[rows], self._blinks).sum()
            for data in (self._before, self._after)
        )
        return float(np.sqrt(max(after, 0) / before)) if before > 0 else np.nan

    def worst_blink(self) -> Moment:
        """Return the blink of which most stays; without blinks, the first event."""
        if not len(self._blinks):
            if not len(self._pair.events):
                return self.largest_change()
            sample = int(self._pair.events.peak[0])
            return Moment(int(np.abs(self._before[:, sample]).argmax()), sample)
        row = self._blink_rows()[0]
        shape = np.median(self._before[row, self._blinks], axis=0)
        return self._most_like(shape, row, self._blinks)

    def largest_change(self) -> Moment:
        """Return the second that was changed most, away from the events."""
        change = (self._after - self._before) * self._pair.quiet
        return _largest(self._power(change))

    def _blink_rows(self) -> Indices:
        return np.argsort(-locked_energy(self._before, self._blinks))[:_BLINK_CHANNELS]

    def _most_like(self, shape: Array, row: int, trials: Indices) -> Moment:
        """Return the trial that holds most of a shape after cleaning, in any sign."""
        worst = trials[np.abs(self._after[row, trials] @ shape).argmax()]
        return Moment(int(row), int(worst[worst.size // 2]))

    def _power(self, data: Array) -> Array:
        """Return the mean square over the second around each good sample."""
        power = data**2
        power *= self._pair.good
        return ndimage.uniform_filter1d(power, round(self._pair.sfreq), output=power)

    def _growth(self) -> Iterator[Concern]:
        before = self._power(self._before)
        usual = np.median(before[before > 0]) if before.max() > 0 else np.inf
        gain = self._power(self._after)
        gain /= before.clip(min=_MUCH_GROWN**2 * usual)
        moment = _largest(gain)
        if gain[moment] > _MUCH_GROWN**2:
            yield Concern(
                f"{self._pair.ch_names[moment.row]} became {gain[moment] ** 0.5:.1f} "
                "times as large for a second. An artifact may have spread there from "
                "another channel.",
                moment,
            )

    def _series_left(self) -> Iterator[Concern]:
        """Find a part of the recording whose blinks stay, though the others went."""
        if len(self._blinks) < _SERIES:
            return
        rows = self._blink_rows()
        before, after = (x[rows][:, self._blinks] for x in (self._before, self._after))
        shape = np.median(before, axis=1)
        sizes, stays = (np.einsum("cbt,ct->b", x, shape) for x in (before, after))
        series = runs(np.abs(stays) > np.abs(sizes) / 2)
        start, stop = max(series, key=lambda ends: ends[1] - ends[0], default=(0, 0))
        if stop - start >= _SERIES:
            yield Concern(
                f"Over half is left of {stop - start} blinks in a row. Check whether "
                "an electrode failed or moved there.",
                self._most_like(shape[0], rows[0], self._blinks[start:stop]),
            )

    def _saccades_left(self) -> Iterator[Concern]:
        background = np.median(np.abs(self._before), axis=1) / 0.675  # a robust SD
        for trials, signs in saccade_groups(self._pair):
            before = locked_energy(self._before, trials, signs)
            rows = np.argsort(-before)[:_SACCADE_CHANNELS]
            # The median one, since a few large swings would pass for many saccades.
            typical = np.median(signs[:, None] * self._before[rows][:, trials], axis=1)
            sizes = typical.std(axis=1) / np.maximum(background[rows], 1e-12)
            if len(trials) < _MIN_SACCADES or sizes[0] < 1:  # lost in the background
                continue
            if sizes[-1] < _SECOND_CHANNEL * sizes[0]:
                continue
            after = locked_energy(self._after[rows], trials, signs)
            left = np.sqrt(max((after / before[rows]).min(), 0))
            if left > _MOST_SACCADES_LEFT:
                yield Concern(
                    f"Much of the eye movements is left: {left:.0%} of {len(trials)} "
                    f"saccades, most in {self._pair.ch_names[rows[0]]}. Check the "
                    "references, or try other methods with compare_methods().",
                    self._most_like(typical[0], rows[0], trials),
                )

    def _harm(self) -> Iterator[str]:
        changed, where = self._scores.changed, ""
        if not changed > MUCH_CHANGED:
            changes = self._change_by_channel()
            if changes.max() > _MUCH_CHANGED_IN_ONE:
                changed = changes.max()
                where = f" in {self._pair.ch_names[changes.argmax()]}"
        if changed > MUCH_CHANGED:
            yield (
                f"The EEG was changed much: by {changed:.0%}{where} away from ocular "
                "events. Unless the eyes moved then too, brain activity was removed. "
                "Look at the traces and spectra, or try other methods with "
                "compare_methods()."
            )
        for band, change in self._scores.band_power.items():
            if change < -MUCH_LOST[band] or change > MUCH_POWER:
                yield (
                    f"Away from ocular events, {band} power changed by {change:+.1f} "
                    "dB. Analyses of this band may be biased."
                )
        if not len(self._pair.events):
            yield (
                "No blink or saccade was found, yet the data were changed. Check that "
                "what was removed is ocular."
            )

    def _change_by_channel(self) -> Array:
        """Return the fraction of each channel's fast EEG that was changed or lost."""
        before, after = self._before, self._after
        change, size, kept = (
            np.sqrt(quiet_energy(self._pair, x, _FAST))
            for x in (after - before, before, after)
        )
        # A channel next to the reference electrode has little EEG, so its change is
        # compared with half of the median channel's. Its loss is compared with its own.
        changed = change / np.maximum(size, np.median(size) / 2 or np.inf)
        return np.fmax(changed, ratio(size - kept, size))  # a flat channel gives NaN


def _largest(values: Array) -> Moment:
    return Moment(*map(int, np.unravel_index(values.argmax(), values.shape)))
