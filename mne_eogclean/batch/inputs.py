"""An input that is open: its recording, its files, and whether they stay the same."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .._logging import listed
from .._typing import Inst
from .bids import Sidecars, apply_sidecars, read_sidecars
from .readers import own_files
from .reading import read_file
from .sidecars import bids_root, find_sidecars

_State = tuple[int, int, int] | None  # size, and times of modification and of change


@dataclass
class Input:
    """A recording whose samples may still have to be read from its files."""

    path: Path
    read: dict[str, Any]  # arguments for MNE's reader
    states: dict[Path, _State]  # of its files, from before they were read
    inst: Inst = None
    sidecars: Sidecars = field(default_factory=dict)

    @property
    def files(self) -> list[Path]:
        """The recording's own files and its sidecars."""
        return list(self.states)

    def require_unchanged(self) -> None:
        """Refuse a result that may mix the header of one file with another's data."""
        for file, state in _states(self.states).items():
            if state != self.states[file]:
                raise RuntimeError(
                    f"{file.name} changed while it was being read. Run again once "
                    "nothing is writing to it."
                )


def mark_bads(inst: Inst, bads: list[str]) -> None:
    """Add the channels of ``--bads`` to a recording's own bad ones."""
    if unknown := [name for name in bads if name not in inst.ch_names]:
        raise ValueError(
            f"There is no channel {listed(unknown)} to mark as bad. The channels are: "
            f"{listed(inst.ch_names, 20)}."
        )
    inst.info["bads"] = list(dict.fromkeys([*inst.info["bads"], *bads]))


def _states(files: Iterable[Path]) -> dict[Path, _State]:
    states: dict[Path, _State] = {}
    for file in files:
        try:
            stat = file.stat()
            # A copy can keep the time of modification, but not that of change.
            states[file] = stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns
        except FileNotFoundError:
            states[file] = None
    return states


@contextmanager
def open_input(path: Path, read: dict[str, Any]) -> Iterator[Input]:
    """Open a recording, with its sidecars if it lies in a BIDS data set."""
    files = own_files(path)
    source = Input(path, read, _states([*files, *find_sidecars(path)]))
    with ExitStack() as stack:
        try:
            source.inst = read_file(path, read)
            names = getattr(source.inst, "filenames", ())
            parts = [Path(name) for name in names if name and Path(name).is_file()]
            known = {file.resolve() for file in files}
            if any(part.resolve() not in known for part in parts):
                # Later parts of a split file: read their headers after their state.
                source.states = _states(parts) | source.states
                source.inst = read_file(path, read)
            else:
                source.states |= _states(part for part in parts if part not in files)
            if bids_root(path) is not None:
                source.sidecars = read_sidecars(path, source.inst)
                files = list(dict.fromkeys([*files, *parts]))
                source.inst = stack.enter_context(
                    apply_sidecars(path, files, source.sidecars, source.inst, read)
                )
            yield source
        except Exception:
            source.require_unchanged()  # if it has changed, that is the cause
            raise
