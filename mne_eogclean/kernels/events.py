"""Blinks and saccades as spans of samples, and what can be measured around them."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from .._typing import Array, Indices, Mask


@dataclass(frozen=True)
class Events:
    """Ocular events in order of their peaks; each field has an entry an event."""

    onset: Indices  # first sample
    offset: Indices  # one past the last sample
    peak: Indices  # top of a blink, or steepest point of a saccade
    is_blink: Mask  # False for a saccade

    def __len__(self) -> int:
        return len(self.peak)

    @property
    def blinks(self) -> Self:
        """The blinks alone."""
        return self.select(self.is_blink)

    @property
    def saccades(self) -> Self:
        """The saccades alone."""
        return self.select(~self.is_blink)

    def select(self, which: Mask | Indices) -> Self:
        """Return some of the events."""
        return type(self)(*(getattr(self, f.name)[which] for f in fields(self)))

    def within(self, start: int, stop: int) -> Self:
        """Return the events that peak in a stretch, cut to it and counted from it."""
        some = self.select(np.arange(*np.searchsorted(self.peak, [start, stop])))
        onset, offset = np.clip([some.onset, some.offset], start, stop) - start
        return replace(some, onset=onset, offset=offset, peak=some.peak - start)

    def mask(self, n_times: int, pad: int = 0) -> Mask:
        """Return True during the events and for ``pad`` samples on either side."""
        edges = np.clip([self.onset - pad, self.offset + pad], 0, n_times)
        opened, closed = (np.bincount(at, minlength=n_times + 1) for at in edges)
        return np.cumsum(opened - closed)[:-1] > 0

    def clearest(self, traces: Array) -> Indices:
        """Return for each event the row that changes most in it, for its background."""
        if not len(self):
            return self.peak
        start = np.where(self.is_blink, self.peak, self.offset - 1)
        lag = max(int(np.median(start - self.onset)), 1)
        usual = np.median(np.abs(np.diff(traces[:, ::lag])), axis=1, keepdims=True)
        changes = traces.take(start, 1, mode="clip") - traces[:, self.onset]
        return (np.abs(changes) / (usual + 1e-12)).argmax(axis=0)


def locked_energy(data: Array, trials: Indices, signs: Array | float = 1.0) -> Array:
    """Estimate without bias each row's energy, over all trials, of what they share.

    ``trials`` has the samples of one trial in each row.
    """
    total, own = np.zeros((len(data), trials.shape[1])), np.zeros(len(data))
    for trial, sign in zip(trials, np.broadcast_to(signs, len(trials)), strict=True):
        total += sign * data[:, trial]
        own += np.sum(data[:, trial] ** 2, axis=1)
    return own if len(trials) == 1 else (np.sum(total**2, 1) - own) / (len(trials) - 1)
