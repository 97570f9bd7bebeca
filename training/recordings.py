"""The public recordings that the detector learns from, in microvolts at `SFREQ`.

docs/methods/ocular.rst lists them, and those that are kept for testing.
"""

import re
from functools import cache
from typing import NamedTuple

import mne
import numpy as np
import pandas as pd
from pymatreader import read_mat
from scipy import ndimage, signal
from sites import SFREQ, SITES, TEN_TWENTY

OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
FOREHEAD, MUSE = "Fp1 Fp2", "TP9 TP10"
# File, laboratory, where the blinks are largest, and their sign there.
WAKING = [
    ("eeglab/eeglab_data.set", "eeglab", "Fpz", 1),
    ("paced_blinks_raw.fif", "paced", FOREHEAD, 1),
    ("biosemi.edf", "biosemi", FOREHEAD, 1),
    ("psg.edf", "psg", "Fpz-Cz", -1),
    ("muse_raw.fif", "muse", MUSE, -1),
    ("others/muse_game_raw.fif", "muse", MUSE, -1),
    ("others/muse_desk_raw.fif", "muse", MUSE, -1),
    ("others/mne_sample_raw.fif", "mne", "EEG001 EEG002 EEG003 EEG007", 1),
    ("others/mumtaz_raw.fif", "mumtaz", FOREHEAD, 1),
    *[(f"others/flex_{k}_raw.fif", "flex", FOREHEAD, 1) for k in (1, 2, 3)],
    *[(f"others/gtec_{k}_raw.fif", "gtec", "F3 Fz F4", 1) for k in (1, 2)],
]
STILL = [
    ("delta_bursts.mat", "delta"),
    ("neonate.edf", "neonate"),
    ("anaesthesia.edf", "anaesthesia"),
    ("deep_sleep.txt", "yasa"),
    ("others/sleep_raw.fif", "sleep"),
    ("others/closed_raw.fif", "closed"),
]
HEALTHY = {"closed", "course", "eegmat", "braindl", "eegrunt", "edfjs"}
FEWEST_BLINKS = 5
BLINK_LAGS = np.arange(-int(0.4 * SFREQ), int(0.9 * SFREQ))


class Still(NamedTuple):
    lab: str
    names: list[str]
    x: np.ndarray


class Waking(NamedTuple):
    """A recording whose blinks are model-labelled, by `mark_blinks`."""

    lab: str
    names: list[str]
    x: np.ndarray
    pattern: np.ndarray
    lids: np.ndarray  # the mean blink at each of `blinks`, in that one's size
    blinks: np.ndarray  # samples
    doubtful: np.ndarray  # samples of pulses that may be blinks
    rest: np.ndarray  # what else has the blinks' pattern, and may be gaze
    waveforms: np.ndarray  # of the blinks that stand alone and far out


def site(name):
    name = re.sub(r"^EEG ([LR]\d\()?|-Ref$|\)$|\.+$", "", name)
    known = {site.lower(): site for site in SITES}
    return known.get(OLD_NAMES.get(name, name).lower(), name)


def read(path):
    """Return the names and samples of a file's EEG."""
    if path.suffix == ".txt":
        names, x, sfreq = ["EEG"], np.loadtxt(path)[None], 100
    elif path.parent.name == "children":
        names, x, sfreq = TEN_TWENTY, 0.25 * read_mat(path)[path.stem].T, 128
    elif path.suffix == ".mat":
        record = read_mat(path)
        names, x, sfreq = record["channels"], record["data"], record["Fs"]
    else:
        raw = mne.io.read_raw(path, preload=True).pick("eeg")
        if path.stem == "anaesthesia":  # the patient is awake before and after
            raw.crop(1100, 3300)
        names, x, sfreq = raw.ch_names, 1e6 * raw.get_data(), raw.info["sfreq"]
    other = re.compile(r"EOG|ECG|EXG|EMG|Resp|Temp|Event|A[12]-", re.IGNORECASE)
    keep = [k for k, name in enumerate(names) if not other.search(name)]
    x = np.asarray(x, float)[keep]
    x = mne.filter.resample(x - x[:, :1], SFREQ, sfreq, npad="auto")
    x = band(x, 0.1, None).astype(np.float32)
    return [site(names[k]) for k in keep], x


def band(x, low, high):
    edges, kind = ([low, high], "band") if high else (low, "high")
    return signal.sosfiltfilt(signal.butter(2, edges, kind, fs=SFREQ, output="sos"), x)


def spread(x):
    return 1.48 * np.median(np.abs(x), axis=-1)


def index(data):
    """Return the rows of the wider set's index that may be learned from."""
    return pd.read_csv(data / "wider/index.csv").query("use == 'any'")


@cache
def still(data):
    """Return the recordings of patients, sleepers and people with closed eyes."""
    files = STILL + [(path, "mgh") for path in sorted(data.glob("others/icu_*.fif"))]
    rows = index(data).query("state != 'awake'").itertuples()
    files += [(f"wider/{row.file}", row.lab) for row in rows]
    return [Still(lab, *read(data / file)) for file, lab in files]


