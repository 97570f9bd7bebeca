"""What an EEGLAB input holds beyond MNE's view of it: event fields, ICA and more."""

import io
import warnings
from pathlib import Path
from typing import Any

import mne
import numpy as np
from scipy.io import loadmat, savemat, whosmat
from scipy.io.matlab import MatlabFunction, MatlabOpaque

from .._logging import warn
from .eeglab import Fields, as_rows, as_struct
from .inputs import Input
from .readers import reader_name

# These describe the samples or the file, and are made anew.
_REPLACED = {"data", "datfile", "filename", "filepath", "saved", "icaact"}
_REPLACED |= {"nbchan", "pnts", "trials", "srate", "xmin", "xmax", "times"}
_COMPUTED = ("specdata", "specicaact", "stats")  # from the samples before cleaning
_TABLES = ("event", "urevent", "epoch", "chanlocs", "urchanlocs")
_USUAL_EVENT_FIELDS = {"type", "latency", "duration", "urevent", "epoch"}
_TYPE_FIELDS = {"event": "type", "epoch": "eventtype"}


def fields_to_keep(source: Input, fmt: str) -> Fields:
    """Return the input's fields that go into an output, and name the others."""
    if reader_name(source.path) != "eeglab":
        return {}
    try:
        fields, lost = _load(source.path, source.read.get("uint16_codec"))
    except Exception as error:  # MNE has read the samples, and they can be cleaned
        warn(
            "The output lacks any event fields and ICA weights of the input, since "
            f"they could not be read ({error!r}). Copy them in EEGLAB."
        )
        return {}
    if fmt != "eeglab":
        if held := _notable_content(fields, len(getattr(source.inst, "events", ()))):
            warn(
                f"The output lacks the input's {', '.join(held)}. Choose eeglab as the "
                "format to keep them."
            )
        return {}
    unwanted = set(_COMPUTED)
    if isinstance(source.inst, mne.BaseEpochs) and not {"event", "epoch"} <= set(
        fields
    ):
        unwanted |= {"event", "epoch"}  # MNE misreads one without the other
    for name in list(fields):
        if name in unwanted or not _can_be_saved(fields[name]):
            lost.append(name)
            del fields[name]
    if lost:
        names = ", ".join(f"EEG.{name}" for name in lost)
        warn(f"The output lacks {names}. Compute them again, or copy them in EEGLAB.")
    if source.sidecars:  # they give the channels' positions
        for name in ("chanlocs", "chaninfo"):
            fields.pop(name, None)
    return fields


def _load(path: Path, codec: str | None) -> tuple[Fields, list[str]]:
    """Return the fields that hold something, and the names of unreadable ones."""
    options = {"uint16_codec": codec} if codec else {}
    try:
        names = [name for name, *_ in whosmat(path) if name not in _REPLACED]
    except NotImplementedError:
        return _load_hdf5(path)

    def load(names: list[str], mat_dtype: bool) -> Fields:
        with warnings.catch_warnings(action="ignore"):  # MNE has read it, and warned
            eeg = loadmat(path, variable_names=names, mat_dtype=mat_dtype, **options)
        while "EEG" in eeg:  # older releases of EEGLAB save one structure
            (eeg,) = as_rows(eeg["EEG"])
        return {
            name: _without_none(value)
            for name, value in eeg.items()
            if name[0] != "_" and name not in _REPLACED and _holds_something(value)
        }

    # MATLAB stores whole numbers compactly, and only mat_dtype makes them double again.
    fields, stored = load(names, mat_dtype=True), None
    for table, column in _TYPE_FIELDS.items():
        rows = as_rows(fields.get(table))
        if any(_has_numbers(row.get(column)) for row in rows):
            # MNE would call an event "1.0" that it calls "1" in the input.
            stored = stored or load([*_TYPE_FIELDS, "EEG"], mat_dtype=False)
            for row, stored_row in zip(rows, as_rows(stored[table]), strict=True):
                row[column] = _as_int32(stored_row[column])
            fields[table] = as_struct(rows)
    return fields, []


