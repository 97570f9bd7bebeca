"""The baseline of Epochs and Evoked, as their samples show it.

``crop`` and ``shift_time`` leave the attribute ``baseline`` as it was, so it may name
other samples than those whose mean was subtracted.
"""

import numpy as np

from .._typing import Array, Inst
from .channels import DATA_TYPES

_MAX_TRACES = 2000  # of epochs times channels; more show the baseline no better
# The mean of a baseline, relative to the amplitude. Filtering or resampling afterwards
# leaves it under this; the means of other spans are several times as large.
_MAX_MEAN = 0.05
_EXACT = 1e-5  # the same for a span that the attribute does not name


def find_baseline(inst: Inst, trials: Array) -> slice | None:
    """Return the samples whose mean was subtracted, if any was and they are there."""
    if inst.baseline is None:
        return None
    sfreq, times, (low, high) = inst.info["sfreq"], inst.times, inst.baseline
    low, high = times[0] if low is None else low, times[-1] if high is None else high
    start = int(np.ceil((low - times[0]) * sfreq - 1e-3))
    stop = int(np.floor((high - times[0]) * sfreq + 1e-3)) + 1
    sums = _running_sums(inst, trials)

    def means(length: int) -> Array:
        return np.median(np.abs(sums[:, length:] - sums[:, :-length]), axis=0) / length

    named = slice(max(start, 0), min(stop, times.size))
    if not sums.size:
        return named if named.stop > named.start else None
    if named.stop > named.start:
        total = sums[:, named.stop] - sums[:, named.start]
        named_mean = np.median(np.abs(total)) / (named.stop - named.start)
    else:
        named_mean = np.inf
    if named_mean < _EXACT:
        return named
    # A shift in time keeps the length, but for the rounding of the ends.
    for length in range(
        max(stop - start - 1, 1), min(stop - start + 1, times.size) + 1
    ):
        if (found := means(length)).min() < _EXACT:
            return slice(int(found.argmin()), int(found.argmin()) + length)
    return named if named_mean < _MAX_MEAN else None


def _running_sums(inst: Inst, trials: Array) -> Array:
    """Return the cumulative sums of some traces, each scaled to an amplitude of 1."""
    rows = np.flatnonzero(np.isin(inst.get_channel_types(), DATA_TYPES))
    pairs = np.arange(
        0, len(trials) * rows.size, 1 + len(trials) * rows.size // _MAX_TRACES
    )
    x = trials[pairs // max(rows.size, 1), rows[pairs % max(rows.size, 1)]].real
    x = x[np.isfinite(x).all(axis=1)]
    sizes = np.sqrt(np.mean(x**2, axis=1, keepdims=True))
    x = (x / np.where(sizes > 0, sizes, 1.0))[sizes[:, 0] > 0]
    return np.cumsum(np.pad(x, ((0, 0), (1, 0))), axis=1)


def baseline_means(trials: Array, baseline: slice) -> Array:
    """Return the mean of the finite samples in each epoch's and channel's baseline."""
    with np.errstate(invalid="ignore"):
        means = trials[..., baseline].mean(axis=2)
    for epoch, row in np.argwhere(~np.isfinite(means)):
        samples = trials[epoch, row, baseline]
        finite = samples[np.isfinite(samples)]
        means[epoch, row] = finite.mean() if finite.size else 0.0
    return means
