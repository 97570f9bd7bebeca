"""What the detector sees of some sources, whatever the montage and the units.

A source is a spatial filter with its pattern. Beside its time course, the detector sees
the channels in three sums over them, so their number and order do not matter: what the
filter cancels along the pattern, the EOG, and the power outside the pattern.

A *step* is the change over one frame, and a *slope* that from one sample to the next.
The shipped weights were trained with every scaling here: after a change, train again.
"""

from typing import NamedTuple

import numpy as np

from .._typing import Array, Indices
from ..kernels import features
from .sample import FRAME, Sample, typical_size
from .templates import template_match

PAST = 4 * FRAME  # samples before a frame that its inputs depend on
N_SIGNED = PAST + 6 * FRAME  # the first inputs, which change sign with the source
_N_UNSIGNED = 4  # three log powers, and a flag for the frames that follow a break
_MAX_CHANNELS = 32  # more tell no more about a pattern
_MAX_SKEW_VALUE = 20  # typical sizes; a few glitches must not decide a source's sign
_LARGE_STEP_QUANTILE = 0.9  # a source is compared with the leads at its largest steps

# Floors that keep the ratios and logarithms finite.
_CANCELLED_FLOOR = 0.1
_POWER_FLOOR = 1e-3
_GAIN_FLOOR = 0.03
_TINY = 1e-12


class Inputs(NamedTuple):
    """How to turn the rows of a `Sample` into the detector's inputs."""

    # (4, n_sources, n_rows): four spatial filters for each source. The first three give
    # its time course, what its filter cancels along the pattern, and the mix of leads
    # that follows it, each scaled by the typical size of its steps. The fourth projects
    # the channels, scaled to equal background, on the pattern.
    mixes: Array
    signs: Array  # (n_sources,); -1 where the course is the source upside down
    scales: Array  # (n_rows,); they give the channels equal background, and 0 to leads
    usual: Array  # (2, n_sources); the power of steps and slopes outside the pattern
    traits: Array  # (n_sources, n_traits); what does not change in time

    def traces(self, x: Array) -> Array:
        """Return what `features.fill` takes of each source, given the rows."""
        x, n_sources = np.ascontiguousarray(x), len(self.signs)
        out = np.zeros((features.N_COURSES + features.N_POWERS, n_sources, x.shape[1]))
        mixed = np.dot(self.mixes.reshape(-1, len(x)), x).reshape(4, n_sources, -1)
        out[: features.N_COURSES] = mixed[:-1]
        powers = out[features.N_COURSES :]
        features.power_outside(x, self.scales, mixed[-1], self.usual, FRAME, powers)
        return out

    def frames(self, x: Array, first: Indices) -> Array:
        """Return the inputs for samples of the rows; see `frames_of`."""
        return frames_of(self.traces(x), first)


def frames_of(traces: Array, first: Indices) -> Array:
    """Return the network's inputs, as (frames, sources, inputs).

    ``traces`` hold `PAST` samples and then whole frames, of which those numbered in
    ``first`` follow a break.
    """
    n_sources, n_frames = traces.shape[1], (traces.shape[2] - PAST) // FRAME
    out = np.zeros((n_frames, n_sources, N_SIGNED + _N_UNSIGNED), np.float32)
    features.fill(traces, FRAME, out)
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
    signs = _signs(filters, steps)
    step_sizes = typical_size(filters @ steps)
    course_filters = filters * (signs / step_sizes)[:, None]

    # The courses' patterns on channels of equal background, and their directions.
    scales = sample.scales
    directions = np.pad(patterns.T, ((0, 0), (0, sample.n_leads))) * scales
    directions *= (signs * step_sizes)[:, None]
    lengths = np.linalg.norm(directions, axis=1, keepdims=True)
    directions /= lengths + _TINY
    projections = directions * scales

    # A plain projection passes the pattern too, but cancels nothing.
    cancelled = projections / (lengths + _TINY) - course_filters
    cancelled = np.where(lengths > 0, cancelled, 0)
    cancelled_sizes = typical_size(cancelled @ steps) + _CANCELLED_FLOOR
    cancelled /= cancelled_sizes[:, None]

    lead_filters, lead_traits = _follow_with_leads(sample, course_filters @ steps)
    usual_outside = [
        typical_size(total - (projections @ changes) ** 2) + _POWER_FLOOR
        for changes, total in zip((steps, sample.slopes), sample.powers, strict=True)
    ]
    largest_gains = np.abs(directions * lengths).max(axis=1)
    traits = np.column_stack(
        [
            np.log(largest_gains + _GAIN_FLOOR),
            np.log(cancelled_sizes),
            lead_traits,
            _focality_traits(patterns),
            _template_traits(patterns, sample.templates),
            _eye_model_traits(patterns, sample.model),
        ]
    )
    mixes = np.array([course_filters, cancelled, lead_filters, projections])
    return Inputs(mixes, signs, scales, np.array(usual_outside), traits)


