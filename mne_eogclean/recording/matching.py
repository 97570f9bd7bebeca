"""Choosing the references' filters for a recording."""

import numpy as np

from .._logging import CleaningWarning, log, warn
from .._typing import Array
from ..kernels.resampling import RATE
from ..kernels.transfer import Transfer
from .leads import Filters, Matcher, filtered, lowpass_edge, mne_highpass
from .scan import Scan
from .setup import Setup


def match_references(
    scan: Scan,
    scales: Array,
    mixing: Array,
    n_eog: int,
    lowpass: float | None,
    fitted: Setup | None = None,
) -> tuple[float, Filters]:
    """Return the EEG's low-pass, and the filters under which the references match it.

    The scan's first rows are the channels, with these ``scales``; infinite ones leave a
    channel out. ``lowpass`` is the one that the method asks for.
    """
    info = scan.container.info
    eeg_lowpass, highpass = float(info["lowpass"]), float(info["highpass"])
    if not (scales.size and len(mixing)):
        return eeg_lowpass, Filters(lowpass_edge(eeg_lowpass, lowpass))
    excerpt = scan.excerpt
    refs, eeg = mixing @ excerpt.x[: mixing.shape[1]], excerpt.x[: scales.size]
    matcher = Matcher(eeg / scales[:, None], scan.excerpt_good, excerpt.breaks)
    if not matcher.has_lowpass(refs, eeg_lowpass):
        log(f"The EEG has not had the low-pass at {eeg_lowpass:g} Hz that its Info has")
        eeg_lowpass = info["sfreq"] / 2
    edge = lowpass_edge(eeg_lowpass, lowpass)
    if not n_eog or scan.treatment != "repaired":
        return eeg_lowpass, Filters(edge)

    known = fitted.transfers if fitted else []
    as_released = bool(fitted and fitted.earlier_release)
    highpass = matcher.highpass(refs[:n_eog], highpass, as_released)
    warned = _warn_of_unfiltered_eog(scan, highpass)
    if as_released or scan.container.live:
        return eeg_lowpass, Filters(edge, highpass)
    taps = [mne_highpass(RATE, highpass)] * n_eog
    leads = filtered(refs[:n_eog] * scan.excerpt_good, taps, excerpt.breaks)
    transfers = matcher.transfers(leads, [Transfer(**one) for one in known])
    if all(one.is_identity for one in transfers):
        return eeg_lowpass, Filters(edge, highpass)
    delays = ", ".join(f"{1000 * one.delay:.0f}" for one in transfers)
    log(f"Allowing for a delay of the EOG by {delays} ms")
    if any(one.is_filter for one in transfers) and not warned:
        warn(
            "The EOG has had another filter than the EEG. That is estimated and "
            "allowed for, but may cost a few dB. Give both the same filters, as with "
            "raw.filter(..., picks=['eeg', 'eog']). If the filter was the amplifier's, "
            "compare with eog=[].",
            CleaningWarning,
        )
    return eeg_lowpass, Filters(edge, highpass, transfers)


def _warn_of_unfiltered_eog(scan: Scan, copied_highpass: float) -> bool:
    in_epochs = scan.drift.short and not scan.container.continuous
    declared = scan.container.info["highpass"]
    skipped = copied_highpass or np.all(scan.drift.unfiltered[scan.is_lead])
    if unfiltered := bool(in_epochs and declared and scan.is_lead.any() and skipped):
        warn(
            "The EEG is high-passed but the EOG seems not, which can only partly be "
            "made up for within epochs. Clean the Raw, or filter it with "
            "picks=['eeg', 'eog'] before you cut it.",
            CleaningWarning,
        )
    return unfiltered
