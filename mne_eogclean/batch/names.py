"""Places for outputs, which differ between inputs and stay the same between runs."""

import hashlib
import os
import re
import unicodedata
from collections import Counter, defaultdict
from pathlib import Path
from typing import NamedTuple

from .derivative import output_stem
from .records import Record, changed_input
from .sources import Source
from .subjects import MAX_FOLDERS, SUBJECT, short_names, subject_folder

TAG = "_eogclean"
_MAX_NAME_BYTES = 180  # file systems allow 255, and we add to the name


class Place(NamedTuple):
    """Where a recording's outputs go."""

    folder: Path
    name: str
    earlier_paths: frozenset[str] = frozenset()  # the input's paths in earlier records


def assign_places(
    sources: list[Source], root: Path, found: dict[Path, Record]
) -> list[Place]:
    """Return the folder and the stem of each input's outputs.

    An input keeps the place that an earlier run gave it, even if it has moved.
    """
    earlier = defaultdict(list)
    for path, record in found.items():
        if record["name"].endswith(TAG):
            earlier[path.parent, record["name"]].append(record)
    places = _derivative_places([source for source in sources if source.study], root)
    unclaimed = dict(earlier)
    for is_same in (_same_path, _moved_with_outputs, _moved_alone):
        # A recording that moves keeps its file's name.
        by_name = defaultdict(list)
        for key, records in unclaimed.items():
            by_name[Path(records[0]["input"]).name].append(key)
        for source in (s.path for s in sources if s.path not in places):
            for key in by_name[source.name]:
                records = unclaimed.get(key, [])
                if any(is_same(record, source, key[0]) for record in records):
                    del unclaimed[key]
                    inputs = frozenset(record["input"] for record in records)
                    places[source] = Place(*key, inputs)
                    break
    new = defaultdict(list)
    for path, layout, _ in sources:
        if path not in places:
            new[root / layout].append(path)
    for folder, paths in new.items():
        taken = {
            name: Path(records[0]["input"])
            for (earlier_folder, name), records in earlier.items()
            if earlier_folder == folder
        }
        for path, name in _new_names(paths, taken, folder).items():
            places[path] = Place(folder, name)
    return [places[source.path] for source in sources]


def assign_labels(
    sources: list[Source], places: list[Place], root: Path, records: dict[Path, Record]
) -> list[str]:
    """Return what to call each input in messages and tables: the end of its path.

    It differs from the other labels in the output folder, and stays as it was given.
    """
    given = {
        (path.parent, record["name"]): record["file"]
        for path, record in records.items()
        if "file" in record
    }
    own = {(place.folder, place.name) for place in places}
    others = [
        Path(record["input"])
        for path, record in records.items()
        if (path.parent, record["name"]) not in own
    ]
    tails = short_names([*others, *(source.path for source in sources)])
    taken = set(given.values())
    for (path, layout, study), (folder, name, _) in zip(sources, places, strict=True):
        if (folder, name) in given:
            continue
        options = [tails[path], path.name if study else (layout / path.name).as_posix()]
        subject = subject_folder(path)
        if subject and subject.name not in path.name and subject not in root.parents:
            options.append(path.relative_to(subject.parent).as_posix())
        label = plain_label(max(options, key=len))
        while label in taken:  # by a recording that has moved or gone
            label = plain_label(f"{name}/{label}")
        given[folder, name] = label
        taken.add(label)
    return [given[place.folder, place.name] for place in places]


def plain_label(text: str) -> str:
    """Return a label in a form that it keeps in a table, on any system."""
    text = unicodedata.normalize("NFC", text).encode(errors="backslashreplace").decode()
    return " ".join(text.split()).lstrip("' ")


def natural_order(label: str) -> str:
    """Return a key for sorting that puts s2 before s10."""
    return re.sub(r"\d+", lambda number: number[0].zfill(12), label.casefold())


def _derivative_places(sources: list[Source], root: Path) -> dict[Path, Place]:
    owners: dict[Place, Path] = {}
    for path, layout, _ in sources:
        owner = owners.setdefault(Place(root / layout, output_stem(path)), path)
        if owner != path:
            raise ValueError(
                f"{owner.name} and {path.name} are one recording to BIDS, and would "
                "get the same output. Remove one of them from the data set."
            )
    return {path: place for place, path in owners.items()}


def _same_path(record: Record, source: Path, folder: Path) -> bool:
    return record["input"] == str(source)


def _moved_with_outputs(record: Record, source: Path, folder: Path) -> bool:
    if "input_relative" in record:
        return Path(os.path.normpath(folder / record["input_relative"])) == source
    # Records of 0.1.0 have only the full path, whose end must then be the same.
    old, tail = Path(record["input"]), _unshared_parts(source, folder)
    size = record["input_files"].get(record["input"], [None])[0]
    return (
        old.parts[-len(tail) :] == tail
        and not old.exists()
        and source.exists()
        and source.stat().st_size == size
    )


def _moved_alone(record: Record, source: Path, folder: Path) -> bool:
    return (
        "input_digests" in record
        and not Path(record["input"]).exists()
        and not (folder / record["input_relative"]).exists()
        and changed_input(record, source) is None
    )


def _unshared_parts(source: Path, folder: Path) -> tuple[str, ...]:
    """Return the parts of a path after those that it shares with a folder."""
    shared = [above for above in source.parents if folder.is_relative_to(above)]
    return source.relative_to(shared[0]).parts if shared else source.parts


def _new_names(
    sources: list[Path], taken: dict[str, Path], folder: Path
) -> dict[Path, str]:
    """Give each input the shortest name that no other input, old or new, could have."""
    paths = [*sources, *taken.values()]
    options = {path: _candidate_names(path, folder) for path in paths}
    used = {name.casefold() for name in taken}  # some file systems ignore case
    names: dict[Path, str] = {}
    for rank in range(len(options[sources[0]])):
        demand = Counter(each[rank].casefold() for each in options.values())
        for source in sources:
            name = options[source][rank]
            alone = demand[name.casefold()] == 1 and name.casefold() not in used
            if alone and source not in names:
                names[source] = name
                used.add(name.casefold())
    return names


def _candidate_names(source: Path, folder: Path) -> list[str]:
    """List names with more and more folders, then the extension, then a digest."""
    stem = Path(source.name.removesuffix(".gz")).stem
    stem = re.sub(r"[-_](raw|epo)$", "", stem).lstrip(".")
    stem = os.fsencode(stem)[:_MAX_NAME_BYTES].decode(errors="ignore")
    above = source.parent.parts[1:][-MAX_FOLDERS:]
    # A subject's folder is named from the start, since the next subject may come later.
    min_depth = max(
        (
            depth
            for depth, name in enumerate(reversed(above), 1)
            if SUBJECT.fullmatch(name)
            and name not in folder.parts
            and name.casefold() not in stem.casefold()
        ),
        default=0,
    )
    names = []
    for depth in range(MAX_FOLDERS + 1):
        count = min(max(depth, min_depth), len(above))
        names.append("_".join([*above[len(above) - count :], stem]))
    names.append(f"{names[0]}_{source.suffix[1:]}")
    unique = f"{stem}_{hashlib.sha256(os.fsencode(source)).hexdigest()[:12]}"
    names = [
        name.lstrip(".") if len(os.fsencode(name)) <= _MAX_NAME_BYTES else unique
        for name in names
    ]
    return [name + TAG for name in [*names, unique]]
