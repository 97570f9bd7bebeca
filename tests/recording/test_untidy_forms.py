"""Untidy recordings that differ in form from the tidy one: rate, band, epochs, MEG."""

from functools import cache

import mne
import numpy as np
import pytest
from helpers import (
    FAMILIES,
    N_EEG,
    REFERENCE_BASED,
    clean,
    cut,
    quick,
    rebuild,
    scene,
    snr,
)
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from mne_eogclean import Regression, clean_eog
from mne_eogclean.methods import method_class
from mne_eogclean.simulation import simulate_raw

TOLERANCE = 1.5  # dB
every_method = pytest.mark.parametrize("method", FAMILIES)


@pytest.fixture(autouse=True)
def _quiet():
    with mne.use_log_level("warning"):
        yield


@cache
def tidy_result(method):
    return clean(scene()[0], quick(method)).get_data("eeg")


def tidy_score(method, rows=slice(N_EEG)):
    return snr(tidy_result(method)[rows], scene()[1][rows])


@cache
def unfiltered():
    """Return a recording as amplifiers give it, and its truth after a band-pass."""
    raw, truth = simulate_raw(duration=60.0, sfreq=200.0, blink_rate=18, highpass=None)
    t, (a, b, c) = raw.times, np.random.default_rng(0).standard_normal((3, 21, 1))
    drift = 3e-2 * a + 5e-4 * b * np.sin(2 * np.pi * 0.01 * t + c)
    truth = rebuild(truth, truth.get_data() + drift).filter(1.0, 30, picks="all")
    return rebuild(raw, raw.get_data() + drift), truth.get_data("eeg")


@cache
def filtered_first_score(method):
    raw, truth = unfiltered()
    return snr(
        clean(raw.copy().filter(1.0, 30, picks="all"), quick(method)).get_data("eeg"),
        truth,
    )


@every_method
def test_eeg_filtered_and_eog_not(method):
    raw, truth = unfiltered()
    after = clean(raw.copy().filter(1.0, 30), quick(method)).get_data("eeg")
    assert snr(after, truth) > filtered_first_score(method) - TOLERANCE


@every_method
def test_cleaning_before_the_band_pass(method):
    raw, truth = unfiltered()
    cleaned = clean(raw, quick(method))
    moved = (cleaned.get_data("eeg") - raw.get_data("eeg")).mean(axis=1)
    assert np.abs(moved).max() < 2e-5  # of offsets a thousand times as large
    after = cleaned.filter(1.0, 30).get_data("eeg")
    assert snr(after, truth) > filtered_first_score(method) - TOLERANCE


@pytest.mark.parametrize("l_freq", [0.5, 2.0, 4.0])
def test_any_high_pass_of_the_eeg_reaches_the_eog(l_freq):
    raw = unfiltered()[0]
    both = clean_eog(raw.copy().filter(l_freq, 30, picks="all"), "regression")
    eeg_only = clean_eog(raw.copy().filter(l_freq, 30), "regression")
    assert snr(eeg_only.get_data("eeg"), both.get_data("eeg")) > 20


def test_a_low_high_pass_keeps_slow_gaze_correctable():
    raw, truth = simulate_raw(duration=120.0, sfreq=100.0, highpass=None)
    raw, truth = (x.filter(0.1, 30, picks="all") for x in (raw, truth))
    assert snr(clean_eog(raw, "regression").get_data("eeg"), truth.get_data("eeg")) > 10


@pytest.mark.parametrize("baseline", [None, (0, 0.2)])
def test_epochs_of_filtered_eeg_and_unfiltered_eog(baseline):
    raw, truth = unfiltered()
    truth = cut(
        rebuild(raw, truth, raw.ch_names[:N_EEG], "eeg"), baseline=baseline
    ).get_data()

    def score(picks):
        epochs = cut(raw.copy().filter(1.0, 30, picks=picks), baseline=baseline)
        return snr(
            np.hstack(clean_eog(epochs, "regression").get_data("eeg")), np.hstack(truth)
        )

    with pytest.warns(RuntimeWarning, match="high-passed but the EOG seems not"):
        mismatched = score("eeg")
    assert mismatched > score("all") - 3


@every_method
@pytest.mark.parametrize(("up", "down"), [(1, 2), (641, 500), (25, 1)])
def test_sampling_rates(method, up, down):
    raw, truth = scene()
    data = signal.resample_poly(raw.get_data(), up, down, axis=1, window=("kaiser", 10))
    after = clean(rebuild(raw, data, sfreq=200 * up / down), quick(method)).get_data(
        "eeg"
    )
    removed = signal.resample_poly(data[:N_EEG] - after, down, up, axis=1)
    after = raw.get_data("eeg") - removed[:, : raw.n_times]
    assert snr(after, truth[:N_EEG]) > tidy_score(method) - TOLERANCE


