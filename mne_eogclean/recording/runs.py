"""Several runs of one person, read as one recording without being copied."""

from collections.abc import Collection, Sequence
from itertools import compress, pairwise
from types import SimpleNamespace
from typing import Any

import mne
import numpy as np

from .._logging import CleaningWarning, listed, log, warn
from .._typing import Array, Indices
from .channels import DATA_TYPES, channel_types
from .container import LOAD_VALUES, Container, OneRaw, wrap
from .filling import Run, find_fillings
from .setup import UNITS_APART, active_projectors
from .skipping import Skip
from .spread import evenly_spaced
from .timeline import Timeline

_USED_TYPES = (*DATA_TYPES, "eog")
_N_LOOKS, _REACH = 8, 128  # excerpts of each run, and their samples on each side
_NONE = 1e-4  # of a channel's power; a mean with less is empty, to a file's precision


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
        info, n_times = raws[0].info.copy(), int(self._starts[-1])
        super().__init__(SimpleNamespace(info=info), n_times)
        names, types = info["ch_names"], info.get_channel_types()
        small = n_times * len(names) <= LOAD_VALUES
        self._runs = [OneRaw(raw, skip, may_load=small) for raw in raws]
        self._rows = [_places(names, raw.ch_names) for raw in raws]

        looks = [_look_at(run, names, types) for run in self._runs]
        _check_looks(looks, types)
        self._fillings, known = find_fillings([run for run, _ in looks], names, types)
        bads = {name for raw in raws for name in raw.info["bads"]}
        info["bads"] = [name for name in compress(names, ~known) if name in bads]
        for k, filling in enumerate(self._fillings):
            if filling:
                filled = listed([names[row] for row in filling.filled])
                log(f"Run {k}: {filled} bad or flat, and estimated for the fit")

    def timeline(self, ch_names: Collection[str]) -> Timeline:
        """Return the runs' timelines, with a break between each two."""
        return Timeline.joined(
            [run.timeline({*ch_names} - {*run.info["bads"]}) for run in self._runs]
        )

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
        run, own, filling = self._runs[k], self._rows[k], self._fillings[k]
        if lacking := [self.info["ch_names"][row] for row in rows[own[rows] < 0]]:
            raise ValueError(
                f"Run {k} of the list lacks {listed(lacking)}. Name references that "
                "all runs have, with eog=[...]."
            )
        if filling is None:
            return run.read(own[rows], start, stop)
        x = filling.apply(run.read(own[filling.good], start, stop), own.size)[rows]
        others = ~np.isin(rows, np.r_[filling.good, filling.filled])
        x[others] = run.read(own[rows[others]], start, stop)
        return x


def _places(names: list[str], among: list[str]) -> Indices:
    """Return each name's index in another list, or -1."""
    index = {name: k for k, name in enumerate(among)}
    return np.array([index.get(name, -1) for name in names], np.intp)


def _look_at(run: Container, names: list[str], types: list[str]) -> tuple[Run, Array]:
    """Judge a run by a few excerpts; also return the size of each channel's steps."""
    used = np.isin(types, _USED_TYPES) & ~np.isin(names, run.info["bads"])
    rows, n = _places(names, run.info["ch_names"])[used], run.n_times
    starts = evenly_spaced(n, _N_LOOKS).tolist()
    parts = [run.read(rows, max(t - _REACH, 0), min(t + _REACH, n)) for t in starts]
    with np.errstate(invalid="ignore"):
        steps = np.nan_to_num(np.hstack([*map(np.diff, parts)]), posinf=0, neginf=0)
    sizes = np.zeros(len(names))
    sizes[used] = [np.median(x[x > 0]) if x.any() else 0.0 for x in np.abs(steps)]
    eeg = steps[np.array(types)[used] == "eeg"]
    averaged = len(eeg) > 1 and np.mean(eeg.mean(axis=0) ** 2) < _NONE * np.mean(eeg**2)
    return Run(run, sizes > 0, bool(averaged)), sizes


def _check_looks(looks: Sequence[tuple[Run, Array]], types: list[str]) -> None:
    """Refuse runs that are mostly bad, or whose amplitudes only other units explain."""
    sizes = np.array([own for _, own in looks])
    counts = np.sum(sizes[:, np.isin(types, DATA_TYPES)] > 0, axis=1)
    if 2 * counts.min() < counts.max():
        raise ValueError(
            f"Most channels are bad or flat in run {counts.argmin()} of the list. "
            "Leave it out, and clean it with a fit of its own."
        )
    for kind in _USED_TYPES:
        usual = {
            k: np.median(own[own > 0])
            for k, own in enumerate(sizes[:, np.array(types) == kind])
            if own.any()
        }
        order = sorted(usual, key=usual.__getitem__)
        if order and (ratio := usual[order[-1]] / usual[order[0]]) > UNITS_APART:
            raise ValueError(
                f"The {kind.upper()} is {ratio:.1e} times as large in run {order[-1]} "
                f"of the list as in run {order[0]}, so their units must differ. "
                "Rescale one, or fit on each run."
            )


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
