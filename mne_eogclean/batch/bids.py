"""Applying a recording's BIDS sidecars to it, through mne-bids."""

import re
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

import mne
import numpy as np
import pandas as pd

from .._logging import listed, warn
from .._typing import Inst
from ..recording.timeline import mark_kind
from .damage import check_duration
from .readback import marks_of
from .sidecars import entities, find_sidecars, kind_of, require_mne_bids
from .tables import as_text, read_json, read_table

# By the label of their space, if they have one, and their kind.
Sidecars: TypeAlias = dict[tuple[str | None, str], Any]

CHANNELS, EVENTS = (None, "channels.tsv"), (None, "events.tsv")
EVENTS_JSON, SCANS = (None, "events.json"), (None, "scans.tsv")
POSITIONS = ("electrodes", "coordsystem")  # shared by the recordings of a session
# MNE's channel types whose name in BIDS is not the same in capitals.
_BIDS_TYPES = {
    "stim": "TRIG",
    "mag": "MEGMAG",
    "grad": "MEGGRADPLANAR",
    "ref_meg": "MEGREFMAG",
    "chpi": "HLU",
    "bio": "MISC",
    "temperature": "TEMP",
} | dict.fromkeys(["ias", "syst", "exci"], "MEGOTHER")
_LABEL_COLUMNS = ["trial_type", "stim_type", "value"]  # as mne-bids prefers them
_RESERVED_COLUMNS = ["description", "ch_names", "hed_string"]  # by mne.Annotations
_SAME_SAMPLE = 1.5  # samples; writers of events.tsv count from 0 or from 1
# Remarks on what a data set need not have, or on what cleaning does not use.
_HARMLESS = (
    "participants.tsv file not found|Did not find any|.*channels without locations"
    "|Unable to map the following column|Not setting positions? of|TSV file is empty"
)


def main_sidecar(path: Path) -> tuple[None, str]:
    """Return the key of a recording's own JSON sidecar, such as ``eeg.json``."""
    return None, kind_of(path).partition(".")[0] + ".json"


def read_sidecars(source: Path, inst: Inst) -> Sidecars:
    """Merge JSON files and take the nearest table, as BIDS inherits them."""
    sidecars: Sidecars = {}
    # The JSON files come first, since they tell which columns hold numbers.
    for file in sorted(find_sidecars(source), key=lambda file: file.suffix):
        kind = kind_of(file)
        space = entities(file).get("space") if kind.startswith(POSITIONS) else None
        if file.suffix == ".json":
            sidecars[space, kind] = sidecars.get((space, kind), {}) | read_json(file)
            continue
        table = read_table(file, sidecars.get((space, kind.replace(".tsv", ".json"))))
        if kind == "scans.tsv":
            table = _scans_of_session(table, sidecars.get(SCANS))
        sidecars[space, kind] = table
    if EVENTS in sidecars and sidecars[EVENTS].empty:
        del sidecars[EVENTS]  # so the markers in the data file count
    sidecars[CHANNELS] = _match_channels(sidecars.get(CHANNELS), inst)
    return sidecars


def _scans_of_session(table: pd.DataFrame, above: pd.DataFrame | None) -> pd.DataFrame:
    """Name the files as a session's table would, and add the rows of one above it."""
    paths = ["/".join(re.split(r"[/\\]", name)[-2:]) for name in table["filename"]]
    table = table.assign(filename=paths)
    return table if above is None else pd.concat([table, above]).fillna("n/a")


