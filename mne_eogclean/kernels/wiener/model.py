"""The fitted filter, and how it turns data into sources."""

from typing import NamedTuple

import numpy as np

from ..._typing import Array, Mask
from .octaves import join, split, split_each
from .pulses import Blink
from .shrinkage import TUNING, Tuning, shrink


class Filter(NamedTuple):
    """What turns data into ocular sources, and those into the artifact."""

    patterns: Array  # (n_channels, n_sources), each 1 where it is largest
    filters: Array  # (n_bands, n_sources, n_channels + n_leads)
    noise: Array  # (n_bands, n_sources, n_sources); the brain behind the filters
    in_full: Mask  # the sources that are removed at all times, and not shrunk


def estimate_sources(
    mixes: Array,
    noise: Array,
    sfreq: float,
    tuning: Tuning = TUNING,
    blink: Blink | None = None,
    in_full: Mask | None = None,
) -> Array:
    """Return the sources, given the data through each band's filters.

    ``mixes`` is (n_bands, n_sources, n_times), or a stack of such stretches.
    """
    n, octaves = mixes.shape[-1], (sfreq, tuning.edges, tuning.highest)
    bands = split_each(mixes, *octaves)
    times = [(np.arange(z.shape[-1]) + 0.5) / z.shape[-1] for z in bands]
    means = None
    if blink:
        is_blink = np.arange(mixes.shape[1]) == blink.source
        expected = blink.expected(bands, n, sfreq)
        means = [np.multiply.outer(is_blink, x) for x in split(expected, *octaves)]
    return join(shrink(bands, times, noise, tuning, means, in_full), n)