@cache
def waking(data):
    """Return the recordings of waking people. Every third child is left out."""
    children = sorted(data.glob("children/*.mat"))
    files = [(f, "children", FOREHEAD, 1) for k, f in enumerate(children) if k % 3 != 2]
    rows = index(data).query("state == 'awake'").itertuples()
    files += [(f"wider/{r.file}", r.lab, r.front, int(r.sign)) for r in rows]
    people = (
        mark_blinks(lab, *read(data / file), front.split(), sign)
        for file, lab, front, sign in files + WAKING
    )
    return [person for person in people if person]


def peaks_of(trace, least):
    return signal.find_peaks(trace, least, distance=0.3 * SFREQ)[0]


def mark_blinks(lab, names, x, front, sign):
    """Find the frontal pulses of one pattern, and then their like behind a beamformer.

    This rule is sound only for recordings that are known to hold blinks.
    """
    y, is_front = band(x, 0.7, 10), np.isin(names, front)
    trace = sign * y[is_front].mean(axis=0)
    if not is_front.all():
        trace -= sign * np.median(y[~is_front], axis=0)
    peaks = peaks_of(trace, min(4 * spread(trace), np.quantile(trace, 0.97)))
    at_front = sign * y[is_front][:, peaks]
    behind = np.abs(y[~is_front][:, peaks]) if len(y) > 2 else 0 * at_front
    plain = at_front.min(axis=0) > 0.5 * at_front.max(axis=0)
    plain &= np.quantile(behind, 0.6, axis=0) < 0.4 * at_front.mean(axis=0)
    plain &= trace[peaks] > 2 * spread(trace)
    if plain.sum() < FEWEST_BLINKS:
        return None
    pattern = np.median(y[:, peaks[plain]], axis=1)
    pattern /= sign * pattern[is_front].mean()
    calm = 1 / (1 + ndimage.uniform_filter1d(trace**2, 64) / spread(trace) ** 2) ** 2
    covariance = (y * calm) @ y.T
    weights = np.linalg.solve(covariance + 0.1 * np.diag(np.diag(covariance)), pattern)
    weights /= weights @ pattern
    trace, course = weights @ y, weights @ x
    height = np.median(trace[peaks[plain]])

    peaks = peaks_of(trace, max(0.2 * height, 2 * spread(trace)))
    peaks = peaks[(peaks > -BLINK_LAGS[0]) & (peaks < trace.size - BLINK_LAGS[-1])]
    even, axis = y[:, peaks] / spread(y)[:, None], pattern / spread(y)
    cosines = axis @ even / np.linalg.norm(axis) / np.linalg.norm(even, axis=0)
    cuts = trace[peaks[:, None] + np.arange(-int(0.2 * SFREQ), int(0.2 * SFREQ))]
    large = (trace[peaks] > 0.5 * height) & (cosines > min(0.85, np.median(cosines)))
    usual = np.median(cuts[large] / trace[peaks[large], None], axis=0)
    likeness = cuts @ usual / np.linalg.norm(usual) / np.linalg.norm(cuts, axis=1)
    sure = large & (likeness > 0.85)
    if sure.sum() < FEWEST_BLINKS:
        return None
    blinks, taper = peaks[sure], signal.windows.tukey(BLINK_LAGS.size, 0.3)
    cuts = course[blinks[:, None] + BLINK_LAGS]
    cuts = (cuts - cuts[:, :16].mean(axis=1, keepdims=True)) * taper
    mean, lids = np.median(cuts / trace[blinks, None], axis=0), np.zeros(trace.size)
    for blink in blinks:
        lids[blink + BLINK_LAGS] += trace[blink] * mean
    others = np.abs(blinks[:, None] - peaks)
    alone = np.sum(others < 1.2 * SFREQ, axis=1) == 1
    cuts = cuts[alone & (trace[blinks] > 8 * spread(trace))]
    cuts = ndimage.gaussian_filter1d(cuts, 0.012 * SFREQ)
    waveforms = cuts / np.abs(cuts).max(axis=1, keepdims=True)
    doubtful = peaks[~sure & (cosines > 0.5)]
    return Waking(
        lab, names, x, pattern, lids, blinks, doubtful, course - lids, waveforms
    )


@cache
def leads(data):
    """Return recorded VEOG and HEOG of waking people, and a trace of REM sleep."""
    pairs = [
        x for name, x in read_mat(data / "klados/eog.mat").items() if name[0] != "_"
    ]
    pairs = [signal.resample_poly(x - x[:, :1], 16, 25, axis=1) for x in pairs]
    awake = np.hstack([x * signal.windows.tukey(x.shape[1], 0.05) for x in pairs])
    rem = mne.io.read_raw(data / "rem_eog_raw.fif", preload=True).crop(430)
    rem = 1e6 * np.diff(rem.resample(SFREQ).get_data(), axis=0)[0]
    return awake, band(rem, 0.1, 8)
