"""A call on a worker thread that pauses while a chunk is cleaned."""

import threading
import time
from collections.abc import Callable
from typing import Any

from ..kernels.threads import on_checkpoint, submit

_MAX_PAUSE = 0.003  # s; longer than a chunk takes, but bounded: a fit may hold a lock


class Job:
    """Makes a call in the background. A copy of it makes the call again.

    Within ``with job:``, the call pauses at its next `checkpoint`. Otherwise it would
    take the GIL at each of a chunk's many NumPy calls.
    """

    def __init__(self, call: Callable[[], Any]) -> None:
        self._call, self._paused_until, self._resumed = call, 0.0, threading.Event()
        self.future = submit(self._run)

    def _run(self) -> Any:
        on_checkpoint.set(self._wait)
        return self._call()

    def _wait(self) -> None:
        if (
            self._paused_until
            and (left := self._paused_until - time.perf_counter()) > 0
        ):
            self._resumed.wait(left)

    def __enter__(self) -> None:
        self._resumed.clear()
        self._paused_until = time.perf_counter() + _MAX_PAUSE

    def __exit__(self, *_: object) -> None:
        self._paused_until = 0.0
        self._resumed.set()

    def __reduce__(self) -> tuple[Any, ...]:
        return Job, (self._call,)
