"""For given patterns, each band's spatial filter and the brain activity it passes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import linalg

from ..._typing import Array
from .octaves import Band
from .shrinkage import shrink, smooth

# A covariance skips samples down to about this many, since neighbours are much alike.
_COVARIANCE_SAMPLES = 1800
_MAX_SAMPLES_PER_KEPT = 3  # a sample that is kept stands for up to this many
# The covariance of the band above counts as this many samples, and as the second number
# more for each direction without a source.
_PRIOR_SAMPLES, _PRIOR_SAMPLES_PER_DIRECTION = 2, 6
_N_LOW_BANDS = 4  # those under 8 Hz, in which the eyes may never be quiet
# Fewer directions without a source do not predict the brain's rhythms in higher bands.
_MIN_DIRECTIONS_TO_CAP = 3
_CAP_MARGIN = 0.5  # divided by their number plus 1, since few directions predict poorly
# At first, samples are quiet up to this multiple of this quantile of the power.
_QUIET_FACTOR, _QUIET_QUANTILE = 1.5, 0.3
_SAMPLES_PER_DIRECTION = 3  # that it takes to estimate the power in one direction
# The weights of the median and the mean in the geometric mean of `_power_ratio`.
_MEDIAN_WEIGHT, _MEAN_WEIGHT = 0.7, 0.3
_MIN_POWER_RATIO = 1e-4  # keeps the expected covariance invertible


@dataclass(frozen=True)
class Separation:
    """Sources with fixed patterns; each list has an entry for each band."""

    patterns: Array  # (n_rows, n_sources)
    filters: list[Array]  # (n_sources, n_rows); each passes its own source alone
    noise: list[Array]  # (n_sources, n_sources); covariance of the brain that passes
    brain: list[Array]  # (n_rows, n_rows); the brain's covariance
    sources: list[Array]  # (n_sources, n_samples)

    def gated(self, gates: Sequence[Array]) -> Self:
        """Multiply each band's sources by its gate; the rest counts as brain."""
        pairs = zip(self.sources, gates, strict=True)
        return replace(self, sources=[sources * gate for sources, gate in pairs])

    def avoiding(self, source: int, directions: Array) -> Self:
        """Make one source's filters pass nothing of some further directions."""
        filters, blocked = [], np.c_[self.patterns, directions]
        if not directions.size or np.linalg.matrix_rank(blocked) < blocked.shape[1]:
            return self
        for weights, brain in zip(self.filters, self.brain, strict=True):
            filters.append(weights.copy())
            filters[-1][source] = lcmv(blocked, brain)[0][source]
        noise = [w @ brain @ w.T for w, brain in zip(filters, self.brain, strict=True)]
        return replace(self, filters=filters, noise=noise)

    @property
    def power(self) -> Array:
        """The mean square of each source in each band, (n_bands, n_sources)."""
        return np.array([np.sum(s**2, 1) / max(s.shape[1], 1) for s in self.sources])


def separate(
    bands: Sequence[Band],
    patterns: Array,
    background: Array,
    earlier: Separation | None = None,
) -> Separation:
    """Estimate the sources, learning the brain from when they were quiet ``earlier``.

    The low bands may never be quiet. So each band's covariance is shrunk towards that
    of the band above it, and the highest band's towards ``background``.
    """
    others = complement(patterns)
    n_others = others.shape[1]
    above = background
    filters: list[Array] = []
    noises: list[Array] = []
    brains: list[Array] = []
    for b in reversed(range(len(bands))):
        x, outlier_weights = bands[b].data, bands[b].bounds
        is_low, is_highest = b < _N_LOW_BANDS, b == len(bands) - 1

        if earlier is None:
            quiet = _initial_quiet_weights(x, patterns, above)
        else:
            axes, powers = _whitened_source_power(earlier, b, patterns)
            quiet = _quiet_weights(powers.sum(axis=0) / 2) ** 2
        scatter, count = _scatter(x, quiet * outlier_weights)
        expected = above * _power_ratio(scatter, count, above, others)
        brain = _shrunk_covariance(scatter, count, expected, n_others)
        weights, noise = lcmv(patterns, brain)

        if earlier is not None and is_low:
            # A weak source is often quiet while a strong one is not, so each gets a
            # filter from its own quiet times. The noise stays that of the quietest.
            rows = []
            for axis, power in zip(axes, powers, strict=True):
                scatter, count = _scatter(x, _quiet_weights(power) * outlier_weights)
                covariance = _shrunk_covariance(scatter, count, expected, n_others)
                rows.append(axis @ lcmv(patterns, covariance)[0])
            weights = np.linalg.solve(axes, np.array(rows))

        if not is_highest and (is_low or n_others >= _MIN_DIRECTIONS_TO_CAP):
            # Power along the patterns beyond what the other directions predict is
            # ocular, however steady it is.
            margin = 1 + _CAP_MARGIN / (1 + n_others)
            noise = _cap_covariance(noise, margin * lcmv(patterns, expected)[1])

        above = _matching_covariance(weights, noise, others, brain)
        filters.insert(0, weights)
        noises.insert(0, noise)
        brains.insert(0, above)
    mixes = [weights @ band.data for weights, band in zip(filters, bands, strict=True)]
    sources = shrink(mixes, [band.times for band in bands], noises)
    return Separation(patterns, filters, noises, brains, sources)


