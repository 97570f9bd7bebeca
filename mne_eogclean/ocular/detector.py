"""The one detector: which sources are ocular, and what the eyes do at each moment.

training/fit.py trains its network, and writes detector.npz.
"""

from collections.abc import Iterator
from functools import cache
from importlib import resources
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from .._typing import Array, Indices, Mask
from ..kernels import network
from ..kernels.linear import regress
from ..kernels.stretches import places_in_groups
from ..kernels.threads import thread_map
from .inputs import PAST, Inputs, inputs_of, with_past
from .sample import FRAME, Sample

# The probability from which a source is removed, by default. It is above a half, since
# removing a doubtful source wrongly costs more than leaving it.
LIKELY = 0.7
EVEN = 0.5  # that from which an event, or a source's events, count
# That from which the eyes are not ruled out. Recordings without any seldom reach it.
POSSIBLE = 0.2
# A component is removed at all times, so the eyes must give this much of its power.
_MOSTLY_EYES = 0.5
_SHOWN = (0.2, 0.5)  # of its power; the eyes give most of a lead's, and chance little
_BRIEF = 2.5  # s; most averages are shorter
_BLOCK = 3000  # frames of all sources that are worked on at once, to stay in the cache
_MIN_BLOCK = 20 * network.REACH  # frames, so that their context adds little


class Detection(NamedTuple):
    """Probabilities; all but the first are (n_sources, n_frames)."""

    ocular: Array  # that the eyes make up the source, or show plainly in it
    active: Array  # that the eyes prevail in it: by a blink, a saccade or slow gaze
    blink_up: Array
    blink_down: Array
    saccade: Array
    gate: Array  # that what is large in it at that moment is the eyes'


@cache
def shipped_weights() -> dict[str, Array]:
    """Return the network's weights as they are stored, at half precision."""
    file = resources.files(__package__) / "detector.npz"
    with file.open("rb") as stream, np.load(stream, allow_pickle=False) as arrays:
        return dict(arrays)


@cache
def _weights() -> network.Weights:
    return network.ready(shipped_weights())


def detect(sample: Sample, patterns: Array, filters: Array) -> Detection:
    """Judge some sources; the arguments are as for `inputs_of`."""
    if not (len(filters) and sample.steps.any()):
        nothing = np.zeros((5, len(filters), sample.good.size))
        return Detection(np.zeros(len(filters)), *nothing)
    inputs = inputs_of(sample, patterns, filters)
    found = apply(inputs, sample.x, sample.first, sample.good)
    ocular, placed = found.ocular, np.isfinite(sample.model[:, 0]).any()
    if not sample.extracranial.all():
        ocular = ocular * _seen_outside(sample, inputs.mixes[0])
    if sample.seconds < _BRIEF and not (placed or sample.n_leads):
        # There is only one waveform to go by, and an evoked response has a blink's.
        ocular = np.minimum(ocular, EVEN)
    return found._replace(ocular=ocular)


def _seen_outside(sample: Sample, filters: Array) -> Array:
    """Return how far the scalp or the EOG shows each source, from 0 to 1.

    An intracranial spike can have any waveform, so only that is evidence of eyes.
    """
    outside = np.r_[sample.extracranial, np.ones(sample.n_leads, bool)]
    courses = filters @ sample.steps
    shown = np.sum(regress(courses, sample.steps[outside]) ** 2, axis=1)
    return np.interp(shown / (np.sum(courses**2, axis=1) + 1e-30), _SHOWN, (0, 1))


def _blocks(n_frames: int, n_sources: int) -> Iterator[tuple[slice, slice]]:
    """Yield frames with their context, and where a block's own lie among them."""
    size = max(_BLOCK // n_sources, _MIN_BLOCK)
    for start in range(0, n_frames, size):
        stop = min(start + size, n_frames)
        low, high = max(start - network.REACH, 0), min(stop + network.REACH, n_frames)
        yield slice(low, high), slice(start - low, stop - low)


def gate_alone(
    inputs: Inputs, x: Array, counts: Indices, weights: network.Weights
) -> Array:
    """Return `Detection.gate` for stretches of so many frames, each as if alone.

    So an epoch's result does not depend on the epochs that are cleaned with it.
    """
    stretch, behind = places_in_groups(counts)
    ahead, n_past = counts[stretch] - 1 - behind, PAST // FRAME
    # Each stretch gets copies of its first sample for a past.
    repeats = np.ones(x.shape[1], np.intp)
    repeats[FRAME * np.flatnonzero(behind == 0)] += PAST
    own = np.arange(stretch.size) + n_past * stretch
    frames = inputs.frames(np.repeat(x, repeats, axis=1), own[behind == 0])[own]
    logits = []
    for wide, block in _blocks(stretch.size, len(inputs.signs)):
        features = network.Past(weights, inputs.traits)(frames[wide], behind[wide])
        features = network.look_ahead(weights, features, ahead[wide])[block]
        logits.append(network.frame_logits(weights, features)[..., -1])
    return expit(np.concatenate(logits).T.astype(float))


def apply(inputs: Inputs, x: Array, first: Indices, good: Mask) -> Detection:
    """Judge the sources of ``inputs`` in any samples of the same rows."""
    weights, x = _weights(), with_past(x)

    def judge(frames_and_own: tuple[slice, slice]) -> tuple[Array, Array]:
        wide, own = frames_and_own
        breaks = first[(first >= wide.start) & (first < wide.stop)] - wide.start
        samples = x[:, wide.start * FRAME : wide.stop * FRAME + PAST]
        features = network.Past(weights, inputs.traits)(inputs.frames(samples, breaks))
        features = network.look_ahead(weights, features)[own]
        evidence = network.evidence(weights, features[good[wide][own]])
        return network.frame_logits(weights, features), evidence

    blocks = _blocks(good.size, len(inputs.signs))
    logits, evidence = zip(*thread_map(judge, blocks), strict=True)
    total, count = np.sum(evidence, axis=0), max(int(good.sum()), 1)
    ocular = network.source_logits(weights, total, count, inputs.traits)
    active, up, down, saccade, gate = expit(np.concatenate(logits).T.astype(float))
    turned = inputs.signs[:, None] < 0
    up, down = np.where(turned, down, up), np.where(turned, up, down)
    return Detection(expit(ocular.astype(float)), active, up, down, saccade, gate)


def ocular_components(sample: Sample, patterns: Array, filters: Array) -> Mask:
    """Tell which sources may be removed at all times, and not only at the eyes'."""
    return judge_components(sample, patterns, filters)[1]


def judge_components(
    sample: Sample, patterns: Array, filters: Array
) -> tuple[Array, Mask]:
    """Return the sources' probabilities, and the verdict of `ocular_components`."""
    found = detect(sample, patterns, filters)
    courses = filters @ sample.pulses[: filters.shape[1]]
    power = np.sum(courses.reshape(*found.gate.shape, FRAME) ** 2, axis=2)
    of_eyes = np.sum(found.gate * power, axis=1)
    mostly_eyes = of_eyes >= _MOSTLY_EYES * power.sum(axis=1)
    return found.ocular, (found.ocular >= LIKELY) & mostly_eyes
