"""Reading BIDS tables and JSON files however they were saved, and writing them.

mne-bids interprets them. It gets them in the standard's form, since it passes over a
column or a whole table that a spreadsheet has spelled another way.
"""

import codecs
import csv
import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from .._logging import warn
from .sidecars import kind_of

_REQUIRED = {
    "channels": ["name", "type"],
    "events": ["onset", "duration"],
    "electrodes": ["name", "x", "y", "z"],
    "scans": ["filename"],
    "participants": ["participant_id"],
}
# The standard's columns, by what they hold.
_REQUIRED_NUMBERS = ["onset", "duration", "x", "y", "z"]
_OPTIONAL_NUMBERS = [
    "response_time",
    "sample",
    "low_cutoff",
    "high_cutoff",
    "sampling_frequency",
    "impedance",
    "size",
    "age",
]
_OPTIONAL_TEXT = ["units", "status", "trial_type", "value", "acq_time", "stim_file"]
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_MAYBE_THOUSANDS = re.compile(r"-?[1-9]\d{0,2},\d{3}")
_MISSING = ("n/a", "na", "nan")


def _text(path: Path) -> str:
    data = path.read_bytes()
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace")
        warn(
            f"{path.name} is not in UTF-8, and was read as Windows-1252. If its "
            "accented letters come out wrong, save it as UTF-8."
        )
    if "\0" in text:
        raise ValueError(f"{path.name} is not text in UTF-8. Save it as such.")
    return text


def read_json(path: Path) -> dict[str, Any]:
    """Read a JSON sidecar."""
    try:
        fields = json.loads(_text(path))
    except json.JSONDecodeError as error:
        raise ValueError(f"{path.name} is not valid JSON: {error}. Mend it.") from error
    if not isinstance(fields, dict):
        raise ValueError(f"{path.name} must hold one JSON object, in braces.")
    return fields


def read_table(
    path: Path,
    about: dict[str, Any] | None = None,
    *,
    required: list[str] | None = None,
    optional: Iterable[str] = (),
) -> pd.DataFrame:
    """Read a TSV file as text, indexed by line; ``about`` is its JSON sidecar.

    A table that is not of BIDS names its ``required`` and ``optional`` columns.
    """
    lines = re.split(r"\r\n|\r|\n", _text(path))
    filled = {n: line for n, line in enumerate(lines, 1) if line.strip('\t ;,"')}
    first = next(iter(filled.values()), "")
    separator = next((mark for mark in "\t;," if mark in first), "\t")
    rows = {n: _cells(line, separator) for n, line in filled.items()}
    required = required or _REQUIRED[kind_of(path).removesuffix(".tsv")]
    header = rows.pop(min(rows)) if rows else []
    plain = [re.sub("[ -]", "_", name.lower()) for name in header]
    known = [*required, *optional, *_OPTIONAL_NUMBERS, *_OPTIONAL_TEXT]
    header = [p if p in known else name for p, name in zip(plain, header, strict=True)]
    while header and not header[-1]:
        header.pop()
    if not set(required) <= set(header) or len(set(header)) < len(header):
        raise ValueError(
            f"The first line of {path.name} must name each column once, among them "
            f"{', '.join(required)}; it is {first[:80]!r}. Mend it."
        )
    for n, cells in rows.items():
        if len(cells) < len(header) or any(cells[len(header) :]):
            raise ValueError(
                f"Line {n} of {path.name} has {len(cells)} cells for {len(header)} "
                "columns. Separate cells by one tab, and write n/a in empty ones."
            )
        rows[n] = [cell or "n/a" for cell in cells[: len(header)]]
    table = pd.DataFrame(list(rows.values()), list(rows), header, dtype=object)
    _use_decimal_points(table, path, required, about or {}, separator)
    return table[[*required, *table.columns.drop(required)]]  # BIDS fixes their order


def _cells(line: str, separator: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=separator, strict=True))
    except csv.Error:  # a quotation mark that is part of the text
        cells = line.split(separator)
    return [cell.replace("\t", " ").strip() for cell in cells]


def _use_decimal_points(
    table: pd.DataFrame,
    path: Path,
    required: list[str],
    about: dict[str, Any],
    separator: str,
) -> None:
    """Rewrite the columns of numbers in place, and name what stays unclear."""
    numeric = [name for name in table if name in _REQUIRED_NUMBERS + _OPTIONAL_NUMBERS]
    numeric += [name for name in table if _is_described_as_number(about.get(name))]
    has_decimal_commas = separator == ";"
    for name in dict.fromkeys(numeric):
        column = _with_points(table[name])
        has_decimal_commas |= any(
            "," in old and "," not in new
            for old, new in zip(table[name], column, strict=True)
        )
        table[name] = column
        for line, cell in zip(table.index, column, strict=True):
            if cell == "n/a" or _NUMBER.fullmatch(cell):
                continue
            message = (
                f"Line {line} of {path.name} has {cell!r} as its {name}. Write "
                "numbers as in 1234.5, or n/a."
            )
            if name in required:
                raise ValueError(message)
            if "," in cell:  # other text, such as an age of "89+", is the user's
                warn(message)
                break
    # In a column of the user's own, "1,2" may also be a list: the others must tell.
    if has_decimal_commas:
        for name in table.columns.difference(numeric + required + _OPTIONAL_TEXT):
            column = _with_points(table[name])
            if all(cell == "n/a" or _NUMBER.fullmatch(cell) for cell in column):
                table[name] = column


def _is_described_as_number(about: Any) -> bool:
    return isinstance(about, dict) and (
        "Units" in about or about.get("Format") == "number"
    )


def _with_points(column: pd.Series) -> list[str]:
    """Turn decimal commas into points, unless they may separate thousands."""
    cells = ["n/a" if cell.lower() in _MISSING else cell for cell in column]
    commas = [cell for cell in cells if "," in cell]
    if any("." in cell for cell in cells) or all(
        map(_MAYBE_THOUSANDS.fullmatch, commas)
    ):
        return cells
    points = [cell.replace(",", ".") for cell in cells]
    return [
        new if _NUMBER.fullmatch(new) else old
        for old, new in zip(cells, points, strict=True)
    ]


def as_text(content: pd.DataFrame | dict[str, Any]) -> bytes:
    """Return a sidecar in the standard's form."""
    if isinstance(content, dict):
        return json.dumps(content, indent=2, ensure_ascii=False).encode() + b"\n"
    rows = [content.columns, *content.to_numpy()]
    return "".join("\t".join(row) + "\n" for row in rows).encode()
