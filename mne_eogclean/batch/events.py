"""Blinks and saccades among an output's markers, and as a table."""

from pathlib import Path
from typing import Any

import mne
import pandas as pd

from .._logging import SILENT, log_level
from .._typing import Inst
from ..metrics.events import add_annotations, table_of
from ..metrics.found import FoundEvents
from . import bids
from .fits import Cleaning
from .tables import as_text

_FORMATS = {"onset": ".6f", "duration": ".6f", "size_uv": ".1f", "probability": ".3f"}
_KINDS = {
    "blink": "A blink or closure of the eyes, found by mne-eogclean before cleaning",
    "saccade": "A saccade, found by mne-eogclean before cleaning",
}
# In BIDS these get a prefix, since a task may well have a "direction" of its own.
_MEASURES = {
    "size_uv": {"Description": "A blink's height, or a saccade's step", "Units": "µV"},
    "direction": {
        "Description": "Of a saccade: left, right, up or down; horizontal or vertical "
        "where the polarity of the lead cannot be told"
    },
    "probability": {"Description": "The detector's, that there is such an eye event"},
}


def annotate(before: Inst, cleaning: Cleaning) -> pd.DataFrame:
    """Return the eyes' events, and add them to the markers of a cleaned Raw."""
    after, cleaner, recording = cleaning
    with log_level(SILENT):  # the cleaner has given the same warnings
        found = FoundEvents("inst", before, cleaner.picks, cleaner.eog, None, recording)
        table = table_of(found)
    if isinstance(after, mne.io.BaseRaw):
        if hasattr(after.annotations, "hed_string"):  # which each new one would need
            marks = after.annotations
            onsets = marks.onset - (after.first_time if marks.orig_time is None else 0)
            fields = onsets, marks.duration, marks.description, marks.orig_time
            after.set_annotations(mne.Annotations(*fields, ch_names=marks.ch_names))
        add_annotations(after, table)
    return table


def write_events(table: pd.DataFrame, path: Path) -> None:
    """Write the table with tabs."""
    path.write_bytes(as_text(_as_cells(table)))


def _as_cells(table: pd.DataFrame) -> pd.DataFrame:
    cells = {
        name: ["n/a" if pd.isna(x) else format(x, _FORMATS.get(name, "")) for x in xs]
        for name, xs in table.items()
    }
    return pd.DataFrame(cells, dtype=object)


def with_events(
    sidecars: bids.Sidecars, table: pd.DataFrame, before: Inst, after: Inst
) -> bids.Sidecars:
    """Return BIDS sidecars whose events include those that `annotate` has added."""
    old, new = (
        {(mark["description"], mark["onset"]) for mark in raw.annotations}
        for raw in (before, after)
    )
    marks = zip(table["kind"], table["onset"] + after.first_time, strict=True)
    table = table.loc[[mark in new and mark not in old for mark in marks]]
    if table.empty:
        return sidecars
    events = sidecars.get(bids.EVENTS, pd.DataFrame(columns=["onset", "duration"]))
    label = bids.label_column(events)
    names = {"kind": label} | {name: f"ocular_{name}" for name in _MEASURES}
    rows = _as_cells(table.drop(columns="epoch")).rename(columns=names)
    if "value" in events and label != "value":  # mne-bids wants one value for a name
        values = dict(zip(events.get(label, ()), events["value"], strict=False))
        rows["value"] = [values.get(kind, "n/a") for kind in table["kind"]]
    if "sample" in events:
        rows["sample"] = [str(round(x * after.info["sfreq"])) for x in table["onset"]]
    events = pd.concat([events, rows], ignore_index=True).fillna("n/a")
    onsets = pd.to_numeric(events["onset"], errors="coerce")
    events = events.loc[onsets.sort_values(kind="stable").index]
    about: dict[str, Any] = dict(sidecars.get(bids.EVENTS_JSON, {}))
    about |= {names[name]: text for name, text in _MEASURES.items()}
    if isinstance(about.get(label), dict) and "Levels" in about[label]:
        about[label] = about[label] | {"Levels": _KINDS | about[label]["Levels"]}
    return sidecars | {bids.EVENTS: events, bids.EVENTS_JSON: about}
