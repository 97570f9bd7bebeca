"""A cleaning leaves the user's process as it found it, and works in any thread."""

import logging
import subprocess
import sys
import threading
import warnings

import mne
import pytest
from helpers import scene

from mne_eogclean import LMS, Wiener, clean_eog
from mne_eogclean.kernels.threads import limit_threads, read_ahead, thread_map

SCRIPT = """
import threading
import mne

filters = list(mne.utils.logger.filters)
from mne_eogclean import clean_eog
from mne_eogclean.simulation import simulate_raw

assert mne.utils.logger.filters == filters
raw = simulate_raw(duration=20.0, blink_rate=30)[0]


def later():
    threading.main_thread().join()
    for n_jobs in (1, 2):
        after = clean_eog(raw, "lms", n_jobs=n_jobs, verbose="error")
        print(after.get_data("Fp1").std() < raw.get_data("Fp1").std() / 2)


threading.Thread(target=later).start()
"""


def test_import_adds_no_filter_and_a_thread_may_outlive_the_main_one():
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT], capture_output=True, text=True
    )
    assert done.stdout.split() == ["True", "True"], done.stderr


def test_without_new_threads_the_work_is_done_in_place(monkeypatch):
    def refuse(self):
        raise RuntimeError("can't create new thread at interpreter shutdown")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    with limit_threads(2):
        assert thread_map(abs, [-1, -2, -3]) == [1, 2, 3]
        assert list(read_ahead(abs, range(-5, 0))) == [5, 4, 3, 2, 1]


@pytest.fixture
def set_by_workers(monkeypatch):
    """Record each log level that a thread other than the main one sets."""
    levels, original = [], mne.utils.logger.setLevel

    def set_level(level):
        if threading.current_thread() is not threading.main_thread():
            levels.append(level)
        original(level)

    with mne.use_log_level("info"):
        monkeypatch.setattr(mne.utils.logger, "setLevel", set_level)
        yield levels


def test_a_streams_fit_never_sets_the_log_level(set_by_workers):
    raw = scene()[0]
    stream = Wiener().stream(raw.info)
    with mne.utils.catch_logging() as log:
        stream.process(raw.get_data(stop=4000))
    assert stream.calibrated
    assert (set_by_workers, log.getvalue()) == ([], "")
    assert mne.utils.logger.level == logging.INFO


@pytest.mark.parametrize(("verbose", "n_warnings"), [("error", 0), ("warning", 1)])
def test_verbose_holds_in_a_worker_without_setting_the_level(
    set_by_workers, verbose, n_warnings
):
    raw, filters = (
        scene()[0].pick("eeg").filter(1, None),
        list(mne.utils.logger.filters),
    )
    worker = threading.Thread(target=LMS(verbose=verbose).fit_transform, args=[raw])
    with (
        warnings.catch_warnings(record=True) as caught,
        mne.utils.catch_logging() as log,
    ):
        warnings.simplefilter("always")
        worker.start()
        worker.join()
    assert len(caught) == n_warnings
    assert "Fitting" not in log.getvalue()
    assert (set_by_workers, mne.utils.logger.filters) == ([], filters)


def test_a_wrong_verbose_is_refused():
    with pytest.raises(ValueError, match=r"verbose must be one of DEBUG.*'loud'"):
        clean_eog(scene()[0], verbose="loud")
