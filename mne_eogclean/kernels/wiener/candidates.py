"""Rough patterns of the sources that may be ocular."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from ..._typing import Array
from .beamformer import complement
from .octaves import Band
from .shrinkage import smooth

_N_CANDIDATES = 8
_SLOW_BANDS = range(4)  # under 8 Hz
_BACKGROUND_BANDS = range(3, 5)  # 4 to 16 Hz
# 1 to 16 Hz. The lowest band has few independent samples, and the most drift.
_UNMIXING_BANDS = range(1, 5)

# The background's ridge, as a share of each variance. It grows with the number of rows
# over that of the samples, where a covariance is less certain.
_MIN_RIDGE, _RIDGE_FOR_FEW_SAMPLES = 1e-3, 0.2
_FLAT_ROW_VARIANCE = 1e-3  # of the mean variance; it gives a flat row a ridge too
_RANK_TOL = 1e-6  # of the largest eigenvalue

_MIN_SAMPLES_PER_ROW = 3  # with no more, `robust_weights` gives every sample 1
_N_REWEIGHTINGS = 2
_N_UNMIXING_ITERATIONS = 12
_VARIANCE_FLOOR = 0.5  # of a source's median; it bounds the weight of a quiet sample

# Samples are skipped down to about these numbers, to save time.
_SCATTER_SAMPLES = 3000
_COVARIANCE_SAMPLES = 1800
_MEDIAN_SAMPLES = 300


def candidates(bands: Sequence[Band], known: Array) -> tuple[Array, Array]:
    """Return the candidates' patterns, and the covariance of the fast background.

    Blinks, saccades and slow movements share one trait: under 8 Hz they are far
    stronger than the background from 4 to 16 Hz predicts, even if they never pause.

    The columns of ``known`` are patterns that come first, and keep their direction. So
    movements cannot bend the blinks' pattern, or split it into two candidates.
    """
    robust = [_robust_covariance(band.data) for band in bands[: _BACKGROUND_BANDS.stop]]
    n_rows = len(robust[0])
    background = sum(robust[b] / np.trace(robust[b]) for b in _BACKGROUND_BANDS)
    n_samples = max(bands[_BACKGROUND_BANDS[-1]].times.size, 1)
    ridge = _MIN_RIDGE + _RIDGE_FOR_FEW_SAMPLES * n_rows / n_samples
    variances = np.diag(background) + _FLAT_ROW_VARIANCE / n_rows
    background = background + ridge * np.diag(variances)

    # The strongest generalised eigenvectors of the slow bands against the background,
    # among the mixes that hold no known source.
    levels = [_relative_power(covariance, background) for covariance in robust]
    slow = sum(bands[b].covariance / levels[b] for b in _SLOW_BANDS)
    others = complement(known)
    axes = linalg.eigh(others.T @ slow @ others, others.T @ background @ others)[1]
    own = np.linalg.solve(background, known)
    own /= np.sqrt(np.sum(own * known, axis=0))  # as the others, of unit variance
    filters = np.c_[own, others @ axes[:, ::-1]][:, :_N_CANDIDATES]

    mixes = [filters.T @ bands[b].data / np.sqrt(levels[b]) for b in _UNMIXING_BANDS]
    patterns = background @ filters @ _unmix(mixes, known.shape[1])
    return patterns / np.linalg.norm(patterns, axis=0), background


def robust_weights(x: Array) -> Array:
    """Return weights under 1 for the samples in which the rows are unusually large."""
    n_rows, n_samples = x.shape
    weights = np.ones(n_samples)
    if n_samples <= _MIN_SAMPLES_PER_ROW * n_rows or not x.any():
        return weights
    step = 1 + n_samples // _SCATTER_SAMPLES
    ridge = 1e-9 * np.sum(x**2) / n_rows * np.eye(n_rows)  # for rank-deficient rows
    for _ in range(_N_REWEIGHTINGS):
        weighted = x[:, ::step] * np.sqrt(weights[::step])
        precision = np.linalg.inv(weighted @ weighted.T + ridge)
        distances = np.einsum("it,it->t", x, precision @ x)  # squared Mahalanobis
        power = smooth(distances[None])[0]
        usual = np.median(power) + 1e-30
        weights = (usual / np.maximum(power, usual)) ** 2
    return weights


def _robust_covariance(x: Array) -> Array:
    """Return a covariance in which unusually large samples count less."""
    if not x.any():
        return np.eye(len(x))
    step = max(x.shape[1] // _COVARIANCE_SAMPLES, 1)
    x = np.ascontiguousarray(x[:, ::step])
    weights = robust_weights(x)
    return (x * weights) @ x.T / weights.sum()


def _relative_power(covariance: Array, background: Array) -> float:
    """Return a band's power relative to the background, in a typical direction."""
    ratios = linalg.eigvalsh(covariance, background)
    return float(np.median(ratios[ratios > _RANK_TOL * ratios[-1]]))


def _unmix(bands: Sequence[Array], n_known: int) -> Array:
    """Return the mixing of sources whose variances rise and fall independently.

    The first ``n_known`` sources are in no other row, and keep their columns.
    """
    n_sources = len(bands[0])
    mixing = np.eye(n_sources)
    bands = [sources for sources in bands if sources.size]
    if not bands:
        return mixing
    for _ in range(_N_UNMIXING_ITERATIONS):
        scatters = np.zeros((n_sources, n_sources, n_sources))
        for sources in bands:
            scatters += _scatters_when_quiet(sources)
        unmixing = np.eye(n_sources)
        for j in range(n_known, n_sources):  # regress source j out of the others
            cross = scatters @ unmixing[j]
            slopes = np.sum(unmixing * cross, axis=1) / (cross @ unmixing[j] + 1e-30)
            slopes[j] = 0.0
            unmixing -= np.outer(slopes, unmixing[j])
        bands = [unmixing @ sources for sources in bands]
        mixing = mixing @ np.linalg.inv(unmixing)
    return mixing


def _scatters_when_quiet(sources: Array) -> list[Array]:
    """Return a scatter matrix for each source, weighted by its inverse variance."""
    variances = smooth(sources**2) + 1e-12
    step = 1 + sources.shape[1] // _MEDIAN_SAMPLES
    medians = np.median(variances[:, ::step], axis=1, keepdims=True)
    variances += _VARIANCE_FLOOR * medians
    # The bands are oversampled, so every other sample will do.
    sources = np.ascontiguousarray(sources[:, ::2])
    return [(sources * weights) @ sources.T for weights in 1 / variances[:, ::2]]
