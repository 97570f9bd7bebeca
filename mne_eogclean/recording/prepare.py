"""Opening a recording to fit on: scan it, choose its references, and set its scales."""

from collections.abc import Callable
from itertools import compress
from typing import Any

import mne
import numpy as np

from .._logging import CleaningWarning, listed, log, warn
from .._typing import Array, EOGSpec, Picks
from ..kernels.linear import robust_std
from ..kernels.resampling import RATE
from .channels import channels_to_clean, find_leads, scalp_channels
from .container import Container, wrap
from .cutoffs import live_cutoffs
from .leads import UNDER_MAINS, Filters, filtered
from .matching import match_references
from .recording import Recording
from .references import choose_references, references_from_info
from .scan import Scan
from .scanning import scan_channels, select
from .setup import Setup, Treatment, build_setup, mixing_matrix, pooled, row_names
from .virtual import Reference

MIN_SECONDS = 0.25
NOTHING_TO_CLEAN = (
    "There are no channels to clean: none of the picked ones is a good EEG or MEG "
    "channel with a signal in it. Check picks, info['bads'], and the channel types "
    "(inst.set_channel_types)."
)
_MIN_BACKGROUND = 0.02  # of a reference's RMS; a noiseless one gets this as its scale


def open_recording(inst: Any, picks: Picks = None, eog: EOGSpec = None) -> Recording:
    """Return a recording as a cleaner's fit would see it."""
    return open_for_fit(wrap(inst), picks, eog)


def setup_from_info(
    info: mne.Info, picks: Picks, eog: EOGSpec, treatment: Treatment
) -> Setup:
    """Return a setup from names and types alone."""
    data = [x for x in channels_to_clean(info, picks, eog) if x not in info["bads"]]
    if not data:
        raise ValueError(NOTHING_TO_CLEAN)
    real, virtual = references_from_info(info, eog, data, scalp_channels(info, eog))
    return build_setup(info, data, real, virtual, treatment=treatment)


def open_for_fit(
    container: Container,
    picks: Picks = None,
    eog: EOGSpec = None,
    lowpass: float | None = UNDER_MAINS,
    treatment: Treatment = "repaired",
    find_eye_marks: Callable[[Scan], list[str]] | None = None,
) -> Recording:
    """Find a recording's channels, references, breaks and faults.

    ``find_eye_marks`` may name BAD annotations that only mark the eyes.
    """
    info = container.info
    wanted, scalp = channels_to_clean(info, picks, eog), scalp_channels(info, eog)
    bad = [name for name in wanted if name in info["bads"]]
    data = [name for name in wanted if name not in bad]
    scan = _scan_candidates(container, eog, data, scalp, treatment)
    live = list(compress(scan.names, ~scan.flat))
    flat, data = [x for x in data if x not in live], [x for x in data if x in live]
    _report_flat(scan, flat, bool(data))
    if not live:  # which has no events, though a cleaner refuses it
        return Recording(scan, build_setup(info, [], [], []), Filters(np.inf))
    scan = select(scan, live, scan.lead_names)
    eye_marks = find_eye_marks(scan) if find_eye_marks else []
    scan = select(scan, live, scan.lead_names, scan.timeline.ignoring(eye_marks))

    real, virtual = choose_references(scan, eog, data, [x for x in scalp if x in live])
    rows = row_names(info, data, {x for ref in real + virtual for x in ref.weights})
    if not rows:
        raise ValueError(NOTHING_TO_CLEAN)
    scan = select(scan, rows, {x for ref in real for x in ref.weights} - set(data))
    _warn_of_faulty_leads(scan)
    facts = {"skipped": bad + flat, "eye_marks": eye_marks}
    return _measure(scan, data, real, virtual, lowpass, facts)


def _scan_candidates(
    container: Container,
    eog: EOGSpec,
    data: list[str],
    scalp: list[str],
    treatment: Treatment,
) -> Scan:
    """Scan the channels to clean, and all that references might be made of."""
    if (seconds := container.n_times / container.info["sfreq"]) < MIN_SECONDS:
        raise ValueError(
            f"The recording is too short: {seconds:.2g} s tell nothing of its eyes. "
            "Fit a cleaner on a longer one, and transform this with it."
        )
    tiers = find_leads(container.info, eog)
    leads = {name for tier in tiers for lead in tier for name in lead}
    if not data and not leads:
        raise ValueError(NOTHING_TO_CLEAN)
    names = row_names(container.info, data, leads | set(scalp))
    timeline = container.timeline(names)
    if timeline.marked.all() or container.skipped.cover(container.n_times):
        raise ValueError(
            f"{timeline.markers} cover the whole recording, so there is nothing to "
            "learn from. Remove some, or fit on another recording."
        )
    return scan_channels(container, timeline, names, leads - set(data), treatment)


def _measure(
    scan: Scan,
    data: list[str],
    real: list[Reference],
    virtual: list[Reference],
    lowpass: float | None,
    facts: dict[str, Any],
) -> Recording:
    """Set up a recording with its own scales, levels, covariance and filters."""
    info, rows = scan.container.info, np.arange(len(scan.names))
    scales = pooled(scan.amplitude, info.get_channel_types(scan.channels)[: len(data)])
    mixing = mixing_matrix(real + virtual, scan.names)
    eeg_lowpass, filters = match_references(
        scan, scales[: len(data)], mixing, len(real), lowpass
    )
    setup = build_setup(
        info,
        data,
        real,
        virtual,
        scales=scales,
        ref_scales=_reference_scales(scan, mixing, len(real), filters),
        covariance=scan.covariance(rows) / np.outer(scales, scales),
        offsets=scan.drift.offsets,
        drifting=scan.drift.drifting,
        live_cutoffs=live_cutoffs(scan, filters.highpass),
        lowpass=eeg_lowpass,
        transfers=[one._asdict() for one in filters.transfers],
        nave=scan.container.nave,
        treatment=scan.treatment,
        **facts,
    )
    return Recording(scan, setup, filters)


def _reference_scales(scan: Scan, mixing: Array, n_eog: int, filters: Filters) -> Array:
    """Return the references' background amplitudes, which are never zero."""
    if not (len(mixing) and scan.excerpt_good.any()):
        return np.ones(len(mixing))
    excerpt, taps = scan.excerpt, filters.taps(RATE, n_eog, len(mixing))
    x = filtered(mixing @ excerpt.x, taps, excerpt.breaks)[:, scan.excerpt_good]
    level = np.maximum(robust_std(x), _MIN_BACKGROUND * np.sqrt(np.mean(x**2, axis=1)))
    return np.where(level > 0, level, 1.0)


def _report_flat(scan: Scan, flat: list[str], others_remain: bool) -> None:
    partly = [name for name in flat if scan.amplitude[scan.names.index(name)]]
    if partly and others_remain:
        warn(f"{listed(partly)}: mostly flat or missing, and returned unchanged.")
    elif flat:
        log(f"Leaving flat channels unchanged: {listed(flat)}")


def _warn_of_faulty_leads(scan: Scan) -> None:
    clipped = np.isfinite(scan.rails).any(axis=(0, 2))
    dead_alone = np.any(scan.dead & ~scan.dead[~scan.is_lead].all(axis=0), axis=1)
    for faulty, text in (
        (clipped, "clipped peaks are restored from"),
        (dead_alone, "flat for a while, and estimated there from"),
    ):
        if names := list(compress(scan.names, faulty & scan.is_lead)):
            warn(f"{listed(names)}: {text} the EEG.", CleaningWarning)
