"""Small least-squares and robust tools that do not mind scale or missing rank.

Where threads work side by side, thin products are written with ``np.dot``. It releases
the GIL, and ``@`` does not if its result is small.
"""

import numpy as np
from scipy import linalg, special

from .._typing import Array, Mask
from .jit import jit_exact
from .threads import checkpoint

# Power below this share of the median direction's is rounding, as in float32 files.
_NO_POWER = 1e-9


def solve_normal(gram: Array, cross: Array, ridge: float = 1e-9) -> Array:
    """Solve ``weights @ gram = cross``, with a ridge relative to each variance."""
    checkpoint()
    std = np.sqrt(np.diag(gram))
    std = np.where(std > 0, std, 1.0)
    unit = gram / np.outer(std, std) + ridge * np.eye(len(std))
    return np.linalg.solve(unit, (cross / std).T).T / std


def regress(targets: Array, predictors: Array) -> Array:
    """Return the part of each row of ``targets`` that the predictors account for."""
    return solve_normal(predictors @ predictors.T, targets @ predictors.T) @ predictors


def restore(x: Array, directions: Array, precision: Array) -> Array:
    """Replace what ``x`` holds along some directions by what the others predict.

    For the direction of one channel, this interpolates that channel.
    """
    basis = linalg.orth(directions / np.linalg.norm(directions, axis=0))
    weighted = basis.T @ precision
    return x - basis @ (np.linalg.solve(weighted @ basis, weighted) @ x)


def null_space(covariance: Array) -> Array:
    """Return orthonormal columns for the directions that hold no power."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors[:, values < _NO_POWER * np.median(values)]


def finite_rows(x: Array) -> Mask:
    """Mark the rows without NaN or infinity, by their sums."""
    with np.errstate(all="ignore"):
        return np.isfinite(np.dot(x, np.ones(x.shape[1])))


def robust_std(x: Array) -> Array:
    """Return each row's standard deviation between events, from its MAD."""
    deviations = np.abs(x - np.median(x, axis=-1, keepdims=True))
    return np.median(deviations, axis=-1) / special.ndtri(0.75)


def spikiness(x: Array) -> Array:
    """Return each row's standard deviation over its robust one: 1 if Gaussian."""
    std = x.std(axis=-1)
    return std / np.maximum(robust_std(x), 1e-3 * std + np.finfo(float).tiny)


def principal_components(x: Array, count: int) -> Array:
    """Return up to ``count`` principal components of the rows, each of unit norm."""
    power, axes = np.linalg.eigh(x @ x.T)
    keep = np.flatnonzero(power > _NO_POWER * power.max(initial=0.0))[::-1][:count]
    return (axes[:, keep] / np.sqrt(power[keep])).T @ x


def explained_power(targets: Array, predictors: Array) -> float:
    """Return the sum of squares of what `regress` gives."""
    cross = targets @ predictors.T
    return float(np.sum(solve_normal(predictors @ predictors.T, cross) * cross))


@jit_exact
def subtract_scaled(x: Array, artifact: Array, scales: Array) -> None:
    """Do ``x -= artifact * scales[:, None]`` in one pass. Gaps in ``x`` stay gaps."""
    for row in range(x.shape[0]):
        scale = scales[row]
        for t in range(x.shape[1]):
            x[row, t] -= artifact[row, t] * scale
