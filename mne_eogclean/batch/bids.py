"""Recordings of a BIDS data set in, and a derivative data set out."""

import re
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, TypeAlias

import mne
import numpy as np
import pandas as pd

from .. import __version__
from .._files import relative_path, write_whole
from .._logging import listed, warn
from .._typing import Inst
from .formats import FORMATS
from .readback import check_marks, losses, marks_of
from .reading import own_files, read_file
from .sidecars import (
    DESCRIPTION,
    as_text,
    bids_root,
    entities,
    find_sidecars,
    kind_of,
    read_json,
    read_table,
)

# By the label of their space, if they have one, and their kind.
Sidecars: TypeAlias = dict[tuple[str | None, str], Any]

_PACKAGE = "mne-eogclean"
_ORDER = ["sub", "ses", "task", "acq", "run", "proc", "space", "recording", "desc"]
_TYPES = {
    "stim": "TRIG",
    "mag": "MEGMAG",
    "grad": "MEGGRADPLANAR",
    "ref_meg": "MEGREFMAG",
}
_SHARED = ("electrodes", "coordsystem")  # by the recordings of a session
_IGNORED = "eogclean_*\n*eogclean_record.json\n*eogclean_report.html\n"
# Remarks on what a data set need not have, or on what cleaning does not use.
_HARMLESS = (
    "participants.tsv file not found|Did not find any|.*channels without locations"
    "|Unable to map the following column|Not setting positions? of"
)


def require_mne_bids() -> Any:
    """Import mne-bids, or say how to get it."""
    try:
        import mne_bids
    except ImportError as error:
        raise ImportError(
            "Reading BIDS with its sidecars needs mne-bids. Install it with: "
            'pip install "mne-eogclean[bids]"'
        ) from error
    return mne_bids


@contextmanager
def open_recording(source: Path) -> Iterator[tuple[Inst, list[Path], Sidecars]]:
    """Open a recording with any sidecars; also give all its files, and the sidecars."""
    inst = read_file(source)
    parts = [Path(part) for part in getattr(inst, "filenames", ()) if part]
    files = list(dict.fromkeys([*own_files(source), *parts]))
    if bids_root(source) is None:
        yield inst, files, {}
        return
    sidecars = _read_sidecars(source, inst)
    with _read_with(source, files, sidecars, inst) as described:
        if isinstance(inst, mne.io.BaseRaw):
            _warn_of_unlisted_markers(inst, described)
        yield described, [*files, *find_sidecars(source)], sidecars


def _read_sidecars(source: Path, inst: Inst) -> Sidecars:
    """Merge JSON files and take the nearest table, as BIDS inherits them."""
    sidecars: Sidecars = {}
    for file in find_sidecars(source):
        kind = kind_of(file)
        key = entities(file).get("space") if kind.startswith(_SHARED) else None, kind
        if file.suffix == ".json":
            sidecars[key] = sidecars.get(key, {}) | read_json(file)
        else:
            sidecars[key] = read_table(file)
    channels = None, "channels.tsv"
    sidecars[channels] = _match_channels(sidecars.get(channels), inst)
    return sidecars


def _match_channels(table: pd.DataFrame | None, inst: Inst) -> pd.DataFrame:
    """Return a row for each channel, in the recording's order."""
    names, bads = inst.ch_names, inst.info["bads"]
    own = pd.DataFrame({"name": names}, names, dtype=object).assign(
        type=[_TYPES.get(kind, kind.upper()) for kind in inst.get_channel_types()],
        units="n/a",
        status=["bad" if name in bads else "good" for name in names],
    )
    if table is None:
        return own
    for line, status in table.get("status", {}).items():
        if status.lower() not in ("good", "bad", "n/a"):
            raise ValueError(
                f"Line {line} of channels.tsv has the status {status!r}. Write good, "
                "bad or n/a."
            )
    given = table["name"].tolist()
    strange = [name for name in given if name not in names or given.count(name) > 1]
    missing = [name for name in names if name not in given]
    if not given or (strange and missing) or len(set(given)) < len(given):
        raise ValueError(
            f"channels.tsv lists {listed(strange) or 'nothing'}, where the recording "
            f"has {listed(missing) or 'each name once'}. Give both the same names."
        )
    if strange or missing:
        warn(f"Only one of channels.tsv and the data has {listed(strange + missing)}.")
    table = table.set_index("name", drop=False).reindex(names)
    for column in own:
        table[column] = table.get(column, own[column]).fillna(own[column])
    table["status"] = table["status"].str.lower()
    return table.fillna("n/a")


