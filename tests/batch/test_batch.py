import contextlib
import csv
import errno
import json
import shutil
from pathlib import Path

import mne
import numpy as np
import pytest
from batch_helpers import CHANNELS, data, listing, statuses
from numpy.testing import assert_allclose

import mne_eogclean
from mne_eogclean import LMS, Regression, clean_eog, clean_files, report
from mne_eogclean.batch import staging, worker
from mne_eogclean.simulation import simulate_raw


def test_output_record_and_summary(raw, write, out):
    with pytest.warns(mne_eogclean.CleaningWarning, match="EEG was changed much"):
        table = clean_files(write(), out, "lms", order=2, eog=[("VEOG", "Pz"), "HEOG"])
    names = ["a_eogclean.json", "a_eogclean_raw.fif", "eogclean_summary.csv"]
    assert listing(out) == names
    expected = clean_eog(raw, "lms", order=2, eog=[("VEOG", "Pz"), "HEOG"]).get_data()
    assert_allclose(data(table["output"][0]), expected, atol=1e-10)
    record = json.loads((out / names[0]).read_text())
    assert record["version"] == mne_eogclean.__version__
    assert (record["method"], record["parameters"]["order"]) == ("lms", 2)
    assert record["references"] == ["VEOG-Pz", "HEOG"]
    rms = np.sqrt(np.mean((raw.get_data()[0] - expected[0]) ** 2))
    assert record["removed"]["rms"]["Fp1"] == pytest.approx(rms, rel=1e-4)
    rows = [raw.ch_names.index(name) for name in record["removed"]["rms"]]
    share = (raw.get_data() - expected)[rows].var() / raw.get_data(rows).var()
    assert table["removed_percent"][0] == pytest.approx(100 * share, rel=0.02)


def test_epochs_keep_their_pending_projector(raw, write, out):
    raw = raw.copy().set_eeg_reference(projection=True)
    epochs = mne.make_fixed_length_epochs(raw, 2, preload=True, proj=False)
    table = clean_files(write("a-epo.fif", epochs), out, "regression")
    cleaned = mne.read_epochs(table["output"][0], proj=False)
    expected = clean_eog(epochs, "regression").get_data()
    assert_allclose(cleaned.get_data(), expected, atol=1e-10)
    with pytest.warns(RuntimeWarning, match="Epochs cannot be written as edf"):
        clean_files(write("a-epo.fif", epochs), out, "regression", fmt="edf")


@pytest.mark.usefixtures("unscored")
def test_a_fitted_cleaner_is_not_fitted_again(raw, write, out):
    cleaner = Regression().fit(raw.copy().crop(0, 15))
    table = clean_files(write(), out, cleaner)
    expected = cleaner.transform(raw).get_data()
    assert_allclose(data(table["output"][0]), expected, atol=1e-10)
    with pytest.warns(RuntimeWarning, match=r"other settings \(fitted cleaner\)"):
        clean_files(table["input"], out, Regression().fit(raw))


def test_bad_files_do_not_stop_the_others(write, out, tmp_path):
    (tmp_path / "junk.edf").write_text("junk")
    cut = write("cut_raw.fif")
    cut.write_bytes(cut.read_bytes()[:500])
    paths = [tmp_path / "junk.edf", tmp_path / "missing.fif", cut, write()]
    with pytest.warns(RuntimeWarning, match="Could not clean") as caught:
        table = clean_files(paths, out, "regression")
    assert len(caught) == 3
    assert table["status"].tolist() == ["failed"] * 3 + ["cleaned"]
    assert "cannot read junk.edf" in table["error"][0]
    assert "There is no file" in table["error"][1]


