"""What the wavelet methods learn from: a sample, and when the eyes show in it."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pywt

from .._typing import Array, Indices, Mask
from ..kernels.activity import chance_ratio, gamma_threshold, power_envelope, separate
from ..kernels.filters import highpass, lowpass
from ..kernels.wavelets import FilterBank, mirror, noise_level
from ..ocular.detector import ocular_components
from ..ocular.eyes import Eyes
from ..ocular.sample import resample
from ..recording import Recording
from .paper import all_of

_LOWEST_RATE = 120.0  # Hz
_BAND = (1.0, 25.0)  # Hz; between drift and mains noise
_INDEPENDENT = 16.0  # independent samples in a second of EEG of that band
_MOST_SOURCES = 3  # the lids, and vertical and horizontal gaze
_MOST_CANDIDATES = 10
_MOST_TAPS = 40
_SAMPLES_PER_DIMENSION = 4  # independent quiet ones; with fewer, a filter overfits
_ENVELOPE = 0.3  # s; the window for the power of the ocular traces
_EVENT_MARGIN = 0.1  # s around an event that count as active
_MAX_ACTIVE = 0.8  # of the time; the rest must show the background
_MIN_STRONG = 0.2  # of the time counts as strong, even if the eyes never rest
# The brain's spectrum is taken from this many further components, at least and at most.
_MIN_OTHERS, _MAX_OTHERS = 3, 8
_QUIET_BANDS = 0.25  # the share of a component's bands that is taken to hold no eyes
_NOISE_MARGIN = 1.3  # by which a component's spectrum may exceed that of the others


@dataclass(frozen=True)
class Components:
    """Mixes of channels, by falling ratio of active to quiet power."""

    ratios: Array
    filters: Array  # (n_rows, n_components)
    patterns: Array  # (n_rows, n_components)
    chance: float  # the largest ratio that stationary noise would give

    @property
    def dimension(self) -> int:
        """The effective number of identifiable signals."""
        return int(np.count_nonzero(self.ratios > self.chance))


class Calibration:
    """A sample of a recording, with its segments laid end to end."""

    def __init__(self, recording: Recording, literal: bool = False) -> None:
        # Halving the rate leaves the edges of the wavelet bands where they are.
        halvings = max(math.floor(math.log2(recording.sfreq / _LOWEST_RATE)), 0)
        rate = 0.9999 * recording.sfreq / 2**halvings
        segments = all_of(recording) if literal else recording.sample(sfreq=rate)
        self._recording, self._segments, self._literal = recording, segments, literal
        self.sfreq = segments[0].sfreq
        self.data = np.hstack([segment.data for segment in segments])
        self.leads = np.hstack([s.refs[: recording.n_eog] for s in segments])
        self.good = np.concatenate([segment.good for segment in segments])
        self._joins = np.cumsum([segment.good.size for segment in segments])[:-1]

    @cached_property
    def _eyes(self) -> Eyes:
        return Eyes.of(self._recording, self._segments)

    @cached_property
    def traces(self) -> Array:
        """The references or, without any, the blinks; there may be no row."""
        if self._recording.ref_names:
            return np.hstack([segment.refs for segment in self._segments])
        return np.hstack([*map(self._eyes.traces, self._segments)])

    def apply(self, function: Callable[[Array], Array], x: Array) -> Array:
        """Apply a filter to each segment on its own."""
        return np.hstack([function(part) for part in np.split(x, self._joins, axis=-1)])

    def bandpass(self, x: Array) -> Array:
        """Keep the band in which the eyes stand out best."""
        rate, high = self.sfreq, min(_BAND[1], self.sfreq / 3)
        return self.apply(lambda z: highpass(lowpass(z, rate, high), rate, _BAND[0]), x)

    def coefficients(self, bank: FilterBank, x: Array) -> Iterator[Array]:
        """Yield each band's wavelet coefficients."""
        pad = bank.reach
        parts = np.split(x, self._joins, axis=-1)
        bands = [bank.analyze(part[:, mirror(part.shape[1], pad)]) for part in parts]
        for band in zip(*bands, strict=True):
            pairs = zip(band, parts, strict=True)
            yield np.hstack([c[:, : part.shape[1]] for c, part in pairs])

    def background(self, bank: FilterBank, x: Array, quiet: Mask) -> Array:
        """Return the noise level of each row in each band, at the quiet times."""
        times = np.flatnonzero(quiet)[:: 1 + quiet.sum() // 10_000]
        levels = [noise_level(band[:, times]) for band in self.coefficients(bank, x)]
        return np.maximum(np.column_stack(levels), 1e-12)

    def component_noise(
        self,
        bank: FilterBank,
        x: Array,
        found: Components,
        chosen: Indices,
        active: Mask,
    ) -> Array:
        """Return the level of the brain's part in some components, in each band."""
        others = found.filters[:, chosen.max() + 1 :][:, :_MAX_OTHERS]
        y = np.hstack([found.filters[:, chosen], others]).T @ x
        levels = self.background(bank, y, self.good & ~active)
        noise = levels[: chosen.size]
        if others.shape[1] < _MIN_OTHERS:
            return noise
        # A gaze that wanders fills the slow bands even at quiet times. The next
        # components show what spectrum the brain alone would give.
        spectrum = np.median(levels[chosen.size :], axis=0)
        scale = np.quantile(noise / spectrum, _QUIET_BANDS, axis=1, keepdims=True)
        return np.minimum(noise, _NOISE_MARGIN * scale * spectrum)

    def reference(self, traces: Array) -> Array:
        """Scale several traces to one background, so that each has a say."""
        if self._literal and self._recording.ref_names:  # as they were recorded
            return traces * self._recording.ref_scales[:, None]
        level = noise_level(traces[:, self.good])[:, None]
        return traces / np.where(level > 0, level, 1.0)

    def active(self, reference: Array, window: float, threshold: str | float) -> Mask:
        """Mark the good samples at which the reference's power is high."""
        power = self.apply(lambda x: power_envelope(x, window * self.sfreq), reference)
        usable = power[self.good]
        if not isinstance(threshold, str):
            return self.good & (power >= threshold * usable.max())
        limit = gamma_threshold(usable)
        if threshold == "gamma":
            return self.good & (power > limit)
        # Eyes that never rest are themselves the background of the Gamma test.
        strong = power > min(limit, np.quantile(usable, 1 - _MIN_STRONG))
        eyes, parts, pad = self._eyes, self._segments, round(_EVENT_MARGIN * self.sfreq)
        active = self.good & strong & np.concatenate([*map(eyes.active, parts)])
        events = [eyes.events_in(s).mask(s.good.size, pad) for s in parts]
        widened = active | (self.good & np.concatenate(events))
        return widened if widened.sum() < _MAX_ACTIVE * usable.size else active

    def eyes_active(self) -> Mask:
        """Mark the times at which the ocular traces are active."""
        return self.active(
            self.reference(self.bandpass(self.traces)), _ENVELOPE, "auto"
        )

    def separate(self, x: Array, active: Mask) -> Components | None:
        """Rank components by their power in the active epochs, if there are any."""
        parts = x[:, active], x[:, self.good & ~active]
        if min(part.shape[1] for part in parts) < 2 or not parts[0].any():
            return None
        counts = [part.shape[1] * _INDEPENDENT / self.sfreq for part in parts]
        busy, calm = (part @ part.T / part.shape[1] for part in parts)
        rank = (
            len(x) if self._literal else max(int(counts[1] / _SAMPLES_PER_DIMENSION), 2)
        )
        ratios, filters, patterns = separate(busy, calm, rank)
        signs = np.sign(patterns[np.abs(patterns).argmax(axis=0), range(ratios.size)])
        chance = chance_ratio(ratios.size, *counts)
        return Components(ratios, filters * signs, patterns * signs, chance)

    def ocular(self, found: Components, x: Array) -> Indices:
        """Select the components of ``x`` that are probably ocular."""
        count = min(found.dimension, _MOST_CANDIDATES)
        rows = np.vstack([x, self.leads])[: len(self.data) + len(self.leads)]
        rows = self.apply(lambda z: resample(z, self.sfreq)[0], rows)
        patterns, filters = found.patterns[: len(self.data)], found.filters.T
        sources = (
            replace(self._eyes.sample, x=rows),
            patterns[:, :count],
            filters[:count],
        )
        most = min(_MOST_SOURCES, max(found.ratios.size // 2, 1))
        return np.flatnonzero(ocular_components(*sources))[:most]


def check_wavelet(wavelet: object) -> None:
    """Require the name of a short orthogonal wavelet."""
    names = [n for f in ("haar", "db", "sym", "coif") for n in pywt.wavelist(f)]
    if wavelet not in names or pywt.Wavelet(wavelet).dec_len > _MOST_TAPS:
        raise ValueError(
            f"wavelet must name an orthogonal wavelet of at most {_MOST_TAPS} taps, "
            f"such as 'coif3', 'sym5' or 'db4'; got {wavelet!r}."
        )