def _name(labels: dict[str, str], ending: str) -> str:
    return "".join(f"{key}-{labels[key]}_" for key in _ORDER if key in labels) + ending


def _write_sidecars(sidecars: Sidecars, recording: Path) -> None:
    labels = entities(recording)
    for (space, kind), content in sidecars.items():
        if kind != "scans.tsv":
            name = _name(labels | ({"space": space} if space else {}), kind)
            (recording.parent / name).write_bytes(as_text(content))


@contextmanager
def _read_with(
    path: Path, files: list[Path], sidecars: Sidecars, inst: Inst
) -> Iterator[Inst]:
    """Have mne-bids read a recording, in a scratch data set of links to its files.

    That also keeps mne-bids' lock files, which outlast a kill, out of the study.
    """
    mne_bids, labels = require_mne_bids(), entities(path)
    levels = [f"{key}-{labels[key]}" for key in ("sub", "ses") if key in labels]
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as root:
        folder = Path(root, *levels, kind_of(path).partition(".")[0])
        for file in files:
            inside = file.is_relative_to(path.parent)
            link = folder / (file.relative_to(path.parent) if inside else file.name)
            link.parent.mkdir(parents=True, exist_ok=True)
            try:
                link.symlink_to(file)
            except OSError:  # Windows allows links only to some users
                shutil.copyfile(file, link)
        _write_sidecars(sidecars, folder / path.name)
        if (scans := sidecars.get((None, "scans.tsv"))) is not None:
            name = "_".join([*levels, "scans.tsv"])
            (folder.parent / name).write_bytes(as_text(scans))
        is_raw = isinstance(inst, mne.io.BaseRaw)
        read = mne_bids.read_raw_bids if is_raw else mne_bids.read_epochs_bids
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", _HARMLESS)
            try:
                bids_path = mne_bids.get_bids_path_from_fname(folder / path.name, False)
                found = read(bids_path)
            except (KeyError, TypeError, ValueError, RuntimeError) as error:
                raise ValueError(
                    f"mne-bids cannot apply the sidecars of {path.name} ({error!r}). "
                    "Check them with the BIDS validator."
                ) from error
        # Reading scans.tsv anonymises the recording, and leaves MNE's note of that.
        for key in ("description", "subject_info"):
            found.info[key] = inst.info[key]
        yield found


def _warn_of_unlisted_markers(plain: Inst, described: Inst) -> None:
    onsets = np.array([mark.onset for mark in marks_of(described.annotations, plain)])
    unlisted = [
        mark.name
        for mark in marks_of(plain.annotations, plain)
        if not (np.abs(onsets - mark.onset) < 1.5).any()  # writers differ by a sample
    ]
    if unlisted:
        warn(
            f"events.tsv replaces the markers in the data file, and lacks "
            f"{len(unlisted)} of them ({listed(sorted(set(unlisted)), 3)}). Add those "
            "that you need to it."
        )


def derivative_stem(source: Path) -> str:
    """Return the name of a recording's outputs, up to their suffix."""
    labels = entities(source)
    return _name(labels | {"desc": labels.get("desc", "") + "eogclean"}, "")[:-1]


def derivative_file(source: Path, inst: Inst, fmt: str) -> tuple[str, str]:
    """Return an output's name, and the format: BIDS has FIF for MEG, and only there."""
    datatype = source.parent.name
    if datatype == "meg":
        fmt = "fif"
    elif fmt == "fif":
        fmt = "brainvision" if isinstance(inst, mne.io.BaseRaw) else "eeglab"
    return f"{derivative_stem(source)}_{datatype}{FORMATS[fmt].extension}", fmt


