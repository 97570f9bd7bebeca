"""The hidden folder in which a job writes, until its outputs are complete."""

import errno
import gc
import hashlib
import os
import secrets
import shutil
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .._files import relative_path
from .._typing import Inst
from ..recording.mapped import mapped_copy
from .job import Job

_MAX_BYTES_IN_MEMORY = 2**28  # larger recordings are mapped from a scratch file
_DISK_PER_BYTE = 1.5  # the scratch file in double precision, and the output in single
_SCRATCH = "data"  # the scratch file's name, beside the stage
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_PROBE_BYTES = 2**20


@contextmanager
def open_stage(job: Job) -> Iterator[Path]:
    """Make a hidden folder for a job's outputs, and remove any other of that job.

    That clears what a killed run left, and lets only one of two live runs finish.
    """
    name = relative_path(job.record_path, job.root)
    prefix = f".{hashlib.sha256(os.fsencode(name)).hexdigest()[:16]}.partial-"
    # On Windows, files from a folder of tempfile's stay closed to other users.
    stage = job.root / (prefix + secrets.token_hex(4)) / "outputs"
    stage.mkdir(parents=True)
    try:
        for other in job.root.glob(prefix + "*"):
            if other != stage.parent:
                shutil.rmtree(other, ignore_errors=True)
        yield stage
    except BaseException as error:
        _release_locals(error)
        if isinstance(error, OSError) and error.errno in _NO_ROOM:
            raise OSError(
                f"{error.strerror}. Make room in {job.root}, or choose another output "
                "folder, and run again."
            ) from error
        if isinstance(error, OSError) and not stage.exists():
            raise RuntimeError(
                f"Another run is writing {job.name} into the same folder. Run again "
                "when it has finished."
            ) from error
        raise
    finally:
        if (stage.parent / _SCRATCH).exists():
            gc.collect()  # unmaps it: Windows cannot delete a file that is mapped
        shutil.rmtree(stage.parent, ignore_errors=True)


def _release_locals(error: BaseException | None) -> None:
    """Keep an error's tracebacks from holding on to the mapped recording."""
    while error is not None:
        traceback.clear_frames(error.__traceback__)
        error = error.__context__


@contextmanager
def detect_full_disk(stage: Path) -> Iterator[None]:
    """If a writer fails for lack of room, raise the system's own error for that.

    NumPy reports only a count of bytes, and a short file fails when it is read back.
    """
    try:
        yield
    except Exception as error:
        try:
            for path in [*stage.iterdir(), stage / "probe"]:
                with path.open("ab") as file:
                    file.write(bytes(_PROBE_BYTES))
        except OSError as cause:
            if cause.errno in _NO_ROOM:
                raise cause from error
        raise


def working_copy(inst: Inst, stage: Path) -> Inst:
    """Return a loaded copy: in memory if it is small, else mapped from a file."""
    if inst.preload:
        return inst.copy()
    n_bytes = 8 * len(inst.ch_names) * int(inst.n_times)
    if n_bytes <= _MAX_BYTES_IN_MEMORY:
        return inst.load_data().copy()
    # A mapping that outgrows the disk would end the process without a message.
    needed, free = _DISK_PER_BYTE * n_bytes, shutil.disk_usage(stage).free
    if needed > free:
        raise OSError(
            errno.ENOSPC,
            f"Cleaning this recording needs {needed / 1e9:.1f} GB of disk space in the "
            f"output folder, which has {free / 1e9:.1f} GB",
        )
    return mapped_copy(inst, stage.parent / _SCRATCH)
