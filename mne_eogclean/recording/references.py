"""Choosing the ocular references that are worth using."""

from itertools import permutations

import mne

from .._logging import CleaningWarning, listed, warn
from .._typing import EOGSpec
from .channels import Lead, bad_leads, find_leads
from .judge import Judge
from .names import are_opposite
from .scan import Scan
from .virtual import Reference, lead_reference, virtual_references

_COPY = 1 - 1e-6  # of a lead's power; another that explains more is the same signal
_COVERED = 0.2  # leads that explain less of a virtual reference miss its events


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


def references_from_info(
    info: mne.Info, eog: EOGSpec, data: list[str], scalp: list[str]
) -> tuple[list[Reference], list[Reference]]:
    """Return the real and the virtual references, by names and types alone."""
    leads = next(iter(find_leads(info, eog)), [])
    if not leads:
        return [], virtual_references(info, scalp)
    leads = pair_by_name(leads) if eog is None else leads
    return _split_virtual([*map(lead_reference, leads)], data)


def choose_references(
    scan: Scan, eog: EOGSpec, data: list[str], scalp: list[str]
) -> tuple[list[Reference], list[Reference]]:
    """Return the real references to use, and virtual ones that make up for a lack.

    The scan holds every channel that is not flat, the leads included. ``data`` are the
    channels to clean, and ``scalp`` those that virtual references may be made of.
    """
    info = scan.container.info
    tiers, virtual = find_leads(info, eog), virtual_references(info, scalp)
    chosen = eog is not None and bool(tiers)
    judge = Judge(
        scan, [name for name in scan.names if name in {*data, *scalp}], virtual
    )
    cleaned_scalp = [name for name in scalp if name in data]
    virtual = [judge.sharpen(ref, cleaned_scalp) for ref in virtual]
    real, added, faults = _choose(judge, tiers, virtual, chosen)
    if (faults or (real and added)) and judge.align(tiers[0]):
        real, added, faults = _choose(judge, tiers, virtual, chosen)
    if chosen:
        return _as_chosen(real, faults, data)
    faults = [
        f"{name} is marked bad" for name in bad_leads(info) if eog is None
    ] + faults
    if real and added and not faults:
        faults = ["the EEG shows ocular activity that the EOG misses"]
    if faults:
        using = listed([ref.name for ref in real + added]) or "no reference"
        warn(
            f"Poor EOG: {'; '.join(faults)}. Using {using}; to choose the references "
            "yourself, pass eog=[...].",
            CleaningWarning,
        )
    return real, added


def _choose(
    judge: Judge, tiers: list[list[Lead]], virtual: list[Reference], chosen: bool
) -> tuple[list[Reference], list[Reference], list[str]]:
    """Return the first usable leads, the virtual ones to add, and any faults."""
    faults = []
    for leads in tiers:
        real, more = _usable(judge, leads, virtual, chosen)
        faults += more
        if real:
            with_events = [] if chosen else filter(judge.shows_events, virtual)
            missed = [ref for ref in with_events if judge.covered(ref, real) < _COVERED]
            return real, missed, faults
    return [], virtual, faults


def _usable(
    judge: Judge, leads: list[Lead], virtual: list[Reference], chosen: bool
) -> tuple[list[Reference], list[str]]:
    """Return the leads that carry something, and what is wrong with any.

    Those that the user has ``chosen`` are kept unless they are flat or copies.
    """
    faults: dict[Lead, str | None] = {}
    live: list[Lead] = []
    for lead in leads:
        ref = lead_reference(lead)
        if judge.is_flat(ref):
            faults[lead] = "is flat or empty"
        elif any(judge.covered(ref, [lead_reference(x)]) > _COPY for x in live):
            faults[lead] = "repeats another lead"
        else:
            live.append(lead)
    poor = {lead: judge.fault(lead_reference(lead), virtual) for lead in live}
    if not chosen:
        # Monopolar leads may each be mostly their reference electrode's signal.
        for pair in _paired(judge, live) if any(poor.values()) else ():
            if len(pair) == 2 and not judge.fault(lead_reference(pair), virtual):
                poor |= {pair[:1]: None, pair[1:]: None}
        live = _paired(judge, [lead for lead in live if not poor[lead]])
    faults |= poor
    texts = [f"{'-'.join(lead)} {faults[lead]}" for lead in leads if faults[lead]]
    return [*map(lead_reference, live)], texts


def _as_chosen(
    refs: list[Reference], faults: list[str], data: list[str]
) -> tuple[list[Reference], list[Reference]]:
    """Return the user's references as real and virtual ones, and warn of faults."""
    if not refs:
        raise ValueError(
            f"No usable reference among those in eog: {listed(faults)}. "
            "Name other channels, or pass eog=None."
        )
    if faults:
        text = f"Poor EOG: {'; '.join(faults)}. Check it, or leave it out of eog."
        warn(text, CleaningWarning)
    return _split_virtual(refs, data)


def _paired(judge: Judge, leads: list[Lead]) -> list[Lead]:
    """Join monopolar leads by their names, or four of them by their signals."""
    paired = pair_by_name(leads)
    if not judge.able:
        return paired
    if len(paired) == len(leads) == 4:
        paired = judge.pair_four([lead[0] for lead in leads])
    split = ([x[:1], x[1:]] if judge.are_twins(x) else [x] for x in paired)
    return [lead for parts in split for lead in parts]


def _split_virtual(
    refs: list[Reference], data: list[str]
) -> tuple[list[Reference], list[Reference]]:
    """Sort the user's references into real leads, and mixes of the cleaned channels."""
    mixes = [ref for ref in refs if ref.weights.keys() <= set(data)]
    return [ref for ref in refs if ref not in mixes], mixes
