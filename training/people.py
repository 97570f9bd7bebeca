"""The public recordings that training/fit.py learns from, and their eyes."""

import re
from functools import cache

import mne
import numpy as np
from pymatreader import read_mat
from scenes import SFREQ, SITES, TEN_TWENTY

from mne_eogclean import FastICA
from mne_eogclean.ocular import features
from mne_eogclean.ocular.proposals import blink_patterns
from mne_eogclean.ocular.templates import template_match
from mne_eogclean.recording import open_recording

MATCHES = 0.92, 0.84  # with the eye model; a component between these labels nothing
OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8", "FPz": "Fpz"}


def microvolts(raw):
    """Return the names and samples of the electrodes that the simulation knows."""
    plain = (re.sub(r"^EEG ([LR]\d\()?|\)$|\.+$", "", name) for name in raw.ch_names)
    sites = {site.lower(): site for site in SITES}
    names = [sites.get(OLD_NAMES.get(name, name).lower()) for name in plain]
    x = raw.load_data().resample(SFREQ).get_data()[[bool(name) for name in names]]
    return [name for name in names if name], 1e6 * (
        x - np.median(x, axis=1, keepdims=True)
    )


@cache
def still(path):
    if path.suffix == ".mat":
        record = read_mat(path)
        return [OLD_NAMES.get(x, x) for x in record["channels"]], record["data"], False
    raw = mne.io.read_raw(path)
    asleep = path.stem == "anaesthesia"
    return *microvolts(raw.crop(1100, 3300) if asleep else raw), not asleep


def awake(path):
    """Return a waking person's electrodes, their sure eyes, and all that may be."""
    if path.suffix == ".mat":
        (x,) = (v for k, v in read_mat(path).items() if k[0] != "_")
        names, x = TEN_TWENTY, 0.25 * x.T
    else:
        names, x = microvolts(mne.io.read_raw(path))
    raw = mne.io.RawArray(1e-6 * x, mne.create_info(names, SFREQ, "eeg"))
    ica = FastICA(select="template", confirm=False).fit(raw)
    filters, scores = ica.filters_, ica.scores_
    # Among movements, ICA may give the blinks no component of their own.
    recording = open_recording(raw)
    scene = features.Scene.of(recording, recording.sample(*features.SAMPLE))
    (blink,) = blink_patterns(scene)
    if scores.max() < MATCHES[0]:
        filters = np.vstack([filters, np.linalg.solve(np.cov(scene.x), blink)])
        scores = np.r_[scores, template_match(blink[:, None], scene.templates)]
    return names, x, *(filters[scores >= least] @ x for least in MATCHES)
