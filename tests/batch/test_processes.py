"""Runs on several processes, and what happens when one of them is killed."""

import multiprocessing
import os
import signal
import socket
import time

import psutil
import pytest
from batch_helpers import add_subject, data, listing, read_derivative, run, statuses
from joblib.externals.loky.backend import context
from numpy.testing import assert_allclose

from mne_eogclean import Regression, clean_eog, clean_files
from mne_eogclean.batch import worker
from mne_eogclean.cli import main


@pytest.fixture(scope="module")
def server():
    """Fork workers from a process that has the package, which is slow to import."""
    if "forkserver" not in multiprocessing.get_all_start_methods():
        pytest.skip("This system cannot fork")
    from multiprocessing import forkserver

    modules = [__name__, "distributed", "mne_bids", "mne_eogclean.report", "numba"]
    forkserver.set_forkserver_preload(["mne_eogclean.batch", *modules])
    forkserver.ensure_running()
    context.set_start_method("forkserver", force=True)
    yield multiprocessing.get_context("forkserver")
    context.set_start_method(None, force=True)


def die_while_writing(path, out):
    def die(inst, path, *options):
        path.write_bytes(b"half")
        os._exit(9)

    worker.write_recording = die
    clean_files(path, out, "regression")


def test_a_kill_leaves_no_output_and_the_next_run_tidies_up(server, write, out):
    path = write()
    process = server.Process(target=die_while_writing, args=(path, out))
    process.start()
    process.join()
    assert process.exitcode == 9
    (leftover,) = listing(out)
    assert leftover.startswith(".")
    assert statuses(path, out, "regression") == ["cleaned"]
    assert leftover not in listing(out)


def deadly(marker=None):
    """Return a cleaner that dies on a short file; given a marker, on the first file."""

    class Deadly(Regression):
        def _fit(self, recording):
            if not marker.exists() if marker else recording.duration < 35:
                if marker:
                    marker.touch()
                os.kill(os.getpid(), signal.SIGKILL)
            super()._fit(recording)

    return Deadly()


def test_a_file_that_kills_its_process_fails_alone(server, raw, write, out):
    short = raw.copy().crop(0, 30)
    cohort = [write(f"{k}_raw.fif", short if k == 1 else raw) for k in range(4)]
    with pytest.warns(RuntimeWarning, match=r"1_raw\.fif: The process .* died"):
        table = clean_files(cohort, out, deadly(), n_jobs=2)
    assert (table["status"] == "failed").tolist() == [False, True, False, False]
    expected = clean_eog(raw, "regression").get_data()
    for output in table["output"][[0, 2, 3]]:
        assert_allclose(data(output), expected, atol=1e-10)


@pytest.fixture
def study(tmp_path):
    """Three subjects, of which the second has a broken file."""
    root = tmp_path / "study"
    raws = {label: add_subject(root, label)[0] for label in ("01", "02", "03")}
    (root / "sub-02/eeg/sub-02_task-go_eeg.vhdr").write_text("junk")
    return root, root / "derivatives/eogclean", raws


def assert_reads_back(folder, raws):
    assert [path.name for path in sorted(folder.glob("sub-*"))] == ["sub-01", "sub-03"]
    assert not list(folder.rglob("*partial*"))
    for label in ("01", "03"):
        after = read_derivative(folder, label)
        expected = clean_eog(raws[label], "regression", verbose="error")
        assert_allclose(after.get_data(), expected.get_data(), atol=1e-9)
        assert after.get_channel_types() == expected.get_channel_types()
        assert after.info["bads"] == ["Cz"]
        assert_allclose(after.annotations.onset, [1.15, 2.3, 8.2])


def wait_for(condition, seconds):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_study_is_killed_with_its_workers_and_resumed(server, study):
    root, folder, raws = study
    # Reading from a pipe that nobody writes to holds up the last subject.
    last = root / "sub-03/eeg/sub-03_task-go_events.tsv"
    events = last.read_bytes()
    last.unlink()
    os.mkfifo(last)
    line = ["clean", root, "-o", folder, "--method", "regression", "-j", "2", "-q"]
    # Its own workers start as a user's do, not from the server.
    started = server.Process(target=main, args=[list(map(str, line))])
    started.start()
    command = psutil.Process(started.pid)
    workers = []
    try:
        wait_for(lambda: list(folder.glob("sub-01/eeg/*_record.json")), 120)
        workers = command.children(recursive=True)
        assert sum("LokyProcess" in " ".join(w.cmdline()) for w in workers) == 2
        command.kill()
        wait_for(lambda: not any(map(is_alive, workers)), 20)
    finally:
        for process in filter(is_alive, [command, *workers]):
            process.kill()
        started.join()
    assert not (folder / "sub-03").exists()
    last.unlink()
    last.write_bytes(events)
    table = run(root, folder)
    assert table["status"].tolist() == ["skipped", "failed", "cleaned"]
    assert "cannot read sub-02_task-go_eeg.vhdr" in table["error"][1]
    assert_reads_back(folder, raws)


def test_no_file_of_a_study_is_lost_with_a_dask_worker(
    server, study, raw, write, out, tmp_path
):
    dask = pytest.importorskip("dask")
    distributed = pytest.importorskip("distributed")
    (root, folder, raws), marker = study, tmp_path / "killed"
    parts = [raw.copy().crop(0, 20), raw.copy().crop(20)]
    runs = [write(f"s1/run{k}_raw.fif", part) for k, part in enumerate(parts)]
    with (
        dask.config.set({"distributed.worker.multiprocessing-method": "forkserver"}),
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=tmp_path,
        ) as cluster,
    ):
        options = {"method": deadly(marker), "scheduler": cluster.scheduler_address}
        first = run(root, folder, subject="01", **options)
        table = run(root, folder, **options)
        shared = run(runs, out, scheduler=cluster.scheduler_address, fit_by="subject")
    assert marker.exists()
    expected = Regression().fit(parts).transform(parts[1]).get_data()
    assert_allclose(data(shared["output"][1]), expected, atol=1e-9)
    assert first["status"].tolist() == ["cleaned"]
    assert table["status"].tolist() == ["skipped", "failed", "cleaned"]
    assert_reads_back(folder, raws)


def test_a_scheduler_that_does_not_answer(out):
    dask = pytest.importorskip("dask")
    pytest.importorskip("distributed")
    hasty = dask.config.set({"distributed.comm.timeouts.connect": "0.2s"})
    with socket.socket() as deaf, hasty:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(ConnectionError, match="No Dask scheduler answers"):
            clean_files("a.edf", out, "regression", scheduler=address)
