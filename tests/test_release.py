"""What users wrote or stored with releases 0.1.0 and 0.2.0 keeps working.

Those releases wrote the files in stored/, and they are never written again.
"""

import argparse
import inspect
import json
import pkgutil
import zipfile

import numpy as np
import pytest
from make_saved_cleaners import FOLDER, STEP, artifact, as_raw, header

from mne_eogclean import CleaningWarning, clean_files, cli, read_cleaner
from mne_eogclean.cleaner.archive import read_archive
from mne_eogclean.methods import method_class
from mne_eogclean.storage import fingerprint

STORED = FOLDER.parent
FINGERPRINTS = json.loads((FOLDER / "v1_fingerprints.json").read_text())
MINUTE = dict(np.load(FOLDER / "v1_minute.npz"))
FINGERPRINTS_3 = json.loads((FOLDER / "v3_fingerprints.json").read_text())
MINUTE_3 = dict(np.load(FOLDER / "v3_minute.npz"))


@pytest.fixture(params=["0.1.0", "0.2.0"])
def interface(request):
    return json.loads((STORED / f"interface_{request.param}.json").read_text())


def assert_gives_the_releases_output(cleaner, name, outputs=MINUTE):
    raw, expected = as_raw(MINUTE["input"]), outputs[name]
    found = artifact(cleaner, raw.pick("eeg") if "without_eog" in name else raw)
    assert np.abs(expected).max() > 5e-5
    assert np.abs(found - expected).max() < 1e-3 * np.abs(expected).max()


@pytest.mark.parametrize("name", FINGERPRINTS)
def test_format_1_gives_the_releases_output(name):
    assert_gives_the_releases_output(read_cleaner(FOLDER / f"v1/{name}.npz"), name)


@pytest.mark.parametrize("name", FINGERPRINTS_3)
def test_format_3_gives_the_releases_output_and_fingerprint(name):
    cleaner = read_cleaner(FOLDER / f"v3/{name}.npz")
    assert fingerprint(cleaner) == FINGERPRINTS_3[name]
    assert_gives_the_releases_output(cleaner, name, MINUTE_3)


def test_format_3_streams_as_in_the_release():
    stream, x = read_cleaner(FOLDER / "v3/wiener.npz").stream(), MINUTE["input"]
    removed = x[:8, : -stream.delay] - stream.process(x)[:8, stream.delay :]
    expected = MINUTE_3["wiener_stream"]
    assert np.abs(removed[:, ::STEP] - expected).max() < 1e-3 * np.abs(expected).max()


@pytest.mark.parametrize("name", ["wiener", "lms", "xcca"])
def test_a_pickle_of_the_release_gives_its_output(name):
    with zipfile.ZipFile(FOLDER / f"v1/{name}.npz") as file:
        saved, cls = read_archive(file), method_class(name)
    cleaner = cls.__new__(cls)  # as pickle does, with the attributes of that release
    cleaner.__setstate__(saved.params | saved.learned)
    assert_gives_the_releases_output(cleaner, name)


@pytest.mark.parametrize("name", FINGERPRINTS)
def test_run_records_still_know_their_cleaner(name):
    assert fingerprint(read_cleaner(FOLDER / f"v1/{name}.npz")) == FINGERPRINTS[name]


def test_an_old_file_keeps_its_subject_but_does_not_hand_it_on(tmp_path):
    cleaner = read_cleaner(FOLDER / "v1/jade_with_subject.npz")
    assert cleaner.ica_.info["subject_info"]["last_name"] == "Patientname"
    cleaner.save(tmp_path / "new.npz")
    assert b"Patientname" not in header(tmp_path / "new.npz")
    assert_gives_the_releases_output(
        read_cleaner(tmp_path / "new.npz"), "jade_with_subject"
    )


@pytest.mark.parametrize("name", ["auto", "fitted"])
@pytest.mark.parametrize(
    ("release", "saved"), [("first", "v1/lms.npz"), ("second", "v3/wiener.npz")]
)
def test_a_run_of_the_release_is_not_done_again(release, saved, name, tmp_path):
    text = (STORED / f"records/{release}/{name}.json").read_text()
    record = json.loads(text.replace("STUDY", tmp_path.as_posix()))
    source, folder = tmp_path / "s01_raw.fif", tmp_path / "out"
    as_raw(MINUTE["input"]).save(source)
    stat = source.stat()
    record["input_files"][str(source)] = [stat.st_size, stat.st_mtime_ns]
    folder.mkdir()
    for output, size in record["output_files"].items():
        (folder / output).write_bytes(bytes(size))
    (folder / f"{record['name']}.json").write_text(json.dumps(record))
    method = read_cleaner(FOLDER / saved) if name == "fitted" else name
    (row,) = clean_files(source, folder, method).itertuples()
    assert row.status == "skipped"
    assert row.removed_percent == record["removed"]["percent"]


def test_every_name_and_argument_still_exists(interface):
    for name, released in interface["names"].items():
        found = pkgutil.resolve_name(name)
        if released is None:
            continue
        now = inspect.signature(found).parameters
        for place, (argument, kind, *default) in enumerate(released):
            assert now[argument].kind.name == kind, (name, argument)
            if kind.startswith("POSITIONAL"):
                assert list(now)[place] == argument, (name, argument)
            assert default in ([], [repr(now[argument].default)]), (name, argument)
        for argument in now.keys() - {argument for argument, *_ in released}:
            assert now[argument].default is not inspect.Parameter.empty, name


def test_the_report_is_still_found_among_the_plots():
    from mne_eogclean import add_to_report, viz

    assert viz.add_to_report is add_to_report


def test_every_flag_still_exists(interface):
    parser = cli._parser()
    (commands,) = (
        action.choices
        for action in parser._actions
        if isinstance(action, argparse._SubParsersAction)
    )
    for command, flags in interface["flags"].items():
        now = commands.get(command, parser)._option_string_actions
        for flag, (count, choices) in flags.items():
            assert now[flag].nargs == count, flag
            assert set(choices or ()) <= set(now[flag].choices or ()), flag


@pytest.mark.parametrize(
    ("saved", "release", "cause"),
    [
        ("v1/regression.npz", "0.1.0", "a pop or swing"),
        ("v3/lms.npz", "0.2.0", "an EOG lead with the other sign"),
    ],
)
def test_a_corrected_fault_names_the_release(saved, release, cause, tmp_path):
    read_cleaner(FOLDER / saved).save(tmp_path / "again.npz")
    x = MINUTE["input"].astype(float)
    if release == "0.1.0":
        x += 5e-3 * np.exp(-np.arange(x.shape[1]) / 100) * np.c_[np.cos(range(len(x)))]
    else:
        x[8] *= -1
    with pytest.warns(CleaningWarning, match=f"by mne-eogclean {release}.*{cause}"):
        read_cleaner(tmp_path / "again.npz").transform(as_raw(x))