def _match_channels(table: pd.DataFrame | None, inst: Inst) -> pd.DataFrame:
    """Return a row for each channel, in the recording's order."""
    names, bads = inst.ch_names, inst.info["bads"]
    own = pd.DataFrame({"name": names}, names, dtype=object).assign(
        type=[_BIDS_TYPES.get(kind, kind) for kind in inst.get_channel_types()],
        units="n/a",
        status=["bad" if name in bads else "good" for name in names],
    )
    table = own if table is None else table
    for line, status in table.get("status", {}).items():
        if status.lower() not in ("good", "bad", "n/a"):
            raise ValueError(
                f"Line {line} of channels.tsv has the status {status!r}. Write good, "
                "bad or n/a."
            )
    given = table["name"].tolist()
    unknown = [name for name in given if name not in names or given.count(name) > 1]
    missing = [name for name in names if name not in given]
    if not given or (unknown and missing) or len(set(given)) < len(given):
        raise ValueError(
            f"channels.tsv lists {listed(unknown) or 'nothing'}, where the recording "
            f"has {listed(missing) or 'each name once'}. Give both the same names."
        )
    if unknown or missing:
        warn(f"Only one of channels.tsv and the data has {listed(unknown + missing)}.")
    table = table.set_index("name", drop=False).reindex(names)
    for column in own:
        table[column] = table.get(column, own[column]).fillna(own[column])
    table["type"] = table["type"].str.upper().replace("N/A", "n/a")
    table["status"] = table["status"].str.lower()
    first = ["name", "type", "units"]  # BIDS fixes their order
    return table[[*first, *table.columns.drop(first)]].fillna("n/a")


@contextmanager
def apply_sidecars(
    path: Path, files: list[Path], sidecars: Sidecars, plain: Inst, read: dict[str, Any]
) -> Iterator[Inst]:
    """Open an input again with its sidecars, and say what they leave out.

    ``plain`` is the recording as its own ``files`` give it.
    """
    if "exclude" in read:
        raise ValueError(
            "mne-bids does not take --read exclude=. Use --bads or --picks to leave "
            "channels as they are."
        )
    with read_with_sidecars(path, files, sidecars, plain, read) as described:
        if isinstance(plain, mne.io.BaseRaw):
            about = sidecars.get(main_sidecar(path), {})
            duration = about.get("RecordingDuration")
            continuous = about.get("RecordingType", "continuous") == "continuous"
            if continuous and isinstance(duration, int | float):
                check_duration(described, duration, "its RecordingDuration is")
            if EVENTS in sidecars:
                _warn_of_unusable_events(sidecars[EVENTS])
            _restore_breaks(plain, described, about)
            _warn_of_unlisted_markers(plain, described)
        yield described


@contextmanager
def read_with_sidecars(
    path: Path, files: list[Path], sidecars: Sidecars, plain: Inst, read: dict[str, Any]
) -> Iterator[Inst]:
    """Have mne-bids read a recording, in a scratch data set of links to its files.

    That also keeps mne-bids' lock files, which outlast a kill, out of the study.
    """
    mne_bids = require_mne_bids()
    levels = re.findall(r"(?:^|_)((?:sub|ses)-[^_]+)", path.name)
    is_raw = isinstance(plain, mne.io.BaseRaw)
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
        if SCANS in sidecars:
            name = "_".join([*levels, "scans.tsv"])
            (folder.parent / name).write_bytes(as_text(sidecars[SCANS]))
        reader = mne_bids.read_raw_bids if is_raw else mne_bids.read_epochs_bids
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", _HARMLESS)
            try:
                write_sidecars(_for_mne_bids(sidecars, path), folder / path.name)
                bids_path = mne_bids.get_bids_path_from_fname(folder / path.name, False)
                described = reader(bids_path, dict(read))
            except (LookupError, TypeError, ValueError, RuntimeError) as error:
                raise ValueError(
                    f"mne-bids cannot apply the sidecars of {path.name} ({error!r}). "
                    "Check them with the BIDS validator."
                ) from error
        # Reading scans.tsv anonymises the recording, and leaves MNE's note of that.
        for key in ("description", "subject_info"):
            described.info[key] = plain.info[key]
        yield described


def write_sidecars(sidecars: Sidecars, recording: Path) -> None:
    """Write sidecars beside a recording, under its name; all but scans.tsv."""
    bids_path = require_mne_bids().get_bids_path_from_fname(recording, False)
    for (space, kind), content in sidecars.items():
        if kind != "scans.tsv":
            suffix, _, extension = kind.partition(".")
            name = bids_path.copy().update(
                suffix=suffix,
                extension=f".{extension}",
                space=space or bids_path.space,
                split=None,
            )
            (recording.parent / name.basename).write_bytes(as_text(content))


