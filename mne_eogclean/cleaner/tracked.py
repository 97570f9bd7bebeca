"""The gaze that an eye tracker shows, as it lies in a recording's channels and leads.

Its lag, patterns and filter are estimated from each recording anew, since a tracker is
calibrated and aligned anew for each.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage
from scipy.interpolate import CubicSpline

from .._logging import CleaningWarning, listed, log, warn
from .._typing import Array, Mask
from ..kernels import tracking
from ..kernels.filters import lowpass
from ..kernels.resampling import interpolate_at
from ..ocular.sample import SAMPLE_RATE, SAMPLE_SECONDS
from ..ocular.templates import eye_templates
from ..recording import Recording, Segment
from ..recording.segment import samples_of
from ..recording.timeline import BLOCK_RATE
from ..recording.tracker import Tracker, good_gaze_channels, read_tracker

_MAX_LAG, _LAG_STEP = 0.25, 0.008  # s
_SPAN = 0.08  # s; a change over this time holds a whole saccade, and little EEG
_HALF_AMPLITUDE = 1.125  # times its edge, in MNE's low-pass
_CUTOFFS = 0.016 * 2 ** (np.arange(15) / 2)  # Hz; of high-passes, up to 2 Hz
_HIGHEST = 45.0  # Hz; above this, a tracker's noise exceeds the gaze
_MIN_SECONDS = 5.0  # of valid gaze
_MIN_AGREEMENT = 6.0  # times chance; an unrelated gaze reaches about 2 at some lag
# The same along the eye model's two patterns of gaze. It is higher, since a score from
# two signals varies more by chance than one from all channels.
_MIN_MODEL_AGREEMENT = 15.0
# Of the steps' power, without and with EOG: about what the filter alone would leave.
_MAX_MISFIT = (0.15, 0.04)
_EVENT_REACH = 0.15  # s by which the gate opens before an event, and closes after it


@dataclass(frozen=True)
class TrackedGaze:
    """The gaze at a recording's samples, and how much of it each row holds."""

    gaze: Array  # (n_gaze, n_times); aligned with the EEG, and filtered like it
    patterns: Array  # (n_channels + n_leads, n_gaze)
    drifts: list[Array]  # the part taken for drift: in the channels, then each lead
    centres: Array  # of the blocks
    events: Mask

    def artifact(self, segment: Segment) -> Array:
        """Return the gaze's part in a segment's channels."""
        return self.patterns[: len(segment.data)] @ self.gaze[:, samples_of(segment)]

    def without(self, segment: Segment) -> Segment:
        """Return a segment without the gaze."""
        samples, n = samples_of(segment), len(segment.data)
        kept = [
            self.gaze[:, samples] - [np.interp(samples, self.centres, x) for x in drift]
            for drift in self.drifts
        ]
        refs = segment.refs.copy()
        for k, gaze in enumerate(kept[1:]):
            refs[k] -= self.patterns[n + k] @ gaze
        return replace(
            segment, data=segment.data - self.patterns[:n] @ kept[0], refs=refs
        )

    def opening(self, segment: Segment) -> Array:
        """Return the least opening of the gate: 1 at the tracker's events."""
        size = 2 * round(_EVENT_REACH * segment.sfreq) + 1
        near = ndimage.maximum_filter1d(self.events[samples_of(segment)], size)
        return ndimage.uniform_filter1d(near.astype(float), size)


