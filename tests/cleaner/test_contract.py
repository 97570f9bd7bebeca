"""What every method promises. A new one is tested by being listed in the table."""

import logging
import pickle
import subprocess
import sys
from functools import cache

import mne
import numpy as np
import pandas as pd
import pytest
from helpers import METHODS, N_EEG, clean, cut, rebuild, scene, snr
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from mne_eogclean import LMS, EOGCleaner, _logging, clean_eog
from mne_eogclean.methods import method_class
from mne_eogclean.recording import scan

every_method = pytest.mark.parametrize("method", METHODS)


def recording():
    """A recording with all that must survive: other channels, a bad one, and marks."""
    raw, truth = scene()
    extra = np.random.default_rng(0).standard_normal((3, raw.n_times))
    extra[0] = extra[0] > 2
    names, types = ["STI", "misc", "heart"], ["stim", "misc", "ecg"]
    data = np.vstack([raw.get_data(), extra])
    info = rebuild(
        raw, data, raw.ch_names + names, raw.get_channel_types() + types
    ).info
    raw = mne.io.RawArray(data, info, first_samp=777, verbose=False)
    raw.set_meas_date(1e9).set_annotations(mne.Annotations([3, 9], [1, 0], ["a", "b"]))
    raw.info["bads"] = ["O2"]
    return raw, truth


@cache
def fitted(method):
    """Return the fitted cleaner, and what it makes of the recording."""
    raw = recording()[0]
    cleaner = method_class(method)().fit(raw)
    cleaned = cleaner.transform(raw)
    assert_array_equal(raw.get_data(), recording()[0].get_data())
    return cleaner, cleaned


def assert_same(actual, expected, tolerance=1e-6):
    assert_allclose(actual, expected, rtol=0, atol=tolerance * expected[:N_EEG].std())


def kept(cleaned, truth):
    """Return the gain of the brain's signal. Erasing it all would raise the SNR too."""
    return np.sum(cleaned * truth) / np.sum(truth**2)


@every_method
def test_cleans_the_eeg_and_keeps_all_else(method):
    raw, truth = recording()
    cleaned = fitted(method)[1]
    before, after = raw.get_data(), cleaned.get_data()
    eeg = mne.pick_types(raw.info, eeg=True)
    assert snr(after[eeg], truth[eeg]) > snr(before[eeg], truth[eeg]) + 4
    assert kept(after[eeg], truth[eeg]) == pytest.approx(1, abs=0.2)
    assert_array_equal(np.delete(after, eeg, 0), np.delete(before, eeg, 0))
    assert type(cleaned) is type(raw)
    assert cleaned.first_samp == 777
    assert cleaned.annotations == raw.annotations
    assert not mne.utils.object_diff(cleaned.info, raw.info)


@every_method
def test_clean_eog_in_place_repeats_fit_then_transform(method):
    raw = recording()[0]
    assert clean_eog(raw, method, copy=False) is raw
    assert_same(raw.get_data(), fitted(method)[1].get_data(), 1e-9)


@every_method
def test_clone_and_pickle(method):
    cleaner, cleaned = fitted(method)
    raw, state = recording()[0], pickle.dumps(cleaner)
    assert_array_equal(
        pickle.loads(state).transform(raw).get_data(), cleaned.get_data()
    )
    cleaner.transform(raw)
    assert pickle.dumps(cleaner) == state
    twin = clone(cleaner)
    assert twin.get_params() == cleaner.get_params()
    with pytest.raises(NotFittedError, match=r"not fitted yet. Call fit"):
        twin.transform(raw)


@every_method
def test_volts_and_microvolts_agree(method):
    raw = recording()[0].apply_function(lambda x: 1e6 * x, picks=["eeg", "eog"])
    after = clean_eog(raw, method).get_data()[:N_EEG] / 1e6
    assert_same(after, fitted(method)[1].get_data()[:N_EEG])


@every_method
def test_channels_are_matched_by_name(method):
    cleaner, cleaned = fitted(method)
    raw = recording()[0]
    shuffled = raw.copy().reorder_channels(raw.ch_names[::-1]).drop_channels("misc")
    after = cleaner.transform(shuffled).get_data(raw.ch_names[:N_EEG])
    assert_same(after, cleaned.get_data()[:N_EEG], 1e-9)


@every_method
def test_small_pieces_give_the_same_result(method, monkeypatch):
    cleaner, cleaned = fitted(method)
    monkeypatch.setattr(scan, "PIECE_VALUES", 1000)
    after = cleaner.transform(recording()[0], copy=False).get_data()
    assert_same(after[:N_EEG], cleaned.get_data()[:N_EEG], 1e-3)


