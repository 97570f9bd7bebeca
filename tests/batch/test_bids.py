"""A BIDS data set goes in with its sidecars, and a derivative comes out."""

import json
import re
import shutil
import sys

import mne
import numpy as np
import pytest
from batch_helpers import (
    DATE,
    add_subject,
    bids_path,
    data,
    listing,
    read_derivative,
    recording,
    run,
)
from mne_bids import read_epochs_bids, read_raw_bids, write_raw_bids
from numpy.testing import assert_allclose

from mne_eogclean import __version__, clean_eog, clean_files
from mne_eogclean.cli import main

EVENTS = (
    "onset\tduration\ttrial_type\trt\n"
    "1.15\t0\tleft, fast\t0.31\n2.3\t0\tgrün\tn/a\n8.2\t1\tBAD_x\tn/a\n"
)


@pytest.fixture(scope="module")
def template(tmp_path_factory):
    root = tmp_path_factory.mktemp("template")
    raw, _ = add_subject(root, "01")
    (root / "sub-01/eeg/sub-01_task-go_events.tsv").write_bytes(EVENTS.encode())
    return root, clean_eog(raw, "regression", verbose="error")


@pytest.fixture
def root(template, tmp_path):
    return shutil.copytree(template[0], tmp_path / "study [1]")


def sidecar(root, kind):
    (path,) = root.glob(f"sub-01/eeg/*_{kind}")
    return path


def assert_is_as_expected(after, template, atol=1e-9):
    expected = template[1]
    assert_allclose(after.get_data(), expected.get_data(), atol=atol)
    assert after.get_channel_types() == ["eeg"] * 8 + ["eog"] * 2
    assert after.info["bads"] == ["Cz"]
    assert after.info["line_freq"] == 50
    assert after.annotations.description.tolist() == ["left, fast", "grün", "BAD_x"]
    assert_allclose(after.annotations.onset, [1.15, 2.3, 8.2], atol=1e-6)
    places = [[ch["loc"][:3] for ch in x.info["chs"][:8]] for x in (after, expected)]
    assert_allclose(*places, atol=1e-6)


@pytest.mark.parametrize(
    ("fmt", "extension"), [("fif", "vhdr"), ("edf", "edf"), ("eeglab", "set")]
)
def test_a_derivative_opens_with_all_that_the_study_had(
    fmt, extension, root, template, out
):
    files = {path: path.read_bytes() for path in root.rglob("*.*")}
    (row,) = run(root, out, fmt=fmt).itertuples()
    name = f"sub-01/eeg/sub-01_task-go_desc-eogclean_eeg.{extension}"
    assert (row.output, row.references) == (str(out / name), "X1, X2")
    assert row.warnings == ("EEGLAB does not keep the date." if fmt == "eeglab" else "")
    after = read_derivative(out, "01")
    assert_is_as_expected(after, template, 1e-8 if fmt == "edf" else 1e-9)
    assert after.info["meas_date"] == (None if fmt == "eeglab" else DATE)
    assert sidecar(out, "events.tsv").read_bytes() == EVENTS.encode()
    for kind in ("electrodes.tsv", "coordsystem.json"):  # BIDS gives these no desc
        assert sidecar(out, kind).name == sidecar(root, kind).name
    description = json.loads((out / "dataset_description.json").read_text())
    assert description["DatasetType"] == "derivative"
    assert description["GeneratedBy"] == [
        {"Name": "mne-eogclean", "Version": __version__}
    ]
    assert files == {path: path.read_bytes() for path in root.rglob("*.*")}


@pytest.mark.usefixtures("unscored")
def test_a_single_file_is_read_with_its_sidecars(root, template, out):
    (row,) = run(sidecar(root, "eeg.vhdr"), out).itertuples()
    assert row.output == str(out / "sub-01_task-go_eeg_eogclean_raw.fif")
    assert_is_as_expected(mne.io.read_raw(row.output), template)


@pytest.mark.usefixtures("unscored")
def test_sidecars_are_inherited(root, template, out):
    for kind in ("channels.tsv", "eeg.json"):
        sidecar(root, kind).rename(root / f"task-go_{kind}")
    (root / "task-stop_events.tsv").write_text("of another task")
    (root / "sub-01/eeg/sub-01_task-go_eeg.json").write_text('{"CapManufacturer": "A"}')
    run(root, out)
    assert_is_as_expected(read_derivative(out, "01"), template)
    assert json.loads(sidecar(out, "eeg.json").read_text())["CapManufacturer"] == "A"


@pytest.mark.usefixtures("unscored")
def test_filters_and_bads_from_the_shell(tmp_path, out, capsys):
    root = tmp_path / "study"
    for subject, session, task in map(
        str.split, ["1 a go", "1 a rest", "1 b go", "2 a go"]
    ):
        add_subject(root, subject, "EDF", session=session, task=task)
    line = [
        "clean",
        str(root),
        "-o",
        str(out),
        "--method",
        "regression",
        "--task",
        "go",
    ]
    assert main([*line, "--subject", "sub-1", "--session", "a", "--bads", "O1"]) == 0
    (output,) = out.rglob("*.vhdr")
    assert output.name == "sub-1_ses-a_task-go_desc-eogclean_eeg.vhdr"
    assert read_derivative(out, "1", session="a").info["bads"] == ["Cz", "O1"]
    assert main([*line, "--subject", "1", "01"]) == 2
    assert "No recording has the subject 01. There are: 1, 2" in capsys.readouterr().err


