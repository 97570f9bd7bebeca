"""A person overrules the choice of candidates, and a subject's runs share a fit."""

import json
import shutil

import mne
import pandas as pd
import pytest
from batch_helpers import data, recording, run, summary
from numpy.testing import assert_allclose

from mne_eogclean import Regression, Wiener, clean_files
from mne_eogclean.batch import choices, outputs
from mne_eogclean.batch.subjects import session_of, subject_of
from mne_eogclean.cli import main

pytestmark = pytest.mark.usefixtures("unscored")

TABLE = "eogclean_choices.tsv"
SOBI = {"method": "sobi"}  # the quickest that has candidates


def read(folder):
    return pd.read_csv(folder / TABLE, sep="\t", dtype=str, keep_default_na=False)


def edit(folder, file, candidate, status):
    table = read(folder)
    row = (table["file"] == file) & (table["candidate"] == str(candidate))
    assert row.sum() == 1
    table.loc[row, "status"] = status
    table.to_csv(folder / TABLE, sep="\t", index=False)


def removed(folder, file):
    rows = read(folder).query("file == @file and status == 'remove'")
    return [int(number) for number in rows["candidate"]]


def halves(raw):
    return raw.copy().crop(0, 19.99), raw.copy().crop(20)


def test_a_study_is_cleaned_edited_rerun_moved_and_rerun(write, tmp_path, capsys):
    old, new = tmp_path / "old", tmp_path / "new"
    runs = {f"s0{k}": halves(recording(k)) for k in (1, 2, 3)}
    for subject, raws in runs.items():
        for k, raw in enumerate(raws, 1):
            write(f"old/data/{subject}/run{k}_raw.fif", raw)

    def command(root):
        line = ["clean", str(root / "data"), "-o", str(root / "out"), "-q"]
        assert main([*line, "--fit-by", "subject"]) == 0
        return [row["status"] for row in summary(root / "out")]

    assert command(old) == ["cleaned"] * 6
    files = [f"{subject}/run{k}_raw.fif" for subject in runs for k in (1, 2)]
    assert read(old / "out")["file"].unique().tolist() == files
    first, *others = removed(old / "out", "s02/run2_raw.fif")
    edit(old / "out", "s02/run2_raw.fif", first, "keep")
    capsys.readouterr()
    assert command(old) == [*["skipped"] * 3, "cleaned", *["skipped"] * 2]
    assert "share one fit, but not one choice" in capsys.readouterr().err
    old.rename(new)
    assert command(new) == ["skipped"] * 6
    out = new / "out"
    assert removed(out, "s02/run2_raw.fif") == others
    chosen_by = [row["chosen_by"] for row in summary(out)]
    assert chosen_by == [*["method"] * 3, "person", *["method"] * 2]
    record = json.loads((out / "s02/run2_eogclean.json").read_text())
    assert record["chosen_by"] == "person"
    assert list(record["fitted_on"]) == files[2:4]
    for k, select in enumerate([None, others]):
        cleaner = Wiener(select=select, verbose="error").fit(list(runs["s02"]))
        expected = cleaner.transform(runs["s02"][k]).get_data()
        found = data(out / f"s02/run{k + 1}_eogclean_raw.fif")
        assert_allclose(found, expected, atol=1e-9)


@pytest.fixture
def edited(raw, write, out):
    """A cleaned file, of which a person then wants every candidate kept."""
    path = write()
    run(path, out, **SOBI)
    proposed = removed(out, "a_raw.fif")
    assert proposed
    for number in proposed:
        edit(out, "a_raw.fif", number, "keep")
    return path, out / "a_eogclean_raw.fif", proposed


def test_a_choice_lasts_until_it_is_taken_back(edited, raw, out):
    path, output, proposed = edited
    automatic = data(output)
    assert run(path, out, **SOBI)["chosen_by"][0] == "person"
    (out / TABLE).unlink()
    assert run(path, out, overwrite=True, **SOBI)["chosen_by"][0] == "person"
    assert_allclose(data(output), raw.get_data(), atol=1e-12)
    assert removed(out, "a_raw.fif") == []
    for number in proposed:
        edit(out, "a_raw.fif", number, "remove")
    assert run(path, out, **SOBI)["chosen_by"][0] == "method"
    assert_allclose(data(output), automatic, atol=1e-12)


