"""Fitting a model on a stream's recent signal, while the stream goes on."""

from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

import mne
import numpy as np
from scipy import signal

from .._typing import Array, Mask
from ..kernels.causal import pole
from ..recording.container import Container, Recent
from ..recording.setup import Setup
from .job import Job
from .live import is_eeg
from .model import Findings, Model
from .onset import rows_info

MIN_INTERVAL = 10.0  # s from one fit to the next
_GROWTH = 1 / 3  # a stream that is learning fits again when it has seen this much more
_CALIBRATION = 120.0  # s of signal with eyes in it, after which it has learned
_WINDOW = 45.0, 240.0  # s; a refit reads two intervals, within these bounds
# A fit's result is taken up after this many seconds for so many channels, and later in
# proportion for more. So the output does not depend on the machine's speed.
_FIT_SECONDS, _FIT_CHANNELS = 4.0, 64
_MIN_EVENTS = 3  # for a pattern to rest on
_AMPLE_SECONDS = 40.0  # with so much signal, a source needs no distinct events
_MIN_COVERED = 0.8  # of the last fit's artifact; a cap that shifts leaves more
# So many fits in a row that find no eyes overrule an earlier one, unless that one saw
# so many blinks.
_MAX_MISSES, _SURE_BLINKS = 2, 10
_MAX_REPLACED = 0.2  # of the time; a row that was predicted for longer is not learned
_RESIDUAL_BAND = 2.0  # Hz; what neighbours do not predict of a channel is mostly slow


def _findings(model: Model, setup: Setup) -> Findings:
    """Return a model's findings, with patterns over a stream's scaled channels."""
    assert model.findings is not None
    rows, own = [*map(setup.ch_names.index, model.setup.ch_names)], model.findings
    patterns = np.zeros((len(setup.ch_names), own.patterns.shape[1]))
    patterns[rows] = own.patterns / setup.scales[rows, None]
    return own._replace(patterns=patterns)


def _covers(new: Findings, old: Findings) -> bool:
    """Tell whether the new patterns span most of what the old ones remove."""
    known = old.patterns * new.patterns.any(axis=1, keepdims=True)
    spanned = new.patterns @ np.linalg.lstsq(new.patterns, known)[0]
    return bool(np.sum(spanned**2) >= _MIN_COVERED * np.sum(known**2))


class Refitter:
    """Keeps the recent signal, and says by its length alone when a fit starts and ends.

    With no ``interval``, it fits only until the model has seen enough. ``size`` is the
    number of samples in a block, and ``reference`` is as for `Live`.
    """

    def __init__(
        self,
        model: Model,
        setup: Setup,
        reference: Array | None,
        interval: float | None,
        size: int,
    ) -> None:
        assert model.refit is not None
        n_rows = len(setup.row_names)
        self._setup, self._interval = setup, interval
        self._fit = partial(_fit, model.refit, setup, rows_info(setup), reference)
        self._fit_seconds = _FIT_SECONDS * max(n_rows / _FIT_CHANNELS, 1.0)
        self.job: Job | None = None
        # The present block, and the earlier ones.
        self._x, self._filled = np.zeros((n_rows, size), np.float32), 0
        self._replaced = np.zeros(self._x.shape, bool)
        self._block_seconds = size / setup.sfreq
        self._window = np.clip(2 * interval, *_WINDOW) if interval else _CALIBRATION
        self._blocks: deque[Any] = deque(
            maxlen=round(self._window / self._block_seconds)
        )
        self._now = self._last_start = 0.0  # s; the latter is the last fit's
        self._misses = 0  # fits in a row that found no eyes
        # Whether the last fit read all that any before it did, and enough to calibrate.
        self._read_all = False
        # What the model in use knows of the eyes, and since when any has known them.
        self._findings = _findings(model, setup) if setup.measured else None
        self._known_since = -np.inf if setup.measured else np.inf
        self._unlearned = self._silent = np.zeros(n_rows, bool)

    def keep(self, x: Array, replaced: Mask) -> None:
        """Take the next samples of the repaired rows, within one block."""
        at = slice(self._filled, self._filled + x.shape[1])
        self._x[:, at], self._replaced[:, at] = x, replaced
        self._filled = at.stop % self._x.shape[1]

    def end_block(self, residuals: Array, build: Callable[[Model], Any]) -> Any:
        """Return what was built of a new model, if one is due.

        ``residuals`` are the amplitudes that the rows' predictions lack, and zero for
        a row that has had no signal yet.
        """
        if np.any(self._silent & (residuals > 0)):  # a first signal: learn anew
            self._blocks.clear()
            self._known_since = max(self._known_since, self._now)
        self._silent = residuals == 0
        self._blocks.append((self._x.copy(), self._replaced.copy()))
        self._now += self._block_seconds
        waited = self._now - self._last_start
        if self.job is not None:
            return self._take_up(self.job) if waited >= self._fit_seconds else None
        held = len(self._blocks) * self._block_seconds
        if waited >= self._pause() and held + self._block_seconds > MIN_INTERVAL:
            self._last_start = self._now
            from_the_start = not self._setup.measured and self._now <= self._window
            self._read_all = from_the_start and held >= _AMPLE_SECONDS
            self.job = Job(partial(self._fit, list(self._blocks), residuals, build))
        return None

    def _take_up(self, job: Job) -> Any:
        """Wait for a fit, and return what was built of it if it is an improvement."""
        self.job = None
        built, findings, unlearned = job.future.result()
        self._misses = 0 if findings.patterns.size else self._misses + 1
        if not self._is_better(findings):
            return None
        since = min(self._known_since, self._last_start - MIN_INTERVAL)
        self._known_since = np.inf if self._misses else since
        self._findings, self._unlearned = None if self._misses else findings, unlearned
        return built

    def _pause(self) -> float:
        """Return the seconds from the start of the last fit to that of the next."""
        known = self._last_start - self._known_since
        if known < _CALIBRATION:
            return max(min(_GROWTH * known, self._interval or np.inf), MIN_INTERVAL)
        recovered = np.any(self._unlearned & ~self._replaced[:, -1])
        return self._interval or (_GROWTH * _CALIBRATION if recovered else np.inf)

    def _is_better(self, new: Findings) -> bool:
        """Tell whether a fit should replace the model in use.

        A fit may miss a source, if only since the eyes were closed in its window.
        """
        old = self._findings
        if self._misses:  # many attempts also give many chances to see eyes in error
            doubtful = old is not None and old.n_blinks < _SURE_BLINKS
            return self._read_all and doubtful and self._misses >= _MAX_MISSES
        if old is None or _covers(new, old):
            return self._read_all or new.n_events >= _MIN_EVENTS
        # One of the two is wrong. A wrong source may still show the blinks, but weakly.
        larger = np.linalg.norm(new.patterns) > np.linalg.norm(old.patterns)
        return new.n_blinks >= _MIN_EVENTS and bool(
            larger or old.n_blinks < _MIN_EVENTS
        )


def _fit(
    refit: Callable[[Container], Model],
    setup: Setup,
    info: mne.Info,
    reference: Array | None,
    blocks: list[tuple[Array, Mask]],
    residuals: Array,
    build: Callable[[Model], Any],
) -> tuple[Any, Findings, Mask]:
    """Fit on blocks of repaired rows, on a worker thread."""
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
    model = refit(Recent(x, info))
    return build(model), _findings(model, setup), replaced.mean(axis=1) > _MAX_REPLACED
