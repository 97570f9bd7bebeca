"""Preparing a recording: afresh, or the way that a cleaner was fitted."""

from dataclasses import replace
from itertools import compress
from typing import Any

import mne
import numpy as np

from .._logging import CleaningWarning, listed, log_level, warn
from .._typing import Array, EOGSpec, Picks
from ..kernels.linear import robust_std
from . import bands
from .blocks import BLOCK_RATE
from .channels import Roles, find_roles
from .container import Container, wrap
from .live import live_cutoffs
from .prepared import Prepared
from .recording import Recording, spread_windows
from .references import choose_references, lead_reference, pair_by_name, split_virtual
from .rereference import find_change
from .setup import UNITS_APART, Setup, Treatment, blank_setup, pooled, row_names
from .survey import Survey, survey
from .virtual import Reference, virtual_references

MIN_SECONDS = 0.25
NOTHING_TO_CLEAN = (
    "There are no channels to clean: none of the picked ones is a good EEG or MEG "
    "channel with a signal in it. Check picks, info['bads'], and the channel types "
    "(inst.set_channel_types)."
)


def open_recording(inst: Any, picks: Picks = None, eog: EOGSpec = None) -> Recording:
    """Return a recording as a cleaner's fit would see it."""
    with log_level(None):
        return Recording(prepare(wrap(inst), picks, eog))


def setup_from_info(
    info: mne.Info, picks: Picks, eog: EOGSpec, treatment: Treatment
) -> Setup:
    """Return a setup from names and types alone."""
    roles = find_roles(info, picks, eog)
    leads = roles.leads if roles.chosen else pair_by_name(roles.leads)
    real, virtual = split_virtual([*map(lead_reference, leads)], roles)
    virtual = virtual if leads else virtual_references(info, roles.scalp)
    return replace(blank_setup(info, roles.data, real, virtual), treatment=treatment)


def prepare(
    container: Container,
    picks: Picks = None,
    eog: EOGSpec = None,
    lowpass: float | None = bands.UNDER_MAINS,
    treatment: Treatment = "repaired",
) -> Prepared:
    """Find a recording's channels, references, breaks and faults."""
    info, roles = container.info, find_roles(container.info, picks, eog)
    found = _survey_candidates(container, roles, treatment)
    flat = list(compress(found.names, found.flat))
    data = [name for name in roles.data if name not in flat]
    flat_data = [name for name in roles.data if name in flat]
    brief = [name for name in flat_data if found.amplitude[found.names.index(name)]]
    if data and brief:
        warn(f"{listed(brief)}: mostly flat or missing, and returned unchanged.")
    elif flat_data:
        mne.utils.logger.info(f"Leaving flat channels unchanged: {listed(flat_data)}")
    live = [name for name in found.names if name not in flat]
    if not live:  # which has no events, though a cleaner refuses it
        return Prepared(found, blank_setup(info, [], [], []), 0, found.flat[:0], np.inf)
    found = _resurvey(found, live, set(compress(found.names, found.is_lead)))
    scalp = [name for name in roles.scalp if name in live]
    real, virtual = choose_references(
        Recording(_measured(found, live, [], [], np.inf)),
        roles,
        virtual_references(info, scalp),
        float(info["highpass"]),
        strict=treatment == "repaired",
    )
    setup = blank_setup(info, data, real, virtual)
    if not setup.row_names:
        raise ValueError(NOTHING_TO_CLEAN)
    found = _resurvey(found, setup.row_names, setup.lead_names)
    _tell_of_leads(found)
    _tell_of_band(found)
    edge = bands.lowpass_edge(info["lowpass"], lowpass)
    prepared = _in_band(_measured(found, data, real, virtual, edge))
    setup = replace(
        prepared.setup,
        skipped=roles.bad + flat_data,
        ref_scales=_reference_scales(prepared),
        live_cutoffs=live_cutoffs(prepared),
    )
    return replace(prepared, setup=setup)


