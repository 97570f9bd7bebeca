"""Streams that fit the default method on what they have seen."""

import pickle
import threading
from functools import cache

import mne
import numpy as np
import pytest
from helpers import N_EEG, allowed, rebuild, scene, snr
from numpy.testing import assert_allclose, assert_array_equal

from mne_eogclean import LMS, CleaningWarning, Wiener
from mne_eogclean.kernels.threads import checkpoint
from mne_eogclean.stream.job import Job

SFREQ = 200


def seconds(start, stop=None):
    return slice(start * SFREQ, stop and stop * SFREQ)


def run(stream, x):
    padded = np.pad(x, ((0, 0), (0, stream.delay)), "edge")
    return stream.process(padded)[:N_EEG, stream.delay :]


@cache
def calibrated():
    raw = scene(duration=90.0)[0]
    return Wiener().fit(raw.crop(0, 60))


@pytest.mark.parametrize("picks", ["all", "eeg"])
def test_the_default_needs_no_calibration(picks):
    raw, truth = scene(duration=90.0)
    x, late = raw.pick(picks).get_data(), (slice(N_EEG), seconds(60))
    stream = Wiener().stream(raw.info)
    assert not stream.calibrated
    out = run(stream, x)
    assert stream.calibrated
    assert_array_equal(out[:, seconds(0, 15)], x[:N_EEG, seconds(0, 15)])
    wanted = run(Wiener().fit(raw.crop(0, 60)).stream(), x)
    assert snr(out[late], truth[late]) > snr(wanted[late], truth[late]) - 2


def test_without_eyes_nothing_is_learned():
    raw, truth = scene()
    stream, x = Wiener().stream(raw.info), truth[:, seconds(0, 30)]
    assert_array_equal(run(stream, x), x[:N_EEG])
    assert not stream.calibrated


def test_a_fit_under_way_holds_up_nothing_and_is_taken_over_alike(monkeypatch):
    raw = scene(duration=90.0)[0]
    x = raw.get_data()[:, seconds(0, 19)]
    expected = Wiener().stream(raw.info).process(x)
    assert np.abs(expected[:, 50:] - x[:, :-50]).max() > 1e-5
    stream, fit, go = Wiener().stream(raw.info), Wiener._fit, threading.Event()
    monkeypatch.setattr(Wiener, "_fit", lambda *args: go.wait(30) and fit(*args))
    chunks = np.array_split(x, 200, axis=1)
    first = [*map(stream.process, chunks[:140])]  # the fit has begun, and cannot end
    other = pickle.loads(pickle.dumps(stream))
    go.set()
    for each in stream, other:
        out = np.hstack([*first, *map(each.process, chunks[140:])])
        assert_allclose(out, expected, rtol=0, atol=1e-12)


def test_a_fit_pauses_during_a_chunk_but_cannot_block_it(monkeypatch):
    go, later = threading.Event(), threading.Event()
    monkeypatch.setattr("mne_eogclean.stream.job._MAX_PAUSE", 30.0)
    job = Job(lambda: go.wait() and not checkpoint())
    with job:
        go.set()
        with pytest.raises(TimeoutError):
            job.future.result(0.05)
    assert job.future.result(20)
    monkeypatch.undo()
    job = Job(lambda: later.wait() and not checkpoint())
    with job:
        later.set()
        assert job.future.result(20)


def test_refits_follow_new_patterns():
    raw, truth = scene(duration=90.0)
    x, late = raw.get_data(), (slice(N_EEG), seconds(60))
    tidy = snr(run(calibrated().stream(), x)[late], truth[late])
    x += 0.2 * np.random.default_rng(0).choice([-1, 1], (len(x), 1)) * (x - truth)
    fixed, refitted = (run(calibrated().stream(refit=t), x) for t in (None, 50))
    assert snr(fixed[late], truth[late]) < tidy - 4
    assert snr(refitted[late], truth[late]) > tidy - 2


def test_closed_eyes_do_not_undo_the_calibration():
    raw, truth = scene(duration=90.0)
    x = np.hstack([truth[:, seconds(0, 20)], raw.get_data()[:, seconds(20, 35)]])
    fixed, refitted = (run(calibrated().stream(refit=t), x) for t in (None, 20))
    assert_array_equal(refitted, fixed)


@pytest.mark.parametrize("start", [0, 8])
def test_a_channel_that_failed_during_the_fits_is_cleaned_later(start):
    raw, truth = scene(duration=90.0)
    x, late = raw.get_data()[:, seconds(0, 60)], ([0], seconds(45, 60))
    x[0, seconds(start, 22)] = 0.0
    with allowed("Fp1: (failing|recovered)"):
        out = run(Wiener().stream(raw.info), x)
    assert snr(out[late], truth[late]) > snr(x[late], truth[late]) + 12


def test_a_fit_that_fails_is_reported_once():
    x = scene(duration=90.0)[0].get_data()[:, seconds(0, 25)]
    x[:, seconds(1)] = np.nan
    with pytest.warns(CleaningWarning, match="A fit failed|failing") as caught:
        calibrated().stream(refit=10).process(x)
    assert sum("A fit failed" in str(w.message) for w in caught) == 1


def test_a_headsets_blinks_are_removed(data_dir):
    raw = mne.io.read_raw(data_dir / "muse_raw.fif", verbose=False).crop(0, 60)
    x, stream = raw.get_data(), Wiener().stream(raw.info)
    with allowed("failing|recovered"):
        out = run(stream, x)
    before, after = (
        mne.filter.filter_data(y[0], 256, 1, 10, verbose=False)[30 * 256 :]
        for y in (x, out)
    )
    blinks = before < -70e-6
    assert blinks.sum() > 100
    assert abs(after[blinks].mean()) < 0.2 * abs(before[blinks].mean())


def test_bad_use():
    raw = scene()[0]
    with pytest.raises(ValueError, match="refit must be a number of at least 10"):
        calibrated().stream(refit=1)
    with pytest.raises(ValueError, match="LMS cannot refit"):
        LMS().stream(raw.info, refit=30)
    with pytest.raises(ValueError, match="select numbers the candidates of one fit"):
        Wiener(select=[0]).stream(raw.info)
    with pytest.raises(ValueError, match="no channels to clean"):
        Wiener().stream(rebuild(raw).pick("eog").info)
