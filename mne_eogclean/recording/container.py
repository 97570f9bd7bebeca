"""Raw, Epochs and Evoked behind one face: rows of samples on a single timeline."""

import os
from abc import ABC, abstractmethod
from typing import Any

import mne
import numpy as np

from .._typing import Array, Indices, Inst
from .spans import Spans, any_matter

# A smaller file is read once and whole; a larger one in pieces, as they are needed.
_LOAD_VALUES = 2**27


class Container(ABC):
    """Reads an MNE object, and writes corrected samples to it or to a copy."""

    n_times: int
    continuous = False

    def __init__(self, inst: Inst) -> None:
        self._given = self._inst = inst
        self.info = inst.info
        self.nave = float(getattr(inst, "nave", 1) or 1)
        self.spans = Spans()

    @abstractmethod
    def read(self, rows: Indices, start: int, stop: int) -> Array:
        """Return a new array of samples."""

    @abstractmethod
    def write(self, rows: Indices, start: int, values: Array) -> None:
        """Replace samples, between :meth:`begin` and :meth:`finish`."""

    def begin(self, copy: bool) -> None:
        """Choose the object that will take the result."""
        if not copy:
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


class _Trials(Container):
    """Epochs laid end to end; an Evoked is a single one."""

    def __init__(self, inst: Inst) -> None:
        super().__init__(inst)
        if isinstance(inst, mne.Evoked):
            trials, marks = inst.data[None], None
        else:
            if not inst.preload:  # loading drops bad epochs, so not from the caller's
                self._inst = inst = inst.copy().load_data()
            if not len(inst):
                raise ValueError(
                    "There are no epochs to clean: all were dropped. Clean the Raw "
                    "first, or reject epochs afterwards."
                )
            trials, notes = inst.get_data(copy=False), inst.annotations
            marked = notes is not None and any_matter(notes.description)
            marks = inst.get_annotations_per_epoch() if marked else None
        self.info = inst.info
        self._length = n = trials.shape[2]
        self.n_times = len(trials) * n
        self._samples = _real(np.concatenate(trials, axis=1))
        for k in range(len(trials)):
            limits = (k * n, (k + 1) * n)
            self.spans.add(
                marks[k] if marks else (), inst.info["sfreq"], inst.tmin, limits
            )

    def read(self, rows: Indices, start: int, stop: int) -> Array:
        return self._samples[rows, start:stop]

    def write(self, rows: Indices, start: int, values: Array) -> None:
        self._samples[rows, start : start + values.shape[1]] = values

    def _baseline(self) -> slice | None:
        if self._inst.baseline is None:
            return None
        times, (low, high) = self._inst.times, self._inst.baseline
        slack = 1e-3 / self.info["sfreq"]
        inside = np.flatnonzero(
            (times >= (times[0] if low is None else low) - slack)
            & (times <= (times[-1] if high is None else high) + slack)
        )
        return slice(inside[0], inside[-1] + 1) if inside.size else None

    def finish(self, rows: Indices) -> Inst:
        baseline = self._baseline()

        def corrected(old: Array) -> Array:
            trials = self._samples[rows].reshape(len(rows), -1, self._length)
            new: Array = trials.swapaxes(0, 1).reshape(old.shape)
            if baseline is not None:  # the correction must not move the baseline
                before, after = old[..., baseline], new[..., baseline]
                finite = np.isfinite(before)
                moved = np.subtract(
                    after, before, out=np.zeros_like(after), where=finite
                )
                count = np.maximum(finite.sum(axis=-1, keepdims=True), 1)
                new -= moved.sum(axis=-1, keepdims=True) / count
            return new

        return self._inst.apply_function(corrected, picks=rows, channel_wise=False)


def _join(parts: Any) -> mne.BaseEpochs:
    """Join the one-trial Epochs that scikit-learn's cross-validation hands over."""
    first = parts[0]
    for part in parts:
        if part.ch_names != first.ch_names or not np.array_equal(
            part.times, first.times
        ):
            raise ValueError(
                "The Epochs in the list differ in channels or times. "
                "Clean each with a call of its own."
            )
    parts = [part if part.preload else part.copy().load_data() for part in parts]
    return mne.concatenate_epochs(parts, add_offset=True, verbose="error")


def wrap(inst: Any) -> Container:
    """Return the container for whatever the user passed, or say why there is none."""
    if isinstance(inst, mne.io.BaseRaw):
        return _Raw(inst)
    if isinstance(inst, mne.BaseEpochs | mne.Evoked):
        return _Trials(inst)
    if isinstance(inst, list | tuple) and inst:
        if all(isinstance(part, mne.BaseEpochs) for part in inst):
            return _Trials(_join(inst))
        remedy = "Clean each recording with a call of its own."
    elif isinstance(inst, str | os.PathLike):
        remedy = "Read the file first, with mne.io.read_raw(path)."
    else:
        remedy = "Wrap an array with mne.io.RawArray(data, info) or mne.EpochsArray."
    raise TypeError(
        f"inst must be a Raw, Epochs or Evoked; got {type(inst).__name__}. {remedy}"
    )
