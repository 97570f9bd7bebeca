"""Whose recording a file is, as far as its path tells."""

import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

MAX_FOLDERS = 3  # above a file, that may tell its subject
SUBJECT = re.compile(
    r"(s|su|sub|subj|subject|p|pp|pt|participant|patient|vp|id)[-_ ]?\d+[a-z]?|\d{2,3}",
    re.IGNORECASE,
)
_BIDS_SUBJECT = re.compile(r"sub-[a-zA-Z0-9+]+")
_PARADIGM = re.compile(r"p[1-6]00", re.IGNORECASE)  # P300 is no participant
# As in s01_rest, S001R03 and sub-ann_task-go.
_IN_NAME = re.compile(
    rf"(?:^|[-_ .])({_BIDS_SUBJECT.pattern}|(?:{SUBJECT.pattern}))"
    r"(?=r\d|[-_ .]|$)",
    re.IGNORECASE,
)
_SESSION = re.compile(
    r"(?<![a-z])(ses-[a-z0-9+]+|(ses|sess|session|day|visit)[-_ ]?\d+)", re.IGNORECASE
)
_PART = re.compile(
    rf"i?eeg|meg|raw|(run|block)[-_ ]?\d+|{_SESSION.pattern}", re.IGNORECASE
)


def subject_of(path: Path) -> Path:
    """Return the subject's folder, followed by any label from the file's name.

    In doubt, two files get different subjects: pooling two people is the worse fault.
    """
    named = subject_folder(path)
    unnamed = (folder for folder in path.parents if not _PART.fullmatch(folder.name))
    folder = named or next(unnamed)
    for match in _IN_NAME.finditer(path.stem):
        label = match[1]
        # A bare number is a run's, unless it leads the name and nothing else tells.
        is_run = label.isdigit() and (named or match.start(1) > 0)
        if not (is_run or _PARADIGM.fullmatch(label)):
            same = label.casefold() == folder.name.casefold()
            return folder if same else folder / label
    return folder


def subject_folder(path: Path) -> Path | None:
    """Return the nearest folder above a file that is named like a subject."""
    return next(filter(is_named_like_subject, path.parents[:MAX_FOLDERS]), None)


def is_named_like_subject(path: Path) -> bool:
    """Tell whether a name is such as ``s01``, ``sub-ann`` or ``017``."""
    named = SUBJECT.fullmatch(path.name) or _BIDS_SUBJECT.fullmatch(path.name)
    return bool(named) and not _PARADIGM.fullmatch(path.name)


def session_of(path: Path) -> Path:
    """Return the file's subject, followed by its session if it has one.

    That is a label such as ``ses-pre`` or ``day2``, or else a folder of the subject's.
    """
    subject = subject_of(path)
    home = subject if subject in path.parents else subject.parent
    below = path.relative_to(home)
    if match := _SESSION.search(below.as_posix()):
        return subject / match[0].casefold()
    return subject.joinpath(*(x for x in below.parts[:-1] if not _PART.fullmatch(x)))


def short_names(paths: Iterable[Path]) -> dict[Path, str]:
    """Name each path by its last parts, as few as tell it from the others."""
    distinct = set(paths)
    names: dict[Path, str] = {}
    for depth in range(max((len(path.parts) for path in distinct), default=0), 0, -1):
        tails = {path: Path(*path.parts[-depth:]).as_posix() for path in distinct}
        counts = Counter(tails.values())
        names |= {path: tail for path, tail in tails.items() if counts[tail] == 1}
    return names