def test_select_for_one_file_holds_in_the_next_run_of_the_study(raw, write, out):
    paths = [write("a_raw.fif"), write("b_raw.fif", recording(1))]
    run(paths, out, **SOBI)
    run(paths[0], out, select=[], overwrite=True, **SOBI)
    table = run(paths, out, **SOBI)
    assert table["status"].tolist() == ["skipped"] * 2
    assert table["chosen_by"].tolist() == ["person", "method"]
    assert_allclose(data(table["output"][0]), raw.get_data(), atol=1e-12)
    assert removed(out, "a_raw.fif") == []
    edit(out, "a_raw.fif", 0, "remove")
    assert run(paths, out, **SOBI)["status"].tolist() == ["cleaned", "skipped"]
    assert removed(out, "a_raw.fif") == [0]


def test_overwriting_says_that_it_drops_an_earlier_select(write, out):
    run(write(), out, select=[1], **SOBI)
    (row,) = run(write(), out, overwrite=True, **SOBI).to_dict("records")
    assert "candidates [1] removed by hand, and now the method" in row["warnings"]
    assert row["chosen_by"] == "method"


def test_a_choice_outlasts_a_kill(edited, raw, out, monkeypatch):
    path, output, _ = edited

    def kill(*args):
        raise KeyboardInterrupt("killed")

    with monkeypatch.context() as patch:
        patch.setattr(outputs, "write_record", kill)
        with pytest.raises(KeyboardInterrupt, match="killed"):
            run(path, out, **SOBI)
    assert not (out / "a_eogclean.json").exists()
    assert run(path, out, **SOBI)["chosen_by"][0] == "person"
    assert_allclose(data(output), raw.get_data(), atol=1e-12)


@pytest.mark.parametrize("change", ["data", "method", "stale table"])
def test_a_choice_is_not_applied_to_other_candidates(change, edited, write, out):
    path, output, _ = edited
    options = {"method": "regression"} if change == "method" else SOBI
    if change != "method":
        write(inst=recording(1))
    if change == "stale table":  # it was open in a spreadsheet during a run
        table = (out / TABLE).rename(out / "open")
        run(path, out, overwrite=True, **SOBI)
        table.replace(out / TABLE)
    before = output.read_bytes(), (out / TABLE).read_bytes()
    error = run(path, out, overwrite=change != "stale table", **options)["error"][0]
    assert "made among the candidates of another fit" in error
    assert (output.read_bytes(), (out / TABLE).read_bytes()) == before
    table = read(out)
    table.assign(status=table["proposed"]).to_csv(out / TABLE, sep="\t", index=False)
    assert run(path, out, overwrite=True, **options)["status"][0] == "cleaned"


def test_a_choice_holds_where_rounding_differs(edited, out):
    record = json.loads((out / "a_eogclean.json").read_text())
    first, rest = record["candidates"][0]["pattern"].split(" ", 1)
    record["candidates"][0]["pattern"] = f"{int(first) - 1} {rest}"
    (out / "a_eogclean.json").write_text(json.dumps(record | {"fit": "fit-other"}))
    read(out).assign(fit="fit-other").to_csv(out / TABLE, sep="\t", index=False)
    assert run(edited[0], out, **SOBI)["chosen_by"][0] == "person"


def test_notes_and_names_stay_as_they_are(edited, write, out):
    table = read(out).assign(note='a "pop"')
    table.to_csv(out / TABLE, sep=";", index=False, encoding="utf-16")
    other = write("=1+ü_raw.fif")
    run(other, out, **SOBI)
    table = read(out)
    assert set(table["file"]) == {"'=1+ü_raw.fif", "a_raw.fif"}
    assert set(table["note"]) == {"", 'a "pop"'}
    assert removed(out, "a_raw.fif") == []
    edit(out, "'=1+ü_raw.fif", edited[2][0], "keep")
    assert run(other, out, **SOBI)["chosen_by"][0] == "person"


def test_edits_that_are_not_read_are_named(edited, out):
    read(out).assign(file="?_raw.fif").to_csv(out / TABLE, sep="\t", index=False)
    with pytest.warns(RuntimeWarning, match=r"choice for \?_raw.fif, but no file"):
        clean_files(edited[0], out, **SOBI)
    (out / TABLE).rename(out / "eogclean_choices.txt")
    with pytest.warns(RuntimeWarning, match="choices.txt is newer .* but is not read"):
        clean_files(edited[0], out, **SOBI)


SAVED = (
    "file\tcandidate\tprobability\tpeak_channel\tstatus\tproposed\tfit\n"
    "sé/a.edf\t0\t0.998\tFp1\tkeep\tremove\tfit-1\n"
    "sé/a.edf\t1\t0.02\tF7\tremove\tkeep\tfit-1\n"
)


