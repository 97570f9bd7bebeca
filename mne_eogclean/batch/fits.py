"""The fit that cleans a file: its own, or one that it shares with the subject's."""

import hashlib
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from sklearn.base import clone

from .._logging import listed, log, warn
from .._typing import Inst
from ..cleaner import steps
from ..cleaner.base import EOGCleaner
from ..recording import Recording
from ..recording.container import wrap
from .candidates import CHOICES, Choice, other_candidates
from .inputs import Input, mark_bads, open_input
from .job import Job
from .records import Record, file_digest
from .sidecars import bids_root, kind_of
from .subjects import is_named_like_subject, session_of, short_names, subject_of

GROUPINGS = {"subject": subject_of, "session": session_of}


def group_jobs(jobs: list[Job], fit_by: str | None) -> list[list[Job]]:
    """Return the jobs in groups that share a fit, and say which these are."""
    if fit_by is None:
        return [[job] for job in jobs]
    groups = defaultdict(list)
    for job in sorted(jobs, key=lambda job: job.label):  # however they were given
        owner = GROUPINGS[fit_by](job.source)
        datatype = job.source.parent.name if bids_root(job.source) else ""
        groups[owner, datatype].append(job)
    for group in groups.values():
        log(f"One fit for {listed([job.label for job in group])}")
    shared = [group for group in groups.values() if len(group) > 1]
    guessed = [subject_of(x[0].source) for x in shared if _is_guessed(x, jobs)]
    if names := sorted(short_names(guessed).values()):
        warn(
            f"The paths do not tell the subjects for sure, and each of these folders "
            f"counts as one: {listed(names)}. If one holds several people, give each a "
            "folder such as s01, and run again with --overwrite (overwrite=True)."
        )
    if len(jobs) > 1 and not shared:
        warn(
            f"No two files seem to be of one {fit_by}, so each has its own fit. Name "
            "them as in s01/ses-1/run1.edf or s01_ses-1_run1.edf."
        )
    return list(groups.values())


def _is_guessed(group: list[Job], jobs: list[Job]) -> bool:
    """Tell whether a group's folder may well hold several people."""
    subject = subject_of(group[0].source)
    if bids_root(group[0].source):
        return False
    # S1/ann/ and S1/bob/ look just like s1/pre/ and s1/post/, unless there is an s2.
    holds_all = all(subject in job.source.parents for job in jobs)
    several_folders = len({session_of(job.source) for job in group}) > 1
    return not is_named_like_subject(subject) or (holds_all and several_folders)


class Cleaning(NamedTuple):
    """What cleaning a file gives."""

    after: Inst
    cleaner: EOGCleaner
    recording: Recording | None  # of the input, if the cleaner's serves the measures


def _cleaning(cleaner: EOGCleaner, step: str, before: Inst, copy: Inst) -> Cleaning:
    """Run a cleaner's ``step``, and keep its recording to spare another scan."""
    if getattr(type(cleaner), step) is not getattr(EOGCleaner, step):  # a user's own
        return Cleaning(getattr(cleaner, step)(copy, copy=False), cleaner, None)
    after, recording = getattr(steps, step)(cleaner, copy, copy=False)
    return Cleaning(after, cleaner, recording and recording.for_measures(wrap(before)))


class Fit:
    """Fits the cleaner of a group of jobs when it is first needed, and applies it."""

    def __init__(self, jobs: list[Job]) -> None:
        self._jobs = jobs
        self._done: dict[str, tuple[EOGCleaner, list[warnings.WarningMessage]]] = {}

    @cached_property
    def settings(self) -> Record:
        """The part of a record that names the files of a shared fit, with digests."""
        if self._jobs[0].settings["fit_by"] is None:
            return {}
        digests = {}
        for job in self._jobs:
            # One that cannot be read fails with its cause when its own turn comes.
            with (
                suppress(Exception),
                warnings.catch_warnings(action="ignore"),
                _open(job) as source,
            ):
                digests[job.label] = _digest(source.files)
        return {"fitted_on": digests}

    def clean(
        self, job: Job, before: Inst, copy: Inst, choice: Choice | None
    ) -> Cleaning:
        """Clean a copy of a job's recording in place."""
        if job.settings["fitted_cleaner"] or len(self._members) > 1:
            cleaner = self.cleaner(job, copy, choice)
            return _cleaning(cleaner, "transform", before, copy)
        with _unfitted(job, choice) as cleaner:
            return _cleaning(cleaner, "fit_transform", before, copy)

    def cleaner(self, job: Job, inst: Inst, choice: Choice | None) -> EOGCleaner:
        """Return the fitted cleaner for a job's recording."""
        if job.settings["fitted_cleaner"]:
            if choice:
                raise other_candidates()
            return job.cleaner
        with _unfitted(job, choice) as cleaner:
            if len(self._members) < 2:
                return cleaner.fit(inst)
            if (key := str(choice and choice.select)) not in self._done:
                with warnings.catch_warnings(record=True) as caught:
                    self._done[key] = self._fit_on_all(cleaner), caught
        cleaner, caught = self._done[key]
        for warning in caught:  # they belong in each file's record
            warn(str(warning.message), warning.category)
        return cleaner

    @property
    def _members(self) -> list[Job]:
        readable = self.settings.get("fitted_on", {})
        return [job for job in self._jobs if job.label in readable]

    def _fit_on_all(self, cleaner: EOGCleaner) -> EOGCleaner:
        with ExitStack() as stack:
            with warnings.catch_warnings(action="ignore"):  # each job gives its own
                sources = [stack.enter_context(_open(job)) for job in self._members]
            try:
                return cleaner.fit([source.inst for source in sources])
            except (ValueError, TypeError) as error:
                labels = ", ".join(job.label for job in self._members)
                raise ValueError(
                    f"One fit for {labels} (counted from 0) failed: {error} Without "
                    "--fit-by (fit_by=), each file has its own."
                ) from error
            finally:
                for source in sources:
                    source.require_unchanged()


@contextmanager
def _open(job: Job) -> Iterator[Input]:
    with open_input(job.source, job.read) as source:
        mark_bads(source.inst, job.settings["bads"])
        yield source


def _digest(files: list[Path]) -> str:
    # scans.tsv grows with each session, and has no bearing on a fit.
    digests = sorted(file_digest(x) for x in files if kind_of(x) != "scans.tsv")
    return hashlib.sha256("".join(digests).encode()).hexdigest()[:16]


@contextmanager
def _unfitted(job: Job, choice: Choice | None) -> Iterator[EOGCleaner]:
    """Yield a new cleaner, which is set to remove what a person has chosen."""
    cleaner = clone(job.cleaner)
    if choice is None:
        yield cleaner
        return
    if "select" not in cleaner.get_params(deep=False):
        raise other_candidates()
    if not isinstance(cleaner.select, str | None):
        warn(f"For this file, the choice in {CHOICES} counts instead of select.")
    try:
        yield cleaner.set_params(select=choice.select)
    except ValueError as error:
        if "select" not in str(error):
            raise
        raise ValueError(
            f"The choice in {CHOICES} cannot be applied: {error} To choose anew, set "
            "this file's status back to what is under 'proposed', and run again."
        ) from error
