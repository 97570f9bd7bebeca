"""Making rough patterns exact."""

from collections.abc import Sequence

import numpy as np

from ..._typing import Array, Indices
from .beamformer import Separation, complement, separate
from .candidates import usualness
from .octaves import BLINK_BAND, Band
from .shrinkage import smooth, solve

_STEPS = 2
_TWIN_POWER = 0.02  # of the background's, for a difference in pattern to matter


def refine(
    bands: Sequence[Band], patterns: Array, background: Array, earlier: Separation
) -> Separation:
    """Estimate the sources and the patterns in turn."""
    others = complement(patterns)
    # Head movements and the brain's own transients must not bend the patterns.
    trust = [usualness(others.T @ band.data) for band in bands[:-1]]
    trust[0] *= 0.6  # the samples of slow drift are far from independent
    state = earlier
    if not np.array_equal(patterns, earlier.patterns):
        state = separate(bands, patterns, background, earlier)
    for _ in range(_STEPS):
        change = _outward(bands, state, trust) + _inward(bands, state, trust)
        state = separate(bands, state.patterns + change, background, state)
    return state


def with_twin(bands: Sequence[Band], state: Separation, chosen: Indices) -> Array:
    """Return the chosen patterns, and that of vertical gaze if it hides in the blinks'.

    The two look so alike that they are often found as one source. Its pattern then
    differs between the blinks and the smaller events.
    """
    patterns = state.patterns[:, chosen]
    power = state.power[:, chosen] * np.sum(patterns**2, axis=0)
    lid, others = int(power[BLINK_BAND].argmax()), complement(patterns)
    if not others.size or power[BLINK_BAND, lid] <= 0.1 * power[0, lid]:
        return patterns  # too slow for blinks
    envelope = smooth(smooth(state.sources[BLINK_BAND][chosen[[lid]]] ** 2))[0]
    small = envelope < 0.1 * np.quantile(envelope, 0.98)
    grams, cross = [], np.zeros(others.shape[1])
    for b in (1, 2, 3):
        source = state.sources[b][chosen[lid]]
        source = source * np.interp(bands[b].times, bands[BLINK_BAND].times, small)
        precision = np.linalg.inv(others.T @ state.brain[b] @ others)
        grams.append(precision * (source @ source + 1e-9))
        cross += precision @ others.T @ (bands[b].data @ source)
    spread = np.linalg.inv(sum(grams))
    shift = spread @ cross
    # Less twice what chance would give; three samples of a band count for one.
    square = np.outer(shift, shift) - 6 * spread
    explained = np.sum((grams[0] + grams[1] / 2) * square) / max(
        2 * bands[1].times.size, 1
    )
    if explained > _TWIN_POWER:
        patterns = np.c_[patterns, patterns[:, lid] + others @ shift]
        patterns[:, lid] -= 0.2 * others @ shift
    return patterns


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
