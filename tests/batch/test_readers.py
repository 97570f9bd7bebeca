"""Sound files of each maker are cleaned, and damaged ones do not pass as sound."""

import json
import os
import re
import struct
import sys

import mne
import numpy as np
import pytest
from batch_helpers import data, listing, recording, run
from numpy.testing import assert_allclose
from scipy.io import loadmat, savemat

from mne_eogclean import CleaningWarning, clean_eog, clean_files
from mne_eogclean.batch import inputs, worker
from mne_eogclean.cli import main

pytestmark = pytest.mark.usefixtures("unscored")
EOG = {"eog": ["VEOG", "HEOG"]}
STEP = 1e-7  # V; of the files that hold whole numbers


def counts(raw, dtype="<i2"):
    return np.round(raw.get_data().T / STEP).astype(dtype).tobytes()


def nicolet(raw, folder):
    (folder / "a.head").write_text(
        f"start_ts=2020-05-06 07:08:09.000\nnum_samples={raw.n_times}\n"
        f"sample_freq=100\nconversion_factor=0.1\nnum_channels={len(raw.ch_names)}\n"
        f"elec_names=[{','.join(raw.ch_names)}]\n"
    )
    (folder / "a.data").write_bytes(counts(raw))
    return folder / "a.data"


def neuroscan(raw, folder, dtype="<i2"):
    """Write a file whose header counts no samples, as many have it."""
    samples, n_channels = counts(raw, dtype), len(raw.ch_names)
    header = bytearray(900 + 75 * n_channels)
    header[:11] = b"Version 3.0"
    header[225:243] = b"05/06/20\0\00007:08:09"
    struct.pack_into("<H4xH", header, 370, n_channels, 100)
    struct.pack_into("<i", header, 886, len(header) + len(samples))
    for k, name in enumerate(raw.ch_names):
        start = 900 + 75 * k
        header[start : start + len(name)] = name.encode()
        struct.pack_into("<ff", header, start + 19, np.cos(k) * k, np.sin(k) * k)
        struct.pack_into("<f8xf", header, start + 59, 204.8, 0.1)
    (folder / "a.cnt").write_bytes(header + samples + struct.pack("<Bii", 2, 0, 0))
    return folder / "a.cnt"


def persyst(raw, folder):
    names = "".join(f"{name}={k}\n" for k, name in enumerate(raw.ch_names, 1))
    (folder / "a.lay").write_text(
        "[FileInfo]\nFile=a.dat\nFileType=Interleaved\nSamplingRate=100\n"
        f"Calibration=0.1\nWaveformCount=10\nDataType=0\n[ChannelMap]\n{names}"
        "[Patient]\nSex=m\nHand=r\nBirthDate=01/02/90\nTestDate=05/06/2020\n"
        "TestTime=07:08:09\n[Comments]\n38.0,0.0,0,100,late\n"
    )
    (folder / "a.dat").write_bytes(counts(raw))
    return folder / "a.lay"


def fieldtrip(raw, folder):
    labels = np.array(raw.ch_names, object)
    content = {"trial": raw.get_data(), "time": raw.times, "label": labels}
    savemat(folder / "a.mat", {"data": content | {"fsample": 100.0, "cfg": {"x": 1}}})
    return folder / "a.mat"


def bci2000(raw, folder):
    header = (
        "BCI2000V= 1.1 HeaderLen= 200 SourceCh= 10 StatevectorLen= 1 "
        "DataFormat= float32\r\n[ Parameter Definition ]\r\n"
        "Source int SamplingRate= 100\r\n"
    )
    frames = np.zeros(raw.n_times, [("signal", "<f4", 10), ("state", "u1")])
    frames["signal"] = raw.get_data().T
    (folder / "a.dat").write_bytes(header.ljust(198).encode() + b"\r\n" + bytes(frames))
    return folder / "a.dat"


def exported(extension):
    def export(raw, folder):
        raw.export(folder / f"a{extension}", verbose="error")
        return folder / f"a{extension}"

    return export


def eeglab_in_two_files(raw, folder):
    path = exported(".set")(raw, folder)
    eeg = {key: value for key, value in loadmat(path).items() if key[0] != "_"}
    path.with_suffix(".fdt").write_bytes(eeg["data"].T.astype("<f4").tobytes())
    savemat(path, eeg | {"data": "a.fdt"}, appendmat=False)
    return path


