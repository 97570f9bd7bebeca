"""What goes into a file comes out of it, or the file's warning says what does not."""

import dataclasses
import re
from functools import cache
from pathlib import Path

import mne
import numpy as np
import pytest
from batch_helpers import DATE, listing, recording, run, with_triggers
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat

from mne_eogclean import __version__, clean_eog
from mne_eogclean.batch import formats

pytestmark = pytest.mark.usefixtures("unscored")
FORMATS = ["fif", "edf", "brainvision", "eeglab"]
GIVEN = {"picks": ["Fp1", "Fp2", "Fz"], "eog": ["VEOG", "HEOG"]}
CODES = [1, 2, 4, 8, 10, 20, 30, 1, 3, 255]
# Many of these times, multiplied by the rate, fall just short of their sample.
SAMPLES = [0, 29, 57, 58, 113, 201, 201, 1004, 3999]
TEXTS = [
    "start",
    "left, fast",
    "Stimulus/S  1",
    "go/left",
    "é 日本 <b>",
    "=1+1",
    "a:b;c",
    "BAD_move",
    "end",
]


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    """One awkward recording in each format, written without the package's help."""
    folder, raw = tmp_path_factory.mktemp("inputs"), recording()
    raw = mne.io.RawArray(raw.get_data(), raw.info, first_samp=700).set_meas_date(DATE)
    events = with_triggers(raw, CODES)
    raw.info["bads"] = ["Cz"]
    lengths = [0.5 * text.startswith("BAD") for text in TEXTS]
    raw.set_annotations(mne.Annotations(np.array(SAMPLES) / 100, lengths, TEXTS))
    raw.save(folder / "a_raw.fif")
    raw.save(folder / "a_raw.fif.gz")
    raw.export(folder / "a.set", verbose="error")
    for name, top in (("a.edf", 2**15 - 1), ("a.bdf", 2**23 - 1)):
        # Codes stay whole only where a step of the file is one unit.
        whole = raw.copy().apply_function(lambda x: 10 * x, "data")
        whole.export(folder / name, physical_range=(-top, top), verbose="error")
    plain = raw.copy().set_annotations(None).set_meas_date(None)
    plain.info["chs"][-1]["unit"] = mne.io.constants.FIFF.FIFF_UNIT_NONE
    with pytest.warns(UserWarning, match="non-voltage units"):
        plain.export(folder / "a.vhdr", verbose="error")
    with open(folder / "a.vmrk", "a", encoding="utf-8") as file:
        for k, (sample, text) in enumerate(zip(SAMPLES, TEXTS, strict=True), 1):
            text = text.replace(",", r"\1")
            file.write(f"Mk{k}=Toggle,{text},{sample + 1},1,0\n")
    return folder, events


@cache
def read_and_clean(path):
    before = mne.io.read_raw(path, preload=True, verbose="error")
    before.info["bads"] += ["O1"]
    return before, clean_eog(before, "regression", verbose="error", **GIVEN).get_data()


def triggers(raw, name="STI 014"):
    events = mne.find_events(raw, name, initial_event=True, verbose="error")
    return events[:, [0, 2]] - [raw.first_samp, 0]


def markers(raw):
    marks = raw.annotations
    samples = np.round((marks.onset - raw.first_time) * raw.info["sfreq"])
    return sorted(zip(samples.tolist(), marks.description.tolist(), strict=True))


@pytest.mark.parametrize("fmt", FORMATS)
@pytest.mark.parametrize(
    "name", ["a_raw.fif", "a_raw.fif.gz", "a.edf", "a.bdf", "a.vhdr", "a.set"]
)
def test_round_trip(name, fmt, inputs, out):
    folder, events = inputs
    (row,) = run(folder / name, out, fmt=fmt, bads="O1", **GIVEN).itertuples()
    assert row.error == ""
    before, expected = read_and_clean(folder / name)
    after = mne.io.read_raw(row.output, verbose="error")
    assert after.ch_names == before.ch_names
    assert_array_equal(triggers(after), events)
    step = np.ptp(expected[:-1]) / 2**16 if fmt == "edf" else 1e-10
    assert_allclose(after.get_data()[:-1], expected[:-1], atol=step, rtol=1e-6)

    texts = [f"Toggle/{text}" for text in TEXTS] if name == "a.vhdr" else TEXTS
    if "fif" in name + fmt:  # which holds only Latin-1
        texts = [text.replace("日本", "&#26085;&#26412;") for text in texts]
        assert "fif" in name or "日本 <b>' becomes" in row.warnings
    if fmt == "brainvision" and name != "a.vhdr":
        assert "'start' becomes 'Comment/start'" in row.warnings
        texts = [text if "/" in text else f"Comment/{text}" for text in texts]
        texts[-2] = "Bad Interval/BAD_move"
        assert np.isnan(after.get_data(0, reject_by_annotation="nan")).sum() == 50
    assert markers(after) == sorted(zip(SAMPLES, texts, strict=True))

    kept = {
        "bad-channel marks": after.info["bads"] == before.info["bads"],
        "channel types": after.get_channel_types() == before.get_channel_types(),
        "date": before.info["meas_date"] in (None, after.info["meas_date"]),
        "first sample": after.first_samp == before.first_samp,
    }
    for what, same in kept.items():
        assert same != bool(re.search(f"does not keep .*{what}", row.warnings)), what
    assert all(kept.values()) or fmt != "fif"
    origin = f"mne-eogclean {__version__} regression"
    assert origin.encode() in Path(row.output).read_bytes()[:4000]


