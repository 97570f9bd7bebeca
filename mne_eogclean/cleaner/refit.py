"""Fitting a cleaner on a stream's recent signal, while the stream goes on.

This serves `Wiener`, which fits within seconds and keeps the events that it saw.
"""

import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache, partial
from typing import Any, NamedTuple, Self

import mne
import numpy as np
from scipy import signal
from sklearn.base import clone

from .._logging import muted
from .._typing import Array, Mask
from ..kernels.causal import pole
from ..recording.live import is_eeg
from ..recording.onset import rows_info
from ..recording.setup import Setup
from ..simulation import simulate_raw

SOONEST = 10.0  # s from one fit to the next
_GROWTH = 1 / 3  # a stream that is learning fits again when it has seen this much more
_CALIBRATION = 120.0  # s of signal with eyes in it, after which it has learned
_WINDOW = 45.0, 240.0  # s; a refit reads two intervals, within these bounds
_ALLOWED = 4.0  # s for a fit of up to _CHANNELS, and for more in proportion
_CHANNELS = 64
_ENOUGH = 3  # events, for a pattern to rest on
_AMPLE = 40.0  # s; with so much signal, a source needs no distinct events
_COVERED = 0.8  # of the last fit's artifact; a cap that shifts leaves more
_RETRACT = 2  # fits in a row that find no eyes overrule an earlier one,
_PLAIN = 10  # unless that saw this many blinks
_ABSENT = 0.2  # of the time; a row that was replaced for longer is yet to be learned
_REST = 0.003  # s; longer than a chunk takes, but bounded: a fit may hold a lock
_RESIDUAL_BAND = 2.0  # Hz; what neighbours do not predict of a channel is mostly slow


class Job:
    """A call on a worker thread. A copy of it makes the call again."""

    def __init__(self, call: Callable[[], Any]) -> None:
        self._call, self._until, self._resumed = call, 0.0, threading.Event()
        # A profile function is the one way to hold a thread at its next call.
        pool = ThreadPoolExecutor(1, "mne-eogclean", sys.setprofile, (self._rest,))
        self.future: Future[Any] = pool.submit(call)
        pool.shutdown(wait=False)

    def __enter__(self) -> None:
        """Let it rest, or it takes the GIL at each of a chunk's many NumPy calls."""
        self._resumed.clear()
        self._until = time.perf_counter() + _REST

    def __exit__(self, *_: object) -> None:
        self._until = 0.0
        self._resumed.set()

    def _rest(self, *_: object) -> None:
        if self._until and (left := self._until - time.perf_counter()) > 0:
            self._resumed.wait(left)

    def __reduce__(self) -> tuple[Any, ...]:
        return Job, (self._call,)


class _Eyes(NamedTuple):
    """What a fit knows of the eyes."""

    patterns: Array  # columns with the covariance of the artifact's increments
    blinks: int
    events: int

    @classmethod
    def of(cls, cleaner: Any, setup: Setup) -> Self:
        rows = [*map(setup.ch_names.index, cleaner.ch_names_)]
        steps = np.diff(cleaner._excerpt_[1:]).T
        sizes = np.transpose(np.linalg.qr(steps, "r")) / np.sqrt(max(len(steps), 1))
        patterns = np.zeros((len(setup.ch_names), len(sizes)))
        patterns[rows] = cleaner._mixing_ @ sizes
        patterns[rows] *= (cleaner.scales_ / setup.scales[rows])[:, None]
        kinds = cleaner.events_.description
        return cls(patterns, int(np.sum(kinds == "blink")), len(kinds))

    def covers(self, other: Self) -> bool:
        """Tell whether these patterns span most of what the others remove."""
        known = other.patterns * self.patterns.any(axis=1, keepdims=True)
        spanned = self.patterns @ np.linalg.lstsq(self.patterns, known)[0]
        return bool(np.sum(spanned**2) >= _COVERED * np.sum(known**2))


