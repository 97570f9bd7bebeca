"""LMS, RLS, H-infinity and regression, against oracles of their own."""

from dataclasses import replace

import mne
import numpy as np
import padasip
import pytest
from helpers import N_EEG, RECURSIVE, allowed, clean, rebuild, scene, snr
from numpy.testing import assert_allclose

from mne_eogclean import LMS, RLS, Regression, clean_eog
from mne_eogclean.cleaner.steps import open_fitted
from mne_eogclean.recording.container import wrap

VEOG = N_EEG


@pytest.fixture(scope="module")
def microvolts():
    """Two channels and two references without mean or drift, so exactly as filtered."""
    rng = np.random.default_rng(0)
    refs = 5 * rng.standard_normal((2, 3000))
    refs[:, 0] = 0
    eeg = 10 * rng.standard_normal((2, 3000)) + rng.random((2, 2)) @ refs
    eeg[:, 1:] += 0.3 * refs[:, :-1]
    x = np.diff(np.vstack([eeg, refs]), prepend=0)
    x[:, -1] -= x.sum(axis=1)
    return x


def run(cleaner, x, unit=1e-6):
    info = mne.create_info(["a", "b", "V", "H"], 250.0, ["eeg", "eeg", "eog", "eog"])
    raw = mne.io.RawArray(unit * x, info, verbose=False)
    with allowed("while the eyes were still"):  # the references are noise
        after = clean_eog(raw, cleaner, eog=["V", "H"], lowpass=None)
    return after.get_data("eeg") / unit


def regressors(x, order):
    padded = np.pad(x[2:], ((0, 0), (order - 1, 0)))
    return np.hstack([padasip.input_from_history(ref, order) for ref in padded])


@pytest.mark.parametrize("unit", [1e-6, 1.0])
def test_lms_equals_padasip(microvolts, unit):
    oracle = padasip.filters.FilterLMS(6, mu=1e-6, w="zeros")
    errors = oracle.run(microvolts[1], regressors(microvolts, 3))[1]
    assert_allclose(run(LMS.as_published(), microvolts, unit)[1], errors, atol=1e-8)


@pytest.mark.parametrize(
    ("paper", "taps", "forgetting"), [("klados", 4, 0.9999), ("shooshtari", 6, 1.0)]
)
def test_rls_equals_padasip(microvolts, paper, taps, forgetting):
    lines, y = regressors(microvolts, taps), microvolts[0]
    oracle = padasip.filters.FilterRLS(2 * taps, mu=forgetting, eps=0.01, w="zeros")
    history = oracle.run(y, lines)[2]
    # padasip gives the a priori error, and the papers the one after the update.
    errors = y - np.sum(np.vstack([history[1:], oracle.w]) * lines, axis=1)
    assert_allclose(run(RLS.as_published(paper), microvolts)[0], errors, atol=1e-6)


def test_regression_equals_mne():
    raw = scene()[0].set_eeg_reference([], verbose=False)
    oracle = mne.preprocessing.EOGRegression().fit(raw)
    cleaner = Regression.as_published().fit(raw)
    assert_allclose(cleaner.weights_, oracle.coef_, atol=1e-6)
    assert_allclose(
        cleaner.transform(raw).get_data(), oracle.apply(raw).get_data(), atol=1e-8
    )


@pytest.mark.parametrize("fault", ["drift", "step", "pop"])
def test_regression_keeps_its_weight(fault):
    raw, truth = scene()
    x = raw.get_data()
    x[VEOG] -= truth[VEOG]
    x[0] = truth[0] + 0.8 * x[VEOG]
    x[VEOG] += 1e-6 * np.random.default_rng(0).standard_normal(raw.n_times)
    t = raw.times
    added = {
        "drift": t / 60,
        "step": t >= 30,
        "pop": 5 * np.exp(-((t - 30.5) ** 2) / 0.02),
    }
    x[VEOG] += 1e-3 * added[fault]
    marks = {"drift": (0, "note"), "step": (0, "EDGE boundary"), "pop": (1, "BAD_pop")}
    raw = rebuild(raw, x).set_annotations(mne.Annotations(30, *marks[fault]))
    assert Regression(eog="VEOG").fit(raw).weights_[0, 0] == pytest.approx(
        0.8, abs=0.02
    )


@pytest.mark.parametrize("method", RECURSIVE)
def test_the_first_blink_is_corrected(method):
    raw, truth = scene()
    blink = np.argmax(raw.get_data("VEOG")[0, :3000])
    start = max(blink - 60, 0)
    raw = rebuild(raw, raw.get_data()[:, start:])
    left = clean_eog(raw, method).get_data()[0] - truth[0, start:]
    assert abs(left[blink - start]) < 0.2 * raw.get_data()[0, blink - start]


@pytest.mark.parametrize("method", RECURSIVE)
def test_a_changing_weight_is_followed(method):
    raw, truth = scene(duration=180.0)
    x = raw.get_data()
    x[:N_EEG] += (x - truth)[:N_EEG] * np.linspace(-0.5, 0.5, raw.n_times)
    raw = rebuild(raw, x)
    quick = {"lms": {"step": 0.1}, "rls": {"forgetting": 0.9}, "hinf": {"rho": 1e-3}}
    scores = [
        snr(clean_eog(raw, name, **quick.get(name, {})).get_data("eeg"), truth[:N_EEG])
        for name in (method, "regression")
    ]
    # ARMAX forgets nothing, so it only keeps up with a fixed weight.
    assert scores[0] > scores[1] + (1.0 if method in quick else -1.0)


def test_lms_survives_a_step_that_would_diverge():
    raw = scene()[0]
    after = clean(
        raw, LMS.as_published(step=1e-2, literal=False), "far from any"
    ).get_data("eeg")
    assert np.abs(after).max() < np.abs(raw.get_data("eeg")).max()


@pytest.mark.parametrize("method", RECURSIVE)
@pytest.mark.parametrize("leads", [[-1], [-2, -1]])
def test_an_hour_with_ten_minutes_of_flat_reference(method, leads):
    raw, truth = scene()
    raw.pick([0, 1, 2, 3, 19, 20])
    x, truth = np.tile(raw.get_data()[:, ::2], 60), np.tile(truth[:4, ::2], 60)
    expected = snr(
        clean(rebuild(raw, x[:, :6000], sfreq=100), method).get_data("eeg"),
        truth[:, :6000],
    )
    x[leads, 60_000:120_000] = 0
    params = {"forgetting": 0.98} if method == "rls" else {}
    with pytest.warns(RuntimeWarning, match="flat for a while"):
        after = clean_eog(rebuild(raw, x, sfreq=100), method, **params).get_data("eeg")
    assert np.abs(after).max() < np.abs(x[:4]).max()
    assert snr(after[:, 120_500:], truth[:, 120_500:]) > expected - 1.5


def test_rls_does_not_wind_up_on_silent_references():
    raw, truth = scene()
    cleaner = RLS(forgetting=0.5, gate=0).fit(raw)
    # Below the stream, which would put predictions in place of the silent leads.
    (segment,) = open_fitted(cleaner, wrap(raw)).segments()
    estimate = cleaner._start(None)
    for _ in range(20):
        silent = replace(segment, refs=0 * segment.refs, start=1)
        assert np.isfinite(estimate(silent)).all()
    artifact = estimate(replace(segment, start=1)) * cleaner.scales_[:, None]
    assert snr(raw.get_data()[:N_EEG] - artifact, truth[:N_EEG]) > 3
