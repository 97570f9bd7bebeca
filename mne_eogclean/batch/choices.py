"""The table in which a person overrules the choice of candidates.

The table says what is wanted, and the records what was done. So a run only adds the
rows of new fits to it, and never changes a status that a person has set.
"""

import csv
import io
import re
from collections import defaultdict
from collections.abc import Collection, Iterable
from pathlib import Path

from .._files import write_whole
from .._logging import listed, warn
from .candidates import CHOICES, Choice
from .names import natural_order, plain_label
from .records import Record
from .summary import spreadsheet_text
from .tables import read_table

_COLUMNS = ["file", "candidate", "probability", "peak_channel", "status"]
_COLUMNS += ["proposed", "fit"]  # by which an edit is told, and what it was made for
_NEEDED = ["file", "candidate", "status", "proposed", "fit"]
_NAMES = ("file", "peak_channel")  # which a spreadsheet must take for text
_SAVED_AS = (".csv", ".txt", ".xls", ".xlsx", ".ods", ".numbers")
_START_ANEW = "Or delete it: a run writes it anew, with the choices that were applied."

_Rows = dict[str, list[dict[str, str]]]  # by file


def read_choices(folder: Path) -> dict[str, Choice]:
    """Return what the table says of each file."""
    return {file: _as_choice(rows) for file, rows in _read(folder).items()}


def _as_choice(rows: list[dict[str, str]]) -> Choice:
    status, proposed = (
        {int(row["candidate"]): row[key] for row in rows}
        for key in ("status", "proposed")
    )
    return Choice(rows[0]["fit"], status, proposed)


def _read(folder: Path) -> _Rows:
    if not (folder / CHOICES).exists():
        return {}
    try:
        table = read_table(folder / CHOICES, required=_NEEDED, optional=_COLUMNS)
    except ValueError as error:
        raise ValueError(f"{error} {_START_ANEW}") from error
    found: _Rows = defaultdict(list)
    for line, row in table.to_dict("index").items():
        place = f"Line {line} of {CHOICES}"
        row["file"] = plain_label(row["file"])
        for key in ("status", "proposed"):
            if row[key].lower() not in ("remove", "keep"):
                raise ValueError(
                    f"{place} has {row[key]!r} under {key}. Write remove or keep."
                )
            row[key] = row[key].lower()
        if not (number := re.fullmatch(r"([0-9]+)([.,]0{1,2})?", row["candidate"])):
            raise ValueError(
                f"{place} has {row['candidate']!r} as its candidate. Put its number "
                "back, and change only the status."
            )
        row["candidate"] = str(int(number[1]))
        row["fit"] = row["fit"].lower()
        others = found[row["file"]]
        if any(other["candidate"] == row["candidate"] for other in others):
            raise ValueError(
                f"{place} repeats the candidate {row['candidate']} of {row['file']}. "
                "Delete one of the two rows."
            )
        if others and others[0]["fit"] != row["fit"]:
            raise ValueError(
                f"{place} has another fit than the rows of {row['file']} above it, as "
                f"if only some columns were sorted. Undo that. {_START_ANEW}"
            )
        others.append(row)
    return found


def update_choices(folder: Path, records: Iterable[Record]) -> None:
    """Give the table the rows of the folder's fits, and keep all edits in it."""
    old = _read(folder)
    new = {file: rows for file, rows in old.items() if _as_choice(rows).overrules}
    # A file may be there in several formats, each with a record.
    fits: dict[str, dict[str, Record]] = defaultdict(dict)
    for record in records:
        if record.get("candidates"):
            fits[record["file"]][record["fit"]] = record
    for file, by_fit in fits.items():
        kept = {row["candidate"]: row for row in old.get(file, ())}
        if kept and (fit := old[file][0]["fit"]) in by_fit:
            rows = _rows_of(by_fit[fit])
            new[file] = [kept.pop(row["candidate"], row) for row in rows]
            new[file] += kept.values()
        elif file not in new:
            new[file] = _rows_of(next(iter(by_fit.values())))
    if _keys(new) != _keys(old):  # else it stays as it was saved, and may be open
        _write(folder, new)


def _keys(table: _Rows) -> set[tuple[str, str, str]]:
    rows = (row for rows in table.values() for row in rows)
    return {(row["file"], row["fit"], row["candidate"]) for row in rows}


def _rows_of(record: Record) -> list[dict[str, str]]:
    rows = []
    for candidate in record["candidates"]:
        row = record | candidate
        rows.append(
            {key: "" if row[key] is None else str(row[key]) for key in _COLUMNS}
        )
    return rows


def _write(folder: Path, table: _Rows) -> None:
    rows = [row for file in sorted(table, key=natural_order) for row in table[file]]
    if not rows:
        (folder / CHOICES).unlink()
        return
    columns = list(dict.fromkeys([*_COLUMNS, *(key for row in rows for key in row)]))
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerow(columns)
    for row in rows:
        names = {key: spreadsheet_text(row.get(key, "").lstrip("'")) for key in _NAMES}
        cells = ((row | names).get(key, "") for key in columns)
        writer.writerow("" if cell == "n/a" else cell for cell in cells)
    # Excel needs the byte-order mark to read UTF-8, and other programs stumble on it.
    encoding = "utf-8" if text.getvalue().isascii() else "utf-8-sig"
    with write_whole(folder / CHOICES) as file:
        file.write(text.getvalue().encode(encoding))


def warn_of_unused_edits(
    folder: Path, choices: dict[str, Choice], files: Collection[str]
) -> None:
    """Warn of edits that are for none of the folder's files, or in another table."""
    edited = [file for file, choice in choices.items() if choice.overrules]
    if unknown := [file for file in edited if file not in files]:
        warn(
            f"{CHOICES} has a choice for {listed(unknown)}, but no file here is called "
            "so, and it is not applied. If saving has changed the name, put it back "
            "and save as UTF-8; otherwise delete those rows."
        )
    table = folder / CHOICES
    since = table.stat().st_mtime if table.exists() else 0.0
    for copy in sorted(folder.glob(f"{table.stem}*")):
        if copy.suffix.lower() in _SAVED_AS and copy.stat().st_mtime > since:
            warn(
                f"{copy.name} is newer than {CHOICES}, but is not read. If it has your "
                f"edits, save it as text with tabs, under the name {CHOICES}."
            )