class Refitter:
    """Keeps the recent signal, and says by its length alone when a fit starts and ends.

    With no ``interval``, it fits only until the cleaner has seen enough. ``size`` is
    the number of samples in a block, and ``reference`` is as for `Live`.
    """

    def __init__(
        self,
        cleaner: Any,
        setup: Setup,
        reference: Array | None,
        interval: float | None,
        size: int,
    ) -> None:
        self._setup, self._interval, self._block = setup, interval, size / setup.sfreq
        self._x = np.zeros((len(setup.row_names), size), np.float32)
        self._replaced, self._filled = np.zeros(self._x.shape, bool), 0
        self._fit = partial(_fit, _for_rows(cleaner, setup), setup, reference)
        self._window = np.clip(2 * interval, *_WINDOW) if interval else _CALIBRATION
        self._blocks: deque[Any] = deque(maxlen=round(self._window / self._block))
        self._allowed = _ALLOWED * max(len(setup.row_names) / _CHANNELS, 1.0)
        self.job: Job | None = None
        self._misses, self._whole = 0, False
        self._now = self._started = 0.0  # s; the latter of the last fit
        # What the cleaner in use knows of the eyes, and since when any has known them.
        self._eyes = _Eyes.of(cleaner, setup) if setup.measured else None
        self._since = -np.inf if setup.measured else np.inf
        self._lacking = self._unseen = np.zeros(len(setup.row_names), bool)

    def keep(self, x: Array, replaced: Mask) -> None:
        """Take the next samples of the repaired rows, within one block."""
        at = slice(self._filled, self._filled + x.shape[1])
        self._x[:, at], self._replaced[:, at] = x, replaced
        self._filled = at.stop % self._x.shape[1]

    def end_block(self, residuals: Array, build: Callable[[Any], Any]) -> Any:
        """Return what was built of a fit, if one is due.

        ``residuals`` are the amplitudes that the rows' predictions lack, and zero for
        a row that has had no signal yet.
        """
        if np.any(self._unseen & (residuals > 0)):  # a first signal: learn anew
            self._blocks.clear()
            self._since = max(self._since, self._now)
        self._unseen = residuals == 0
        self._blocks.append((self._x.copy(), replaced := self._replaced.copy()))
        self._now += self._block
        waited, held = self._now - self._started, len(self._blocks) * self._block
        due = waited >= self._pause(replaced[:, -1]) and held + self._block > SOONEST
        if self.job is None and due:
            blocks, self._started = list(self._blocks), self._now
            # Whether it reads all that any fit before it has, and enough to calibrate.
            self._whole = not self._setup.measured and self._now <= self._window
            self._whole &= held >= _AMPLE
            self.job = Job(partial(self._fit, blocks, residuals, build))
        elif self.job and waited >= self._allowed:
            job, self.job = self.job, None
            built, eyes, lacking = job.future.result()
            self._misses = 0 if eyes.patterns.size else self._misses + 1
            if self._is_better(eyes):
                since = min(self._since, self._started - SOONEST)
                self._since = np.inf if self._misses else since
                self._eyes, self._lacking = None if self._misses else eyes, lacking
                return built
        return None

    def _pause(self, replaced: Mask) -> float:
        """Return the seconds from the start of the last fit to that of the next."""
        known = self._started - self._since
        if known < _CALIBRATION:
            return max(min(_GROWTH * known, self._interval or np.inf), SOONEST)
        recovered = np.any(self._lacking & ~replaced)
        return self._interval or (_GROWTH * _CALIBRATION if recovered else np.inf)

    def _is_better(self, eyes: _Eyes) -> bool:
        """Tell whether a fit should replace the cleaner in use.

        A fit may miss a source, if only since the eyes were closed in its window.
        """
        whole = self._whole
        if self._misses:  # many attempts also give many chances to see eyes in error
            doubtful = self._eyes is not None and self._eyes.blinks < _PLAIN
            return whole and doubtful and self._misses >= _RETRACT
        if self._eyes is None:
            return whole or eyes.events >= _ENOUGH
        if eyes.covers(self._eyes):
            return whole or eyes.events >= _ENOUGH
        # One of the two is wrong. A wrong source may still show the blinks, but weakly.
        larger = np.linalg.norm(eyes.patterns) > np.linalg.norm(self._eyes.patterns)
        return eyes.blinks >= _ENOUGH and bool(larger or self._eyes.blinks < _ENOUGH)


@cache
def example(kind: type) -> Any:
    """Return a cleaner fitted on a simulation, which compiles what fits need."""

    def fit() -> Any:
        muted.set(True)
        return kind().fit(simulate_raw(duration=SOONEST, blink_rate=30)[0])

    return Job(fit).future.result()


def _for_rows(cleaner: Any, setup: Setup) -> Any:
    """Return an unfitted copy of a cleaner, for recordings of its setup's rows."""
    if cleaner.select is not None:
        raise ValueError(
            "select numbers the candidates of one fit, and this stream makes others. "
            "Use threshold, or calibrate and stream without refit."
        )
    eog = cleaner.eog
    if eog is not None:  # the fit may have dropped some
        leads = [eog] if isinstance(eog, str) else eog
        eog = [x for x in leads if {*np.atleast_1d(x)} <= {*setup.row_names}]
    return clone(cleaner).set_params(
        picks=setup.ch_names, eog=eog, n_jobs=1, verbose=None
    )


def _fit(
    cleaner: Any,
    setup: Setup,
    reference: Array | None,
    blocks: list[tuple[Array, Mask]],
    residuals: Array,
    build: Callable[[Any], Any],
) -> tuple[Any, _Eyes, Mask]:
    """Fit a copy of the cleaner on blocks of repaired rows, on a worker thread."""
    muted.set(True)  # the thread ends with the fit
    x, replaced = map(np.hstack, zip(*blocks, strict=True))
    x, n = x.astype(float), len(setup.ch_types)
    # A predicted channel stays in the fit, to be cleaned once it is back. Without noise
    # of its own, it would seem the best of all.
    a, rng = float(pole(_RESIDUAL_BAND, setup.sfreq)), np.random.default_rng(0)
    for i in np.flatnonzero(replaced[:n].any(axis=1)):
        noise = signal.lfilter([np.sqrt(1 - a * a)], [1, -a], rng.normal(size=len(x.T)))
        x[i] += residuals[i] * replaced[i] * noise
    if reference is not None:  # or a filter would lean on the little that it holds
        x[is_eeg(setup, len(x))] -= reference @ x
    # The fit learns nothing where a lead is missing, so it must not miss one for long.
    x[n:][replaced[n:] | (replaced[n:].mean(axis=1, keepdims=True) > 0.5)] = np.nan
    x[:, 2 * replaced.sum(axis=0) > len(x)] = np.nan
    cleaner = clone(cleaner).fit(mne.io.RawArray(x, rows_info(setup)))
    lacking = replaced.mean(axis=1) > _ABSENT
    return build(cleaner), _Eyes.of(cleaner, setup), lacking
