"""Comparing would-be references with each other and with the EEG."""

from functools import cached_property

import numpy as np
from scipy import ndimage

from .._typing import Array, Mask
from ..kernels import filters
from ..kernels.linear import (
    explained_power,
    principal_components,
    regress,
    robust_std,
    spikiness,
)
from ..kernels.resampling import RATE
from ..kernels.stretches import by_stretch, lengths, places_in_groups
from .channels import Lead, is_near_the_eyes
from .leads import MIN_SECONDS, Matcher
from .scan import Scan
from .virtual import Reference, lead_reference

# Changes over these lags show the eyes, but no drift or alpha. The shorter one tells
# saccades apart even where they follow each other quickly.
_LAG, _SACCADE_LAG = 0.5, 0.1  # s
# Hz. Leads are judged without muscle or mains, and above a high-pass of up to 1 Hz that
# may have skipped them.
_BAND = (1.5, 16.5)
_INDEPENDENT = 10.0  # samples in a second of that band
_MAX_COMPONENTS = 20  # of the EEG
_WHOLE_HEAD = 8  # components; with so many, one virtual reference is enough to judge by
_SPIKY = 1.5  # spikiness above which a trace shows ocular events
_MAX_CHANCE = 0.12  # of a lead's power, that the EEG may explain beyond the expected
_MIN_SIZE_CORRELATION = 0.3  # of a lead's magnitude with the EEG's
# A lead's own noise goes into the EEG with it. It is too much where it is more than
# this share of the lead, and this many times the background of the frontal EEG.
_NOISY_SHARE, _NOISY_SIZE = 0.2, 1.5
_FRONTAL = 0.3  # of what a lead shares with the EEG, the frontal EEG must hold as much
_EVENT_QUANTILE = 0.98  # the frontal EEG is above this during events
_TWINS = 0.75  # the spikiness of two leads' difference, relative to that of their sum
_LARGER_ELSEWHERE = 1.2  # times the blinks at the forehead


def _share(trace: Array, predictors: list[Array] | Array) -> float:
    """Return the share of a trace's power that others explain."""
    if not len(predictors) or trace.size < 4 * len(predictors):
        return 0.0
    power = float(trace @ trace) or 1.0
    return explained_power(trace[None], np.asarray(predictors)) / power


