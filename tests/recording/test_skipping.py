"""Spans that skip_by_annotation names."""

import mne
import numpy as np
import pytest
from helpers import METHODS, N_EEG, allowed, scene, snr
from make_saved_cleaners import FOLDER, as_raw
from numpy.testing import assert_allclose, assert_array_equal

from mne_eogclean import Regression, Wiener, clean_eog, read_cleaner, storage

SFREQ = 200


def marked(raw, *spans, text="Sleep stage 3"):
    for start, stop in spans:
        raw.annotations.append(raw.first_time + start, stop - start, text)
    return raw


def blink_times(raw, truth):
    """Return the peak of the largest blink in each third of a recording, in s."""
    thirds = (raw.get_data()[0] - truth[0]).reshape(3, -1)
    return (thirds.argmax(axis=1) + np.arange(3) * thirds.shape[1]) / SFREQ


@pytest.mark.parametrize(
    "method", [name for name in METHODS if name != "auto"] + ["wiener"]
)
def test_every_method_skips_from_the_peak_of_a_blink(method):
    raw = marked(as_raw(np.load(FOLDER / "v4/input.npy")), (2.0, 2.5))
    cleaner = read_cleaner(FOLDER / f"v4/{method}.npz")
    known = storage.fingerprint(cleaner)
    cleaner.set_params(skip_by_annotation="sleep")
    with allowed(""):
        removed = raw.get_data() - cleaner.transform(raw).get_data()
    assert not removed[:, 200:250].any()
    assert removed[:, :200].any()
    assert np.abs(removed[:, [198, 199, 250, 251]]).max() < 1e-6  # the blink has 100 µV
    assert storage.fingerprint(cleaner) == known


def test_skipped_spans_teach_nothing_and_the_rest_is_cleaned():
    raw, truth = scene()
    start = blink_times(raw, truth)[1]
    span = slice(round(start * SFREQ), round((start + 15) * SFREQ))
    spoilt = marked(raw.copy(), (start, start + 9), (start + 5, start + 15))
    spoilt[:, span] = -3 * raw.get_data()[::-1, span]
    cleaner = Wiener(skip_by_annotation=["Sleep stage 3"])
    cleaned = cleaner.fit_transform(spoilt).get_data()
    assert_array_equal(cleaned[:, span], spoilt.get_data()[:, span])
    removed = (spoilt.get_data() - cleaned)[:N_EEG]
    assert_allclose(cleaner.patterns_ @ cleaner.get_sources(spoilt), removed, atol=1e-9)

    other = clean_eog(marked(raw, (start, start + 15)), skip_by_annotation="Sleep")
    assert_allclose(removed, (raw.get_data() - other.get_data())[:N_EEG], atol=1e-9)
    far = np.abs(raw.times - start - 7.5) > 8
    scores = [
        snr(x[:N_EEG, far], truth[:N_EEG, far])
        for x in (cleaned, clean_eog(raw).get_data())
    ]
    assert scores[0] > scores[1] - 1.5  # what the manual allows a fault


@pytest.mark.parametrize(
    ("skip", "date"), [("SLEEP", None), (("x", "sleep stage 3"), 0), ("stage", None)]
)
def test_the_samples_are_those_that_mne_would_skip(skip, date):
    raw = scene()[0].set_meas_date(date).crop(7.3, 40)
    marked(raw, (3.0023, 9.0077), (30, raw.times[-1] + 1 / SFREQ))
    marked(raw, (15, 20), text="Sleep stage 2")
    filtered = raw.copy().filter(20, None, skip_by_annotation=skip).get_data()
    with allowed(""):
        cleaned = clean_eog(raw, "regression", skip_by_annotation=skip).get_data()
    skipped, kept = (np.all(x == raw.get_data(), axis=0) for x in (filtered, cleaned))
    # The fade reaches zero one sample outside a span.
    assert_array_equal(kept, np.convolve(skipped, [1, 1, 1], "same") > 0)


@pytest.mark.parametrize("as_list", [False, True])
def test_epochs_keep_their_spans_and_their_baseline(as_list):
    raw = marked(scene()[0], (10.5, 14.25), (20, 22))
    events = mne.make_fixed_length_events(raw, start=2, stop=40, duration=2)
    epochs = mne.Epochs(raw, events, tmin=0, tmax=2 - 1 / SFREQ, baseline=(0, 0.4))
    epochs.load_data()
    given = [epochs[k] for k in range(len(epochs))] if as_list else epochs
    cleaner = Regression(skip_by_annotation="Sleep").fit(given)
    removed = epochs.get_data() - cleaner.transform(given).get_data()
    assert_allclose(removed[..., :81].mean(axis=2), 0, atol=1e-15)
    line = np.hstack(removed)[0]
    times = 2 + np.arange(line.size) / SFREQ
    # Whole epochs that are skipped do not touch their neighbours.
    expected = (np.abs(times - 12.3725) < 1.88) | (np.abs(times - 20.9975) < 1)
    assert_array_equal(line == 0, expected)
    assert_array_equal(cleaner.transform(epochs[5]).get_data(), epochs[5].get_data())


def test_runs_are_skipped_each_by_its_own_annotations():
    raw = scene()[0]
    runs = [raw.copy().crop(0, 20), marked(raw.copy().crop(25), (5, 15))]
    runs[1]["VEOG", 5 * SFREQ : 15 * SFREQ] = raw.get_data("HEOG", 0, 10 * SFREQ)
    joined = mne.concatenate_raws([run.copy() for run in runs])
    fits = (Regression(skip_by_annotation="Sleep").fit(x) for x in (runs, joined))
    assert_array_equal(*(fit.weights_ for fit in fits))


@pytest.mark.parametrize("left", [0, 0.005, 0.02, 0.3])
def test_next_to_nothing_is_left(left):
    raw = scene()[0]
    cleaner = Regression(skip_by_annotation="Sleep").fit(raw)
    marked(raw, (left, 60))
    with allowed("removed|unchanged"):
        cleaned = cleaner.transform(raw)
    assert cleaned is not raw
    assert_array_equal(*(x.get_data(tmin=left) for x in (cleaned, raw)))
    with (
        allowed(""),
        pytest.raises(ValueError, match=r"in skip_by_annot|skipped spans"),
    ):
        cleaner.fit(raw)


@pytest.mark.parametrize("skip", [3, ["Sleep", 3], {"Sleep": 1}, True])
def test_bad_values(skip):
    with pytest.raises(TypeError, match="skip_by_annotation must be the start of"):
        Wiener(skip_by_annotation=skip).fit(scene()[0])