@every_method
def test_fitted_on_raw_corrects_lazy_epochs_and_evoked(method):
    raw, truth = recording()
    cleaner = fitted(method)[0]
    epochs = cut(raw, 2.0, preload=False).drop([], verbose=False)
    epochs.metadata = pd.DataFrame({"trial": range(30)})
    cleaned = cleaner.transform(epochs)
    assert not epochs.preload
    assert_array_equal(cleaned.events, epochs.events)
    assert cleaned.drop_log == epochs.drop_log
    assert cleaned.metadata.equals(epochs.metadata)
    eeg = mne.pick_types(raw.info, eeg=True)
    whole = snr(fitted(method)[1].get_data(eeg), truth[eeg])
    joined = np.hstack(cleaned.get_data(eeg))
    assert snr(joined, truth[eeg]) > whole - 2.5
    assert kept(joined, truth[eeg]) == pytest.approx(1, abs=0.2)

    peaks = mne.preprocessing.find_eog_events(raw, ch_name="VEOG", verbose=False)
    evoked = mne.Epochs(raw, peaks, tmin=-1, tmax=1, baseline=(-1, -0.5), verbose=False)
    evoked = evoked.average(picks=["eeg", "eog"])
    after = cleaner.transform(evoked)
    assert isinstance(after, mne.Evoked)
    assert after.nave == evoked.nave
    assert np.abs(after.get_data("Fp1")).max() < 0.3 * evoked.get_data("Fp1").max()
    assert after.get_data("O1").std() > 0.5 * evoked.get_data("O1", tmax=-0.3).std()


@every_method
def test_as_published_runs(method):
    raw, truth = scene(duration=20.0)
    cleaner = method_class(method).as_published(picks=raw.ch_names[:8])
    assert isinstance(cleaner, method_class(method))
    warned = {"armax": ["cannot predict"], "swt": ["cuts every frame"]}.get(method, [])
    before, after = raw.get_data(), clean(raw, cleaner, *warned).get_data()
    assert after[0].std() < before[0].std()
    assert method == "armax" or kept(after[:8], truth[:8]) > 0.25
    assert_array_equal(after[8:], before[8:])


@every_method
def test_repr_tells_what_was_fitted(method):
    cleaner = fitted(method)[0]
    assert "18 channels at 200 Hz" in repr(cleaner)
    assert "VEOG, HEOG" in cleaner._repr_html_()
    assert repr(clone(cleaner)) == f"{type(cleaner).__name__}()"


def test_a_file_that_is_not_loaded_stays_so(tmp_path):
    recording()[0].save(tmp_path / "a_raw.fif", fmt="double")
    lazy = mne.io.read_raw(tmp_path / "a_raw.fif")
    expected = clean_eog(lazy.copy().load_data(), "lms").get_data()
    assert_array_equal(clean_eog(lazy, "lms").get_data(), expected)
    assert not lazy.preload
    assert clean_eog(lazy, "lms", copy=False) is lazy
    assert_array_equal(lazy.get_data(), expected)


def test_a_cleaner_as_method_is_left_alone():
    raw, cleaner = scene()[0], LMS(order=2)
    after = clean_eog(raw, cleaner, step=0.1, n_jobs=1).get_data()
    assert_allclose(after, LMS(2, step=0.1).fit_transform(raw).get_data(), atol=1e-15)
    assert cleaner.step == LMS().step
    assert not hasattr(cleaner, "weights_")


def test_logging_follows_verbose(caplog, capsys, monkeypatch):
    monkeypatch.setattr(mne.utils.logger, "propagate", True)
    monkeypatch.setattr(_logging, "PATIENCE", 0.0)
    raw = scene()[0]
    with caplog.at_level(logging.INFO):
        clean_eog(raw, "lms", verbose=False)
        assert caplog.text == capsys.readouterr().err == ""
        clean_eog(raw, "lms", eog=[("VEOG", "Fp1"), "HEOG"], verbose=True)
    assert "ocular references: VEOG-Fp1, HEOG" in caplog.text
    assert "LMS 100%" in capsys.readouterr().err


class FirstReference(EOGCleaner):
    _uses_refs = True

    def _fit(self, recording):
        (segment,) = recording.sample()
        self.weights_ = segment.data @ np.linalg.pinv(segment.refs[:1])

    def _estimate(self, segment):
        return self.weights_ @ segment.refs[:1]


def test_users_can_extend_the_base():
    raw, truth = scene(saccade_rate=0.0)
    assert snr(clean_eog(raw, FirstReference()).get_data("eeg"), truth[:N_EEG]) > 10


@pytest.mark.parametrize(
    ("factor", "message"),
    [
        (0.0, r"returned unchanged. That leaves 100% of \d+ blinks"),
        (np.nan, "diverged at 0.0 s, and 60.0 s are returned uncorrected"),
    ],
)
def test_no_failure_is_silent(factor, message):
    class Faulty(EOGCleaner):
        def _estimate(self, segment):
            return factor * segment.data

    with pytest.warns(RuntimeWarning, match=message):
        assert np.isfinite(clean_eog(scene()[0], Faulty()).get_data()).all()


def test_importing_compiles_nothing():
    code = "from mne_eogclean import *; import sys; assert 'numba' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
