"""The eyes are found in any montage, and the brain's slow waves are left alone."""

import mne
import numpy as np
import pytest
from helpers import allowed, clean, rebuild, scene
from pymatreader import read_mat
from scipy import signal
from scipy.io import loadmat

from mne_eogclean import Regression, Wiener, clean_eog
from mne_eogclean.metrics import snr
from mne_eogclean.simulation import simulate_raw

UNCHANGED = "returned unchanged"


@pytest.mark.parametrize("method", ["auto", "infomax", "defl"])
def test_k_complexes_stay_in_a_sleep_montage(method):
    raw = scene(blink_rate=0, saccade_rate=0.0)[0]
    raw.pick(["F3", "F4", "C3", "C4", "O1", "O2", "VEOG", "HEOG"])
    phase = raw.times % 9 - 4
    wave = -1e-4 * np.sin(2 * np.pi * phase) * ((phase > 0) & (phase < 1))
    x = raw.get_data() + np.outer(np.repeat([0.77, 0.62, 0.13, 0.15], 2), wave)
    assert np.array_equal(clean(rebuild(raw, x), method, UNCHANGED).get_data(), x)


@pytest.mark.parametrize("form", ["named", "unnamed", "8 channels", "anaesthesia"])
def test_recorded_bursts_of_the_brain_stay(form, data_dir):
    if form == "anaesthesia":
        raw = mne.io.read_raw(data_dir / "anaesthesia.edf").crop(1200, 1500).load_data()
    else:
        record = read_mat(data_dir / "delta_bursts.mat")
        names = 19 if form == "unnamed" else list(record["channels"])
        info = mne.create_info(names, record["Fs"], "eeg")
        raw = mne.io.RawArray(1e-6 * record["data"], info)
    if form == "8 channels":
        raw.pick(["Fp1", "Fp2", "C3", "C4", "T5", "T6", "O1", "O2"])
    before = raw.filter(0.5, 25).get_data()
    after = clean(raw, "auto", UNCHANGED).get_data()
    assert np.array_equal(after, before)
    if form in ("named", "anaesthesia"):
        sizes = [1 if "Fp" in n else 0.4 if "F" in n else 0.12 for n in raw.ch_names]
        blinks = np.outer(
            sizes, 3e-4 * np.exp(-0.5 * ((raw.times % 4.3 - 2) / 0.06) ** 2)
        )
        blinks = mne.filter.filter_data(blinks, raw.info["sfreq"], 0.5, 25)
        with allowed("left 1 of"):  # within a burst
            after = clean(mne.io.RawArray(before + blinks, raw.info), "auto").get_data()
        assert abs(np.sum((after - before) * blinks)) < 0.1 * np.sum(blinks**2)
        assert np.sum(after * before) > 0.9 * np.sum(before**2)


@pytest.mark.parametrize("method", ["auto", "swt"])
def test_deep_sleep_stays(method, data_dir):
    x = 1e-6 * np.loadtxt(data_dir / "deep_sleep.txt")[None]
    raw = mne.io.RawArray(x, mne.create_info(["EEG"], 100, "eeg"))
    assert np.array_equal(clean(raw, method, UNCHANGED).get_data(), x)


def test_virtual_references_rest_where_the_eyes_do(data_dir):
    record = read_mat(data_dir / "delta_bursts.mat")
    info = mne.create_info(list(record["channels"]), record["Fs"], "eeg")
    raw = mne.io.RawArray(1e-6 * record["data"], info)
    assert np.array_equal(clean(raw, "lms", UNCHANGED).get_data(), raw.get_data())


def test_virtual_references_rest_where_they_would_do_more_harm_than_good():
    raw, truth = simulate_raw(duration=120, blink_rate=0, saccade_rate=0.04, eog=False)
    after = clean(raw, "regression", "removed nothing.*eyes move so seldom")
    assert np.array_equal(after.get_data(), raw.get_data())
    with allowed("changed", "made"):
        forced = clean(raw, Regression(literal=True))
    assert snr(forced, truth) < snr(raw, truth) - 3


@pytest.mark.parametrize("size", [1, 1.5, 5])
def test_one_channel_in_short_epochs(size, data_dir):
    raw = mne.io.read_raw(min(data_dir.glob("eegmat/*.edf"))).pick("EEG Fp1")
    brain = raw.crop(0, 120).load_data().resample(200).get_data()[0, :24000]
    leads = loadmat(data_dir / "klados/eog.mat")
    eyes = np.hstack([leads[f"eog_{k}"][0, :4800] for k in range(1, 6)])
    brain, eyes = (
        signal.detrend(x.reshape(-1, 1, 400), type="c") for x in (brain, eyes)
    )
    x = brain + size * eyes * brain.std() / eyes.std()
    with allowed("over 8 Hz"):  # which these eyes have much of
        after = clean_eog(mne.EpochsArray(x, mne.create_info(1, 200, "eeg"))).get_data()
    highpassed = signal.filtfilt(*signal.butter(4, 8, "high", fs=200), x)
    assert np.std(after - brain) < min(
        np.std(highpassed - brain), 0.8 * np.std(x - brain)
    )


def test_four_seconds_with_a_blink_are_cleaned(data_dir):
    raw = mne.io.read_raw(data_dir / "eegmmidb/S001R03.edf").load_data().filter(0.5, 40)
    peaks = signal.find_peaks(raw.get_data("Fp1.")[0], 3e-4, distance=640)[0]
    for time in raw.times[peaks[1:9]]:
        cut = raw.copy().crop(time - 1.5, time + 2.5)
        assert Wiener().fit(cut).selected_


def test_inverted_blinks_in_a_sleep_recording(data_dir):
    raw = mne.io.read_raw(data_dir / "psg.edf", include=["EEG Fpz-Cz", "EEG Pz-Oz"])
    after = clean(raw, "auto")
    x, y = (
        mne.filter.filter_data(inst.get_data()[0], 100, 1, 10) for inst in (raw, after)
    )
    peaks = signal.find_peaks(-x, 4e-5, distance=40)[0]
    assert peaks.size > 100
    assert abs(y[peaks].mean()) < 0.3 * abs(x[peaks].mean())
