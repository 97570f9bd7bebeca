"""Active epochs, and the components that are concentrated in them."""

import math

import numpy as np
from scipy import ndimage, optimize, special

from .._typing import Array

_FALSE_ALARM_RATE = 1e-3
# The range of the Gamma distribution's shape, which is half the number of independent
# values in a window. There is one at the least.
_MIN_SHAPE, _MAX_SHAPE = 0.5, 1e4
_MIN_RELATIVE_SD = 1e-7  # of the largest channel's; a flat one is not scaled up further
_RANK_TOL = 1e-8  # of the largest eigenvalue
_MIN_QUIET_SHARE = 1e-12  # keeps the ratio finite for a source that is silent at rest
_MAX_DIMENSIONS_PER_SAMPLE = 0.9  # the ratio by chance is infinite at 1


def power_envelope(traces: Array, width: float) -> Array:
    """Average the squared norm of the traces over about ``width`` centred samples."""
    power = np.einsum("ij,ij->j", traces, traces)
    return ndimage.uniform_filter1d(power, 2 * int(width / 2) + 1)


def gamma_threshold(power: Array) -> float:
    """Return the power that a Gaussian background passes once in a thousand samples.

    Such a background has a Gamma distribution of power. It is fitted to the first
    decile and the median, which artifacts hardly move.
    """
    decile, median = np.quantile(power, [0.1, 0.5])

    def misfit(shape: float) -> float:
        low, middle = special.gammaincinv(shape, [0.1, 0.5])
        return float(decile * middle - median * low)

    if misfit(_MIN_SHAPE) <= 0:
        shape = _MIN_SHAPE
    elif misfit(_MAX_SHAPE) >= 0:
        shape = _MAX_SHAPE
    else:
        shape = optimize.brentq(misfit, _MIN_SHAPE, _MAX_SHAPE)
    top, middle = special.gammainccinv(shape, [_FALSE_ALARM_RATE, 0.5])
    return float(median * top / middle)


def separate(active: Array, quiet: Array, max_rank: int) -> tuple[Array, Array, Array]:
    """Solve the generalised eigenproblem of two covariances of any rank.

    Returns the ratios of active to quiet power in falling order, and the filters and
    the patterns as columns. Components have unit quiet power. They are sought within
    the ``max_rank`` strongest principal directions.
    """
    # The sum is well conditioned even if a source is exactly silent between epochs.
    total = active + quiet
    # One huge channel must not hide the others from the test of rank.
    stds = np.sqrt(np.diag(total))[:, None]
    stds = np.maximum(stds, _MIN_RELATIVE_SD * stds.max())
    powers, axes = np.linalg.eigh(total / stds / stds.T)
    rank = min(max_rank, np.count_nonzero(powers > _RANK_TOL * powers[-1]))
    powers, axes = powers[::-1][:rank], axes[:, ::-1][:, :rank]
    whitener = axes / stds / np.sqrt(powers)
    colourer = axes * stds * np.sqrt(powers)

    quiet_shares, rotation = np.linalg.eigh(whitener.T @ quiet @ whitener)
    quiet_shares = np.clip(quiet_shares, _MIN_QUIET_SHARE, 1)
    ratios = 1 / quiet_shares - 1
    filters = whitener @ rotation / np.sqrt(quiet_shares)
    patterns = colourer @ rotation * np.sqrt(quiet_shares)
    return ratios, filters, patterns


def chance_ratio(n_dimensions: int, n_active: float, n_quiet: float) -> float:
    """Return the largest ratio that :func:`separate` finds in stationary noise.

    The counts are of independent samples. With a known quiet covariance this is
    ``(1 + sqrt(n / T)) ** 2``, which a sample eigenvalue passes when the true one
    passes ``1 + sqrt(n / T)``.
    """
    a = n_dimensions / n_active
    q = min(n_dimensions / n_quiet, _MAX_DIMENSIONS_PER_SAMPLE)
    return ((1 + math.sqrt(a + q - a * q)) / (1 - q)) ** 2
