"""The fit: from segments to candidates, and from those to each band's filter."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import linalg, ndimage

from ..._typing import Array, Indices, Mask
from .beamformer import Separation, separate
from .candidates import candidates
from .gaze import (
    are_gaze,
    are_like,
    horizontal_seed,
    saccade_seed,
    toward_model,
    with_vertical,
)
from .model import Filter
from .octaves import BLINK_BAND, EDGES, gather
from .patterns import likeness, refine
from .spike_leak import spike_pattern, without_spike

# Takes patterns (columns over the channels) with their filters (rows). Returns each
# source's probability, and the share of it that is the eyes' at each of `Hints.times`.
Judge: TypeAlias = Callable[[Array, Array], tuple[Array, Array]]

_MAX_DIMENSIONS = 48  # further principal components add much time, and little else
_SAMPLES_PER_DIMENSION = 60  # about half a second
_N_OCULAR = 3  # sources: the lids, and vertical and horizontal gaze
_MIN_CHANNELS_TO_SPLIT = 8  # on fewer, two like patterns amplify the brain's noise

# Probabilities that a source is ocular.
# From these, a rough pattern is refined: alone, and beside a sure source. The second is
# higher, since doubtful sources come and go by chance, and bend a sure one's pattern.
_MIN_TO_REFINE, _MIN_TO_ADD = 0.1, 0.4
_EVEN = 0.5  # if refining takes the best candidate under this, it stays rough
_SURE = 0.7  # weak gaze is sought only beside sources that reach this
_CERTAIN = 0.95  # with leads, such a source is not split off from another

_SAME_PATTERN = 0.8  # the cosine between two patterns
# The cosine between the blinks' pattern and the span of the sure sources. Under this,
# more than a fifth of each blink's amplitude would stay.
_MIN_SPAN = 0.98
# Of refinement. A seed from the saccades mixes vertical and horizontal gaze, and needs
# more steps; but without leads, those would fit it to noise.
_STEPS, _STEPS_WITH_LEADS = 2, 5
_SACCADE_BAND = 3  # 4 to 8 Hz, where a saccade is brief and still strong
_SPREAD = 0.75  # cycles of a band's upper edge, by which it spreads an event each way


class Source(NamedTuple):
    """A candidate, with what the judge says of it."""

    pattern: Array
    filter: Array
    probability: float
    gate: Array


class Hints(NamedTuple):
    """What is known of the eyes before the search, with the segments end to end."""

    times: Array  # s; evenly spaced
    blinks: Array  # s
    saccades: Array  # s
    source: Source | None  # over all rows; that of the blinks, or else the likeliest
    templates: Array | None  # the eye model's blink, vertical and horizontal gaze


class Search:
    """The candidates in segments of the channels and then any EOG leads.

    They are in order of probability.
    """

    def __init__(
        self,
        arrays: Sequence[Array],
        goods: Sequence[Mask],
        sfreq: float,
        n_channels: int,
        most: int,
        judge: Judge,
        hints: Hints,
    ) -> None:
        self._to_space, to_rows = _space(arrays, goods, n_channels)
        self._to_channels, self._judge, self._hints = to_rows[:n_channels], judge, hints
        n_leads = len(to_rows) - n_channels
        # Some room is left for the brain, but two channels may show two kinds of gaze.
        rank = len(self._to_space)
        self._most = min(most, (rank + n_leads) // 2 + 1, rank)
        self._candidates: list[Source] = []
        self._modelled: int | None = None  # the candidate that is the eye model's
        if not rank:
            return
        self._bands = gather([self._to_space @ x for x in arrays], goods, sfreq)
        # Without leads, the filters take a little of the spike, which does no harm.
        self._spike = spike_pattern(arrays, hints.saccades, sfreq) if n_leads else None
        if known := hints.source:
            known = known._replace(
                pattern=self._to_space @ known.pattern, filter=known.filter @ to_rows
            )
        self._propose(known)
        self._refine()
        self._add_saccades(_STEPS_WITH_LEADS if n_leads else _STEPS)
        if hints.templates is not None and n_leads < 2:
            self._add_horizontal(hints.templates[:, 2])
        if n_leads or n_channels >= _MIN_CHANNELS_TO_SPLIT:
            self._add_vertical(n_leads)
            if known and hints.blinks.size:
                self._add_lids(known)

    @property
    def probabilities(self) -> Array:
        """The candidates' probabilities."""
        return np.array([one.probability for one in self._candidates])

    @property
    def patterns(self) -> Array:
        """The candidates' patterns over the channels, each 1 where it is largest."""
        patterns = self._to_channels @ self._columns(self._candidates)
        return patterns / _peaks(patterns)

    @property
    def filters(self) -> Array:
        """The filters over all rows that give the time courses of `patterns`."""
        patterns = self._columns(self._candidates)
        filters = np.reshape([one.filter for one in self._candidates], patterns.T.shape)
        return _peaks(self._to_channels @ patterns)[:, None] * filters @ self._to_space

    def best(self, threshold: float) -> list[int]:
        """Return the candidates that reach a probability; of too many, the largest."""
        likely = [one for one in self._candidates if one.probability >= threshold]
        sizes = []
        for one in likely:
            course = one.filter @ self._bands[BLINK_BAND].data
            power = course**2 @ self._in_bands([one.gate])[BLINK_BAND][0]
            sizes.append(power * np.sum((self._to_channels @ one.pattern) ** 2))
        return sorted(np.argsort(sizes)[::-1][: self._most].tolist())

    def with_horizontal(self, chosen: list[int]) -> list[int]:
        """If none of the chosen is horizontal gaze, add the eye model's as the last."""
        taken, templates = [self._candidates[k] for k in chosen], self._hints.templates
        if templates is None or len(taken) + 1 >= len(self._to_space):
            return chosen
        patterns = self._columns(taken)
        seed = horizontal_seed(self._to_channels @ patterns, templates[:, 2])
        if seed is None:
            return chosen
        patterns = np.c_[patterns, self._to_space[:, : seed.size] @ seed]
        state = separate(self._bands, patterns, self._background, self._state)
        self._candidates.append(self._judged(state)[-1])
        self._modelled = len(self._candidates) - 1
        return [*chosen, self._modelled]

    def model(self, chosen: Indices, overruled: Mask, all_gaze: bool = False) -> Filter:
        """Fit the filter of some candidates; the ``overruled`` have no gate."""
        if not chosen.size:
            filters = np.zeros((len(EDGES), 0, self._to_space.shape[1]))
            return Filter(
                self._to_channels[:, :0], filters, filters[..., :0], overruled
            )
        taken = [self._candidates[k] for k in chosen]
        gates = np.maximum([one.gate for one in taken], overruled[:, None])
        state = self._refined(self._columns(taken), gates)
        in_full = np.zeros(chosen.size, bool)
        modelled = np.flatnonzero(chosen == self._modelled).tolist()
        for k in modelled:
            state = self._unless_strayed(state, k, taken[k].pattern)
        if all_gaze:
            state, in_full = self._with_modelled_gaze(state)
        for k in modelled:  # the model does not know how the leads are wired
            state = state.avoiding(k, self._to_space[:, len(self._to_channels) :])
        spared = state.filters
        if self._spike is not None and chosen.size < len(self._to_space):
            spike = self._to_space @ self._spike
            spared = without_spike(state, spike, self._to_channels)
        patterns = self._to_channels @ state.patterns
        peaks = _peaks(patterns)
        return Filter(
            patterns / peaks,
            peaks[:, None] * np.array(spared) @ self._to_space,
            np.outer(peaks, peaks) * np.array(state.noise),
            in_full,
        )

    def _unless_strayed(self, state: Separation, k: int, seed: Array) -> Separation:
        """Restore a pattern, if refining has led it from weak gaze to the brain."""
        patterns = state.patterns.copy()
        both = self._to_channels @ np.c_[seed, patterns[:, k]]
        if abs(np.corrcoef(both.T)[0, 1]) >= _SAME_PATTERN:
            return state
        patterns[:, k] = seed
        return separate(self._bands, patterns, self._background, self._state)

    def _with_modelled_gaze(self, state: Separation) -> tuple[Separation, Mask]:
        """Tell which sources are gaze, and draw their patterns to the eye model's."""
        templates, patterns = self._hints.templates, state.patterns.copy()
        is_gaze = are_gaze(self._bands, state, self._hints.blinks)
        if templates is None:
            return state, is_gaze
        is_gaze |= are_like(self._to_channels @ patterns, templates[:, 2])
        for k in np.flatnonzero(is_gaze).tolist():
            patterns[:, k] = toward_model(
                self._bands, state, k, self._to_channels, templates
            )
        return separate(self._bands, patterns, self._background, state), is_gaze

    def _propose(self, known: Source | None) -> None:
        """Judge any source that is known already, and the slow, strong ones."""
        given = self._columns([known] if known else [])
        patterns, self._background = candidates(self._bands, given)
        rough = separate(self._bands, patterns, self._background)
        found = self._judged(rough)
        # Its own filter need not null the other candidates, and may show it better.
        if known and known.probability > found[0].probability:
            found[0] = known
        self._state = rough.gated(self._in_bands([one.gate for one in found]))
        self._rank(found)

    def _refine(self) -> None:
        """Refine the promising candidates together, and judge them again."""
        limit = min(self._most + 1, len(self._to_space))
        least = _MIN_TO_ADD if self._sure()[0] else _MIN_TO_REFINE
        count = min(int(np.sum(self.probabilities > least)), limit)
        rough, rest = self._candidates[:count], self._candidates[count:]
        # Without refinement, nothing is sure.
        rest = [one._replace(probability=min(one.probability, least)) for one in rest]
        if not count:
            return
        self._state, refined = self._tried(
            self._columns(rough), [one.gate for one in rough]
        )
        # Among movements, refining may bend the best pattern. The others may rightly
        # fall, when a source that they shared goes to one of them.
        if refined[0].probability < min(rough[0].probability, _EVEN):
            refined[0] = rough[0]
        self._rank(refined + rest)

    def _add_horizontal(self, model: Array) -> None:
        """Try the eye model's horizontal gaze, beside the surely ocular sources."""
        sure = self._sure()[0]
        if not 0 < len(sure) < self._most:
            return
        seed = horizontal_seed(self._to_channels @ self._columns(sure), model)
        if seed is not None:
            self._add(self._to_space[:, : seed.size] @ seed)

    def _add_saccades(self, steps: int) -> None:
        """Try what else changes at the saccades, as long as that gives a sure source.

        A patient's slow waves can take up all other candidates, and hide both kinds of
        gaze.
        """
        before, hints = 0, self._hints
        while before < len(sure := self._sure()[0]) < min(self._most, _N_OCULAR):
            before, patterns = len(sure), self._columns(sure)
            band = self._bands[_SACCADE_BAND]
            seed = saccade_seed(band, patterns, hints.saccades, hints.blinks)
            if seed is not None:
                self._add(seed / np.linalg.norm(seed), steps)

    def _add(self, seed: Array, steps: int = _STEPS) -> None:
        """Refine a pattern beside the sure ones, and make it a candidate."""
        sure, rest = self._sure()
        gates = [*(one.gate for one in sure), np.ones(self._hints.times.size)]
        patterns = np.c_[self._columns(sure), seed]
        state, found = self._tried(patterns, gates, steps)
        if min(one.probability for one in found) >= _SURE:
            self._state, sure = state, found[:-1]
        self._rank([*sure, found[-1], *rest])

    def _add_vertical(self, n_leads: int) -> None:
        """Try to tell vertical gaze from the blinks, if the two are one source."""
        sure, rest = self._sure()
        # A third source that looks like another is that gaze with some brain.
        if len(sure) == _N_OCULAR and (not n_leads or sure[2].probability < _CERTAIN):
            unit = self._to_channels @ self._columns(sure)
            unit /= np.linalg.norm(unit, axis=0)
            if np.abs(unit[:, 2] @ unit[:, :2]).max() > _SAME_PATTERN:
                sure = sure[:2]
        if not 0 < len(sure) < min(self._most, _N_OCULAR):
            return
        state, hints = self._state, self._hints
        if not np.array_equal(state.patterns, self._columns(sure)):
            state = self._refined(self._columns(sure), [x.gate for x in sure], steps=0)
        split = with_vertical(self._bands, state, hints.blinks, hints.saccades)
        if split is None:
            return
        patterns, lid = split
        gates = [one.gate for one in [*sure, sure[lid]]]
        state, found = self._tried(patterns, gates, steps=1)
        if min(one.probability for one in found) >= _SURE:
            self._state = state
            self._rank(found + rest)

    def _add_lids(self, lids: Source) -> None:
        """Add the blinks' own pattern, if refining has bent it toward movements."""
        sure = self._sure()[0]
        if lids.probability >= _SURE and 0 < len(sure) < self._most:
            span = linalg.orth(self._to_channels @ self._columns(sure))
            pattern = self._to_channels @ lids.pattern
            if linalg.norm(span.T @ pattern) < _MIN_SPAN * linalg.norm(pattern):
                self._rank([lids, *self._candidates])

    def _sure(self) -> tuple[list[Source], list[Source]]:
        """Return the candidates that are surely ocular, and the others."""
        count = int(np.sum(self.probabilities >= _SURE))
        return self._candidates[:count], self._candidates[count:]

    def _tried(
        self, patterns: Array, gates: Sequence[Array], steps: int = _STEPS
    ) -> tuple[Separation, list[Source]]:
        """Refine patterns at the times that the gates allow, and judge the result."""
        state = self._refined(patterns, gates, steps)
        found = self._judged(state)
        judged = self._together(state.patterns, [one.gate for one in found])
        return state.gated(self._in_bands(judged)), found

    def _refined(
        self, patterns: Array, gates: Sequence[Array] | Array, steps: int = _STEPS
    ) -> Separation:
        gates = self._in_bands(self._together(patterns, gates))
        return refine(
            self._bands, patterns, self._background, self._state, gates, steps
        )

    def _together(self, patterns: Array, gates: Sequence[Array] | Array) -> Array:
        shares = likeness(self._to_channels @ patterns)
        return np.max(shares[..., None] * np.array(gates), axis=1)

    def _judged(self, state: Separation) -> list[Source]:
        patterns, filters = state.patterns, state.filters[BLINK_BAND]
        verdict = self._judge(self._to_channels @ patterns, filters @ self._to_space)
        return [
            Source(*each) for each in zip(patterns.T, filters, *verdict, strict=True)
        ]

    def _in_bands(self, gates: Sequence[Array] | Array) -> list[Array]:
        """Return gates at the samples of each band, as wide as an event is there."""
        times, found = self._hints.times, []
        step = np.median(np.diff(times)) if times.size > 1 else 1.0
        for band, edge in zip(self._bands, EDGES, strict=True):
            size = 2 * int(np.ceil(_SPREAD / edge / step)) + 1
            wide = ndimage.maximum_filter1d(np.array(gates), size)
            found.append(np.array([np.interp(band.times, times, row) for row in wide]))
        return found

    def _columns(self, some: Sequence[Source]) -> Array:
        return np.reshape(
            [one.pattern for one in some], (len(some), len(self._to_space))
        ).T

    def _rank(self, found: list[Source]) -> None:
        self._candidates = sorted(found, key=lambda one: -one.probability)


