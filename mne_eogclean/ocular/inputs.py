"""What the detector sees of some sources, whatever the montage and the units.

A source is a spatial filter with its pattern. Beside its time course, the detector sees
the channels in three sums over them, so their number and order do not matter: what the
filter cancels along the pattern, the EOG, and the power outside the pattern.
"""

from typing import NamedTuple

import numpy as np

from .._typing import Array, Indices
from ..kernels import features
from .sample import FRAME, Sample, typical_size
from .templates import template_match

PAST = 4 * FRAME  # samples before a frame that its inputs depend on
N_SIGNED = PAST + 6 * FRAME  # the first inputs, which change sign with the source
_MOST_CHANNELS = 32  # more tell no more about a pattern
_TINY = 1e-12


class Inputs(NamedTuple):
    """How to turn the rows of a `Sample` into the detector's inputs."""

    # (4, n_sources, n_rows). Scaled to steps of a typical size of 1: the course, what
    # the filter cancels along the pattern, and the leads' share. Then the pattern for
    # channels of equal background, at length 1, as a filter.
    mixes: Array
    signs: Array  # (n_sources,); -1 where the course is the source upside down
    scales: Array  # (n_rows,); they give the channels equal background, and 0 to leads
    usual: Array  # (2, n_sources); the power of steps and slopes outside the pattern
    traits: Array  # (n_sources, n_traits); what does not change in time

    def frames(self, x: Array, first: Indices) -> Array:
        """Return the inputs as (frames, sources, inputs).

        ``x`` holds `PAST` samples and then whole frames, of which those numbered in
        ``first`` follow a break.
        """
        count, k = (x.shape[1] - PAST) // FRAME, len(self.signs)
        out, x = np.zeros((count, k, N_SIGNED + 4), np.float32), np.ascontiguousarray(x)
        traces = (self.mixes.reshape(4 * k, -1) @ x).reshape(4, k, -1)
        features.fill(x, self.scales, traces, self.usual, FRAME, out)
        out[first, :, -1] = 1.0
        return out


def with_past(x: Array) -> Array:
    """Put `PAST` copies of the first sample before the rows."""
    return np.concatenate([np.repeat(x[:, :1], PAST, axis=1), x], axis=1)


def inputs_of(sample: Sample, patterns: Array, filters: Array) -> Inputs:
    """Set up the inputs of sources.

    ``patterns`` are columns over the channels; ``filters`` are rows over the channels
    and, if they are longer, the leads.
    """
    steps = sample.steps
    filters = np.pad(filters, ((0, 0), (0, len(steps) - filters.shape[1])))
    # Either polarity then gives the very same inputs.
    bends = filters @ (steps[:, :-FRAME] - steps[:, FRAME:])
    bends = np.clip(bends / typical_size(bends)[:, None], -20, 20)
    signs = np.where(np.einsum("kt,kt,kt->k", bends, bends, bends) < 0, -1.0, 1.0)
    units = typical_size(filters @ steps)
    courses = filters * (signs / units)[:, None]

    scales = sample.scales
    axes = np.pad(patterns.T, ((0, 0), (0, sample.n_leads))) * scales
    axes *= (signs * units)[:, None]
    lengths = np.linalg.norm(axes, axis=1, keepdims=True)
    axes /= lengths + _TINY
    cancelled = np.where(lengths > 0, axes * scales / (lengths + _TINY) - courses, 0)
    cancelled_size = typical_size(cancelled @ steps) + 0.1
    leads, lead_traits = _leads(sample, courses @ steps)
    pairs = zip((steps, sample.slopes), sample.powers, strict=True)
    usual = [
        typical_size(total - (axes * scales @ x) ** 2) + 1e-3 for x, total in pairs
    ]
    traits = np.column_stack(
        [
            np.log(np.abs(axes * lengths).max(axis=1) + 0.03),
            np.log(cancelled_size),
            lead_traits,
            _pattern_traits(sample, patterns),
        ]
    )
    mixes = np.array(
        [courses, cancelled / cancelled_size[:, None], leads, axes * scales]
    )
    return Inputs(mixes, signs, scales, np.array(usual), traits)


def _leads(sample: Sample, steps: Array) -> tuple[Array, Array]:
    """Return the mix of leads that follows each source's steps, and how closely."""
    n, k = sample.n_channels, len(steps)
    weights = np.zeros((k, len(sample.x)))
    if not (sample.n_leads and steps.size):
        return weights, np.zeros((k, 3))
    leads = sample.steps[n:] / sample.step_sizes[n:, None]
    large = steps * (np.abs(steps) >= np.quantile(np.abs(steps), 0.9, axis=1)[:, None])
    gains = large @ leads.T / (np.sum(large**2, axis=1, keepdims=True) + _TINY)
    mixed = gains @ leads
    weights[:, n:] = gains / sample.step_sizes[n:] / typical_size(mixed)[:, None]
    lengths = np.linalg.norm(large, axis=1) * np.linalg.norm(
        mixed * (large != 0), axis=1
    )
    return weights, np.column_stack(
        [
            np.full(k, min(sample.n_leads, 2) / 2),
            np.log(np.abs(gains).max(axis=1) + 0.03),
            np.sum(large * mixed, axis=1) / (lengths + _TINY),
        ]
    )


def _pattern_traits(sample: Sample, patterns: Array) -> Array:
    """Describe how focal the patterns are, and how like the eye model's.

    What cannot be measured, as without positions, is zero.
    """
    k, templates = patterns.shape[1], sample.templates
    focality, matches, nearness = np.zeros((3, k, 5))
    if patterns.size:
        sizes = np.sort(np.abs(patterns), axis=0) + _TINY
        shares = sizes / sizes[-1]
        focality[:, 0] = np.log1p(min(len(patterns), _MOST_CHANNELS)) / 2
        focality[:, 1] = shares[-2:][0]
        focality[:, 2] = np.clip(3 * shares - 1, 0, 1).mean(axis=0)
        focality[:, 3] = np.median(shares, axis=0)
        focality[:, 4] = np.abs(patterns.sum(axis=0)) / sizes.sum(axis=0)
    if templates is not None:
        matches[:, 0] = 1.0
        for j, columns in enumerate(([0, 1, 2], [0] * 3, [1] * 3, [2] * 3), 1):
            match = template_match(patterns, templates[:, columns])
            matches[:, j] = np.log(1.01 - match) / 2
    known = np.isfinite(sample.model[:, 0])
    if known.any():
        model, seen = sample.model[known], patterns[known]
        cosines = np.abs(seen.T @ model) / (np.linalg.norm(model, axis=0) + _TINY)
        cosines /= np.linalg.norm(seen, axis=0)[:, None] + _TINY
        nearness[:, 0] = 1.0
        nearness[:, 1] = np.tanh(np.abs(model[:, 0]).max())
        nearness[:, 2] = np.tanh(np.abs(model[np.abs(seen).argmax(axis=0), 0]))
        nearness[:, 3:] = cosines[:, [0, 2]]
    return np.hstack([focality, matches, nearness])
