"""A fitted Wiener filter at work: on the segments of a recording, and live."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._logging import CleaningWarning, warn
from .._typing import Array, Mask
from ..kernels.stretches import by_stretch
from ..kernels.wiener import spike
from ..kernels.wiener.model import estimate_sources
from ..kernels.wiener.online import OnlineSources
from ..kernels.wiener.pulses import Blink
from ..kernels.wiener.shrinkage import Tuning
from ..kernels.wiener.spike import Spike
from ..ocular.eyes import Eyes
from ..ocular.gate import Gate, LiveGate
from ..ocular.sample import SAMPLE_SECONDS
from ..recording import Recording, Segment

_STEP = 0.05  # s on each side of a saccade's steepest point


@dataclass(frozen=True)
class WienerFilter:
    """Turns segments into ocular sources, and those into the artifact."""

    patterns: Array  # (n_channels, n_sources)
    filters: Array  # (n_bands, n_sources, n_channels + n_leads)
    noise: Array  # (n_bands, n_sources, n_sources)
    in_full: Mask  # the sources that are neither shrunk nor gated
    tuning: Tuning
    blink: Blink | None = None
    gate: Gate | None = None
    spike: Spike | None = None

    def mixes(self, segment: Segment) -> Array:
        """Return the data through each band's filters: bands, sources, times."""
        *shape, n_rows = self.filters.shape
        n, weights = len(segment.data), self.filters.reshape(-1, n_rows)
        mixes = weights[:, :n] @ segment.data
        if n_rows > n:
            mixes += weights[:, n:] @ segment.refs[: n_rows - n]
        return mixes.reshape(*shape, -1)

    def sources(self, segment: Segment, opening: Array | float = 0.0) -> Array:
        """Return the sources. The gate is open by at least ``opening``."""
        if not self.patterns.size:
            return np.zeros((0, segment.good.size))
        estimate = partial(
            estimate_sources,
            noise=self.noise,
            sfreq=segment.sfreq,
            tuning=self.tuning,
            blink=self.blink,
            in_full=self.in_full,
        )
        sources = by_stretch(estimate, self.mixes(segment), segment.breaks)
        if self.gate:
            sources *= np.maximum(self.gate(segment), self.in_full[:, None]).clip(
                opening
            )
        return sources

    def with_spikes(self, segment: Segment, artifact: Array) -> Array:
        """Add the spike potentials that a segment has beside its ``artifact``."""
        if self.spike is None:
            return artifact
        stretches = np.split(segment.data - artifact, segment.breaks, axis=1)
        sources = [self.spike.sources(x, segment.sfreq) for x in stretches]
        return artifact + self.spike.patterns @ np.hstack(sources)

    def __call__(self, segment: Segment) -> Array:
        """Return the artifact."""
        return self.with_spikes(segment, self.patterns @ self.sources(segment))


def spike_of(recording: Recording, fitted: WienerFilter, eyes: Eyes) -> Spike | None:
    """Learn the spike potential from what a filter leaves; warn if there is none."""
    segments = recording.sample(SAMPLE_SECONDS, spike.RATE)
    rest, steps, saccades, start = [], [], [], 0
    for segment in segments:
        artifact, events = fitted(segment), eyes.events_in(segment)
        peaks, half = events.peak[~events.is_blink], round(_STEP * segment.sfreq)
        after, before = (
            artifact.take(peaks + k, 1, mode="clip") for k in (half, -half)
        )
        rest.append(segment.data - artifact)
        steps.append(after - before)
        saccades.append(start + peaks)
        start += segment.good.size
    good, at = np.concatenate([s.good for s in segments]), np.concatenate(saccades)
    found = spike.learn_spike(
        np.hstack(rest), good, at, np.hstack(steps), segments[0].sfreq
    )
    if found is None:
        warn(
            f"No spike potential was found at {at.size} saccades, so none is removed. "
            f"It takes {spike.MIN_SACCADES} saccades, and data that are not low-passed "
            "under about 80 Hz. Clean before you filter or downsample, or use "
            "spike=False.",
            CleaningWarning,
        )
    return found


class LiveWienerFilter:
    """Gives the artifact of successive chunks, ``delay`` samples late."""

    def __init__(self, fitted: WienerFilter, delay: int, sfreq: float) -> None:
        self._fitted = fitted
        self._gate = LiveGate(fitted.gate, delay, sfreq) if fitted.gate else None
        self._sources = OnlineSources(
            fitted.noise, delay, sfreq, fitted.tuning, fitted.in_full
        )

    def __call__(self, segment: Segment) -> Array:
        """Take the next samples."""
        sources = self._sources(self._fitted.mixes(segment))
        if self._gate:
            sources *= np.maximum(self._gate(segment), self._fitted.in_full[:, None])
        return self._fitted.patterns @ sources

    def allow_for(self, errors: Segment) -> None:
        """Take each sample for the error of a channel that is only predicted."""
        self._sources.add_noise(self._fitted.mixes(errors))
