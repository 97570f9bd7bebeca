"""Raw, Epochs and Evoked behind one interface: rows of samples on a single timeline."""

import copy
import os
import re
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence
from concurrent.futures import Future
from types import SimpleNamespace
from typing import Any

import mne
import numpy as np

from .._logging import quiet
from .._typing import Array, Indices, Inst
from ..kernels.threads import n_threads, submit
from .baseline import baseline_means, find_baseline
from .skipping import Skip, Skipped, prefixes
from .timeline import Timeline, mark_kind

MAX_SFREQ = 200_000.0  # Hz
MAX_DAYS = 31
MAX_ANNOTATIONS = 1_000_000
# A smaller file is read once and whole; a larger one in pieces, as they are needed.
LOAD_VALUES = 2**27
# A shorter recording is copied after the fit, whose sample is a large share of it.
_COPY_AHEAD_SECONDS = 480.0


class Container(ABC):
    """Reads an MNE object, and writes corrected samples to it or to a copy."""

    continuous = True
    live = False  # a stream's recent samples
    will_copy = False  # the result goes to a copy, which may be made ahead
    has_stale_baseline = False  # a baseline was subtracted, and cannot be found

    def __init__(self, inst: Inst, n_times: int) -> None:
        self._given = self._inst = inst
        self.info, self.n_times = inst.info, n_times
        self.nave = float(getattr(inst, "nave", 1) or 1)
        self._copy: Future[Inst] | None = None
        self.skipped = Skipped.of([], self.info["sfreq"], n_times)
        notes = getattr(inst, "annotations", None)
        _check_limits(self.info["sfreq"], n_times, len(notes or ()))

    @abstractmethod
    def timeline(self, ch_names: Collection[str]) -> Timeline:
        """Return the breaks, and the bad spans that concern any of these channels."""

    @abstractmethod
    def read(self, rows: Indices, start: int, stop: int) -> Array:
        """Return a new array of samples."""

    @abstractmethod
    def write(self, rows: Indices, start: int, values: Array) -> None:
        """Replace samples, between :meth:`begin` and :meth:`finish`."""

    @property
    def inst(self) -> Inst:
        """The object that is read: the user's, or a loaded or joined copy."""
        return self._inst

    def numbers(self, ch_names: Sequence[str]) -> Indices:
        """Return the rows of these channels."""
        index = {name: k for k, name in enumerate(self.info["ch_names"])}
        return np.array([index[name] for name in ch_names], np.intp)

    def annotated(self, pattern: re.Pattern[str]) -> Indices:
        """Return a Raw's spans whose descriptions match, as rows of start and stop."""
        notes, sfreq = self._inst.annotations, self.info["sfreq"]
        spans = np.c_[notes.onset, notes.onset + notes.duration] - self._inst.first_time
        wanted = np.array([bool(pattern.match(x)) for x in notes.description], bool)
        return np.rint(spans[wanted] * sfreq).clip(0, self.n_times).astype(np.intp)

    def place(self, sample: int) -> str:
        """Say where a sample lies, as the user would look for it."""
        return f"at {sample / self.info['sfreq']:.1f} s"

    def copy_ahead(self) -> None:
        """Start on the copy for :meth:`begin` in another thread, if that saves time."""
        long = self.n_times >= _COPY_AHEAD_SECONDS * self.info["sfreq"]
        loaded = self._inst is self._given and getattr(self._given, "preload", False)
        if self.will_copy and long and loaded and n_threads() > 1 and not self._copy:
            self._copy = submit(self._given.copy)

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


def _check_limits(sfreq: float, n_times: int, n_annotations: int) -> None:
    if sfreq > MAX_SFREQ:
        raise ValueError(
            f"The sampling rate is {sfreq:g} Hz, and the limit is {MAX_SFREQ:g} Hz. If "
            "the file's header is right, resample the data first."
        )
    if (days := n_times / sfreq / 86400) > MAX_DAYS:
        raise ValueError(
            f"The recording lasts {days:.0f} days at {sfreq:g} Hz, and the limit is "
            f"{MAX_DAYS}. If that rate is right, clean it in parts, with crop()."
        )
    if n_annotations > MAX_ANNOTATIONS:
        raise ValueError(
            f"There are {n_annotations} annotations, and the limit is "
            f"{MAX_ANNOTATIONS}. Delete some, or clean it in parts, with crop()."
        )


def _real(x: Any) -> Array:
    if np.iscomplexobj(x):
        raise TypeError("The data are complex. Clean them before apply_hilbert().")
    return np.ascontiguousarray(x, dtype=float)


