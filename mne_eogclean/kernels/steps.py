"""The size of steps in a trace, such as saccades leave in the EOG."""

import numpy as np

from .._typing import Array, Indices

# A level is the mean over this long: whole periods of the mains, and one of alpha.
LEVEL_S = 0.1
# The two levels are this far apart: a saccade of 15 degrees takes nearly so long.
_GAP_S = 0.06
_MIN_LEVEL_S = 0.02  # near a break, a level may be that of only so long


def steps_at(x: Array, sfreq: float, times: Indices, limits: Indices) -> Array:
    """Return the level just after each of these samples, minus that just before.

    ``limits`` has the start and stop of each one's unbroken stretch. The result is NaN
    too near those, and where a sample is missing.
    """
    missing = ~np.isfinite(x)
    centred = np.where(missing, 0.0, x - (x[~missing][:1].sum()))
    sums, n_missing = np.r_[0, centred.cumsum()], np.r_[0, missing.cumsum()]

    def mean(start: Indices, stop: Indices) -> Array:
        start, stop = np.clip([start, stop], *limits.T)
        known = stop - start >= max(round(_MIN_LEVEL_S * sfreq), 1)
        known &= n_missing[stop] == n_missing[start]
        return (sums[stop] - sums[start]) / np.where(known, stop - start, np.nan)

    size, half = max(round(LEVEL_S * sfreq), 1), round(_GAP_S / 2 * sfreq)
    before, after = times - half, times + half
    return mean(after, after + size) - mean(before - size, before)
