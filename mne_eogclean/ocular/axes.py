"""The vertical and the horizontal EOG in volts, in which events are measured."""

import re
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from .._typing import Array, EOGSpec, Indices
from ..kernels.events import Events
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
_BEFORE_BLINK_S = 0.04  # from a blink's onset back to the level that it starts from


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
        """Return the blinks' peaks, less the level before them.

        The level after one stands in where the data begin during it.
        """
        margin, limits = round(_BEFORE_BLINK_S * self.sfreq), self._limits(blinks.peak)
        before, after = blinks.onset - margin, blinks.offset + margin
        bases = np.where(before >= limits[:, 0], before, after)
        known = np.flatnonzero(np.isfinite(self.trace))
        if not (known.size and len(blinks)):
            return np.full(len(blinks), np.nan)
        bridged = np.interp(np.arange(self.trace.size), known, self.trace[known])
        top, base = (
            values_at(bridged[None], self.sfreq, times.astype(float), 0, limits)[0]
            for times in (blinks.peak, bases)
        )
        return np.where(np.isfinite(self.trace[blinks.peak]), top - base, np.nan)

    def agreement(self, other: "Axis") -> float:
        """Return the correlation of the two traces' steps; 0 if it is unknown."""
        times = np.arange(0, self.trace.size, max(round(LEVEL_S * self.sfreq), 1))
        steps = np.array([self.steps(times), other.steps(times)])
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

    left_minus_right = frontal.get("virtual HEOG")
    rightward = left_minus_right and left_minus_right.turned(-1)
    horizontal = _horizontal(recording, [heog] if heog else leads, rightward, heog)
    vertical = _where_blinks_are_largest(recording, eyes, blinks)
    if vertical is None:
        vertical = _vertical(recording, leads, frontal.get("virtual VEOG"))
    elif horizontal is not None:
        horizontal = _without_blinks(horizontal, vertical, blinks)
    return vertical, horizontal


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


def _horizontal(
    recording: Recording, leads: list[Lead], frontal: Axis | None, chosen: Lead | None
) -> Axis | None:
    """Return the lead that is named horizontal or shows it, or else the frontal EEG."""
    if lead := chosen or _named_horizontal(leads):
        axis = _read(recording, lead_reference(lead))
        agreement = axis.agreement(frontal) if frontal else 0.0
        if abs(agreement) >= _SAME_SIGN:
            return axis.turned(agreement)
        return axis.turned(_side(lead)) if _side(lead) else axis
    if frontal is None:
        return None
    leads = [lead for lead in leads if not _is(_VERTICAL, lead[0])]
    best, most = frontal, _SAME_AXIS
    for lead in leads + _pairs(leads):
        axis = _read(recording, lead_reference(lead))
        if abs(agreement := axis.agreement(frontal)) > most:
            best, most = axis.turned(agreement), abs(agreement)
    return best


def _vertical(
    recording: Recording, leads: list[Lead], frontal: Axis | None
) -> Axis | None:
    """Return the lead that is named vertical, or else the frontal EEG."""
    named = [lead for lead in leads if _is(_VERTICAL, lead[0])]
    if not named:
        return frontal and frontal.turned(1)
    axis = _read(recording, lead_reference(named[0]))
    agreement = axis.agreement(frontal) if frontal else 0.0
    return axis.turned(agreement) if abs(agreement) >= _SAME_SIGN else axis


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


def _without_blinks(horizontal: Axis, vertical: Axis, blinks: Events) -> Axis:
    """Subtract the share of the vertical lead that blinks show to be in the other."""
    own, heights = horizontal.heights(blinks), vertical.heights(blinks)
    known = np.isfinite(own) & (heights > 0)
    if known.sum() < _MIN_BLINKS:
        return horizontal
    share = np.median(own[known] / heights[known])
    return replace(horizontal, trace=horizontal.trace - share * vertical.trace)
