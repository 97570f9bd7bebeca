"""Blinks and saccades as annotations."""

import mne
import numpy as np

from .._docs import fill_doc
from .._typing import EOGSpec, Picks
from ..ocular.eyes import Eyes
from ..recording import open_recording
from ..recording.channels import find_leads


@fill_doc
def find_ocular_events(
    raw: mne.io.BaseRaw, *, picks: Picks = None, eog: EOGSpec = None
) -> mne.Annotations:
    """Find blinks and saccades, with or without EOG channels.

    They are found by the detector that all cleaners use; see :ref:`ocular`. Units and
    polarity do not matter.

    Parameters
    ----------
    raw : mne.io.Raw
        The recording, filtered or not. ``BAD_`` spans are passed over.
    picks : str | array-like | slice | None
        The channels to search, besides the references. By default, all good data
        channels.
    %(eog)s

    Returns
    -------
    annotations : mne.Annotations
        Each ``"blink"`` and ``"saccade"``, ready for ``raw.set_annotations``.

    Notes
    -----
    Slow eye movements are not found. Two vertical saccades in quick succession can
    pass for a blink.
    """
    if not isinstance(raw, mne.io.BaseRaw):
        raise TypeError(
            f"raw must be an MNE Raw; got {type(raw).__name__}. Annotations belong to "
            "continuous data, so pass the recording itself."
        )
    chosen = [] if eog is None else find_leads(raw.info, eog)
    leads = [raw.ch_names.index(name) for tier in chosen for x in tier for name in x]
    # A cleaner refuses a flat reference that it was told to use; here it has no events.
    flat = bool(leads) and not np.ptp(raw.get_data(leads), axis=1).any()
    rows = np.zeros((0, 3))
    if not flat:
        recording = open_recording(raw, picks=picks, eog=eog)
        rows = Eyes.of(recording).throughout(recording).table(recording.sfreq)
    onsets, durations, is_blink = rows.T
    kinds = np.where(is_blink, "blink", "saccade")
    # MNE counts from the start of acquisition if it has a date, else from the data's.
    date = raw.info["meas_date"]
    shift = 0.0 if date is None else raw.first_time
    return mne.Annotations(onsets + shift, durations, kinds, orig_time=date)
