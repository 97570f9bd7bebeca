"""The whole fit: from segments to patterns, and each band's filter and noise."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._typing import Array, Indices, Mask
from ..events import find_events
from .beamformer import Separation, separate
from .candidates import candidates
from .gaze import horizontal_seed, with_vertical
from .octaves import BLINK_BAND, EDGES, gather, join, split
from .patterns import refine
from .pulses import Blink
from .shrinkage import TUNING, Tuning, shrink

_MOST_DIMENSIONS = 48  # further principal components add much time, and little else
_FEWEST_TO_SPLIT = 8  # channels; on fewer, two like patterns amplify the brain's noise
_WORTH_REFINING = 0.1  # the probability of a rough pattern
_EVEN = 0.5  # that of a refined pattern that is still as likely ocular as not
_SURE = 0.7  # that of the sources beside which weak horizontal gaze is sought
_CERTAIN = 0.95  # that of a source whose own pattern beats one split off from another
_SAME_SOURCE = 0.8  # the correlation of two time courses, or of two patterns
_HELD = 0.98  # patterns that span less of the blinks' leave a fifth of them


class Model(NamedTuple):
    """What turns data into ocular sources, and those into the artifact."""

    patterns: Array  # (n_channels, n_sources), each 1 where it is largest
    filters: Array  # (n_bands, n_sources, n_channels + n_leads)
    noise: Array  # (n_bands, n_sources, n_sources); the brain behind the filters


def estimate_sources(
    mixes: Array,
    noise: Array,
    sfreq: float,
    tuning: Tuning = TUNING,
    blink: Blink | None = None,
) -> Array:
    """Return the sources, given the data through each band's filters."""
    n, octaves = mixes.shape[-1], (sfreq, tuning.edges, tuning.highest)
    bands = split(mixes, *octaves)
    times = [(np.arange(z.shape[1]) + 0.5) / z.shape[1] for z in bands]
    means = None
    if blink:
        row = np.eye(mixes.shape[1])[:, [blink.source]]
        expected = blink.expected(bands, n, sfreq)[None]
        means = [row * x for x in split(expected, *octaves)]
    return join(shrink(bands, times, noise, tuning, means), n)