def _relevant(notes: mne.Annotations, ch_names: Collection[str]) -> list[int]:
    """Return the numbers of the breaks, and of the bad spans of these channels."""
    used, kinds = set(ch_names), map(mark_kind, notes.description)
    return [
        k
        for k, (kind, own) in enumerate(zip(kinds, notes.ch_names, strict=True))
        if kind and not (kind == "bad" and len(own) and used.isdisjoint(own))
    ]


class OneRaw(Container):
    """A Raw. If it is small and ``may_load``, a copy of it is loaded at once."""

    def __init__(self, raw: mne.io.BaseRaw, skip: Skip, may_load: bool = True) -> None:
        super().__init__(raw, int(raw.n_times))
        notes, wanted = raw.annotations, prefixes(skip)
        marks = [
            (0, notes.onset[k] - raw.first_time, notes.duration[k])
            for k, text in enumerate(notes.description if wanted else ())
            if text.upper().startswith(wanted)
        ]
        self.skipped = Skipped.of(marks, self.info["sfreq"], self.n_times)
        small = self.n_times * len(raw.ch_names) <= LOAD_VALUES
        if small and may_load and not raw.preload:
            with quiet():
                self._inst = raw.copy().load_data()

    def timeline(self, ch_names: Collection[str]) -> Timeline:
        """Return the breaks, and the bad spans that concern any of these channels."""
        notes, start = self._inst.annotations, self._inst.first_time
        marks = [
            (0, notes.onset[k] - start, notes.duration[k], notes.description[k])
            for k in _relevant(notes, ch_names)
        ]
        timeline = Timeline.of(marks, self.info["sfreq"], 1, self.n_times)
        return timeline.skipping(self.skipped)

    def read(self, rows: Indices, start: int, stop: int) -> Array:
        """Return a new array of samples."""
        if not rows.size:  # which MNE refuses
            return np.empty((0, stop - start))
        return _real(self._inst[rows, int(start) : int(stop)][0])

    def write(self, rows: Indices, start: int, values: Array) -> None:
        """Replace samples."""
        self._inst[rows, int(start) : int(start) + values.shape[1]] = values


class Recent(Container):
    """A stream's recent samples, to fit on. Nothing of MNE runs for it in a thread."""

    live = True

    def __init__(self, data: Array, info: mne.Info) -> None:
        super().__init__(SimpleNamespace(info=info), data.shape[1])
        self._samples = data

    def timeline(self, ch_names: Collection[str]) -> Timeline:
        """Return one unbroken stretch."""
        return Timeline.of([], self.info["sfreq"], 1, self.n_times)

    def read(self, rows: Indices, start: int, stop: int) -> Array:
        """Return a new array of samples."""
        return self._samples[rows, start:stop]

    def write(self, rows: Indices, start: int, values: Array) -> None:
        """Replace samples."""
        self._samples[rows, start : start + values.shape[1]] = values


