"""Folders of recordings over several runs, and what is said about them."""

import json
import os
import re
import shutil
import struct
import textwrap
from pathlib import Path
from urllib.parse import unquote

import mne
import numpy as np
import pytest
from batch_helpers import data, listing, recording, run, statuses, summary
from numpy.testing import assert_allclose

from mne_eogclean import CleaningWarning, Regression, clean_eog, clean_files, report
from mne_eogclean.cleaner.traits import Report
from mne_eogclean.metrics import evaluate

EOG = {"eog": ["VEOG", "HEOG"]}


def outputs(folder):
    return sorted(
        p.relative_to(folder).as_posix() for p in folder.rglob("*eogclean*.fif")
    )


def as_first_form(path):
    """Rewrite a record with only the fields and files that the release knew."""
    stored = Path(__file__).parents[1] / "stored/records/first/auto.json"
    record = json.loads(path.read_text())
    record = {key: record[key] for key in json.loads(stored.read_text())}
    files = record["input_files"]
    record["input_files"] = {name: files[name] for name in files if "vmrk" not in name}
    path.write_text(json.dumps(record))


@pytest.mark.parametrize("first_form", [False, True])
@pytest.mark.usefixtures("unscored")
def test_an_edited_marker_file_is_noticed(first_form, raw, out, tmp_path):
    raw.set_annotations(mne.Annotations([1.0], 0, "old"))
    source, markers = tmp_path / "a.vhdr", tmp_path / "a.vmrk"
    raw.export(source, verbose="error")
    run(source, out, **EOG)
    if first_form:
        as_first_form(out / "a_eogclean.json")
    assert run(source, out, **EOG)["status"][0] == "skipped"
    markers.write_text(markers.read_text().replace("old", "new"))
    later = (out / "a_eogclean.json").stat().st_mtime + 2
    os.utime(markers, (later, later))
    assert re.search(
        "a.vmrk has changed.*--overwrite", run(source, out, **EOG)["error"][0]
    )
    output = run(source, out, overwrite=True, **EOG)["output"][0]
    assert mne.io.read_raw(output).annotations.description[0] == "Comment/new"


@pytest.mark.parametrize("how", ["moved", "first form", "copied", "data alone"])
@pytest.mark.usefixtures("unscored")
def test_a_project_that_moves_keeps_one_output_for_each(how, write, tmp_path):
    old, new = tmp_path / "old", tmp_path / "new"
    paths = [
        write(f"old/data/{k}/rest_raw.fif", recording(n)) for n, k in enumerate("ab")
    ]
    run(paths, old / "out")
    names, folder = outputs(old / "out"), new / "out"
    for record in old.glob("out/*.json") if how == "first form" else ():
        as_first_form(record)
    if how == "copied":
        shutil.copytree(old, new, copy_function=shutil.copyfile)
    elif how == "data alone":
        new.mkdir()
        (old / "data").rename(new / "data")
        folder = old / "out"
    else:
        old.rename(new)
    paths = sorted(new.glob("data/*/*.fif"), reverse=True)
    table = run(paths, folder)
    assert table["status"].tolist() == ["skipped"] * 2
    assert [Path(name).name for name in table["output"]] == names[::-1]
    assert outputs(folder) == names
    assert [row["input"] for row in summary(folder)] == list(map(str, paths))


@pytest.mark.usefixtures("unscored")
def test_another_subject_is_not_taken_for_a_moved_one(write, out):
    first, second = write("x/rest_raw.fif"), write("y/rest_raw.fif", recording(1))
    os.utime(second, ns=(first.stat().st_mtime_ns,) * 2)
    run(first, out)
    first.unlink()
    assert run(second, out)["status"][0] == "cleaned"
    assert len(outputs(out)) == 2


@pytest.mark.usefixtures("unscored")
def test_outputs_among_the_inputs_are_not_cleaned_again(write, tmp_path):
    write()
    assert statuses(tmp_path.glob("*.fif"), tmp_path, "regression") == ["cleaned"]
    assert statuses(tmp_path.glob("*.fif"), tmp_path, "regression") == ["skipped"]
    assert statuses(tmp_path, tmp_path, "regression") == ["skipped"]
    assert outputs(tmp_path) == ["a_eogclean_raw.fif"]
    with pytest.raises(ValueError, match="outputs of an earlier run"):
        clean_files(tmp_path / "a_eogclean_raw.fif", tmp_path)


@pytest.mark.parametrize(
    ("folders", "names"),
    [
        (["s02", "s01"], ["s02_eeg_rest", "s01_eeg_rest"]),
        (["patient", "control"], ["rest", "control_eeg_rest"]),
    ],
)
@pytest.mark.usefixtures("unscored")
def test_names_tell_the_subject_in_whichever_order(folders, names, write, out):
    for folder, name in zip(folders, names, strict=True):
        table = run(write(f"{folder}/eeg/rest_raw.fif"), out)
        assert table["output"][0] == str(out / f"{name}_eogclean_raw.fif")