def prepare_like(
    container: Container,
    setup: Setup,
    lowpass: float | None,
    with_refs: bool,
    earlier: Survey | None = None,
) -> Prepared:
    """Prepare a recording with the channels, references and scales of a fitted one.

    An ``earlier`` survey of the same samples saves time, and changes nothing.
    """
    info, n = container.info, len(setup.ch_types)
    names = setup.row_names if with_refs else setup.ch_names
    usable = set(info["ch_names"]) - set(info["bads"])
    revived = [name for name in setup.skipped if name in usable]
    rows = list(dict.fromkeys(names + revived))
    if earlier is None:
        found = survey(container, rows, setup.lead_names, setup.treatment)
    else:
        found = _resurvey(earlier, rows, setup.lead_names)
    bad, flat = np.isin(names, info["bads"]), found.flat[: len(names)]
    if np.mean((bad | flat)[:n]) > 0.5:
        raise ValueError(
            "Most of the channels that the cleaner was fitted on are bad or flat here. "
            "Fit it again on this recording."
        )
    if not container.continuous and setup.treatment == "repaired":
        found = _at_fitted_levels(found, setup, len(names))
    edge = bands.lowpass_edge(info["lowpass"], lowpass)
    n_refs, absent = len(setup.ref_names) * with_refs, bad | flat
    prepared = Prepared(found, setup, n_refs, absent, edge)
    _check_units(prepared)
    scales = prepared.scales[:n]
    covariance = found.covariance(np.arange(n)) / np.outer(scales, scales)
    change = find_change(info, setup, covariance, bad[:n], flat[:n])
    if change:  # the new reference electrode is flat, and no fault
        absent = np.r_[absent[:n] & (bad[:n] | change.matrix.any(axis=1)), absent[n:]]
    if unusable := listed(list(compress(names[n:], absent[n:]))):
        text = f"{unusable}: bad or flat here, and estimated from the EEG."
        warn(text, CleaningWarning)
    prepared = _in_band(replace(prepared, absent=absent, change=change))
    if earlier is None:
        _tell_of_band(found)
    return prepared


def check_channels(info: mne.Info, setup: Setup, picks: Picks, with_refs: bool) -> None:
    """Require the channels that a cleaner was fitted on, and no new ones."""
    present = set(info["ch_names"])
    if absent := [name for name in setup.ch_names if name not in present]:
        raise ValueError(
            f"The data lack channels that the cleaner was fitted on: {listed(absent)}. "
            "Fit it again on the channels that both recordings have, with picks=[...]."
        )
    if with_refs and (absent := [x for x in setup.row_names if x not in present]):
        raise ValueError(
            f"The data lack the EOG used at fit: {listed(absent)}. Keep them "
            "(epochs.average() drops EOG, unless given picks=['eeg', 'eog']), clean "
            "before they are dropped, or fit on data without them."
        )
    data = find_roles(info, None, None).data if picks is None else []
    if new := [name for name in data if name not in setup.all_names]:
        raise ValueError(
            f"The data have channels that the cleaner was not fitted on: "
            f"{listed(new)}. Fit it again with them, or drop them."
        )


def _survey_candidates(
    container: Container, roles: Roles, treatment: Treatment
) -> Survey:
    """Survey the channels to clean, and all that references might be made of."""
    if (seconds := container.n_times / container.info["sfreq"]) < MIN_SECONDS:
        raise ValueError(
            f"The recording is too short: {seconds:.2g} s tell nothing of its eyes. "
            "Fit a cleaner on a longer one, and transform this with it."
        )
    leads = {name for lead in roles.leads + roles.spare_leads for name in lead}
    if not roles.data and not leads:
        raise ValueError(NOTHING_TO_CLEAN)
    names = row_names(container.info, roles.data, leads | set(roles.scalp))
    found = survey(container, names, leads - set(roles.data), treatment)
    if found.blocks.marked.all():
        raise ValueError(
            "BAD annotations cover the whole recording, so there is nothing to learn "
            "from. Remove some, or fit on another recording."
        )
    return found


def _resurvey(found: Survey, names: list[str], leads: set[str]) -> Survey:
    """Survey these channels, unless that has been done: others must not affect them."""
    same = names == found.names and np.all(found.is_lead == [x in leads for x in names])
    return found if same else survey(found.container, names, leads, found.treatment)


def _measured(
    found: Survey,
    data: list[str],
    real: list[Reference],
    virtual: list[Reference],
    lowpass: float,
) -> Prepared:
    """Prepare a recording with its own scales, levels and covariance."""
    setup = blank_setup(found.container.info, data, real, virtual)
    scales, rows = pooled(found.amplitude, setup.ch_types), np.arange(len(found.names))
    setup = replace(
        setup,
        scales=scales,
        covariance=found.covariance(rows) / np.outer(scales, scales),
        offsets=found.drift.offsets,
        drifting=found.drift.drifting,
        nave=found.container.nave,
        treatment=found.treatment,
    )
    absent = np.zeros(rows.size, bool)
    return Prepared(found, setup, len(setup.ref_names), absent, lowpass)


