"""The vertical and the horizontal EOG in volts, in which events are measured."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from .._typing import Array, EOGSpec, Indices
from ..kernels.events import Events
from ..kernels.linear import robust_std
from ..kernels.resampling import limits_of, values_at
from ..kernels.steps import LEVEL_S, steps_at
from ..recording import Recording
from ..recording.channels import Lead, channel_types, find_leads, scalp_channels
from ..recording.references import pair_by_name
from ..recording.virtual import Reference, lead_reference, virtual_references
from .eyes import Eyes
from .sample import FRAME, RATE, Sample

_IN_VOLTS = ("eog", "eeg", "misc", "bio", "emg", "ecg")  # the types that leads come as
_HORIZONTAL = re.compile(r"heo|eog[ _-]?h|h[ _-]eog|hor|^[lr]oc|^lo[12]|^e[12]($|\D)")
_VERTICAL = re.compile(r"veo|eog[ _-]?v|v[ _-]eog|vert|^[is]o[12z]?($|\W)")
_LEFT = re.compile(r"left|^loc|^lo1|^e1($|\D)|(eog?|[ _-])l$|^l[ _-]?(eog|eye|heo)")
_RIGHT = re.compile(r"right|^roc|^lo2|^e2($|\D)|(eog?|[ _-])r$|^r[ _-]?(eog|eye|heo)")
# The correlations of a lead's steps with those of the frontal EEG from which the EEG
# tells the lead's sign, and from which an unnamed lead counts as horizontal.
_SAME_SIGN, _SAME_AXIS = 0.3, 0.5
_MIN_BLINKS = 3  # to tell how much of a blink reaches the horizontal lead
_MAX_BLINK_SHARE = 0.5  # a lead that shows more of a blink is not just horizontal
# From a blink's onset back to the level that it starts from: a period of alpha.
_BASELINE_LAGS_S = np.linspace(0.04, 0.12, 5)
# Of a blink beside the eye; a pair of electrodes that sees less of a look to the side,
# in the eye model, mostly shows the brain.
_MIN_HORIZONTAL_RANGE = 0.1


@dataclass(frozen=True)
class Axis:
    """A lead, or a mix of EEG channels, as it is stored. Missing samples are NaN."""

    reference: Reference
    trace: Array  # V, with epochs laid end to end
    breaks: Indices  # the first sample of each unbroken stretch, and the end
    sfreq: float
    oriented: bool = False  # it is known that positive is up, or to the right

    def steps(self, times: Indices) -> Array:
        """Return the steps that are centred on these samples."""
        return steps_at(self.trace, self.sfreq, times, self._limits(times))

    def heights(self, blinks: Events) -> Array:
        """Return the trace at the blinks' peaks, less its level just before them.

        The level after a blink stands in where the data begin during it.
        """
        known = np.flatnonzero(np.isfinite(self.trace))
        if not (known.size and len(blinks)):
            return np.full(len(blinks), np.nan)
        bridged = np.interp(np.arange(self.trace.size), known, self.trace[known])
        limits = self._limits(blinks.peak)

        def at(times: Array) -> Array:
            return values_at(bridged[None], self.sfreq, times, 0, limits)[0]

        lags = self.sfreq * _BASELINE_LAGS_S[:, None]
        before, after = blinks.onset - lags, blinks.offset + lags
        baselines = np.where(before[0] >= limits[:, 0], before, after)
        heights = at(blinks.peak.astype(float)) - np.median([*map(at, baselines)], 0)
        return np.where(np.isfinite(self.trace[blinks.peak]), heights, np.nan)

    @cached_property
    def background(self) -> float:
        """The standard deviation of the steps where the eyes are still."""
        steps = self._spread_steps[np.isfinite(self._spread_steps)]
        return float(robust_std(steps)) if steps.size else 0.0

    @cached_property
    def _spread_steps(self) -> Array:
        spacing = max(round(LEVEL_S * self.sfreq), 1)
        return self.steps(np.arange(0, self.trace.size, spacing))

    def agreement(self, other: "Axis") -> float:
        """Return the correlation of the two traces' steps; 0 if it is unknown."""
        steps = np.array([self._spread_steps, other._spread_steps])
        first, second = steps[:, np.isfinite(steps).all(axis=0)]
        norms = np.linalg.norm(first) * np.linalg.norm(second)
        return float(first @ second / norms) if norms else 0.0

    def turned(self, sign: float) -> "Axis":
        """Return the axis times the sign that makes it point up, or to the right."""
        return replace(self, trace=np.sign(sign) * self.trace, oriented=True)

    def _limits(self, times: Indices) -> Indices:
        inner = self.breaks[1:-1]
        return limits_of(np.searchsorted(inner, times, "right"), inner, self.trace.size)


