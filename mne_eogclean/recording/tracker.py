"""The gaze and the events of an eye tracker, as MNE keeps them in a Raw."""

import re
from typing import NamedTuple

import mne
import numpy as np
from scipy import ndimage

from .._typing import Array, EOGSpec, Mask
from .channels import channel_types
from .container import Container
from .timeline import covered

_BLINK = re.compile(r"(bad[ _])?blink", re.IGNORECASE)
_SACCADE = re.compile(r"(bad[ _])?saccade", re.IGNORECASE)
_LID = 0.12  # s on each side of a loss of the pupil; the lid misleads a tracker
_LONGEST_BLINK = 1.0  # s; a longer loss has another cause
_MIN_SHARE = 0.8  # of the best channel's valid samples; an eye with fewer is left out


class Tracker(NamedTuple):
    """Gaze in any unit, of one eye or two, at the samples of a recording."""

    gaze: Array  # (n_channels, n_times), around zero, with lines across the gaps
    valid: Mask
    events: Mask  # during a blink or a saccade


def _gaze_channels(info: mne.Info) -> list[str]:
    """Return the channels that hold a tracker's gaze, bad ones too."""
    return [name for name, kind in channel_types(info).items() if kind == "eyegaze"]


def good_gaze_channels(info: mne.Info) -> list[str]:
    """Return those that are not marked bad."""
    return [name for name in _gaze_channels(info) if name not in info["bads"]]


def without_gaze(info: mne.Info, eog: EOGSpec) -> EOGSpec:
    """Return ``eog`` without a tracker's channels."""
    gaze = _gaze_channels(info)
    if not gaze or not isinstance(eog, str | list | tuple):
        return eog
    leads = [eog] if isinstance(eog, str) else eog
    return [lead for lead in leads if not (isinstance(lead, str) and lead in gaze)]


def read_tracker(container: Container, names: list[str]) -> Tracker | None:
    """Return the gaze in these channels of a Raw, if it is valid and varies."""
    info, n = container.info, container.n_times
    gaze = container.read(np.array([*map(info["ch_names"].index, names)]), 0, n)
    # Some trackers write zeros where they lose the eye.
    seen = np.isfinite(gaze) & (gaze != 0)
    keep = seen.sum(axis=1) > _MIN_SHARE * seen.sum(axis=1).max()
    if not keep.any():
        return None
    blinks, saccades = (
        covered(np.arange(n + 1), container.annotated(kind))
        for kind in (_BLINK, _SACCADE)
    )
    lost = blinks | ~seen[keep].all(axis=0)
    valid = ~ndimage.maximum_filter1d(lost, 2 * round(_LID * info["sfreq"]) + 1)
    at, gaze = np.flatnonzero(valid), gaze[keep]
    if not (at.size and np.ptp(gaze[:, at], axis=1).any()):
        return None
    for row in gaze:
        row[~valid] = np.interp(np.flatnonzero(~valid), at, row[at])
        row -= row.mean()
    runs = ndimage.label(lost)[0]
    brief = lost & (np.bincount(runs)[runs] < _LONGEST_BLINK * info["sfreq"])
    return Tracker(gaze, valid, brief | saccades)