def assert_is_cleaned(output, raw):
    expected = clean_eog(raw, "regression").get_data("eeg")
    assert_allclose(data(output)[: len(expected)], expected, atol=3 * STEP)


@pytest.mark.parametrize(
    ("make", "eog"),
    [
        (neuroscan, ["VEOG", "HEOG"]),
        (lambda raw, folder: neuroscan(raw, folder, "<i4"), ["VEOG", "HEOG"]),
        (persyst, ["VEOG", "HEOG"]),
        (fieldtrip, ["VEOG", "HEOG"]),
        (bci2000, ["EEG9", "EEG10"]),
    ],
    ids=["neuroscan 16", "neuroscan 32", "persyst", "fieldtrip", "bci2000"],
)
def test_a_sound_file_is_cleaned(make, eog, raw, out, tmp_path):
    (row,) = run(make(raw, tmp_path), out, eog=eog).itertuples()
    assert (row.error, row.check) == ("", "")
    assert_is_cleaned(row.output, raw)


def test_a_raw_may_have_no_event_id_as_egi_has(raw, write, out, monkeypatch):
    monkeypatch.setattr(mne.io.Raw, "event_id", None, raising=False)
    assert_is_cleaned(run(write(), out)["output"][0], raw)


@pytest.mark.parametrize(
    ("name", "package", "shape"),
    [
        ("test_egi_pns.mff", "mffpy", (265, 3488)),
        ("test_CA_208.cnt", "antio", (88, 4025)),
        ("scan41_short.cnt", "mne", (128, 3070)),
    ],
)
def test_files_as_their_makers_wrote_them(name, package, shape, data_dir, out):
    pytest.importorskip(package)
    (row,) = run(data_dir / "vendor" / name, out, method="swt").itertuples()
    assert row.error == ""
    assert data(row.output).shape == shape


def test_a_missing_package_is_named(out, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "antio", None)
    (tmp_path / "a.cnt").write_bytes(b"RF64" + bytes(1000))
    error = run(tmp_path / "a.cnt", out)["error"][0]
    assert re.fullmatch("Reading a.cnt needs the package antio.*pip install.*", error)


def test_a_needed_argument_is_named_and_goes_to_its_reader(raw, write, out, capsys):
    folder = write("in/b_raw.fif").parent
    nicolet(raw, folder)
    line = ["clean", str(folder), "-o", str(out), "--method", "regression", "-q"]
    assert main(line) == 1
    assert "a.data. Pass --read ch_type=eeg or" in capsys.readouterr().err
    assert main([*line, "--read", "chtype=eeg"]) == 2
    assert "takes 'chtype' from --read (read=). Did you mean 'ch_type'" in (
        capsys.readouterr().err
    )
    assert main([*line, "--read", "ch_type=egg"]) == 1
    assert "the value of --read ch_type may be wrong" in capsys.readouterr().err
    assert main([*line, "--read", "ch_type=eeg"]) == 0
    assert_is_cleaned(out / "a_eogclean_raw.fif", raw)
    table = run(folder, out, read={"ch_type": "seeg"})
    assert "read: {'ch_type': 'eeg'} then" in table["error"][0]
    assert table["status"][1] == "skipped"
    with pytest.raises(TypeError, match="read must be a dict"):
        clean_files(folder, out, read="ch_type=eeg")


def test_an_edf_with_latin_markers_names_its_encoding(raw, out, tmp_path):
    raw.set_annotations(mne.Annotations([1.0], 0, "grXn"))
    path = exported(".edf")(raw, tmp_path)
    path.write_bytes(path.read_bytes().replace(b"grXn", "grün".encode("latin-1")))
    assert "Pass --read encoding=latin1" in run(path, out)["error"][0]
    output = run(path, out, read={"encoding": "latin1"})["output"][0]
    assert mne.io.read_raw(output).annotations.description.tolist() == ["grün"]