def _signs(filters: Array, steps: Array) -> Array:
    """Return the signs that turn each source's pulses upward.

    Either polarity of a source then gives the very same inputs.
    """
    peakedness = filters @ (steps[:, :-FRAME] - steps[:, FRAME:])  # positive at a peak
    peakedness /= typical_size(peakedness)[:, None]
    peakedness = np.clip(peakedness, -_MAX_SKEW_VALUE, _MAX_SKEW_VALUE)
    skew = np.einsum("kt,kt,kt->k", peakedness, peakedness, peakedness)
    return np.where(skew < 0, -1.0, 1.0)


def _follow_with_leads(sample: Sample, steps: Array) -> tuple[Array, Array]:
    """Return the mix of leads that follows each source's ``steps``, and three traits.

    These are the number of leads, the log of the largest gain from the source to a
    lead, and the correlation of the mix with the source.
    """
    n_channels, n_sources = sample.n_channels, len(steps)
    filters = np.zeros((n_sources, len(sample.x)))
    if not (sample.n_leads and steps.size):
        return filters, np.zeros((n_sources, 3))
    lead_sizes = sample.step_sizes[n_channels:]
    leads = sample.steps[n_channels:] / lead_sizes[:, None]
    sizes = np.abs(steps)
    limits = np.quantile(sizes, _LARGE_STEP_QUANTILE, axis=1, keepdims=True)
    large = np.where(sizes >= limits, steps, 0.0)
    gains = large @ leads.T / (np.sum(large**2, axis=1, keepdims=True) + _TINY)
    mixed = gains @ leads
    filters[:, n_channels:] = gains / lead_sizes / typical_size(mixed)[:, None]

    mixed_at_large = np.where(large != 0, mixed, 0.0)
    norms = np.linalg.norm(large, axis=1) * np.linalg.norm(mixed_at_large, axis=1)
    traits = [
        np.full(n_sources, min(sample.n_leads, 2) / 2),
        np.log(np.abs(gains).max(axis=1) + _GAIN_FLOOR),
        np.sum(large * mixed, axis=1) / (norms + _TINY),
    ]
    return filters, np.column_stack(traits)


def _focality_traits(patterns: Array) -> Array:
    """Describe how widely each pattern spreads; zeros without channels."""
    n_channels, n_sources = patterns.shape
    if not patterns.size:
        return np.zeros((n_sources, 5))
    sizes = np.sort(np.abs(patterns), axis=0) + _TINY
    shares = sizes / sizes[-1]  # of the largest channel
    log_count = np.full(n_sources, np.log1p(min(n_channels, _MAX_CHANNELS)) / 2)
    second_largest = shares[max(n_channels - 2, 0)]
    # A channel counts as reached in part from a third of the largest, fully from two.
    reached = np.clip(3 * shares - 1, 0, 1).mean(axis=0)
    median = np.median(shares, axis=0)
    same_sign = np.abs(patterns.sum(axis=0)) / sizes.sum(axis=0)
    return np.column_stack([log_count, second_largest, reached, median, same_sign])


def _template_traits(patterns: Array, templates: Array | None) -> Array:
    """Return a flag and four log misfits to the templates; zeros without any."""
    traits = np.zeros((patterns.shape[1], 5))
    if templates is None:
        return traits
    traits[:, 0] = 1.0
    # All three templates together, and then each one alone.
    for j, columns in enumerate(([0, 1, 2], [0, 0, 0], [1, 1, 1], [2, 2, 2]), start=1):
        match = template_match(patterns, templates[:, columns])
        traits[:, j] = np.log(1.01 - match) / 2
    return traits


def _eye_model_traits(patterns: Array, model: Array) -> Array:
    """Compare the patterns with the eye model; zeros without positions.

    The traits are a flag, the model's blink at the best electrode and at the pattern's
    peak, and the pattern's cosines with a blink and with horizontal gaze.
    """
    traits = np.zeros((patterns.shape[1], 5))
    known = np.isfinite(model[:, 0])
    if not known.any():
        return traits
    model, patterns = model[known], patterns[known]
    blink_sizes = np.abs(model[:, 0])
    cosines = np.abs(patterns.T @ model) / (np.linalg.norm(model, axis=0) + _TINY)
    cosines /= np.linalg.norm(patterns, axis=0)[:, None] + _TINY
    traits[:, 0] = 1.0
    traits[:, 1] = np.tanh(blink_sizes.max())
    traits[:, 2] = np.tanh(blink_sizes[np.abs(patterns).argmax(axis=0)])
    traits[:, 3:] = cosines[:, [0, 2]]
    return traits