class _Changes:
    """The rows' changes over a short time, and the gaze's at the same times."""

    def __init__(self, recording: Recording, valid: Mask) -> None:
        rows, times, seconds = [], [], 0.0
        for s in recording.sample(SAMPLE_SECONDS, SAMPLE_RATE):
            x, span = np.vstack([s.data, s.refs[: recording.n_eog]]), _SPAN * s.sfreq
            at = (s.onset + np.arange(s.good.size) / s.sfreq) * recording.sfreq
            good = s.good & valid.take(np.rint(at).astype(np.intp), mode="clip")
            lag = max(round(span), 1)
            use = np.flatnonzero(good[lag:] & good[:-lag])
            seconds += use.size / s.sfreq
            use = use[:: max(lag // 2, 1)]
            rows.append(x[:, use + lag] - x[:, use])
            times.append([at[use], at[use + lag]])
        if seconds < _MIN_SECONDS:
            raise _Unusable(f"has under {_MIN_SECONDS:g} s of gaze outside bad spans")
        self.rows, self._times = np.hstack(rows), np.hstack(times)

    def of(self, gaze: Array, lag: float = 0.0) -> Array:
        """Return the changes of a gaze that is so many samples late."""
        before, after = (interpolate_at(gaze, times + lag) for times in self._times)
        return after - before


def tracked_gaze(recording: Recording) -> TrackedGaze | None:
    """Relate a recording's tracker to its channels; warn if that fails."""
    container = recording.scan.container
    if not (names := good_gaze_channels(container.info)):
        return None
    if not container.continuous:
        log("The eye tracker is used only in a Raw, and not in epochs or averages")
        return None
    if (tracker := read_tracker(container, names)) is None:
        problem = (
            "its channels hold no gaze. Resampling, which realign_raw does too, turns "
            "a channel with any NaN into NaN, so first call mne.preprocessing."
            "eyetracking.interpolate_blinks(..., interpolate_gaze=True)"
        )
    else:
        try:
            return _related(recording, tracker)
        except _Unusable as reason:
            problem = (
                f"it {reason}. If its clock is off, align it with "
                "mne.preprocessing.realign_raw. If the saccades are few and small, "
                "use gaze='all'"
            )
    warn(
        f"The eye tracker is not used: {problem}. To do without it, add "
        f"{listed(names)} to info['bads'].",
        CleaningWarning,
    )
    return None


class _Unusable(Exception):
    """What is wrong with a tracker."""


def _related(recording: Recording, tracker: Tracker) -> TrackedGaze:
    sfreq, timeline = recording.sfreq, recording.timeline
    edge = min(_HIGHEST, _HALF_AMPLITUDE * recording.setup.lowpass)
    gaze = lowpass(tracker.gaze, sfreq, edge)
    valid = ndimage.minimum_filter1d(tracker.valid, 2 * round(_MAX_LAG / 2 * sfreq) + 1)
    changes = _Changes(recording, valid)
    # Two eyes move together, and their difference is mostly the tracker's error.
    steps = changes.of(gaze)
    gaze = np.linalg.eigh(steps @ steps.T)[1][:, -2:].T @ gaze
    lag = _lag(recording, changes, gaze)
    gaze = interpolate_at(gaze, np.arange(recording.n_times, dtype=float) + lag)
    patterns = tracking.patterns_of(changes.rows, changes.of(gaze))
    gaze = _with_highpass(recording, gaze, valid, patterns)
    patterns = tracking.patterns_of(changes.rows, changes.of(gaze))
    predicted = patterns @ changes.of(gaze)
    mixes = tracking.clearest(changes.rows, predicted)
    misfit = tracking.misfit(mixes @ changes.rows, mixes @ predicted)
    if misfit > _MAX_MISFIT[bool(recording.n_eog)]:
        raise _Unusable(
            f"misses the EEG's saccades by {misfit**0.5:.0%} of their size, so it is "
            "miscalibrated, or its clock drifts"
        )
    log(f"Using the eye tracker, which is {1000 * lag / sfreq:.0f} ms behind the EEG")
    leads = np.abs(recording.setup.mixing[: recording.n_eog]).argmax(axis=1).tolist()
    rows, means = [int(recording.present.argmax()), *leads], timeline.block_means(gaze)
    drifts = [recording.scan.drift.like(row, means) for row in rows]
    events = np.roll(tracker.events, -round(lag))
    return TrackedGaze(gaze, patterns, drifts, timeline.centres, events)


def _lag(recording: Recording, changes: _Changes, gaze: Array) -> float:
    """Return the samples by which the gaze is late."""
    sfreq = recording.sfreq
    lags = np.arange(-_MAX_LAG, _MAX_LAG, _LAG_STEP) * sfreq
    gazes = [changes.of(gaze, lag) for lag in lags]
    scores = tracking.agreement(changes.rows, gazes) / _MIN_AGREEMENT
    templates = eye_templates(recording.positions, recording.minus_positions)
    if scores.max() < 1 and templates is not None:
        # A few small saccades show only where the eye model expects them.
        known = np.flatnonzero(np.isfinite(templates[:, 0]))
        mixes = tracking.along(changes.rows[known], templates[known, 1:])
        scores = tracking.agreement(mixes, gazes) / _MIN_MODEL_AGREEMENT
    best = int(scores.argmax())
    if scores[best] < 1 or best in (0, lags.size - 1):
        raise _Unusable(
            f"agrees with the EEG at no lag up to {_MAX_LAG:g} s, so it is out of "
            "step, or the eyes hardly moved"
        )
    before, peak, after = scores[best - 1 : best + 2]
    shift = (before - after) / (2 * (before - 2 * peak + after))  # of a parabola's top
    return float(lags[best] + shift * _LAG_STEP * sfreq)


def _with_highpass(
    recording: Recording, gaze: Array, valid: Mask, patterns: Array
) -> Array:
    """Give the gaze the channels' high-pass, which ``raw.filter`` does not."""
    timeline, (changes, joined) = recording.timeline, recording.block_changes()
    whole = timeline.block_means(valid[None])[0] == 1
    joined = joined & whole & np.roll(whole, 1)
    if not joined.any():
        return gaze
    means = timeline.block_means(gaze)
    patterns = recording.as_present(patterns[: recording.present.size])
    predicted = patterns @ (means - np.roll(means, 1, axis=1))
    mixes = tracking.clearest(changes[:, joined], predicted[:, joined])
    freqs = np.arange(joined.size + 1) * BLOCK_RATE / (2 * joined.size)
    responses = _highpasses(freqs, recording.scan.container.info["highpass"])
    observed, weights = mixes @ changes, mixes @ patterns

    def error(response: Array) -> Array:
        filtered = means + tracking.filter_difference(means, response)
        return (observed - weights @ (filtered - np.roll(filtered, 1, axis=1))) * joined

    response = responses[tracking.likeliest(map(error, responses))]
    added = tracking.filter_difference(means, response)
    return gaze + CubicSpline(timeline.centres, added, axis=1)(np.arange(gaze.shape[1]))


def _highpasses(freqs: Array, declared: float) -> Array:
    """Return the responses of likely filters, the likeliest first."""
    responses = []
    for cutoff in [declared, 0.0, *_CUTOFFS]:
        if not _CUTOFFS[0] / 2 < cutoff < BLOCK_RATE:
            responses.append(np.ones(freqs.size))
            continue
        ratio = freqs / cutoff
        responses += [
            np.sin(np.pi / 2 * np.minimum(ratio, 1.0)) ** 2,  # MNE's FIR filter
            1j * ratio / (1 + 1j * ratio),  # an amplifier's
            ratio**8 / (1 + ratio**8),  # a Butterworth filter, run both ways
        ]
    return np.array(responses)
