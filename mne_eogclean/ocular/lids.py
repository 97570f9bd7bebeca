"""The spatial filter behind which a recording's blinks are counted.

A frontal lead also shows movements and the brain's slow waves, which pass for blinks or
hide them. A beamformer for the blinks' own pattern shows far less of both.
"""

import numpy as np
from scipy import ndimage

from .._typing import Array
from ..recording import Recording, Segment
from . import decision
from .features import RATE, SAMPLE, Scene, one_sidedness
from .proposals import blink_patterns

_STEP = round(0.1 * RATE)  # samples; the detector measures steps over this time
_RIDGE = 0.1  # of each row's power; from 0.02 to 0.3, the counts hardly change
# The power of the pulses of one sign over that of the others. Gaze alone passes the
# first ratio now and then, and the second seldom.
ONE_SIDED, SURELY_ONE_SIDED = 2.0, 4.0


def find_lids(recording: Recording) -> Array | None:
    """Return the `lid_filter` of a recording."""
    if not recording.ch_names:
        return None
    scene = Scene.of(recording, recording.sample(*SAMPLE))
    return lid_filter(scene, blink_patterns(scene))


def lid_filter(scene: Scene, patterns: list[Array]) -> Array | None:
    """Return the weights of the rows under which the blinks point upward.

    If none of the ``patterns`` is of blinks, the weights are zero; or None, if there
    are EOG leads, which may show blinks that do not reach the channels.
    """
    steps = scene.pulses[:, _STEP:] - scene.pulses[:, :-_STEP]
    if patterns and steps.any():
        filters = np.array([_beamformer(steps, pattern) for pattern in patterns])
        columns = np.transpose(patterns)[: scene.n_channels]
        chances = decision.probabilities(scene, columns, filters)
        filters = filters[chances >= decision.POSSIBLE]
        if found := most_blinking(scene, filters, ONE_SIDED):
            return found[1] * filters[found[0]]
    return None if len(scene.x) > scene.n_channels else np.zeros(len(scene.x))


def most_blinking(
    scene: Scene, filters: Array, least: float
) -> tuple[int, float] | None:
    """Return the filter whose pulses are most like blinks, and their sign, if any."""
    sides = np.array([*map(one_sidedness, filters @ scene.samples), 0.0])
    best = int(np.abs(sides).argmax())
    return (best, np.sign(sides[best])) if abs(sides[best]) >= np.log(least) else None


def lid_trace(weights: Array, segment: Segment) -> Array:
    """Apply a `lid_filter`."""
    on_data, on_leads = np.split(weights, [len(segment.data)])
    return on_data @ segment.data + on_leads @ segment.refs[: on_leads.size]


def _beamformer(x: Array, pattern: Array) -> Array:
    """Learn the noise mostly between the blinks, or the filter would cancel them."""

    def solve(covariance: Array, ridge: float) -> Array:
        loaded = covariance + ridge * np.diag(np.diag(covariance))
        return np.linalg.pinv(loaded, hermitian=True) @ pattern

    power = ndimage.uniform_filter1d((solve(x @ x.T, 1.0) @ x) ** 2, 2 * _STEP + 1)
    usual = np.median(power[x.any(axis=0)]) + 1e-30
    return solve((x / (1 + power / usual) ** 2) @ x.T, _RIDGE)