def describe_output(
    inst: Inst, path: Path, sidecars: Sidecars, source: Path, origin: str
) -> list[str]:
    """Write an output's sidecars, and read it back with them; return what is lost."""
    files = sorted(path.parent.iterdir())
    channels = sidecars[None, "channels.tsv"].copy()
    channels.loc[inst.info["bads"], "status"] = "bad"
    keeps_units = path.suffix == ".edf" and source.suffix.lower() in (".edf", ".bdf")
    if path.suffix != ".fif" and not keeps_units:
        volts = channels["units"].isin(["V", "mV", "nV"]) & (channels["type"] != "TRIG")
        channels.loc[volts, "units"] = "µV"
    main = None, f"{source.parent.name}.json"
    relative = source.relative_to(bids_root(source) or source.parent).as_posix()
    about = {
        "Description": f"Blinks and eye movements removed by {origin}",
        "Sources": [f"bids:raw:{relative}"],
    }
    sidecars = {key: value for key, value in sidecars.items() if key[1] != "scans.tsv"}
    sidecars[None, "channels.tsv"] = channels
    sidecars[main] = sidecars.get(main, {}) | about
    is_raw = isinstance(inst, mne.io.BaseRaw)
    if is_raw and len(inst.annotations) and (None, "events.tsv") not in sidecars:
        # Without a table the markers count, which BrainVision would rename.
        marks = inst.annotations
        sidecars[None, "events.tsv"] = pd.DataFrame(
            {
                "onset": [f"{onset:.6f}" for onset in marks.onset - inst.first_time],
                "duration": [f"{duration:.6f}" for duration in marks.duration],
                "trial_type": [re.sub(r"[\t\r\n]", " ", x) for x in marks.description],
            }
        )
    own = {key: x for key, x in sidecars.items() if not key[1].startswith(_SHARED)}
    _write_sidecars(own, path)
    with ExitStack() as stack:
        with warnings.catch_warnings(action="ignore"):  # all was said of the input
            found = stack.enter_context(_read_with(path, files, sidecars, inst))
        if is_raw:
            marks = [marks_of(x.annotations, x) for x in (inst, found)]
            check_marks(marks[0], marks[1], inst.info["sfreq"])
        return losses(inst, found)


def copy_positions(source: Path, folder: Path) -> None:
    """Copy the sidecars that a session shares, and that BIDS gives no ``desc``."""
    for file in find_sidecars(source):
        if kind_of(file).startswith(_SHARED):
            place = file.parent.relative_to(bids_root(source) or source.parent)
            name = re.sub("desc-[^_]+_", "", file.name)
            _copy_sidecar(file, folder / place / name)


def _copy_sidecar(file: Path, target: Path) -> None:
    text = as_text(read_json(file) if file.suffix == ".json" else read_table(file))
    if not target.exists() or target.read_bytes() != text:
        with write_whole(target) as out:
            out.write(text)


def is_derivative(folder: Path) -> bool:
    """Tell whether a folder is a data set that this package wrote."""
    try:
        return read_json(folder / DESCRIPTION)["GeneratedBy"][0]["Name"] == _PACKAGE
    except (OSError, ValueError, LookupError, TypeError):
        return False


def start_derivative(root: Path, folder: Path) -> None:
    """Write the files that describe the derivative data set as a whole."""
    source = read_json(root / DESCRIPTION)
    foreign = (folder / DESCRIPTION).exists() and not is_derivative(folder)
    if folder == root or foreign:
        raise FileExistsError(
            f"{folder} is another BIDS data set. Give the outputs a folder of their "
            f"own, such as {root / 'derivatives' / 'eogclean'}."
        )
    link = relative_path(root, folder)
    maker = {"Name": _PACKAGE, "Version": __version__}
    description: dict[str, Any] = {
        "Name": f"{source.get('Name', root.name)}, without ocular artifacts",
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        "GeneratedBy": [maker],
        "SourceDatasets": [{"URL": link}],
        "DatasetLinks": {"raw": link},
    } | {key: source[key] for key in ("License", "HEDVersion") if key in source}
    if is_derivative(folder):  # keep what the user has added, and earlier versions
        earlier = read_json(folder / DESCRIPTION)
        description |= earlier
        description["GeneratedBy"] += [maker] * (maker not in earlier["GeneratedBy"])
    folder.mkdir(parents=True, exist_ok=True)
    with write_whole(folder / DESCRIPTION) as file:
        file.write(as_text(description))
    if not (folder / ".bidsignore").exists():
        (folder / ".bidsignore").write_text(_IGNORED)
    for name in ("participants.tsv", "participants.json"):
        if (root / name).exists():
            _copy_sidecar(root / name, folder / name)
