"""Predicting what gaps, bursts or a new reference have taken from the samples."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from .._typing import Array, Indices, Mask
from ..kernels.linear import restore, solve_normal
from .faults import Burst

_RIDGE = 1e-6  # far below any EEG's weakest direction, and far above rounding


@dataclass(frozen=True)
class Repair:
    """Restores scaled rows from each other, so they stay in the stored ones' span."""

    covariance: Array
    scales: Array
    absent: Mask  # the rows that are missing at all times
    lost: Array  # columns; the directions that are missing at all times
    bursts: list[Burst]

    @cached_property
    def _precision(self) -> Array:
        return solve_normal(self.covariance, np.eye(len(self.covariance)), _RIDGE)

    def bursts_in(self, start: int, stop: int) -> list[Burst]:
        """Return the bursts that touch some samples."""
        return [x for x in self.bursts if x.start < stop and x.stop > start]

    def apply(self, x: Array, gaps: Mask | None, times: Indices) -> None:
        """Repair all rows in place; ``times`` are their samples in the recording."""
        absent = np.broadcast_to(self.absent[:, None], x.shape)
        gaps = absent if gaps is None else gaps | absent
        x[gaps] = 0.0
        bursts = self.bursts_in(times[0], times[-1] + 1)
        ends = np.searchsorted(times, [t for burst in bursts for t in burst[:2]])
        changes = np.flatnonzero(np.diff(gaps).any(axis=0)) + 1
        cuts = np.unique(np.r_[0, changes, ends, times.size])
        for start, stop in pairwise(cuts):
            patterns = [
                burst.patterns[: len(x)] / self.scales[:, None]
                for burst in bursts
                if burst.start <= times[start] < burst.stop
            ]
            missing = np.eye(len(x))[:, gaps[:, start]]
            directions = np.hstack([missing, *patterns, self.lost])
            directions = directions[:, directions.any(axis=0)]
            if directions.size:
                x[:, start:stop] = restore(
                    x[:, start:stop], directions, self._precision
                )
