"""What the default can only estimate from all of a Raw: tracked gaze, and held gaze."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import signal

from .._typing import Array
from ..kernels.threads import read_ahead
from ..kernels.wiener.held import held_gaze
from ..recording import Recording, Segment
from ..recording.drift import LOWEST_HIGHPASS
from ..recording.segment import samples_of
from ..recording.timeline import BLOCK_RATE, Window
from .tracked import TrackedGaze, tracked_gaze
from .wiener_filter import WienerFilter

_SLOW = 8.0  # s; a mean over this long keeps what a high-pass at 0.1 Hz takes
_MIN_SLOW_POWER = 0.01  # of all power under 2 Hz; high-passed data have less
# A fit among saccades takes some of the brain for gaze, and so finds too little noise.
# Once the tracked gaze is gone, that part would still be removed.
_TRACKED_NOISE = 2.0


@dataclass(frozen=True)
class WholeRecording:
    """A filter on one recording, with the tracked gaze or with all of its sources."""

    fitted: WienerFilter
    tracked: TrackedGaze | None = None
    sources: Array | None = None

    def sources_in(self, segment: Segment) -> Array:
        """Return the filter's sources in a segment of the recording."""
        if self.tracked:
            rest, opening = self.tracked.without(segment), self.tracked.opening(segment)
            return self.fitted.sources(rest, opening)
        if self.sources is None:
            return self.fitted.sources(segment)
        return self.sources.take(samples_of(segment), axis=1).astype(float)

    def __call__(self, segment: Segment) -> Array:
        """Return a segment's artifact."""
        artifact = self.fitted.patterns @ self.sources_in(segment)
        if self.tracked:
            artifact += self.tracked.artifact(segment)
        return self.fitted.with_spikes(segment, artifact)


def over_all_of(
    recording: Recording, fitted: WienerFilter, margin: float
) -> WholeRecording:
    """Prepare a filter for a recording, by its tracker or by its slow signals."""
    if tracked := tracked_gaze(recording):
        # The tracker shows the smallest saccades too, at no cost in EEG.
        in_full, noise = np.zeros_like(fitted.in_full), _TRACKED_NOISE * fitted.noise
        return WholeRecording(replace(fitted, in_full=in_full, noise=noise), tracked)
    patterns = recording.as_present(fitted.patterns)
    if not (patterns.size and _may_hold_gaze(recording, patterns)):
        return WholeRecording(fitted)
    sources: Array = np.zeros((patterns.shape[1], recording.n_times), np.float32)

    def estimate(tile: tuple[Window, Window]) -> None:
        window, wide = tile
        found = fitted.sources(recording.read(wide)[1])
        sources[:, window.start : window.stop] = found[:, window.within(wide)]

    list(read_ahead(estimate, recording.tiles(margin)))
    timeline, (changes, joined) = recording.timeline, recording.block_changes()
    held = held_gaze(
        changes, patterns, timeline.block_means(sources), joined, BLOCK_RATE
    )
    for window, _ in recording.tiles(0.0):
        samples = np.arange(window.start, window.stop)
        for source, course in zip(sources, held, strict=True):
            source[window.start : window.stop] += np.interp(
                samples, timeline.centres, course
            )
    return WholeRecording(fitted, sources=sources)


def _may_hold_gaze(recording: Recording, patterns: Array) -> bool:
    """Tell whether the channels have slow power along the patterns."""
    scan, rows = recording.scan, np.flatnonzero(recording.present)
    if scan.drift.short or not scan.container.continuous:
        return False
    filtered = scan.container.info["highpass"] >= LOWEST_HIGHPASS
    if filtered and not scan.drift.removes_held_gaze(rows[0]):
        return False
    # From the levels, since a sum of changes would make a step of each gap.
    levels = scan.drift.fits.centred()[rows] / recording.scales[rows, None]
    courses = patterns.T @ levels
    window = signal.windows.hann(round(_SLOW * BLOCK_RATE))[None]
    slow = signal.oaconvolve(courses, window / window.sum(), "valid", axes=1)
    shares = slow.var(axis=1) / (courses.var(axis=1) + 1e-30)
    return bool(courses.shape[1] > window.size and shares.max() > _MIN_SLOW_POWER)
