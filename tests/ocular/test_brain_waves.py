"""The eyes go and the brain's waves stay, also where one recording holds both."""

import mne
import numpy as np
import pytest
from helpers import allowed, clean, rebuild, scene, snr
from numpy.testing import assert_array_equal
from scipy import signal

from mne_eogclean import Wiener, clean_eog, find_ocular_events
from mne_eogclean.simulation import simulate_raw

SLEEP_MONTAGE = ["F3", "F4", "C3", "C4", "O1", "O2", "VEOG", "HEOG"]
STILL = {"blink_rate": 0, "saccade_rate": 0.0}
TOOK_THE_BRAIN = "while the eyes were still"


def k_complexes(times):
    phase = times % 9 - 4
    wave = -1e-4 * np.sin(2 * np.pi * phase) * ((phase > 0) & (phase < 1))
    return np.outer(np.repeat([0.77, 0.62, 0.13, 0.4], 2), wave)


def kept(after, brain, wave):
    """Return the share of a wave, which is part of ``brain``, that is still there."""
    return 1 + np.sum((after - brain) * wave) / np.sum(wave**2)


def test_sleep_after_waking_stays_in_one_channel(data_dir):
    wake = mne.io.read_raw(data_dir / "psg.edf", include=["EEG Fpz-Cz"]).load_data()
    sleep = mne.io.read_raw(data_dir / "others/sleep_raw.fif").load_data().resample(100)
    x = np.hstack([raw.filter(0.3, 35).get_data() for raw in (wake, sleep)])
    with allowed("left|over 8 Hz"):
        y = clean_eog(mne.io.RawArray(x, wake.info)).get_data()
    before, after = (mne.filter.filter_data(z[0], 100, 0.5, 4) for z in (x, y))
    assert after[wake.n_times :].var() > 0.85 * before[wake.n_times :].var()
    before, after = (mne.filter.filter_data(z[0], 100, 1, 10) for z in (x, y))
    blinks = signal.find_peaks(-before[: wake.n_times], 4e-5, distance=40)[0]
    assert abs(after[blinks].mean()) < 0.3 * abs(before[blinks].mean())


@pytest.mark.parametrize("live", [False, True])
def test_k_complexes_stay_between_waking_and_dreaming(live):
    states = {}, STILL | {"random_state": 1}, {"blink_rate": 0, "saccade_rate": 1.0}
    raws = [scene(**state) for state in states]
    rows = [*map(raws[0][0].ch_names.index, SLEEP_MONTAGE)]
    x = np.hstack([raw.get_data()[rows] for raw, _ in raws])
    brain = np.hstack([truth[rows] for _, truth in raws])
    waves = np.pad(k_complexes(raws[0][0].times), ((0, 0), (12000, 12000)))
    raw = rebuild(raws[0][0].pick(SLEEP_MONTAGE), x + waves)
    if live:
        stream = Wiener().fit(raw).stream()
        after = stream.process(np.pad(x + waves, ((0, 0), (0, stream.delay))))
        after = after[:, stream.delay :]
    else:
        after = clean_eog(raw).get_data()
    assert kept(after[:6], (brain + waves)[:6], waves[:6]) > (0.7 if live else 0.9)
    assert kept(after[:6, :12000], x[:6, :12000], (x - brain)[:6, :12000]) < 0.2


def test_k_complexes_are_not_called_blinks():
    raw = scene(**STILL)[0].pick(SLEEP_MONTAGE)
    raw = rebuild(raw, raw.get_data() + k_complexes(raw.times))
    assert not len(find_ocular_events(raw))
    with pytest.warns(RuntimeWarning, match="returned unchanged") as caught:
        assert_array_equal(clean_eog(raw).get_data(), raw.get_data())
    assert not any("blink" in str(warning.message) for warning in caught)


def depth_electrodes(times):
    """Return ten contacts with spikes that have the very shape of blinks."""
    rng = np.random.default_rng(0)
    x = signal.lfilter([1e-5], [1, -0.95], rng.standard_normal((10, times.size)))
    spikes = 5e-4 * np.exp(-0.5 * ((times % 3.3 - 1.5) / 0.06) ** 2)
    return x + np.outer(np.exp(-np.arange(10) / 2), spikes)


def test_intracranial_spikes_are_untouched():
    x = depth_electrodes(np.arange(12000) / 200)
    raw = mne.io.RawArray(x, mne.create_info(10, 200, "seeg"))
    after = clean(raw, "auto", "intracranial.*EOG")
    assert_array_equal(after.get_data(), x)


