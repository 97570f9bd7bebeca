"""What is fixed at fit about the channels, so that other data are read alike."""

from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import mne
import numpy as np

from .._typing import Array, Mask
from .channels import MEG, channel_types, find_positions, with_meg_positions
from .virtual import Reference

# How samples reach a method: without drift and faults, without the mean of each
# unbroken stretch, or as they are. Gaps are filled in every case.
Treatment: TypeAlias = Literal["repaired", "centred", "stored"]

UNITS_APART = 300  # data this many times larger or smaller than at fit have other units
LIVE_CUTOFF = 0.04  # Hz, where no recording has shown a better one


@dataclass(frozen=True)
class Setup:
    """Channels, references and scales. Saved cleaners hold these fields by name.

    The rows are the channels to clean, then the others that references draw on.
    """

    sfreq: float
    all_names: list[str]  # every channel of the fitted recording
    row_names: list[str]
    ch_types: list[str]  # of the channels to clean
    skipped: list[str]  # bad or flat at fit, but to be cleaned wherever they are good
    positions: Array
    minus_positions: Array
    ref_names: list[str]
    n_eog: int
    mixing: Array  # (n_refs, n_rows)
    scales: Array  # (n_rows,)
    ref_scales: Array  # (n_refs,)
    covariance: Array  # of the scaled rows
    offsets: Array  # (n_rows,)
    drifting: Mask  # (n_rows,)
    live_cutoffs: Array  # (n_rows,) Hz; of the causal high-pass in streams
    lowpass: float  # Hz; the EEG's
    transfers: list[dict[str, Any]]  # each real lead's `Transfer`, if any needed one
    eye_marks: list[str]  # descriptions of BAD annotations that only mark the eyes
    nave: float
    projectors: list[str]  # those that were applied
    custom_ref: bool
    compensation: int | None  # the grade of CTF data
    treatment: Treatment = "repaired"
    # The release that did the fit, if an earlier one; no transfer is then estimated.
    earlier_release: str | None = None
    # ``positions`` with the MEG sensors too, which the eye model must not be given.
    meg_positions: Array | None = None

    @property
    def ch_names(self) -> list[str]:
        """The channels to clean."""
        return self.row_names[: len(self.ch_types)]

    @property
    def lead_names(self) -> set[str]:
        """The rows that serve as real references, and are not cleaned."""
        used = np.array(self.row_names)[self.mixing[: self.n_eog].any(axis=0)]
        return set(used.tolist()) - set(self.ch_names)

    @property
    def map_positions(self) -> Array:
        """Where the channels go on a map."""
        return self.positions if self.meg_positions is None else self.meg_positions

    @property
    def measured(self) -> bool:
        """Whether the setup comes from data, and not from an Info alone."""
        return bool(self.covariance.any())

    @property
    def spread(self) -> Array:
        """Each row's standard deviation at fit, in the data's units."""
        return self.scales * np.sqrt(np.diag(self.covariance))


def pooled(amplitudes: Array, ch_types: list[str]) -> Array:
    """Give the channels of a type one scale, so that patterns keep their shape."""
    scales = amplitudes.copy()
    for kind in set(ch_types):
        alike = np.flatnonzero(np.array(ch_types) == kind)
        scales[alike] = np.median(scales[alike])
    return scales


def active_projectors(info: mne.Info) -> list[mne.Projection]:
    """Return the projectors that have been applied to the data."""
    return [proj for proj in info["projs"] if proj["active"]]


def row_names(info: mne.Info, data: list[str], others: set[str]) -> list[str]:
    """Return the channels to clean, and then the others in the recording's order."""
    others = others - set(data)
    return data + [name for name in info["ch_names"] if name in others]


def mixing_matrix(refs: list[Reference], rows: list[str]) -> Array:
    """Return the weights of the rows in each reference."""
    mixing = [[ref.weights.get(name, 0.0) for name in rows] for ref in refs]
    return np.reshape(mixing, (len(refs), len(rows)))


def build_setup(
    info: mne.Info,
    data: list[str],
    real: list[Reference],
    virtual: list[Reference],
    **measured: Any,
) -> Setup:
    """Return the setup of these channels, from an Info and any ``measured`` fields."""
    refs, types = real + virtual, channel_types(info)
    rows = row_names(info, data, {name for ref in refs for name in ref.weights})
    positions, minus_positions = find_positions(info, data)
    without_data: dict[str, Any] = {
        "skipped": [],
        "scales": np.ones(len(rows)),
        "ref_scales": np.ones(len(refs)),
        "covariance": np.zeros((len(rows), len(rows))),
        "offsets": np.zeros(len(rows)),
        "drifting": np.ones(len(rows), bool),
        "live_cutoffs": np.full(len(rows), LIVE_CUTOFF),
        "lowpass": float(info["lowpass"]),
        "transfers": [],
        "eye_marks": [],
        "nave": 1.0,
    }
    has_meg = any(types[name] in MEG for name in data)
    return Setup(
        sfreq=float(info["sfreq"]),
        all_names=list(info["ch_names"]),
        row_names=rows,
        ch_types=[types[name] for name in data],
        positions=positions,
        minus_positions=minus_positions,
        ref_names=[ref.name for ref in refs],
        n_eog=len(real),
        mixing=mixing_matrix(refs, rows),
        projectors=[proj["desc"] for proj in active_projectors(info)],
        custom_ref=bool(info["custom_ref_applied"]),
        compensation=info.compensation_grade,
        meg_positions=with_meg_positions(info, data, positions) if has_meg else None,
        **without_data | measured,
    )
