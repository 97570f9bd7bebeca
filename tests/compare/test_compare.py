import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from mne_eogclean import LMS, EOGCleaner, clean_eog, compare_methods, metrics
from mne_eogclean.simulation import simulate_raw

NAMES = ["Fp1", "Fp2", "F7", "F8", "Fz", "Cz", "Pz"]


class Erase(EOGCleaner):
    def _estimate(self, segment):
        return segment.data.copy()


class Idle(EOGCleaner):
    def _estimate(self, segment):
        return np.zeros_like(segment.data)


class Picky(Erase):
    def _fit(self, recording):
        if recording.duration < 35:
            raise RuntimeError("<b>too</b> short")


METHODS = {"erase": Erase(), "picky": Picky(), "idle": Idle(), "good": "regression"}


@pytest.fixture(scope="module")
def recordings():
    pairs = [
        simulate_raw(ch_names=NAMES, duration=seconds, sfreq=125, random_state=seconds)
        for seconds in (30, 40, 41)
    ]
    return [raw for raw, _ in pairs], [truth for _, truth in pairs]


@pytest.fixture(scope="module")
def single(recordings):
    return compare_methods(recordings[0][0], METHODS)


@pytest.fixture(scope="module")
def several(recordings):
    return compare_methods(recordings[0], METHODS, recordings[1])


def test_neither_erasing_nor_idling_ranks_first(single):
    table = single.to_data_frame().set_index("method")
    assert table.index[[0, -1]].tolist() == ["good", "picky"]
    assert table["rank"]["good"] == 1
    measures = ["left", "changed", "kept", "harm", "loss"]
    assert_allclose(table.loc["erase", measures].tolist(), [0, 1, 0, 1, 1], atol=0.02)
    assert_allclose(table.loc["idle", measures].tolist(), [1, 0, 1, 0, 1], atol=1e-6)


def test_failures_and_warnings_are_reported(single, several):
    table = single.to_data_frame().set_index("method")
    assert table["error"]["picky"] == "RuntimeError: <b>too</b> short"
    assert np.isnan(table.loc["picky", ["rank", "left", "time"]].tolist()).all()
    assert "unchanged" in table["warnings"]["idle"]
    assert "failed: RuntimeError: <b>too</b> short" in str(single)
    assert "idle warned" in str(single)
    assert "<b>" not in single._repr_html_()
    assert "failed: (recording 0) RuntimeError" in str(several)
    runs = several.to_data_frame(by_recording=True).query("method == 'picky'")
    assert runs["snr_db"].isna().tolist() == [True, False, False]


def test_numbers_equal_the_metrics(recordings, several):
    cleaned = [clean_eog(raw, "regression") for raw in recordings[0]]
    best = several.to_data_frame().iloc[0]
    assert best["method"] == "good"
    snr = [metrics.snr(*pair) for pair in zip(cleaned, recordings[1], strict=True)]
    assert best["snr_db"] == pytest.approx(np.mean(snr))
    left = [scores.left for scores in map(metrics.evaluate, recordings[0], cleaned)]
    assert best["left"] == pytest.approx(np.mean(left))


def test_anova_and_tukey_over_recordings(several):
    runs = several.to_data_frame(by_recording=True).query("method != 'picky'")
    values = runs.pivot(index="recording", columns="method", values="snr_db")
    between, within = 3 * values.mean().var(), values.var().mean()
    anova = several.anova()
    assert (anova.df, anova.measure) == ((2, 6), "snr_db")
    assert anova.statistic == pytest.approx(between / within)
    assert anova.pvalue == pytest.approx(stats.f.sf(between / within, 2, 6))
    pairs = several.tukey()
    assert len(pairs) == 3
    for pair in pairs.itertuples():
        difference = values[pair.first].mean() - values[pair.second].mean()
        spread = abs(difference) / np.sqrt(within / 3)
        assert pair.difference == pytest.approx(difference)
        assert pair.pvalue == pytest.approx(stats.studentized_range.sf(spread, 3, 6))


def test_one_recording_is_tested_by_blink(recordings, single):
    raw = recordings[0][0]
    n_blinks = len(metrics.klados_per(raw, raw))
    assert single.anova().df == (2, 3 * n_blinks - 3)
    assert single.anova().pvalue < 1e-6
    with pytest.raises(ValueError, match="needs at least two recordings; got 1"):
        single.anova("left")
    with pytest.raises(ValueError, match="measure must be one of"):
        single.tukey("snr_db")


def test_plot(several):
    figure = several.plot(show=False)
    table = several.to_data_frame()
    labels = [label.get_text() for label in figure.axes[0].get_yticklabels()]
    assert labels == table["method"].tolist()
    bars = [bar.get_width() for bar in figure.axes[0].patches]
    assert_allclose(bars, table["snr_db"].fillna(0))
    plt.close(figure)


def test_labels_options_and_untouched_inputs(recordings):
    raw, cleaner = recordings[0][0], LMS(order=2)
    before = raw.get_data()
    options = {"eog": "HEOG", "picks": ["Fp1", "Fz"]}
    table = compare_methods(raw, ["lms", "lms", cleaner], **options).to_data_frame()
    assert set(table["method"]) == {"lms", "lms #2", "LMS(order=2)"}
    with pytest.warns(RuntimeWarning, match="blinks"):
        expected = metrics.evaluate(raw, clean_eog(raw, "lms", **options), **options)
    assert table.set_index("method")["left"]["lms"] == pytest.approx(expected.left)
    assert cleaner.eog is None
    assert not hasattr(cleaner, "ch_names_")
    assert_array_equal(raw.get_data(), before)


def test_epochs_and_a_single_method(recordings):
    epochs = mne.make_fixed_length_epochs(recordings[0][1], 2.0, verbose=False)
    comparison = compare_methods(epochs, "regression")
    assert comparison.to_data_frame()["left"][0] < 0.1
    with pytest.raises(ValueError, match="needs two methods that did not fail"):
        comparison.anova()


def test_all_methods_fail(recordings):
    comparison = compare_methods(recordings[0][0], Picky())
    assert "Picky()  failed" in str(comparison)
    plt.close(comparison.plot(show=False))


def test_bad_input(recordings):
    raws, truths = recordings
    for arguments, error, message in [
        ((raws[0], ["lsm"]), ValueError, "Unknown method 'lsm'"),
        ((raws[0], []), ValueError, "methods is empty"),
        ((raws[0], [LMS]), TypeError, "method must be a name"),
        (([], "lms"), ValueError, "inst is empty"),
        (("a.fif", "lms"), TypeError, "inst must be an MNE Raw"),
        ((raws, "lms", truths[0]), ValueError, "each of the 3 recordings"),
        ((raws, "lms", truths[::-1]), ValueError, "its truth has 5125 samples"),
    ]:
        with pytest.raises(error, match=message):
            compare_methods(*arguments)