def test_intracranial_channels_lose_what_the_eog_shows():
    raw, truth = scene(saccade_rate=0.0)
    brain = depth_electrodes(raw.times)
    eyes = np.outer(np.linspace(0.1, 0.6, 10), (raw.get_data() - truth)[0])
    names, types = [*"ABCDEFGHIJ", "VEOG"], ["seeg"] * 10 + ["eog"]
    x = np.vstack([brain + eyes, raw.get_data("VEOG")])
    after = clean_eog(mne.io.RawArray(x, mne.create_info(names, 200, types))).get_data()
    assert np.std(after[:10] - brain) < 0.3 * eyes.std()


@pytest.mark.parametrize("method", ["lms", "regression"])
def test_linear_methods_say_that_they_took_k_complexes(method):
    raw = scene(**STILL)[0].pick(SLEEP_MONTAGE)
    waves = k_complexes(raw.times)
    raw = rebuild(raw, raw.get_data() + waves)
    after = clean(raw, method, TOOK_THE_BRAIN).get_data()
    assert kept(after[:6], raw.get_data()[:6], waves[:6]) < 0.5


def test_a_linear_method_says_that_it_took_more_than_two_blinks():
    raw, truth = scene(duration=120.0, **STILL)
    blinking, brain = scene(saccade_rate=0.0)
    eyes = blinking.get_data() - brain
    peak, x = eyes[0].argmax(), truth.copy()
    for at in (5000, 15000):
        x[:, at : at + 200] += 0.5 * eyes[:, peak - 100 : peak + 100] * np.hanning(200)
    after = clean(rebuild(raw, x), "lms", TOOK_THE_BRAIN).get_data()
    assert snr(after[:19], truth[:19]) < snr(x[:19], truth[:19])


@pytest.mark.parametrize("average", [False, True])
def test_periodic_discharges_stay(data_dir, average):
    raw = mne.io.read_raw(data_dir / "others/icu_discharges_raw.fif").load_data()
    raw.filter(0.5, 40).set_eeg_reference("average" if average else [])
    with allowed("returned unchanged"):
        taken = raw.get_data() - clean_eog(raw).get_data()
    assert np.sum(taken**2) < 0.05 * np.sum(raw.get_data() ** 2)


def test_gaze_goes_from_a_newborns_bursts(data_dir):
    """The bursts take up the slow candidates, so only the saccades show the gaze."""
    raw, truth = scene(saccade_rate=2.5)
    old_names = {"T7": "T3", "T8": "T4", "P7": "T5", "P8": "T6"}
    names = [f"EEG {old_names.get(name, name)}-Ref" for name in raw.ch_names[:19]]
    newborn = mne.io.read_raw(data_dir / "neonate.edf", include=names).crop(0, 61)
    newborn.load_data().filter(0.5, 40).resample(200)
    brain = newborn.get_data(names, stop=raw.n_times)
    fp1, fp2, f7, f8 = (brain[raw.ch_names.index(x)] for x in "Fp1 Fp2 F7 F8".split())
    leads = [(fp1 + fp2) / 4, (f8 - f7) / 2]
    raw = rebuild(raw, raw.get_data() - truth + np.vstack([brain, leads]))
    with allowed("over 8 Hz", "far from any"):
        default, lms = (clean_eog(raw, x).get_data("eeg") for x in ("auto", "lms"))
    assert snr(default, brain) > snr(lms, brain)


def test_the_result_does_not_hang_on_the_first_samples(data_dir):
    """They move the detector's frames against the blinks."""
    raw = mne.io.read_raw(data_dir / "muse_raw.fif").load_data().filter(0.5, 40)
    later = raw.copy().crop(2 / raw.info["sfreq"])
    a, b = (x.get_data("eeg") - clean_eog(x).get_data("eeg") for x in (raw, later))
    assert np.linalg.norm(a[:, 2:] - b) < 0.1 * np.linalg.norm(b)


def test_positions_that_contradict_the_blinks_are_dropped():
    raw, truth = scene(eog=False)
    right = snr(clean_eog(raw).get_data(), truth)
    for channel in raw.info["chs"]:
        x, y = channel["loc"][:2]
        channel["loc"][:2] = -y, x
    after = clean(raw, "auto", "positions contradict the blinks")
    assert snr(after.get_data(), truth) > right - 1.5


def test_saccades_that_the_eog_still_explains_are_named():
    raw = simulate_raw(saccade_rate=2.0, blink_rate=40)[0]
    cleaner = Wiener().fit(raw)
    lids = [k for k in cleaner.selected_ if cleaner._candidates_[:2, k].prod() > 0]
    clean(raw, Wiener(select=lids), r"of \d+ saccades that the EOG shows.*select=")