class Search:
    """The candidates in segments of the channels and then any EOG leads.

    ``score`` gives the probabilities of patterns (columns over the channels) with their
    filters (rows), and is told if the last began as ``horizontal``. That and ``blinks``
    are patterns to try besides those that stand out. Candidates are in order of
    probability.
    """

    def __init__(
        self,
        arrays: Sequence[Array],
        goods: Sequence[Mask],
        sfreq: float,
        n_channels: int,
        most: int,
        score: Callable[..., Array],
        blinks: Sequence[Array] = (),
        horizontal: Array | None = None,
    ) -> None:
        self._to_space, to_rows = _space(arrays, goods, n_channels)
        self._to_channels, self._score = to_rows[:n_channels], score
        self._arrays, self._goods = [self._to_space @ x for x in arrays], goods
        self._sfreq, n_leads = sfreq, len(to_rows) - n_channels
        self._splits = n_leads > 0 or n_channels >= _FEWEST_TO_SPLIT
        # Some room is left for the brain.
        self.most = min(most, (len(self._to_space) + n_leads + 1) // 2)
        self._patterns = np.zeros((len(self._to_space), 0))
        self.probabilities = np.zeros(0)
        self._blink: Array | None = None  # the given pattern, if it is surely ocular
        if self._to_space.size:
            self._bands = gather(self._arrays, goods, sfreq)
            self._propose(blinks)
            self._refine()
            if horizontal is not None and n_leads < 2:
                self._add_horizontal(horizontal)

    @property
    def patterns(self) -> Array:
        """The candidates' patterns over the channels, each 1 where it is largest."""
        patterns = self._to_channels @ self._patterns
        return patterns / _peaks(patterns)

    def model(self, chosen: Indices) -> Model:
        """Fit the filter of some candidates."""
        if not chosen.size:
            filters = np.zeros((len(EDGES), 0, self._to_space.shape[1]))
            return Model(self._to_channels[:, :0], filters, filters[..., :0])
        state = self._with_blink(self._with_vertical(chosen))
        patterns = self._to_channels @ state.patterns
        peaks = _peaks(patterns)
        return Model(
            patterns / peaks,
            peaks[:, None] * np.array(state.filters) @ self._to_space,
            np.outer(peaks, peaks) * np.array(state.noise),
        )

    def _with_vertical(self, chosen: Indices) -> Separation:
        """Refine some candidates, with any vertical gaze that hides among them."""
        bands, state, places = self._bands, self._state, self._places[chosen]
        # A doubtful third source that looks like another is that gaze with some brain.
        if chosen.size == 3 and self.probabilities[chosen[2]] < _CERTAIN:
            unit = self.patterns[:, chosen]
            unit /= np.linalg.norm(unit, axis=0)
            if np.abs(unit[:, 2] @ unit[:, :2]).max() > _SAME_SOURCE:
                places = places[:2]
        patterns = None
        if self._splits and places.size < min(self.most, 3) and places.min() >= 0:
            patterns = with_vertical(bands, state, places, self._blinks)
        if patterns is None:
            patterns = self._patterns[:, chosen]
        return refine(bands, patterns, self._background, state)

    def _with_blink(self, state: Separation) -> Separation:
        """Add the blinks' own pattern, if gaze or movements have bent it away."""
        room = self._splits and len(state.patterns.T) < self.most
        if self._blink is None or not room:
            return state
        span = linalg.orth(self._to_channels @ state.patterns)
        blink = self._to_channels @ self._blink
        held = np.linalg.norm(span.T @ blink) / np.linalg.norm(blink)
        if not _SAME_SOURCE < held < _HELD:
            return state
        patterns = np.c_[self._blink, state.patterns]
        for _ in range(2):
            state = separate(self._bands, patterns, self._background, state)
        return state

    def _propose(self, blinks: Sequence[Array]) -> None:
        """Score the rough patterns of the slow, strong sources, and those given."""
        bands, (patterns, background) = self._bands, candidates(self._bands)
        self._background = background
        self._state = separate(bands, patterns, background)
        states = [self._state] + [
            separate(bands, self._to_space @ blink[:, None], background)
            for blink in (blinks if len(patterns) > 1 else ())
        ]
        filters = np.vstack([state.filters[BLINK_BAND] for state in states])
        self._patterns = np.hstack([state.patterns for state in states])
        self.probabilities = scores = self._score(
            self._to_channels @ self._patterns, filters @ self._to_space
        )
        shared = filters @ bands[BLINK_BAND].covariance @ filters.T
        shared /= np.sqrt(np.outer(*[np.diag(shared) + 1e-30] * 2))
        listed = list(range(patterns.shape[1]))
        given = scores[len(listed) :]
        if np.any(given >= _SURE):
            self._blink = self._patterns[:, len(listed) + given.argmax()]
        crowded_out = np.sum(scores[listed] >= _SURE) < 2
        for k in range(len(listed), scores.size) if crowded_out else ():
            # A given pattern is of use only where the likely sources do not hold it.
            rivals = [j for j in listed if scores[j] > scores[k] - _WORTH_REFINING]
            links = shared[k, rivals]
            held = links @ np.linalg.pinv(shared[np.ix_(rivals, rivals)]) @ links
            if scores[k] > _WORTH_REFINING and held < _SAME_SOURCE**2:
                listed = [j for j in listed if abs(shared[k, j]) < _SAME_SOURCE] + [k]
        self._places = np.full(scores.size, -1)  # among the sources of _state
        self._rank(np.array(listed))

    def _refine(self) -> None:
        """Refine the promising candidates together, and score them again."""
        scores, limit = self.probabilities, min(self.most + 1, len(self._patterns))
        count = min(int(np.sum(scores > _WORTH_REFINING)), limit)
        scores[count:] = np.minimum(scores[count:], _WORTH_REFINING)
        if not count:
            return
        rough = self._patterns[:, :count]
        self._state = state = refine(self._bands, rough, self._background, self._state)
        again = self._scores(state)
        # Among movements, refining may split the blinks or bend their pattern.
        better = np.flatnonzero(again >= np.minimum(scores[:count], _EVEN))
        self._patterns[:, better] = state.patterns[:, better]
        self._places[better] = better
        kept = np.flatnonzero(again >= np.minimum(scores[:count], _SURE))
        scores[kept] = again[kept]
        self._rank(np.arange(scores.size))

    def _add_horizontal(self, model: Array) -> None:
        """Try the eye model's horizontal gaze, beside the surely ocular sources."""
        sure = self._patterns[:, self.probabilities >= _SURE]
        if not 0 < (count := sure.shape[1]) < self.most:
            return
        if (seed := horizontal_seed(self._to_channels @ sure, model)) is None:
            return
        tried = np.c_[sure, self._to_space[:, : seed.size] @ seed]
        trial = refine(self._bands, tried, self._background, self._state)
        score = self._scores(trial, modelled=True)[-1]
        self._patterns = np.c_[self._patterns, trial.patterns[:, -1]]
        self.probabilities = np.r_[self.probabilities, score]
        self._places = np.r_[self._places, -1]
        if score >= _SURE:
            both, self._state, self._places[:] = np.r_[:count, -1], trial, -1
            self._patterns[:, both] = trial.patterns
            self._places[both] = np.arange(both.size)
        self._rank(np.arange(self.probabilities.size))

    def _rank(self, kept: Indices) -> None:
        order = kept[np.argsort(-self.probabilities[kept], kind="stable")]
        self._patterns, self._places = self._patterns[:, order], self._places[order]
        self.probabilities = self.probabilities[order]

    def _scores(self, state: Separation, modelled: bool = False) -> Array:
        filters = state.filters[BLINK_BAND] @ self._to_space
        return self._score(self._to_channels @ state.patterns, filters, modelled)

    def _blinks(self, weights: Array) -> Array:
        trace = np.hstack([weights @ x for x in self._arrays])
        breaks = np.cumsum([good.size for good in self._goods]).tolist()
        events = find_events(trace, self._sfreq, np.concatenate(self._goods), breaks)
        return events.blinks.peak / self._sfreq


def _peaks(patterns: Array) -> Array:
    peaks = patterns[np.abs(patterns).argmax(axis=0), np.arange(patterns.shape[1])]
    return np.where(peaks != 0, peaks, 1.0)


def _space(
    arrays: Sequence[Array], goods: Sequence[Mask], n_channels: int
) -> tuple[Array, Array]:
    """Return maps to and from the span of the leads and the principal components."""
    pairs = zip(arrays, goods, strict=True)
    x = np.hstack([x[:, ::3].compress(good[::3], axis=1) for x, good in pairs])
    n, n_leads = n_channels, len(x) - n_channels
    if not x.any():
        return np.zeros((0, len(x))), np.zeros((len(x), 0))
    sizes = np.abs(x[:, :: 1 + x.shape[1] // 2000])
    scales = np.maximum(np.median(sizes, axis=1), 0.01 * sizes.mean(axis=1))
    scales = np.maximum(scales, 1e-6 * scales.max())
    covariance = x @ x.T / np.outer(scales, scales)
    count = min(n, _MOST_DIMENSIONS, max(x.shape[1] // 20, 1))
    basis = np.zeros((len(x), count + n_leads))
    basis[:n, :count] = np.linalg.eigh(covariance[:n, :n])[1][:, -count:]
    basis[n:, count:] = np.eye(n_leads)
    power, axes = np.linalg.eigh(basis.T @ covariance @ basis)
    basis = basis @ axes[:, power > 1e-9 * power[-1]]
    return basis.T / scales, basis * scales[:, None]
