"""Altered outputs, mixed releases, a full disk, a kill, and the ways of Windows."""

import json
import re
import shutil
import stat
from pathlib import Path

import psutil
import pytest
from batch_helpers import listing, run, summary

from mne_eogclean import Regression, __version__, clean_files
from mne_eogclean._files import remove_partial_files, write_whole
from mne_eogclean.batch import staging, worker
from mne_eogclean.cli import main

pytestmark = pytest.mark.usefixtures("unscored")


def test_a_file_is_prepared_once(write, out, monkeypatch):
    for name in ("fit", "transform"):  # each would prepare it anew
        monkeypatch.setattr(Regression, name, None)
    assert run(write(), out)["error"][0] == ""


def test_overwritten_samples_are_noticed(write, out):
    path, samples = write(), out / "a_eogclean.eeg"
    run(path, out, fmt="brainvision")
    right = samples.read_bytes()
    samples.write_bytes(altered := right[:8000] + bytes(40) + right[8040:])
    error = run(path, out, fmt="brainvision")["error"][0]
    assert re.match("a_eogclean.eeg has changed since it was written.*--overwr", error)
    assert samples.read_bytes() == altered
    assert run(path, out, fmt="brainvision", overwrite=True)["error"][0] == ""
    assert samples.read_bytes() == right


def test_a_mix_of_releases_is_named(write, out):
    paths, record = [write("a_raw.fif"), write("b_raw.fif")], out / "a_eogclean.json"
    run(paths[0], out)
    record.write_text(json.dumps(json.loads(record.read_text()) | {"version": "0.2.0"}))
    (out / "eogclean_study.html").touch()
    both = f"1 by 0.2.0, 1 by {__version__}"
    with pytest.warns(RuntimeWarning, match=f"{both}.*--overwrite"):
        table = clean_files(paths, out, "regression")
    assert table["version"].tolist() == ["0.2.0", __version__]
    assert [row["version"] for row in summary(out)] == ["'0.2.0", f"'{__version__}"]
    assert both in (out / "eogclean_study.html").read_text("utf-8")
    table = clean_files(paths, out, "regression", overwrite=True)  # and no warning
    assert table["version"].tolist() == [__version__] * 2


@pytest.mark.parametrize("fmt", ["fif", "edf", "brainvision", "eeglab"])
def test_a_lack_of_room_is_named(fmt, write, out, monkeypatch):
    resource = pytest.importorskip("resource")
    path, limits = write(), resource.getrlimit(resource.RLIMIT_FSIZE)
    write_outputs = worker._write

    def with_little_room(*args):
        resource.setrlimit(resource.RLIMIT_FSIZE, (4096, limits[1]))
        write_outputs(*args)

    # The limit would also stop pytest's own files, so it ends with the job's stage.
    def lift_limit(*args, **kwargs):
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        rmtree(*args, **kwargs)

    rmtree = shutil.rmtree
    monkeypatch.setattr(worker, "_write", with_little_room)
    monkeypatch.setattr(shutil, "rmtree", lift_limit)
    try:
        error = run(path, out, fmt=fmt)["error"][0]
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert error.startswith(f"File too large. Make room in {out}")
    assert listing(out) == [".eogclean_failures.json", "eogclean_summary.csv"]


def test_only_the_partial_files_of_a_killed_run_are_cleared(write, out):
    (out / "s01").mkdir(parents=True)
    killed, users = out / "s01/.0123456789abcdef.partial", out / ".notes.partial"
    killed.write_text("{")
    users.write_text("mine")
    with write_whole(out / "live.json") as file:
        file.write(b"{}")
        remove_partial_files(out)
    assert (out / "live.json").read_text() == "{}"
    killed.write_text("{")
    run(write(), out)
    assert list(out.rglob("*.partial")) == [users]


def test_patterns_are_expanded(write, out, tmp_path, monkeypatch, capsys):
    for name in ("b_raw.fif", "a_raw.fif", "deep/c_raw.fif"):
        write(f"in [1]/{name}")
    monkeypatch.chdir(tmp_path)
    assert main(["clean", "in [1]/*.fif", "-o", "out", "--method", "regression"]) == 0
    assert [Path(row["input"]).name for row in summary(out)] == [
        "a_raw.fif",
        "b_raw.fif",
    ]
    table = run(["in*/**/?_raw.fif", "*.edf"], out)
    assert table["status"].tolist()[:3] == ["skipped", "skipped", "cleaned"]
    assert re.search(r"There is no file .*\*\.edf", table["error"][3])
    assert main(["compare", "in*/a*.fif", "--methods", "regression"]) == 0
    assert "regression" in capsys.readouterr().out


@pytest.mark.skipif(not hasattr(psutil.Process, "memory_maps"), reason="not on macOS")
@pytest.mark.parametrize("fails", [False, True])
def test_the_scratch_file_is_unmapped_before_it_is_deleted(
    fails, write, out, monkeypatch
):
    rmtree, write_outputs, mapped = shutil.rmtree, worker._write, []

    def note_mappings():
        maps = psutil.Process().memory_maps()
        mapped.append(any(str(out) in each.path for each in maps))

    def look_and_write(*args):
        note_mappings()
        if fails:
            raise ValueError("The writer failed.")
        write_outputs(*args)

    def look_and_remove(*args, **kwargs):
        note_mappings()
        rmtree(*args, **kwargs)

    monkeypatch.setattr(staging, "_MAX_BYTES_IN_MEMORY", 0)
    monkeypatch.setattr(worker, "_write", look_and_write)
    monkeypatch.setattr(shutil, "rmtree", look_and_remove)
    assert run(write(), out)["error"][0] == ("The writer failed." if fails else "")
    assert mapped == [True, False]


def test_outputs_are_made_in_folders_with_the_usual_rights(write, out, monkeypatch):
    write_recording, modes = worker.write_recording, []

    def look(inst, path, *options):
        folders = [above for above in path.parents if above.is_relative_to(out)]
        modes.extend(stat.S_IMODE(folder.stat().st_mode) for folder in folders)
        return write_recording(inst, path, *options)

    monkeypatch.setattr(worker, "write_recording", look)
    run(write(), out)
    assert modes == [stat.S_IMODE(out.stat().st_mode)] * 3
