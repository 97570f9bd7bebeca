"""Noticing that a file has lost samples. MNE reads most such files as far as they go.

A file fails if what is left cannot be trusted. Otherwise it is cleaned, and listed
among those to check: the rest may be all that the user has.
"""

import re
from pathlib import Path
from typing import NoReturn

import mne

from .._logging import CleaningWarning, warn
from .readers import own_files, reader_name

# The words of MNE's warning about a short file, by reader.
_FATAL_WARNINGS = {"fif": "Invalid tag with only", "cnt": "larger than file size"}
_OTHER_WARNINGS = {
    "curry": "sample count from header doesn't match",
    "eximia": "the file is likely truncated",
    "persyst": "annotation(s) that were outside data range",
}
_EDF_RECORD_COUNT, _EDF_RECORD_SECONDS = slice(236, 244), slice(244, 252)  # bytes
_BRAINVISION_BYTES = {"short": 2, "int": 4, "single": 4}  # a value, by orig_format
_TOLERANCE_S = 1.0  # writers round the duration, and set markers just after the end


def refuse_truncated(path: Path, cause: Exception | None = None) -> NoReturn:
    """Say that a file cannot be cleaned, since its end is missing."""
    size = sum(file.stat().st_size for file in own_files(path))
    raise ValueError(
        f"{path.name} is truncated: it ends after {size} bytes, in the middle of the "
        "recording. Copy or download it again."
    ) from cause


def check_warnings(path: Path, messages: list[str]) -> None:
    """Act on those of a reader's warnings that mean lost samples."""
    reader = reader_name(path) or ""
    for message in messages:
        if reader in _FATAL_WARNINGS and _FATAL_WARNINGS[reader] in message:
            refuse_truncated(path)
        if reader in _OTHER_WARNINGS and _OTHER_WARNINGS[reader] in message:
            _flag(f'MNE warns "{message.rstrip(".")}"')


def check_length(path: Path, raw: mne.io.BaseRaw) -> None:
    """Compare a recording's length with all that its own files say of it."""
    reader = reader_name(path)
    if reader in ("edf", "bdf"):
        with path.open("rb") as file:
            header = file.read(_EDF_RECORD_SECONDS.stop)
        count, record_seconds = (
            float(header[field].partition(b"\0")[0])
            for field in (_EDF_RECORD_COUNT, _EDF_RECORD_SECONDS)
        )
        # The count is -1 if the recording was not stopped, and then tells nothing.
        seconds = count * record_seconds
        check_duration(raw, seconds, "its header states", 1 / raw.info["sfreq"])
    elif reader == "brainvision":
        _check_brainvision(path, raw)
    elif reader != "fif" and not raw.preload:
        # The others count samples by the header, and fail on reaching missing ones.
        raw.get_data(stop=1)
        try:
            raw.get_data(start=raw.n_times - 1)
        except (ValueError, RuntimeError, IndexError, AssertionError) as error:
            refuse_truncated(path, error)


def _check_brainvision(path: Path, raw: mne.io.BaseRaw) -> None:
    header, sfreq = path.read_bytes(), raw.info["sfreq"]

    def setting(name: bytes) -> bytes:
        match = re.search(rb"(?im)^%b\s*=\s*(\w+)" % name, header)
        return match[1].upper() if match else b""

    stated = int(setting(b"DataPoints")) if setting(b"DataPoints").isdigit() else 0
    marker_files = [f for f in own_files(path) if f.suffix in (".vmrk", ".amrk")]
    markers = b"\n".join(file.read_bytes() for file in marker_files)
    positions = re.findall(rb"(?m)^Mk\d+=[^,\n]*,[^,\n]*,(\d+)", markers)
    last_marker = max(map(int, positions), default=0)
    ends_within_sample = False
    if setting(b"DataFormat") == b"BINARY" and path.suffix.lower() == ".vhdr":
        sample_bytes = len(raw.ch_names) * _BRAINVISION_BYTES[raw.orig_format]
        ends_within_sample = Path(raw.filenames[0]).stat().st_size % sample_bytes > 0
    # Stored channel by channel, a short file would be read with its channels mixed.
    if setting(b"DataOrientation") == b"VECTORIZED" and (
        stated > raw.n_times
        or ends_within_sample
        or (not stated and last_marker > raw.n_times + _TOLERANCE_S * sfreq)
    ):
        refuse_truncated(path)
    if stated:
        check_duration(raw, stated / sfreq, "its header states", 1 / sfreq)
    elif last_marker > raw.n_times + _TOLERANCE_S * sfreq:
        check_duration(raw, last_marker / sfreq, "its markers go on to")
    elif ends_within_sample:
        _flag("its data file ends in the middle of a sample")


def check_duration(
    raw: mne.io.BaseRaw, seconds: float, says: str, tolerance: float = _TOLERANCE_S
) -> None:
    """Flag a recording that is shorter than ``seconds``, which ``says`` introduces."""
    duration = raw.n_times / raw.info["sfreq"]
    if seconds > duration + tolerance:
        _flag(f"it holds {duration:g} s, but {says} {seconds:g} s")


def _flag(evidence: str) -> None:
    warn(
        f"The input seems truncated: {evidence}. The samples that are there are "
        "cleaned. If you have a whole copy, clean that with --overwrite.",
        CleaningWarning,
    )
