"""Valid BIDS in its less usual forms is cleaned, and the derivative is valid too."""

import json
import os
import re
import shutil

import mne
import numpy as np
import pytest
from batch_helpers import DATE, add_subject, data, read_derivative, run
from numpy.testing import assert_allclose

from mne_eogclean import clean_eog

pytestmark = pytest.mark.usefixtures("unscored")
HEADER = "onset\tduration\ttrial_type"


@pytest.fixture(scope="module")
def template(tmp_path_factory):
    root = tmp_path_factory.mktemp("template")
    return root, add_subject(root, "01", session="a")[0]


@pytest.fixture
def root(template, tmp_path):
    return shutil.copytree(template[0], tmp_path / "study")


def file(root, ending):
    (path,) = root.glob(f"sub-01/ses-a/eeg/*_{ending}")
    return path


def update(path, **fields):
    path.write_text(json.dumps(json.loads(path.read_text("utf-8")) | fields))


def column(path, name):
    header, *rows = (line.split("\t") for line in path.read_text("utf-8").splitlines())
    return [row[header.index(name)] for row in rows]


def cleaned(root, out):
    (row,) = run(root, out).itertuples()
    assert row.error == ""
    return row


def markers(row):
    return mne.io.read_raw(row.output).annotations.description.tolist()


def test_a_column_called_description(root, out):
    events = f"{HEADER}\tdescription\n1.15\t0\ta\tthe first\n2.3\t0\tb\tn/a\n"
    file(root, "events.tsv").write_text(events)
    assert markers(cleaned(root, out)) == ["Comment/a", "Comment/b"]
    assert file(out, "events.tsv").read_text() == events
    single = mne.io.read_raw(cleaned(file(root, "eeg.vhdr"), out.parent / "x").output)
    assert single.annotations.extras[0] == {"event_description": "the first"}


@pytest.mark.parametrize("header", ["onset\tduration", HEADER + "\tresponse_time"])
def test_events_without_rows_leave_the_files_markers(header, root, out):
    file(root, "events.tsv").write_text(header + "\n")
    assert cleaned(root, out).warnings == ""
    onsets = read_derivative(out, "01", session="a").annotations.onset
    assert_allclose(onsets, [1.15, 2.3, 8.2], atol=0.011)


@pytest.mark.parametrize("first", ["1.15\t0\ta", "1.15\t0\tn/a"])
def test_events_that_get_no_marker_are_named(first, root, out):
    rows = [HEADER, first, "n/a\t0\tb", "\t0\tb", "8.2\t0\tn/a"]
    file(root, "events.tsv").write_text("\n".join(rows))
    row = cleaned(root, out)
    assert re.search("without onset get no marker.* line 3, 4. Fill", row.warnings)
    assert re.search(r"without trial_type get no marker.* (2, )?5\.", row.warnings)
    assert markers(row) == (["Comment/a"] if first.endswith("\ta") else [])
    assert column(file(out, "events.tsv"), "onset") == ["1.15", "n/a", "n/a", "8.2"]


@pytest.mark.parametrize("marked", [True, False])
def test_an_epoched_recording_is_cleaned_between_its_breaks(
    marked, root, template, out
):
    samples = np.fromfile(file(root, "eeg.eeg"), "<f4").reshape(4, 1000, -1)
    offsets = np.random.default_rng(0).normal(0, 3000, (4, 1, 10)).astype("<f4")
    (samples + offsets).tofile(file(root, "eeg.eeg"))
    update(file(root, "eeg.json"), RecordingType="epoched", EpochLength=10)
    if marked:
        with file(root, "eeg.vmrk").open("a") as vmrk:
            vmrk.writelines(f"Mk1{k}=New Segment,,{k}001,1,0\n" for k in (1, 2, 3))
    raw = template[1].copy()
    raw[:, :] = data(file(root, "eeg.vhdr"))
    raw.annotations.append([10, 20, 30], 0, "EDGE boundary")
    row = cleaned(root, out)
    expected = clean_eog(raw, "regression", verbose="error").get_data()
    assert_allclose(data(row.output), expected, atol=1e-9)
    name = "New Segment/" if marked else "Comment/EDGE boundary"
    assert markers(row).count(name) == 3
    assert json.loads(file(out, "eeg.json").read_text())["RecordingType"] == "epoched"