@pytest.mark.parametrize(
    "content",
    [
        SAVED.replace("\n", "\r\n").encode("utf-8-sig"),
        SAVED.encode("utf-16"),
        SAVED.replace("\t", ";").replace("0.", "0,").encode(),
        SAVED.replace("\t", ",").replace("status", "Status").encode(),
        SAVED.replace("\tremove", '\t"Remove "').replace("\t1\t", "\t1.0\t").encode(),
        (SAVED + "\t\t\t\t\t\t\n\n").replace("é", "e\u0301").encode(),
    ],
)
def test_the_table_as_spreadsheets_save_it(content, tmp_path):
    (tmp_path / TABLE).write_bytes(content)
    assert choices.read_choices(tmp_path)["sé/a.edf"].select == [1]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("F7\tremove", "F7\tbad", "Line 3 .* has 'bad' under status"),
        ("F7\tremove", "F7\t", "Line 3 .* under status. Write remove or keep"),
        ("\t1\t", "\t0\t", "Line 3 .* repeats the candidate 0"),
        ("\t1\t", "\t1.5\t", "Line 3 .* has '1.5' as its candidate"),
        ("keep\tfit-1", "keep\tfit-2", "only some columns were sorted"),
        ("\tfit\n", "\n", "must name each column once"),
        ("file", "PK\3\4\0", "not text"),
    ],
)
def test_an_unclear_table_stops_the_run(old, new, cause, tmp_path):
    (tmp_path / TABLE).write_text(SAVED.replace(old, new), "utf-8")
    with pytest.raises(ValueError, match=cause):
        clean_files("a.edf", tmp_path)


@pytest.mark.parametrize(
    ("path", "subject", "session"),
    [
        ("sub-ann/ses-pre/eeg/sub-ann_ses-pre_task-a_eeg.edf", "sub-ann", "ses-pre"),
        ("s01/pre/01_rest.edf", "s01", "pre"),
        ("s01/eeg/run1.edf", "s01", ""),
        ("data/S001R03.edf", "data/S001", ""),
        ("data/rest_p7_day2_raw.fif", "data/p7", "day2"),
        ("data/017_rest.edf", "data/017", ""),
        ("P300/ann/visit 2/run_01.edf", "P300/ann", "visit 2"),
    ],
)
def test_a_path_tells_the_subject_and_session(path, subject, session, tmp_path):
    assert subject_of(tmp_path / path) == tmp_path / subject
    assert session_of(tmp_path / path) == tmp_path / subject / session


def test_a_shared_fit_is_resumed_but_never_mixed_with_another(raw, write, out):
    first, second = halves(raw)
    second.info["bads"] = ["Cz"]
    folder = write("s1/day1/a_raw.fif", first).parents[1]
    write("s1/day1/b_raw.fif", second)
    write("s1/day2/c_raw.fif", recording(1))
    (folder / "day1/junk.edf").write_text("junk")
    table = run(folder, out, fit_by="session")
    assert table["status"].tolist() == ["cleaned", "cleaned", "failed", "cleaned"]
    for file in out.glob("day1/*_a_eogclean*"):  # as if the run had been killed
        file.unlink()
    table = run(folder, out, fit_by="session")
    assert table["status"].tolist() == ["cleaned", "skipped", "failed", "skipped"]
    cleaner = Regression().fit([first, second])
    for output, part in zip(table["output"], (first, second), strict=False):
        assert_allclose(data(output), cleaner.transform(part).get_data(), atol=1e-9)
    shutil.move(folder / "day2/c_raw.fif", folder / "day1/d_raw.fif")
    error = run(folder, out, fit_by="session")["error"][0]
    assert "new or missing in its fit: s1/day" in error


def test_groups_that_cannot_be_trusted_are_named(raw, write, out):
    paths = [write("ann/a_raw.fif"), write("ann/b_raw.fif", raw.copy().resample(50))]
    with pytest.warns(RuntimeWarning) as caught:
        table = clean_files(paths, out, "regression", fit_by="subject")
    assert "these folders counts as one: ann." in str(caught[0].message)
    assert "One fit for a_raw.fif, b_raw.fif" in table["error"][0]
    assert "sampling rates 100 and 50 Hz" in table["error"][1]
    with pytest.raises(
        ValueError, match="fitted cleaner is applied as it is, so --fit"
    ):
        clean_files(paths, out, Regression().fit(raw), fit_by="subject")
    with pytest.raises(ValueError, match="fit_by must be"):
        clean_files(paths, out, fit_by="run")
    epochs = mne.make_fixed_length_epochs(raw, 2, preload=True)
    paths = [write(f"s{k}-epo.fif", epochs) for k in (1, 2)]
    with pytest.warns(RuntimeWarning, match="No two files seem to be of one subject"):
        clean_files(paths, out, "regression", fit_by="subject")
