"""One fit on several runs."""

import mne
import numpy as np
import pytest
from helpers import METHODS, N_EEG, allowed, cut, scene, snr
from make_saved_cleaners import CHANNELS
from numpy.testing import assert_array_equal
from scipy.io import loadmat

from mne_eogclean import Regression, Wiener, clean_eog
from mne_eogclean.methods import method_class
from mne_eogclean.recording import runs as joining

CHILDRENS_CHANNELS = (
    "Fp1 Fp2 F3 F4 C3 C4 P3 P4 O1 O2 F7 F8 T7 T8 P7 P8 Fz Cz Pz".split()
)


def halves(raw):
    return [raw.copy().crop(0, 25, include_tmax=False), raw.copy().crop(25)]


@pytest.mark.parametrize("method", METHODS)
def test_runs_are_fitted_as_if_concatenated(method):
    raw = scene(duration=20.0, sfreq=100.0)[0].pick([*CHANNELS[:5], "VEOG", "HEOG"])
    runs = [raw.copy().crop(0, 8), raw.copy().crop(9)]
    runs[1].annotations.append(12, 1, "BAD_pop")
    joined = mne.concatenate_raws([run.copy() for run in runs])
    runs[1].reorder_channels(raw.ch_names[::-1])
    with allowed(""):
        ours, theirs = (method_class(method)().fit(x) for x in (runs, joined))
    for name, value in vars(theirs).items():
        if isinstance(value, np.ndarray):
            assert_array_equal(getattr(ours, name), value, name)


@pytest.mark.parametrize("average", [False, True])
def test_a_channel_that_is_bad_in_one_run_is_cleaned_in_the_other(average):
    raw, truth = scene()
    runs, truths = halves(raw), halves(mne.io.RawArray(truth, raw.info))
    noise = np.random.default_rng(0).normal(0, 1e-3, runs[0].n_times)
    runs[0]["Fp1"] = noise
    runs[1].apply_function(lambda x: x + 0.01, picks="all")
    for run, true, bads in zip(runs, truths, (["Fp1"], ["O2", "HEOG"]), strict=True):
        run.info["bads"] = true.info["bads"] = bads
        if average:
            run.set_eeg_reference()
            true.set_eeg_reference()
    before = [run.get_data() for run in runs]
    cleaner = Wiener().fit(runs)
    assert len(cleaner.ch_names_) == N_EEG
    assert [run.info["bads"] for run in runs] == [["Fp1"], ["O2", "HEOG"]]
    for run, x, true in zip(runs, before, truths, strict=True):
        assert_array_equal(run.get_data(), x)
        with allowed("HEOG"):
            cleaned, alone = cleaner.transform(run), clean_eog(run)
        bads = run.info["bads"]
        assert_array_equal(cleaned.get_data(bads), run.get_data(bads))
        # The manual allows a fault 1.5 dB.
        for name in {"Fp1", "Fp2"} - {*bads}:
            scores = [
                snr(y.get_data(name), true.get_data(name)) for y in (cleaned, alone)
            ]
            assert scores[0] > scores[1] - 1.5


def test_a_channel_that_is_bad_in_all_runs_is_left_out():
    runs = halves(scene()[0])
    runs[0].info["bads"] = runs[1].info["bads"] = ["Cz"]
    assert "Cz" not in Regression().fit(runs).ch_names_


def test_large_runs_are_not_loaded(tmp_path, monkeypatch):
    runs = halves(scene()[0])
    runs[0].info["bads"] = ["F7"]
    for k, run in enumerate(runs):
        run.save(tmp_path / f"{k}_raw.fif", fmt="double")
    lazy = [mne.io.read_raw(tmp_path / f"{k}_raw.fif") for k in range(2)]
    monkeypatch.setattr(joining, "LOAD_VALUES", 1000)
    monkeypatch.delattr(mne.io.BaseRaw, "load_data")
    monkeypatch.delattr(mne.io.BaseRaw, "copy")
    assert_array_equal(*(Regression().fit(x).weights_ for x in (lazy, runs)))


def mostly_bad(raw):
    raw.info["bads"] = raw.ch_names[:12]
    return raw


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda x: x.resample(100), "sampling rates 200 and 100 Hz. Resample"),
        (lambda x: x.drop_channels("Cz"), "differ in their channels.*Cz. Give"),
        (lambda x: x.set_channel_types({"VEOG": "eeg"}), "types of these: VEOG"),
        (lambda x: x.set_eeg_reference(), "re-referenced: False and True"),
        (lambda x: x.set_eeg_reference(projection=True).apply_proj(), "projectors"),
        (lambda x: x.apply_function(lambda y: 1e6 * y), "EEG is .* run 1 .* units"),
        (mostly_bad, "bad or flat in run 1"),
        (cut, "only Raws, or only Epochs; item 1"),
    ],
)
def test_runs_that_cannot_be_joined(spoil, message):
    first, second = halves(scene()[0])
    with pytest.raises((ValueError, TypeError), match=message):
        Regression().fit([first, spoil(second)])


def test_other_channels_may_differ_unless_they_are_references():
    runs = halves(scene()[0].set_channel_types({"HEOG": "misc"}, verbose="error"))
    runs[1].drop_channels("HEOG")
    assert Regression(eog="VEOG").fit(runs).references_ == ["VEOG"]
    with pytest.raises(ValueError, match="Run 1 of the list lacks HEOG"):
        Regression(eog=["VEOG", "HEOG"]).fit(runs)


def test_runs_in_other_bands_warn():
    first, second = halves(scene()[0])
    with pytest.warns(RuntimeWarning, match="bands 0-100 Hz and 0-30 Hz"):
        Regression().fit([first, second.filter(None, 30, picks="all")])


def test_only_fit_takes_runs():
    with pytest.raises(TypeError, match=r"cleaner.fit\(\[run1, run2\]\)"):
        clean_eog(halves(scene()[0]))


def test_one_fit_cleans_both_runs_of_a_child(data_dir):
    x = 0.25e-6 * loadmat(data_dir / "children/v133.mat")["v133"].T
    raw = mne.io.RawArray(x, mne.create_info(CHILDRENS_CHANNELS, 128, "eeg"))
    raw, middle = raw.filter(0.5, 40), raw.times[-1] / 2
    runs = [raw.copy().crop(0, middle, include_tmax=False), raw.copy().crop(middle)]
    cleaner = Wiener().fit(runs)
    with allowed("left"):
        removed = [run.get_data() - cleaner.transform(run).get_data() for run in runs]
    for part in removed:
        assert np.abs(part[:2]).max() > 50e-6  # a small blink, at Fp1 or Fp2
    # What is taken from either run has the same few patterns.
    assert np.linalg.matrix_rank(np.hstack(removed), 1e-9) == len(cleaner.selected_)
