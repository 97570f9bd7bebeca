"""Choosing the ocular references that are worth using."""

from itertools import combinations, permutations

import numpy as np
from scipy import ndimage

from .._logging import CleaningWarning, listed, warn
from .._typing import Array
from ..kernels import filters
from ..kernels.linear import regress, robust_std, spikiness
from .channels import Lead, Roles
from .names import are_opposite
from .recording import Recording
from .virtual import Reference

_LAG = 0.5  # s; changes of the mean over half that show the eyes, but no drift or alpha
_RATE = 40.0  # Hz; leads are judged below 0.4 of it, and so without muscle or mains
# Hz; and above this, since a high-pass of up to 1 Hz may have skipped them
_LOWEST = 1.5
_INDEPENDENT = 10.0  # samples in a second of that band
_LEAST_SECONDS = 15.0  # less cannot tell a poor lead from a good one
_SPIKY = 1.5  # spikiness above which a trace shows ocular events
# A lead's own noise goes into the EEG with it. It is too much where it is more than
# this share of the lead, and this many times the background of the frontal EEG.
_NOISY_SHARE, _NOISY_SIZE = 0.2, 1.5
_FRONTAL = 0.3  # of what a lead shares with the EEG, the frontal EEG must hold as much
_COVERED = 0.2  # leads that explain less of a virtual reference miss its events


def lead_reference(lead: Lead) -> Reference:
    """Return the reference that is one channel, or the difference of two."""
    return Reference("-".join(lead), dict(zip(lead, (1.0, -1.0), strict=False)))


def pair_by_name(leads: list[Lead]) -> list[Lead]:
    """Join monopolar leads named as opposites: their difference holds less brain."""
    if len(leads) < 3:  # of two, the sum and the difference are both needed
        return leads
    leads = list(leads)
    for first, second in permutations(leads.copy(), 2):
        if first in leads and second in leads and are_opposite(first[0], second[0]):
            leads[leads.index(first)] = first + second
            leads.remove(second)
    return leads


def _share(trace: Array, predictors: list[Array] | Array) -> float:
    """Return the share of a trace's power that others explain."""
    if not len(predictors) or trace.size < 4 * len(predictors):
        return 0.0
    part = regress(trace[None], np.asarray(predictors))[0]
    return float(part @ part / (trace @ trace or 1.0))