def test_a_password_is_not_recorded(write, out, monkeypatch):
    read_raw_fif, given = mne.io.read_raw_fif, []

    def locked(fname, password=None):
        given.append(password)
        return read_raw_fif(fname)

    monkeypatch.setattr(mne.io, "read_raw_fif", locked)
    line = ["clean", str(write()), "-o", str(out), "--method", "regression", "-q"]
    assert main([*line, "--read", "password=90210417"]) == 0
    assert given[0] == "90210417"
    assert json.loads((out / "a_eogclean.json").read_text())["read"] == {}


def with_data_points(raw, folder, orientation="MULTIPLEXED"):
    path = exported(".vhdr")(raw.copy().set_annotations(None), folder)
    header = path.read_text("utf-8").replace(
        "DataOrientation=MULTIPLEXED", f"DataPoints=4000\nDataOrientation={orientation}"
    )
    path.write_text(header, "utf-8")
    if orientation == "VECTORIZED":
        samples = np.fromfile(folder / "a.eeg", "<f4").reshape(4000, -1)
        (folder / "a.eeg").write_bytes(samples.T.tobytes())
    return path


def cut(path, share=0.4):
    os.truncate(path, round(share * path.stat().st_size))


@pytest.mark.parametrize(
    ("make", "samples", "evidence"),
    [
        (exported(".edf"), "a.edf", "it holds 15 s, but its header states 40 s"),
        (exported(".vhdr"), "a.eeg", "it holds 16 s, but its markers go on to 38.01 s"),
        (with_data_points, "a.eeg", "it holds 16 s, but its header states 40 s"),
        (persyst, "a.dat", "Omitted 1 annotation"),
    ],
)
def test_a_file_that_lost_samples_is_flagged(
    make, samples, evidence, raw, out, tmp_path
):
    path = make(raw.set_annotations(mne.Annotations([38.0], 0, "late")), tmp_path)
    assert run(path, out / "whole", **EOG)["check"][0] == ""
    cut(tmp_path / samples)
    with pytest.warns(RuntimeWarning) as caught:
        (row,) = clean_files(path, out, "regression", **EOG).itertuples()
    assert re.match(f"The input seems truncated: .*{evidence}", row.check)
    assert caught[-1].category is CleaningWarning
    assert evidence in str(caught[-1].message)


def test_an_unfinished_edf_and_a_split_sample(raw, out, tmp_path):
    edf = exported(".edf")(raw, tmp_path)
    with edf.open("r+b") as file:  # the count of records, while the recorder runs
        file.seek(236)
        file.write(b"-1      ")
    vhdr = exported(".vhdr")(raw, tmp_path)
    cut(tmp_path / "a.eeg", 0.4001)
    checks = run([edf, vhdr], out, **EOG)["check"]
    assert checks[0] == ""
    assert "ends in the middle of a sample" in checks[1]


@pytest.mark.parametrize(
    ("make", "samples"),
    [
        (lambda raw, folder: with_data_points(raw, folder, "VECTORIZED"), "a.eeg"),
        (eeglab_in_two_files, "a.fdt"),
        (neuroscan, "a.cnt"),
    ],
)
def test_a_file_whose_rest_is_unusable_fails(make, samples, raw, out, tmp_path):
    path = make(raw, tmp_path)
    assert_is_cleaned(run(path, out / "whole", **EOG)["output"][0], raw)
    cut(tmp_path / samples)
    assert re.search("is truncated.*Copy", run(path, out, **EOG)["error"][0])


@pytest.mark.parametrize(
    ("module", "step"), [(inputs, "bids_root"), (worker, "working_copy")]
)
def test_an_input_that_is_replaced_meanwhile_fails(
    module, step, raw, out, tmp_path, monkeypatch
):
    (tmp_path / "other").mkdir()
    path = exported(".edf")(raw, tmp_path)
    other = exported(".edf")(recording(1), tmp_path / "other")
    os.utime(other, ns=(path.stat().st_mtime_ns,) * 2)
    assert other.stat().st_size == path.stat().st_size
    original = getattr(module, step)

    def replace_first(*args):
        other.replace(path)
        return original(*args)

    with monkeypatch.context() as patch:
        patch.setattr(module, step, replace_first)
        error = run(path, out, **EOG)["error"][0]
    assert re.match("a.edf changed while it was being read. Run again", error)
    assert not any(name.startswith("a_") for name in listing(out))
    assert_is_cleaned(run(path, out, **EOG)["output"][0], recording(1))
