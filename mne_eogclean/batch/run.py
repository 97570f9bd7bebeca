"""A run over many files."""

import logging
import os
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd
from mne.utils import logger
from tqdm import tqdm

from .._checks import check_choice, check_number
from .._clean import make_cleaner
from .._docs import fill_doc
from .._files import remove_partial_files
from .._logging import CleaningWarning, listed, log_level, warn
from .._typing import EOGSpec, Picks, Verbose
from ..cleaner.base import EOGCleaner
from ..cleaner.steps import check_params
from .candidates import CHOICES, recorded_choice
from .choices import read_choices, update_choices, warn_of_unused_edits
from .derivative import start_derivative
from .fits import GROUPINGS, group_jobs
from .flags import is_minor
from .formats import check_format
from .job import Job
from .names import assign_labels, assign_places
from .page import PAGE, write_page
from .readers import arguments_for, check_read
from .records import Record, find_records, reader_settings, settings
from .remedies import ON_COMMAND_LINE
from .runners import run_locally, run_on_cluster
from .sources import find_sources
from .summary import SUMMARY, folder_rows, mixed_releases, summary_table, write_summary


@fill_doc
def clean_files(
    fnames: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    output_dir: str | os.PathLike[str],
    method: str | EOGCleaner = "auto",
    *,
    picks: Picks = None,
    eog: EOGSpec = None,
    bads: str | Iterable[str] | None = None,
    subject: str | Iterable[str] | None = None,
    session: str | Iterable[str] | None = None,
    task: str | Iterable[str] | None = None,
    read: Mapping[str, Any] | None = None,
    fit_by: str | None = None,
    annotate: bool = False,
    fmt: str = "fif",
    report: bool = False,
    overwrite: bool = False,
    n_jobs: int = 1,
    scheduler: str | None = None,
    verbose: Verbose = None,
    **params: Any,
) -> pd.DataFrame:
    """Clean files into a folder, as ``mne-eogclean clean`` does.

    Each output is read back and gets a JSON record, and the folder gets a table,
    ``eogclean_summary.csv``. A file that fails is named in a warning and in the table,
    and the others go on. A :class:`CleaningWarning` names the files that need a look.
    A second run does only what is missing, and applies your edits of
    ``eogclean_choices.tsv``. See :doc:`/batch`, :doc:`/study` and :doc:`/bids`.

    Parameters
    ----------
    fnames : path-like | list of path-like
        Whatever :func:`mne.io.read_raw` reads, and epochs in FIF or EEGLAB files.
        A folder is searched for recordings, and its layout is kept. The root of a BIDS
        data set gives a derivative data set; this needs the extra ``bids``. Patterns
        such as ``"data/*.edf"`` are expanded.
    output_dir : path-like
        The folder for the outputs, which is made if need be.
    method : str | instance of EOGCleaner
        One of :func:`list_methods`, or a cleaner. An unfitted cleaner is fitted on each
        file. A fitted one, as from :func:`read_cleaner`, is applied as it is.
    %(picks)s
    %(eog)s
    bads : str | list of str | None
        Channels to mark as bad in every file, besides its own.
    subject, session, task : str | list of str | None
        The labels to choose from a BIDS data set, such as ``"01"``. By default, all.
    read : dict | None
        Arguments for MNE's readers, such as ``{"ch_type": "eeg"}`` for Nicolet files.
        Each goes to the files whose reader takes it.
    fit_by : 'subject' | 'session' | None
        Fit once on all the given runs of each subject or session, as their paths tell;
        see :ref:`fit-by`. By default, each file has its own fit.
    annotate : bool
        Whether to add the blinks and saccades to each output's annotations, and to
        write their :func:`table <ocular_events_table>`. Epochs get only the table.
    fmt : 'fif' | 'edf' | 'brainvision' | 'eeglab'
        The format of the outputs. All but FIF need the extra ``export``, and lose
        some information, which a warning names. BIDS does not allow FIF for EEG, so
        BrainVision takes its place there.
    report : bool
        Whether to write an HTML report for each file, and a page on all of them.
    overwrite : bool
        Whether to clean finished files again, and replace their outputs. Inputs are
        never replaced, and a person's choice of candidates is kept.
    n_jobs : int
        How many files to clean at a time, with -1 for one a core.
    scheduler : str | None
        The address of a Dask scheduler whose workers are to clean the files. They must
        find the files and the folder under the same paths.
    %(verbose)s
    **params : dict
        Parameters of the method's class, such as ``order=5``.

    Returns
    -------
    summary : pandas.DataFrame
        A row for each recording, in order. Its ``status`` is ``'cleaned'``,
        ``'skipped'`` (done before) or ``'failed'``, with the cause under ``error``.
        Under ``check`` are the reasons to look at the result, if there are any.
    """
    check_format(fmt)
    check_choice("fit_by", fit_by, (None, *GROUPINGS))
    check_choice("annotate", annotate, (True, False))
    check_choice("report", report, (True, False))
    check_choice("overwrite", overwrite, (True, False))
    check_number("n_jobs", n_jobs, -1024, 1024, integer=True)
    if n_jobs == 0 or (scheduler is not None and n_jobs != 1):
        raise ValueError(
            "The number of jobs must not be 0, and cannot be set together with a "
            f"scheduler, whose workers decide it; got {n_jobs}."
        )
    shared = {"picks": picks, "eog": eog}
    params |= {name: value for name, value in shared.items() if value is not None}
    cleaner, asked = _cleaner_and_settings(method, params)
    asked |= {"bads": _check_bads(bads), "annotate": bool(annotate), "fit_by": fit_by}
    if fit_by and asked["fitted_cleaner"]:
        raise ValueError(
            "A fitted cleaner is applied as it is, so --fit-by (fit_by=) cannot be "
            f"set. To fit on each {fit_by}, name the method instead."
        )
    folder = Path(output_dir).expanduser().resolve()
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(
            f"The output must be a folder, but {folder} is a file."
        )
    filters = {"subject": subject, "session": session, "task": task}
    sources = find_sources(fnames, folder, filters)
    read = check_read(read, [source.path for source in sources])
    records = find_records(folder)
    places = assign_places(sources, folder, records)
    labels = assign_labels(sources, places, folder, records)
    choices = read_choices(folder)
    for study in {source.study for source in sources if source.study}:
        check_format("brainvision" if fmt == "fif" else fmt)
        start_derivative(study, folder)
    folder.mkdir(parents=True, exist_ok=True)
    remove_partial_files(folder)
    inputs = {p for source in sources for p in (source.path, source.path.resolve())}
    protected = frozenset(path for path in inputs if path.is_relative_to(folder))
    jobs = []
    for source, place, label in zip(sources, places, labels, strict=True):
        arguments = arguments_for(source.path, read)
        own_settings = asked | reader_settings(arguments)
        if source.study:  # a BIDS recording has one output, in whichever format
            own_settings["format"] = fmt
        job = Job(
            source.path,
            folder,
            place.folder,
            place.name,
            label,
            place.earlier_paths,
            derivative=source.study is not None,
            cleaner=cleaner,
            settings=own_settings,
            read=arguments,
            choice=choices.get(label),
            fmt=fmt,
            report=report,
            overwrite=overwrite,
            protected=protected,
            on_command_line=ON_COMMAND_LINE.get(),
        )
        jobs.append(job)
    with log_level(verbose):
        known = {*labels, *(record.get("file", "") for record in records.values())}
        warn_of_unused_edits(folder, choices, known)
        # Before any record is replaced, since a kill must not take a choice with it.
        _update_choices(folder, records)
        groups = group_jobs(jobs, fit_by)
        if scheduler is None:
            finished = run_locally(groups, n_jobs)
        else:
            finished = run_on_cluster(groups, scheduler)
        silent = not logger.isEnabledFor(logging.INFO)
        each = chain.from_iterable(finished)
        bar = tqdm(each, "Cleaning", len(jobs), unit="file", disable=silent)
        rows = {row["input"]: row for row in bar}
        latest = {job.record_path: rows[str(job.source)] for job in jobs}
        _conclude(latest, folder, protected, report)
    return summary_table(list(latest.values()))


