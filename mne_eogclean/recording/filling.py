"""Filling a channel's gaps from the other channels."""

import numpy as np

from .._typing import Array, Indices
from ..kernels.linear import predictor
from .survey import Gap

_MAX_PATTERNS = 200  # past this many sets of missing channels, the rarest get zeros


def fill(x: Array, kinds: Indices, covariance: Array) -> None:
    """Replace missing samples by what the other rows predict, in place."""
    missing = kinds != Gap.BRIEF
    x[kinds == Gap.LOST] = 0.0
    times = np.flatnonzero(missing.any(axis=0) & ~missing.all(axis=0))
    packed = np.ascontiguousarray(np.packbits(missing[:, times], axis=0).T)
    keys = packed.view(f"V{packed.shape[1]}")[:, 0]
    _, group, counts = np.unique(keys, return_inverse=True, return_counts=True)
    for k in np.argsort(-counts)[:_MAX_PATTERNS]:
        at = times[group == k]
        rows = missing[:, at[0]]
        guess = predictor(covariance, rows) @ x[np.ix_(~rows, at)]
        seen, side = x[np.ix_(rows, at)], kinds[np.ix_(rows, at)]
        # A clipped sample is known to lie beyond its rail.
        x[np.ix_(rows, at)] = np.where(side * (guess - seen) < 0, seen, guess)


def estimate_covariance(x: Array, kinds: Indices) -> Array:
    """Return the covariance of samples with gaps."""
    complete = np.all(kinds == Gap.BRIEF, axis=0)
    if complete.all():
        return x @ x.T / max(x.shape[1], 1)
    x = np.where(kinds == Gap.LOST, 0.0, x)
    start = x[:, complete] if complete.mean() > 0.2 else x
    covariance = start @ start.T / start.shape[1]
    # Clipping hides just the largest samples, so the complete ones alone mislead.
    for _ in range(8 if np.any(np.abs(kinds) == 1) else 0):
        filled = x.copy()
        fill(filled, kinds, covariance)
        covariance = filled @ filled.T / x.shape[1]
    return covariance
