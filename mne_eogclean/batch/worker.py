"""The steps of one job: read, clean, write, score, and report."""

import math
import threading
import warnings
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import mne

from .. import __version__
from .._files import publish, relative_path
from .._logging import CleaningWarning, log_level, warn
from .._typing import Inst
from ..cleaner.base import EOGCleaner
from . import derivative, eeglab_fields
from .candidates import CHOICES, describe_candidates, recorded_choice, wanted_choice
from .events import annotate, write_events
from .fits import Cleaning, Fit
from .flags import is_minor, worst_moment
from .formats import output_name, warn_of_losses, write_recording
from .inputs import Input, mark_bads, open_input
from .job import Job
from .outputs import (
    earlier_record,
    find_changed_input,
    outputs_are_complete,
    publish_outputs,
    update_input_paths,
)
from .reading import read_output
from .records import (
    Record,
    amount_removed,
    describe_input,
    describe_outputs,
    hand_picked,
)
from .staging import detect_full_disk, open_stage, working_copy
from .summary import summary_row

if TYPE_CHECKING:  # it imports Matplotlib, which a run that skips all does not need
    from ..report import Assessment

# Warnings and MNE's log level belong to the process, and a Dask worker has threads.
_ONE_AT_A_TIME = threading.Lock()


def run_group(jobs: list[Job]) -> list[Record]:
    """Do what is missing for files that share a fit, and return their rows."""
    fit = Fit(jobs)
    return [_run_job(job, fit) for job in jobs]


def _run_job(job: Job, fit: Fit) -> Record:
    with (
        _ONE_AT_A_TIME,
        log_level("warning"),
        warnings.catch_warnings(record=True, action="ignore") as caught,
    ):
        warnings.simplefilter("always", RuntimeWarning)
        warnings.simplefilter("always", UserWarning)
        try:
            job = replace(job, settings=job.settings | fit.settings)
            with open_stage(job) as stage:
                return _run(job, fit, stage, caught)
        except Exception as error:  # one bad file must not stop the others
            self_explaining = ValueError | OSError | RuntimeError | ImportError
            if isinstance(error, self_explaining) and str(error):
                return job.failure(str(error))
            return job.failure(f"{type(error).__name__}: {error}")


def _run(
    job: Job, fit: Fit, stage: Path, caught: list[warnings.WarningMessage]
) -> Record:
    earlier = earlier_record(job)
    changed = find_changed_input(job, earlier) if earlier else None
    choice = wanted_choice(job.choice, earlier)
    # An edit of the choices asks for new outputs, but only of the same input.
    edited = earlier is not None and choice != recorded_choice(earlier)
    may_skip = not (job.overwrite or changed)
    if earlier and may_skip and outputs_are_complete(job, earlier) and not edited:
        _complete_earlier_run(job, fit, earlier, stage)
        return summary_row({"file": job.label} | earlier, "skipped", job.folder)
    from ..report import Assessment

    if earlier and not choice:
        _warn_of_lost_selection(job, earlier)
    with open_input(job.source, job.read) as source:
        about_input = describe_input(job.source, source.files, job.folder)
        output, fmt = _output_file(job, source.inst)
        mark_bads(source.inst, job.settings["bads"])
        cleaning = fit.clean(job, source.inst, working_copy(source.inst, stage), choice)
        after, cleaner, recording = cleaning
        record = _describe(job, output, source.inst, after, cleaner)
        if not job.settings["fitted_cleaner"]:
            record |= describe_candidates(cleaner, choice, earlier)
        with detect_full_disk(stage):
            _write(job, source, cleaning, stage / output, fmt)
        record |= describe_outputs(sorted(stage.iterdir()))
        assessment = Assessment(source.inst, after, cleaner, recording=recording)
        del cleaning, recording  # lets the assessment free the recording's scan
        record |= about_input | _verdict(job, assessment, caught)
        source.require_unchanged()
        replaces = job.overwrite or (edited and not changed)
        publish_outputs(job, stage, record, changed, replaces)
        if job.derivative:
            derivative.copy_shared_files(job.source, job.root)
        if job.report:
            _write_report(job, stage, record, source, assessment)
    return summary_row(record, "cleaned", job.folder)


def _warn_of_lost_selection(job: Job, earlier: Record) -> None:
    select = hand_picked(earlier)
    if select is not None and hand_picked(job.settings) is None:
        warn(
            f"The earlier output had the candidates {select} removed by hand, and now "
            f"the method has chosen. A choice in {CHOICES} holds in every later run."
        )