def _cleaner_and_settings(
    method: str | EOGCleaner, params: dict[str, Any]
) -> tuple[EOGCleaner, dict[str, Any]]:
    """Return the cleaner and its settings; a wrong parameter stops the run here."""
    if isinstance(method, EOGCleaner) and method.__sklearn_is_fitted__():
        if params:
            raise ValueError(
                f"A fitted cleaner is applied as it is, so {listed(list(params))} "
                "cannot be set. To fit each file anew, name the method instead."
            )
        return method, settings(method, fitted=True)
    cleaner = make_cleaner(method, **params)
    check_params(cleaner)
    return cleaner, settings(cleaner, fitted=False)


def _check_bads(bads: Any) -> list[str]:
    if bads is None:
        return []
    several = isinstance(bads, Iterable) and not isinstance(bads, str)
    names = list(bads) if several else [bads]
    if not all(isinstance(name, str) for name in names):
        raise TypeError(f"bads must be the names of channels; got {bads!r}.")
    return sorted(set(map(str, names)))


def _conclude(
    latest: dict[Path, Record], folder: Path, protected: frozenset[Path], report: bool
) -> None:
    """Write the table and the page, and tell how it went, even if the disk is full."""
    rows = list(latest.values())
    overview = folder / (PAGE if report else SUMMARY)
    try:
        records = find_records(folder)
        rows = folder_rows(latest, folder, records)
        _update_choices(folder, records)
        _warn_of_unequal_choices(records.values())
        if folder / SUMMARY not in protected:
            write_summary(rows, folder)
        if report or (folder / PAGE).exists():
            write_page(rows, folder)
    finally:
        counts = Counter(row["status"] for row in latest.values())
        tally = ", ".join(f"{count} {status}" for status, count in counts.most_common())
        logger.info(f"{tally}; see {overview}")
        _repeat_warnings(list(latest.values()))
        if mixed := mixed_releases(rows):
            warn(f"{folder}: {mixed}")
        _warn_of_files_to_check(rows, folder)