class Judge:
    """Judges references in a scan's excerpt, against its channels ``eeg``.

    Unless it is ``able``, it tells only which are flat or copies.
    """

    def __init__(self, scan: Scan, eeg: list[str], virtual: list[Reference]) -> None:
        self._scan, self._virtual, excerpt = scan, virtual, scan.excerpt
        self._rows = dict(zip(scan.names, excerpt.x, strict=True))
        self._good, self._breaks = scan.excerpt_good, excerpt.breaks
        self._eeg_rows = [*map(scan.names.index, eeg)]
        self._age = places_in_groups(lengths(self._breaks, self._good.size))[1]
        seconds = self._good.sum() / RATE
        self._n_independent = seconds * _INDEPENDENT
        self.able = (
            scan.treatment == "repaired"
            and bool(eeg)
            and seconds >= MIN_SECONDS
            and self._with_lag(round(_LAG * RATE)).sum() > self._n_independent
            and not scan.is_narrow_band
        )

    def _trace(self, ref: Reference) -> Array:
        return np.sum([w * self._rows[name] for name, w in ref.weights.items()], axis=0)

    def _with_lag(self, lag: int) -> Mask:
        """Mark the good samples with a good one so much earlier in their stretch."""
        good = ndimage.minimum_filter1d(self._good, lag | 1)
        return good & np.roll(good, lag) & (self._age >= lag)

    def _changes(self, ref: Reference, seconds: float = _LAG) -> Array:
        """Return a reference's changes over a lag, smoothed over half of it."""
        lag = round(seconds * RATE)
        means = by_stretch(
            lambda x: ndimage.uniform_filter1d(x, lag // 2),
            self._trace(ref),
            self._breaks,
        )
        return (means - np.roll(means, lag))[self._with_lag(lag)]

    def _in_band(self, x: Array) -> Array:
        """Return the good samples of rows, band-passed."""
        low, high = _BAND
        low *= np.clip(self._scan.container.info["highpass"], 1, 2)
        x = by_stretch(
            lambda z: filters.bandpass(z, RATE, low, high), x * self._good, self._breaks
        )
        return x[..., self._good]

    @cached_property
    def _scaled_eeg(self) -> Array:
        # Each on its own scale, or large depth contacts would crowd out the scalp.
        rows = self._eeg_rows
        return self._scan.excerpt.x[rows] / self._scan.amplitude[rows, None]

    @cached_property
    def _eeg(self) -> Array:
        """The EEG's main components in the band, and the frontal EEG beside them."""
        count = min(int(self._n_independent / 10), _MAX_COMPONENTS)
        x = self._scaled_eeg
        if (
            len(x) > 2 * count
        ):  # fewer rows to filter; their slopes have about that band
            slopes = np.diff(x)[:, self._with_lag(1)[1:]]
            x = np.linalg.eigh(slopes @ slopes.T)[1][:, -2 * count :].T @ x
        main = principal_components(self._in_band(x), count)
        frontal = [self._in_band(self._trace(ref)) for ref in self._virtual]
        frontal = [trace / (np.linalg.norm(trace) or 1.0) for trace in frontal]
        return principal_components(np.vstack([main, *frontal]), count + len(frontal))

    def is_flat(self, ref: Reference) -> bool:
        """Tell whether a reference has a flat channel, or two equal ones."""
        if not ref.weights.keys() <= self._rows.keys():
            return True
        return self._rows[next(iter(ref.weights))].any() and not self._trace(ref).any()

    def covered(self, ref: Reference, others: list[Reference]) -> float:
        """Return the share of a reference's changes that others explain."""
        return _share(self._changes(ref), [*map(self._changes, others)])

    def shows_events(self, ref: Reference) -> bool:
        """Tell whether a reference has steps or pulses that stand out."""
        lags = (_LAG, _SACCADE_LAG) if self.able else ()
        return any(spikiness(self._changes(ref, lag)) > _SPIKY for lag in lags)

    def align(self, leads: list[Lead]) -> bool:
        """Undo any delay or filter that only these leads had; tell if there was one.

        Like a fault, that makes them unlike the EEG.
        """
        names = [name for lead in leads for name in lead if name in self._rows]
        if not (self.able and names):
            return False
        matcher = Matcher(self._scaled_eeg, self._good, self._breaks)
        traces = np.array([self._rows[name] for name in names])
        transfers = matcher.transfers(traces)
        for name, trace, one in zip(names, traces, transfers, strict=True):
            self._rows[name] = matcher.corrected(trace, one)
        return not all(one.is_identity for one in transfers)

    def fault(self, ref: Reference, virtual: list[Reference]) -> str | None:
        """Say why a lead would do more harm than good, if it would."""
        if not self.able:
            return None
        trace, count = self._in_band(self._trace(ref)), len(self._eeg)
        shared = _share(trace, self._eeg)
        margin = min(5 * np.sqrt(2 * count) / self._n_independent, _MAX_CHANCE)
        if shared < count / self._n_independent + margin:
            # Shared blinks and shared brain activity can cancel in a correlation.
            sizes = np.abs(self._in_band(self._scaled_eeg)).max(axis=0)
            if np.corrcoef(np.abs(trace), sizes)[0, 1] < _MIN_SIZE_CORRELATION:
                return "has nothing in common with the EEG"
        if len(virtual) < (1 if count >= _WHOLE_HEAD else 2):
            return None  # too few electrodes to tell
        fitted = regress(trace[None], self._eeg)[0]
        frontal = [self._in_band(self._trace(other)) for other in virtual]
        if _share(fitted, frontal) < _FRONTAL:
            if self._sees_the_eyes(ref, trace, frontal[0]):
                return None
            if shared > 1 - _NOISY_SHARE:
                return "shows brain activity far from the eyes, and no eye movements"
            if len(virtual) < 2:  # it may be a horizontal lead
                return None
        nearest = max(frontal, key=lambda other: _share(fitted, [other]))
        noise = np.sqrt(max(1 - shared, 0) / shared) * spikiness(nearest)
        if 1 - shared > _NOISY_SHARE and noise > _NOISY_SIZE:
            return f"is noisy: {1 - shared:.0%} of it is not in the EEG"
        return None

    def _sees_the_eyes(self, ref: Reference, trace: Array, frontal: Array) -> bool:
        """Tell whether a lead that is unlike the frontal EEG is still by the eyes."""
        events = np.abs(frontal) > np.quantile(np.abs(frontal), _EVENT_QUANTILE)
        return bool(
            is_near_the_eyes(self._scan.container.info, list(ref.weights))
            or spikiness(self._changes(ref)) > _SPIKY
            or trace[events].std() > 2 * robust_std(trace)
        )

    def pair_four(self, names: list[str]) -> list[Lead]:
        """Return four leads as two bipolar ones, if they are monopolar.

        Opposite leads have the largest differences, and the most independent ones.
        """
        first, *others = names
        pairings: list[list[Lead]] = [
            [(first, mate), tuple(name for name in others if name != mate)]
            for mate in others
        ]
        singles: list[Lead] = [(name,) for name in names]

        def changes(leads: list[Lead], lag: float) -> Array:
            return np.array([self._changes(lead_reference(x), lag) for x in leads])

        best = max(pairings, key=lambda x: np.linalg.det(np.cov(changes(x, _LAG))))
        # What monopolar leads share, their differences lack; the eyes then stand out.
        paired, single = (
            max(spikiness(changes(leads, lag)).max() for lag in (_LAG, _SACCADE_LAG))
            for leads in (best, singles)
        )
        return best if paired > single else singles

    def are_twins(self, lead: Lead) -> bool:
        """Tell whether two leads show the same events, as those above both eyes do."""
        if len(lead) < 2:
            return False
        a, b = (self._changes(lead_reference((name,))) for name in lead)
        return bool(spikiness(a - b) < _TWINS * spikiness(a + b))

    def sharpen(self, veog: Reference, eeg: list[str]) -> Reference:
        """Set a virtual VEOG against the other channels if they show larger blinks.

        They do where the EEG's own reference electrode is near the eyes.
        """
        rest = [name for name in eeg if name not in veog.weights]
        if not rest or not self.able or not veog.name.endswith("VEOG"):
            return veog
        other = Reference(veog.name, veog.weights | dict.fromkeys(rest, -1 / len(rest)))
        frontal = self._changes(veog)
        elsewhere = frontal - self._changes(other)
        larger = elsewhere.std() > _LARGER_ELSEWHERE * frontal.std()
        return other if larger and spikiness(elsewhere) > _SPIKY else veog
