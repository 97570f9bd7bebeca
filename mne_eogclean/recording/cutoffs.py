"""The causal high-pass with which a stream mimics the offline removal of drift."""

import numpy as np

from .._typing import Array
from ..kernels import causal
from ..kernels.faults import runs
from ..kernels.filters import apply_taps
from .leads import SLOW_HIGHPASS, mne_highpass
from .scan import Scan
from .setup import LIVE_CUTOFF
from .timeline import BLOCK_RATE

_SECONDS = (10.0, 300.0)  # the least and the most to judge by
_MAX_ROWS = 8  # the largest ones stand for the others


def live_cutoffs(scan: Scan, lead_highpass: float) -> Array:
    """Return each row's cutoff in Hz, given the leads' high-pass offline."""
    cutoffs = np.full(len(scan.names), LIVE_CUTOFF)
    unbroken = runs(~scan.timeline.first)
    start, stop = unbroken[np.diff(unbroken).argmax()] if unbroken.size else (0, 0)
    if stop - start < _SECONDS[0] * BLOCK_RATE:
        return cutoffs
    span = slice(start, min(stop, start + int(_SECONDS[1] * BLOCK_RATE)))
    for group, highpass in (scan.is_lead, lead_highpass), (~scan.is_lead, 0.0):
        if highpass > SLOW_HIGHPASS:  # too fast for block means
            cutoffs[group] = highpass / 3
        elif group.any():
            rows = np.flatnonzero(group)[np.argsort(-scan.amplitude[group])[:_MAX_ROWS]]
            waves = scan.waves[rows, span] / scan.amplitude[rows, None]
            level = scan.drift.level[rows, span] / scan.amplitude[rows, None]
            use = waves != 0
            drift = np.cumsum(np.diff(level, prepend=level[:, :1]) * use, axis=1)
            wanted = apply_taps(waves, mne_highpass(BLOCK_RATE, highpass))
            cutoffs[group] = causal.best_cutoff(waves + drift, wanted, use, BLOCK_RATE)
    return cutoffs