@pytest.mark.usefixtures("unscored")
def test_an_edited_or_new_sidecar_is_noticed(root, out):
    events = sidecar(root, "events.tsv")
    events.unlink()
    run(root, out)
    after = read_derivative(out, "01")  # with the markers of the data file
    assert_allclose(after.annotations.onset, [1.15, 2.3, 8.2], atol=0.011)
    assert run(root, out)["status"][0] == "skipped"
    events.write_bytes(EVENTS.encode())
    assert re.search("events.tsv has changed.*--overwrite", run(root, out)["error"][0])
    assert "format: 'fif' then, 'edf' now" in run(root, out, fmt="edf")["error"][0]
    assert run(root, out, fmt="edf", overwrite=True)["status"][0] == "cleaned"
    assert not list(out.rglob("*.v*"))
    assert read_derivative(out, "01").annotations.description[1] == "grün"
    events.write_bytes(EVENTS.replace("2.3", "3.3").encode())
    warned = run(root, out, overwrite=True)["warnings"][0]
    assert "events.tsv replaces the markers in the data file, and lacks 1" in warned


def quoted(text):
    return re.sub(r"[^\t\n]+", r'"\g<0>"', text)


def german(text):
    return re.sub(r"(\d)\.(\d)", r"\1,\2", text).replace("\t", ";")


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("cp1252"),
        lambda text: quoted(text).encode(),
        lambda text: german(text).encode(),
        lambda text: (text.replace("\n", "\t\t\n") + "\t\t\t\n\n").encode(),
        lambda text: re.sub(
            "status|trial_type|bad", lambda m: m[0].title().replace("_", " "), text
        ).encode(),
    ],
    ids=["windows", "utf-16", "cp1252", "quoted", "german", "padded", "capitals"],
)
@pytest.mark.usefixtures("unscored")
def test_sidecars_from_a_spreadsheet_give_the_same(save, root, template, out):
    for path in root.rglob("*.tsv"):
        path.write_bytes(save(path.read_text("utf-8-sig")))
    for path in root.rglob("*.json"):
        path.write_bytes(path.read_text("utf-8").encode("utf-8-sig"))
    assert run(root, out)["error"][0] == ""
    assert_is_as_expected(read_derivative(out, "01"), template)


@pytest.mark.parametrize(
    ("kind", "old", "new", "cause"),
    [
        ("channels.tsv", "\tbad", "\tnoisy", "Line 7 of channels.tsv has the status"),
        ("channels.tsv", "F7", "07-Feb", "lists 07-Feb, where the recording has F7"),
        ("channels.tsv", "name\t", "My cap\nname\t", "first line of .*must name"),
        (
            "events.tsv",
            "2.3",
            "2,300",
            "Line 3 of .*events.tsv has '2,300' as its onset",
        ),
        ("events.tsv", "\tgrün", "", "Line 3 of .*events.tsv has 3 cells for 4"),
        ("eeg.json", "}", ",}", "eeg.json is not valid JSON"),
    ],
)
def test_an_unclear_sidecar_is_named(kind, old, new, cause, root, out):
    path = sidecar(root, kind)
    path.write_text(path.read_text("utf-8-sig").replace(old, new), "utf-8")
    assert re.search(cause, run(root, out)["error"][0])
    assert not (out / "sub-01").exists()


def test_epochs_stay_epochs(root, raw, out):
    for path in root.glob("sub-01/eeg/*_e[ev]*"):
        path.unlink()
    raw.rename_channels({"VEOG": "X1", "HEOG": "X2"}).info["bads"] = ["Cz"]
    epochs = mne.make_fixed_length_epochs(raw, 2, preload=True)
    epochs.export(root / "sub-01/eeg/sub-01_task-go_eeg.set")
    (root / "task-go_eeg.json").write_text('{"RecordingType": "epoched"}')
    assert run(root, out)["error"][0] == ""
    path = bids_path(out, "01", description="eogclean")
    after = read_epochs_bids(path, verbose="error")
    expected = clean_eog(epochs, "regression", verbose="error")
    assert_allclose(after.get_data(), expected.get_data(), atol=1e-9)
    assert after.info["bads"] == ["Cz"]


def test_meg_stays_fif(write, tmp_path, out):
    raw = recording()
    info = mne.create_info(["MEG 1", "MEG 2", "VEOG"], 100.0, ["mag", "mag", "eog"])
    scales = np.array([[1e-8], [1e-8], [1]])
    meg = mne.io.RawArray(scales * raw.get_data(["Fp1", "Fz", "VEOG"]), info, 300)
    meg.set_annotations(mne.Annotations([1.15], 0, "a"))
    source, root = write(inst=meg), tmp_path / "study"
    path = bids_path(root, "01", datatype="meg")
    write_raw_bids(mne.io.read_raw(source), path, verbose="error")
    (row,) = run(root, out).itertuples()
    assert row.output.endswith("sub-01/meg/sub-01_task-go_desc-eogclean_meg.fif")
    after = read_raw_bids(path.update(root=out, description="eogclean"))
    expected = clean_eog(meg, "regression", verbose="error").get_data()
    assert_allclose(data(row.output) / scales, expected / scales, atol=1e-9)
    assert_allclose(after.annotations.onset - after.first_time, [1.15], atol=1e-6)


def test_a_study_is_not_written_into(root):
    before = listing(root)
    with pytest.raises(FileExistsError, match=r"another BIDS data set.*derivatives"):
        clean_files(root, root)
    assert listing(root) == before


def test_without_the_extra(root, out, monkeypatch):
    monkeypatch.setitem(sys.modules, "mne_bids", None)
    with pytest.raises(ImportError, match=r"pip install .mne-eogclean\[bids\]"):
        clean_files(root, out)
    assert not out.exists()
    assert "mne-eogclean[bids]" in run(sidecar(root, "eeg.vhdr"), out)["error"][0]
