"""Blinks and saccades among the markers of the outputs, and their tables."""

import json

import mne
import pandas as pd
import pytest
from batch_helpers import CHANNELS, add_subject, read_derivative, run
from numpy.testing import assert_allclose

from mne_eogclean.simulation import simulate_raw

pytestmark = pytest.mark.usefixtures("unscored")


def true_blinks(seed, start=0.0):
    """Return the middle of each blink of `recording`, in seconds from ``start``."""
    _, truth = simulate_raw(
        ch_names=CHANNELS, duration=40, sfreq=100, random_state=seed
    )
    middles = blinks_of(truth) - start
    return middles[middles > 0]


def blinks_of(raw):
    marks = raw.annotations[[x.endswith("blink") for x in raw.annotations.description]]
    return marks.onset + marks.duration / 2 - raw.first_time


def test_events_join_the_markers_of_a_cropped_file(raw, write, out):
    raw.crop(5).set_annotations(mne.Annotations([2.0], [0.0], ["go"]))
    path = write(inst=raw)
    after = mne.io.read_raw(run(path, out, annotate=True)["output"][0])
    go = after.annotations[after.annotations.description == "go"]
    assert_allclose(go.onset - after.first_time, [2.0], atol=1e-4)
    assert_allclose(blinks_of(after), true_blinks(0, 5), atol=0.1)
    (file,) = out.glob("a_eogclean*_events.tsv")
    blinks = pd.read_csv(file, sep="\t").query("kind == 'blink'")
    assert_allclose(blinks.eval("onset + duration / 2"), blinks_of(after), atol=1e-3)
    assert "annotate: True then, False now" in run(path, out)["error"][0]
    run(path, out, overwrite=True)
    assert not file.exists()


def test_epochs_get_the_table(raw, write, out):
    epochs = mne.make_fixed_length_epochs(raw, 10, preload=True)
    run(write("a-epo.fif", epochs), out, annotate=True)
    table = pd.read_csv(out / "a_eogclean_events.tsv", sep="\t")
    times = table.query("kind == 'blink'").eval("10 * epoch + onset + duration / 2")
    assert_allclose(times, true_blinks(0), atol=0.1)


@pytest.mark.parametrize("columns", ["all", "value"])
def test_bids_events_keep_their_own_rows_and_columns(columns, tmp_path, out):
    root = tmp_path / "study"
    file = add_subject(root, "01")[1].with_name("sub-01_task-go_events.tsv")
    own = pd.read_csv(file, sep="\t", dtype=str).assign(direction="north")
    own = own.drop(columns="trial_type") if columns == "value" else own
    own.to_csv(file, sep="\t", index=False)
    assert run(root, out, annotate=True)["error"][0] == ""
    truth = true_blinks(1)
    if columns != "value":  # else the bad span has lost its name
        truth = truth[(truth < 8.2) | (truth > 9.2)]
    assert_allclose(blinks_of(read_derivative(out, "01")), truth, atol=0.1)
    (written,) = out.rglob("*_events.tsv")
    table = pd.read_csv(written, sep="\t", dtype=str)
    assert table["onset"].astype(float).is_monotonic_increasing
    kept = table[table["ocular_probability"].isna()].reset_index()
    assert kept[own.columns].equals(own)
    about = json.loads(written.with_suffix(".json").read_text("utf-8"))
    assert about["ocular_size_uv"]["Units"] == "µV"