class _Trials(Container):
    """Epochs laid end to end; an Evoked is a single one.

    ``parts`` are the Epochs that were joined into ``inst``, which hold the annotations.
    """

    continuous = False

    def __init__(
        self, inst: Inst, skip: Skip, parts: Sequence[mne.BaseEpochs] = ()
    ) -> None:
        is_epochs = isinstance(inst, mne.BaseEpochs)
        count = len(inst.events) if is_epochs else 1
        super().__init__(inst, count * len(inst.times))
        if is_epochs and not inst.preload:
            self._inst = inst.copy().load_data()  # a copy, since this drops bad epochs
        if is_epochs and not len(self._inst):
            raise ValueError(
                "There are no epochs to clean: all were dropped. Clean the Raw "
                "first, or reject epochs afterwards."
            )
        self._parts = parts or ([self._inst] if is_epochs else [])
        self.info, self._trials = self._inst.info, self._view()
        self.n_times = len(self._trials) * len(inst.times)
        self._baseline = find_baseline(self._inst, self._trials)
        self.has_stale_baseline = inst.baseline is not None and self._baseline is None
        if wanted := prefixes(skip):
            per_epoch = [x for y in self._parts for x in y.get_annotations_per_epoch()]
            marks = [
                (k, onset - inst.times[0], duration)
                for k, own in enumerate(per_epoch)
                for onset, duration, text in own
                if text.upper().startswith(wanted)
            ]
            self.skipped = Skipped.of(marks, self.info["sfreq"], len(inst.times))

    def _view(self) -> Array:
        """Return the object's own samples, (n_epochs, n_channels, n_times)."""
        if isinstance(self._inst, mne.Evoked):
            return self._inst.data[None]
        return self._inst.get_data(copy=False)

    def timeline(self, ch_names: Collection[str]) -> Timeline:
        per_epoch = [x for part in self._parts for x in _marks(part, ch_names)]
        start, (count, _, n) = self._inst.times[0], self._trials.shape
        marks = [
            (k, onset - start, duration, description)
            for k, own in enumerate(per_epoch)
            for onset, duration, description in own
        ]
        return Timeline.of(marks, self.info["sfreq"], count, n).skipping(self.skipped)

    def _views(self, start: int, x: Array) -> Iterator[tuple[Array, Array]]:
        """Pair up parts of the trials and of ``x``, each as (rows, epochs, times)."""
        n, done = self._trials.shape[2], 0
        while (left := x.shape[1] - done) > 0:
            k, offset = divmod(start + done, n)
            length = min(n - offset, left)
            count = left // n if length == n else 1
            trials = self._trials[k : k + count, :, offset : offset + length]
            part = x[:, done : done + count * length].reshape(len(x), count, length)
            yield trials.transpose(1, 0, 2), part
            done += count * length

    def read(self, rows: Indices, start: int, stop: int) -> Array:
        x = np.empty((rows.size, stop - start), self._trials.dtype)
        for trials, part in self._views(start, x):
            for row, target in zip(rows.tolist(), part, strict=True):
                target[:] = trials[row]
        return _real(x)

    def write(self, rows: Indices, start: int, values: Array) -> None:
        for trials, part in self._views(start, values):
            trials[rows] = part

    def place(self, sample: int) -> str:
        k, sample = divmod(sample, self._trials.shape[2])
        epoch = f" of epoch {k}" if isinstance(self._inst, mne.BaseEpochs) else ""
        return f"at {self._inst.times[sample]:.1f} s{epoch}"

    def begin(self, copy: bool) -> None:
        super().begin(copy)
        self._trials = self._view()
        if self._baseline is not None:
            self._levels = baseline_means(self._trials, self._baseline)

    def finish(self, rows: Indices) -> Inst:
        if self._baseline is not None:  # the correction must not move the baseline
            moved = baseline_means(self._trials, self._baseline) - self._levels
            shape = self._shape_of_shift(self._baseline)
            for row in rows:
                self._trials[:, row] -= moved[:, row, None] * shape
        return self._inst

    def _shape_of_shift(self, baseline: slice) -> Array | float:
        """Return what moves each epoch's baseline mean by 1, and no skipped sample."""
        if (share := self.skipped.share(0, self.n_times)) is None:
            return 1.0
        share = share.reshape(len(self._trials), -1)
        means = share[:, baseline].mean(axis=1, keepdims=True)
        return share / np.where(means > 0, means, np.inf)


def _marks(epochs: mne.BaseEpochs, ch_names: Collection[str]) -> list[Any]:
    """Return each epoch's breaks, and its bad spans of these channels."""
    notes = epochs.annotations
    relevant = [] if notes is None else _relevant(notes, ch_names)
    if not relevant:
        return [()] * len(epochs)
    # The annotations of each epoch do not name their channels, so they are looked up.
    wanted = {(notes.duration[k], notes.description[k]) for k in relevant}
    return [
        [mark for mark in own if (mark[1], mark[2]) in wanted]
        for own in epochs.get_annotations_per_epoch()
    ]


def _join(parts: Any, skip: Skip) -> Container:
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
    bare = [copy.copy(part).set_annotations(None) for part in parts]  # or MNE warns
    with quiet():
        return _Trials(mne.concatenate_epochs(bare, add_offset=True), skip, parts)


def wrap(inst: Any, skip: Skip = None) -> Container:
    """Return the container for whatever the user passed, or say why there is none."""
    if isinstance(inst, mne.io.BaseRaw):
        return OneRaw(inst, skip)
    if isinstance(inst, mne.BaseEpochs | mne.Evoked):
        return _Trials(inst, skip)
    if isinstance(inst, list | tuple) and inst and not isinstance(inst[0], np.ndarray):
        if all(isinstance(part, mne.BaseEpochs) for part in inst):
            return _join(inst, skip)
        remedy = (
            "Clean each recording with a call of its own. For one fit, call "
            "cleaner.fit([run1, run2]), and then cleaner.transform() on each."
        )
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