def _for_mne_bids(sidecars: Sidecars, path: Path) -> Sidecars:
    """Rephrase what is valid BIDS, but makes mne-bids fail."""
    sidecars = dict(sidecars)
    if (key := main_sidecar(path)) in sidecars:
        # Only the data file tells whether MNE reads it as Raw or as Epochs.
        sidecars[key] = {k: v for k, v in sidecars[key].items() if k != "RecordingType"}
    if EVENTS in sidecars:
        events = sidecars[EVENTS]
        names = {name: f"event_{name}" for name in _RESERVED_COLUMNS}
        if _unusable_events(events).all():
            events = pd.DataFrame(columns=["onset", "duration", "trial_type"])
        sidecars[EVENTS] = events.rename(columns=names)
    return sidecars


def _unusable_events(events: pd.DataFrame) -> pd.Series:
    """Tell which rows mne-bids drops: those without an onset or without a label."""
    no_onset = events["onset"] == "n/a"
    no_label = [events[name] == "n/a" for name in _LABEL_COLUMNS if name in events]
    for missing in no_label:
        if not (missing | no_onset).all():
            return missing | no_onset
    return no_onset | bool(no_label)


def label_column(events: pd.DataFrame) -> str:
    """Return the column in which a new event's name leaves the others' as they are."""
    names = [name for name in _LABEL_COLUMNS if name in events]
    if len(events) and not names:
        raise ValueError(
            "events.tsv does not name its events, so they could not be told from the "
            "blinks and saccades. Give it a column trial_type."
        )
    return next((x for x in names if (events[x] != "n/a").any()), "trial_type")


def _warn_of_unusable_events(events: pd.DataFrame) -> None:
    unusable, no_onset = _unusable_events(events), events["onset"] == "n/a"
    for lack, rows in (("onset", no_onset), ("trial_type", unusable & ~no_onset)):
        if rows.any():
            lines = listed([str(line) for line in events.index[rows]])
            warn(
                f"Events without {lack} get no marker in the cleaned file: events.tsv, "
                f"line {lines}. Fill in those that you need."
            )


def is_break(name: str) -> bool:
    """Tell whether a marker says that the samples on its two sides do not join."""
    return mark_kind(name) == "break"


def _restore_breaks(plain: Inst, described: Inst, about: dict[str, Any]) -> None:
    """Mark the breaks that events.tsv lacks, so that no filter runs across them."""
    sfreq = plain.info["sfreq"]
    listed_at, own = (
        [mark for mark in marks_of(inst.annotations, inst) if is_break(mark.name)]
        for inst in (described, plain)
    )
    breaks = [tuple(mark) for mark in own]
    if about.get("RecordingType") == "epoched" and not (own or listed_at):
        seconds = about.get("EpochLength")
        size = round(seconds * sfreq) if isinstance(seconds, int | float) else 0
        if size > 0 and plain.n_times % size == 0:
            breaks = [("EDGE boundary", k, 0) for k in range(size, plain.n_times, size)]
        else:
            warn(
                "The recording is epoched, but neither markers nor EpochLength tell "
                "where its epochs end, so it is cleaned as if it were continuous. "
                "Give its JSON sidecar the right EpochLength."
            )
    onsets = np.array([mark.onset for mark in listed_at])
    hed = (
        {"hed_string": "Event"} if hasattr(described.annotations, "hed_string") else {}
    )
    for name, onset, duration in breaks:
        if not (np.abs(onsets - onset) < _SAME_SAMPLE).any():
            start = described.first_time + onset / sfreq
            described.annotations.append(
                onset=start, duration=duration / sfreq, description=name, **hed
            )


def _warn_of_unlisted_markers(plain: Inst, described: Inst) -> None:
    onsets = np.array([mark.onset for mark in marks_of(described.annotations, plain)])
    unlisted = [
        mark.name
        for mark in marks_of(plain.annotations, plain)
        if not (np.abs(onsets - mark.onset) < _SAME_SAMPLE).any()
    ]
    if unlisted:
        warn(
            f"events.tsv replaces the markers in the data file, and lacks "
            f"{len(unlisted)} of them ({listed(sorted(set(unlisted)), 3)}). Add those "
            "that you need to it."
        )
