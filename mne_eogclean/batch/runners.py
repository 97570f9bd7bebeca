"""Running jobs here, in worker processes, or on a Dask cluster."""

import os
import threading
import time
from collections.abc import Iterator
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress

from joblib import Parallel, cpu_count, delayed, effective_n_jobs, parallel_config
from mne.utils import logger

from ..kernels.threads import n_threads
from .job import Job
from .records import Record
from .worker import run_group

_POLL_S = 0.2  # how often a worker checks that its parent is alive
_DIED = "The process that was cleaning this file died, perhaps for lack of memory."


def run_locally(groups: list[list[Job]], n_jobs: int) -> Iterator[list[Record]]:
    """Yield each group's rows as it finishes, even if some job kills its process."""
    workers = min(effective_n_jobs(n_jobs), len(groups))
    if workers < 2:
        yield from map(run_group, groups)
        return
    pending = {str(group[0].source): group for group in groups}
    while pending:
        try:
            for rows in _in_processes(list(pending.values()), workers):
                del pending[rows[0]["input"]]
                yield rows
        except BrokenProcessPool:
            # Any group under way may be the cause, so each gets a turn alone.
            for key in list(pending)[:workers]:
                group = pending.pop(key)
                try:
                    yield from _in_processes([group], workers)
                except BrokenProcessPool:
                    yield _failures(group, _DIED)


def _failures(group: list[Job], cause: str) -> list[Record]:
    return [job.failure(cause) for job in group]


def _in_processes(groups: list[list[Job]], workers: int) -> Iterator[list[Record]]:
    threads = max(min(cpu_count() // workers, n_threads()), 1)
    start = {"initializer": _exit_with, "initargs": (os.getpid(),)}
    with parallel_config("loky", inner_max_num_threads=threads, **start):
        pool = Parallel(workers, return_as="generator_unordered", batch_size=1)
    return pool(delayed(run_group)(group) for group in groups)


def _exit_with(run_pid: int) -> None:
    """Make this worker exit when the run does, even if the run is killed."""

    def watch(parent: int) -> None:
        with suppress(OSError):
            while os.getppid() == parent:
                os.kill(run_pid, 0)  # only asks whether it exists
                time.sleep(_POLL_S)
        os._exit(1)

    if os.name == "posix":  # on Windows, os.kill would end the run
        threading.Thread(target=watch, args=[os.getppid()], daemon=True).start()


def run_on_cluster(groups: list[list[Job]], address: str) -> Iterator[list[Record]]:
    """Yield each group's rows as it finishes. Dask reruns those of a lost worker."""
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError as error:
        raise ImportError(
            'A scheduler needs Dask. Install it with: pip install "mne-eogclean[dask]"'
        ) from error
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(
            f"No Dask scheduler answers at {address} ({error}). Start one with 'dask "
            "scheduler', and give the address that it prints."
        ) from error
    with client:
        if not client.nthreads():
            logger.warning(f"Waiting for a worker; start one: dask worker {address}")
        futures = {client.submit(run_group, x, pure=False): x for x in groups}
        for future in as_completed(futures, loop=client.loop):
            try:
                yield future.result()
            except KilledWorker:
                yield _failures(futures[future], _DIED)
            except Exception as error:  # such as a scheduler that went away
                yield _failures(futures[future], f"The cluster failed: {error!r}")
