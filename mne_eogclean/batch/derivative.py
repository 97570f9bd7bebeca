"""Writing a BIDS derivative: the sidecars of each output, and the files they share."""

import re
import shutil
import tempfile
import warnings
from contextlib import ExitStack
from pathlib import Path, PurePosixPath
from typing import Any

import mne
import pandas as pd

from .. import __version__
from .._files import relative_path, write_whole
from .._logging import listed, warn
from .._typing import Inst
from . import bids
from .events import with_events
from .formats import FORMATS
from .inputs import Input
from .readback import check_marks, losses, marks_of
from .sidecars import (
    DESCRIPTION,
    bids_root,
    entities,
    find_sidecars,
    kind_of,
    require_mne_bids,
)
from .tables import as_text, read_json, read_table

_PACKAGE = "mne-eogclean"
_BIDSIGNORE = "eogclean_*\n*eogclean_record.json\n*eogclean_report.html\n"
_STUDY = "raw"  # the study's name in BIDS URIs
_PATH_FIELDS = ("IntendedFor", "AssociatedEmptyRoom")  # name other files of the study


def output_stem(source: Path) -> str:
    """Return the name of a recording's outputs, up to their suffix."""
    stem = re.sub(r"_(split|desc)-[^_]+", "", source.name.rpartition("_")[0])
    return f"{stem}_desc-{entities(source).get('description', '')}eogclean"


def output_file(source: Path, inst: Inst, fmt: str) -> tuple[str, str]:
    """Return an output's name, and the format: BIDS has FIF for MEG, and only there."""
    datatype = source.parent.name
    if datatype == "meg":
        fmt = "fif"
    elif fmt == "fif":
        fmt = "brainvision" if isinstance(inst, mne.io.BaseRaw) else "eeglab"
    return f"{output_stem(source)}_{datatype}{FORMATS[fmt].extension}", fmt


def write_sidecars_of(
    inst: Inst, path: Path, source: Input, origin: str, events: pd.DataFrame | None
) -> list[str]:
    """Write an output's sidecars, and read it back with them; return what is lost."""
    files = sorted(path.parent.iterdir())
    sidecars = _output_sidecars(inst, path, source, origin)
    if events is not None:
        sidecars = with_events(sidecars, events, source.inst, inst)
    own = {k: x for k, x in sidecars.items() if not k[1].startswith(bids.POSITIONS)}
    bids.write_sidecars(own, path)
    stimuli = _study_of(source.path) / "stimuli"
    names = _stimulus_names(sidecars.get(bids.EVENTS))
    if missing := [name for name in names if not _is_file_in(stimuli, name)]:
        warn(
            f"events.tsv names files that the study's folder stimuli lacks: "
            f"{listed(missing, 3)}. Add them and run again, for a valid data set."
        )
    with ExitStack() as stack:
        with warnings.catch_warnings(action="ignore"):  # all was said of the input
            found = stack.enter_context(
                bids.read_with_sidecars(path, files, sidecars, inst, {})
            )
        if isinstance(inst, mne.io.BaseRaw):
            # As in the study, the breaks may be in the data file alone.
            meant_marks, found_marks = (
                [m for m in marks_of(x.annotations, x) if not bids.is_break(m.name)]
                for x in (inst, found)
            )
            check_marks(meant_marks, found_marks, inst.info["sfreq"])
        return losses(inst, found)


def _output_sidecars(
    inst: Inst, path: Path, source: Input, origin: str
) -> bids.Sidecars:
    """Return the input's sidecars, with what the cleaning and the format change."""
    sidecars = {key: x for key, x in source.sidecars.items() if key != bids.SCANS}
    channels = sidecars[bids.CHANNELS] = sidecars[bids.CHANNELS].copy()
    channels.loc[inst.info["bads"], "status"] = "bad"
    from_edf = source.path.suffix.lower() in (".edf", ".bdf")
    keeps_units = path.suffix == ".fif" or (path.suffix == ".edf" and from_edf)
    if not keeps_units:
        volts = channels["units"].isin(["V", "mV", "nV"]) & (channels["type"] != "TRIG")
        channels.loc[volts, "units"] = "µV"
    main, study = bids.main_sidecar(source.path), _study_of(source.path)
    sidecars[main] = _link_to_study(sidecars.get(main, {}), source.path) | {
        "Description": f"Blinks and eye movements removed by {origin}",
        "Sources": [f"bids:{_STUDY}:{source.path.relative_to(study).as_posix()}"],
    }
    has_markers = isinstance(inst, mne.io.BaseRaw) and len(source.inst.annotations)
    if has_markers and bids.EVENTS not in sidecars:
        # Without a table the markers count, which BrainVision would rename.
        marks = source.inst.annotations
        sidecars[bids.EVENTS] = pd.DataFrame(
            {
                "onset": [f"{onset:.6f}" for onset in marks.onset - inst.first_time],
                "duration": [f"{duration:.6f}" for duration in marks.duration],
                "trial_type": [re.sub(r"[\t\r\n]", " ", x) for x in marks.description],
            }
        )
    if bids.EVENTS not in sidecars:  # BIDS allows no JSON file without its table
        sidecars.pop(bids.EVENTS_JSON, None)
    return sidecars


def _study_of(source: Path) -> Path:
    return bids_root(source) or source.parent


