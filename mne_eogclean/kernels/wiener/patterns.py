"""Making rough patterns exact."""

from collections.abc import Sequence

import numpy as np

from ..._typing import Array
from .beamformer import Separation, complement, separate
from .candidates import robust_weights
from .octaves import Band
from .shrinkage import smooth, solve

_ALIKE = (0.6, 0.8)  # the cosines between which two patterns come to count as alike


def likeness(patterns: Array) -> Array:
    """Return how far each pair of sources must be gated together, from 0 to 1.

    Sources with like patterns have large errors, which cancel only in their sum.
    """
    unit = patterns / (np.linalg.norm(patterns, axis=0) + 1e-30)
    return np.interp(np.abs(unit.T @ unit), _ALIKE, (0, 1))


def refine(
    bands: Sequence[Band],
    patterns: Array,
    background: Array,
    earlier: Separation,
    gates: Sequence[Array],
    steps: int,
) -> Separation:
    """Estimate the sources and the patterns in turn.

    Patterns are learned where the ``gates`` of each band are open, and the brain where
    they are shut.
    """
    others = complement(patterns)
    # Head movements and the brain's own transients must not bend the patterns.
    trust = [robust_weights(others.T @ band.data) for band in bands[:-1]]
    trust[0] *= 0.6  # the samples of slow drift are far from independent
    state = earlier
    if not np.array_equal(patterns, earlier.patterns):
        state = separate(bands, patterns, background, earlier).gated(gates)
    for _ in range(steps):
        change = _outward(bands, state, trust) + _inward(bands, state, trust)
        state = separate(bands, state.patterns + change, background, state).gated(gates)
    return state


def _outward(bands: Sequence[Band], state: Separation, trust: Sequence[Array]) -> Array:
    """Regress what the patterns leave unexplained on the sources, over all bands."""
    others, k = complement(state.patterns), state.patterns.shape[1]
    gram, cross = np.zeros((others.shape[1] * k,) * 2), np.zeros((others.shape[1], k))
    for b, weights in enumerate(trust):
        sources, weighted = state.sources[b], state.sources[b] * weights
        precision = np.linalg.inv(others.T @ state.brain[b] @ others)
        ridge = np.diag(2 / np.diag(np.linalg.inv(state.noise[b])))
        gram += np.kron(precision, weighted @ sources.T + ridge)
        cross += precision @ others.T @ (bands[b].data @ weighted.T)
    return others @ np.linalg.solve(gram, cross.ravel()).reshape(-1, k)


def _inward(bands: Sequence[Band], state: Separation, trust: Sequence[Array]) -> Array:
    """Take a Newton step on the likelihood, for each pattern's share in the others."""
    k = state.patterns.shape[1]
    gradient, curvature = np.zeros((k, k)), np.full((k, k), 10.0)
    for b, weights in enumerate(trust):
        sources, noise = state.sources[b], state.noise[b]
        variances, z = smooth(sources**2), state.filters[b] @ bands[b].data
        gradient += solve(noise, variances, z) @ (sources * weights).T
        for i, unit in enumerate(np.eye(k)):
            row = solve(noise, variances, np.outer(unit, np.ones(weights.size)))
            gradient[i] -= (row * variances) @ weights
            curvature[i] += sources**2 @ (row[i] * weights)
    return state.patterns @ (gradient / curvature * (1 - np.eye(k)))