@pytest.mark.usefixtures("unscored")
def test_a_rerun_does_only_what_is_missing(write, out):
    paths = [write(f"{name}_raw.fif") for name in "abcd"]
    outputs = [Path(name) for name in clean_files(paths, out, "regression")["output"]]
    whole, written = outputs[0].read_bytes(), outputs[0].stat().st_mtime_ns
    outputs[1].unlink()
    (out / "c_eogclean.json").unlink()
    outputs[3].write_bytes(whole[:1000])
    assert statuses(paths, out, "regression") == ["skipped"] + ["cleaned"] * 3
    assert all(path.read_bytes() == whole for path in outputs)
    assert outputs[0].stat().st_mtime_ns == written
    assert statuses(paths, out, "regression") == ["skipped"] * 4


@pytest.mark.usefixtures("unscored")
def test_other_results_are_replaced_only_on_request(raw, write, out):
    path = write()
    output = Path(clean_files(path, out, "regression")["output"][0])
    first = output.read_bytes()
    with pytest.warns(
        RuntimeWarning, match=r"method: regression then, lms now.*--overw"
    ):
        clean_files(path, out, "lms")
    write(inst=raw.copy().crop(0, 30))
    with pytest.warns(
        RuntimeWarning, match="other data: a_raw.fif has changed.*--overw"
    ):
        clean_files(path, out, "regression")
    assert output.read_bytes() == first
    assert statuses(path, out, "lms", overwrite=True) == ["cleaned"]
    assert data(output).shape[1] == 3001


@pytest.mark.usefixtures("unscored")
def test_inputs_are_never_replaced(write, tmp_path):
    paths = [write(), write("a_eogclean_raw.fif")]
    before = [path.read_bytes() for path in paths]
    with pytest.warns(RuntimeWarning, match="also an input"):
        result = statuses(paths, tmp_path, "regression", overwrite=True)
    assert result == ["failed", "cleaned"]
    assert [path.read_bytes() for path in paths] == before


@pytest.mark.usefixtures("unscored")
def test_inputs_of_one_name_keep_apart_across_runs(write, out):
    folders = ["s1/eeg", "s2/eeg", "x/s1/eeg", "s3/EEG"]
    paths = [write(f"{folder}/a_raw.fif") for folder in folders]
    first = clean_files([*paths[:2], paths[0]], out, "regression")["output"].tolist()
    expected = [f"{subject}_eeg_a_eogclean_raw.fif" for subject in ("s1", "s2")]
    assert [Path(name).name for name in first] == expected
    assert statuses(paths[2], out, "regression") == ["cleaned"]
    table = clean_files(paths[::-1], out, "regression")
    assert table["status"].tolist() == ["cleaned"] + ["skipped"] * 3
    assert table["output"].tolist()[2:] == first[::-1]
    assert table["output"].nunique() == 4


@pytest.mark.parametrize("name", ["=1+1", "-Fp1", "@A", "001", "1-2", "MAR1", "TRUE"])
@pytest.mark.usefixtures("unscored")
def test_names_stay_text_in_the_summary(name, raw, write, out):
    renamed = raw.copy().rename_channels({"VEOG": name})
    clean_files(write('é, "x"_raw.fif', renamed), out, "regression", eog=name)
    with open(out / "eogclean_summary.csv", encoding="utf-8-sig", newline="") as file:
        (row,) = csv.DictReader(file)
    assert row["references"] == f"'{name}"
    assert row["input"].endswith('é, "x"_raw.fif')


