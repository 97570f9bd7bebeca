"""Raw, Epochs and Evoked behind one face: rows of samples on a single timeline."""

import os
from abc import ABC, abstractmethod
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import mne
import numpy as np

from .._logging import log_level
from .._typing import Array, Indices, Inst
from ..kernels.threads import n_threads
from .spans import Spans, any_matter

# A smaller file is read once and whole; a larger one in pieces, as they are needed.
_LOAD_VALUES = 2**27
_COPY_AHEAD_SECONDS = 480.0


class Container(ABC):
    """Reads an MNE object, and writes corrected samples to it or to a copy."""

    n_times: int
    continuous = False

    def __init__(self, inst: Inst) -> None:
        self._given = self._inst = inst
        self.info = inst.info
        self.nave = float(getattr(inst, "nave", 1) or 1)
        self.spans = Spans()
        self._copy: Future[Inst] | None = None

    @abstractmethod
    def read(self, rows: Indices, start: int, stop: int) -> Array:
        """Return a new array of samples."""

    @abstractmethod
    def write(self, rows: Indices, start: int, values: Array) -> None:
        """Replace unbroken samples, between :meth:`begin` and :meth:`finish`."""

    def place(self, sample: int) -> str:
        """Say where a sample lies, as the user would look for it."""
        return f"at {sample / self.info['sfreq']:.1f} s"

    def copy_ahead(self) -> None:
        """Start on the copy for :meth:`begin` in another thread, if that saves time."""
        # Of a shorter recording, what fit holds is too large a share to hold both.
        long = self.n_times >= _COPY_AHEAD_SECONDS * self.info["sfreq"]
        loaded = self._inst is self._given and getattr(self._given, "preload", False)
        if long and loaded and n_threads() > 1:
            pool = ThreadPoolExecutor(1)
            self._copy = pool.submit(self._given.copy)
            pool.shutdown(wait=False)

    def begin(self, copy: bool) -> None:
        """Choose the object that will take the result."""
        if self._copy is not None:
            self._inst, self._copy = self._copy.result(), None
        elif not copy:
            self._inst = self._given
        elif self._inst is self._given:
            self._inst = self._given.copy()
        if not getattr(self._inst, "preload", True):
            self._inst.load_data()

    def finish(self, rows: Indices) -> Inst:
        """Return the object with the corrected ``rows``."""
        return self._inst


def _real(x: Any) -> Array:
    if np.iscomplexobj(x):
        raise TypeError("The data are complex. Clean them before apply_hilbert().")
    return np.ascontiguousarray(x, dtype=float)


class _Raw(Container):
    continuous = True

    def __init__(self, raw: mne.io.BaseRaw) -> None:
        super().__init__(raw)
        self.n_times = int(raw.n_times)
        if not raw.preload and self.n_times * len(raw.ch_names) <= _LOAD_VALUES:
            self._inst = raw.copy().load_data(verbose="warning")
        notes = raw.annotations
        marks = zip(notes.onset, notes.duration, notes.description, strict=True)
        self.spans.add(marks, raw.info["sfreq"], raw.first_time, (0, self.n_times))

    def read(self, rows: Indices, start: int, stop: int) -> Array:
        if not rows.size:  # which MNE refuses
            return np.empty((0, stop - start))
        return _real(self._inst[rows, int(start) : int(stop)][0])

    def write(self, rows: Indices, start: int, values: Array) -> None:
        self._inst[rows, int(start) : int(start) + values.shape[1]] = values


def _marks(epochs: mne.BaseEpochs) -> list[Any]:
    """Return each epoch's annotations, or none if they mark no break or bad span."""
    if epochs.annotations is not None and any_matter(epochs.annotations.description):
        return epochs.get_annotations_per_epoch()
    return [()] * len(epochs)


