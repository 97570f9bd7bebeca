"""Recordings with a known gaze, made from the simulator's brain and eye patterns."""

from functools import cache

import mne
import numpy as np
from helpers import rebuild
from scipy import ndimage

from mne_eogclean.simulation import simulate_raw

SFREQ, SECONDS = 250.0, 60.0
TIMES = np.arange(int(SFREQ * SECONDS)) / SFREQ


@cache
def _parts():
    """Return a Raw with blinks, its brain, and the patterns of 1° right and up."""
    params = {"duration": SECONDS, "sfreq": SFREQ, "highpass": None}
    raw, truth = simulate_raw(saccade_rate=0, **params)
    moving, still = simulate_raw(blink_rate=0, saccade_rate=2, **params)
    gaze = moving.get_data() - still.get_data()
    # 16 µV a degree in the HEOG and the VEOG.
    return raw, truth.get_data(), 16e-6 * gaze @ np.linalg.pinv(gaze[[-1, -2]])


def looking(onsets, targets):
    """Return degrees right and up, with saccades of 40 ms."""
    steps = np.zeros((2, TIMES.size))
    steps[:, (np.asarray(onsets) * SFREQ).astype(int)] = np.diff(targets, 1, 0, 0).T
    return ndimage.uniform_filter1d(steps.cumsum(axis=1), 10, origin=4)


def free_viewing(seed=0):
    """Return the onsets and the gaze of about three saccades a second."""
    rng = np.random.default_rng(seed)
    onsets = np.arange(1, SECONDS - 1, 0.35)
    onsets += rng.uniform(0, 0.2, onsets.size)
    return onsets, looking(onsets, rng.normal(0, (4, 2.5), (onsets.size, 2)))


def record(gaze, artifact=0.0, brain=0.0, band=None, eog=True):
    """Return a Raw with this gaze, and its EEG without the eyes."""
    raw, truth, patterns = _parts()
    raw = rebuild(raw, raw.get_data() + patterns @ gaze + artifact + brain)
    truth = rebuild(raw, truth + brain)
    if band:
        raw, truth = (x.filter(*band, picks="all", verbose=False) for x in (raw, truth))
    return raw if eog else raw.pick("eeg"), truth.get_data("eeg")


def across(x):
    """Return F8 minus F7."""
    names = _parts()[0].ch_names
    return x[names.index("F8")] - x[names.index("F7")]


def mean_step(x, onsets, signs, before, after):
    """Return the mean change from one window around the onsets to another."""

    def means(window):
        spans = (np.add.outer(onsets, window) * SFREQ).astype(int)
        return np.array([x[start:stop].mean() for start, stop in spans])

    return np.mean(signs * (means(after) - means(before)))


def with_tracker(raw, gaze, lag=0.0, eyes=("left", "right"), unit="px"):
    """Add a noisy tracker, which loses the eyes in the blinks."""
    blinking, truth, _ = _parts()
    lids = (blinking.get_data() - truth)[-2]
    names = [f"{axis}pos_{eye}" for eye in eyes for axis in "xy"]
    x = np.tile(gaze, (len(eyes), 1))
    x = x + np.random.default_rng(1).normal(0, 0.05, x.shape)
    x = 35 * x + 600 if unit == "px" else np.radians(x)
    x[:, lids > lids.max() / 3] = np.nan
    info = mne.create_info(names, SFREQ, "eyegaze")
    tracker = mne.io.RawArray(np.roll(x, round(lag * SFREQ), 1), info, verbose=False)
    return raw.copy().add_channels([tracker], force_update_info=True)
