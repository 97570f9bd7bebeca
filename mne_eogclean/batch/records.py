"""The JSON record beside each output."""

import fnmatch
import hashlib
import inspect
import json
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, TypeAlias

import mne
import numpy as np

from .._files import relative_path, write_whole
from .._logging import listed
from .._typing import Array, Inst
from ..cleaner.base import EOGCleaner
from ..methods import method_name
from ..storage import fingerprint

Record: TypeAlias = dict[str, Any]

_FIELDS = {
    "name": str,
    "input": str,
    "input_files": dict,
    "method": str,
    "parameters": dict,
    "fitted_cleaner": str | None,
    "references": list,
    "removed": dict,
    "warnings": list,
    "output": str,
    "output_files": dict,
}
# Fields that a record of an earlier release may lack.
_LATER_FIELDS = {
    "version": str,
    "folder": str,
    "file": str,
    "input_relative": str,
    "input_digests": dict,
    "output_digests": dict,
    "read": dict,
    "bads": list,
    "scores": dict,
    "concerns": list,
    "worst_moment": dict,
    "fitted_on": dict,
    "fit": str,
    "candidates": list,
}
_RUN_DEFAULTS: Record = {
    "bads": [],
    "format": None,
    "read": {},
    "annotate": False,
    "fit_by": None,
}
_CANDIDATE_FIELDS = {
    "candidate",
    "probability",
    "peak_channel",
    "status",
    "proposed",
    "pattern",
}
_BLOCK_S = 10.0


def settings(cleaner: EOGCleaner, fitted: bool) -> Record:
    """Return the part of a record that says what was asked for."""
    return {
        "method": method_name(type(cleaner)),
        "parameters": _json_parameters(cleaner.get_params(deep=False)),
        "fitted_cleaner": fingerprint(cleaner) if fitted else None,
    }


def reader_settings(read: Record) -> Record:
    """Return the part of a record that has the reader's arguments, but no password."""
    return {
        "read": _json_parameters({k: v for k, v in read.items() if k != "password"})
    }


def changed_setting(record: Record, asked: Record, cleaner: EOGCleaner) -> str | None:
    """Say how the settings differ from a record's, if they do."""
    if record["method"] != asked["method"]:
        return f"method: {record['method']} then, {asked['method']} now"
    # A parameter that a later release added had its default, in effect.
    signature = inspect.signature(type(cleaner)).parameters
    defaults = _json_parameters(
        {name: each.default for name, each in signature.items()}
    )
    then = defaults | _RUN_DEFAULTS | record | record["parameters"]
    now = asked["parameters"] | {k: asked[k] for k in _RUN_DEFAULTS if k in asked}
    if hand_picked(record) is not None and hand_picked(asked) is None:
        now.pop("select", None)  # a person has overruled this file, and that holds
    changes = [
        f"{name}: {then.get(name)!r} then, {value!r} now"
        for name, value in now.items()
        if then.get(name) != value
    ]
    if record["fitted_cleaner"] != asked["fitted_cleaner"]:
        changes.append("fitted cleaner")
    old, new = record.get("fitted_on", {}), asked.get("fitted_on", {})
    if not changes and sorted(old.values()) != sorted(new.values()):
        differing = sorted({file for file, _ in old.items() ^ new.items()})
        changes.append(f"changed, new or missing in its fit: {listed(differing)}")
    return "; ".join(changes) or None


def hand_picked(record: Record) -> list[int] | None:
    """Return the candidates that a person has named in ``select``, if any."""
    select = record["parameters"].get("select")
    return select if isinstance(select, list) else None


def _json_parameters(params: Record) -> Record:
    params = {k: v for k, v in params.items() if k not in ("n_jobs", "verbose")}
    return json.loads(json.dumps(params, default=_as_json_value), parse_constant=str)


def _as_json_value(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))


def stamps(paths: Iterable[Path | str]) -> dict[str, list[int]]:
    """Return the size and the time of the last change of those files that exist."""
    stats = {str(path): Path(path).stat() for path in paths if Path(path).exists()}
    return {path: [stat.st_size, stat.st_mtime_ns] for path, stat in stats.items()}


def describe_input(source: Path, files: list[Path], folder: Path) -> Record:
    """Return the part of a record by which a later run knows the input."""
    return {
        "input": str(source),
        "input_relative": relative_path(source, folder),
        "input_files": stamps(files),
        "input_digests": {str(file): file_digest(file) for file in files},
    }


