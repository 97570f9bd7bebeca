"""The events of a Raw or of Epochs, and what is measured of them."""

import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import mne
import numpy as np

from .._logging import quiet, warn
from .._typing import Array, EOGSpec, Indices, Picks
from ..ocular.axes import Axis, find_axes
from ..ocular.eyes import Eyes
from ..ocular.listing import Listing, list_events
from ..recording import Recording, open_recording
from ..recording.channels import Lead, find_leads

# For a negative step, one of unknown sign, and a positive one.
_VERTICAL, _HORIZONTAL = ("down", "vertical", "up"), ("left", "horizontal", "right")
_MIN_STEP = 2.0  # standard deviations of the background; a smaller one has no direction


class FoundEvents:
    """The events of an argument of this ``name``. A Raw counts as a single epoch.

    ``recording`` is that of ``inst``, if it is open already.
    """

    def __init__(
        self,
        name: str,
        inst: Any,
        picks: Picks,
        eog: EOGSpec,
        heog: str | Sequence[str] | None = None,
        recording: Recording | None = None,
    ) -> None:
        if not isinstance(inst, mne.io.BaseRaw | mne.BaseEpochs):
            raise TypeError(
                f"{name} must be an MNE Raw or Epochs; got {type(inst).__name__}. Pass "
                "the recording itself, and not an average or an array."
            )
        if isinstance(inst, mne.BaseEpochs) and not inst.preload:
            with quiet():
                inst = inst.copy().load_data()  # a copy, since this drops bad epochs
        self.inst, self._eog, self._heog = inst, eog, _parse_heog(inst.info, heog)
        sfreq, self._n_times = inst.info["sfreq"], len(inst.times)
        none = np.zeros(0, np.intp)
        self.events = Listing(none, none, none, none > 0, np.zeros(0))
        self._eyes: Eyes | None = None
        if not _is_empty(inst, eog):
            self._recording = recording or _open(inst, picks, eog)
            self._eyes = Eyes.of(self._recording).throughout(self._recording)
            self.events = list_events(self._eyes, self._recording.timeline)

        self.epochs, self._starts = np.divmod(self.events.onset, self._n_times)
        self._lengths = self.events.offset - self.events.onset
        self.onsets, self.durations = inst.times[self._starts], self._lengths / sfreq
        self.kinds = np.where(self.events.is_blink, "blink", "saccade")

    def sizes(self) -> Array:
        """Return each blink's height and each saccade's step, in volts."""
        events, vertical = self.events, self._axes[0]
        sizes = np.sqrt(np.nansum(self._steps**2, axis=0))
        sizes[np.isnan(self._steps).all(axis=0)] = np.nan
        if vertical is not None:
            sizes[events.is_blink] = np.abs(vertical.heights(events.blinks))
        return sizes

    def directions(self) -> list[str | None]:
        """Return each saccade's direction, on the axis with the larger clear step."""
        backgrounds = [[axis.background if axis else 0.0] for axis in self._axes]
        sizes = np.abs(self._steps)
        clear = np.where(sizes > _MIN_STEP * np.array(backgrounds), sizes, 0.0)
        directions: list[str | None] = [None] * len(self.events)
        for row, words in enumerate([_VERTICAL, _HORIZONTAL]):
            if axis := self._axes[row]:
                for k in np.flatnonzero(clear[row] > clear[1 - row]):
                    sign = int(np.sign(self._steps[row, k])) if axis.oriented else 0
                    directions[k] = words[1 + sign]
        return directions

    def counts(self, kind: str, window: Indices) -> Indices:
        """Count each epoch's events of a kind that overlap these of its samples."""
        stops = self._starts + self._lengths
        inside = (
            (self.kinds == kind) & (self._starts <= window[-1]) & (stops > window[0])
        )
        return np.bincount(self.epochs[inside], minlength=len(self.inst))

    def not_searched(self, window: Indices) -> Indices:
        """Return the epochs in which any of these samples were passed over."""
        if self._eyes is None:
            return np.zeros(0, np.intp)
        good = np.zeros(self._recording.n_times, bool)
        for segment, own in self._recording.joined_pieces():
            start = round(segment.onset * segment.sfreq)
            good[start + own.start : start + own.stop] = segment.good[own]
        return np.flatnonzero(~good[self._samples(window)].all(axis=1))

    def largest_steps(self, window: Indices) -> Array:
        """Return each epoch's largest horizontal step at these samples, in volts."""
        axis, samples = self._axes[1], self._samples(window)
        if not samples.size:
            return np.zeros(0)
        if axis is None:
            warn(
                "No horizontal EOG was found, nor a pair of electrodes such as F7 and "
                "F8, so horizontal_step_uv is NaN. If there is one, name it with heog=."
            )
            return np.full(len(samples), np.nan)
        if axis.reference.name == "virtual HEOG":
            pair = tuple(axis.reference.weights)
            warn(
                f"No horizontal EOG was found, so horizontal_step_uv is that between "
                f"{' and '.join(pair)}. Saccades are smaller there, and need a lower "
                f"threshold. Name a lead with heog=, or confirm these with heog={pair}."
            )
        steps = np.abs(axis.steps(samples.ravel())).reshape(samples.shape)
        largest = np.fmax.reduce(steps, axis=1)
        if np.all(largest == 0):
            warn(f"{axis.reference.name} is flat. Name another lead with heog=.")
            return np.full(len(samples), np.nan)
        return np.where(np.isnan(axis.trace[samples]).any(axis=1), np.nan, largest)

    def _samples(self, window: Indices) -> Indices:
        """Return a window's samples in each epoch, with those laid end to end."""
        return self._n_times * np.arange(len(self.inst))[:, None] + window

    @cached_property
    def _axes(self) -> tuple[Axis | None, Axis | None]:
        if self._eyes is None:
            return None, None
        blinks = self.events.blinks
        return find_axes(self._recording, self._eyes, blinks, self._eog, self._heog)

    @cached_property
    def _steps(self) -> Array:
        """The saccades' vertical and horizontal steps; NaN for blinks."""
        steps, events = np.full((2, len(self.events)), np.nan), self.events
        for row, axis in zip(steps, self._axes, strict=True):
            if axis is not None:
                row[~events.is_blink] = axis.steps(events.saccades.peak)
        return steps


def _open(inst: Any, picks: Picks, eog: EOGSpec) -> Recording:
    if isinstance(inst, mne.io.BaseRaw):
        return open_recording(inst, picks, eog)
    with warnings.catch_warnings():
        # raw.filter() skips the EOG. That harms a cleaning of epochs, but no count.
        warnings.filterwarnings("ignore", "The EEG is high-passed but the EOG")
        return open_recording(inst, picks, eog)


def _is_empty(inst: Any, eog: EOGSpec) -> bool:
    """Tell whether there are no epochs, or the user's references are flat.

    A cleaner refuses either.
    """
    if not len(inst):
        return True
    chosen = [] if eog is None else find_leads(inst.info, eog)
    leads = [inst.ch_names.index(name) for tier in chosen for x in tier for name in x]
    return bool(leads) and not np.ptp(inst.get_data(leads), axis=-1).any()


def _parse_heog(info: mne.Info, heog: Any) -> Lead | None:
    if heog is None:
        return None
    lead = tuple(heog) if isinstance(heog, list | tuple) else (heog,)
    known = all(isinstance(name, str) and name in info["ch_names"] for name in lead)
    if not known or len(lead) not in (1, 2) or len(set(lead)) < len(lead):
        raise ValueError(
            "heog must name a channel of the recording, or two different ones for "
            f"their difference; got {heog!r}."
        )
    return lead
