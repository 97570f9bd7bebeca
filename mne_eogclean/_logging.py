"""Warnings, the log and progress, governed by MNE's log level or a call's ``verbose``.

MNE has one level for the whole process. Threads that set and restore it at the same
time can leave it changed for good. So only the main thread sets it, and a call in
another thread has its records filtered instead.
"""

import inspect
import logging
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import Any

import mne
from mne.utils import logger
from tqdm import tqdm

from ._typing import Verbose

PATIENCE = 2.0  # s before a progress bar appears
SILENT = logging.CRITICAL

_LEVEL_NAMES = ("DEBUG", "INFO", "WARNING", "ERROR", "CRITICAL")
_LIBRARIES = ("mne", "mne_eogclean")  # a warning points at the first code outside these
_FILTERS_LOCK = threading.Lock()
_call_level: ContextVar[int | None] = ContextVar("log_level", default=None)
_replaced_levels: list[int] = []  # by the main thread's calls; the first is the user's


class CleaningWarning(RuntimeWarning):
    """A warning that the result of a cleaning falls short, and why.

    It gives the figure, the place and a remedy. See :ref:`checking`.
    """


def _level() -> int:
    """Return the level of the call under way in this thread, or else the user's."""
    own = _call_level.get()
    return next(iter(_replaced_levels), logger.level) if own is None else own


def _parse(verbose: Verbose) -> int:
    if isinstance(verbose, bool):
        return logging.INFO if verbose else logging.WARNING
    if isinstance(verbose, int):
        return verbose
    if not isinstance(verbose, str):
        raise TypeError(
            f"verbose must be a bool, str, int or None; got {type(verbose).__name__}."
        )
    if verbose.upper() not in _LEVEL_NAMES:
        raise ValueError(
            f"verbose must be one of {', '.join(_LEVEL_NAMES)}; got {verbose!r}."
        )
    return int(getattr(logging, verbose.upper()))


@contextmanager
def _level_set(level: int) -> Iterator[None]:
    _replaced_levels.append(logger.level)
    try:
        with mne.use_log_level(level):
            yield
    finally:
        _replaced_levels.pop()


@contextmanager
def _records_filtered() -> Iterator[None]:
    def passes(record: logging.LogRecord) -> bool:
        return record.levelno >= (_call_level.get() or 0)

    # The list is replaced, not changed, since other threads may be going through it.
    with _FILTERS_LOCK:
        logger.filters = [*logger.filters, passes]
    try:
        yield
    finally:
        with _FILTERS_LOCK:
            logger.filters = [other for other in logger.filters if other is not passes]


@contextmanager
def log_level(verbose: Verbose) -> Iterator[None]:
    """Do as :class:`mne.use_log_level`, in any thread. None keeps the present level."""
    if verbose is None:
        yield
        return
    level = _parse(verbose)
    in_main = threading.current_thread() is threading.main_thread()
    token = _call_level.set(level)
    try:
        with _level_set(level) if in_main else _records_filtered():
            yield
    finally:
        _call_level.reset(token)


def quiet() -> AbstractContextManager[None]:
    """Hide MNE's progress messages. Unlike ``verbose=False``, this suits any thread."""
    return log_level(max(_level(), logging.WARNING))


def _log(level: int, message: str) -> None:
    # logger.log() would consult MNE's level, which is not that of a worker's call.
    if level >= _level():
        record = logger.makeRecord(logger.name, level, __file__, 0, message, (), None)
        logger.handle(record)


def log(message: str) -> None:
    """Log a message at the level INFO."""
    _log(logging.INFO, message)


def warn(message: str, category: type[Warning] = RuntimeWarning) -> None:
    """Emit a warning that points at the caller's code, as MNE does."""
    if _level() > logging.WARNING:
        return
    frame: Any = inspect.currentframe()
    while frame.f_back and _is_library(frame.f_globals.get("__name__", "")):
        frame = frame.f_back
    place = frame.f_code.co_filename, frame.f_lineno
    del frame
    warnings.warn_explicit(message, category, *place, module="mne", registry={})
    if any(map(_is_log_file, logger.handlers)):
        _log(logging.WARNING, message)


def _is_library(module: str) -> bool:
    return module.partition(".")[0] in _LIBRARIES


def _is_log_file(handler: logging.Handler) -> bool:
    """Tell whether a handler writes elsewhere than where warnings are printed."""
    captures = getattr(handler, "_mne_file_like", False)  # mne.utils.catch_logging
    return isinstance(handler, logging.FileHandler) or captures


def progress(total: int, label: str) -> Any:
    """Return a bar that appears only once the work has proved long."""
    return tqdm(
        total=total,
        desc=label,
        delay=PATIENCE,
        bar_format="{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}",
        disable=_level() > logging.INFO,
    )


def listed(names: Sequence[str], most: int = 8) -> str:
    """Join names for a message, shortening a long list."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
