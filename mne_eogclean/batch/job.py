"""One input of a run, and what to make of it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..cleaner.base import EOGCleaner
from .records import Record


@dataclass(frozen=True)
class Job:
    """All that a worker needs to clean one file."""

    source: Path
    root: Path  # the run's output folder
    folder: Path  # that, or a folder within it
    name: str  # the stem of the outputs
    earlier_paths: frozenset[str]  # of the input, in the records of earlier runs
    derivative: bool  # whether the outputs are BIDS
    cleaner: EOGCleaner
    settings: Record  # what was asked for, as the record has it
    read: dict[str, Any]  # arguments for MNE's reader
    fmt: str
    report: bool
    overwrite: bool
    protected: frozenset[Path]  # the run's inputs that lie in the output folder

    @property
    def record_path(self) -> Path:
        """The JSON record of the outputs."""
        return self._path("_record", ".json")

    @property
    def report_path(self) -> Path:
        """The HTML report."""
        return self._path("_report", ".html")

    def _path(self, bids_suffix: str, extension: str) -> Path:
        # Outside BIDS, each format has its own record and report.
        format_suffix = "" if self.fmt == "fif" else f"_{self.fmt}"
        suffix = bids_suffix if self.derivative else format_suffix
        return self.folder / (self.name + suffix + extension)

    def failure(self, cause: str) -> Record:
        """Return the row of the table that says why there is no output."""
        return {
            "input": str(self.source),
            "status": "failed",
            "method": self.settings["method"],
            "error": " ".join(cause.split()),
        }
