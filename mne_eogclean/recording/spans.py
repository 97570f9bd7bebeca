"""Breaks and bad spans, read from annotations."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

_BREAK = re.compile(r"(bad[ _])?boundary|edge($|[ _])|new segment")
_OCULAR = re.compile(r"blink|eog|sacc|ocular|(?<![a-z])eye")


def _kind(description: str) -> str | None:
    # BrainVision files put a marker type in front of the description.
    text = re.sub(r"^comment/", "", description.lower().strip())
    if _BREAK.match(text):
        return "break"
    if text.startswith("bad_acq_skip"):
        return "void"
    if text.startswith("bad") and not _OCULAR.search(text):
        return "bad"
    return None


def any_matter(descriptions: Iterable[str]) -> bool:
    """Tell whether any of these annotations marks a break or a bad span."""
    return any(map(_kind, set(descriptions)))


@dataclass
class Spans:
    """Where a recording is broken, bad or empty, in samples."""

    breaks: set[int] = field(default_factory=set)
    bad: list[tuple[int, int]] = field(default_factory=list)
    void: list[tuple[int, int]] = field(default_factory=list)

    def add(
        self,
        annotations: Iterable[tuple[float, float, str]],
        sfreq: float,
        first_time: float,
        limits: tuple[int, int],
    ) -> None:
        """Take in the (onset, duration, description) of one run or epoch."""
        self.breaks.update(limits)
        for onset, duration, description in annotations:
            kind = _kind(description)
            if kind is None:
                continue
            # EEGLAB puts a boundary half a sample before the first new sample.
            ends = (np.array([onset, onset + duration]) - first_time) * sfreq + 0.55
            start, stop = map(int, np.clip(np.floor(ends) + limits[0], *limits))
            if kind == "break":
                self.breaks.add(start)
            elif kind == "void" and stop > start:
                self.breaks.update((start, stop))
                self.void.append((start, stop))
            elif start < limits[1]:
                self.bad.append((start, max(stop, start + 1)))
