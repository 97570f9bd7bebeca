"""The table of a run, and that of the whole output folder."""

import csv
import io
import json
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from .._files import relative_path, write_whole
from .records import Record, write_record

SUMMARY = "eogclean_summary.csv"
_FAILURES = ".eogclean_failures.json"  # a file that fails has no record of its own
_COLUMNS = {
    "input": "",
    "status": "",
    "output": "",
    "method": "",
    "references": "",
    "removed_percent": np.nan,
    "most_changed": "",
    "most_changed_rms": np.nan,
    "warnings": "",
    "error": "",
    "blinks": np.nan,
    "artifact_left_percent": np.nan,
    "eeg_changed_percent": np.nan,
    "assessed": "",
    "check": "",
    "version": "",
    "file": "",
    "blinks_per_minute": np.nan,
    "saccades_per_minute": np.nan,
    "blinks_left_percent": np.nan,
    "chosen_by": "",
}
# What a spreadsheet would take for a formula, a number, a date or a truth value.
_NOT_TEXT = re.compile(
    r"\s|[-=+@#$€£('.,\d＝＋－＠]|(true|false)$"
    r"|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-/ .]?\d+$",
    re.IGNORECASE,
)


def summary_row(record: Record, status: str, folder: Path) -> Record:
    """Return a finished file's row of the table."""
    most = record["removed"]["most_changed"]
    scores = record.get("scores", {"assessed": "not scored by the run that cleaned it"})
    return {
        "input": record["input"],
        "file": record.get("file")
        or Path(record.get("folder", ""), record["output"]).as_posix(),
        "status": status,
        "output": str(folder / record["output"]),
        "method": record["method"],
        "version": record.get("version", ""),
        "references": ", ".join(record["references"]),
        "removed_percent": record["removed"]["percent"],
        "most_changed": most,
        "most_changed_rms": record["removed"]["rms"].get(most, 0.0),
        "warnings": "\n".join(record["warnings"]),
        "check": "\n".join(record.get("concerns", ())),
        "chosen_by": record.get("chosen_by", ""),
        "worst_moment": record.get("worst_moment"),
    } | {key: value for key, value in scores.items() if value is not None}


def mixed_releases(rows: list[Record]) -> str | None:
    """Say which releases cleaned a folder's files, if there are several."""
    counts = Counter(row["version"] for row in rows if row.get("version"))
    if len(counts) < 2:
        return None
    shares = ", ".join(f"{n} by {version}" for version, n in sorted(counts.items()))
    return (
        f"Different releases of mne-eogclean cleaned these files ({shares}), and their "
        "results may differ. To treat all alike, clean them again with --overwrite "
        "(overwrite=True)."
    )


def summary_table(rows: list[Record]) -> pd.DataFrame:
    """Return rows as a table."""
    numbers = [name for name, blank in _COLUMNS.items() if blank != ""]
    # Python's strings, unlike Arrow's, can hold a file name in any encoding.
    table = pd.DataFrame([_COLUMNS | row for row in rows], dtype=object)
    return table[list(_COLUMNS)].astype(dict.fromkeys(numbers, float))


def folder_rows(
    latest: dict[Path, Record], root: Path, records: dict[Path, Record]
) -> list[Record]:
    """Return the latest run's rows, given by their records' paths, and the others.

    Each row also gets the path of its report, if there is one.
    """
    earlier = {
        path: summary_row(record, "earlier", path.parent)
        for path, record in records.items()
        if (path.parent / record["output"]).exists()
    }
    others = []
    for path, row in _update_failures(latest, root):
        if path in latest or row["input"] != earlier.get(path, row)["input"]:
            others.append(row)  # its name has gone to another input
        else:
            earlier[path] = earlier.get(path, {}) | row
    rows = {path: earlier.pop(path, {}) | row for path, row in latest.items()}
    for path, row in (rows | earlier).items():
        report = path.with_name(re.sub("_record$", "_report", path.stem) + ".html")
        row["report"] = report if "output" in row and report.exists() else None
    return [*rows.values(), *earlier.values(), *others]


def _update_failures(
    latest: dict[Path, Record], root: Path
) -> list[tuple[Path, Record]]:
    """Store this run's failures; return earlier ones that were not tried again."""
    tried = {row["input"] for row in latest.values()}
    unresolved = []
    try:
        for entry in json.loads((root / _FAILURES).read_bytes())["failures"]:
            source = root / entry["input"]
            source = source.parent.resolve() / source.name
            row = {key: str(entry[key]) for key in ("status", "method", "error")}
            row["file"] = str(entry.get("file", entry["input"]))
            if source.exists() and str(source) not in tried:
                unresolved.append(
                    (root / entry["record"], row | {"input": str(source)})
                )
    except (OSError, ValueError, KeyError, TypeError):
        unresolved = []
    failures = [
        row
        | {"input": relative_path(Path(row["input"]), root)}
        | {"record": relative_path(path, root)}
        for path, row in [*unresolved, *latest.items()]
        if row["status"] == "failed"
    ]
    if failures:
        write_record(root / _FAILURES, {"failures": failures})
    else:
        (root / _FAILURES).unlink(missing_ok=True)
    return unresolved


def write_summary(rows: list[Record], folder: Path) -> None:
    """Write the table as CSV, in which names stay text in a spreadsheet."""
    cells = [[_cell(row.get(*column)) for column in _COLUMNS.items()] for row in rows]
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows([list(_COLUMNS), *cells])
    with write_whole(folder / SUMMARY) as file:
        # Excel needs the byte-order mark to read UTF-8.
        file.write(text.getvalue().encode("utf-8-sig", "backslashreplace"))


def _cell(value: str | float) -> str | float:
    if not isinstance(value, str):
        return "" if np.isnan(value) else float(f"{value:.4g}")
    return spreadsheet_text(" ".join(value.splitlines()))


def spreadsheet_text(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would take for anything else."""
    return "'" + text if _NOT_TEXT.match(text) else text
