"""Active epochs, and the components that are concentrated in them."""

import math

import numpy as np
from scipy import ndimage, optimize, special

from .._typing import Array

_FALSE_ALARMS = 1e-3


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

    # A window holds one independent value at the least.
    fewest, most = 0.5, 1e4
    if misfit(fewest) <= 0:
        shape = fewest
    elif misfit(most) >= 0:
        shape = most
    else:
        shape = optimize.brentq(misfit, fewest, most)
    top, middle = special.gammainccinv(shape, [_FALSE_ALARMS, 0.5])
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
    sizes = np.sqrt(np.diag(total))[:, None]
    sizes = np.maximum(sizes, 1e-7 * sizes.max())
    powers, axes = np.linalg.eigh(total / sizes / sizes.T)
    rank = min(max_rank, np.count_nonzero(powers > 1e-8 * powers[-1]))
    powers, axes = powers[::-1][:rank], axes[:, ::-1][:, :rank]
    whitener = axes / sizes / np.sqrt(powers)
    shares, rotation = np.linalg.eigh(whitener.T @ quiet @ whitener)
    shares = np.clip(shares, 1e-12, 1)
    filters = whitener @ rotation / np.sqrt(shares)
    patterns = axes * sizes * np.sqrt(powers) @ rotation * np.sqrt(shares)
    return 1 / shares - 1, filters, patterns


def chance_ratio(n_dimensions: int, n_active: float, n_quiet: float) -> float:
    """Return the largest ratio that :func:`separate` finds in stationary noise.

    The counts are of independent samples. With a known quiet covariance this is
    ``(1 + sqrt(n / T)) ** 2``, which a sample eigenvalue passes when the true one
    passes ``1 + sqrt(n / T)``.
    """
    a, q = n_dimensions / n_active, min(n_dimensions / n_quiet, 0.9)
    return ((1 + math.sqrt(a + q - a * q)) / (1 - q)) ** 2
