"""Errors and warnings about data in which any method must fall short."""

import numpy as np

from .._logging import CleaningWarning, listed, warn
from ..recording import Recording
from ..recording.leads import MIN_SECONDS as AMPLE_SECONDS
from ..recording.prepare import MIN_SECONDS
from ..recording.setup import Setup

_MOSTLY_BAD = 0.25  # of the recording; less is left outside its bad spans


def check_size(name: str, recording: Recording, channels: int, seconds: float) -> None:
    """Require so many channels, and so many seconds outside bad spans."""
    if (count := len(recording.ch_names)) < channels:
        raise ValueError(
            f"{name} needs at least {channels} channels to clean; got "
            f"{count}. Use method='auto' or 'swt', which work on a single one."
        )
    usable, needed = recording.timeline.usable_seconds, max(seconds, MIN_SECONDS)
    if usable < needed:
        spans = "bad and skipped spans" if recording.timeline.skipped else "bad spans"
        raise ValueError(
            f"The recording is too short: {name} needs at least {needed:g} s "
            f"outside {spans}; got {usable:.2g} s. Fit on a longer one and "
            "transform this, or use method='regression', which needs 0.5 s."
        )


def warn_of_virtual(name: str, setup: Setup) -> None:
    """Warn, for a method that subtracts its references, of those made from EEG."""
    if virtual := setup.ref_names[setup.n_eog :]:
        warn(
            f"{name} is using {listed(virtual)}, made from frontal EEG, for want of "
            "EOG. Subtracting that also removes frontal brain activity; method='auto' "
            "spares it."
        )


def warn_before_fit(recording: Recording) -> None:
    """Warn of what will keep a fit from learning the eyes."""
    usable = recording.timeline.usable_seconds
    if usable < min(AMPLE_SECONDS, _MOSTLY_BAD * recording.duration):
        warn(
            f"{recording.timeline.markers} leave only {usable:.1f} s of "
            f"{recording.duration:.0f} s to learn from, so the result may be poor. "
            "Remove some of them, or fit on another recording and transform this one.",
            CleaningWarning,
        )
    sites = np.c_[recording.positions, np.nan_to_num(recording.minus_positions)]
    sites = sites[np.isfinite(sites[:, 0])]
    if 1 < len(np.unique(sites, axis=0)) <= len(sites) / 2:
        warn(
            "Each electrode occurs more than once, as with two heads in one file. "
            "Clean them one at a time, with picks=[...] and each head's eog=[...].",
            CleaningWarning,
        )


def warn_after_cleaning(recording: Recording) -> None:
    """Warn of what has kept an estimate from being right."""
    container = recording.scan.container
    if container.has_stale_baseline:
        warn(
            "The baseline that was subtracted is no longer among the samples, as after "
            "crop(), so the eyes' share of it stays in each epoch. Clean before you "
            "crop, or call apply_baseline() again on the result.",
            CleaningWarning,
        )
    # In a Raw, EOG leads still show when the eyes move.
    has_eog = container.continuous and recording.setup.n_eog
    if not has_eog and recording.scan.is_narrow_band:
        warn(
            "The data hold next to nothing under 3 Hz, where the eyes differ most from "
            "the brain, so the result may be poor. Clean them before a high-pass "
            "above 2 Hz.",
            CleaningWarning,
        )
