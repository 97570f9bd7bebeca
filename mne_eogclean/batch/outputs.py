"""What an earlier run left in the output folder, and putting new outputs there."""

from pathlib import Path

from .._files import publish, relative_path
from .job import Job
from .readers import own_files
from .records import (
    Record,
    changed_input,
    changed_setting,
    file_digest,
    input_files,
    read_record,
    stamps,
    write_record,
)
from .sidecars import find_sidecars

_REMEDY = "Use --overwrite (overwrite=True) to replace it, or another output folder."
_BLOCK_BYTES = 2**20


def earlier_record(job: Job) -> Record | None:
    """Read the record of an earlier run; refuse one of another input or settings."""
    record = read_record(job.record_path)
    if record is None:
        return None
    same_input = record["input"] in {str(job.source), *job.earlier_paths}
    if not (job.derivative or same_input):
        raise FileExistsError(
            f"Another run has just taken the name {job.name} for {record['input']}. "
            "Run again, and this file gets another name."
        )
    changes = changed_setting(record, job.settings, job.cleaner)
    if changes and not job.overwrite and (job.folder / record["output"]).exists():
        raise FileExistsError(
            f"{record['output']} exists, but was made with other settings ({changes}). "
            + _REMEDY
        )
    return record


def find_changed_input(job: Job, record: Record) -> Path | None:
    """Return a file of the recording that has changed or appeared since a record."""
    known = input_files(record, job.source)
    # Records of 0.1.0 list neither marker files nor sidecars, so their age must tell.
    since = -1 if "input_digests" in record else job.record_path.stat().st_mtime_ns
    for file in [*own_files(job.source), *find_sidecars(job.source)]:
        if file not in known and file.stat().st_mtime_ns > since:
            return file
    return changed_input(record, job.source)


def outputs_are_complete(job: Job, record: Record) -> bool:
    """Tell whether a record's outputs are all there; refuse one that was altered."""
    complete = True
    for name, size in record["output_files"].items():
        path, digest = job.folder / name, record.get("output_digests", {}).get(name)
        if not path.exists() or path.stat().st_size != size:
            complete = False
        elif digest is not None and file_digest(path) != digest:
            raise FileExistsError(f"{name} has changed since it was written. {_REMEDY}")
    return complete


def update_input_paths(job: Job, record: Record) -> None:
    """Note in a record where its input lies now, if it has moved."""
    files = input_files(record, job.source)
    now = {"input": str(job.source), "input_files": stamps(files)}
    if "input_digests" in record:
        digests = record["input_digests"]
        now["input_digests"] = {
            str(new): digests.get(old) for new, old in files.items()
        }
        now["input_relative"] = relative_path(job.source, job.folder)
    if record != record | now:
        record |= now
        write_record(job.record_path, record)


def publish_outputs(
    job: Job, stage: Path, record: Record, changed: Path | None, replace: bool
) -> None:
    """Move the outputs into the folder, and then write their record.

    ``changed`` is a file of the input that has changed since an earlier run. Other
    outputs than these are refused, unless this is to ``replace`` them.
    """
    earlier = earlier_record(job)
    # The file that users open comes after the ones that it points to.
    names = sorted(record["output_files"], key=lambda name: name == record["output"])
    old_names = earlier["output_files"] if earlier else ()
    stale = []
    if replace:
        stale = [job.report_path.name, *old_names]
    else:
        gone = set(old_names) - set(names)
        if changed and any((job.folder / name).exists() for name in gone):
            raise _conflict(min(gone), changed)
        names = [name for name in names if _is_missing(job, stage / name, changed)]
    inputs = job.protected | {Path(path).resolve() for path in record["input_files"]}
    for name in [*names, *stale]:
        if job.folder / name in inputs:
            raise FileExistsError(
                f"The output {name} is also an input of this run, and inputs are never "
                "replaced. Choose another output folder."
            )
    # Old and new parts of a recording must never be found side by side. The old record
    # goes last: after a kill, outputs without one would pass for somebody else's.
    job.folder.mkdir(parents=True, exist_ok=True)
    for name in [*stale, job.record_path.name]:
        (job.folder / name).unlink(missing_ok=True)
    for name in names:
        publish(stage / name, job.folder / name)
    write_record(job.record_path, record)


def _is_missing(job: Job, new: Path, changed: Path | None) -> bool:
    """Tell whether the folder lacks a new file or its end; refuse any other data."""
    old = job.folder / new.name
    if not old.exists():
        return True
    with old.open("rb") as old_file, new.open("rb") as new_file:
        while block := old_file.read(_BLOCK_BYTES):
            if block != new_file.read(len(block)):
                raise _conflict(old.name, changed)
        old_is_shorter = bool(new_file.read(1))
    if old_is_shorter and changed:  # it was not cut short: the new one has more markers
        raise _conflict(old.name, changed)
    return old_is_shorter


def _conflict(name: str, changed: Path | None) -> FileExistsError:
    why = f": {changed.name} has changed since it was made" if changed else ""
    return FileExistsError(f"{name} exists, with other data{why}. {_REMEDY}")
