"""Keeping the filter from enlarging the spike potential at the start of saccades."""

from collections.abc import Sequence

import numpy as np

from ..._typing import Array
from .beamformer import Separation, lcmv

_LAGS = (0.008, 0.016, 0.024)  # s by which the spike may precede the steepest point
_RISE = 0.024  # s before its peak, when it has not begun
_STEP = 0.05  # s on each side of the steepest point
_N_STEP_AXES = 3
_MIN_SACCADES = 20
_MIN_SCORE = 2.0  # times the number of rows, which is what chance gives
_SPIKE_BANDS = (4, 5)  # over 8 Hz
_RANK_TOL = 0.2  # of the largest singular value; similar patterns count as one


def spike_pattern(
    arrays: Sequence[Array], saccades: Array, sfreq: float
) -> Array | None:
    """Return what all saccades share just before them, whatever their direction.

    ``saccades`` are their steepest points in seconds, with the arrays end to end.
    """
    if saccades.size < _MIN_SACCADES:
        return None
    starts = np.cumsum([0, *(x.shape[1] for x in arrays)])
    at = np.rint(saccades * sfreq).astype(np.intp)
    inside = np.split(at, np.searchsorted(at, starts[1:-1]))

    def values(lag: float) -> Array:
        parts = zip(arrays, inside, round(lag * sfreq) - starts[:-1], strict=True)
        return np.hstack(
            [x.take(own + shift, 1, mode="clip") for x, own, shift in parts]
        )

    steps = np.linalg.svd(values(_STEP) - values(-_STEP), full_matrices=False)[2]
    design = np.c_[np.ones(at.size), steps[:_N_STEP_AXES].T]
    solver = np.linalg.pinv(design)
    best, most = None, _MIN_SCORE * len(arrays[0])
    for lag in _LAGS:
        rises = values(-lag) - values(-lag - _RISE)
        weights = rises @ solver.T
        rest = rises - weights @ design.T
        errors = rest @ rest.T / (at.size - len(solver)) * (solver[0] @ solver[0])
        ridge = len(errors) / at.size  # few saccades tell little of a covariance
        errors += np.diag(ridge * np.diag(errors) + 1e-30)
        score = float(weights[:, 0] @ np.linalg.solve(errors, weights[:, 0]))
        if score > most:
            best, most = weights[:, 0], score
    return best


def without_spike(state: Separation, spike: Array, to_channels: Array) -> list[Array]:
    """Return filters under which subtracting the sources cannot enlarge the spike.

    A VEOG takes the spike for a look upward. So in the fast bands, the filters are made
    to give the mix of the patterns that comes closest to it in the channels.
    """
    patterns = state.patterns
    closest = np.linalg.lstsq(to_channels @ patterns, to_channels @ spike, _RANK_TOL)[0]
    filters = list(state.filters)
    for b in _SPIKE_BANDS:
        size = lcmv(np.c_[patterns, spike], state.brain[b])[0][-1]
        filters[b] = filters[b] + np.outer(closest - filters[b] @ spike, size)
    return filters