def _update_choices(folder: Path, records: dict[Path, Record]) -> None:
    try:
        update_choices(folder, records.values())
    except (OSError, ValueError) as error:  # somebody is editing it
        warn(f"{CHOICES} is not up to date: {error} Close it, and run again.")


def _warn_of_unequal_choices(records: Iterable[Record]) -> None:
    """Warn where a person has overruled a shared fit in only some of its files."""
    fits = defaultdict(list)
    for record in records:
        if "fitted_on" in record and "fit" in record:
            fits[record["fit"]].append(record)
    for group in fits.values():
        choices = [*map(recorded_choice, group)]
        if any(choice != choices[0] for choice in choices):
            warn(
                f"{listed([record['file'] for record in group])} share one fit, but "
                f"not one choice. To treat them alike, edit each in {CHOICES}."
            )


def _warn_of_files_to_check(rows: list[Record], folder: Path) -> None:
    """List the doubtful files, each with the first sentence of its reasons."""
    if doubtful := [row for row in rows if row.get("check")]:
        lines = [f"Check {len(doubtful)} of the {len(rows)} files in {folder}:"]
        for row in doubtful:
            reasons = (text.split(". ")[0] for text in row["check"].splitlines())
            lines.append(
                f"  {row['file']}: {'; '.join(r.rstrip('.') for r in reasons)}"
            )
        warn("\n".join(lines), CleaningWarning)


def _repeat_warnings(rows: list[Record]) -> None:
    """Give each warning once, with the files that gave it, and then the failures."""
    files = defaultdict(list)
    for row in (row for row in rows if row["status"] == "cleaned"):
        for text in row["warnings"].splitlines():
            about_result = text in row["check"] or is_minor(text)
            kind = CleaningWarning if about_result else RuntimeWarning
            files[text, kind].append(row["file"])
    for (text, kind), names in files.items():
        warn(f"{listed(names, 3)}: {text}", kind)
    for row in rows:
        if row["status"] == "failed":
            warn(f"Could not clean {row['input']}: {row['error']}")