@every_method
def test_average_reference_is_kept(method):
    raw, truth = scene()
    truth = truth[:N_EEG] - truth[:N_EEG].mean(axis=0)
    after = clean(raw.set_eeg_reference(), quick(method)).get_data("eeg")
    assert np.abs(after.mean(axis=0)).max() < 1e-12
    tidy = tidy_result(method) - tidy_result(method).mean(axis=0)
    assert snr(after, truth) > snr(tidy, truth) - TOLERANCE


@every_method
def test_a_projector_that_epochs_apply_after_the_fit(method):
    raw, truth = scene()
    cleaner = quick(method).fit(raw.set_eeg_reference(projection=True))
    after = np.hstack(cleaner.transform(cut(raw, 10.0)).get_data("eeg"))
    assert np.abs(after.mean(axis=0)).max() < 1e-12
    truth, tidy = (x - x.mean(axis=0) for x in (truth[:N_EEG], tidy_result(method)))
    assert snr(after, truth) > snr(tidy, truth) - TOLERANCE


def test_other_changes_of_reference_are_not_silent():
    raw = scene()[0]
    with pytest.raises(ValueError, match="fitted on average-referenced EEG"):
        Regression().fit(raw.copy().set_eeg_reference()).transform(raw)
    cleaner = Regression().fit(raw)
    with pytest.warns(RuntimeWarning, match="another reference than at fit"):
        cleaner.transform(raw.copy().set_eeg_reference(["T7", "T8"]))
    unchanged = cleaner.transform(raw.copy().set_eeg_reference([]))
    assert_array_equal(unchanged.get_data(), cleaner.transform(raw).get_data())


@every_method
def test_bipolar_clinical_montage(method):
    raw, truth = scene()
    chains = [
        "Fp1 F7 T7 P7 O1",
        "Fp2 F8 T8 P8 O2",
        "Fp1 F3 C3 P3 O1",
        "Fp2 F4 C4 P4 O2",
    ]
    pairs = [
        (chain[k], chain[k + 1])
        for chain in map(str.split, [*chains, "Fz Cz Pz"])
        for k in range(len(chain) - 1)
    ]
    eye = dict(zip(raw.ch_names, np.eye(21), strict=True))
    derive = np.array([eye[a] - eye[b] for a, b in pairs] + [eye["VEOG"], eye["HEOG"]])
    names = [f"{a}-{b}".upper() for a, b in pairs] + ["VEOG", "HEOG"]
    bipolar = rebuild(raw, derive @ raw.get_data(), names, "eeg", montage=False)
    truth, tidy = derive[:-2] @ truth, derive[:-2, :N_EEG] @ tidy_result(method)
    assert (
        snr(clean(bipolar, quick(method)).get_data()[:-2], truth)
        > snr(tidy, truth) - TOLERANCE
    )
    before = snr(bipolar.get_data()[:-2], truth)
    assert (
        snr(clean(bipolar.pick(names[:-2]), quick(method)).get_data(), truth)
        > before + 3
    )


@every_method
def test_meg_is_corrected_on_its_own_scale(method):
    raw, truth = scene()
    rng = np.random.default_rng(0)
    # Sensors that see the same eyes, and a brain of their own.
    eyes = (raw.get_data() - truth)[:6] * rng.choice([-1, 1], (6, 1))
    brain = scene(random_state=1)[1][:6]
    gain = np.repeat([1e-8, 1e-6], 3)[:, None]
    names = raw.ch_names + [f"MEG {k}" for k in range(6)]
    types = raw.get_channel_types() + ["mag"] * 3 + ["grad"] * 3
    both = rebuild(
        raw, np.vstack([raw.get_data(), gain * (brain + eyes)]), names, types
    )
    after = clean(both, quick(method)).get_data()
    assert snr(after[:N_EEG], truth[:N_EEG]) > tidy_score(method) - TOLERANCE
    assert snr(after[21:] / gain, brain) > tidy_score(method, slice(6)) - TOLERANCE


@every_method
def test_fit_on_a_filtered_downsampled_copy(method):
    raw, truth = scene()
    cleaner = quick(method).fit(raw.copy().filter(1.0, 30, picks="all"))
    after = cleaner.transform(raw).get_data("eeg")
    assert snr(after, truth[:N_EEG]) > tidy_score(method) - TOLERANCE
    cleaner.fit(raw.copy().resample(100))
    if cleaner._any_rate:
        after = cleaner.transform(raw).get_data("eeg")
        assert snr(after, truth[:N_EEG]) > tidy_score(method) - TOLERANCE
    else:
        with pytest.raises(ValueError, match=r"200 Hz, but .* at 100 Hz.*Resample"):
            cleaner.transform(raw)