def _verdict(
    job: Job, assessment: "Assessment", caught: list[warnings.WarningMessage]
) -> Record:
    """Return the part of a record that says how the cleaning went."""
    kinds = {job.worded(str(w.message)): w.category for w in caught}
    doubts = [
        text
        for text, kind in kinds.items()
        if issubclass(kind, CleaningWarning) and not is_minor(text)
    ]
    scores, concerns = _score(assessment)
    reasons = [*doubts, *map(job.worded, concerns)]
    verdict = {"warnings": list(kinds), "scores": scores, "concerns": reasons}
    if scores and reasons:
        verdict["worst_moment"] = worst_moment(assessment, reasons)
    return verdict


def _complete_earlier_run(job: Job, fit: Fit, record: Record, stage: Path) -> None:
    """Leave finished outputs as they are, and add what comes after their record."""
    update_input_paths(job, record)
    if job.derivative:
        derivative.copy_shared_files(job.source, job.root)
    if not job.report or job.report_path.exists():
        return
    from ..report import Assessment

    with open_input(job.source, job.read) as source:
        before = source.inst
        mark_bads(before, job.settings["bads"])
        after = read_output(job.folder / record["output"])
        if isinstance(after, mne.io.BaseRaw):  # EDF is padded
            after.crop(tmax=(before.n_times - 1) / after.info["sfreq"])
        if "scores" not in record or record.get("version") != __version__:
            cleaner = None  # another release may have learned something else
        else:
            cleaner = fit.cleaner(job, before, recorded_choice(record))
        picks, eog = (None, None) if cleaner else (job.cleaner.picks, job.cleaner.eog)
        assessment = Assessment(before, after, cleaner, picks, eog)
        _write_report(job, stage, record, source, assessment)


def _output_file(job: Job, inst: Inst) -> tuple[str, str]:
    """Return the name and the format of the output; refuse what that cannot hold."""
    if not job.derivative:
        return output_name(inst, job.name, job.fmt), job.fmt
    output, fmt = derivative.output_file(job.source, inst, job.fmt)
    output_name(inst, job.name, fmt)
    return output, fmt


def _describe(
    job: Job, output: str, before: Inst, after: Inst, cleaner: EOGCleaner
) -> Record:
    """Return the part of a record that says what was done."""
    return {
        "version": __version__,
        "mne_version": mne.__version__,
        "name": job.name,
        "file": job.label,
        "folder": relative_path(job.folder, job.root),
        "output": output,
        **job.settings,
        "references": list(cleaner.references_),
        "removed": amount_removed(before, after, cleaner),
    }


def _write(job: Job, source: Input, cleaning: Cleaning, path: Path, fmt: str) -> None:
    """Write the cleaned recording with any sidecars, and say what they do not keep."""
    after, events = cleaning.after, None
    if (
        job.settings["annotate"]
        and job.derivative
        and not isinstance(after, mne.io.BaseRaw)
    ):
        warn(
            "In BIDS, only continuous recordings get the eyes' events, and not epochs."
        )
    elif job.settings["annotate"]:
        events = annotate(source.inst, cleaning)
    origin = f"mne-eogclean {__version__} {job.settings['method']}"
    fields = eeglab_fields.fields_to_keep(source, fmt)
    lost = write_recording(after, path, fmt, origin, fields)
    if job.derivative:
        lost = derivative.write_sidecars_of(after, path, source, origin, events)
    elif events is not None:
        write_events(events, path.with_name(job.events_path.name))
    warn_of_losses(lost, fmt, job.derivative)


def _score(assessment: "Assessment") -> tuple[Record, list[str]]:
    """Return the scores that a report would show, and its concerns."""
    try:
        result, pair = assessment.scores, assessment.pair
    except ValueError as error:  # the output is sound without them
        return {}, [f"The cleaning could not be scored: {error}"]
    minutes = int(pair.good.sum()) / pair.sfreq / 60 or math.nan
    numbers = {
        "blinks": result.n_blinks,
        "blinks_per_minute": result.n_blinks / minutes,
        "saccades_per_minute": result.n_saccades / minutes,
        "blinks_left_percent": 100 * assessment.judge.blinks_left(),
        "artifact_left_percent": 100 * result.left,
        "eeg_changed_percent": 100 * result.changed,
    }
    scores: Record = {k: x if math.isfinite(x) else None for k, x in numbers.items()}
    scores["assessed"] = assessment.extent
    return scores, [concern.text for concern in assessment.concerns]


def _write_report(
    job: Job, stage: Path, record: Record, source: Input, assessment: "Assessment"
) -> None:
    from ..report import add_section, alerts

    staged = stage / job.report_path.name
    try:
        report = mne.Report(title=job.label)
        if record["warnings"]:
            report.add_html(alerts(record["warnings"]), "Warnings")
        concerns = [job.worded(concern.text) for concern in assessment.concerns]
        add_section(report, assessment, concerns)
        report.save(staged, open_browser=False)
        source.require_unchanged()
        publish(staged, job.report_path)
    except Exception as error:
        raise RuntimeError(
            f"The cleaned file is written, but its report failed: {error}"
        ) from error