def _tell_of_leads(found: Survey) -> None:
    for faulty, text in (
        (np.isfinite(found.rails).any(axis=(0, 2)), "clipped peaks are restored from"),
        (found.dead.any(axis=1), "flat for a while, and estimated there from"),
    ):
        if names := np.array(found.names)[faulty & found.is_lead].tolist():
            warn(f"{listed(names)}: {text} the EEG.", CleaningWarning)


def _check_units(prepared: Prepared) -> None:
    ratios = prepared.survey.amplitude[: prepared.absent.size] / prepared.scales
    for group in np.split(np.where(prepared.absent, 0, ratios), [prepared.n_channels]):
        ratio = np.median(group[group > 0]) if group.any() else 1.0
        if not 1 / UNITS_APART < ratio < UNITS_APART:
            raise ValueError(
                f"The data are {ratio:.1e} times as large as at fit, so their units "
                "must differ. Rescale them, or fit on this recording."
            )


def _at_fitted_levels(found: Survey, setup: Setup, n: int) -> Survey:
    """Take the fit's zero levels where they still hold: a few epochs tell little.

    An epoch's result then does not depend on which others are cleaned with it.
    """
    drift = found.drift
    near = np.abs(drift.offsets[:n] - setup.offsets[:n]) < 5 * setup.spread[:n]
    steady = near & ~setup.drifting[:n] & ~drift.drifting[:n] | found.flat[:n]
    channels = len(setup.ch_types)  # which must all be treated alike
    steady[:channels] = steady[:channels].all()
    rows = np.flatnonzero(steady & ~found.flat[:n])
    level, rise = drift.level.copy(), drift.rise.copy()
    level[rows], rise[rows] = setup.offsets[rows, None], 0.0
    return replace(found, drift=replace(drift, level=level, rise=rise))


def _in_band(prepared: Prepared) -> Prepared:
    """Find the high-pass that the EEG has had and the EOG has not."""
    found, n, n_eog = prepared.survey, prepared.n_channels, prepared.setup.n_eog
    declared = float(found.container.info["highpass"])
    if not (n and n_eog and prepared.n_refs) or prepared.absent[n:].any():
        return prepared
    if found.treatment != "repaired":
        return prepared
    if declared > bands.SLOW_HIGHPASS:
        sample, rate = Recording(prepared).sample(60.0), prepared.sfreq
        eeg = [segment.data * segment.good for segment in sample]
        leads = [segment.refs[:n_eog] * segment.good for segment in sample]
        candidates = {declared}
    else:
        waves = found.waves[: prepared.absent.size] * ~prepared.absent[:, None]
        parts = np.split(waves, np.flatnonzero(found.blocks.first)[1:], axis=1)
        parts = [part for part in parts if part.shape[1] >= 6 * BLOCK_RATE]
        eeg = [part[:n] / prepared.scales[:n, None] for part in parts]
        leads = [prepared.setup.mixing[:n_eog] @ part for part in parts]
        rate, candidates = BLOCK_RATE, {*bands.USUAL_HIGHPASSES, max(declared, 0.3)}
    if not eeg:
        return prepared
    highpass = bands.best_highpass(eeg, leads, rate, sorted(candidates))
    return replace(prepared, highpass=highpass)


def _tell_of_band(found: Survey) -> None:
    in_epochs = found.drift.short and not found.container.continuous
    skipped = found.is_lead.any() and found.drift.unfiltered[found.is_lead].all()
    if found.container.info["highpass"] and in_epochs and skipped:
        warn(
            "The EEG is high-passed but the EOG seems not, which can only partly be "
            "made up for within epochs. Clean the Raw, or filter it with "
            "picks=['eeg', 'eog'] before you cut it.",
            CleaningWarning,
        )


def _reference_scales(prepared: Prepared) -> Array:
    """Return the references' background amplitudes, which are never zero."""
    parts = [part for w in spread_windows(prepared, 60.0) for part in w.cut(2**18)]
    if not (prepared.n_refs and parts):
        return prepared.ref_scales
    step = max(int(prepared.sfreq / 50), 1)
    x = np.hstack(
        [prepared.references(w)[:, prepared.good(w)][:, ::step] for w in parts]
    )
    level = np.maximum(robust_std(x), 0.02 * np.sqrt(np.mean(x**2, axis=1)))
    return np.where(level > 0, level, 1.0)
