"""Cleaning one file, so that its outputs appear whole or not at all."""

import errno
import hashlib
import math
import os
import shutil
import tempfile
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import mne
from sklearn.base import clone

from .. import __version__
from .._files import publish, relative_path
from .._logging import CleaningWarning, listed, log_level
from .._typing import Inst
from ..cleaner.base import EOGCleaner
from ..recording.mapped import mapped_copy
from . import bids
from .formats import output_name, warn_of_losses, write_recording
from .reading import own_files, read_file
from .records import (
    Record,
    amount_removed,
    changed_input,
    changed_setting,
    describe_input,
    input_files,
    read_record,
    stamps,
    write_record,
)
from .sidecars import find_sidecars
from .summary import summary_row

_MOST_IN_MEMORY = 2**28  # bytes; larger recordings are mapped from a scratch file
_REMEDY = "Use --overwrite (overwrite=True) to replace it, or another output folder."
# Warnings and MNE's log level belong to the process, and a Dask worker has threads.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Job:
    """One input, and what to make of it."""

    source: Path
    root: Path  # the run's output folder
    folder: Path  # that, or a folder within it
    name: str
    known_as: frozenset[str]  # the input's paths in earlier records
    derivative: bool  # whether the outputs are BIDS
    cleaner: EOGCleaner
    settings: Record
    fmt: str
    report: bool
    overwrite: bool
    protected: frozenset[Path]  # the run's inputs that lie in the output folder

    def beside(self, extension: str) -> Path:
        """Name the record or the report; outside BIDS, each format has its own."""
        tag = "" if self.fmt == "fif" else f"_{self.fmt}"
        if self.derivative:
            tag = "_record" if extension == ".json" else "_report"
        return self.folder / (self.name + tag + extension)

    def failure(self, cause: str) -> Record:
        """Return the row of the table that says why there is no output."""
        return {
            "input": str(self.source),
            "status": "failed",
            "method": self.settings["method"],
            "error": " ".join(cause.split()),
        }


def run_job(job: Job) -> Record:
    """Do what is missing for a file, and return its row of the table."""
    with (
        _ONE_AT_A_TIME,
        log_level("warning"),
        warnings.catch_warnings(record=True, action="ignore") as caught,
    ):
        warnings.simplefilter("always", RuntimeWarning)
        warnings.simplefilter("always", UserWarning)
        try:
            return _run(job, caught)
        except Exception as error:  # one bad file must not stop the others
            worded = ValueError | OSError | RuntimeError | ImportError
            plain = isinstance(error, worded) and str(error)
            return job.failure(plain or f"{type(error).__name__}: {error}")


def _run(job: Job, caught: list[warnings.WarningMessage]) -> Record:
    with _stage(job) as stage:
        earlier = _earlier_record(job)
        changed = earlier and _changed_file(job, earlier)
        if earlier and not (job.overwrite or changed) and _is_whole(job, earlier):
            return summary_row(_keep(job, earlier, stage), "skipped", job.folder)
        with bids.open_recording(job.source) as (before, files, sidecars):
            record = describe_input(job.source, files, job.folder)
            made, after, cleaner = _clean(job, before, sidecars, stage)
            doubts = [w for w in caught if issubclass(w.category, CleaningWarning)]
            record = made | record | {"warnings": _texts(caught)}
            record["scores"], concerns = _score(before, after, cleaner)
            record["concerns"] = _texts(doubts) + concerns
            _commit(job, stage, record, changed or None)
            if job.derivative:
                bids.copy_positions(job.source, job.root)
            if job.report:
                _add_report(job, stage, record, before, after, cleaner)
    return summary_row(record, "cleaned", job.folder)


def _texts(caught: list[warnings.WarningMessage]) -> list[str]:
    return list(dict.fromkeys(" ".join(str(w.message).split()) for w in caught))


@contextmanager
def _stage(job: Job) -> Iterator[Path]:
    """Make a hidden folder for the outputs, and remove any other of this name.

    That clears what a killed run left, and lets only one of two live runs finish.
    """
    name = relative_path(job.beside(".json"), job.root)
    prefix = f".{hashlib.sha256(os.fsencode(name)).hexdigest()[:16]}.partial-"
    with tempfile.TemporaryDirectory(
        prefix=prefix, dir=job.root, ignore_cleanup_errors=True
    ) as scratch:
        stage = Path(scratch, "outputs")
        stage.mkdir()
        for other in job.root.glob(prefix + "*"):
            if other != stage.parent:
                shutil.rmtree(other, ignore_errors=True)
        try:
            yield stage
        except OSError as error:
            if stage.exists():
                raise
            raise RuntimeError(
                f"Another run is writing {job.name} into the same folder. Run again "
                "when it has finished."
            ) from error