class _Judge:
    """Compares references with each other and with the EEG, on their quick changes."""

    def __init__(
        self, recording: Recording, eeg: list[str], declared: float, strict: bool
    ) -> None:
        slow, fast = ([np.empty((len(recording.ch_names), 0))] for _ in range(2))
        seconds = 0.0
        for segment in recording.sample(120.0, _RATE):
            x = segment.data * recording.scales[:, None]
            lag = round(_LAG * segment.sfreq)
            good = ndimage.minimum_filter1d(segment.good, lag | 1)
            means = ndimage.uniform_filter1d(x, max(lag // 2, 1))
            slow.append((means[:, lag:] - means[:, :-lag])[:, good[lag:] & good[:-lag]])
            lowest = _LOWEST * max(declared, 1)
            x = filters.highpass(x * segment.good, segment.sfreq, lowest)
            fast.append(x[:, segment.good])
            seconds += segment.good.sum() / segment.sfreq
        self._rows = dict(zip(recording.ch_names, np.hstack(slow), strict=True))
        self._fast = dict(zip(recording.ch_names, np.hstack(fast), strict=True))
        self._independent = seconds * _INDEPENDENT
        # A higher high-pass leaves too little of the eyes to judge by.
        self.able = strict and bool(eeg) and seconds >= _LEAST_SECONDS and declared <= 2
        self.able &= np.hstack(slow).shape[1] > self._independent
        if self.able:
            units = dict(zip(recording.ch_names, recording.scales, strict=True))
            x = np.array([self._fast[name] / units[name] for name in eeg])
            count = min(len(x), int(self._independent / 10), 20)
            self._eeg = np.linalg.eigh(x @ x.T)[1][:, -count:].T @ x

    def trace(self, ref: Reference, fast: bool = False) -> Array:
        rows = self._fast if fast else self._rows
        return np.sum([w * rows[name] for name, w in ref.weights.items()], axis=0)

    def is_flat(self, ref: Reference) -> bool:
        if not ref.weights.keys() <= self._rows.keys():
            return True
        return self._rows[next(iter(ref.weights))].any() and not self.trace(ref).any()

    def covered(self, ref: Reference, others: list[Reference]) -> float:
        return _share(self.trace(ref), [*map(self.trace, others)])

    def is_spiky(self, ref: Reference) -> bool:
        return bool(self.able and spikiness(self.trace(ref)) > _SPIKY)

    def fault(self, ref: Reference, virtual: list[Reference]) -> str | None:
        """Say why a lead would do more harm than good, if it would."""
        if not self.able:
            return None
        trace, count = self.trace(ref, fast=True), len(self._eeg)
        shared = _share(trace, self._eeg)
        margin = min(5 * np.sqrt(2 * count) / self._independent, 0.12)
        chance = count / self._independent + margin
        # Shared blinks and shared brain activity can cancel in a correlation.
        sizes = np.corrcoef(np.abs(trace), np.abs(self._eeg).max(axis=0))[0, 1]
        if shared < chance and sizes < 0.3:
            return "has nothing in common with the EEG"
        if len(virtual) < (1 if count >= 8 else 2):  # too few electrodes to tell
            return None
        fitted = regress(trace[None], self._eeg)[0]
        frontal = [self.trace(other, fast=True) for other in virtual]
        if _share(fitted, frontal) < _FRONTAL:
            events = np.abs(frontal[0]) > np.quantile(np.abs(frontal[0]), 0.98)
            if self.is_spiky(ref) or trace[events].std() > 2 * robust_std(trace):
                return None  # it sees the eyes from another side
            if shared > 1 - _NOISY_SHARE:
                return "shows brain activity far from the eyes, and no eye movements"
            if len(virtual) < 2:  # it may be a horizontal lead
                return None
        likest = max(frontal, key=lambda other: _share(fitted, [other]))
        noise = np.sqrt((1 - shared) / shared) * spikiness(likest)
        if 1 - shared > _NOISY_SHARE and noise > _NOISY_SIZE:
            return f"is noisy: {1 - shared:.0%} of it is not in the EEG"
        return None

    def pair_up(self, leads: list[Lead]) -> list[Lead]:
        """Join monopolar leads by their names, or four of them by their signals."""
        paired, single = pair_by_name(leads), {a: self._rows[a] for a, *_ in leads}
        if not self.able:
            return paired
        if len(paired) < len(leads):
            split = ([x[:1], x[1:]] if self._are_twins(x) else [x] for x in paired)
            return [lead for parts in split for lead in parts]
        if len(leads) == 4:
            pairs = list(combinations(single, 2))
            scores = spikiness(np.array([single[a] - single[b] for a, b in pairs]))
            if scores.max() > spikiness(np.array([*single.values()])).max():
                best = pairs[scores.argmax()]
                return [best, tuple(name for name in single if name not in best)]
        return leads

    def _are_twins(self, lead: Lead) -> bool:
        """Tell whether two leads show the same events, as those above both eyes do."""
        if len(lead) < 2:
            return False
        a, b = (self._rows[name] for name in lead)
        return bool(spikiness(a - b) < 0.75 * spikiness(a + b))

    def sharpen(self, veog: Reference, eeg: list[str]) -> Reference:
        """Set a virtual VEOG against the other channels if they show larger blinks.

        They do where the EEG's own reference electrode is near the eyes.
        """
        rest = [name for name in eeg if name not in veog.weights]
        if not rest or not self.able or not veog.name.endswith("VEOG"):
            return veog
        other = Reference(veog.name, veog.weights | dict.fromkeys(rest, -1 / len(rest)))
        elsewhere = self.trace(veog) - self.trace(other)
        larger = elsewhere.std() > 1.2 * self.trace(veog).std()
        return other if larger and spikiness(elsewhere) > _SPIKY else veog


def _usable(
    judge: _Judge, leads: list[Lead], virtual: list[Reference], chosen: bool
) -> tuple[list[Reference], list[str]]:
    """Return the leads that carry something, and what is wrong with the others."""
    faults: list[str] = []
    live: list[Lead] = []
    for lead in leads:
        ref = lead_reference(lead)
        if judge.is_flat(ref):
            faults.append(f"{ref.name} is flat or empty")
        elif any(judge.covered(ref, [lead_reference(x)]) > 1 - 1e-6 for x in live):
            faults.append(f"{ref.name} repeats another lead")
        elif not (fault := judge.fault(ref, virtual)):
            live.append(lead)
        elif chosen:
            text = f"{ref.name} {fault}. Check it, or leave it out of eog."
            warn(text, CleaningWarning)
            live.append(lead)
        else:
            faults.append(f"{ref.name} {fault}")
    return [*map(lead_reference, live if chosen else judge.pair_up(live))], faults


def choose_references(
    recording: Recording,
    roles: Roles,
    virtual: list[Reference],
    highpass: float,
    strict: bool,
) -> tuple[list[Reference], list[Reference]]:
    """Return the real references to use, and virtual ones that make up for a lack.

    The recording holds every channel that is not flat, the leads included;
    ``highpass`` is what its Info declares. Unless ``strict``, every lead is used that
    is neither flat nor a copy.
    """
    live = [name for name in recording.ch_names if name in roles.data + roles.scalp]
    judge = _Judge(recording, live, highpass, strict)
    eeg = [name for name in live if name in roles.scalp and name in roles.data]
    virtual = [judge.sharpen(ref, eeg) for ref in virtual]
    real, faults = _usable(judge, roles.leads, virtual, roles.chosen)
    if not real and roles.spare_leads:
        real, more = _usable(judge, roles.spare_leads, virtual, False)
        faults += more
    faults = [f"{name} is marked bad" for name in roles.bad_leads] + faults
    if roles.chosen:
        if not real:
            raise ValueError(
                f"No usable reference among those in eog: {listed(faults)}. "
                "Name other channels, or pass eog=None."
            )
        real, virtual = split_virtual(real, roles)
    elif real:
        spiky = filter(judge.is_spiky, virtual)
        virtual = [ref for ref in spiky if judge.covered(ref, real) < _COVERED]
        if virtual and not faults:
            faults = ["the EEG shows ocular activity that the EOG misses"]
    if faults:
        using = listed([ref.name for ref in real + virtual]) or "no reference"
        warn(
            f"Poor EOG: {'; '.join(faults)}. Using {using}; to choose the references "
            "yourself, pass eog=[...].",
            CleaningWarning,
        )
    return real, virtual


def split_virtual(
    refs: list[Reference], roles: Roles
) -> tuple[list[Reference], list[Reference]]:
    """Sort the user's references into real leads, and mixes of the cleaned channels."""
    mixes = [ref for ref in refs if ref.weights.keys() <= set(roles.data)]
    return [ref for ref in refs if ref not in mixes], mixes
