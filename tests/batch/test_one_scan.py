"""A batch scans each file once, for the cleaning, the scores and the events."""

import mne
import pandas as pd
import pytest
from batch_helpers import run
from numpy.testing import assert_allclose

from mne_eogclean import LMS, clean_eog, metrics, ocular_events_table, report
from mne_eogclean.recording import scanning


@pytest.fixture
def scans(monkeypatch):
    calls, measure = [], scanning._measure
    monkeypatch.setattr(
        scanning, "_measure", lambda *args: calls.append(args) or measure(*args)
    )
    return calls


@pytest.mark.parametrize("method", ["auto", "lms", "sobi", "fitted"])
@pytest.mark.parametrize("as_epochs", [False, True])
def test_cleaning_scores_and_events_share_a_scan(
    method, as_epochs, raw, write, out, scans
):
    inst = mne.make_fixed_length_epochs(raw, 10, preload=True) if as_epochs else raw
    if method == "fitted":
        method = LMS().fit(inst)
        after = method.transform(inst)
    else:
        after = clean_eog(inst, method)
    scores, events = metrics.evaluate(inst, after), ocular_events_table(inst)
    scans.clear()
    path = write("a-epo.fif" if as_epochs else "a_raw.fif", inst)
    (row,) = run(path, out, method=method, annotate=True).to_dict("records")
    assert len(scans) == 1
    assert row["blinks"] == scores.n_blinks > 0
    assert row["artifact_left_percent"] == pytest.approx(100 * scores.left, abs=0.1)
    assert row["eeg_changed_percent"] == pytest.approx(100 * scores.changed, abs=0.1)
    written = pd.read_csv(out / "a_eogclean_events.tsv", sep="\t")
    assert_allclose(written["onset"], events["onset"], atol=1e-6)


def test_the_middle_of_a_long_file_is_scored(raw, write, out, scans, monkeypatch):
    monkeypatch.setattr(report, "_MAX_VALUES", 2000 * len(raw.ch_names))
    (row,) = run(write(), out).to_dict("records")
    assert len(scans) == 1
    assert row["assessed"].startswith("10 to 30 s")
    middle = raw.copy().crop(10, 29.99), mne.io.read_raw(row["output"]).crop(10, 29.99)
    scores = metrics.evaluate(*middle)
    assert row["blinks"] == scores.n_blinks > 0
    assert row["eeg_changed_percent"] == pytest.approx(100 * scores.changed, rel=0.05)