def _load_hdf5(path: Path) -> tuple[Fields, list[str]]:
    """Do as `_load` for MATLAB's version 7.3, of which nested structures are lost."""
    from pymatreader import read_mat

    eeg = read_mat(path, ignore_fields=["data", "icaact"])
    fields, lost = {}, []
    for name, value in eeg.get("EEG", eeg).items():
        if name in _REPLACED or not _holds_something(value):
            continue
        if name in _TABLES and isinstance(value, dict):
            # A list for each column; a table of one row has plain values.
            columns = [x if isinstance(x, list) else [x] for x in value.values()]
            rows = (map(_as_cell, row) for row in zip(*columns, strict=True))
            fields[name] = as_struct(
                [dict(zip(value, row, strict=True)) for row in rows]
            )
        elif isinstance(value, dict | list):
            lost.append(name)
        else:
            fields[name] = value
    return fields, lost


def _as_cell(value: Any) -> Any:
    if isinstance(value, list):
        return np.fromiter(value, object)
    return np.empty((0, 0)) if value is None else value


def _nested(value: Any) -> list[Any] | None:
    """Return the items of a structure or a cell array; None for a plain value."""
    if isinstance(value, dict):
        return list(value.values())
    if isinstance(value, list):
        return value
    if isinstance(value, np.ndarray) and value.dtype.names:
        return [value[name] for name in value.dtype.names]
    if isinstance(value, np.ndarray) and value.dtype == object:
        return list(value.flat)
    return None


def _holds_something(value: Any) -> bool:
    if (items := _nested(value)) is not None:
        return any(map(_holds_something, items))
    return value is not None and np.size(value) > 0


def _has_numbers(value: Any) -> bool:
    if (items := _nested(value)) is not None:
        return any(map(_has_numbers, items))
    return isinstance(value, np.ndarray) and value.size > 0 and value.dtype.kind == "f"


def _as_int32(value: np.ndarray) -> np.ndarray:
    """Give whole numbers one type, since MATLAB clips them to the first of a list."""
    if value.dtype == object:
        cells = np.fromiter(map(_as_int32, value.flat), object)
        return cells.reshape(value.shape)
    return value.astype(np.int32) if value.dtype.kind in "iu" else value


def _without_none(value: Any) -> Any:
    """Put back each structure without fields, which SciPy reads as None."""
    if not isinstance(value, np.ndarray):
        return value
    for name in value.dtype.names or ():
        _without_none(value[name])
    if value.dtype == object:
        if value.size == 1 and value.item() is None:
            return {}
        for index in np.ndindex(value.shape):
            value[index] = _without_none(value[index])
    return value


def _can_be_saved(value: Any) -> bool:
    """Tell whether SciPy can write a field; not MATLAB's objects, such as tables."""

    def is_plain(value: Any) -> bool:
        if isinstance(value, MatlabFunction | MatlabOpaque):
            return False
        return all(map(is_plain, _nested(value) or ()))

    try:
        savemat(io.BytesIO(), {"field": value}, long_field_names=True)
    except Exception:  # it fails in several ways
        return False
    return is_plain(value)


def _notable_content(fields: Fields, n_trials: int) -> list[str]:
    """Name what an analysis may depend on, and only EEGLAB's format holds."""
    events, held = as_rows(fields.get("event")), []
    for name in events[0] if events else ():
        own = name not in _USUAL_EVENT_FIELDS
        if own and any(_holds_something(event[name]) for event in events):
            held.append(f"event field {name!r}")
    if 0 < n_trials < len(events):
        held.append("times of the events within trials")
    labels = {"icaweights": "ICA weights", "dipfit": "dipole fits"}
    return held + [label for name, label in labels.items() if name in fields]
