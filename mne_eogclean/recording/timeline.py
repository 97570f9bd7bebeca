"""Where a recording is broken, bad or empty, and how it is cut for reading."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from .._typing import Array, Indices, Mask
from ..kernels.growth import BLOCK, block_starts
from .skipping import Skipped

BLOCK_RATE = 1 / BLOCK  # blocks a second
MAX_EYE_MARK = 4.0  # s; a longer bad span is not there for a blink

_BREAK = re.compile(r"(bad[ _])?boundary|edge($|[ _])|new segment")
# Marks of the eyes are learned from, and the samples themselves show where NaNs are.
_NOT_BAD = re.compile(r"blink|eog|sacc|ocular|(?<![a-z])eye|^bad_nan")
# Samples. EEGLAB puts a boundary half a sample before the first new sample.
_ROUNDING = 0.55


@lru_cache(maxsize=4096)
def mark_kind(description: str) -> str | None:
    """Tell whether an annotation marks a "break", a "void" or a "bad" span."""
    # BrainVision files put a marker type in front of the description.
    text = re.sub(r"^comment/", "", description.lower().strip())
    if _BREAK.match(text):
        return "break"
    if text.startswith("bad_acq_skip"):
        return "void"
    if text.startswith("bad") and not _NOT_BAD.search(text):
        return "bad"
    return None


class Window(NamedTuple):
    """The samples ``start:stop``, with the limits ``first:last`` of their context.

    It is either a part of one unbroken stretch, or several whole ones in a row.
    """

    start: int
    stop: int
    first: int
    last: int

    @property
    def size(self) -> int:
        """The number of samples."""
        return self.stop - self.start

    def widened(self, margin: int) -> "Window":
        """Return the window with as much of a margin as its limits allow."""
        start = max(self.start - margin, self.first)
        return self._replace(start=start, stop=min(self.stop + margin, self.last))

    def within(self, outer: "Window") -> slice:
        """Return where the window lies in a wider one."""
        return slice(self.start - outer.start, self.stop - outer.start)

    def cut(self, size: int, step: int = 1) -> list["Window"]:
        """Cut into equal parts of ``size`` or more, at multiples of ``step``."""
        count = self.size // max(size, step)
        if count < 2:
            return [self]
        offsets = [self.size * k // count // step * step for k in range(count)]
        edges = [self.start + offset for offset in [*offsets, self.size]]
        return [Window(a, b, self.first, self.last) for a, b in pairwise(edges)]


def join_whole(windows: Iterable[Window], size: int) -> list[Window]:
    """Join adjacent windows that are whole stretches, up to ``size`` samples."""
    joined: list[Window] = []
    may_grow = False
    for window in windows:
        whole = window.start == window.first and window.stop == window.last
        start, stop = joined[-1][:2] if joined else (0, 0)
        if may_grow and whole and stop == window.start and window.stop - start <= size:
            joined[-1] = Window(start, window.stop, start, window.stop)
        else:
            joined.append(window)
        may_grow = whole
    return joined


def covered(edges: Indices, spans: Any) -> Mask:
    """Mark the blocks between ``edges`` that any of the (start, stop) touches."""
    starts, stops = np.reshape(spans, (-1, 2)).T
    first = np.maximum(np.searchsorted(edges, starts, "right") - 1, 0)
    last = np.minimum(np.searchsorted(edges, stops), edges.size - 1)
    opened, closed = (np.bincount(x, minlength=edges.size) for x in (first, last))
    return np.cumsum(opened - closed)[:-1] > 0


@dataclass(frozen=True)
class Timeline:
    """A recording's samples, with epochs laid end to end.

    They are cut into blocks of about a quarter second, which no break crosses.
    """

    sfreq: float
    breaks: Indices  # the first sample of each unbroken stretch, and the end
    void_spans: Indices  # rows of start and stop; not recorded, or to be skipped
    bad_spans: Indices
    bad_labels: np.ndarray  # their descriptions
    skipped: Skipped | None = None  # those void spans that the user has named

    @classmethod
    def of(
        cls,
        marks: Iterable[tuple[int, float, float, str]],
        sfreq: float,
        n_epochs: int,
        n_times: int,
    ) -> Self:
        """Lay out epochs of ``n_times`` samples; a Raw is a single one.

        A mark is an epoch, an onset from its start, a duration and a description.
        """
        rows = [mark for mark in marks if mark_kind(mark[3])]
        numbers = np.array([row[:3] for row in rows], float).reshape(-1, 3)
        labels = np.array([row[3] for row in rows], object)
        kinds = np.array([*map(mark_kind, labels)], object)
        epochs, onsets, durations = numbers.T
        within = np.floor(np.c_[onsets, onsets + durations] * sfreq + _ROUNDING)
        within = np.clip(within, 0, n_times)
        spans = (within + epochs[:, None] * n_times).astype(np.intp)
        void = spans[(kinds == "void") & (spans[:, 1] > spans[:, 0])]
        ends = np.arange(n_epochs + 1) * n_times
        breaks = np.unique(np.r_[ends, spans[kinds == "break", 0], void.ravel()])
        is_bad = (kinds == "bad") & (within[:, 0] < n_times)
        bad = spans[is_bad]
        bad[:, 1] = np.maximum(bad[:, 1], bad[:, 0] + 1)
        return cls(sfreq, breaks, void, bad, labels[is_bad])

    @classmethod
    def joined(cls, runs: Sequence["Timeline"]) -> Self:
        """Lay the timelines of several Raws end to end."""
        starts = np.cumsum([0, *(run.n_times for run in runs)])
        pairs, sfreq = list(zip(runs, starts[:-1], strict=True)), runs[0].sfreq
        skipped = [run.skipped.spans + start for run, start in pairs if run.skipped]
        return cls(
            sfreq,
            np.unique(np.concatenate([run.breaks + start for run, start in pairs])),
            np.vstack([run.void_spans + start for run, start in pairs]),
            np.vstack([run.bad_spans + start for run, start in pairs]),
            np.concatenate([run.bad_labels for run in runs]),
            Skipped(np.vstack(skipped), int(starts[-1]), sfreq) if skipped else None,
        )

    def skipping(self, skipped: Skipped) -> Self:
        """Return the timeline with these spans void, and a break at each end."""
        if not skipped.spans.size:
            return self
        return replace(
            self,
            breaks=np.union1d(self.breaks, skipped.spans),
            void_spans=np.vstack([self.void_spans, skipped.spans]),
            skipped=skipped,
        )

    def faded(self, x: Array, window: Window) -> Array:
        """Return a window's correction, faded out towards the skipped spans."""
        share = self.skipped.share(*window[:2]) if self.skipped else None
        return x if share is None else x * share

    def ignoring(self, labels: Collection[str]) -> Self:
        """Return the timeline without the brief bad spans of these descriptions."""
        keep = np.array([label not in labels for label in self.bad_labels], bool)
        keep |= np.diff(self.bad_spans)[:, 0] > MAX_EYE_MARK * self.sfreq
        if keep.all():
            return self
        spans, kept = self.bad_spans[keep], self.bad_labels[keep]
        return replace(self, bad_spans=spans, bad_labels=kept)

    def without_bad_spans(self) -> Self:
        """Return the timeline with its breaks and void spans alone."""
        return replace(
            self, bad_spans=self.bad_spans[:0], bad_labels=self.bad_labels[:0]
        )

    @property
    def n_times(self) -> int:
        """The number of samples."""
        return int(self.breaks[-1])

    @cached_property
    def edges(self) -> Indices:
        """Each block's first sample, and the end."""
        starts = block_starts(np.diff(self.breaks), self.sfreq)
        return np.append(starts, self.n_times)

    @cached_property
    def first(self) -> Mask:
        """The blocks that follow a break."""
        return np.isin(self.edges[:-1], self.breaks)

    @cached_property
    def void(self) -> Mask:
        """The blocks in which nothing was recorded, or that are skipped."""
        return covered(self.edges, self.void_spans)

    @cached_property
    def marked(self) -> Mask:
        """The blocks that are void, or in a bad span."""
        return self.void | covered(self.edges, self.bad_spans)

    @cached_property
    def stretches(self) -> list[Window]:
        """The windows from break to break, without the void ones."""
        limits = np.c_[self.breaks[:-1], self.breaks[1:]][~self.void[self.first]]
        return [Window(start, stop, start, stop) for start, stop in limits.tolist()]

    @property
    def markers(self) -> str:
        """What has marked the blocks, for a message."""
        if self.skipped:
            return "BAD annotations and those in skip_by_annotation"
        return "BAD annotations"

    @property
    def usable_seconds(self) -> float:
        """The time outside bad spans."""
        return float(np.diff(self.edges)[~self.marked].sum() / self.sfreq)

    @cached_property
    def centres(self) -> Array:
        """Each block's middle, in samples."""
        return (self.edges[:-1] + self.edges[1:] - 1) / 2

    def block_means(self, x: np.ndarray) -> Array:
        """Return the means of rows with all samples."""
        return np.add.reduceat(x, self.edges[:-1], 1, float) / np.diff(self.edges)

    def block_at(self, times: Any) -> Indices:
        """Return the block of each of these samples."""
        return np.searchsorted(self.edges, times, "right") - 1

    def blocks_in(self, start: int, stop: int) -> slice:
        """Return the blocks that hold some samples."""
        first, last = self.block_at([start, stop - 1])
        return slice(first, last + 1)

    def breaks_in(self, window: Window) -> Indices:
        """Return the breaks inside a window, counted from its start."""
        first, last = np.searchsorted(self.breaks, [window.start + 1, window.stop])
        return self.breaks[first:last] - window.start