def describe_outputs(files: list[Path]) -> Record:
    """Return the part of a record by which a later run knows the outputs."""
    return {
        "output_files": {file.name: file.stat().st_size for file in files},
        "output_digests": {file.name: file_digest(file) for file in files},
    }


def file_digest(path: Path) -> str:
    """Return the SHA-256 of a file."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def input_files(record: Record, source: Path) -> dict[Path, str]:
    """Return where a record's input files lie now, with their paths in the record."""
    start = Path(record["input"]).parent
    return {
        Path(os.path.normpath(source.parent / relative_path(Path(old), start))): old
        for old in record["input_files"]
    }


def changed_input(record: Record, source: Path) -> Path | None:
    """Return a file of the recording that is no longer as the record has it."""
    for path, old in input_files(record, source).items():
        stamp, now = record["input_files"][old], stamps([path]).get(str(path))
        digest = record.get("input_digests", {}).get(old)
        # Elsewhere, the same size and time may well be another subject's.
        if now == stamp and (str(path) == old or digest is None):
            continue
        same_size = now is not None and now[0] == stamp[0]
        if not (same_size and digest and file_digest(path) == digest):
            return path
    return None


def amount_removed(before: Inst, after: Inst, cleaner: EOGCleaner) -> Record:
    """Measure the difference between two recordings, a few seconds at a time."""
    scales = dict(zip(cleaner.ch_names_, cleaner.scales_, strict=True))
    names = [name for name in scales if name in before.ch_names]
    picks = [before.ch_names.index(name) for name in names]
    removed, total, count = np.zeros((3, len(names)))
    for old, new in zip(_blocks(before, picks), _blocks(after, picks), strict=True):
        finite = np.isfinite(old)
        old, new = np.where(finite, old, 0), np.where(finite, new, 0)
        n = finite.sum(axis=1)
        removed += ((old - new) ** 2).sum(axis=1)
        old -= finite * (old.sum(axis=1) / np.maximum(n, 1))[:, None]
        total += (old**2).sum(axis=1)
        count += n
    weights = np.array([scales[name] for name in names]) ** -2.0
    rms = np.sqrt(removed / np.maximum(count, 1))
    return {
        "percent": float(100 * (removed @ weights) / (total @ weights or 1)),
        "most_changed": names[np.argmax(removed * weights)] if removed.any() else "",
        "rms": dict(zip(names, rms.tolist(), strict=True)),
    }


def _blocks(inst: Inst, picks: list[int]) -> Iterator[Array]:
    if isinstance(inst, mne.BaseEpochs):
        yield from (epoch[picks] for epoch in inst.get_data(copy=False))
        return
    step = round(_BLOCK_S * inst.info["sfreq"])
    for start in range(0, inst.n_times, step):
        yield inst.get_data(picks, start, min(start + step, inst.n_times))


def write_record(path: Path, record: Record) -> None:
    """Write a record."""
    with write_whole(path) as file:
        file.write(json.dumps(record, indent=2, allow_nan=False).encode() + b"\n")


def read_record(path: Path) -> Record | None:
    """Read a record; None if it is missing, damaged or not one of ours."""
    try:
        record = json.loads(path.read_bytes())
        later = {key: kind for key, kind in _LATER_FIELDS.items() if key in record}
        if not all(isinstance(record[k], v) for k, v in (_FIELDS | later).items()):
            return None
        # These names are joined to the output folder, and must stay inside it.
        names = [record["name"], *record["output_files"]]
        inside = all(name == Path(name).name and name != ".." for name in names)
        complete = {"percent", "most_changed", "rms"} <= record["removed"].keys()
        for row in record.get("candidates", ()):
            complete &= set(row) >= _CANDIDATE_FIELDS and {"file", "fit"} <= set(record)
    except (OSError, ValueError, KeyError, TypeError):
        return None
    return record if inside and complete else None


def find_records(root: Path) -> dict[Path, Record]:
    """Read the records of an output folder, but not of another one within it."""
    found = {}
    for folder, subfolders, names in os.walk(root):
        subfolders[:] = sorted(name for name in subfolders if name[0] != ".")
        for name in sorted(fnmatch.filter(names, "*eogclean*.json")):
            path = Path(folder, name)
            record = read_record(path)
            if record and root / record.get("folder", "") == path.parent:
                found[path] = record
    return found