class _Trials(Container):
    """Epochs laid end to end; an Evoked is a single one."""

    def __init__(self, inst: Inst, marks: list[Any] | None = None) -> None:
        super().__init__(inst)
        if isinstance(inst, mne.BaseEpochs):
            if not inst.preload:  # loading drops bad epochs, so not from the caller's
                self._inst = inst = inst.copy().load_data()
            if not len(inst):
                raise ValueError(
                    "There are no epochs to clean: all were dropped. Clean the Raw "
                    "first, or reject epochs afterwards."
                )
            marks = marks or _marks(inst)
        self.info, self._trials = inst.info, self._view()
        count, _, n = self._trials.shape
        self.n_times = count * n
        for k, notes in enumerate(marks or [()]):
            self.spans.add(notes, self.info["sfreq"], inst.tmin, (k * n, (k + 1) * n))

    def _view(self) -> Array:
        """Return the object's own samples, (n_epochs, n_channels, n_times)."""
        if isinstance(self._inst, mne.Evoked):
            return self._inst.data[None]
        return self._inst.get_data(copy=False)

    def read(self, rows: Indices, start: int, stop: int) -> Array:
        n = self._trials.shape[2]
        parts = [
            self._trials[k, rows, max(start - k * n, 0) : stop - k * n]
            for k in range(start // n, (stop - 1) // n + 1)
        ]
        return _real(parts[0] if len(parts) == 1 else np.hstack(parts))

    def place(self, sample: int) -> str:
        k, sample = divmod(sample, self._trials.shape[2])
        epoch = f" of epoch {k}" if isinstance(self._inst, mne.BaseEpochs) else ""
        return f"at {self._inst.times[sample]:.1f} s{epoch}"

    def write(self, rows: Indices, start: int, values: Array) -> None:
        k, start = divmod(start, self._trials.shape[2])
        self._trials[k, rows, start : start + values.shape[1]] = values

    def begin(self, copy: bool) -> None:
        super().begin(copy)
        self._trials = self._view()
        self._levels = self._baseline_means()

    def finish(self, rows: Indices) -> Inst:
        if self._levels is not None:  # the correction must not move the baseline
            moved = self._baseline_means() - self._levels
            for row in rows:
                self._trials[:, row] -= moved[:, row, None]
        return self._inst

    def _baseline_means(self) -> Any:
        if self._inst.baseline is None:
            return None
        times, (low, high) = self._inst.times, self._inst.baseline
        slack = 1e-3 / self.info["sfreq"]
        low, high = -np.inf if low is None else low, np.inf if high is None else high
        inside = (times >= low - slack) & (times <= high + slack)
        means = np.empty(self._trials.shape[:2])
        for k, trial in enumerate(self._trials):
            finite = np.isfinite(samples := trial[:, inside])
            means[k] = samples.sum(1, where=finite) / np.maximum(finite.sum(1), 1)
        return means


def _join(parts: Any) -> Container:
    """Join the one-trial Epochs that scikit-learn's cross-validation hands over."""
    first = parts[0]
    for part in parts:
        same_times = np.array_equal(part.times, first.times)
        if part.ch_names != first.ch_names or not same_times:
            raise ValueError(
                "The Epochs in the list differ in channels or times. "
                "Clean each with a call of its own."
            )
    parts = [part if part.preload else part.copy().load_data() for part in parts]
    with log_level("error"):  # MNE warns that it drops the annotations
        joined = mne.concatenate_epochs(parts, add_offset=True)
    return _Trials(joined, [marks for part in parts for marks in _marks(part)])


def wrap(inst: Any) -> Container:
    """Return the container for whatever the user passed, or say why there is none."""
    if isinstance(inst, mne.io.BaseRaw):
        return _Raw(inst)
    if isinstance(inst, mne.BaseEpochs | mne.Evoked):
        return _Trials(inst)
    if isinstance(inst, list | tuple) and inst and not isinstance(inst[0], np.ndarray):
        if all(isinstance(part, mne.BaseEpochs) for part in inst):
            return _join(inst)
        remedy = "Clean each recording with a call of its own."
    elif isinstance(inst, str | os.PathLike):
        remedy = "Read the file first, with mne.io.read_raw(path)."
    else:
        remedy = (
            "For arrays, use ArrayCleaner(cleaner, info), or wrap them with "
            "mne.io.RawArray(data, info) or mne.EpochsArray."
        )
    raise TypeError(
        f"inst must be a Raw, Epochs or Evoked; got {type(inst).__name__}. {remedy}"
    )