def test_epochs_of_unknown_length_are_named(root, out):
    update(file(root, "eeg.json"), RecordingType="epoched")
    assert re.search(
        "as if it were continuous.*EpochLength", cleaned(root, out).warnings
    )


def test_a_recording_shorter_than_its_sidecar_says_is_flagged(root, out):
    os.truncate(file(root, "eeg.eeg"), 1600 * 10 * 4)
    assert "holds 16 s, but its RecordingDuration is 39.99" in cleaned(root, out).check


def test_scans_above_the_session(root, out):
    (root / "sub-01/ses-a/sub-01_ses-a_scans.tsv").unlink()
    (root / "sub-01/sub-01_scans.tsv").write_text(
        "filename\tacq_time\n"
        "ses-b/eeg/sub-01_ses-b_task-go_eeg.vhdr\t2001-01-01T00:00:00Z\n"
        "ses-a/eeg/sub-01_ses-a_task-go_eeg.vhdr\t2019-05-06T07:08:09Z\n"
    )
    row = cleaned(root, out)
    assert row.warnings == ""
    assert mne.io.read_raw(row.output).info["meas_date"] == DATE.replace(year=2019)


def test_read_reaches_a_recording_of_bids(root, template, out):
    row = run(root, out, read={"scale": 2.0}).iloc[0]
    expected = clean_eog(template[1], "regression", verbose="error").get_data()
    assert_allclose(data(row.output), 2 * expected, atol=1e-9)


def test_the_derivative_has_what_the_validator_requires(root, out):
    (root / "stimuli/faces").mkdir(parents=True)
    (root / "stimuli/faces/a.png").write_bytes(b"face")
    (root / "stimuli/unused.png").touch()
    file(root, "events.tsv").write_text(
        "trial_type\tonset\tduration\tstim_file\tresponse_time\trt\tkeys\n"
        "1,5\t1.15\t0\tfaces/a.png\t0,31\t0,5\t1,2\n"
        "b\t2.3\t0\t../README\tNaN\t1,25\t1,2,3\n"
    )
    channels = file(root, "channels.tsv")
    text = channels.read_text("utf-8").replace("EEG", "eeg").replace("50.0", "49,5")
    channels.write_text(text, "utf-8")
    (root / "participants.tsv").write_text("participant_id\tage\nsub-01\t23,5\n")
    file(root, "electrodes.json").unlink(missing_ok=True)
    update(file(root, "coordsystem.json"), IntendedFor="ses-a/anat/T1w.nii")
    assert "folder stimuli lacks: ../README." in cleaned(root, out).warnings

    assert [path.name for path in out.rglob("*.png")] == ["a.png"]
    assert (out / "stimuli/faces/a.png").read_bytes() == b"face"
    assert not (out / "README").exists()
    assert file(out, "events.tsv").read_text() == (
        "onset\tduration\ttrial_type\tstim_file\tresponse_time\trt\tkeys\n"
        "1.15\t0\t1,5\tfaces/a.png\t0.31\t0.5\t1,2\n"
        "2.3\t0\tb\t../README\tn/a\t1.25\t1,2,3\n"
    )
    assert column(file(out, "channels.tsv"), "type") == ["EEG"] * 8 + ["EOG"] * 2
    assert set(column(file(out, "channels.tsv"), "high_cutoff")) == {"49.5"}
    assert column(out / "participants.tsv", "age") == ["23.5"]
    assert json.loads(file(out, "space-CapTrak_electrodes.json").read_text()) == {
        "SpatialReference": "n/a"
    }
    system = json.loads(file(out, "coordsystem.json").read_text())
    assert system["IntendedFor"] == "bids:raw:sub-01/ses-a/anat/T1w.nii"
    description = json.loads((out / "dataset_description.json").read_text())
    assert description["DatasetLinks"] == {"raw": "../study"}
    assert "Authors" not in description


def test_a_comma_that_may_mean_something_else_stays(root, out):
    events = f"{HEADER}\tresponse_time\tkeys\tforce\n1.15\t0\ta\t1,250\t1,2\t2\n"
    file(root, "events.tsv").write_text(events)
    assert "has '1,250' as its response_time" in cleaned(root, out).warnings
    assert file(out, "events.tsv").read_text() == events
    file(root, "events.tsv").write_text(f"{HEADER}\tforce\n1.15\t0\ta\t1,5\n")
    update(file(root, "events.json"), force={"Units": "N"})
    run(root, out, overwrite=True)
    assert column(file(out, "events.tsv"), "force") == ["1.5"]