@every_method
def test_runs_with_different_bad_channels(method):
    first, truth = scene()
    second = first.copy()
    for run, name in ((first, "F4"), (second, "F3")):
        run.apply_function(lambda x: 100 * x[::-1], picks=name)
        run.info["bads"] = [name]
    cleaned = quick(method).fit(first).transform(second)
    assert_array_equal(cleaned.get_data("F3"), second.get_data("F3"))
    good = mne.pick_types(second.info, eeg=True)
    assert (
        snr(cleaned.get_data(good), truth[good]) > tidy_score(method, good) - TOLERANCE
    )


@every_method
def test_short_baseline_corrected_epochs(method):
    raw, truth = scene()

    def epoched(data):
        return cut(rebuild(raw, data), baseline=(0, 0.2))

    after = clean(epoched(raw.get_data()), quick(method)).get_data("eeg")
    assert np.abs(after[..., :41].mean(axis=-1)).max() < 1e-12
    tidy = epoched(np.vstack([tidy_result(method), truth[N_EEG:]])).get_data("eeg")
    truth = epoched(truth).get_data("eeg")
    assert snr(after, truth) > snr(tidy, truth) - TOLERANCE


@every_method
def test_epochs_without_blinks(method):
    raw, _ = scene(blink_rate=0, saccade_rate=0.0)
    epochs = cut(raw.pick("eeg"), 2.0)
    after = clean(epochs, quick(method), "no ocular activity.*returned unchanged")
    assert_array_equal(after.get_data(), epochs.get_data())


@every_method
def test_cross_validation(method):
    raw, _ = scene()
    labels = np.arange(30) % 2
    alpha = 2e-5 * np.sin(2 * np.pi * 10 * raw.times) * np.repeat(labels, 400)
    epochs = cut(raw.apply_function(lambda x: x + alpha, picks=["O1", "O2"]), 2.0)
    pipeline = make_pipeline(
        method_class(method)(),
        FunctionTransformer(lambda epochs: np.log(epochs.get_data("O1").var(axis=-1))),
        StandardScaler(),
        LogisticRegression(),
    )
    scores = cross_val_score(pipeline, epochs, labels, cv=2, error_score="raise")
    assert scores.mean() > 0.8


def test_an_epoch_does_not_depend_on_its_company():
    raw = scene()[0]
    cleaner, epochs = Regression().fit(raw), cut(raw)
    together = cleaner.transform(epochs).get_data()
    for k in (4, 20, 41):
        assert_allclose(
            cleaner.transform(epochs[k]).get_data()[0], together[k], atol=1e-12
        )


def test_bad_spans_in_epochs_teach_nothing():
    raw = scene()[0].set_annotations(mne.Annotations(10.2, 0.5, "BAD_touch"))
    expected = Regression().fit(cut(raw, 2.0, reject_by_annotation=False)).weights_
    raw[:, 2050:2130] = raw.get_data()[:, 2050:2130] + 1e-4 * np.hanning(80)
    weights = Regression().fit(cut(raw, 2.0, reject_by_annotation=False)).weights_
    assert_allclose(weights, expected, atol=2e-3)


@pytest.mark.parametrize("method", REFERENCE_BASED)
def test_evoked_without_eog(method):
    raw = scene()[0]
    peaks = mne.preprocessing.find_eog_events(raw, ch_name="VEOG")
    evoked = mne.Epochs(raw, peaks, tmin=-1, tmax=1, baseline=(-1, -0.5)).average()
    with pytest.raises(ValueError, match=r"lack the EOG.*picks=\['eeg', 'eog'\]"):
        quick(method).fit(raw).transform(evoked)
    with pytest.warns(RuntimeWarning, match="is using virtual VEOG"):
        after = clean_eog(evoked, method)
    assert np.abs(after.get_data("F3")).max() < 0.2 * evoked.get_data("F3").max()


@every_method
def test_one_lead_only(method):
    raw, truth = scene()
    with_one = clean(
        raw.copy().drop_channels("HEOG"), quick(method), "that the EOG misses"
    ).get_data("eeg")
    with_none = clean(raw.pick("eeg"), quick(method)).get_data("eeg")
    assert snr(with_one, truth[:N_EEG]) > snr(with_none, truth[:N_EEG]) - TOLERANCE
