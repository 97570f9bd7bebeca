"""Small least-squares tools that do not mind scale or missing rank."""

import numpy as np

from .._typing import Array, Mask


def solve_normal(gram: Array, cross: Array, ridge: float = 1e-9) -> Array:
    """Solve ``weights @ gram = cross``, with a ridge relative to each variance."""
    std = np.sqrt(np.diag(gram))
    std = np.where(std > 0, std, 1.0)
    unit = gram / np.outer(std, std) + ridge * np.eye(len(std))
    return np.linalg.solve(unit, (cross / std).T).T / std


def explained(targets: Array, predictors: Array) -> Array:
    """Return the energy of each row of ``targets`` that the predictors account for."""
    cross = targets @ predictors.T
    return np.sum(solve_normal(predictors @ predictors.T, cross) * cross, axis=1)


def predictor(covariance: Array, missing: Mask) -> Array:
    """Return the matrix that best predicts the missing rows from the others."""
    known = covariance[:, ~missing]
    return solve_normal(known[~missing], known[missing], ridge=1e-4)


def null_space(x: Array) -> Array:
    """Return orthonormal columns for the directions in which ``x`` does not vary."""
    if x.shape[1] < 3 * len(x):
        return np.empty((len(x), 0))
    values, vectors = np.linalg.eigh(x @ x.T)
    return vectors[:, values < 1e-9 * np.median(values)]


def spikiness(x: Array) -> Array:
    """Return each row's RMS over its robust RMS: 1 if Gaussian, more for eyes."""
    rms = np.sqrt(np.mean(x**2, axis=-1))
    robust = 1.4826 * np.median(np.abs(x), axis=-1)
    return rms / np.maximum(robust, 1e-3 * rms + np.finfo(float).tiny)
