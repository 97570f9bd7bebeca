"""The spatial filter behind which a recording's blinks are counted.

A frontal lead also shows movements and the brain's slow waves, which pass for blinks or
hide them. A beamformer for the blinks' own pattern shows far less of both.
"""

import numpy as np
from scipy import ndimage

from .._typing import Array
from ..kernels.linear import regress, solve_normal
from ..recording import Recording, Segment
from ..recording.sampling import good_samples
from . import decision
from .features import RATE, SAMPLE, SHORT, Scene, one_sidedness
from .proposals import blink_patterns

_STEP = round(0.1 * RATE)  # samples; the detector measures steps over this time
_RIDGE = 0.1  # of each row's power; from 0.02 to 0.3, the counts hardly change
_ONE_SIDED = np.log(2)  # gaze gives about as many pulses of one sign as of the other


def find_lids(recording: Recording) -> Array | None:
    """Return the `lid_filter` of a recording."""
    if not (recording.ch_names and (sample := recording.sample(*SAMPLE))):
        return None
    scene = Scene.of(recording, sample)
    lids = lid_filter(scene, blink_patterns(scene))
    if lids is None or lids.any() or not recording.ref_names:
        return lids
    # Virtual references may be made of channels that were not picked.
    refs, data = good_samples(sample, [s.refs for s in sample]), good_samples(sample)
    return lids if np.sum(regress(refs, data) ** 2) > np.sum(refs**2) / 2 else None


def lid_filter(scene: Scene, patterns: list[Array]) -> Array | None:
    """Return the weights of the rows under which the blinks point upward.

    If none of the ``patterns`` is of blinks, the weights are zero. None leaves it to
    the references: EOG may show blinks that the channels lack, and seconds tell little.
    """
    steps = scene.pulses[:, _STEP:] - scene.pulses[:, :-_STEP]
    if patterns and steps.any():
        filters = np.array([_beamformer(steps, pattern) for pattern in patterns])
        columns = np.transpose(patterns)[: scene.n_channels]
        sides = np.array([*map(one_sidedness, filters @ scene.samples)])
        sides *= decision.probabilities(scene, columns, filters) >= decision.POSSIBLE
        if abs(sides[best := np.abs(sides).argmax()]) >= _ONE_SIDED:
            return np.sign(sides[best]) * filters[best]
    unsure = len(scene.x) > scene.n_channels or scene.good.sum() < SHORT * RATE
    return None if unsure else np.zeros(len(scene.x))


def lid_trace(weights: Array, segment: Segment) -> Array:
    """Apply a `lid_filter`."""
    on_data, on_leads = np.split(weights, [len(segment.data)])
    return on_data @ segment.data + on_leads @ segment.refs[: on_leads.size]


def _beamformer(x: Array, pattern: Array) -> Array:
    """Learn the noise mostly between the blinks, or the filter would cancel them."""
    rough = solve_normal(x @ x.T, pattern, 1.0)
    power = ndimage.uniform_filter1d((rough @ x) ** 2, 2 * _STEP + 1)
    usual = np.median(power[x.any(axis=0)]) + 1e-30
    return solve_normal((x / (1 + power / usual) ** 2) @ x.T, pattern, _RIDGE)
