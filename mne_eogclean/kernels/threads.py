"""Threads for kernels that release the GIL.

They are plain threads. Numba's own pools are not safe after a fork or in Dask workers,
and Python's executors refuse to work once the main thread has ended.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache, partial
from itertools import pairwise
from typing import Any, TypeVar

from joblib import cpu_count
from threadpoolctl import ThreadpoolController

T = TypeVar("T")
R = TypeVar("R")

# The kernels are bound by memory traffic, which more threads than this do not speed up.
_DEFAULT_MAX_THREADS = 8
_MAX_READ_AHEAD = 3  # each worker holds a piece of the recording in memory
_limit: ContextVar[int | None] = ContextVar("n_threads", default=None)
# What `checkpoint` calls in this thread.
on_checkpoint: ContextVar[Callable[[], None] | None]
on_checkpoint = ContextVar("on_checkpoint", default=None)
_cores = cache(cpu_count)
_libraries = cache(ThreadpoolController)
_BLAS_LOCK = threading.Lock()
_blas: list[Any] = []  # the limit on BLAS, once for each call under way


def n_threads() -> int:
    """Return how many threads a kernel may use now."""
    # joblib and Dask set this variable in their workers, against oversubscription.
    outer = os.environ.get("OMP_NUM_THREADS", "")
    most = int(outer) if outer.isdigit() and int(outer) else _DEFAULT_MAX_THREADS
    return _limit.get() or min(_cores(), most)


@contextmanager
def limit_threads(n_jobs: int | None) -> Iterator[None]:
    """Limit our threads; negative values count back from all cores.

    BLAS gets one: our matrices are thin, and its idle threads spin on our cores.
    """
    count = n_jobs and (
        min(n_jobs, _cores()) if n_jobs > 0 else max(_cores() + 1 + n_jobs, 1)
    )
    token = _limit.set(count)
    with _BLAS_LOCK:  # calls may overlap, and the last to end undoes what the first did
        _blas.append(
            _blas[0] if _blas else _libraries().limit(limits=1, user_api="blas")
        )
    try:
        yield
    finally:
        _limit.reset(token)
        with _BLAS_LOCK:
            first = _blas.pop()
            if not _blas:
                first.restore_original_limits()


def checkpoint() -> None:
    """Mark a place where a fit in the background may pause for a stream's chunk."""
    if pause := on_checkpoint.get():
        pause()


def submit(call: Callable[[], R]) -> Future[R]:
    """Make a call in a new thread or, if none can be started, at once."""
    future: Future[R] = Future()

    def run() -> None:
        try:
            future.set_result(call())
        except BaseException as error:
            future.set_exception(error)

    context = copy_context()
    try:
        threading.Thread(target=context.run, args=[run], name="mne-eogclean").start()
    except RuntimeError:  # as during the interpreter's shutdown
        context.run(run)
    return future


def split(n: int) -> list[slice]:
    """Cut ``range(n)`` into one slice for each thread."""
    parts = max(min(n_threads(), n), 1)
    return [slice(*pair) for pair in pairwise(n * k // parts for k in range(parts + 1))]


def thread_map(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """Map in threads, keeping the order. Maps inside ``function`` run serially."""
    waiting = deque(enumerate(items))
    results: list[Any] = [None] * len(waiting)
    n_workers = min(n_threads(), len(waiting))

    def work() -> None:
        if n_workers > 1:
            _limit.set(1)
        while True:
            try:
                k, item = waiting.popleft()
            except IndexError:
                return
            checkpoint()
            results[k] = function(item)

    others = [submit(work) for _ in range(n_workers - 1)]
    try:
        copy_context().run(work)
    finally:
        waiting.clear()
        for future in others:
            future.result()
    return results


def read_ahead(function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
    """Map in threads, and yield each result, in order, once the next is complete.

    So the caller may overwrite what a result and its neighbours were made from.
    """
    n_workers = min(n_threads(), _MAX_READ_AHEAD)
    running: deque[Future[R]] = deque()
    complete: deque[R] = deque()
    try:
        for item in items:
            if n_workers == 1:
                complete.append(function(item))
            else:
                if len(running) == n_workers:
                    complete.append(running.popleft().result())
                running.append(submit(partial(function, item)))
            if len(complete) > 1:
                yield complete.popleft()
        complete.extend(future.result() for future in running)
        yield from complete
    finally:
        for future in running:  # after an error, no thread may go on reading
            future.exception()


class Turns:
    """Lets numbered jobs, which were started in order, take one step in that order."""

    def __init__(self) -> None:
        self._next, self._changed = 0, threading.Condition()

    def wait(self, number: int) -> None:
        """Wait until all earlier jobs are done with the step."""
        with self._changed:
            self._changed.wait_for(lambda: self._next >= number)

    def done(self, number: int) -> None:
        """Pass the turn on. Every job must, even one that has failed."""
        with self._changed:
            self._next = max(self._next, number + 1)
            self._changed.notify_all()
