"""Public recordings, exactly as MNE reads them."""

from itertools import pairwise

import mne
import numpy as np
import pytest
from helpers import VIRTUAL, allowed, clean
from numpy.testing import assert_array_equal
from scipy import ndimage, signal
from scipy.io import loadmat

from mne_eogclean import LMS, FastICA, Wiener, clean_eog, metrics

TEN_TWENTY = "Fp1 Fp2 F3 F4 C3 C4 P3 P4 O1 O2 F7 F8 T7 T8 P7 P8 Fz Cz Pz".split()


def read(data_dir, name):
    return mne.io.read_raw(data_dir / name, verbose="error")


def blink_left(before, after, channel, height, marker=None):
    """Return the share of the blink-locked mean that remains in a channel."""
    sfreq = before.info["sfreq"]
    x, y, trace = mne.filter.filter_data(
        np.vstack(
            [
                before.get_data(channel),
                after.get_data(channel),
                before.get_data(marker or channel),
            ]
        ),
        sfreq,
        0.5,
        15,
        verbose=False,
    )
    half = int(0.25 * sfreq)
    peaks = signal.find_peaks(trace[half:-half] / height, 1, distance=2 * half)[0]
    assert len(peaks) >= 8
    before, after = (
        np.mean([z[p : p + 2 * half] for p in peaks], axis=0) for z in (x, y)
    )
    return np.linalg.norm(after) / np.linalg.norm(before)


@pytest.mark.parametrize("method", ["lms", "auto"])
@pytest.mark.parametrize(
    ("name", "channel", "height", "marker", "most"),
    [
        ("eeglab/eeglab_data.set", "FPz", 120e-6, None, 0.35),
        ("eegmmidb/S001R03.edf", "Fp1.", 150e-6, None, 0.2),
        ("graz_layout_raw.fif", "Fz", 8e-6, "eog2", 0.2),
        ("paced_blinks_raw.fif", "Fp1", 60e-6, None, 0.15),
        ("muse_raw.fif", "TP9", -70e-6, None, 0.2),
    ],
)
def test_blinks_go(data_dir, method, name, channel, height, marker, most):
    raw = read(data_dir, name)
    with allowed(*["over 8 Hz"] * ("muse" in name)):
        after = clean(raw, method)
    assert blink_left(raw, after, channel, height, marker) < most


@pytest.mark.parametrize("method", ["lms", "auto"])
@pytest.mark.parametrize(
    ("name", "others", "says"),
    [
        (
            "openbci.bdf",
            ["EOG", "ECG", "EMG", "acc1", "Trigger"],
            "that the EOG misses",
        ),
        ("clinical.EDF", ["POL E", "POL $A1"], "found no ocular"),
        ("eeglab/eeglab_data.set", ["EOG1", "EOG2"], None),
        ("eegmat/Subject00_1.edf", ["ECG ECG"], None),
    ],
)
def test_other_signals_typed_as_eeg_stay(data_dir, method, name, others, says):
    raw = read(data_dir, name)
    # Two of these files are full of artifacts, which lms spreads, and says so.
    poor = (
        ["times as large", "far from any", "blinks", "so seldom"]
        if method == "lms"
        else []
    )
    with allowed(*poor):
        after = clean(raw, method, *filter(None, [says]))
    assert_array_equal(after.get_data(others), raw.get_data(others))


@pytest.mark.parametrize("method", ["lms", "auto"])
def test_glitches_of_most_of_a_volt_do_not_spread(data_dir, method):
    raw = read(data_dir, "emotiv_raw.fif")
    removed = raw.get_data() - clean(raw, method).get_data()
    assert 5e-5 < np.abs(removed).max() < 5e-4


def test_references_are_found(data_dir):
    assert LMS().fit(read(data_dir, "eeglab/eeglab_data.set")).references_ == [
        "EOG1",
        "EOG2",
    ]
    with pytest.warns(RuntimeWarning, match=VIRTUAL):
        cleaner = LMS().fit(read(data_dir, "eegmmidb/S001R03.edf"))
    assert cleaner.references_ == ["virtual VEOG", "virtual HEOG"]


