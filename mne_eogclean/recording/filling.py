"""Filling in, for a fit, the channels that are bad in only some of several runs.

Leaving them out would be simpler. But a run in which Fp1 and Fp2 are bad would then
cost all other runs their best view of the eyes.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from .._typing import Array, Indices, Mask
from ..kernels.linear import solve_normal
from .container import Container
from .scanning import scan_channels

_RIDGE = 1e-5  # of a channel's power; keeps the weights off the weakest directions
_ANY_REFERENCE = 100.0  # the power of a common signal that the weights must pass
_MIN_SECONDS = 5.0  # outside bad spans, to learn a channel from a run


class Run(NamedTuple):
    """A run, with marks over the first run's channels."""

    container: Container
    good: Mask  # the brain and EOG channels that are neither bad nor flat
    averaged: bool  # its EEG has the mean of the good channels for a reference


class Filling(NamedTuple):
    """Predicts the channels that a run lacks from its good ones."""

    good: Indices
    filled: Indices
    weights: Array  # (n_filled, n_good)
    averaged: Indices  # these get their mean for a reference, the filled ones included

    def apply(self, x: Array, n_channels: int) -> Array:
        """Return all channels from the good ones; any others are zero."""
        out = np.zeros((n_channels, x.shape[1]))
        with np.errstate(invalid="ignore"):
            out[self.good], out[self.filled] = x, self.weights @ x
            if self.averaged.size:
                out[self.averaged] -= out[self.averaged].mean(axis=0)
        return out


def find_fillings(
    runs: Sequence[Run], names: list[str], types: list[str]
) -> tuple[list[Filling | None], Mask]:
    """Return each run's filling, if it needs one, and the channels that all then have.

    A channel is learned from the run that has it and most of the other good ones.
    """
    is_eeg, goods = np.array(types) == "eeg", np.array([run.good for run in runs])
    leads = [name for name, kind in zip(names, types, strict=True) if kind == "eog"]
    timelines = [
        run.container.timeline(np.array(names)[run.good].tolist()) for run in runs
    ]
    long = np.array([timeline.usable_seconds >= _MIN_SECONDS for timeline in timelines])
    known = goods[long].any(axis=0) | goods.all(axis=0)

    @cache
    def covariance(k: int) -> Array:
        rows = np.flatnonzero(goods[k])
        own = [names[row] for row in rows]
        scan = scan_channels(runs[k].container, timelines[k], own, leads, "repaired")
        found = np.zeros((len(names),) * 2)
        found[np.ix_(rows, rows)] = scan.covariance(np.arange(rows.size))
        if runs[k].averaged:  # over other channels than in the run that is filled
            usual = np.median(np.diag(found)[goods[k] & is_eeg])
            found += _ANY_REFERENCE * usual * np.outer(is_eeg, is_eeg)
        return found

    fillings: list[Filling | None] = []
    for run in runs:
        filled, good = np.flatnonzero(known & ~run.good), np.flatnonzero(run.good)
        weights = np.zeros((filled.size, len(names)))
        overlap = np.sum(goods & run.good, axis=1)
        for row, channel in zip(weights, filled.tolist(), strict=True):
            donor = int(np.argmax(np.where(long & goods[:, channel], overlap, -1)))
            shared = np.flatnonzero(goods[donor] & run.good)
            row[shared] = _regression(covariance(donor), channel, shared)
        averaged = np.flatnonzero(known & is_eeg & run.averaged)
        filling = Filling(good, filled, weights[:, good], averaged)
        fillings.append(filling if filled.size else None)
    return fillings, known


def _regression(covariance: Array, target: int, predictors: Indices) -> Array:
    gram = covariance[np.ix_(predictors, predictors)]
    return solve_normal(gram, covariance[target, predictors][None], _RIDGE)[0]
