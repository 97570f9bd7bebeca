"""Rough patterns of the sources that may be ocular."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from ..._typing import Array
from .octaves import Band
from .shrinkage import smooth

_N_CANDIDATES = 8
_ROTATIONS = 12


def candidates(bands: Sequence[Band]) -> tuple[Array, Array]:
    """Return the candidates' patterns, and the covariance of the fast background.

    Blinks, saccades and slow movements share one trait: under 8 Hz they are far
    stronger than the background from 4 to 16 Hz predicts, even if they never pause.
    """
    calm = [_calm_covariance(band.data) for band in bands[:5]]
    n = len(calm[0])
    background = sum(c / np.trace(c) for c in calm[3:])
    ridge = 1e-3 + 0.2 * n / max(bands[4].times.size, 1)
    background = background + ridge * np.diag(np.diag(background) + 1e-3 / n)
    levels = [_level(covariance, background) for covariance in calm]
    slow = sum(bands[b].covariance / levels[b] for b in range(4))
    filters = linalg.eigh(slow, background)[1][:, : -_N_CANDIDATES - 1 : -1]
    # The lowest band has few independent samples, and the most drift.
    mixes = [filters.T @ bands[b].data / np.sqrt(levels[b]) for b in range(1, 5)]
    patterns = background @ filters @ _unmix(mixes)
    return patterns / np.linalg.norm(patterns, axis=0), background


def robust_weights(x: Array) -> Array:
    """Return weights under 1 for the samples in which the rows are unusually large."""
    weights = np.ones(x.shape[1])
    if x.shape[1] > 3 * len(x) and x.any():
        step = 1 + x.shape[1] // 3000
        for _ in range(2):
            some = x[:, ::step] * np.sqrt(weights[::step])
            scatter = some @ some.T
            scatter += 1e-9 * np.sum(x**2) / len(x) * np.eye(len(x))
            distance = np.einsum("it,it->t", x, np.linalg.inv(scatter) @ x)
            power = smooth(distance[None])[0]
            usual = np.median(power) + 1e-30
            weights = (usual / np.maximum(power, usual)) ** 2
    return weights


def _calm_covariance(x: Array) -> Array:
    if not x.any():
        return np.eye(len(x))
    x = np.ascontiguousarray(x[:, :: max(x.shape[1] // 1800, 1)])
    weights = robust_weights(x)
    return (x * weights) @ x.T / weights.sum()


def _level(covariance: Array, background: Array) -> float:
    """Return a band's power relative to the background, in a typical direction."""
    ratios = linalg.eigvalsh(covariance, background)
    return float(np.median(ratios[ratios > 1e-6 * ratios[-1]]))


def _unmix(bands: Sequence[Array]) -> Array:
    """Return the mixing of sources whose variances rise and fall independently."""
    n = len(bands[0])
    bands, mixing = [z for z in bands if z.size], np.eye(n)
    for _ in range(_ROTATIONS if bands else 0):
        scatter = np.zeros((n, n, n))  # one for each source, weighted to its calm times
        for z in bands:
            variances = smooth(z**2) + 1e-12
            some = variances[:, :: 1 + z.shape[1] // 300]
            variances += 0.5 * np.median(some, axis=1, keepdims=True)
            z, weights = np.ascontiguousarray(z[:, ::2]), 1 / variances[:, ::2]
            scatter += [(z * row) @ z.T for row in weights]
        turn = np.eye(n)
        for j in range(n):  # regress source j out of each of the others
            cross = scatter @ turn[j]
            shares = np.sum(turn * cross, axis=1) / (cross @ turn[j] + 1e-30)
            shares[j] = 0.0
            turn -= np.outer(shares, turn[j])
        bands, mixing = [turn @ z for z in bands], mixing @ np.linalg.inv(turn)
    return mixing
