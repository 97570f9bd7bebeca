"""Finding a recording's BIDS sidecars, and reading them however they were saved.

mne-bids interprets them. It gets them in the standard's form, since it passes over a
column or a whole table that a spreadsheet has spelled another way.
"""

import codecs
import csv
import json
import re
from pathlib import Path
from typing import Any

import pandas as pd

from .._logging import warn

DESCRIPTION = "dataset_description.json"
_RECORDING = re.compile(r"sub-[^_]+(_[a-z]+-[^_]+)*_(eeg|ieeg|meg)\.\w+")
_REQUIRED = {
    "channels": ["name", "type"],
    "events": ["onset", "duration"],
    "electrodes": ["name", "x", "y", "z"],
    "scans": ["filename"],
    "participants": ["participant_id"],
}
_OPTIONAL = ["units", "status", "trial_type", "value", "sample", "acq_time"]
_NUMBERS = ["onset", "duration", "x", "y", "z"]


def bids_root(path: Path) -> Path | None:
    """Return the root of the BIDS data set of which a file is a recording."""
    match = _RECORDING.fullmatch(path.name)
    if match and path.parent.name == match[2]:
        for folder in path.parents[1:3]:
            root = folder.parent
            if folder.name.startswith("sub-") and (root / DESCRIPTION).exists():
                return root
    return None


def entities(path: Path) -> dict[str, str]:
    """Return the keys and labels in a file's name."""
    return dict(re.findall(r"([a-z]+)-([^_]+)_", path.name))


def kind_of(path: Path) -> str:
    """Return the suffix with the extension, such as ``channels.tsv``."""
    return path.name.rpartition("_")[2]


def find_sidecars(source: Path) -> list[Path]:
    """List the sidecars that a recording inherits, the most specific last."""
    root = bids_root(source)
    if root is None:
        return []
    kinds = {f"{source.parent.name}.json", "coordsystem.json", "scans.tsv"}
    for table in ("channels", "events", "electrodes"):
        kinds |= {f"{table}.tsv", f"{table}.json"}
    own, found = entities(source).items(), []
    for folder in source.parents[len(source.relative_to(root).parents) - 1 :: -1]:
        files = [f for f in folder.glob("[!.]*") if kind_of(f) in kinds]
        for file in sorted(files, key=lambda file: (len(entities(file)), file)):
            labels = {k: v for k, v in entities(file).items() if k != "space"}
            found += [file] * (labels.items() <= own)
    return found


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


def read_table(path: Path) -> pd.DataFrame:
    """Read a TSV sidecar as text, indexed by line."""
    lines = re.split(r"\r\n|\r|\n", _text(path))
    filled = {n: line for n, line in enumerate(lines, 1) if line.strip('\t ;,"')}
    first = next(iter(filled.values()), "")
    separator = next((mark for mark in "\t;," if mark in first), "\t")
    rows = {n: _cells(line, separator) for n, line in filled.items()}
    required = _REQUIRED[kind_of(path).removesuffix(".tsv")]
    header = rows.pop(min(rows)) if rows else []
    plain = [re.sub("[ -]", "_", name.lower()) for name in header]
    known = required + _OPTIONAL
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
    for name in set(required) & set(_NUMBERS):
        table[name] = _numbers(table[name], path)
    return table


def _cells(line: str, separator: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=separator, strict=True))
    except csv.Error:  # a quotation mark that is part of the text
        cells = line.split(separator)
    return [cell.replace("\t", " ").strip() for cell in cells]


def _numbers(column: pd.Series, path: Path) -> list[str]:
    """Return numbers with a decimal point; refuse what may mean something else."""
    commas = [cell for cell in column if "," in cell]
    unclear = any("." in cell for cell in column) or all(
        re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", cell) for cell in commas
    )
    numbers = []
    for line, cell in column.items():
        number = cell if unclear else cell.replace(",", ".")
        if cell.lower() in ("n/a", "na", "nan"):
            number = "n/a"
        elif not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", number):
            raise ValueError(
                f"Line {line} of {path.name} has {cell!r} as its {column.name}. Write "
                "numbers as in 1234.5, or n/a."
            )
        numbers.append(number)
    return numbers


def as_text(content: pd.DataFrame | dict[str, Any]) -> bytes:
    """Return a sidecar in the standard's form."""
    if isinstance(content, dict):
        return json.dumps(content, indent=2, ensure_ascii=False).encode() + b"\n"
    rows = [content.columns, *content.to_numpy()]
    return "".join("\t".join(row) + "\n" for row in rows).encode()
