"""The plots of a fit's candidates."""

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from helpers import cut
from make_saved_cleaners import FOLDER
from numpy.testing import assert_allclose, assert_array_equal

from mne_eogclean import JADE, Regression, Wiener, read_cleaner, viz
from mne_eogclean.simulation import simulate_raw


@pytest.fixture(autouse=True)
def close_figures():
    with mne.viz.use_browser_backend("matplotlib"):
        yield
    plt.close("all")


@pytest.fixture(scope="module")
def fitted():
    """A recording, its blinks at Fp1, and a cleaner."""
    raw, truth = simulate_raw(duration=30, sfreq=100, blink_rate=20, saccade_rate=0)
    raw, truth = raw.set_annotations(truth.annotations).crop(2), truth.crop(2)
    return raw, raw.get_data("Fp1")[0] - truth.get_data("Fp1")[0], Wiener().fit(raw)


def test_the_browser_has_every_candidate_on_the_recordings_times(fitted):
    raw, blinks, cleaner = fitted
    shown = cleaner.plot_sources(raw, show=False).mne.inst
    assert shown.ch_names[cleaner.probabilities_.size :] == ["VEOG", "HEOG"]
    assert shown.info["bads"] == [shown.ch_names[k] for k in cleaner.selected_]
    assert np.corrcoef(shown.get_data()[0], blinks)[0, 1] > 0.95
    assert shown.first_samp == raw.first_samp
    assert_allclose(shown.annotations.onset, raw.annotations.onset, atol=1e-5)


@pytest.mark.parametrize("average", [False, True])
def test_the_browser_takes_epochs_and_evoked(fitted, average):
    raw, _, cleaner = fitted
    inst = cut(raw, 2.0)[:2]
    inst = inst.average("all") if average else inst
    browser = cleaner.plot_sources(inst, [2, 0], show=False).mne
    assert [name[0] for name in browser.ch_names[browser.picks]] == ["2", "0", "V", "H"]
    assert_array_equal(browser.inst.get_data("eog").squeeze(), inst.get_data("eog"))


@pytest.mark.parametrize("cls", [Wiener, JADE])
def test_properties_show_the_blink_at_its_size(fitted, cls):
    raw, blinks, cleaner = fitted
    cleaner = cleaner if cls is Wiener else cls(n_components=6).fit(raw)
    first, last = cleaner.plot_properties(raw, [0, 5])
    assert first.get_suptitle().endswith("remove")
    assert last.get_suptitle().endswith("keep")
    scalp, _, average, _ = first.axes
    assert scalp.images
    marks = raw.annotations[raw.annotations.description == "blink"]
    starts = raw.time_as_index(marks.onset - raw.first_time)
    true = 1e6 * np.mean([blinks[t : t + 50].max() for t in starts])
    times, mean = average.lines[0].get_data()
    assert abs(times[mean.argmax()]) < 0.03
    assert_allclose(mean.max(), true, rtol=0.15)  # Fp1 and Fp2 differ less


def test_what_cannot_be_shown(fitted):
    raw, _, cleaner = fitted
    with pytest.raises(ValueError, match=r"candidates 0 to \d+; got \[99\]"):
        cleaner.plot_properties(raw, 99)
    with pytest.raises(TypeError, match="picks must be None, a number, or a list"):
        cleaner.plot_sources(raw, "Fp1")
    with pytest.raises(NotImplementedError, match="LMS has no candidates"):
        read_cleaner(FOLDER / "v4/lms.npz").plot_sources(raw)
    with pytest.raises(ValueError, match=r"earlier release.*Fit it again"):
        read_cleaner(FOLDER / "v3/wiener.npz").plot_sources(raw)


@pytest.mark.filterwarnings("ignore::mne_eogclean.CleaningWarning")
def test_meg_has_maps_with_gradiometers_in_pairs(fitted, tmp_path):
    raw = fitted[0]
    eeg, places = raw.get_data("eeg"), [ch["loc"][:3] for ch in raw.info["chs"][:19]]
    types = ["mag"] * 19 + ["grad"] * 38 + ["eog"] * 2
    info = mne.create_info(len(types), 100, types)
    for channel, place in zip(info["chs"], 3 * places, strict=False):
        channel["loc"][:3] = 1.2 * place
    x = np.vstack([1e-8 * eeg, 1e-6 * eeg, -1e-6 * eeg, raw.get_data("eog")])
    meg = mne.io.RawArray(x, info)
    Regression().fit(meg).save(tmp_path / "meg.npz")
    cleaner = read_cleaner(tmp_path / "meg.npz")
    for figure, count in (cleaner.plot(), 4), (viz.plot_removed(meg, meg), 6):
        maps = [ax.images[0].get_array() for ax in figure.axes if ax.images]
        assert len(maps) == count
        # Opposite signs in a pair must not cancel, and the eyes are in front.
        image = maps[count // 2]
        assert np.nanmax(image[-len(image) // 3 :]) > 2 * np.nanmax(
            image[: len(image) // 3]
        )
