"""Which of MNE's readers opens a file, with which arguments, and from which files.

`mne.io.read_raw` hides the cause of a failure where two readers share an extension, and
passes an argument that two others do not take. So each reader is called directly.
"""

import difflib
import glob
import inspect
import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import mne

from .._logging import listed

# The readers' names, as in mne.io.read_raw_edf, with their extensions.
_EXTENSIONS = {
    "artemis123": ".bin",
    "bdf": ".bdf",
    "boxy": ".txt",
    "brainvision": ".vhdr .ahdr",
    "cnt": ".cnt",
    "ctf": ".ds",
    "curry": ".cdt .dat .dap .rs3 .cef .cdt.dpa",
    "edf": ".edf",
    "eeglab": ".set",
    "egi": ".mff",
    "eximia": ".nxe",
    "eyelink": ".asc",
    "fieldtrip": ".mat",
    "fif": ".fif .fif.gz",
    "gdf": ".gdf",
    "kit": ".sqd .con",
    "mef": ".mefd",
    "nedf": ".nedf",
    "nicolet": ".data",
    "nihon": ".eeg",
    "nirx": ".hdr",
    "nsx": ".ns3",
    "persyst": ".lay",
    "snirf": ".snirf",
}
_ANT_SIGNATURES = (b"RIFF", b"RF64")
# The files that a reader opens beside the one that it is given.
_COMPANIONS = {
    ".vhdr": ".vmrk .eeg",
    ".ahdr": ".amrk .eeg",
    ".set": ".fdt",
    ".eeg": ".21e .21E .pnt .PNT .log .LOG",
    ".cdt": ".cdt.dpa .cdt.dpo .cdt.cef .cdt.ceo",
    ".dat": ".dap .rs3 .cef .ceo",
    ".cnt": ".evt .seg",
    ".lay": ".dat",
    ".data": ".head",
}
_SET_BY_US = ("preload", "verbose")


def reader_name(path: Path) -> str | None:
    """Return the name of a file's reader, such as ``'edf'``, if it has a known one."""
    suffix = path.suffix.lower()
    if suffix == ".cnt" and _first_bytes(path, 4) in _ANT_SIGNATURES:
        return "ant"
    if suffix == ".dat" and not path.with_suffix(".dap").exists():
        return "bci2k"
    if suffix == ".bin" and not path.with_suffix(".txt").exists():
        return "fil"
    for name, extensions in _EXTENSIONS.items():
        if path.name.lower().endswith(tuple(extensions.split())):
            return name
    return None


def _first_bytes(path: Path, count: int) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(count)
    except OSError:  # the reader will say why
        return b""


def reader_of(path: Path) -> Callable[..., Any]:
    """Return the function that opens a file; MNE's general one, if we know no other."""
    return getattr(mne.io, f"read_raw_{reader_name(path)}", mne.io.read_raw)


def parameters_of(path: Path) -> dict[str, inspect.Parameter]:
    """Return the parameters of a file's reader that users may set."""
    _, *parameters = inspect.signature(reader_of(path)).parameters.values()
    return {
        parameter.name: parameter
        for parameter in parameters
        if parameter.name not in _SET_BY_US and parameter.kind != parameter.VAR_KEYWORD
    }


def arguments_for(path: Path, read: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of a run's arguments that this file's reader takes."""
    known = parameters_of(path) if read else {}
    return {name: value for name, value in read.items() if name in known}


def check_read(read: Any, paths: Iterable[Path]) -> dict[str, Any]:
    """Require arguments that each suit the reader of at least one of the files."""
    if read is None:
        return {}
    if not isinstance(read, Mapping) or not all(isinstance(key, str) for key in read):
        raise TypeError(
            "read must be a dict of arguments for MNE's reader, such as "
            f"{{'ch_type': 'eeg'}}; got {read!r:.80}."
        )
    known = sorted({name for path in paths for name in parameters_of(path)})
    for name in read:
        if name not in known:
            close = difflib.get_close_matches(name, known, 1)
            raise ValueError(
                f"No reader of these files takes {name!r} from --read (read=). "
                + (f"Did you mean {close[0]!r}? " if close else "")
                + f"They take: {listed(known, 30) or 'nothing'}."
            )
    return dict(read)


def own_files(path: Path) -> list[Path]:
    """List the files of a recording, as far as they are known without reading it."""
    if path.is_dir():
        return sorted(file for file in path.rglob("[!.]*") if file.is_file())
    suffix = path.suffix.lower()
    names = [path.stem + ending for ending in _COMPANIONS.get(suffix, "").split()]
    if suffix in (".vhdr", ".ahdr") and path.exists():
        named = re.findall(rb"(?im)^(?:Data|Marker)File=(.+?)\s*$", path.read_bytes())
        names += [name.decode(errors="replace") for name in named]
    if "_split-01_" in path.name:
        pattern = glob.escape(path.name).replace("_split-01_", "_split-*_")
        names += sorted(part.name for part in path.parent.glob(pattern))
    files = dict.fromkeys([path, *(path.parent / name for name in names)])
    return [file for file in files if file.is_file()]
