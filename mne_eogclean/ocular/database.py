"""The database of ocular patterns against which decompositions are matched."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from .._typing import Array
from ..kernels.events import Events
from ..kernels.subspaces import peak_signs
from ..recording import Recording, Segment
from ..recording.sampling import channel_weights
from .eyes import Eyes
from .templates import TELLING_CHANNELS, eye_templates, template_match

TemplateSpec: TypeAlias = Array | Mapping[str, float | Sequence[float]] | None

# The events that a template needs. Saccades are smaller than blinks, and differ more.
_MIN_BLINKS, _MIN_SACCADES = 2, 6
_SACCADE_HALF_S = 0.06  # on either side of a saccade's steepest point
# A channel with a lower weight is far larger than the rest, and is left out.
_MIN_CHANNEL_WEIGHT = 0.2


def find_templates(
    given: TemplateSpec, recording: Recording, segments: Sequence[Segment]
) -> tuple[Array, str]:
    """Return templates in the recording's units, and "user", "model" or "events".

    They are columns, with NaN for the channels that they say nothing about. There is
    none where the recording has neither positions nor ocular events.
    """
    if given is not None:
        return _user_templates(given, recording.ch_names), "user"
    noisy = channel_weights(segments) < _MIN_CHANNEL_WEIGHT
    model = eye_templates(recording.positions, recording.minus_positions)
    if model is not None and np.isfinite(model[:, 0]).sum() >= TELLING_CHANNELS:
        model[noisy] = np.nan
        return model, "model"
    eyes = Eyes.of(recording, segments)
    events = [eyes.events_in(segment) for segment in segments]
    patterns = [_blink_pattern(segments, events), _saccade_pattern(segments, events)]
    found = [pattern for pattern in patterns if pattern is not None]
    rows = np.reshape(found, (len(found), len(recording.ch_names)))
    rows = rows * peak_signs(rows * ~noisy) * recording.scales
    return np.where(noisy, np.nan, rows).T, "events"


def match_templates(
    patterns: Array, templates: Array, source: str, scales: Array
) -> Array:
    """Score each column of ``patterns``, given in scaled units, from 0 to 1."""
    if source == "model":
        return template_match(patterns * scales[:, None], templates)
    known = np.isfinite(templates).all(axis=1)
    templates, patterns = templates[known] / scales[known, None], patterns[known]
    lengths = np.outer(
        np.linalg.norm(templates, axis=0), np.linalg.norm(patterns, axis=0)
    )
    cosines = np.abs(templates.T @ patterns) / np.where(lengths > 0, lengths, 1)
    return cosines.max(axis=0, initial=0)


def _blink_pattern(segments: Sequence[Segment], found: list[Events]) -> Array | None:
    """Return each channel's median height of the blinks, or None without blinks."""
    heights = []
    for segment, events in zip(segments, found, strict=True):
        blinks, x = events.blinks, segment.data
        baselines = (x[:, blinks.onset] + x[:, blinks.offset - 1]) / 2
        heights.append(x[:, blinks.peak] - baselines)
    joined = np.hstack(heights)
    return np.median(joined, axis=1) if joined.shape[1] >= _MIN_BLINKS else None


def _saccade_pattern(segments: Sequence[Segment], found: list[Events]) -> Array | None:
    """Return the main direction of the steps at saccades, or None without them."""
    # Without references, a step may as well be a movement of the head.
    if not len(segments[0].refs):
        return None
    steps = []
    for segment, events in zip(segments, found, strict=True):
        peaks = events.saccades.peak
        half = round(_SACCADE_HALF_S * segment.sfreq)
        before, after = np.clip([peaks - half, peaks + half], 0, len(segment.good) - 1)
        steps.append(segment.data[:, after] - segment.data[:, before])
    joined = np.hstack(steps)
    if joined.shape[1] < _MIN_SACCADES:
        return None
    # At unit length, so that no single large step sets the direction.
    joined /= np.maximum(np.linalg.norm(joined, axis=0), 1e-12)
    return np.linalg.svd(joined, full_matrices=False)[0][:, 0]


def _user_templates(given: Any, ch_names: list[str]) -> Array:
    """Check the user's templates, and give them a row for each channel."""
    rule = (
        "templates must be a dict from channel names to values, or an array with a row "
        f"for each of the {len(ch_names)} channels to clean and a column a pattern"
    )
    named = isinstance(given, Mapping)
    try:
        values = np.array(list(given.values()) if named else given, dtype=float)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{rule}; got {given!r:.80}.") from error
    values = values[:, None] if values.ndim == 1 else values
    if values.ndim != 2 or not (named or len(values) == len(ch_names)):
        raise ValueError(f"{rule}; got the shape {values.shape}.")
    if named:
        rows = dict(zip(given, values, strict=True))
        missing = np.full(values.shape[1], np.nan)
        values = np.array([rows.get(name, missing) for name in ch_names])
    known = values[np.isfinite(values).all(axis=1)]
    if len(known) < 2 or not known.size or not known.any(axis=0).all():
        raise ValueError(
            "Each of the templates needs finite values, not all zero, on two or more "
            f"of the channels to clean ({', '.join(ch_names[:3])}, ...)."
        )
    return values
