"""Choosing the ocular references that are worth using."""

from itertools import combinations, permutations

import numpy as np

from .._logging import listed, warn
from .._typing import Array
from ..kernels.linear import explained, spikiness
from .bands import SLOW_HIGHPASS
from .channels import Lead, Roles
from .names import are_opposite
from .survey import Survey
from .virtual import Reference

_MIN_BLOCKS = 60  # fewer cannot tell a poor lead from a good one
_SPIKY = 1.5  # spikiness above which a trace shows ocular events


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


def _are_twins(first: Array, second: Array) -> bool:
    """Tell whether two leads show the same events, as those above both eyes do."""
    return bool(spikiness(first - second) < 0.75 * spikiness(first + second))


class _Judge:
    """Compares references with each other and with the EEG, on their slow changes."""

    def __init__(self, survey: Survey) -> None:
        data = np.flatnonzero(~survey.is_lead & ~survey.flat)
        self.survey = survey
        self.row = {name: i for i, name in enumerate(survey.names)}
        # Differences are blind to what is left of the drift.
        waves, ok = survey.slow_waves(), ~survey.marked
        keep = ok[2:] & ok[:-2] & ~survey.first[2:] & ~survey.first[1:-1]
        self.changes = (waves[:, 2:] - waves[:, :-2])[:, keep]
        self.able = keep.sum() >= _MIN_BLOCKS and data.size > 0
        # High-passed EEG has no slow changes left to compare.
        self.able &= survey.container.info["highpass"] <= SLOW_HIGHPASS
        if self.able:
            eeg = self.changes[data] / survey.amplitude[data, None]
            count = min(data.size, keep.sum() // 10, 20)
            self.eeg = np.linalg.eigh(eeg @ eeg.T)[1][:, -count:].T @ eeg

    def trace(self, ref: Reference) -> Array:
        rows = [self.row[name] for name in ref.weights]
        return np.array([*ref.weights.values()]) @ self.changes[rows]

    def share(self, ref: Reference, predictors: Array) -> float:
        trace = self.trace(ref)
        return float(explained(trace[None], predictors)[0] / (trace @ trace or 1.0))

    def covered(self, ref: Reference, others: list[Reference]) -> float:
        if not others or self.changes.shape[1] < 4 * len(others):
            return 0.0
        return self.share(ref, np.array([self.trace(other) for other in others]))

    def is_flat(self, ref: Reference) -> bool:
        rows = [self.row[name] for name in ref.weights]
        cancels = self.changes[rows].any() and not self.trace(ref).any()
        return bool(self.survey.flat[rows].any() or cancels)

    def is_unrelated(self, ref: Reference) -> bool:
        """Tell whether the EEG explains no more of a lead than it would of noise."""
        if not self.able:
            return False
        count, n = self.eeg.shape
        chance = 1.5 * count / n
        margin = np.clip(7 * np.sqrt(2 * count) / n, 0.01, 0.12)
        # Shared blinks and shared brain activity can cancel in a correlation.
        bursts = np.corrcoef(np.abs(self.trace(ref)), np.abs(self.eeg).max(axis=0))[
            0, 1
        ]
        return bool(self.share(ref, self.eeg) < chance + margin and bursts < 0.3)

    def is_spiky(self, ref: Reference) -> bool:
        return bool(self.able and spikiness(self.trace(ref)) > _SPIKY)

    def pair_up(self, leads: list[Lead]) -> list[Lead]:
        """Join monopolar leads by their names, or four of them by their signals."""
        single = {lead[0]: self.trace(lead_reference(lead)) for lead in leads}
        paired = pair_by_name(leads)
        if len(paired) < len(leads):
            return [
                part
                for lead in paired
                for part in (
                    [lead[:1], lead[1:]]
                    if self.able
                    and len(lead) == 2
                    and _are_twins(*(single[name] for name in lead))
                    else [lead]
                )
            ]
        if len(leads) == 4 and self.able:
            pairs = list(combinations(single, 2))
            scores = spikiness(np.array([single[a] - single[b] for a, b in pairs]))
            if scores.max() > spikiness(np.array([*single.values()])).max():
                best = pairs[scores.argmax()]
                return [best, tuple(name for name in single if name not in best)]
        return leads

    def sharpen(self, veog: Reference, data: list[str]) -> Reference:
        """Set a virtual VEOG against the other channels if they show larger blinks.

        They do where the EEG's own reference electrode is near the eyes.
        """
        rest = [name for name in data if name not in veog.weights]
        if not rest or not self.able:
            return veog
        other = Reference(veog.name, veog.weights | dict.fromkeys(rest, -1 / len(rest)))
        elsewhere = self.trace(veog) - self.trace(other)
        larger = elsewhere.std() > 1.2 * self.trace(veog).std()
        return other if larger and spikiness(elsewhere) > _SPIKY else veog


def _usable(
    judge: _Judge, leads: list[Lead], chosen: bool
) -> tuple[list[Reference], list[str]]:
    """Return the leads that carry something, and what is wrong with the others."""
    faults: list[str] = []
    sound: list[Lead] = []
    for lead in leads:
        ref = lead_reference(lead)
        if judge.is_flat(ref):
            faults.append(f"{ref.name} is flat or empty")
        elif any(
            judge.covered(ref, [lead_reference(other)]) > 1 - 1e-6 for other in sound
        ):
            faults.append(f"{ref.name} repeats another lead")
        elif not judge.is_unrelated(ref):
            sound.append(lead)
        elif chosen:
            warn(f"{ref.name} has nothing in common with the EEG. Is it connected?")
            sound.append(lead)
        else:
            faults.append(f"{ref.name} has nothing in common with the EEG")
    return [*map(lead_reference, sound if chosen else judge.pair_up(sound))], faults


def choose_references(
    survey: Survey, roles: Roles, virtual: list[Reference]
) -> tuple[list[Reference], list[Reference]]:
    """Return the real references to use, and virtual ones that make up for a lack."""
    judge = _Judge(survey)
    real, faults = _usable(judge, roles.leads, roles.chosen)
    if not real and roles.spare_leads:
        real, more = _usable(judge, roles.spare_leads, False)
        faults += more
    faults = [f"{name} is marked bad" for name in roles.bad_leads] + faults
    if roles.chosen and not real:
        raise ValueError(
            f"No usable reference among those in eog: {listed(faults)}. "
            "Name other channels, or pass eog=None."
        )
    eeg = [name for name in roles.scalp if name in roles.data]
    eeg = [name for name in eeg if not survey.flat[judge.row[name]]]
    virtual = [
        judge.sharpen(ref, eeg) if ref.name.endswith("VEOG") else ref for ref in virtual
    ]
    if real:
        virtual = [
            ref
            for ref in virtual
            if not roles.chosen
            and judge.is_spiky(ref)
            and judge.covered(ref, real) < 0.2
        ]
        if virtual and not faults:
            faults = ["the EEG shows ocular activity that the EOG misses"]
    if faults and not survey.flat.all():
        using = listed([ref.name for ref in real + virtual]) or "no reference"
        warn(f"Poor EOG: {'; '.join(faults)}. Using {using}.")
    used = {name for ref in real for name in ref.weights}
    if clipped := [name for name in used if survey.clipped[judge.row[name]]]:
        warn(f"{listed(sorted(clipped))}: clipped peaks are restored from the EEG.")
    if dead := [name for name in used if survey.dead[judge.row[name]].any()]:
        warn(f"{listed(sorted(dead))}: flat for a while; estimated from the EEG there.")
    return real, virtual
