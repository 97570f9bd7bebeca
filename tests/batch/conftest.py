import os

import pytest
from batch_helpers import recording

from mne_eogclean.batch import worker


@pytest.fixture(autouse=True)
def no_waiting_for_the_disk(monkeypatch):
    """Only a power cut could show the difference."""
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)


@pytest.fixture
def unscored(monkeypatch):
    """Save the time of scoring, where many cases differ only in their files."""
    monkeypatch.setattr(worker, "_score", lambda *args: ({}, []))


@pytest.fixture
def raw():
    return recording()


@pytest.fixture
def write(raw, tmp_path):
    def write(name="a_raw.fif", inst=raw):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        inst.save(path, fmt="double", overwrite=True, verbose="error")
        return path

    return write


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"