def _peaks(patterns: Array) -> Array:
    peaks = patterns[np.abs(patterns).argmax(axis=0), np.arange(patterns.shape[1])]
    return np.where(peaks != 0, peaks, 1.0)


def _space(
    arrays: Sequence[Array], goods: Sequence[Mask], n_channels: int
) -> tuple[Array, Array]:
    """Return maps to and from the span of the leads and the principal components."""
    pairs = zip(arrays, goods, strict=True)
    x = np.hstack([x if good.all() else x.compress(good, axis=1) for x, good in pairs])
    n, n_leads = n_channels, len(x) - n_channels
    if not x.any():
        return np.zeros((0, len(x))), np.zeros((len(x), 0))
    sizes = np.abs(x[:, :: 1 + x.shape[1] // 2000])
    scales = np.maximum(np.median(sizes, axis=1), 0.01 * sizes.mean(axis=1))
    scales = np.maximum(scales, 1e-6 * scales.max())
    covariance = x @ x.T / np.outer(scales, scales)
    count = min(n, _MAX_DIMENSIONS, max(x.shape[1] // _SAMPLES_PER_DIMENSION, 1))
    basis = np.zeros((len(x), count + n_leads))
    basis[:n, :count] = np.linalg.eigh(covariance[:n, :n])[1][:, -count:]
    basis[n:, count:] = np.eye(n_leads)
    power, axes = np.linalg.eigh(basis.T @ covariance @ basis)
    basis = basis @ axes[:, power > 1e-9 * power[-1]]
    return basis.T / scales, basis * scales[:, None]