@pytest.mark.parametrize("fmt", FORMATS)
def test_large_codes_an_old_date_and_a_line_break(fmt, raw, write, out):
    events = with_triggers(raw, [1075, 41853, 41855, 65535, 3])
    raw.set_meas_date(DATE.replace(year=1921)).crop(0, 39.5)
    raw.set_annotations(mne.Annotations([1.0], 0, "two\nlines", ch_names=[["Fz"]]))
    (row,) = run(write(), out, fmt=fmt).itertuples()
    after = mne.io.read_raw(row.output, verbose="error")
    assert_array_equal(triggers(after), events)
    assert markers(after)[0][0] == 100
    assert re.search(r"two\slines$", markers(after)[0][1])
    assert ("date" in row.warnings) == (fmt in ("edf", "eeglab"))
    assert ("0.49 s are added" in row.warnings) == (fmt == "edf")
    # The same result gives the same bytes, so a run that lost its record goes on.
    next(out.glob("*.json")).unlink()
    assert run(write(), out, fmt=fmt)["status"].tolist() == ["cleaned"]
    again = run(row.output, out / "again", fmt="edf", eog="VEOG", picks="Fp1")
    assert_array_equal(triggers(mne.io.read_raw(again["output"][0])), events)


def test_edf_keeps_the_trigger_bits_of_biosemi(raw, write, out):
    events = with_triggers(raw, [2**16 + 5, 7], "Status")
    (row,) = run(write(), out, fmt="edf").itertuples()
    assert "16 trigger bits" in row.warnings
    found = triggers(mne.io.read_raw(row.output), "Status")
    assert_array_equal(found, np.column_stack([events[:, 0], [5, 7]]))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (
            lambda raw: raw.set_channel_types({"O1": "mag"}, on_unit_change="ignore"),
            "EDF cannot hold MEG.*Choose fif",
        ),
        (lambda raw: raw.resample(127.7), "sampling rate of 127.7 Hz.*whole number"),
        (lambda raw: with_triggers(raw, [1, 70000]), "trigger codes of STI 014"),
        (lambda raw: raw.rename_channels({"O1": "O" * 17}), "up to 16 ASCII.*OOO"),
        (lambda raw: raw.__setitem__((7, slice(5, 9)), np.nan), "NaN or inf in O1"),
    ],
)
def test_edf_refuses_what_it_cannot_hold(change, cause, raw, write, out):
    change(raw)
    (row,) = run(write(), out, fmt="edf").itertuples()
    assert re.search(cause, row.error)
    assert not list(out.glob("a_*"))


@pytest.mark.parametrize(
    ("name", "fmt"), [("a-epo.fif", "fif"), ("a-epo.fif.gz", "eeglab")]
)
def test_epochs_keep_trials_labels_and_responses(name, fmt, raw, write, out):
    with_triggers(raw, CODES)
    starts = 100 + 200 * np.arange(18)
    codes = np.where(np.arange(18) % 3, 7, 3)
    onsets = [*(starts + 41) / 100, 0.1]
    raw.set_annotations(mne.Annotations(onsets, 0, ["rt"] * 18 + ["outside"]))
    raw.set_meas_date(DATE).info["bads"] = ["Cz"]
    events = np.column_stack([starts, 0 * codes, codes])
    names = {"left, fast": 3, "go/right": 7}
    epochs = mne.Epochs(raw, events, names, -0.3, 1, None, preload=True).drop([0, 5])
    (row,) = run(write(name, epochs), out, fmt=fmt).itertuples()
    read = mne.read_epochs if fmt == "fif" else mne.read_epochs_eeglab
    assert row.error == ""
    after = read(row.output, verbose="error")
    assert after.ch_names == epochs.ch_names
    assert_allclose(after.times, epochs.times, atol=1e-9)
    assert after.event_id.keys() == names.keys()
    expected = clean_eog(epochs, "regression", verbose="error")
    for label in names:
        assert_allclose(after[label].get_data(), expected[label].get_data(), atol=1e-10)
    if fmt == "fif":
        found = [marks[0][0] for marks in after.get_annotations_per_epoch()]
        assert_allclose(found, [0.41] * 16, atol=1e-5)
        return
    table = loadmat(row.output, simplify_cells=True)["event"]
    found = [(e["epoch"], e["latency"]) for e in table if e["type"] == "rt"]
    assert_allclose(
        found, [(k + 1, 131 * k + 30 + 41 + 1) for k in range(16)], atol=0.01
    )
    for what in ("bad-channel marks", "date", "event codes", "between trials"):
        assert re.search(f"does not keep .*{what}", row.warnings)