def _earlier_record(job: Job) -> Record | None:
    """Read the record of an earlier run, and refuse to mix other work with ours."""
    record = read_record(job.beside(".json"))
    if record is None:
        return None
    if not job.derivative and record["input"] not in {str(job.source), *job.known_as}:
        raise FileExistsError(
            f"Another run has just taken the name {job.name} for {record['input']}. "
            "Run again, and this file gets another name."
        )
    what = changed_setting(record, job.settings, job.cleaner)
    if what and not job.overwrite and (job.folder / record["output"]).exists():
        raise FileExistsError(
            f"{record['output']} exists, but was made with other settings ({what}). "
            + _REMEDY
        )
    return record


def _changed_file(job: Job, record: Record) -> Path | None:
    """Return a file of the recording that has changed or appeared since a record."""
    known = input_files(record, job.source)
    # The first records list neither marker files nor sidecars, so their age must tell.
    since = -1 if "input_digests" in record else job.beside(".json").stat().st_mtime_ns
    for file in [*own_files(job.source), *find_sidecars(job.source)]:
        if file not in known and file.stat().st_mtime_ns > since:
            return file
    return changed_input(record, job.source)


def _is_whole(job: Job, record: Record) -> bool:
    sizes = record["output_files"]
    found = stamps(job.folder / name for name in sizes)
    return [size for size, _ in found.values()] == list(sizes.values())


def _keep(job: Job, record: Record, stage: Path) -> Record:
    """Leave a finished output as it is; note where its input is, and add its report."""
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
        write_record(job.beside(".json"), record)
    if job.derivative:  # a kill may have come between the record and these
        bids.copy_positions(job.source, job.root)
    if job.report and not job.beside(".html").exists():
        with bids.open_recording(job.source) as (before, _, _):
            _mark_bads(before, job.settings["bads"])
            after = read_file(job.folder / record["output"])
            if isinstance(after, mne.io.BaseRaw):  # EDF is padded
                after.crop(tmax=(before.n_times - 1) / after.info["sfreq"])
            # Another release may have learned something else than this one would.
            same = "scores" in record and record.get("version") == __version__
            cleaner = _fitted(job, before) if same else None
            _add_report(job, stage, record, before, after, cleaner)
    return record


def _mark_bads(inst: Inst, bads: list[str]) -> None:
    if unknown := [name for name in bads if name not in inst.ch_names]:
        raise ValueError(
            f"There is no channel {listed(unknown)} to mark as bad. The channels are: "
            f"{listed(inst.ch_names, 20)}."
        )
    inst.info["bads"] = list(dict.fromkeys([*inst.info["bads"], *bads]))


def _fitted(job: Job, inst: Inst) -> EOGCleaner:
    if job.settings["fitted_cleaner"] is None:
        return clone(job.cleaner).fit(inst)
    return job.cleaner


def _clean(
    job: Job, before: Inst, sidecars: bids.Sidecars, stage: Path
) -> tuple[Record, Inst, EOGCleaner]:
    """Write the outputs into the stage; return their record, data and cleaner."""
    if job.derivative:
        output, fmt = bids.derivative_file(job.source, before, job.fmt)
        output_name(before, job.name, fmt)  # refuses what the format cannot hold
    else:
        output, fmt = output_name(before, job.name, job.fmt), job.fmt
    _mark_bads(before, job.settings["bads"])
    after = _working_copy(before, stage.parent / "data")
    cleaner = _fitted(job, after)
    after = cleaner.transform(after, copy=False)
    removed = amount_removed(before, after, cleaner)
    origin = f"mne-eogclean {__version__} {job.settings['method']}"
    lost = write_recording(after, stage / output, fmt, origin)
    if job.derivative:
        lost = bids.describe_output(after, stage / output, sidecars, job.source, origin)
    warn_of_losses(lost, fmt, job.derivative)
    output_files = {path.name: path.stat().st_size for path in sorted(stage.iterdir())}
    record = {
        "version": __version__,
        "mne_version": mne.__version__,
        "name": job.name,
        "folder": relative_path(job.folder, job.root),
        "output": output,
        **job.settings,
        "references": list(cleaner.references_),
        "removed": removed,
        "output_files": output_files,
    }
    return record, after, cleaner


