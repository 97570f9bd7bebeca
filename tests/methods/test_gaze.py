"""Held gaze, small saccades and the spike potential, against a known gaze."""

from functools import cache

import numpy as np
import pytest
from gaze_scenes import SFREQ, TIMES, across, free_viewing, looking, mean_step, record
from helpers import allowed, cut, rebuild, scene, snr
from numpy.testing import assert_allclose

from mne_eogclean import CleaningWarning, Wiener, clean_eog, read_cleaner

HOLDS = np.arange(4.0, 56, 8)
SIDES = (-1) ** np.arange(HOLDS.size)
HELD = looking(HOLDS, np.outer(SIDES, (5, 0)))
FAST = "over 8 Hz"  # which saccades and their spikes rightly change


def left_of_held(raw, truth):
    errors = (x.get_data("eeg") - truth for x in (clean_eog(raw), raw))
    after, before = (
        mean_step(across(x), HOLDS, SIDES, (-2, -0.2), (0.5, 2)) for x in errors
    )
    return abs(after / before)


@pytest.mark.parametrize(("eog", "most"), [(True, 6 / 62), (False, 22 / 62)])
def test_gaze_that_is_held_for_seconds_is_removed(eog, most):
    assert left_of_held(*record(HELD, eog=eog)) < most


def test_drift_stays_out_of_the_held_gaze():
    phases = np.random.default_rng(0).uniform(0, 2 * np.pi, (21, 1))
    drift = 3e-4 * np.sin(2 * np.pi * 0.01 * TIMES + phases)
    raw, truth = record(HELD, brain=drift)
    error = clean_eog(raw).get_data("eeg") - truth
    assert error.std(axis=1).max() < 0.1 * drift.std()
    assert left_of_held(raw, truth) < 0.25


def test_a_calibration_task():
    onsets = np.arange(2, 58, 1.5)
    targets = np.random.default_rng(0).choice([-10, -5, 0, 5, 10], (onsets.size, 2))
    raw, truth = record(looking(onsets, targets))
    with allowed(FAST):
        assert snr(clean_eog(raw).get_data("eeg"), truth) > 8


def test_the_sources_hold_the_held_gaze():
    raw = record(HELD)[0]
    cleaner = Wiener().fit(raw)
    removed = raw.get_data("eeg") - cleaner.transform(raw).get_data("eeg")
    assert_allclose(cleaner.patterns_ @ cleaner.get_sources(raw), removed, atol=1e-9)


@pytest.mark.parametrize(("eog", "seed"), [(True, 0), (True, 1), (False, 0)])
def test_saccades_under_the_noise(eog, seed):
    onsets = np.arange(2.0, 58)
    sides = np.random.default_rng(seed).choice([-1, 1], onsets.size)
    gaze = looking(
        np.ravel([onsets, onsets + 0.5], "F"),
        np.outer(np.c_[sides, 0 * sides], (0.5, 0)),
    )
    raw, still = (record(x, band=(0.1, 30), eog=eog)[0] for x in (gaze, 0 * gaze))
    cleaner = Wiener(gaze="all").fit(raw)
    # With the same brain in both, the difference is what stays of the saccades.
    added = raw.get_data("eeg") - still.get_data("eeg")
    left = np.subtract(*(cleaner.transform(x).get_data("eeg") for x in (raw, still)))
    after, before = (
        mean_step(across(x), onsets, sides, (-0.2, 0), (0.1, 0.4))
        for x in (left, added)
    )
    assert abs(after) < before / 6
    stream = cleaner.stream()
    live = stream.process(raw.get_data()) - cleaner.stream().process(still.get_data())
    onsets += stream.delay / SFREQ
    assert (
        abs(mean_step(across(live), onsets, sides, (-0.2, 0), (0.1, 0.4))) < before / 3
    )


def test_all_gaze_says_when_it_has_no_source():
    raw = scene(saccade_rate=0)[0].pick(["Fp1", "Fz", "Cz", "Pz"])
    with pytest.warns(CleaningWarning, match="gaze='all' has no effect.*HEOG"):
        Wiener(gaze="all").fit(raw)


@cache
def with_spikes():
    """Return the onsets, the gaze, and spikes that are negative near the eyes."""
    onsets, gaze = free_viewing()
    raw = record(gaze)[0]
    places = np.array([ch["loc"][:3] for ch in raw.info["chs"][:19]])
    pattern = np.r_[
        np.exp(-np.linalg.norm(places - (0, 0.09, -0.02), axis=1) / 0.05), -0.3, 0.0
    ]
    lags = (TIMES - onsets[:, None]) / 0.005
    pulses = np.sum((1 - lags**2) * np.exp(-np.minimum(lags**2, 100) / 2), axis=0)
    return onsets, gaze, np.outer(-15e-6 * pattern / pattern.max(), pulses)


def spike_left(raw, truth):
    """Return the size of the mean spike, as a share of the true one."""
    onsets, _, spikes = with_spikes()
    at = np.rint(onsets * SFREQ).astype(int)
    error = raw.get_data("eeg") - truth
    after, true = ((x[:19, at] - x[:19, at - 6]).mean(axis=1) for x in (error, spikes))
    return after @ true / (true @ true)


def test_the_default_does_not_enlarge_the_spike():
    raw, truth = record(*with_spikes()[1:], band=(0.1, 100))
    with allowed(FAST):
        assert spike_left(clean_eog(raw), truth) <= spike_left(raw, truth)


@pytest.mark.parametrize("eog", [True, False])
def test_the_spike_is_removed(eog, tmp_path):
    raw, truth = record(*with_spikes()[1:], band=(0.1, 100), eog=eog)
    Wiener(spike=True).fit(raw).save(tmp_path / "spike.npz")
    cleaner = read_cleaner(tmp_path / "spike.npz")
    with allowed(FAST):
        assert abs(spike_left(cleaner.transform(raw), truth)) < 0.4
        epochs = np.hstack(cleaner.transform(cut(raw, 2.0)).get_data())
    assert abs(spike_left(rebuild(raw, epochs), truth)) < 0.4
    assert "spike potential was removed" in cleaner.describe()


def test_no_spike_is_made_up():
    raw = record(free_viewing()[1], band=(0.1, 100))[0]
    with pytest.warns(CleaningWarning, match="No spike potential was found"):
        cleaner = Wiener(spike=True).fit(raw)
    assert "sought, but not found" in cleaner.describe()


def test_what_cannot_remove_the_spike_says_so():
    raw = scene()[0]
    with pytest.raises(ValueError, match="one matrix cannot"):
        Wiener(spike=True, mode="fixed").fit(raw)
    with pytest.raises(ValueError, match="stream cannot remove the spike"):
        Wiener(spike=True).stream(raw.info)
    with pytest.raises(ValueError, match=r"gaze must be.*'all'"):
        Wiener(gaze="every").fit(raw)


@pytest.mark.parametrize(("seconds", "eog"), [(0.5, False), (2.0, True)])
def test_epochs_in_free_viewing(seconds, eog):
    raw, truth = record(free_viewing()[1], band=(0.1, 40), eog=eog)
    baseline = {"baseline": (0, 0.1)}
    truth = cut(rebuild(raw.copy().pick("eeg"), truth), seconds, **baseline).get_data()
    with allowed(FAST):
        first = cut(clean_eog(raw), seconds, **baseline).get_data("eeg")
        last = clean_eog(cut(raw, seconds, **baseline)).get_data("eeg")
    assert (
        snr(np.hstack(last), np.hstack(truth))
        > snr(np.hstack(first), np.hstack(truth)) - 3
    )
