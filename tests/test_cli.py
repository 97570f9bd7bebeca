import json

import mne
import pytest
from numpy.testing import assert_allclose

from mne_eogclean import LMS, Regression, __version__
from mne_eogclean.cli import main
from mne_eogclean.simulation import simulate_raw


@pytest.fixture(scope="module")
def raw():
    return simulate_raw(duration=40, sfreq=100)[0]


@pytest.fixture(autouse=True)
def folder(raw, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    raw.save("a_raw.fif")
    return tmp_path


def run(line):
    return main(line.split())


def test_parameters_and_references(folder, capsys):
    line = "--method lms --as-published -p order=2 --eog HEOG --eog-pair VEOG Pz"
    assert run(f"clean a_raw.fif -o out {line} --picks Fp1 Fz") == 0
    record = json.loads((folder / "out/a_eogclean.json").read_text())
    expected = LMS.as_published(
        order=2, eog=["HEOG", ["VEOG", "Pz"]], picks=["Fp1", "Fz"]
    )
    assert record["parameters"].items() <= expected.get_params().items()
    assert record["references"] == ["HEOG", "VEOG-Pz"]
    printed = capsys.readouterr()
    assert "1 cleaned" in printed.out
    assert "100%" in printed.err


def test_values_are_literals_or_text(folder):
    line = "--method defl -p denoiser=null -p robust=true -p h_freq=None -p window=.4"
    assert run(f"clean a_raw.fif -o out {line}") == 0
    params = json.loads((folder / "out/a_eogclean.json").read_text())["parameters"]
    expected = {"denoiser": "null", "robust": True, "h_freq": None, "window": 0.4}
    assert expected.items() <= params.items()


def test_saved_cleaner(raw, capsys):
    cleaner = Regression().fit(raw.copy().crop(0, 15))
    cleaner.save("saved.npz")
    capsys.readouterr()
    assert run("clean a_raw.fif -o out --cleaner saved.npz --quiet") == 0
    assert capsys.readouterr() == ("", "")
    cleaned = mne.io.read_raw("out/a_eogclean_raw.fif").get_data()
    assert_allclose(cleaned, cleaner.transform(raw).get_data(), atol=1e-9)
    assert run("clean a_raw.fif -o out --cleaner saved.npz --eog VEOG") == 2
    assert "eog cannot be set" in capsys.readouterr().err


def test_a_bad_file_is_named_and_the_status_is_1(folder, capsys):
    (folder / "bad.set").write_text("junk")
    assert run("clean bad.set a_raw.fif -o out --method regression -q") == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "cannot read bad.set" in line
    assert (folder / "out/a_eogclean_raw.fif").exists()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--method ica", "Unknown method 'ica'"),
        ("--method lms -p order=many", "order must be an integer"),
        ("--cleaner a_raw.fif", "not a saved cleaner"),
        ("--jobs 2 --scheduler unused", "together with a scheduler"),
    ],
)
def test_a_wrong_command_gets_one_line_and_status_2(options, cause, capsys):
    assert run(f"clean a_raw.fif -o out {options}") == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line


def test_version(capsys):
    with pytest.raises(SystemExit, match="0"):
        run("--version")
    assert capsys.readouterr().out.strip() == __version__


def test_compare(capsys):
    assert run("compare a_raw.fif --methods regression defl") == 0
    printed = capsys.readouterr().out
    assert "regression" in printed
    assert "defl" in printed


def test_demo(folder):
    assert run("demo --method regression") == 0
    assert (folder / "eogclean-demo.png").read_bytes().startswith(b"\x89PNG")
