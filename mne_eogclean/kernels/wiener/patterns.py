"""Refine the rough patterns of the sources."""

from collections.abc import Sequence

import numpy as np

from ..._typing import Array
from .beamformer import Separation, complement, separate
from .candidates import robust_weights
from .octaves import Band
from .shrinkage import smooth, solve

_ALIKE = (0.6, 0.8)  # the cosines between which two patterns come to count as alike
_LOWEST_BAND_WEIGHT = 0.6  # the samples of slow drift are far from independent
# These two keep the steps small for a source that is hardly ever active.
_RIDGE_SAMPLES = 2  # of the source's noise
_MIN_CURVATURE = 10.0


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
    # Head movements and the brain's own transients must not bias the patterns.
    weights = [robust_weights(others.T @ band.data) for band in bands[:-1]]
    weights[0] *= _LOWEST_BAND_WEIGHT
    state = earlier
    if not np.array_equal(patterns, earlier.patterns):
        state = separate(bands, patterns, background, earlier).gated(gates)
    for _ in range(steps):
        change = _step_outside_span(bands, state, weights)
        change += _step_within_span(bands, state, weights)
        state = separate(bands, state.patterns + change, background, state).gated(gates)
    return state


def _step_outside_span(
    bands: Sequence[Band], state: Separation, band_weights: Sequence[Array]
) -> Array:
    """Regress what the patterns leave unexplained on the sources, over all bands."""
    others = complement(state.patterns)
    n_sources = state.patterns.shape[1]
    cross = np.zeros((others.shape[1], n_sources))
    gram = np.zeros((cross.size, cross.size))
    for b, weights in enumerate(band_weights):
        sources = state.sources[b]
        weighted = sources * weights
        precision = np.linalg.inv(others.T @ state.brain[b] @ others)
        ridge = np.diag(_RIDGE_SAMPLES / np.diag(np.linalg.inv(state.noise[b])))
        gram += np.kron(precision, weighted @ sources.T + ridge)
        cross += precision @ others.T @ (bands[b].data @ weighted.T)
    return others @ np.linalg.solve(gram, cross.ravel()).reshape(-1, n_sources)


def _step_within_span(
    bands: Sequence[Band], state: Separation, band_weights: Sequence[Array]
) -> Array:
    """Take a Newton step on the likelihood, for each pattern's share in the others."""
    identity = np.eye(state.patterns.shape[1])
    gradient = np.zeros(identity.shape)
    curvature = np.full(identity.shape, _MIN_CURVATURE)
    for b, weights in enumerate(band_weights):
        sources, noise = state.sources[b], state.noise[b]
        variances = smooth(sources**2)
        mixes = state.filters[b] @ bands[b].data
        gradient += solve(noise, variances, mixes) @ (sources * weights).T
        for i, unit in enumerate(identity):
            # Row i of the inverse of the mixes' covariance, at each time.
            precision = solve(noise, variances, np.outer(unit, np.ones(weights.size)))
            gradient[i] -= (precision * variances) @ weights
            curvature[i] += sources**2 @ (precision[i] * weights)
    step = gradient / curvature
    np.fill_diagonal(step, 0.0)  # a pattern's own scale is arbitrary
    return state.patterns @ step
