"""What an EEGLAB file holds beyond its samples is kept, or named."""

import mne
import numpy as np
import pytest
from batch_helpers import add_subject, run
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat, savemat

from mne_eogclean import clean_eog

pytestmark = pytest.mark.usefixtures("unscored")
EOG = {"eog": ["VEOG", "HEOG"]}
WEIGHTS = np.arange(100.0).reshape(10, 10)
EVENTS = [
    {"type": "square", "latency": 116.25, "position": 2.0, "side": "left"},
    {"type": "square", "latency": 116.25, "position": 1.0, "side": "right"},
    {"type": "boundary", "latency": 2000.5, "position": [], "side": ""},
    {"type": "rt", "latency": 3001.0, "position": 300.0, "side": "grün"},
]


def struct(rows):
    return np.array([tuple(row.values()) for row in rows], [(k, "O") for k in rows[0]])


def rewrite(path, nested=False, **fields):
    eeg = {key: value for key, value in loadmat(path).items() if key[0] != "_"} | fields
    savemat(path, {"EEG": eeg} if nested else eeg, appendmat=False)
    return path


def export(inst, folder, **fields):
    inst.export(folder / "a.set", verbose="error")
    return rewrite(folder / "a.set", **fields)


def load(path):
    return loadmat(path, simplify_cells=True)


@pytest.mark.parametrize("nested", [False, True])
def test_fields_are_kept(nested, raw, out, tmp_path):
    path = export(
        raw,
        tmp_path,
        nested=nested,
        event=struct(EVENTS),
        urevent=struct(EVENTS[::-1]),
        icaweights=WEIGHTS,
        icaact=np.ones((10, 4000)),
        specdata=np.ones(3),
        ref="average",
        comments="Recorded in the morning",
        etc={"mask": np.array([True, False]), "nothing": {}},
    )
    (row,) = run(path, out, fmt="eeglab", **EOG).itertuples()
    eeg = load(row.output)
    np.testing.assert_equal(
        eeg["event"][:2] + eeg["event"][3:], EVENTS[:2] + EVENTS[3:]
    )
    assert eeg["event"][2]["latency"] == 2000.5
    assert [event["type"] for event in eeg["urevent"]][:2] == ["rt", "boundary"]
    assert_array_equal(eeg["icaweights"], WEIGHTS)
    assert (eeg["ref"], eeg["etc"]["mask"].tolist()) == ("average", [1, 0])
    assert eeg["comments"][0].strip() == "Recorded in the morning"
    assert not {"icaact", "specdata"} & eeg.keys()  # they were of the old samples
    assert "The output lacks EEG.specdata." in row.warnings
    before = mne.io.read_raw(path, verbose="error")
    expected = clean_eog(before, "regression", verbose="error", **EOG).get_data()
    assert_allclose(1e-6 * eeg["data"], expected, atol=1e-10)


def test_other_formats_name_what_they_lack(raw, out, tmp_path):
    path = export(raw, tmp_path, event=struct(EVENTS), icaweights=WEIGHTS)
    assert (
        "lacks the input's event field 'position', event field 'side', ICA weights. "
        "Choose eeglab"
    ) in run(path, out, **EOG)["warnings"][0]


def test_events_of_matlabs_newest_format_are_kept(raw, out, tmp_path):
    eeglabio = pytest.importorskip("eeglabio.raw")
    h5py = pytest.importorskip("h5py")
    path = tmp_path / "a.set"
    marks = [["a", "b"], np.array([1.0, 2.5]), np.zeros(2)]
    options = {"annotations": marks, "fmt": "v7.3"}
    eeglabio.export_set(str(path), raw.get_data(), 100.0, raw.ch_names, **options)
    with h5py.File(path, "r+") as file:
        file["event/position"] = file["event/latency"][()].astype(h5py.ref_dtype)
    (row,) = run(path, out, fmt="eeglab", **EOG).itertuples()
    assert row.error == ""
    assert [event["position"] for event in load(row.output)["event"]] == [101, 251]


def test_epochs_keep_all_events_of_a_trial(raw, out, tmp_path):
    epochs = mne.make_fixed_length_epochs(raw, 2, preload=True)
    events, trials = [], []
    for k in range(20):
        for kind, delay in (("square", 1.0), ("rt", 42.5)):
            when = {"latency": 200 * k + delay, "epoch": k + 1.0}
            events.append({"type": kind, "position": k % 3 + 1.0} | when)
        types = np.array(["square", "rt"], object)
        trials.append({"event": [2 * k + 1.0, 2 * k + 2.0], "eventtype": types})
    path = export(epochs, tmp_path, event=struct(events), epoch=[])
    warned = run(path, out / "no trials", fmt="eeglab", **EOG)["warnings"][0]
    assert "The output lacks EEG.event." in warned
    rewrite(path, epoch=struct(trials))
    (row,) = run(path, out, fmt="eeglab", **EOG).itertuples()
    assert load(row.output)["event"] == events
    assert load(row.output)["epoch"][19]["event"].tolist() == [39, 40]
    assert "times of the events within trials" in run(path, out, **EOG)["warnings"][0]


def test_types_that_are_numbers_stay_numbers(raw, out, tmp_path):
    events = [{"type": 7.0, "latency": 101.0}, {"type": 7.5, "latency": 201.0}]
    path = export(raw, tmp_path, event=struct(events))
    # MATLAB stores a whole number in one byte, and MNE then calls it "7", not "7.0".
    double, byte = np.array([9, 8, 0, 0x401C0000], "<u4"), np.array([2, 1, 7, 0], "<u4")
    path.write_bytes(path.read_bytes().replace(bytes(double), bytes(byte)))
    assert mne.read_annotations(path).description.tolist() == ["7", "7.5"]
    output = run(path, out, fmt="eeglab", **EOG)["output"][0]
    assert mne.read_annotations(output).description.tolist() == ["7", "7.5"]
    assert load(output)["event"] == events


def test_events_of_bids_get_the_fields_of_the_files_own(out, tmp_path):
    _, path = add_subject(tmp_path / "study", "01", "EEGLAB")
    events = [{"type": "S1", "latency": 116.0, "position": 2.0}]
    rewrite(path, event=struct(events))
    found = load(run(tmp_path / "study", out, fmt="eeglab")["output"][0])["event"]
    assert [event["type"] for event in found] == ["a", "b", "BAD_x"]
    assert (found[0]["position"], found[1]["position"].size) == (2, 0)


def test_the_sample_of_eeglab_keeps_its_conditions(data_dir, out):
    path = data_dir / "eeglab/eeglab_data_epochs_ica.set"
    before, after = load(path), load(run(path, out, fmt="eeglab")["output"][0])
    before = before.get("EEG", before)
    for name in ("event", "epoch", "urevent", "chanlocs", "icaweights", "icawinv"):
        np.testing.assert_equal(after[name], before[name])
