"""For given patterns, each band's spatial filter and the brain activity it passes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import linalg

from ..._typing import Array
from .octaves import Band
from .shrinkage import shrink, smooth

_MOST_SAMPLES = 1800  # of a band, for a covariance; neighbours are much alike
_PRIOR_SAMPLES = 6  # for each dimension: what the band above counts for
_BUSY_BANDS = 4  # those under 8 Hz, in which the eyes may never be quiet


@dataclass(frozen=True)
class Separation:
    """Sources with fixed patterns; each list has an entry for each band."""

    patterns: Array  # (n_rows, n_sources)
    filters: list[Array]  # (n_sources, n_rows); each passes its own source alone
    noise: list[Array]  # (n_sources, n_sources); the brain behind the filters
    brain: list[Array]  # (n_rows, n_rows); the brain's covariance
    sources: list[Array]  # (n_sources, n_samples)

    def gated(self, gates: Sequence[Array]) -> Self:
        """Keep of the sources only these shares; the rest is the brain's."""
        pairs = zip(self.sources, gates, strict=True)
        return replace(self, sources=[sources * gate for sources, gate in pairs])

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

    The low bands may never be quiet. So each band leans on the covariance of the one
    above it, and the highest on ``background``.
    """
    others, above = complement(patterns), background
    filters: list[Array] = []
    noises: list[Array] = []
    brains: list[Array] = []
    for b in reversed(range(len(bands))):
        x = bands[b].data
        if earlier is None:
            quiet = _quiet_at_first(x, patterns, above)
        else:
            axes, power = _activity(earlier, b, patterns)
            quiet = _quiet(power.sum(axis=0) / 2) ** 2
        scatter, count = _scatter(x, quiet * bands[b].bounds)
        expected = above * _growth(scatter, count, above, others)
        brain = _blend(scatter, count, expected, others)
        weights, noise = lcmv(patterns, brain)
        if earlier is not None and b < _BUSY_BANDS:
            # A filter learns from all samples, and a weak source is often quiet
            # while a strong one is not. The noise is measured in the quietest alone.
            own = [
                _blend(*_scatter(x, _quiet(p) * bands[b].bounds), expected, others)
                for p in power
            ]
            rows = [a @ lcmv(patterns, c)[0] for a, c in zip(axes, own, strict=True)]
            weights = np.linalg.solve(axes, np.array(rows))
        # One or two other directions are no guide at all to the brain's rhythms.
        if noises and (b < _BUSY_BANDS or others.shape[1] > 2):
            # More power along the patterns than the other directions let us expect is
            # the eyes' own, however steady. But few directions are a poor guide.
            slack = 1 + 0.5 / (1 + others.shape[1])
            noise = _at_most(noise, slack * lcmv(patterns, expected)[1])
        above = _assemble(weights, noise, others, brain)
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
    """Return the filters that pass the least noise, and that noise's covariance."""
    weighted = np.linalg.solve(covariance, patterns)
    noise = np.linalg.inv(patterns.T @ weighted)
    return noise @ weighted.T, (noise + noise.T) / 2


def _activity(earlier: Separation, b: int, patterns: Array) -> tuple[Array, Array]:
    """Return mixes of the sources with white noise, and their local power."""
    weights, noise = lcmv(patterns, earlier.brain[b])
    sources = weights @ earlier.patterns @ earlier.sources[b]
    axes = linalg.eigh(sources @ sources.T, noise)[1].T
    return axes, smooth((axes @ sources) ** 2)


def _quiet(power: Array) -> Array:
    """Weigh samples by their precision, to which the sources are noise too."""
    return 1 / (1 + power)


def _quiet_at_first(x: Array, patterns: Array, covariance: Array) -> Array:
    """Weigh samples while the noise is unknown, taking the calmer third for quiet."""
    weights, noise = lcmv(patterns, covariance)
    z = weights @ x
    power = smooth(np.sum(z * (np.linalg.inv(noise) @ z), axis=0)[None])[0] + 1e-30
    usual = 1.5 * np.quantile(power, 0.3) if power.size else 1.0
    return (usual / np.maximum(power, usual)) ** 2


def _scatter(x: Array, weights: Array) -> tuple[Array, float]:
    """Return the weighted sum of outer products, and the sum of the weights."""
    step = max(weights.size // _MOST_SAMPLES, 1)
    x, worth = x[:, ::step] * np.sqrt(weights[::step]), min(step, 3)
    return worth * (x @ x.T), worth * float(weights[::step].sum())


def _growth(scatter: Array, count: float, above: Array, others: Array) -> float:
    """Return how much stronger a band is than the one above, away from the sources."""
    if not others.size or count < 1:
        return 1.0  # as for 1/f noise
    ratios = linalg.eigvalsh(others.T @ scatter @ others, others.T @ above @ others)
    ratios = np.maximum(ratios / count, 0.0)
    filled = ratios[-max(int(count / 3), 1) :]  # few samples fill few directions
    # The median resists a rhythm or a drifting electrode, but is biased low.
    median = np.median(filled) * filled.size / ratios.size
    return max(median**0.7 * ratios.mean() ** 0.3, 1e-4)


def _blend(scatter: Array, count: float, expected: Array, others: Array) -> Array:
    prior = _PRIOR_SAMPLES * others.shape[1] + 2
    return (scatter + prior * expected) / (count + prior)


def _at_most(covariance: Array, limit: Array) -> Array:
    """Reduce a covariance in the directions in which it exceeds another."""
    ratios, axes = linalg.eigh(covariance, limit)
    axes = limit @ axes
    return (axes * np.minimum(ratios, 1.0)) @ axes.T


def _assemble(weights: Array, noise: Array, others: Array, brain: Array) -> Array:
    """Return ``brain``, changed so that these are its best filters and their noise."""
    mixing = np.linalg.inv(np.vstack([weights, others.T]))
    return mixing @ linalg.block_diag(noise, others.T @ brain @ others) @ mixing.T
