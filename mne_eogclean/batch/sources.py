"""From the paths that a user gives to the recordings that they stand for."""

import glob
import os
import re
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import mne

from .._logging import listed
from .derivative import is_derivative
from .reading import RECIPES, read_file
from .records import read_record
from .sidecars import DESCRIPTION, bids_root, entities, require_mne_bids

_RECORDING = re.compile(
    r"\.(edf|bdf|gdf|vhdr|ahdr|fif|fif\.gz|set|cnt|mff|ds|nedf|cdt|lay|sqd|con|nxe"
    r"|mefd|xdf)$",
    re.IGNORECASE,
)
_OTHER_FIF = re.compile(
    r"[-_](ave|cov|ica|eve|annot|trans|fwd|inv|proj|src|bem|sol|head|fiducials|info)"
    r"\.fif(\.gz)?$"
)
# Common extensions, which mean a recording only if one of these lies beside the file.
_WITH_HEADER = {".eeg": (".21e", ".21E"), ".data": (".head",), ".dat": (".dap",)}
_PREFIXES = {"subject": "sub-", "session": "ses-", "task": "task-"}


class Source(NamedTuple):
    """A recording to clean."""

    path: Path
    layout: Path = Path()  # the place of its outputs within the output folder
    study: Path | None = None  # its BIDS root, if the outputs are to be BIDS too


def find_sources(fnames: Any, folder: Path, filters: dict[str, Any]) -> list[Source]:
    """Return each recording once, without this package's own outputs."""
    paths = _absolute_paths(fnames)
    folders = [p for p in paths if p.is_dir() and not _RECORDING.search(p.name)]
    studies = [path for path in folders if (path / DESCRIPTION).exists()]
    filters = {name: value for name, value in filters.items() if value is not None}
    if len(studies) > 1:
        raise ValueError("Clean one BIDS data set at a time, each into its own folder.")
    if filters and not studies:
        raise ValueError(
            f"Choosing by {listed(list(filters))} needs the root of a BIDS data set: "
            f"the folder with {DESCRIPTION}."
        )
    top = Path(os.path.commonpath(folders)) if folders else Path()
    into_derivative = is_derivative(folder)
    sources: dict[Path, Source] = {}
    for path in paths:
        if path in studies:
            files = _in_study(path, filters)
        elif path in folders:
            files = [f for f in _search(path, folder) if not _is_output(f)]
        else:
            files = [path]
        if not files:
            raise ValueError(
                f"There are no recordings in {path}, such as EDF, BDF, FIF, "
                f"BrainVision or EEGLAB files. CSV and text need converting. {RECIPES}"
            )
        for file in files:
            study = bids_root(file) if into_derivative or path in studies else None
            base = study or (top if path in folders else file.parent)
            sources.setdefault(file, Source(file, file.parent.relative_to(base), study))
    wanted = [
        source
        for path, source in sources.items()
        if not (path.is_relative_to(folder) and _is_output(path))
        and not _is_later_part(path, sources)
    ]
    if not wanted:
        raise ValueError(
            f"All these files are outputs of an earlier run into {folder}. To clean "
            "them a second time, choose another output folder."
        )
    return wanted


def _absolute_paths(fnames: Any) -> list[Path]:
    single = isinstance(fnames, str | os.PathLike | mne.io.BaseRaw | mne.BaseEpochs)
    names = [fnames] if single else list(fnames)
    if not names:
        raise ValueError("There are no files to clean: fnames is empty.")
    for name in names:
        if not isinstance(name, str | os.PathLike):
            raise TypeError(
                f"fnames must be paths; got {type(name).__name__}. For a recording in "
                "memory, use clean_eog."
            )
    # A link keeps its own name: that gives the format, and where its other parts lie.
    paths = (
        path.resolve() if path.is_dir() else path.parent.resolve() / path.name
        for path in expand_patterns(names)
    )
    return list(dict.fromkeys(paths))


def expand_patterns(names: Iterable[str | os.PathLike[str]]) -> list[Path]:
    """Expand ``~``, ``*`` and ``?``, which the shells of Windows pass on as they are.

    The name of an existing file is no pattern, and a pattern without a match stays.
    """
    paths: list[Path] = []
    for path in (Path(name).expanduser() for name in names):
        matches = []
        if not os.path.lexists(path):
            pattern = str(path).replace("[", "[[]")  # brackets are common in names
            matches = sorted(glob.glob(pattern, recursive=True))
        paths += [Path(match) for match in matches] or [path]
    return paths


def _search(
    start: Path, output: Path | None = None, above: frozenset[Path] = frozenset()
) -> Iterator[Path]:
    """Yield the recordings under a folder, but none in hidden or output folders."""
    above |= {start.resolve()}  # links may form a circle
    for path in sorted(start.iterdir()):
        if path.name.startswith(".") or _OTHER_FIF.search(path.name):
            continue
        headers = _WITH_HEADER.get(path.suffix.lower(), ())
        has_header = any(path.with_suffix(suffix).exists() for suffix in headers)
        if _RECORDING.search(path.name) or has_header:
            yield path
        elif path.is_dir() and path.resolve() not in above | {output}:
            yield from _search(path, output, above)


def _in_study(root: Path, filters: dict[str, Any]) -> list[Path]:
    """List the chosen recordings of a BIDS data set.

    `mne_bids.find_matching_paths` would silently pass over a misnamed one, which must
    fail with its cause instead.
    """
    require_mne_bids()
    subjects = [p for p in sorted(root.glob("sub-*/")) if p.name != "sub-emptyroom"]
    found = {
        file: entities(file)
        for subject in subjects
        for file in _search(subject)
        if bids_root(file) == root and "task" in entities(file)
    }
    chosen = list(found)
    for name, value in filters.items():
        several = isinstance(value, Iterable) and not isinstance(value, str)
        labels = value if several else [value]
        wanted = {str(label).removeprefix(_PREFIXES[name]) for label in labels}
        present = {found[file].get(name, "") for file in chosen}
        if not wanted or wanted - present:
            raise ValueError(
                f"No recording has the {name} {listed(sorted(wanted - present))}. "
                f"There are: {listed(sorted(present - {''})) or 'none'}."
            )
        chosen = [file for file in chosen if found[file].get(name) in wanted]
    return chosen


def _is_output(path: Path) -> bool:
    """Tell whether a run record beside a file lists it."""
    if "eogclean" not in path.name:
        return False
    stem = path.name.rpartition("eogclean")[0] + "eogclean"
    files = (f for f in path.parent.glob("*.json") if f.name.startswith(stem))
    records = {file.name: read_record(file) for file in files}
    return path.name in records or any(
        path.name in record["output_files"] for record in filter(None, records.values())
    )


def _is_later_part(path: Path, given: dict[Path, Source]) -> bool:
    """Tell whether a file continues a split FIF file that is cleaned anyway."""
    name = re.sub(r"-\d+(?=\.fif(\.gz)?$)", "", path.name)
    first = path.with_name(re.sub(r"_split-\d+_", "_split-01_", name))
    if first == path or first not in given:
        return False
    with warnings.catch_warnings(action="ignore"):
        try:
            parts = getattr(read_file(first), "filenames", ())
        except (OSError, ValueError):  # its own job will say so
            return False
    return path.resolve() in [Path(part).resolve() for part in parts]
