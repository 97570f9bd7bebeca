from functools import cache

import mne
import numpy as np
import pytest
from helpers import N_EEG, VIRTUAL, allowed, cut, rebuild, scene, snr
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError

from mne_eogclean import (
    JADE,
    SOBI,
    XCCA,
    CleaningWarning,
    Regression,
    Wiener,
    read_cleaner,
)


@cache
def fixed(eog=True):
    return Wiener(mode="fixed").fit(scene(eog=eog)[0])


def assert_applies_its_operator(cleaner, inst):
    after = cleaner.transform(inst).get_data(cleaner.ch_names_)
    difference = after - cleaner.operator_ @ inst.get_data(cleaner.operator_ch_names_)
    assert np.ptp(difference, axis=-1).max() < 1e-12
    assert np.abs(difference).max() < 5e-7  # the channels' offsets stay


@pytest.mark.parametrize("eog", [True, False])
def test_the_fixed_filter_is_near_the_best_matrix(eog):
    raw, truth = scene(eog=eog)
    x, truth = raw.get_data(), truth[:N_EEG]
    best = snr(truth @ np.linalg.pinv(x) @ x, truth)
    found = snr(fixed(eog).transform(raw).get_data("eeg"), truth)
    assert best - 3 < found < best
    if eog:
        peer = mne.preprocessing.EOGRegression().fit(raw.set_eeg_reference([]))
        assert found > snr(peer.apply(raw).get_data("eeg"), truth) + 2


@pytest.mark.parametrize(
    "fit",
    [
        lambda raw: fixed(),
        Regression(lowpass=None).fit,
        Regression(lowpass=None, eog=[("VEOG", "Fp1"), ("F8", "F7"), "HEOG"]).fit,
        JADE(n_components=8).fit,
        SOBI(n_components=8).fit,
    ],
    ids=["wiener", "regression", "bipolar", "jade", "sobi"],
)
def test_the_output_is_the_operator_times_the_data(fit):
    raw = scene()[0]
    with allowed("made from frontal EEG"):
        cleaner = fit(raw)
    assert cleaner.operator_.shape == (N_EEG, N_EEG + 2)
    assert cleaner.operator_ch_names_ == raw.ch_names
    epochs = cut(raw, 2.0)
    for inst in (raw, epochs, epochs.average(picks="all")):
        with allowed("blinks"):
            assert_applies_its_operator(cleaner, inst)


def test_the_operator_has_the_units_of_the_data_and_no_bad_channel():
    raw = scene(duration=20.0)[0]
    x = raw.get_data()
    x[N_EEG:] *= 1000
    raw = rebuild(raw, x)
    raw.info["bads"] = ["Cz"]
    cleaner = Wiener(mode="fixed").fit(raw)
    assert cleaner.operator_.shape == (N_EEG - 1, N_EEG + 1)
    assert_applies_its_operator(cleaner, raw)


def test_the_fixed_filter_learns_nothing_from_bad_spans():
    raw, truth = scene()
    x = raw.get_data()
    x[0, 2000:3000] += 1e-4 * np.sin(np.arange(1000) / 10)
    marked = rebuild(raw, x).set_annotations(mne.Annotations(10, 5, "BAD_touch"))
    after = Wiener(mode="fixed").fit(marked).transform(raw).get_data("eeg")
    whole = fixed().transform(raw).get_data("eeg")
    assert snr(after, truth[:N_EEG]) > snr(whole, truth[:N_EEG]) - 1


def test_the_fixed_filter_streams_at_once_and_is_saved(tmp_path):
    (raw, truth), cleaner = scene(), fixed()
    cleaner.save(tmp_path / "fixed.npz")
    cleaner = read_cleaner(tmp_path / "fixed.npz")
    assert_array_equal(cleaner.operator_, fixed().operator_)
    assert "one spatial filter, the least-squares fit to" in cleaner.describe()
    x, stream = raw.get_data(), cleaner.stream()
    offline = cleaner.transform(raw).get_data("eeg")
    assert_allclose(cleaner.patterns_ @ cleaner.get_sources(raw), x[:N_EEG] - offline)
    assert stream.delay == 0
    live = np.hstack([stream.process(chunk) for chunk in np.hsplit(x, 20)])[:N_EEG]
    assert snr(live, truth[:N_EEG]) > snr(offline, truth[:N_EEG]) - 1


def test_without_eyes_the_operator_is_the_identity():
    raw = scene(blink_rate=0, saccade_rate=0.0, eog=False)[0]
    with allowed(VIRTUAL):
        cleaners = Regression().fit(raw), Wiener(mode="fixed").fit(raw)
    for cleaner in cleaners:
        assert_array_equal(cleaner.operator_, np.eye(N_EEG))
    with pytest.warns(CleaningWarning, match="found no ocular"):
        assert_array_equal(cleaner.transform(raw).get_data(), raw.get_data())


def test_errors():
    raw = scene(duration=20.0)[0]
    with pytest.raises(ValueError, match="mode must be one of 'varying', 'fixed'"):
        Wiener(mode="linear").fit(raw)
    with pytest.raises(NotFittedError, match="not fitted yet"):
        _ = Wiener(mode="fixed").operator_
    for cleaner in (Wiener(), XCCA(n_components=4)):
        with pytest.raises(AttributeError, match=r"varies in time.*no operator_"):
            _ = cleaner.fit(raw).operator_