def test_epochs_of_eeglab_keep_their_labels(raw, out, tmp_path):
    events = mne.make_fixed_length_events(raw, duration=2)
    events[::3, 2] = 2
    epochs = mne.Epochs(raw, events, {"a": 1, "b": 2}, 0, 1.5, None, preload=True)
    epochs.export(tmp_path / "a.set")
    for fmt, read in (("fif", mne.read_epochs), ("eeglab", mne.read_epochs_eeglab)):
        table = run(tmp_path / "a.set", out, fmt=fmt, eog="VEOG")
        after = read(table["output"][0], verbose="error")
        assert_array_equal(after.events[:, 2] == after.event_id["b"], events[:, 2] == 2)


def test_fif_keeps_an_annotation_at_the_very_end(raw, tmp_path):
    raw.crop(0, 39.89).set_annotations(mne.Annotations([39.9], 0, "end"))
    assert np.float32(39.9) > np.float64(39.9)
    formats.write_recording(raw, tmp_path / "a_raw.fif", "fif", "test")
    assert markers(mne.io.read_raw(tmp_path / "a_raw.fif")) == [(3990, "end")]


def test_fif_refuses_names_that_it_could_not_read(raw, tmp_path):
    epochs = mne.make_fixed_length_epochs(raw, preload=True)
    epochs.event_id = {"left;fast": 1}
    for inst, name in ((epochs, "left;fast"), (raw.rename_channels({"O1": "Ö"}), "Ö")):
        with pytest.raises(ValueError, match=f"FIF holds .* and so not {name}"):
            formats.write_recording(inst, tmp_path / "a.fif", "fif", "test")


def test_fif_says_when_it_moves_annotations(raw, tmp_path):
    start = 5 * 3600 * 1000
    info = mne.create_info(["Fz"], 1000.0, "eeg")
    late = mne.io.RawArray(raw.get_data(0), info, first_samp=start).set_meas_date(DATE)
    samples = np.arange(100, 200)
    late.set_annotations(mne.Annotations(samples / 1000, 0, "tone"))
    path = tmp_path / "late_raw.fif"
    with pytest.warns(RuntimeWarning, match="single precision, which moves") as caught:
        formats.write_recording(late, path, "fif", "test")
    moved = (
        np.array([sample for sample, _ in markers(mne.io.read_raw(path))]) != samples
    )
    assert f"moves {moved.sum()} of 100" in str(caught[0].message)
    formats.write_recording(late, path.with_suffix(".vhdr"), "brainvision", "test")
    exact = mne.io.read_raw(path.with_suffix(".vhdr"))
    assert [sample for sample, _ in markers(exact)] == samples.tolist()


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda raw: raw.drop_channels("O1"), r"channels differ \(O1\)"),
        (lambda raw: raw.crop(0, 38.99), "3900 samples instead of 4000"),
        (
            lambda raw: raw.apply_function(lambda x: x * 1.001, "Pz"),
            "Pz has .* in place",
        ),
        (
            lambda raw: raw.apply_function(lambda x: x * (x != 2), "stim"),
            "0 in place of 2",
        ),
        (lambda raw: raw.annotations.delete(0), "0 annotations '.*go', not 1"),
        (lambda raw: raw.annotations.onset.__isub__(0.01), "go' at 1.0000 s.*at 0.99"),
    ],
)
@pytest.mark.parametrize("fmt", ["fif", "edf"])
def test_a_faulty_writer_is_caught(fmt, spoil, cause, raw, write, out, monkeypatch):
    with_triggers(raw, CODES)
    raw.set_annotations(mne.Annotations([1.0], 0, "go"))
    form = formats.FORMATS[fmt]

    def faulty(inst, path, origin):
        spoiled = inst.copy()
        spoil(spoiled)
        form.write(spoiled, path, origin)
        return inst

    monkeypatch.setitem(formats.FORMATS, fmt, dataclasses.replace(form, write=faulty))
    (row,) = run(write(), out, fmt=fmt).itertuples()
    assert re.search(f"did not read back.*{cause}", row.error)
    assert not any(name.startswith("a_") for name in listing(out))


def test_edf_converts_the_names_in_its_header(raw, write, out):
    raw.info["device_info"] = {"type": "HydroCel GSN 256"}
    raw.info["subject_info"] = {
        "his_id": "P 7",
        "first_name": "Zoë",
        "last_name": "van der Berg " + "x" * 80,
        "height": 1.8,
    }
    (row,) = run(write(), out, fmt="edf").itertuples()
    assert "subject's last_name, device's type is converted" in row.warnings
    assert "Berg" not in row.warnings
    header = Path(row.output).read_bytes()[:168]
    assert re.search(rb"P_7 X X Zoe_van_der_Berg_x+ height=1.8 ", header)
    assert b" HydroCel_GSN_256 " in header