def test_a_full_disk_leaves_nothing(write, out, monkeypatch):
    def fill_disk(inst, path, *options):
        path.write_bytes(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(worker, "write_recording", fill_disk)
    with pytest.warns(RuntimeWarning, match="No space left"):
        clean_files(write(), out, "regression")
    assert listing(out) == [".eogclean_failures.json", "eogclean_summary.csv"]


@pytest.mark.usefixtures("unscored")
def test_of_two_runs_that_want_one_name_only_one_finishes(raw, write, out, monkeypatch):
    first, second = write("x/a_raw.fif"), write("y/a_raw.fif", raw.copy().crop(0, 30))
    write_recording = worker.write_recording

    def interrupt(inst, path, *options):
        lost = write_recording(inst, path, *options)
        monkeypatch.undo()
        monkeypatch.setattr(worker, "_ONE_AT_A_TIME", contextlib.nullcontext())
        clean_files(second, out, "regression")
        return lost

    monkeypatch.setattr(worker, "write_recording", interrupt)
    with pytest.warns(RuntimeWarning, match="Another run is writing"):
        clean_files(first, out, "regression")
    table = clean_files([first, second], out, "regression")
    assert table["status"].tolist() == ["cleaned", "skipped"]
    assert [data(output).shape[1] for output in table["output"]] == [4000, 3001]


@pytest.mark.parametrize(
    ("method", "seconds"), [("lms", 120), ("auto", 300), ("swt", 120), ("defl", 120)]
)
@pytest.mark.usefixtures("unscored")
def test_piecewise_equals_in_memory(method, seconds, write, out, monkeypatch):
    raw = simulate_raw(ch_names=CHANNELS, duration=seconds, sfreq=100)[0]
    path = write(inst=raw)
    loaded = mne.io.read_raw(path, preload=True)
    at_once = clean_eog(loaded, method).get_data()
    monkeypatch.setattr(staging, "_MAX_BYTES_IN_MEMORY", 0)
    monkeypatch.setattr("mne_eogclean.recording.scan.PIECE_VALUES", 2**13)
    mapped = data(clean_files(path, out, method)["output"][0])
    assert_allclose(mapped, clean_eog(loaded, method).get_data(), atol=1e-12)
    # Where the pieces end matters only through the far tails of the filters.
    assert np.std(mapped - at_once) < 0.01 * np.std(loaded.get_data() - at_once)
    assert len(set(listing(out)) - {"eogclean_choices.tsv"}) == 3


def test_a_scratch_file_that_would_not_fit_is_refused(write, out, monkeypatch):
    usage = shutil.disk_usage(out.parent)._replace(free=1000)
    monkeypatch.setattr(staging, "_MAX_BYTES_IN_MEMORY", 0)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    with pytest.warns(RuntimeWarning, match="GB of disk space"):
        assert statuses(write(), out, "regression") == ["failed"]


def test_a_report_that_failed_is_added_later(write, out, monkeypatch):
    path, output = write(), out / "a_eogclean_raw.fif"
    plots = {"Traces": report._PLOTS["Traces"]}  # tests/test_report.py draws them all
    monkeypatch.setattr(report, "_PLOTS", plots)
    with monkeypatch.context() as patch:
        patch.setattr(mne, "Report", None)
        with pytest.warns(RuntimeWarning, match="is written, but its report failed"):
            clean_files(path, out, "regression", report=True)
    monkeypatch.setattr(staging, "_MAX_BYTES_IN_MEMORY", 0)
    written = output.stat().st_mtime_ns
    clean_files(path, out, "regression", report=True)
    assert "a_raw.fif" in (out / "a_eogclean.html").read_text(encoding="utf-8")
    assert output.stat().st_mtime_ns == written


@pytest.mark.parametrize(
    ("kwargs", "error", "match"),
    [
        ({"method": "lmss"}, ValueError, "Did you mean 'lms'"),
        ({"method": LMS(order=0)}, ValueError, "order must"),
        ({"method": "lms", "oder": 2}, TypeError, "no parameter 'oder'"),
        ({"fmt": "csv"}, ValueError, "fmt must"),
        ({"bads": [3]}, TypeError, "bads must be the names"),
        ({"subject": "01"}, ValueError, "by subject needs the root of a BIDS"),
        ({"n_jobs": 0}, ValueError, "must not be 0"),
        ({"fnames": []}, ValueError, "no files"),
        ({"fnames": [np.eye(2)]}, TypeError, "must be paths"),
        ({"output_dir": __file__}, NotADirectoryError, "must be a folder"),
    ],
)
def test_wrong_arguments_stop_the_run_at_once(kwargs, error, match, out):
    with pytest.raises(error, match=match):
        clean_files(**({"fnames": "a.edf", "output_dir": out} | kwargs))
    assert not out.exists()
