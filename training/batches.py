"""Batches of examples, each seen twice: as it is, and slightly changed."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import torch

from mne_eogclean.kernels.features import N_COURSES
from mne_eogclean.ocular.inputs import N_SIGNED, PAST, frames_of
from mne_eogclean.ocular.sample import FRAME

BATCH = 4000  # frames of all sources, in each view
CROP = 150  # frames; most steps see only so much of a long scene, and more scenes
# By how much the second view differs: as two fits do, if one lacks the first second.
GAIN_SPREAD, LEAK_SPREAD, TRAIT_SPREAD = 0.03, 0.02, 0.05
MAX_POWER = 400.0  # times the background; a larger deflection counts no more


class Batch(NamedTuple):
    """Tensors of sets; the first two hold all sets, and then their second views."""

    inputs: torch.Tensor
    traits: torch.Tensor
    targets: torch.Tensor
    weights: torch.Tensor
    ocular: torch.Tensor
    sizes: torch.Tensor  # how much the gate matters, in each frame and source
    shift: float  # frames by which those of the second view are later


class Batches:
    """Draws sets with the same number of frames and sources."""

    def __init__(self, sets):
        self.sets, self.groups = sets, defaultdict(list)
        for one in sets:
            self.groups[one.targets.shape[:2]].append(one)
            if len(one.targets) >= CROP:
                self.groups[None, one.targets.shape[1]].append(one)

    def draw(self, rng):
        like = self.sets[rng.integers(len(self.sets))]
        (n, k), kind = like.targets.shape[:2], rng.random()
        group = self.groups[n, k]
        if kind < 0.05:  # a short epoch, which is cleaned on its own
            n = min(n, rng.integers(3, 20))
        elif n > CROP and kind < 0.5:
            n, group = CROP, self.groups[None, k]
        count = int(np.clip(BATCH // (n * k), 1, min(len(group), 100)))
        sets = [cut(rng, group[j], n) for j in rng.integers(len(group), size=count)]
        shift = int(rng.choice([-2, -1, 1, 2]))
        views = sets + [changed(rng, one, shift) for one in sets]
        inputs = np.stack([frames_of(one.traces, one.breaks) for one in views])
        power = np.exp(2 * inputs[:count, ..., N_SIGNED]) - 1
        arrays = (
            inputs,
            [one.traits for one in views],
            [one.targets for one in sets],
            [one.weights for one in sets],
            [one.ocular for one in sets],
            np.log1p(power.clip(0, MAX_POWER) / 3),
        )
        tensors = (torch.from_numpy(np.asarray(x, np.float32)) for x in arrays)
        return Batch(*tensors, shift / FRAME)


def cut(rng, one, n):
    """Return ``n`` frames of an example, with some sources upside down."""
    start = rng.integers(len(one.targets) - n + 1)
    traces = one.traces[..., start * FRAME : (start + n) * FRAME + PAST].copy()
    breaks, targets, weights = (
        x[start : start + n].copy() for x in (one.breaks, one.targets, one.weights)
    )
    breaks[0] = True
    for k in np.flatnonzero(rng.random(traces.shape[1]) < 0.5):
        traces[:N_COURSES, k] *= -1
        for x in targets, weights:  # upward and downward blinks
            x[:, k, 1:3] = x[:, k, [2, 1]]
    ocular = one.ocular + (0 if n == len(one.targets) else np.nan)
    return one._replace(
        traces=traces, breaks=breaks, targets=targets, weights=weights, ocular=ocular
    )


def changed(rng, one, shift):
    """Return an example in other frames, signs, and slightly other filters."""
    k, n = one.traces.shape[1:]
    traces = one.traces.take(np.arange(n) + shift, axis=2, mode="clip")
    traces[0] += (LEAK_SPREAD * rng.standard_normal((k, k))) @ traces[0]
    traces *= rng.lognormal(0, GAIN_SPREAD, (len(traces), k, 1))
    traces[:N_COURSES] *= rng.choice([-1, 1], (k, 1))
    noise = rng.normal(0, TRAIT_SPREAD, one.traits.shape) * (one.traits != 0)
    return one._replace(traces=traces, traits=one.traits + noise)
