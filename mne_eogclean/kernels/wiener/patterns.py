"""Finding the patterns of slow, intermittent sources, and making them exact."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from ..._typing import Array
from .beamformer import Separation, complement, separate
from .octaves import Band
from .shrinkage import WIDTH, smooth, solve

N_CANDIDATES = 8
_SLOW = 4  # the bands under 8 Hz, where the eyes outweigh the brain
_ROTATIONS = 12


def candidates(bands: Sequence[Band]) -> tuple[Array, Array]:
    """Return the patterns that may be ocular, and the background's covariance.

    Blinks, saccades and slow movements share one trait: they are far stronger in the
    low bands than the fast background predicts, even if they never pause.
    """
    calm = [_calm_covariance(band.data) for band in bands[:-1]]
    n = len(calm[0])
    background = sum(c / np.trace(c) for c in calm[_SLOW - 1 :])
    floor = 1e-3 + 0.1 * n / max(bands[_SLOW].data.shape[1] / 2, 1)
    background = background + floor * np.diag(np.diag(background) + 1e-3 / n)
    levels = [_level(c, background) for c in calm]
    scaled = [
        band.data / np.sqrt(level) for band, level in zip(bands, levels, strict=False)
    ]
    slow = sum(x @ x.T / max(x.shape[1], 1) for x in scaled[:_SLOW])
    filters = linalg.eigh(slow, background)[1][:, : -N_CANDIDATES - 1 : -1]
    patterns = background @ filters @ _unmix([filters.T @ x for x in scaled])
    return patterns / np.linalg.norm(patterns, axis=0), background


def refine(
    bands: Sequence[Band],
    start: Separation,
    background: Array,
    movable: int,
    steps: int,
) -> Separation:
    """Improve the first ``movable`` patterns and the sources in turn."""
    others = complement(start.patterns)
    trust = [_trust(others.T @ band.data) for band in bands[:-1]]
    state = start
    for _ in range(steps):
        change = _outward(bands, state, trust) + _inward(bands, state, trust)
        change[:, movable:] = 0.0
        state = separate(bands, state.patterns + change, background, state)
    return state


def twin(bands: Sequence[Band], state: Separation, j: int) -> tuple[Array, float]:
    """Return how the pattern of source ``j`` differs outside its largest events.

    The eyelids and vertical gaze look so alike that they are first found as one source.
    Also returns the power that the difference explains, in units of the background.
    """
    others, middle = complement(state.patterns), 2
    envelope = smooth(state.sources[middle][[j]] ** 2, 1.5 * WIDTH)[0]
    if not others.size or not envelope.size:
        return np.zeros(len(others)), 0.0
    small = envelope < 0.1 * np.quantile(envelope, 0.98)
    terms = []
    for band, sources, brain in zip(
        bands[:_SLOW], state.sources, state.brain, strict=False
    ):
        s = sources[j] * np.interp(band.times, bands[middle].times, small)
        precision = np.linalg.inv(others.T @ brain @ others)
        terms.append((precision, others.T @ (band.data @ s), s @ s, max(s.size, 1)))
    gram = sum(p * energy for p, _, energy, _ in terms) + 1e-9 * terms[0][0]
    shift = np.linalg.solve(gram, sum(p @ cross for p, cross, _, _ in terms))
    power = [shift @ p @ shift * energy / size for p, _, energy, size in terms]
    return others @ shift, float(np.mean(power[:3]))


def _trust(x: Array) -> Array:
    """Weigh samples down where all rows together are unusually large."""
    weights = np.ones(x.shape[1])
    if x.shape[1] > 3 * len(x) > 0:
        for _ in range(2):
            scatter = (x * weights) @ x.T
            scatter += 1e-9 * np.trace(scatter) * np.eye(len(x)) + 1e-300
            power = np.sum(x * (np.linalg.inv(scatter) @ x), axis=0)
            power = smooth(power[None], WIDTH)[0]
            usual = np.median(power) + 1e-30
            weights = (usual / np.maximum(power, usual)) ** 2
    return weights


def _calm_covariance(x: Array) -> Array:
    if not x.shape[1]:
        return np.eye(len(x))
    x = x[:, :: max(x.shape[1] // 3000, 1)]
    weights = _trust(x)
    return (x * weights) @ x.T / weights.sum()


def _level(covariance: Array, background: Array) -> float:
    ratios = linalg.eigvalsh(covariance, background)
    return float(np.median(ratios[ratios > 1e-6 * ratios[-1]]))


def _unmix(bands: Sequence[Array]) -> Array:
    """Return the mixing of rows whose variances rise and fall independently."""
    z = np.hstack(bands)
    cuts = np.cumsum([band.shape[1] for band in bands])[:-1]
    mixing = np.eye(len(z))
    for _ in range(_ROTATIONS):
        variances = smooth(z**2, WIDTH) + 1e-12
        for part in np.split(variances, cuts, axis=1):
            if part.size:
                part += (
                    0.5 * np.median(part[:, :: 1 + part.shape[1] // 500], 1)[:, None]
                )
        # Row i's weighted covariance; each step takes one row out of all the others.
        scatter = np.array([(z / row) @ z.T for row in variances])
        turn, rows = np.eye(len(z)), np.arange(len(z))
        for j in rows:
            cross = scatter @ turn[j]
            share = np.sum(turn * cross, axis=1) / (cross @ turn[j] + 1e-30)
            share[j] = 0.0
            turn -= np.outer(share, turn[j])
        z, mixing = turn @ z, mixing @ np.linalg.inv(turn)
    return mixing


def _outward(bands: Sequence[Band], state: Separation, trust: Sequence[Array]) -> Array:
    """Regress what the patterns leave unexplained on the sources, in all bands at once."""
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
    """Take a Newton step on the likelihood, for each source's share in the others."""
    k = state.patterns.shape[1]
    gradient, curvature = np.zeros((k, k)), np.full((k, k), 10.0)
    for b, weights in enumerate(trust):
        sources, noise = state.sources[b], state.noise[b]
        variances, ones = smooth(sources**2, WIDTH), np.ones(weights.size)
        z = state.filters[b] @ bands[b].data
        gradient += solve(noise, ones, variances, z) @ (sources * weights).T
        for i, unit in enumerate(np.eye(k)):
            row = solve(noise, ones, variances, np.outer(unit, ones))
            gradient[i] -= (row * variances) @ weights
            curvature[i] += sources**2 @ (row[i] * weights)
    return state.patterns @ (gradient / curvature * (1 - np.eye(k)))