def complement(patterns: Array) -> Array:
    """Return orthonormal columns for the mixes of rows that hold no source."""
    return np.linalg.svd(patterns)[0][:, patterns.shape[1] :]


def lcmv(patterns: Array, covariance: Array) -> tuple[Array, Array]:
    """Return the LCMV beamformer's filters, and the covariance of their noise.

    Each filter passes its own pattern whole, none of the others, and the least noise.
    """
    weighted = np.linalg.solve(covariance, patterns)
    noise = np.linalg.inv(patterns.T @ weighted)
    return noise @ weighted.T, (noise + noise.T) / 2


def _whitened_source_power(
    earlier: Separation, b: int, patterns: Array
) -> tuple[Array, Array]:
    """Return mixes of the sources that whiten the noise, and their local power."""
    weights, noise = lcmv(patterns, earlier.brain[b])
    sources = weights @ earlier.patterns @ earlier.sources[b]
    axes = linalg.eigh(sources @ sources.T, noise)[1].T
    return axes, smooth((axes @ sources) ** 2)


def _quiet_weights(power: Array) -> Array:
    """Weigh samples by the inverse of their variance: unit noise plus ``power``."""
    return 1 / (1 + power)


def _initial_quiet_weights(x: Array, patterns: Array, covariance: Array) -> Array:
    """Weigh samples before the noise is known; those of least power count in full."""
    weights, noise = lcmv(patterns, covariance)
    sources = weights @ x
    distances = np.sum(sources * (np.linalg.inv(noise) @ sources), axis=0)
    power = smooth(distances[None])[0] + 1e-30
    limit = _QUIET_FACTOR * np.quantile(power, _QUIET_QUANTILE) if power.size else 1.0
    return (limit / np.maximum(power, limit)) ** 2


def _scatter(x: Array, weights: Array) -> tuple[Array, float]:
    """Return the weighted sum of outer products, and the sum of the weights."""
    step = max(weights.size // _COVARIANCE_SAMPLES, 1)
    weights = weights[::step]
    weighted = x[:, ::step] * np.sqrt(weights)
    n_per_kept = min(step, _MAX_SAMPLES_PER_KEPT)
    return n_per_kept * (weighted @ weighted.T), n_per_kept * float(weights.sum())


def _power_ratio(scatter: Array, count: float, above: Array, others: Array) -> float:
    """Return how much stronger a band is than the one above, away from the sources."""
    if not others.size or count < 1:
        return 1.0  # as for 1/f noise
    ratios = linalg.eigvalsh(others.T @ scatter @ others, others.T @ above @ others)
    ratios = np.maximum(ratios / count, 0.0)
    # With few samples, only the largest ratios are estimated; the others are near 0.
    n_estimated = max(int(count / _SAMPLES_PER_DIRECTION), 1)
    largest = ratios[-n_estimated:]
    # The median resists a rhythm or a drifting electrode, but is biased low.
    median = np.median(largest) * largest.size / ratios.size
    return max(median**_MEDIAN_WEIGHT * ratios.mean() ** _MEAN_WEIGHT, _MIN_POWER_RATIO)


def _shrunk_covariance(
    scatter: Array, count: float, expected: Array, n_directions: int
) -> Array:
    """Return the covariance of ``count`` samples, shrunk towards the expected one."""
    prior = _PRIOR_SAMPLES + _PRIOR_SAMPLES_PER_DIRECTION * n_directions
    return (scatter + prior * expected) / (count + prior)


def _cap_covariance(covariance: Array, limit: Array) -> Array:
    """Reduce a covariance in the directions in which it exceeds another."""
    ratios, axes = linalg.eigh(covariance, limit)
    axes = limit @ axes
    return (axes * np.minimum(ratios, 1.0)) @ axes.T


def _matching_covariance(
    weights: Array, noise: Array, others: Array, brain: Array
) -> Array:
    """Return ``brain``, changed so that these are its best filters and their noise."""
    mixing = np.linalg.inv(np.vstack([weights, others.T]))
    return mixing @ linalg.block_diag(noise, others.T @ brain @ others) @ mixing.T