def _score(before: Inst, after: Inst, cleaner: EOGCleaner) -> tuple[Record, list[str]]:
    """Return the scores that a report would show, and its concerns."""
    from ..report import assess, concerns

    try:
        pair, result, extent = assess(before, after, cleaner)
    except ValueError as error:  # the output is sound without them
        return {}, [f"The cleaning could not be scored: {error}"]
    shares = {
        "artifact_left_percent": result.left,
        "eeg_changed_percent": result.changed,
    }
    scores = {k: 100 * x if math.isfinite(x) else None for k, x in shares.items()}
    found = {"blinks": result.n_blinks, "assessed": extent.partition(";")[0]}
    return found | scores, concerns(pair, result)


def _n_bytes(raw: mne.io.BaseRaw) -> int:
    return 8 * len(raw.ch_names) * int(raw.n_times)


def _working_copy(inst: Inst, scratch: Path) -> Inst:
    """Return a loaded copy: in memory if it is small, else mapped from a file."""
    if inst.preload or _n_bytes(inst) <= _MOST_IN_MEMORY:
        return inst.load_data().copy()
    # A mapping that outgrows the disk would end the process without a word.
    needed, free = 1.5 * _n_bytes(inst), shutil.disk_usage(scratch.parent).free
    if needed > free:
        raise OSError(
            errno.ENOSPC,
            f"Cleaning this recording needs {needed / 1e9:.1f} GB of disk space in the "
            f"output folder, which has {free / 1e9:.1f} GB",
        )
    return mapped_copy(inst, scratch)


def _add_report(
    job: Job,
    stage: Path,
    record: Record,
    before: Inst,
    after: Inst,
    cleaner: EOGCleaner | None,
) -> None:
    from ..report import add_to_report, alerts

    target = job.beside(".html")
    try:
        report = mne.Report(title=job.source.name)
        if record["warnings"]:
            report.add_html(alerts(record["warnings"]), "Warnings")
        picks, eog = (None, None) if cleaner else (job.cleaner.picks, job.cleaner.eog)
        add_to_report(report, before, after, cleaner, picks=picks, eog=eog)
        report.save(stage / target.name, open_browser=False)
        publish(stage / target.name, target)
    except Exception as error:
        raise RuntimeError(
            f"The cleaned file is written, but its report failed: {error}"
        ) from error


def _commit(job: Job, stage: Path, record: Record, changed: Path | None) -> None:
    """Move the outputs into the folder; the record, which says so, comes last."""
    earlier = _earlier_record(job)
    # The file that users open follows the ones that it points to.
    names = sorted(record["output_files"], key=record["output"].__eq__)
    old_names = earlier["output_files"] if earlier else ()
    stale = []
    if job.overwrite:
        stale = [job.beside(".html").name, *old_names]
    else:
        gone = set(old_names) - set(names)
        if changed and any((job.folder / name).exists() for name in gone):
            raise _conflict(min(gone), changed)
        names = [name for name in names if _lacks(job, stage / name, changed)]
    inputs = job.protected | {Path(path).resolve() for path in record["input_files"]}
    for name in [*names, *stale]:
        if job.folder / name in inputs:
            raise FileExistsError(
                f"The output {name} is also an input of this run, and inputs are never "
                "replaced. Choose another output folder."
            )
    # Old and new parts of a recording must never be found side by side.
    job.folder.mkdir(parents=True, exist_ok=True)
    for name in [job.beside(".json").name, *stale]:
        (job.folder / name).unlink(missing_ok=True)
    for name in names:
        publish(stage / name, job.folder / name)
    write_record(job.beside(".json"), record)


def _lacks(job: Job, new: Path, changed: Path | None) -> bool:
    """Tell whether the folder lacks a new file or its end; refuse any other data."""
    old = job.folder / new.name
    if not old.exists():
        return True
    with old.open("rb") as first, new.open("rb") as second:
        while block := first.read(2**20):
            if block != second.read(len(block)):
                raise _conflict(old.name, changed)
        rest = bool(second.read(1))
    if rest and changed:  # not a file cut short, but one with more markers
        raise _conflict(old.name, changed)
    return rest


def _conflict(name: str, changed: Path | None) -> FileExistsError:
    why = f": {changed.name} has changed since it was made" if changed else ""
    return FileExistsError(f"{name} exists, with other data{why}. {_REMEDY}")