def find_axes(
    recording: Recording, eyes: Eyes, blinks: Events, eog: EOGSpec, heog: Lead | None
) -> tuple[Axis | None, Axis | None]:
    """Return the vertical and the horizontal axis, as far as the recording has them."""
    info = recording.scan.container.info
    scalp = [x for x in scalp_channels(info, eog) if x in recording.scan.names]
    frontal = {
        ref.name: _read(recording, ref)
        for ref in virtual_references(info, scalp)
        if _in_volts(recording, ref)
    }
    leads = [lead for tier in find_leads(info, eog) for lead in tier]
    leads = [x for x in leads if _in_volts(recording, lead_reference(x))]
    leads = [x for x in pair_by_name(leads) if _varies(recording, x)]

    if left_minus_right := frontal.get("virtual HEOG"):
        rightward: Axis | None = left_minus_right.turned(-1)
    else:
        rightward = _lateral_pair(recording, eyes.sample)
    vertical = _where_blinks_are_largest(recording, eyes, blinks)
    vertical = vertical or _vertical(recording, leads, frontal.get("virtual VEOG"))

    def blink_share(axis: Axis) -> float:
        return _blink_share(axis, vertical, blinks) if vertical else 0.0

    horizontal = rightward
    if lead := heog or _named_horizontal(leads):
        axis = _read(recording, lead_reference(lead))
        horizontal = _oriented(axis, rightward, _side(lead))
    elif rightward:  # the lead that is most like it, unless that is a vertical one
        leads = [lead for lead in leads if not _is(_VERTICAL, lead[0])]
        most = _SAME_AXIS
        for lead in leads + _pairs(leads):
            axis = _read(recording, lead_reference(lead))
            agreement = axis.agreement(rightward)
            if abs(agreement) > most and abs(blink_share(axis)) <= _MAX_BLINK_SHARE:
                horizontal, most = axis.turned(agreement), abs(agreement)
    # A blink would pass for a step to the side, so its share is taken out.
    share = blink_share(horizontal) if horizontal else 0.0
    if horizontal and vertical and 0 < abs(share) <= _MAX_BLINK_SHARE:
        trace = horizontal.trace - share * vertical.trace
        horizontal = replace(horizontal, trace=trace)
    return vertical, horizontal


def _lateral_pair(recording: Recording, sample: Sample) -> Axis | None:
    """Return the two electrodes that differ most when the eye model looks right."""
    gains = np.nan_to_num(sample.model[:, 2]) * (np.array(recording.ch_types) == "eeg")
    if not gains.size or min(gains.max(), -gains.min()) < _MIN_HORIZONTAL_RANGE / 2:
        return None
    right, left = (recording.ch_names[k] for k in (gains.argmax(), gains.argmin()))
    return _read(recording, Reference("virtual HEOG", {left: 1, right: -1})).turned(-1)


def _in_volts(recording: Recording, reference: Reference) -> bool:
    types = channel_types(recording.scan.container.info)
    return all(types[name] in _IN_VOLTS for name in reference.weights)


def _varies(recording: Recording, lead: Lead) -> bool:
    changes = np.diff(_read(recording, lead_reference(lead)).trace)
    return bool(np.any(np.abs(changes) > 0))


