"""For given patterns, each band's spatial filter and the brain activity that it passes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..._typing import Array
from .octaves import Band
from .shrinkage import WIDTH, shrink, smooth

_MOST_SAMPLES = 4000  # of a band, for its covariance
_PRIOR_SAMPLES = 6  # for each dimension; what the band above counts for
_WITNESSES = 6
CAP, CAP2, CAPD, MIXSC = 1.2, 1.1, 2.0, 0.5


@dataclass(frozen=True)
class Separation:
    """Sources with fixed patterns; each list has an entry for each band."""

    patterns: Array  # (n_rows, n_sources)
    filters: list[Array]  # (n_sources, n_rows); each passes its own source alone
    noise: list[Array]  # (n_sources, n_sources); the brain behind the filters
    brain: list[Array]  # (n_rows, n_rows); the brain's covariance
    sources: list[Array]  # (n_sources, n_samples)


def separate(
    bands: Sequence[Band],
    patterns: Array,
    background: Array,
    earlier: Separation | None = None,
) -> Separation:
    """Estimate the sources, learning the brain from when they were quiet ``earlier``.

    The low bands may never be quiet. So each band starts from the covariance of the
    one above, and the highest from ``background``.
    """
    others = complement(patterns)
    filters: list[Array] = []
    noises: list[Array] = []
    brains: list[Array] = []
    above = background
    for b in reversed(range(len(bands))):
        x = bands[b].data
        if earlier is None:
            quiet = _quiet_at_first(x, *unit_gain(patterns, above))
        else:
            quiet = (1 + _power(earlier.sources[b], earlier.noise[b]) / 3) ** -2
        brain, expected = _covariance(x, quiet, above, others)
        weights, seen = unit_gain(patterns, brain)
        noise = passed_on = seen
        if b < len(bands) - 1:
            # Far more power along the patterns than the other directions let us expect
            # is the eyes' own, however steady. Few directions make a poor guide.
            likely, slack = (
                unit_gain(patterns, expected)[1],
                CAPD / (1 + others.shape[1]),
            )
            noise = _at_most(seen, (CAP + slack) * likely)
            passed_on = _at_most(seen, (CAP2 + slack / 2) * likely)
        above = brain + patterns @ (passed_on - seen) @ patterns.T
        filters.insert(0, weights)
        noises.insert(0, noise)
        brains.insert(0, brain)
    mixes = [weights @ band.data for weights, band in zip(filters, bands, strict=True)]
    sources = shrink(mixes, [band.times for band in bands], noises)
    return Separation(patterns, filters, noises, brains, sources)


def complement(patterns: Array) -> Array:
    """Return orthonormal columns for the mixes of rows that hold no source."""
    return np.linalg.svd(patterns)[0][:, patterns.shape[1] :]


def unit_gain(patterns: Array, covariance: Array) -> tuple[Array, Array]:
    """Return the filters that pass the least noise, and that noise's covariance."""
    weighted = np.linalg.solve(covariance, patterns)
    noise = np.linalg.inv(patterns.T @ weighted)
    return noise @ weighted.T, (noise + noise.T) / 2


def witnesses(patterns: Array, brain: Array) -> Array:
    """Return filters of unit output for the brain's strongest source-free directions."""
    others = complement(patterns)
    power, axes = np.linalg.eigh(others.T @ brain @ others)
    return (others @ (axes / np.sqrt(power))[:, -_WITNESSES:]).T


def _power(z: Array, noise: Array) -> Array:
    """Return the local power of all rows together, in units of the noise."""
    return smooth(np.sum(z * (np.linalg.inv(noise) @ z), axis=0)[None], WIDTH)[0]


def _quiet_at_first(x: Array, filters: Array, noise: Array) -> Array:
    power = _power(filters @ x, noise) + np.finfo(float).tiny
    usual = 1.5 * np.quantile(power, 0.3) if power.size else 1.0
    return (usual / np.maximum(power, usual)) ** 2


def _covariance(
    x: Array, weights: Array, above: Array, others: Array
) -> tuple[Array, Array]:
    """Return a band's covariance, and the one expected from the band above."""
    step = max(x.shape[1] // _MOST_SAMPLES, 1)
    x, count = x[:, ::step] * np.sqrt(weights[::step]), weights[::step].sum()
    scatter, expected = x @ x.T, above
    if others.size and count > 1:
        ratios = linalg.eigvalsh(others.T @ scatter @ others, others.T @ above @ others)
        seen = ratios[-max(int(count / 3), 1) :]  # few samples fill few directions
        typical = np.median(seen) * len(seen) / len(ratios)
        typical = typical ** (1 - MIXSC) * ratios.mean() ** MIXSC
        expected = above * max(typical / count, 1e-6)
    prior = _PRIOR_SAMPLES * others.shape[1] / min(step, 3) + 2
    return (scatter + prior * expected) / (count + prior), expected


def _at_most(covariance: Array, limit: Array) -> Array:
    """Reduce a covariance in the directions in which it exceeds another."""
    ratios, axes = linalg.eigh(covariance, limit)
    axes = limit @ axes
    return (axes * np.minimum(ratios, 1.0)) @ axes.T
