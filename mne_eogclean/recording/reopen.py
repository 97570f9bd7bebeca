"""Opening a recording with the channels, references and scales of a fitted one."""

from dataclasses import replace
from itertools import compress

import mne
import numpy as np

from .._logging import CleaningWarning, listed, log, warn
from .._typing import Mask, Picks
from ..kernels.linear import solve_normal
from ..kernels.polarity import are_opposite
from .channels import channels_to_clean
from .container import Container
from .matching import match_references
from .recording import Recording
from .rereference import find_change
from .scan import Scan
from .scanning import scan_channels, select
from .setup import UNITS_APART, Setup

_NEAR = 5.0  # standard deviations from the fit's zero level, within which that holds
_MIN_CHANNELS = 3  # with fewer, the sign of a lead cannot be told
_RIDGE = 0.01  # keeps a mix of channels from resting on their weakest directions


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
    data = channels_to_clean(info, None, None) if picks is None else []
    if new := [name for name in data if name not in {*setup.all_names, *info["bads"]}]:
        raise ValueError(
            f"The data have channels that the cleaner was not fitted on: "
            f"{listed(new)}. Fit it again with them, or drop them."
        )


def open_like(
    source: Container | Scan, setup: Setup, lowpass: float | None, with_refs: bool
) -> Recording:
    """Open a recording to be cleaned. The fit's own scan of it saves a pass."""
    container = source.container if isinstance(source, Scan) else source
    info, n = container.info, len(setup.ch_types)
    names = setup.row_names if with_refs else setup.ch_names
    usable = set(info["ch_names"]) - set(info["bads"])
    rows = list(dict.fromkeys(names + [x for x in setup.skipped if x in usable]))
    if isinstance(source, Scan):
        scan = select(source, rows, setup.lead_names)
    else:
        timeline = container.timeline(usable & set(rows)).ignoring(setup.eye_marks)
        scan = scan_channels(
            container,
            timeline,
            rows,
            setup.lead_names,
            setup.treatment,
            bool(setup.earlier_release),
        )
    bad, flat = np.isin(names, info["bads"]), scan.flat[: len(names)]
    absent = bad | flat
    if absent[:n].mean() > 0.5:
        raise ValueError(
            "Most of the channels that the cleaner was fitted on are bad or flat here. "
            "Fit it again on this recording."
        )
    scales = setup.scales[: len(names)] * np.sqrt(setup.nave / container.nave)
    _check_units(np.where(absent, 0.0, scan.amplitude[: len(names)] / scales), n)
    if not container.continuous and setup.treatment == "repaired":
        scan = _at_fitted_levels(scan, setup, len(names))
    covariance = scan.covariance(np.arange(n)) / np.outer(scales[:n], scales[:n])
    change = find_change(info, setup, covariance, bad[:n], flat[:n])
    if change:  # the new reference electrode is flat, and no fault
        absent[:n] &= bad[:n] | change.matrix.any(axis=1)
    elif setup.treatment == "repaired":
        scan = _with_fitted_signs(scan, setup, absent)
    if unusable := listed(list(compress(names[n:], absent[n:]))):
        text = f"{unusable}: bad or flat here, and estimated from the EEG."
        warn(text, CleaningWarning)
    mixing = setup.mixing if with_refs else setup.mixing[:0]
    n_eog = 0 if absent[n:].any() else min(setup.n_eog, len(mixing))
    present_scales = np.where(absent, np.inf, scales)[:n]
    eeg_lowpass, filters = match_references(
        scan, present_scales, mixing, n_eog, lowpass, setup
    )
    if setup.earlier_release:
        _warn_of_corrections(scan, setup.earlier_release, eeg_lowpass)
    return Recording(scan, setup, filters, with_refs, absent, change)


def _warn_of_corrections(scan: Scan, release: str, eeg_lowpass: float) -> None:
    """Say so if the data have what the release that did the fit handled wrongly."""
    found = {
        "a pop or swing": bool(scan.bursts) and release == "0.1.0",
        "a flat span": scan.dead.any(),
        "an EOG lead with the other sign": scan.flipped.any(),
        "a wrong info['lowpass']": eeg_lowpass != scan.container.info["lowpass"],
    }
    if causes := list(compress(found, found.values())):
        warn(
            f"This cleaner was fitted by mne-eogclean {release}. The data have "
            f"{' and '.join(causes)}, whose handling has been corrected since, so the "
            "output can differ from that release's. To repeat its output, install "
            f"mne-eogclean=={release}. To use this release throughout, fit again.",
            CleaningWarning,
        )


def _check_units(ratios: np.ndarray, n_channels: int) -> None:
    """Refuse amplitudes, relative to the fit's, that only other units explain."""
    for group in np.split(ratios, [n_channels]):
        ratio = np.median(group[group > 0]) if group.any() else 1.0
        if not 1 / UNITS_APART < ratio < UNITS_APART:
            raise ValueError(
                f"The data are {ratio:.1e} times as large as at fit, so their units "
                "must differ. Rescale them, or fit on this recording."
            )


def _at_fitted_levels(scan: Scan, setup: Setup, n: int) -> Scan:
    """Take the fit's zero levels where they still hold: a few epochs tell little.

    An epoch's result then does not depend on which others are cleaned with it.
    """
    drift = scan.drift
    near = np.abs(drift.offsets[:n] - setup.offsets[:n]) < _NEAR * setup.spread[:n]
    steady = near & ~setup.drifting[:n] & ~drift.drifting[:n] | scan.flat[:n]
    channels = len(setup.ch_types)  # which must all be treated alike
    steady[:channels] = steady[:channels].all()
    rows = np.flatnonzero(steady & ~scan.flat[:n])
    level, rise = drift.level.copy(), drift.rise.copy()
    level[rows], rise[rows] = setup.offsets[rows, None], 0.0
    if np.allclose(level, drift.level, 1e-9, 0) and np.array_equal(rise, drift.rise):
        return scan
    return replace(scan, drift=replace(drift, level=level, rise=rise))


def _with_fitted_signs(scan: Scan, setup: Setup, absent: Mask) -> Scan:
    """Turn the leads that follow the EEG with the opposite sign than at fit."""
    eeg = np.flatnonzero(~absent[: len(setup.ch_types)])
    leads = np.flatnonzero(scan.is_lead[: absent.size] & ~absent)
    if eeg.size < _MIN_CHANNELS or not leads.size:
        return scan
    scales, gram = setup.scales[: absent.size], np.ix_(eeg, eeg)
    now = scan.covariance(np.arange(absent.size)) / np.outer(scales, scales)
    here, at_fit = (
        solve_normal(x[gram], x[np.ix_(leads, eeg)], _RIDGE)
        for x in (now, setup.covariance)
    )
    turned = np.zeros(len(scan.names), bool)
    turned[leads] = [
        are_opposite(a, b, now[gram]) for a, b in zip(here, at_fit, strict=True)
    ]
    if not turned.any():
        return scan
    log(
        f"{listed(list(compress(scan.names, turned)))}: the sign differs from the fit's"
    )
    return replace(scan, flipped=scan.flipped ^ turned[:, None])