def _link_to_study(fields: dict[str, Any], source: Path) -> dict[str, Any]:
    """Make a sidecar's paths to other files point into the study, where those are."""

    def link(path: Any) -> Any:
        if isinstance(path, list):
            return [link(each) for each in path]
        if not isinstance(path, str) or path == "n/a" or re.match("bids:[^:]", path):
            return path
        if not path.startswith(("bids::", "sub-", "/", "derivatives/")):
            path = f"sub-{entities(source)['subject']}/{path}"
        return f"bids:{_STUDY}:{path.removeprefix('bids::').lstrip('/')}"

    return fields | {key: link(fields[key]) for key in _PATH_FIELDS if key in fields}


def copy_shared_files(source: Path, folder: Path) -> None:
    """Copy what a recording shares with others: its positions and its stimuli."""
    study, events = _study_of(source), None
    files = find_sidecars(source)
    for file in files:
        if kind_of(file) == "events.tsv":
            events = read_table(file)
        elif kind_of(file).startswith(bids.POSITIONS):
            name = re.sub("desc-[^_]+_", "", file.name)  # BIDS gives these no desc
            target = folder / file.parent.relative_to(study) / name
            if kind_of(file) == "coordsystem.json":
                _write_if_new(target, _link_to_study(read_json(file), source))
            elif file.suffix == ".tsv":
                _copy_electrodes(file, target, files)
            elif file.with_suffix(".tsv") not in files:
                _write_if_new(target, read_json(file))
    for name in _stimulus_names(events):
        if _is_file_in(study / "stimuli", name):
            _copy_stimulus(study / "stimuli" / name, folder / "stimuli" / name)


def _copy_electrodes(table: Path, target: Path, sidecars: list[Path]) -> None:
    """Copy a table of electrodes, with the JSON file that a derivative must have."""
    about: dict[str, Any] = {}
    for file in sidecars:
        applies = entities(file).items() <= entities(table).items()
        if kind_of(file) == "electrodes.json" and applies:
            about |= read_json(file)
    if "space" in entities(table):  # coordsystem.json defines it, and no image does
        about.setdefault("SpatialReference", "n/a")
    _write_if_new(target, read_table(table, about))
    if about:
        _write_if_new(target.with_suffix(".json"), about)


def _stimulus_names(events: pd.DataFrame | None) -> list[str]:
    if events is None or "stim_file" not in events:
        return []
    return sorted(set(events["stim_file"]) - {"n/a"})


def _is_file_in(folder: Path, name: str) -> bool:
    """Tell whether a name from a table is that of a file within a folder."""
    leads_out = (
        Path(name).anchor or ".." in PurePosixPath(name.replace("\\", "/")).parts
    )
    return not leads_out and (folder / name).is_file()


def _copy_stimulus(file: Path, target: Path) -> None:
    if target.exists():
        old, new = target.stat(), file.stat()
        if old.st_size == new.st_size and old.st_mtime_ns >= new.st_mtime_ns:
            return
    target.parent.mkdir(parents=True, exist_ok=True)
    with file.open("rb") as original, write_whole(target) as copy:
        shutil.copyfileobj(original, copy)


def _write_if_new(target: Path, content: pd.DataFrame | dict[str, Any]) -> None:
    text = as_text(content)
    if not target.exists() or target.read_bytes() != text:
        with write_whole(target) as file:
            file.write(text)


def is_derivative(folder: Path) -> bool:
    """Tell whether a folder is a data set that this package wrote."""
    try:
        return read_json(folder / DESCRIPTION)["GeneratedBy"][0]["Name"] == _PACKAGE
    except (OSError, ValueError, LookupError, TypeError):
        return False


def start_derivative(root: Path, folder: Path) -> None:
    """Write the files that describe the derivative data set as a whole."""
    foreign = (folder / DESCRIPTION).exists() and not is_derivative(folder)
    if folder == root or foreign:
        raise FileExistsError(
            f"{folder} is another BIDS data set. Give the outputs a folder of their "
            f"own, such as {root / 'derivatives' / 'eogclean'}."
        )
    description = _new_description(root, folder)
    if is_derivative(folder):  # keep what the user has added, and earlier versions
        (this_release,) = description["GeneratedBy"]
        description |= read_json(folder / DESCRIPTION)
        if this_release not in description["GeneratedBy"]:
            description["GeneratedBy"].append(this_release)
    folder.mkdir(parents=True, exist_ok=True)
    _write_if_new(folder / DESCRIPTION, description)
    if not (folder / ".bidsignore").exists():
        with write_whole(folder / ".bidsignore") as file:
            file.write(_BIDSIGNORE.encode())
    about = None
    if (root / "participants.json").exists():
        about = read_json(root / "participants.json")
        _write_if_new(folder / "participants.json", about)
    if (root / "participants.tsv").exists():
        table = read_table(root / "participants.tsv", about)
        _write_if_new(folder / "participants.tsv", table)


def _new_description(root: Path, folder: Path) -> dict[str, Any]:
    study, link = read_json(root / DESCRIPTION), relative_path(root, folder)
    # In a scratch folder, since mne-bids writes in place and with a lock file.
    with tempfile.TemporaryDirectory() as scratch:
        require_mne_bids().make_dataset_description(
            path=scratch,
            name=f"{study.get('Name', root.name)}, without ocular artifacts",
            dataset_type="derivative",
            data_license=study.get("License"),
            hed_version=study.get("HEDVersion"),
            generated_by=[{"Name": _PACKAGE, "Version": __version__}],
            source_datasets=[{"URL": link}],
            verbose="error",
        )
        description = read_json(Path(scratch, DESCRIPTION))
    description.pop("Authors", None)  # placeholders
    return description | {"DatasetLinks": {_STUDY: link}}