def _read(recording: Recording, reference: Reference) -> Axis:
    """Return a mix of channels, with the sign mended where a lead's was reversed."""
    scan, n_times = recording.scan, recording.n_times
    trace = np.zeros(n_times)
    for name, weight in reference.weights.items():
        channel = np.array([scan.container.info["ch_names"].index(name)])
        x = weight * scan.container.read(channel, 0, n_times)
        if name in scan.names:
            row = np.array([scan.names.index(name)])
            x[scan.at_samples(scan.flipped, row, 0, n_times)] *= -1
            x[scan.at_samples(scan.unsure | scan.dead, row, 0, n_times)] = np.nan
        trace += np.where(np.isfinite(x[0]), x[0], np.nan)
    return Axis(reference, trace, recording.timeline.breaks, recording.sfreq)


def _is(pattern: re.Pattern[str], name: str) -> bool:
    return bool(pattern.search(re.sub(r"^eeg[ _.:-]*", "", name.lower())))


def _named_horizontal(leads: list[Lead]) -> Lead | None:
    """Return a left lead against a right one, or else one that is named horizontal."""
    leads = [lead for lead in leads if not _is(_VERTICAL, lead[0])]
    for lead in leads + _pairs(leads):
        if len(lead) == 2 and _side(lead):
            return lead
    named = [lead for lead in leads if _is(_HORIZONTAL, lead[0])]
    return named[0] if len(named) == 1 else None


def _pairs(leads: list[Lead]) -> list[Lead]:
    return list(combinations([lead[0] for lead in leads if len(lead) == 1], 2))


def _side(lead: Lead) -> int:
    """Return 1 for a pair that is named right minus left, -1 for the reverse, or 0."""
    sides = [_is(_RIGHT, name) - _is(_LEFT, name) for name in lead]
    return sides[0] if len(sides) == 2 and sum(sides) == 0 else 0


def _oriented(axis: Axis, frontal: Axis | None, named_sign: int = 0) -> Axis:
    """Turn a lead to agree with the frontal EEG or, failing that, with its names."""
    agreement = axis.agreement(frontal) if frontal else 0.0
    sign = agreement if abs(agreement) >= _SAME_SIGN else named_sign
    return axis.turned(sign) if sign else axis


def _vertical(
    recording: Recording, leads: list[Lead], frontal: Axis | None
) -> Axis | None:
    """Return the lead that is named vertical, or else the frontal EEG."""
    named = [lead for lead in leads if _is(_VERTICAL, lead[0])]
    if not named:
        return frontal and frontal.turned(1)
    return _oriented(_read(recording, lead_reference(named[0])), frontal)


def _where_blinks_are_largest(
    recording: Recording, eyes: Eyes, blinks: Events
) -> Axis | None:
    """Return the channel or lead with the largest blinks, so turned that they rise."""
    setup, sample = recording.setup, eyes.sample
    rows = [lead_reference((name,)) for name in setup.ch_names]
    for name, weights in zip(setup.ref_names, setup.mixing, strict=True):
        used = np.flatnonzero(weights)
        rows.append(Reference(name, {setup.row_names[k]: weights[k] for k in used}))
    scales = np.r_[recording.scales, recording.ref_scales][: len(sample.x)]
    scales *= [_in_volts(recording, row) for row in rows[: scales.size]]
    if not (len(blinks) and scales.any()):
        return None
    onsets, peaks, offsets = (
        sample.x[:, _columns(sample, times / recording.sfreq)]
        for times in (blinks.onset, blinks.peak, blinks.offset - 1)
    )
    heights = scales * np.median(peaks - (onsets + offsets) / 2, axis=1)
    largest = np.abs(heights).argmax()
    return _read(recording, rows[largest]).turned(heights[largest])


def _columns(sample: Sample, seconds: Array) -> Indices:
    frames = sample.frames_at(seconds)
    within = np.rint((seconds - sample.onsets[frames]) * RATE).astype(np.intp)
    return FRAME * frames + within.clip(0, FRAME - 1)


def _blink_share(axis: Axis, vertical: Axis, blinks: Events) -> float:
    """Return blinks' height on an axis over that on the vertical one, or else 0."""
    own, heights = axis.heights(blinks), vertical.heights(blinks)
    known = np.isfinite(own) & (heights > 0)
    if known.sum() < _MIN_BLINKS:
        return 0.0
    return float(np.median(own[known] / heights[known]))
