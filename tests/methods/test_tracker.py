"""An eye tracker as the default's reference for gaze."""

from functools import cache

import mne
import numpy as np
import pytest
from gaze_scenes import (
    SFREQ,
    TIMES,
    across,
    free_viewing,
    looking,
    mean_step,
    record,
    with_tracker,
)
from helpers import allowed, snr
from numpy.testing import assert_array_equal

from mne_eogclean import CleaningWarning, Wiener, clean_eog

GAZE = free_viewing()[1]
pytestmark = pytest.mark.filterwarnings("ignore:.*over 8 Hz")


@cache
def fitted(band=(0.1, 40), eog=False):
    """Return a Raw, its truth, a cleaner, and that cleaner's result."""
    raw, truth = record(GAZE, band=band, eog=eog)
    with allowed("over 8 Hz"):
        cleaner = Wiener().fit(raw)
        return raw, truth, cleaner, cleaner.transform(raw).get_data("eeg")


@pytest.mark.parametrize(
    ("band", "params"),
    [
        ((0.1, 40), {}),
        ((0.1, 40), {"lag": 0.06, "eyes": ["right"], "unit": "rad"}),
        ((1, 40), {"lag": -0.03}),
        (None, {"lag": 0.02}),
    ],
)
def test_it_gains_3_db_without_eog(band, params):
    raw, truth, cleaner, without = fitted(band)
    tracked = with_tracker(raw, GAZE, **params)
    cleaned = cleaner.transform(tracked)
    assert snr(cleaned.get_data("eeg"), truth) > snr(without, truth) + 3
    assert_array_equal(cleaned.get_data("eyegaze"), tracked.get_data("eyegaze"))


def test_it_removes_small_saccades_at_fixation_without_eog():
    onsets = np.arange(2.0, 58.0)
    sides = np.resize([1, -1, -1, 1], onsets.size)
    gaze = looking(onsets, np.outer(np.cumsum(sides), (1.0, 0)))
    raw, truth = record(gaze, band=(0.1, 40), eog=False)
    before, after = (
        mean_step(
            across(x.get_data("eeg") - truth), onsets, sides, (-0.2, 0), (0.1, 0.3)
        )
        for x in (raw, clean_eog(with_tracker(raw, gaze, 0.03)))
    )
    assert abs(after) < abs(before) / 3


def test_it_costs_nothing_beside_eog():
    raw, truth, cleaner, without = fitted(eog=True)
    cleaned = cleaner.transform(with_tracker(raw, GAZE, 0.03)).get_data("eeg")
    assert snr(cleaned, truth) > snr(without, truth) - 0.3


def test_gaze_channels_named_as_eog_serve_as_the_tracker():
    raw, _, cleaner, _ = fitted()
    tracked = with_tracker(raw, GAZE)
    named = Wiener(eog=["xpos_left", "ypos_left"])
    found = named.fit_transform(tracked).get_data("eeg")
    assert_array_equal(found, cleaner.transform(tracked).get_data("eeg"))
    assert "eye tracker's gaze (xpos_left" in named.describe()


@pytest.mark.parametrize(
    ("spoilt", "cause"),
    [
        (np.roll(GAZE, int(SFREQ), 1), "out of step"),
        (GAZE[:, (0.997 * np.arange(TIMES.size)).astype(int)], "clock drifts"),
        (GAZE * np.where(TIMES < 30, 1, 3), "miscalibrated"),
        (np.where(TIMES < 4, GAZE, np.nan), "under 5 s of gaze"),
        (GAZE * np.nan, "hold no gaze.*interpolate_blinks"),  # as after resampling
    ],
)
def test_a_wrong_tracker_is_named_and_does_no_harm(spoilt, cause):
    raw, _, cleaner, without = fitted()
    tracked = with_tracker(raw, spoilt)
    with pytest.warns(CleaningWarning, match=f"tracker is not used.*{cause}"):
        assert_array_equal(cleaner.transform(tracked).get_data("eeg"), without)
    tracked.info["bads"] = tracked.ch_names[19:]  # the remedy
    assert_array_equal(cleaner.transform(tracked).get_data("eeg"), without)


@pytest.mark.filterwarnings("ignore:The inplace keyword")  # in MNE's reader
def test_recorded_gaze_with_its_blinks_and_annotations(data_dir):
    tracker = mne.io.read_raw_eyelink(data_dir / "vendor/test_eyelink.asc")
    x = tracker.get_data("eyegaze")[:, : 2 * TIMES.size : 2]
    lost = np.convolve(np.isnan(x).any(axis=0), np.ones(61), "same") > 0
    gaze = np.array([np.interp(TIMES, TIMES[~lost], row[~lost]) for row in x[:2]])
    gaze = (gaze - gaze.mean(axis=1, keepdims=True)) / 30  # pixels to degrees
    raw, truth = record(gaze, band=(0.1, 40), eog=False)
    info = mne.create_info(["xpos_right", "ypos_right"], SFREQ, "eyegaze")
    tracked = raw.copy().add_channels([mne.io.RawArray(x[2:], info)], True)
    notes = tracker.crop(0, 59).annotations
    tracked.set_annotations(
        mne.Annotations(notes.onset, notes.duration, notes.description)
    )
    without, found = (snr(clean_eog(x).get_data("eeg"), truth) for x in (raw, tracked))
    assert found > without


def test_all_gaze_costs_no_eeg_beside_a_tracker():
    raw, truth, cleaner, _ = fitted()
    tracked = with_tracker(raw, GAZE)
    default, found = cleaner.transform(tracked), clean_eog(tracked, gaze="all")
    assert snr(found.get_data("eeg"), truth) > snr(default.get_data("eeg"), truth) - 1
