"""Which channels and frequencies the plots show."""

from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from .._logging import listed
from .._typing import Array
from ..metrics.pair import DRIFT, LOWPASS, Pair
from .figure import NEUTRAL, literal

# A channel this many times the median one is left out. Blinks make Fp1 about ten times.
_MAX_RMS_RATIO = 30

BAND = f"{DRIFT:g}–{LOWPASS:g} Hz"


def without_mains(pair: Pair) -> Pair:
    """Limit the data to `BAND`, since mains noise can hide everything else."""
    before, after = (data * pair.scales for data in pair.scaled)
    return replace(pair, before=before, after=after)


def rms(pair: Pair, data: Array) -> Array:
    """Return each channel's RMS over the good samples."""
    norms = np.array([np.linalg.norm(row[pair.good]) for row in data])
    return norms / np.sqrt(max(pair.good.sum(), 1))


def removed_rms(pair: Pair) -> Array:
    """Return the RMS of what was taken from each channel."""
    return rms(pair, pair.before - pair.after)


def without_outliers(figure: Figure, pair: Pair) -> Pair:
    """Leave out channels that would flatten all others, and name them in the figure.

    They are judged before cleaning, so a cleaning that diverged stays in view.
    """
    sizes = rms(pair, pair.before) / pair.scales[:, 0]
    outlying = sizes > _MAX_RMS_RATIO * np.median(sizes)
    if not outlying.any():
        return pair
    names, types = np.array(pair.ch_names), np.array(pair.ch_types)
    note = f"Too large to show with the others: {listed(names[outlying].tolist())}"
    figure.supxlabel(literal(note), fontsize="small", color=NEUTRAL)
    return replace(
        pair,
        ch_names=names[~outlying].tolist(),
        ch_types=types[~outlying].tolist(),
        scales=pair.scales[~outlying],
        positions=pair.positions[~outlying],
        before=pair.before[~outlying],
        after=pair.after[~outlying],
    )