def test_nothing_to_work_with(data_dir):
    with pytest.raises(ValueError, match="no channels to clean"):
        clean_eog(read(data_dir, "rem_eog_raw.fif"))
    with pytest.raises(ValueError, match=r"needs an ocular reference.*eog=.*'auto'"):
        clean_eog(read(data_dir, "cyton_raw.fif"), "lms")


def eeglab(data_dir):
    raw = read(data_dir, "eeglab/eeglab_data.set").load_data()
    return raw.drop_channels(["EOG1", "EOG2"])


def child(data_dir, name):
    (x,) = (
        v for k, v in loadmat(data_dir / f"children/{name}.mat").items() if k[0] != "_"
    )
    raw = mne.io.RawArray(0.25e-6 * x.T, mne.create_info(TEN_TWENTY, 128, "eeg"))
    return raw.filter(0.5, 40)


GROWN = 1.6  # docs/checking.rst: from this gain on, a second counts as grown


def largest_gain(before, after):
    """Return the most by which a second grew, beyond twice the usual amplitude."""
    a, b = (
        ndimage.uniform_filter1d(x.copy().filter(1, 30).get_data() ** 2, 128) ** 0.5
        for x in (before, after)
    )
    return np.max(b / np.maximum(a, 2 * np.median(a)))


@pytest.mark.parametrize("name", ["eeglab", "v18p", "v299", "v133"])
def test_no_second_grows(data_dir, name):
    if name == "eeglab":
        raw = eeglab(data_dir).crop(0, 60).filter(0.5, None)
    else:
        raw = child(data_dir, name)
    if name == "v299":
        chains = [
            "Fp1 F7 T7 P7 O1",
            "Fp1 F3 C3 P3 O1",
            "Fp2 F4 C4 P4 O2",
            "Fp2 F8 T8 P8 O2",
            "Fz Cz Pz",
        ]
        pairs = [pair for chain in chains for pair in pairwise(chain.split())]
        raw = mne.set_bipolar_reference(raw, *map(list, zip(*pairs, strict=True)))
    elif name != "v133":
        raw.set_eeg_reference()
    with allowed(r"left \d of \d+ blinks"):
        after = clean_eog(raw)
    x, y = raw.get_data(), after.get_data()
    assert largest_gain(raw, after) < GROWN
    assert y.var() <= x.var()
    assert np.linalg.matrix_rank(y, rtol=1e-8) == np.linalg.matrix_rank(x, rtol=1e-8)
    assert metrics.blink_residual(raw, after) < 0.4


def streamed(stream, raw):
    x, after = np.pad(raw.get_data(), ((0, 0), (0, stream.delay)), "edge"), raw.copy()
    with allowed("failing|recovered"):
        after.load_data()[:] = stream.process(x)[:, stream.delay :]
    return after


def test_no_second_grows_in_a_stream(data_dir):
    raw = child(data_dir, "v133")
    assert largest_gain(raw, streamed(Wiener().fit(raw).stream(), raw)) < GROWN
    # Its fits see channels that were predicted for a moment.
    raw.crop(0, 66).set_eeg_reference()
    assert largest_gain(raw, streamed(Wiener().stream(raw.info), raw)) < GROWN


# docs/online.rst promises to find a fault of six times the prediction's error, which is
# 20 µV here. From 0.5 to 10 Hz, a random walk's RMS is 5.4 times its step. So steps of
# 50 µV are twice the limit, and must always be found. Steps of 20 µV fall short of it,
# and the manual gives a third as the share of those that is found.
@pytest.mark.parametrize(("step", "share"), [(5e-5, 1), (2e-5, 1 / 3)])
def test_a_floating_electrode_is_found_among_eight(data_dir, step, share):
    raw = read(data_dir, "eegmmidb/S001R03.edf").load_data()
    mne.datasets.eegbci.standardize(raw)
    raw.pick(["Fp1", "Fp2", "C3", "C4", "P7", "P8", "O1", "O2"]).filter(0.5, 40)
    cleaner, found = Wiener().fit(raw.crop(0, 80)), []
    for seed in range(20):
        stream, x = cleaner.stream(), raw.get_data(start=400 * seed)[:, :3000]
        x[0, -480:] += step * np.random.default_rng(seed).standard_normal(480).cumsum()
        with allowed("failing|recovered"):
            stream.process(x)
        found.append(stream.failing == ["Fp1"])
    assert np.mean(found) >= share


