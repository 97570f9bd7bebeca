"""Writing that leaves a whole file or none."""

import os
import re
import secrets
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

_PARTIAL = re.compile(r"\.[0-9a-f]{16}\.partial")


def publish(finished: Path, target: Path) -> None:
    """Put a finished file in place in one step, once it is safely on the disk."""
    with finished.open("rb+") as file:
        os.fsync(file.fileno())
    finished.replace(target)


@contextmanager
def write_whole(target: Path) -> Iterator[BinaryIO]:
    """Open a hidden file that takes the place of ``target`` if all goes well."""
    partial = target.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        with partial.open("xb") as file:
            with suppress(OSError):  # some network file systems have no locks
                _lock(file)
            yield file
            file.flush()
            os.fsync(file.fileno())
            if sys.platform == "win32":  # which cannot rename an open file
                file.close()
            partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def remove_partial_files(root: Path) -> None:
    """Remove, under a folder, what `write_whole` left when its process was killed."""
    for folder, subfolders, names in os.walk(root):
        subfolders[:] = [name for name in subfolders if not name.startswith(".")]
        for name in filter(_PARTIAL.fullmatch, names):
            with suppress(OSError):  # another run is still writing it
                with Path(folder, name).open("rb+") as file:
                    _lock(file)
                Path(folder, name).unlink()


def _lock(file: BinaryIO) -> None:
    """Mark a file as in use until it is closed; raise OSError if it already is."""
    if sys.platform != "win32":  # there, an open file cannot be deleted anyway
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


def relative_path(path: Path, start: Path) -> str:
    """Return the way from a folder to a path, which holds if both are moved."""
    try:
        return Path(os.path.relpath(path, start)).as_posix()
    except ValueError:  # on another drive
        return path.as_posix()
