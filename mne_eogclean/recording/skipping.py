"""The spans that ``skip_by_annotation`` names, and the fade of a correction at them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

import numpy as np

from .._typing import Array, Indices

Skip: TypeAlias = str | Sequence[str] | None

# s. A fade this long adds little above 4 Hz, and is shorter than a blink.
FADE = 0.25


def prefixes(skip: Any) -> tuple[str, ...]:
    """Return how descriptions must begin, in upper case, to be skipped as in MNE."""
    given = () if skip is None else [skip] if isinstance(skip, str) else skip
    is_list = isinstance(given, list | tuple) or getattr(given, "ndim", 0) == 1
    if not (is_list and all(isinstance(text, str) for text in given)):
        raise TypeError(
            "skip_by_annotation must be the start of a description, a list of them, or "
            f"None; got {skip!r}."
        )
    return tuple(text.upper() for text in given)


@dataclass(frozen=True)
class Skipped:
    """The skipped spans of epochs that are laid end to end; a Raw is a single one."""

    spans: Indices  # rows of start and stop, in order, and apart within an epoch
    epoch_size: int
    sfreq: float

    @classmethod
    def of(
        cls, marks: Iterable[tuple[int, float, float]], sfreq: float, epoch_size: int
    ) -> Self:
        """Join marks, each an epoch, an onset from its start and a duration."""
        spans: list[list[int]] = []
        for epoch, onset, duration in sorted(marks):
            within = np.round(np.array([onset, onset + duration]) * sfreq)
            start, stop = map(int, within.clip(0, epoch_size) + epoch * epoch_size)
            if spans and start < spans[-1][1]:
                spans[-1][1] = max(spans[-1][1], stop)
            elif start < stop:
                spans.append([start, stop])
        return cls(np.array(spans, np.intp).reshape(-1, 2), epoch_size, sfreq)

    @property
    def size(self) -> int:
        """The number of skipped samples."""
        return int(np.diff(self.spans).sum())

    def cover(self, n_times: int) -> bool:
        """Tell whether the spans leave only samples at which the fade is zero."""
        gaps = np.diff(np.r_[0, self.spans.ravel(), n_times])[::2]
        return bool(self.spans.size and gaps.max() <= 2)

    def others(self, numbers: Indices) -> Indices:
        """Return the samples that have these numbers among those not skipped."""
        before = np.r_[0, np.cumsum(np.diff(self.spans))]
        passed = np.searchsorted(self.spans[:, 0] - before[:-1], numbers, "right")
        return numbers + before[passed]

    def share(self, start: int, stop: int) -> Array | None:
        """Return the share of a correction to apply at some samples, if not all of it.

        It falls to zero before a span, and rises after it, within the span's epoch.
        """
        size, reach = self.epoch_size, max(round(FADE * self.sfreq), 1)
        first = np.searchsorted(self.spans[:, 1], start - reach, "right")
        last = np.searchsorted(self.spans[:, 0], stop + reach)
        if first >= last:
            return None
        share = np.ones(stop - start)
        for low, high in self.spans[first:last].tolist():
            origin = low // size * size
            times = np.arange(
                max(low - reach, origin, start), min(high + reach, origin + size, stop)
            )
            distance = np.maximum(low - 1 - times, times - high).clip(0)
            share[times - start] *= np.sin(np.pi / 2 * distance / reach) ** 2
        return share