@pytest.mark.usefixtures("unscored")
def test_a_folder_is_searched_and_its_layout_kept(raw, write, tmp_path):
    study, out = tmp_path / "study", tmp_path / "study/out"
    single = write("study/s01/eeg/rest_raw.fif")
    write("study/.trash/rest_raw.fif")
    (study / "notes.txt").write_text("no recording")
    mne.make_fixed_length_epochs(raw).average().save(study / "mean-ave.fif")
    long = mne.concatenate_raws([raw.copy() for _ in range(4)])
    long.save(study / "long_raw.fif", split_size=2**20 + 2**19)
    assert (study / "long_raw-1.fif").exists()
    assert run(study, out)["status"].tolist() == ["cleaned"] * 2
    names = ["long_eogclean_raw.fif", "s01/eeg/rest_eogclean_raw.fif"]
    assert outputs(out) == names
    assert data(out / names[0]).shape[1] == 16000
    assert run(study, out)["status"].tolist() == ["skipped"] * 2
    assert run(single, out)["status"].tolist() == ["skipped"]
    (tmp_path / "empty").mkdir()
    with pytest.raises(ValueError, match="There are no recordings in"):
        clean_files(tmp_path / "empty", out)


def test_bads_are_left_alone(raw, write, out):
    path = write()
    after = mne.io.read_raw(run(path, out, bads=["Fp1"])["output"][0])
    assert after.info["bads"] == ["Fp1"]
    assert_allclose(after.get_data("Fp1"), raw.get_data("Fp1"), atol=1e-12)
    fitted = run(path, out / "fitted", method=Regression().fit(raw), bads="Fp1")
    assert_allclose(data(fitted["output"][0])[0], raw.get_data()[0], atol=1e-12)
    assert "(bads: ['Fp1'] then, [] now)" in run(path, out)["error"][0]
    assert (
        "no channel FP1 to mark as bad" in run(path, out / "x", bads="FP1")["error"][0]
    )


@pytest.mark.usefixtures("unscored")
def test_a_parameter_that_a_record_lacks_has_its_default(write, out):
    path, file = write(), out / "a_eogclean.json"
    run(path, out)
    record = json.loads(file.read_text())
    default = record["parameters"].pop("lowpass")
    file.write_text(json.dumps(record))
    assert run(path, out)["status"][0] == "skipped"
    assert f"(lowpass: {default} then, 7 now)" in run(path, out, lowpass=7)["error"][0]


def test_errors_are_in_the_users_terms(raw, write, out, tmp_path):
    epochs = mne.make_fixed_length_epochs(raw, preload=True)
    cut = [write("cut_raw.fif"), write("cut-epo.fif", epochs), write("z_raw.fif.gz")]
    for path in cut:
        path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    epochs.average().save(tmp_path / "a-ave.fif")
    other = [tmp_path / name for name in ("muse.csv", "OpenBCI-RAW.txt", "lab.xdf")]
    for path in other:
        path.write_text("1,2,3")
    errors = run([*cut, tmp_path / "a-ave.fif", *other], out)["error"]
    causes = ["is truncated"] * 3 + [r"averages \(Evoked\)"] + ["headsets.rst"] * 3
    for error, cause in zip(errors, causes, strict=True):
        assert re.search(cause, error)
        assert "damaged" not in error


def xdf(path, names, samples, marks):
    """Write a stream of EEG at 100 Hz and one of markers, by the XDF specification."""

    def chunk(tag, content):
        return struct.pack("<BIH", 4, len(content) + 2, tag) + content

    def stream(number, kind, form, rate, labels, rows):
        channels = "".join(f"<channel><label>{x}</label></channel>" for x in labels)
        header = (
            f"<info><name>{kind}</name><type>{kind}</type><channel_count>{len(labels)}"
            f"</channel_count><nominal_srate>{rate}</nominal_srate><channel_format>"
            f"{form}</channel_format><desc><channels>{channels}</channels></desc></info>"
        )
        body = b"".join(struct.pack("<Bd", 8, 500 + time) + row for time, row in rows)
        return chunk(2, struct.pack("<I", number) + header.encode()) + chunk(
            3, struct.pack("<IBI", number, 4, len(rows)) + body
        )

    eeg = [(k / 100, row.astype("<f4").tobytes()) for k, row in enumerate(samples)]
    texts = [(time, bytes([1, len(text)]) + text.encode()) for time, text in marks]
    path.write_bytes(
        b"XDF:"
        + chunk(1, b"<info><version>1.0</version></info>")
        + stream(1, "Markers", "string", 0, ["marker"], texts)
        + stream(2, "EEG", "float32", 100, names, eeg)
    )


