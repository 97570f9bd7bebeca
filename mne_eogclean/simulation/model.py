"""What the published protocols take from a real recording."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import mne
import numpy as np

from .._checks import check_number
from .._logging import warn
from .._typing import Array, EOGSpec, Mask, Picks
from ..kernels.eye_model import HEAD_CENTRE
from ..kernels.filters import highpass
from ..ocular.eyes import Eyes
from ..recording import Recording, open_recording
from .head import HEAD_RADIUS, Head, fibonacci_lattice, make_head
from .raw import MAX_VALUES, simulate_raw

_MIN_DURATION_S = 2  # of a simulation
_HIGHPASS_HZ = 0.5  # drift is not imitated
_EVENT_MARGIN_S = 0.2  # around a blink or saccade; this is not yet quiet
_MIN_QUIET_S = 5  # less gives no stable spectrum


@dataclass(frozen=True)
class Model:
    """The recording to imitate: up to five minutes of EEG, and its quiet times."""

    recording: Recording
    head: Head
    pieces: list[Array]  # (n_channels, n_times) each, in volts
    quiet: list[Mask]  # for each piece: no ocular event and no bad span

    def n_times(self, duration: float) -> int:
        """Check the length of a simulation, and return it in samples."""
        limit = MAX_VALUES / len(self.recording.ch_names) / self.recording.sfreq
        check_number("duration", duration, _MIN_DURATION_S, limit)
        return round(duration * self.recording.sfreq)

    def raw(self, data: Array, leads: tuple[str, ...] = ()) -> mne.io.RawArray:
        """Wrap rows for the model's channels and then for these EOG leads."""
        names = list(self.recording.ch_names)
        types = ["eeg"] * len(names) + ["eog"] * len(leads)
        info = mne.create_info([*names, *leads], self.recording.sfreq, types)
        places = dict(zip(names, self.recording.positions, strict=True))
        if known := {k: xyz for k, xyz in places.items() if np.isfinite(xyz).all()}:
            montage = mne.channels.make_dig_montage(known, coord_frame="head")
            info.set_montage(montage, on_missing="ignore", verbose="error")
        return mne.io.RawArray(data, info, verbose=False)


def check_raw(name: str, raw: Any) -> None:
    """Require a continuous recording."""
    if not isinstance(raw, mne.io.BaseRaw):
        raise TypeError(
            f"{name} must be an MNE Raw or None; got {type(raw).__name__}. Open a file "
            "with mne.io.read_raw."
        )


@cache
def default_model(channels: str, sfreq: float) -> mne.io.RawArray:
    """Simulate a clean recording of these channels, to stand in for a real one."""
    return simulate_raw(ch_names=channels.split(), sfreq=sfreq, eog=False)[1]


def read_model(raw: mne.io.BaseRaw, picks: Picks, eog: EOGSpec) -> Model:
    """Read the EEG of a recording."""
    check_raw("model", raw)
    recording = open_recording(raw, picks=picks, eog=eog)
    if set(recording.ch_types) != {"eeg"}:
        raise ValueError(
            "The protocols simulate EEG alone, but the model's data channels are of "
            f"the types {sorted(set(recording.ch_types))}. Use a recording with EEG, "
            "and picks='eeg'."
        )
    segments, sfreq = recording.sample(), recording.sfreq
    eyes = Eyes.of(recording, segments)
    margin = round(_EVENT_MARGIN_S * sfreq)
    quiet = [s.good & ~eyes.events_in(s).mask(len(s.good), margin) for s in segments]
    seconds = sum(mask.sum() for mask in quiet) / sfreq
    if seconds < _MIN_QUIET_S:
        raise ValueError(
            f"The model has {seconds:.1f} s of EEG without ocular events or bad spans, "
            f"and {_MIN_QUIET_S} s are needed. Use a longer or quieter recording, or "
            "model=None."
        )
    pieces = [
        highpass(segment.data, sfreq, _HIGHPASS_HZ) * recording.scales[:, None]
        for segment in segments
    ]
    return Model(recording, make_head(_positions(recording)), pieces, quiet)


def _positions(recording: Recording) -> tuple[tuple[float, ...], ...]:
    """Return the electrodes' positions, spreading unknown ones over the scalp."""
    positions = recording.positions.copy()
    unknown = ~np.isfinite(positions).all(axis=1)
    if count := int(unknown.sum()):
        warn(
            f"{count} channels of the model have no position, so they are simulated at "
            "arbitrary ones. Call set_montage on the model to place them."
        )
        sites = fibonacci_lattice(np.arange(count) / count)
        positions[unknown] = HEAD_CENTRE + HEAD_RADIUS * sites
    return tuple(map(tuple, positions))
