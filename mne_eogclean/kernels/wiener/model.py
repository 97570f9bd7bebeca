"""The whole fit: from segments to patterns, and a filter and a noise for each band."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..._typing import Array, Mask
from ..events import Events, find_events
from .beamformer import Separation, separate, witnesses
from .evidence import Layout, judge, weigh
from .octaves import Band, gather, join, split
from .patterns import candidates, refine, twin
from .shrinkage import shrink

_MOST_DIMENSIONS = 64
_MOST_RIVALS = 3
TWIN, RIVAL, S1, S2, WIT = 0.15, 5.0, 2, 3, 1
LOG = []


@dataclass(frozen=True)
class Model:
    """What turns data into ocular sources, and those into the artifact."""

    patterns: Array  # (n_channels, n_ocular)
    filters: Array  # (n_bands, n_outputs, n_rows): ocular sources, rivals, witnesses
    noise: Array  # (n_bands, n_sources, n_sources), of the ocular sources and rivals

    def traces(self, x: Array) -> Array:
        """Return the ocular sources with their background, through one filter."""
        return self.filters[2, : self.patterns.shape[1]] @ x

    def sources(self, x: Array, sfreq: float) -> Array:
        """Return the ocular sources in a stretch of the channels and leads."""
        bands, k = split(x, sfreq, self.filters), self.patterns.shape[1]
        times = [(np.arange(z.shape[1]) + 0.5) / z.shape[1] for z in bands]
        return join([s[:k] for s in shrink(bands, times, self.noise)], x.shape[1])


def fit_model(
    arrays: Sequence[Array],
    goods: Sequence[Mask],
    sfreq: float,
    n_channels: int,
    match: Callable[[Array], Array] | None,
    most: int,
) -> Model:
    """Fit on segments whose rows are the channels and then any EOG leads."""
    to_space, to_rows = _space(arrays, goods, n_channels)
    arrays = [to_space @ x for x in arrays]
    bands = gather(arrays, goods, sfreq)
    good, breaks = np.concatenate(goods), np.cumsum([g.size for g in goods]).tolist()

    def events(weights: Array) -> Events:
        return find_events(
            np.hstack([weights @ x for x in arrays]), sfreq, good, breaks
        )

    events.sfreq = sfreq
    found = _find(bands, Layout(to_rows, n_channels, match, events), most)
    if found is None:
        return Model(
            np.zeros((n_channels, 0)), np.zeros((0, 0, 0)), np.zeros((0, 0, 0))
        )
    state, k = found
    filters = [
        np.vstack([weights, witnesses(state.patterns, brain) * WIT]) @ to_space
        for weights, brain in zip(state.filters, state.brain, strict=True)
    ]
    patterns = to_rows[:n_channels] @ state.patterns
    peaks = patterns[np.abs(patterns).argmax(axis=0), np.arange(patterns.shape[1])]
    for weights in filters:
        weights[: peaks.size] *= peaks[:, None]
    noise = np.array(state.noise) * np.outer(peaks, peaks)
    return Model((patterns / peaks)[:, :k], np.array(filters), noise)


def _find(
    bands: Sequence[Band], layout: Layout, most: int
) -> tuple[Separation, int] | None:
    """Return the ocular sources followed by their rivals, and how many are ocular."""
    patterns, background = candidates(bands)

    def settle(patterns: Array) -> Separation:
        return separate(
            bands, patterns, background, separate(bands, patterns, background)
        )

    state = settle(patterns)
    evidence = weigh(bands, state, layout)
    ocular = judge(evidence, lenient=True)
    LOG[:] = [(evidence, ocular)]
    if not ocular.any():
        return None
    order = np.argsort(-evidence.share)
    eyes = order[ocular[order]][: most + 1]
    rivals = order[
        (~ocular & (evidence.excess > RIVAL) & (evidence.covered > 0.3))[order]
    ]
    rivals = patterns[
        :, rivals[: int(np.clip(len(patterns) // 2 - eyes.size, 0, _MOST_RIVALS))]
    ]
    state = settle(np.c_[patterns[:, eyes], rivals])
    state = refine(bands, state, background, eyes.size, S1)
    evidence = weigh(bands, state, layout)
    keep = judge(evidence)[: eyes.size]
    keep &= np.cumsum(keep) <= most
    LOG.append((evidence, judge(evidence)))
    if not keep.any():
        return None
    patterns = state.patterns[:, : eyes.size][:, keep]
    if keep.sum() < min(most, 3):
        j = int(np.argmax(keep))
        shift, power = twin(bands, state, j)
        LOG.append(power)
        if power > TWIN:
            patterns = np.c_[patterns, patterns[:, 0] + shift]
            patterns[:, 0] -= 0.2 * shift
    k = patterns.shape[1]
    if not np.array_equal(patterns, state.patterns[:, : eyes.size]):
        state = settle(np.c_[patterns, rivals])
    return refine(bands, state, background, k, S2), k


def _space(
    arrays: Sequence[Array], goods: Sequence[Mask], n_channels: int
) -> tuple[Array, Array]:
    """Return maps to and from the leads and the channels' principal components."""
    x = np.hstack([x[:, good][:, ::3] for x, good in zip(arrays, goods, strict=True)])
    some = np.abs(x[:, :: 1 + x.shape[1] // 2000])
    scales = np.maximum(np.median(some, axis=1), 0.01 * some.mean(axis=1)) + 1e-30
    covariance = x @ x.T / np.outer(scales, scales)
    count = min(n_channels, _MOST_DIMENSIONS, max(x.shape[1] // 20, 1))
    basis = np.zeros((len(x), count + len(x) - n_channels))
    basis[:n_channels, :count] = np.linalg.eigh(covariance[:n_channels, :n_channels])[
        1
    ][:, -count:]
    basis[n_channels:, count:] = np.eye(len(x) - n_channels)
    power, axes = np.linalg.eigh(basis.T @ covariance @ basis)
    basis = basis @ axes[:, power > 1e-9 * power[-1]]
    return basis.T / scales, basis * scales[:, None]
