"""Several runs of one person, read as one recording without being copied."""

from collections.abc import Collection, Sequence
from itertools import pairwise
from types import SimpleNamespace
from typing import Any

import mne
import numpy as np

from .._logging import CleaningWarning, listed, log, warn
from .._typing import Array, Indices
from .channels import DATA_TYPES, channel_types
from .container import LOAD_VALUES, Container, OneRaw, wrap
from .setup import UNITS_APART, active_projectors
from .skipping import Skip
from .timeline import Timeline

_N_LOOKS, _LOOK_SAMPLES = 5, 256  # at each run, to tell its unit


def wrap_for_fit(inst: Any, skip: Skip = None) -> Container:
    """Do as `wrap`, and take a list of Raws too."""
    is_list = isinstance(inst, list | tuple)
    if not (is_list and any(isinstance(x, mne.io.BaseRaw) for x in inst)):
        return wrap(inst, skip)
    for k, run in enumerate(inst):
        if not isinstance(run, mne.io.BaseRaw):
            raise TypeError(
                f"A list to fit on must hold only Raws, or only Epochs; item {k} is of "
                f"type {type(run).__name__}."
            )
    return Runs(inst, skip) if len(inst) > 1 else wrap(inst[0], skip)


class Runs(Container):
    """Raws laid end to end, with the first one's order of channels. Only for a fit."""

    def __init__(self, raws: Sequence[mne.io.BaseRaw], skip: Skip) -> None:
        for k, raw in enumerate(raws[1:], 1):
            _check_alike(raws[0].info, raw.info, k)
        self._starts = np.cumsum([0, *(raw.n_times for raw in raws)])
        info = raws[0].info.copy()
        info["bads"] = _left_out(raws)
        super().__init__(SimpleNamespace(info=info), int(self._starts[-1]))
        small = self.n_times * info["nchan"] <= LOAD_VALUES
        self._runs = [OneRaw(raw, skip, may_load=small) for raw in raws]
        self._rows = [_places(info["ch_names"], raw.ch_names) for raw in raws]
        self._check_units()

    def timeline(self, ch_names: Collection[str]) -> Timeline:
        """Return the runs' timelines, with a break between each two."""
        return Timeline.joined([run.timeline(ch_names) for run in self._runs])

    def read(self, rows: Indices, start: int, stop: int) -> Array:
        """Return a new array of samples."""
        x = np.empty((rows.size, stop - start))
        for k, (first, last) in enumerate(pairwise(self._starts.tolist())):
            low, high = max(start, first), min(stop, last)
            if low < high:
                part = self._read_run(k, rows, low - first, high - first)
                x[:, low - start : high - start] = part
        return x

    def write(self, rows: Indices, start: int, values: Array) -> None:
        """Refuse: each run is corrected on its own."""
        raise NotImplementedError

    def _read_run(self, k: int, rows: Indices, start: int, stop: int) -> Array:
        own = self._rows[k][rows]
        if lacking := [self.info["ch_names"][row] for row in rows[own < 0]]:
            raise ValueError(
                f"Run {k} of the list lacks {listed(lacking)}. Name references that "
                "all runs have, with eog=[...]."
            )
        return self._runs[k].read(own, start, stop)

    def _check_units(self) -> None:
        """Refuse runs whose amplitudes only other units explain."""
        types = np.array(self.info.get_channel_types())
        good = ~np.isin(self.info["ch_names"], self.info["bads"])
        for kind in sorted({*DATA_TYPES, "eog"} & set(types[good])):
            rows = np.flatnonzero(good & (types == kind))
            sizes = np.array([self._size(k, rows) for k in range(len(self._runs))])
            if np.isfinite(sizes).any():
                low, high = np.nanargmin(sizes), np.nanargmax(sizes)
                if (ratio := sizes[high] / sizes[low]) > UNITS_APART:
                    raise ValueError(
                        f"The {kind.upper()} is {ratio:.1e} times as large in run "
                        f"{high} of the list as in run {low}, so their units must "
                        "differ. Rescale one, or fit on each run."
                    )

    def _size(self, k: int, rows: Indices) -> float:
        """Return the usual change from sample to sample in a run; NaN if it is flat."""
        n = self._runs[k].n_times
        starts = np.linspace(0, n, _N_LOOKS, endpoint=False).astype(int).tolist()
        parts = [self._read_run(k, rows, t, min(t + _LOOK_SAMPLES, n)) for t in starts]
        with np.errstate(invalid="ignore"):
            steps = np.abs(np.hstack([*map(np.diff, parts)]))
        steps = steps[np.isfinite(steps) & (steps > 0)]
        return float(np.median(steps)) if steps.size else np.nan


def _places(names: list[str], among: list[str]) -> Indices:
    """Return each name's index in another list, or -1."""
    index = {name: k for k, name in enumerate(among)}
    return np.array([index.get(name, -1) for name in names], np.intp)


def _left_out(raws: Sequence[mne.io.BaseRaw]) -> list[str]:
    """Return the channels that are bad in any run."""
    bads = {name for raw in raws for name in raw.info["bads"]}
    names = [name for name in raws[0].ch_names if name in bads]
    if names:
        log(f"Bad in some run, and so not learned from: {listed(names)}")
    return names


def _check_alike(first: mne.Info, other: mne.Info, k: int) -> None:
    """Require that one fit can hold for the first run and for run ``k``."""
    runs = f"Runs 0 and {k} of the list"
    if abs(other["sfreq"] / first["sfreq"] - 1) > 1e-6:
        raise ValueError(
            f"{runs} have the sampling rates {first['sfreq']:g} and "
            f"{other['sfreq']:g} Hz. Resample one, or fit on each run."
        )
    ours, theirs = (
        {(x, kind) for x, kind in channel_types(info).items() if kind in _USED_TYPES}
        for info in (first, other)
    )
    if names := sorted({name for name, _ in ours ^ theirs}):
        raise ValueError(
            f"{runs} differ in their channels, or in the types of these: "
            f"{listed(names)}. Give them the same with pick() and set_channel_types(), "
            "and mark bad channels in info['bads'] instead of dropping them."
        )
    for what, remedy, read in _MUST_AGREE:
        if read(first) != read(other):
            raise ValueError(
                f"{runs} differ in {what}: {read(first)} and {read(other)}. Use "
                f"{remedy} on all of them alike, or fit on each run."
            )
    bands = [f"{x['highpass']:.3g}-{x['lowpass']:.3g} Hz" for x in (first, other)]
    if bands[0] != bands[1]:
        warn(
            f"{runs} have the bands {bands[0]} and {bands[1]}, so one fit may suit "
            "neither. Filter them alike.",
            CleaningWarning,
        )


_USED_TYPES = (*DATA_TYPES, "eog")
_MUST_AGREE: list[tuple[str, str, Any]] = [
    (
        "whether they were re-referenced",
        "set_eeg_reference()",
        lambda info: bool(info["custom_ref_applied"]),
    ),
    (
        "their applied projectors",
        "apply_proj()",
        lambda info: sorted(proj["desc"] for proj in active_projectors(info)),
    ),
    (
        "their compensation grade",
        "apply_gradient_compensation()",
        lambda info: info.compensation_grade,
    ),
]
