"""The file of a saved cleaner: arrays and JSON in one .npz, never pickle."""

import hashlib
import json
import math
import os
import zipfile
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import mne
import numpy as np
from numpy.typing import NDArray

from .. import __version__
from .._files import write_whole
from .._logging import warn
from ..recording.ica import anonymous, pack_ica, unpack_ica
from . import state

Arrays: TypeAlias = list[NDArray[Any]]

FORMAT = "mne-eogclean"
_MOST_BYTES = 2**28  # unpacked; this bounds the memory that opening a file can take
_NPY_HEADER_BYTES = 256  # allowed for each array, when the size is checked on writing


class Saved(NamedTuple):
    """The content of a file."""

    method: str  # the class's full name; in format 1, a method's name if it has one
    version: int
    params: dict[str, Any]
    learned: state.State


class Refused(Exception):
    """Says why a file cannot be read, and what to do."""


def full_name(cls: type) -> str:
    """Return the name under which a class is saved."""
    return f"{cls.__module__}.{cls.__qualname__}"


def digest(learned: state.State) -> str:
    """Return a digest of a cleaner's state."""
    arrays: Arrays = []
    return _digest(_encode(learned, arrays), arrays)


def write_cleaner(
    cleaner: Any, fname: str | os.PathLike[str], overwrite: bool = False
) -> None:
    """Write a fitted cleaner, whole or not at all."""
    path = Path(fname).expanduser()
    if path.suffix.lower() != ".npz":
        raise ValueError(f"The name of a saved cleaner must end in .npz; got {path}.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist.")
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Use overwrite=True to replace it.")
    arrays: Arrays = []
    body: dict[str, Any] = {"method": full_name(type(cleaner))}
    learned = state.dump(cleaner)
    if "_ica_facts_" in learned:  # format 1 kept all of the Info
        learned["_ica_facts_"] = anonymous(learned["_ica_facts_"])
    parts = {"params": cleaner.get_params(deep=False), "learned": learned}
    for part, values in parts.items():
        body[part] = {}
        for name, value in values.items():
            try:
                body[part][name] = _encode(value, arrays)
            except TypeError as error:
                raise TypeError(f"Cannot save {name}: {error}") from None
    header = {
        "format": FORMAT,
        "format_version": state.VERSION,
        "written_by": __version__,
        "sha256": _digest(body, arrays),
        "cleaner": body,
    }
    members: dict[str, Any] = {f"array_{k}": array for k, array in enumerate(arrays)}
    members["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    n_bytes = sum(member.nbytes + _NPY_HEADER_BYTES for member in members.values())
    if n_bytes > _MOST_BYTES:
        raise ValueError(
            f"The cleaner is too large to save (over {_MOST_BYTES >> 20} MiB). "
            "Fit it on fewer channels."
        )
    with write_whole(path) as file:
        np.savez_compressed(file, **members)


def read_archive(archive: zipfile.ZipFile) -> Saved:
    """Read and verify what `write_cleaner` wrote, in this or an earlier release."""
    if sum(member.file_size for member in archive.infolist()) > _MOST_BYTES:
        raise Refused(
            f"it is too large for a saved cleaner, which holds {_MOST_BYTES >> 20} MiB "
            "at most."
        )
    names = archive.namelist()
    header = None
    if "header.npy" in names:
        header = json.loads(_read_array(archive, "header").tobytes())
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise Refused("it is not a saved cleaner, as cleaner.save() writes them.")
    if header["format_version"] > state.VERSION:
        raise Refused(
            f"it has the newer format version {header['format_version']}, and this "
            f"release reads up to {state.VERSION}. Upgrade mne-eogclean."
        )
    arrays = [_read_array(archive, f"array_{k}") for k in range(len(names) - 1)]
    if _digest(header["cleaner"], arrays) != header["sha256"]:
        raise ValueError("its checksum is wrong")
    body = header["cleaner"]
    params, learned = (
        {name: _decode(value, arrays) for name, value in body[part].items()}
        for part in ("params", "learned")
    )
    return Saved(body["method"], header["format_version"], params, learned)


def _read_array(archive: zipfile.ZipFile, name: str) -> NDArray[Any]:
    """Read a member, without first allocating whatever size it claims."""
    with archive.open(f"{name}.npy") as file:
        np.lib.format.read_magic(file)
        shape, _, dtype = np.lib.format.read_array_header_1_0(file)
        if math.prod(shape) * dtype.itemsize > archive.getinfo(file.name).file_size:
            raise ValueError(f"{name} claims to be larger than it is")
        file.seek(0)
        return np.lib.format.read_array(file, allow_pickle=False)


def _digest(tree: Any, arrays: Arrays) -> str:
    digest = hashlib.sha256(json.dumps(tree, sort_keys=True).encode())
    for array in arrays:
        digest.update(f"{array.dtype.str}{array.shape}".encode() + array.tobytes())
    return digest.hexdigest()


def _encode(value: Any, arrays: Arrays) -> Any:
    """Turn a value into JSON, in which each object has one key that gives its kind.

    Arrays are appended to ``arrays``, and the JSON holds their index.
    """
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": repr(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufcSU":
        arrays.append(value)
        return {"array": len(arrays) - 1}
    if isinstance(value, list | np.ndarray):
        return [_encode(item, arrays) for item in value]
    if isinstance(value, dict):
        return {"dict": [_encode(list(item), arrays) for item in value.items()]}
    if isinstance(value, slice | range):
        bounds = [value.start, value.stop, value.step]
        return {type(value).__name__: _encode(bounds, arrays)}
    if isinstance(value, tuple):
        return {"tuple": _encode(list(value), arrays)}
    if isinstance(value, mne.preprocessing.ICA):
        marks = [list(value.exclude), dict(value.labels_)]
        return {"ica": _encode([*pack_ica(value), *marks], arrays)}
    if isinstance(value, np.random.Generator | np.random.RandomState):
        warn("A random generator is saved as None. Only a new fit can differ for it.")
        return None
    raise TypeError(
        f"it holds a {type(value).__name__}. Use arrays, numbers, strings, and lists, "
        "tuples or dicts of them."
    )


def _decode(tree: Any, arrays: Arrays) -> Any:
    """Undo `_encode`."""
    if isinstance(tree, list):
        return [_decode(item, arrays) for item in tree]
    if not isinstance(tree, dict):
        return tree
    ((kind, content),) = tree.items()
    value = _decode(content, arrays)
    if kind == "array":
        return arrays[value]
    if kind == "ica":
        ica = unpack_ica(*value[:2])
        ica.exclude, ica.labels_ = value[2:]
        return ica
    if kind == "slice":
        return slice(*value)
    if kind == "range":
        return range(*value)
    return {"float": float, "dict": dict, "tuple": tuple}[kind](value)