@pytest.mark.parametrize(
    ("name", "channel", "start", "stop"),
    [("muse_raw.fif", "TP9", 30, 60), ("cyton_raw.fif", "EXG0", 75, 81)],
)
def test_a_headset_needs_no_calibration(data_dir, name, channel, start, stop):
    raw = read(data_dir, name).load_data()
    before, after = (
        np.ptp(x.filter(1, 10).get_data(channel, tmin=start, tmax=stop))
        for x in (raw.copy(), streamed(Wiener().stream(raw.info), raw))
    )
    assert after < before / 2


def test_a_large_blink_is_no_pop(data_dir):
    raw = eeglab(data_dir).filter(0.5, None)
    before, after = (
        np.abs(x.get_data("FPz", tmin=42.5, tmax=43.1)).max()
        for x in (raw, clean_eog(raw))
    )
    assert before > 500e-6
    assert after < 100e-6


def test_both_paths_give_the_same(data_dir):
    raw = eeglab(data_dir).filter(0.5, None)
    cleaner = FastICA()
    at_once = cleaner.fit_transform(raw).get_data()
    assert_array_equal(cleaner.transform(raw).get_data(), at_once)


def test_regression_equals_mnes_on_the_record_of_klados(data_dir):
    record = loadmat(data_dir / "klados/record2.mat")
    x = np.vstack(
        [record["contaminated"], loadmat(data_dir / "klados/eog.mat")["eog_2"]]
    )
    info = mne.create_info([*TEN_TWENTY, "V", "H"], 200, ["eeg"] * 19 + ["eog"] * 2)
    raw = mne.io.RawArray(1e-6 * x, info).set_eeg_reference([])
    peer = mne.preprocessing.EOGRegression().fit(raw).apply(raw)
    ours, mnes = (
        np.mean(
            (1e6 * x.get_data("eeg") - record["pure"]).std(1) / record["pure"].std(1)
        )
        for x in (clean_eog(raw, "regression", lowpass=None), peer)
    )
    assert ours < mnes + 0.005 < 0.05


def test_the_record_of_klados_without_eog(data_dir):
    record = loadmat(data_dir / "klados/record2.mat")
    info = mne.create_info(TEN_TWENTY, 200, "eeg")
    after = clean_eog(mne.io.RawArray(1e-6 * record["contaminated"], info))
    error = 1e6 * after.get_data() - record["pure"]
    assert np.mean(error.std(axis=1) / record["pure"].std(axis=1)) < 0.22


WEAK = pytest.mark.xfail(strict=True, reason="the gate misses some weak blinks")


@pytest.mark.parametrize("share", [0.3, pytest.param(None, marks=WEAK)])
def test_blinks_leave_the_motor_strip(data_dir, share):
    raw = read(data_dir, "eegmmidb/S001R03.edf").load_data().filter(0.5, 40)
    mne.datasets.eegbci.standardize(raw)
    peaks = signal.find_peaks(raw.get_data("Fp1")[0], 3e-4, distance=80)[0]
    raw.pick("FC3 FC1 FCz FC2 FC4 C3 C1 Cz C2 C4 CP3 CPz CP4".split())
    with allowed("left 1 of"):
        cleaned = clean_eog(raw)
    before, after = (x.get_data("FCz")[0, peaks].mean() for x in (raw, cleaned))
    assert before > 80e-6
    assert abs(after) < (share * before if share else 20e-6)