def test_the_recipes_for_headsets(raw, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    values = 1e6 * raw.get_data("eeg").T
    count = np.arange(len(values))
    table = np.column_stack([1.6e9 + count / 256, values[:, :4], 0 * count])
    header = "timestamps,TP9,AF7,AF8,TP10,Right AUX"
    np.savetxt("muse.csv", table, delimiter=",", header=header, comments="")
    header = "%OpenBCI Raw EXG Data\n%Sample Rate = 250 Hz\nSample Index, " + ", ".join(
        f"EXG Channel {k}" for k in range(8)
    )
    table = np.column_stack([count % 256, values])
    np.savetxt("OpenBCI-RAW.txt", table, delimiter=", ", header=header, comments="")
    xdf(tmp_path / "lab.xdf", raw.ch_names[:8], values, [(1.15, "go")])
    page = (Path(__file__).parents[2] / "docs/headsets.rst").read_text("utf-8")
    names = {}
    for code in re.findall(r"code-block:: python\n((?:\n|   .*\n)+)", page):
        exec(textwrap.dedent(code), names)
    for name, size, rate in (("muse", 4, 256), ("openbci", 8, 250), ("lab", 8, 100)):
        saved = mne.io.read_raw(f"{name}_raw.fif")
        assert_allclose(saved.get_data(), raw.get_data()[:size], atol=1e-10)
        assert saved.info["sfreq"] == pytest.approx(rate, rel=1e-3)
    assert saved.annotations.description.tolist() == ["go"]
    assert_allclose(saved.annotations.onset, [1.15], atol=0.005)


class Timid(Regression):
    """Removes only part of the artifact from a recording of under 35 s."""

    def _fit(self, recording):
        super()._fit(recording)
        if recording.duration < 35:
            self.weights_ *= 0.4


def test_the_files_that_need_a_look_are_named(raw, write, out, tmp_path):
    poor = write("poor_raw.fif", raw.copy().crop(0, 30))
    (tmp_path / "junk.edf").write_text("junk")
    with pytest.warns(RuntimeWarning) as caught:
        table = clean_files([poor, tmp_path / "junk.edf"], out, Timid())
    assert caught[-1].category is CleaningWarning
    assert "poor_raw.fif: Timid left 6" in str(caught[-1].message)
    assert 55 < table["artifact_left_percent"][0] < 70
    with pytest.warns(CleaningWarning, match="Check 1 of the 3 files.*\n  poor_"):
        table = clean_files(write(), out, Timid())
    scores = evaluate(raw, clean_eog(raw, "regression"))
    assert table["blinks"].tolist() == [scores.n_blinks]
    assert table["artifact_left_percent"][0] == pytest.approx(100 * scores.left)
    assert table["eeg_changed_percent"][0] == pytest.approx(100 * scores.changed)
    rows = summary(out)
    assert [row["status"] for row in rows] == ["cleaned", "earlier", "failed"]
    assert rows[0]["check"] == ""
    assert re.search("blinks.*Much of the artifact is left", rows[1]["check"])
    assert "cannot read junk.edf" in rows[2]["error"]
    (tmp_path / "junk.edf").unlink()
    run(poor, out, method=Timid())
    assert [row["status"] for row in summary(out)] == ["skipped", "earlier"]


def test_the_study_page(raw, write, out, tmp_path, monkeypatch):
    monkeypatch.setattr(report, "_PLOTS", {})  # tests/test_report.py draws them
    monkeypatch.setattr(Timid, "_report", lambda self: Report())
    write("in/a_raw.fif")
    write("in/z/<b>&#1_raw.fif", raw.copy().crop(0, 30))
    run(tmp_path / "in", out, method=Timid(), report=True)
    page = (out / "eogclean_study.html").read_text("utf-8")
    plot, table = page.split("<tbody>")
    assert re.findall('<tr class="(.*?)"', table) == ["check", "fine"]
    links = [unquote(link) for link in re.findall('href="(.*?)"', table)]
    assert links == ["z/<b>&#1_eogclean.html", "a_eogclean.html"]
    assert set(map(unquote, re.findall('href="(.*?)"', plot))) == set(links)
    assert "<b>&" not in page
    assert "&lt;b&gt;&amp;#1" in table
    own = (out / links[0]).read_text("utf-8")
    assert "blinks" in own
    assert all("Usually 0 to 25%" in text for text in (page, own))
    run(write("b_raw.fif"), out, method=Timid())
    assert "b_raw.fif" in (out / "eogclean_study.html").read_text("utf-8")
    assert "b_eogclean.html" not in listing(out)
