"""One input of a run, and what to make of it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..cleaner.base import EOGCleaner
from .candidates import Choice
from .records import Record
from .remedies import as_flags, for_batch


@dataclass(frozen=True)
class Job:
    """All that a worker needs to clean one file."""

    source: Path
    root: Path  # the run's output folder
    folder: Path  # that, or a folder within it
    name: str  # the stem of the outputs
    label: str  # what the user sees it called; see names.py
    earlier_paths: frozenset[str]  # of the input, in the records of earlier runs
    derivative: bool  # whether the outputs are BIDS
    cleaner: EOGCleaner
    settings: Record  # what was asked for, as the record has it
    read: dict[str, Any]  # arguments for MNE's reader
    choice: Choice | None  # as the table of choices has it
    fmt: str
    report: bool
    overwrite: bool
    protected: frozenset[Path]  # the run's inputs that lie in the output folder
    on_command_line: bool

    @property
    def record_path(self) -> Path:
        """The JSON record of the outputs."""
        return self._path("_record", ".json")

    @property
    def report_path(self) -> Path:
        """The HTML report."""
        return self._path("_report", ".html")

    @property
    def events_path(self) -> Path:
        """The table of blinks and saccades, outside BIDS."""
        return self._path("", "_events.tsv")

    def _path(self, bids_suffix: str, extension: str) -> Path:
        # Outside BIDS, each format has its own record and report.
        format_suffix = "" if self.fmt == "fif" else f"_{self.fmt}"
        suffix = bids_suffix if self.derivative else format_suffix
        return self.folder / (self.name + suffix + extension)

    def worded(self, message: str) -> str:
        """Return a message on one line, with a remedy in the user's terms."""
        message = for_batch(" ".join(message.split()))
        return as_flags(message) if self.on_command_line else message

    def failure(self, cause: str) -> Record:
        """Return the row of the table that says why there is no output."""
        return {
            "input": str(self.source),
            "file": self.label,
            "status": "failed",
            "method": self.settings["method"],
            "error": self.worded(cause),
        }
