"""Reading one recording's own files, and saying why that fails."""

import inspect
import re
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import mne
import numpy as np

from .._logging import log_level, warn
from .._typing import Inst
from . import damage
from .readers import arguments_for, parameters_of, reader_name, reader_of

RECIPES = 'See "Headset files" in the manual (docs/headsets.rst) for a short recipe.'
_NEED_A_RECIPE = {
    ".csv": "a table of text, as from a headset",
    ".tsv": "a table of text, as from a headset",
    ".txt": "text, as from OpenBCI",
    ".xdf": "an XDF file",
    ".xdfz": "an XDF file",
}
# FieldTrip's channels are then those in the file; BCI2000 cannot be read on demand.
_NEEDED: dict[str, dict[str, Any]] = {
    "fieldtrip": {"info": None},
    "bci2k": {"preload": True},
}
# What to pass for an argument that a reader needs, or names in its error.
_SUGGESTED = {
    "allow_maxshield": "allow_maxshield=yes",
    "ch_type": "ch_type=eeg or ch_type=seeg",
    "data_format": "data_format=int16 or data_format=int32",
    "encoding": "encoding=latin1",
    "password": "password=...",
    "uint16_codec": "uint16_codec=latin1",
}
# From one sample to the next, EEG moves by microvolts. Two 16-bit values that are read
# as one of 32 bits move 65,536 times as far.
_MAX_EEG_STEP_V = 0.01
_PROBE_SAMPLES = 10_000


def read_file(path: Path, read: Mapping[str, Any] | None = None) -> Inst:
    """Open a file as Raw, without loading it, or else as Epochs.

    ``read`` has arguments for its reader.
    """
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}.")
    with log_level("warning"), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RuntimeWarning)
        warnings.filterwarnings("ignore", ".*does not conform to MNE naming")
        try:
            inst, cause = _open(path, dict(read or {})), None
        except Exception as error:  # each reader fails in a way of its own
            cause = error
    shown = RuntimeWarning | UserWarning
    messages = [str(w.message) for w in caught if issubclass(w.category, shown)]
    damage.check_warnings(path, messages)
    if cause is not None:
        if isinstance(cause, EOFError) or "larger than file size" in str(cause):
            damage.refuse_truncated(path, cause)
        raise ValueError(_explain(path, cause, read or {})) from cause
    for message in messages:
        warn(message)
    if isinstance(inst, mne.io.BaseRaw):
        damage.check_length(path, inst)
    return inst


def read_output(path: Path) -> Inst:
    """Open a file that we wrote, which keeps its input's mark of active shielding."""
    return read_file(path, arguments_for(path, {"allow_maxshield": "yes"}))


def _open(path: Path, read: dict[str, Any]) -> Inst:
    reader = reader_name(path)
    read = _NEEDED.get(reader or "", {}) | read
    try:
        inst = reader_of(path)(path, **read)
    except Exception as error:
        if reader == "fif" and "No raw data" in str(error):
            return mne.read_epochs(path, proj=False)
        if reader == "eeglab" and "number of trials" in str(error):
            return _call(mne.read_epochs_eeglab, path, read)
        if reader == "cnt" and "compute number of bytes per sample" in str(error):
            return _open_neuroscan(path, read)
        raise
    if reader == "fieldtrip":
        _type_as_eeg(inst)
    # Curry's reader gives Epochs that are not loaded, if the file holds trials.
    return inst.load_data() if isinstance(inst, mne.BaseEpochs) else inst


def _type_as_eeg(raw: Inst) -> None:
    """Take the channels of unknown type for EEG, if there is no other EEG or MEG."""
    types = dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
    if not {"eeg", "mag", "grad"} & set(types.values()):
        unknown = {name: "eeg" for name, kind in types.items() if kind == "misc"}
        raw.set_channel_types(unknown, on_unit_change="ignore")
        warn("The file names no EEG channel, so its MISC channels are taken for EEG.")


def _call(reader: Callable[..., Inst], path: Path, read: dict[str, Any]) -> Inst:
    known = inspect.signature(reader).parameters
    return reader(path, **{name: read[name] for name in read if name in known})


def _open_neuroscan(path: Path, read: dict[str, Any]) -> Inst:
    """Open a Neuroscan file whose header does not tell how wide its samples are."""
    read = {"recompute_n_samples": True} | read
    wide = mne.io.read_raw_cnt(path, **read | {"data_format": "int32"}, verbose="error")
    start = wide.get_data(stop=min(wide.n_times, _PROBE_SAMPLES))
    step = np.median(np.diff(start).std(axis=1))
    if not step > 0:
        raise RuntimeError("its samples are flat, and do not tell the data_format")
    data_format = "int16" if step > _MAX_EEG_STEP_V else "int32"
    warn(
        f"The header does not tell the samples' width. They are read as {data_format}, "
        "which gives the amplitudes of EEG; --read data_format=... overrides that."
    )
    return mne.io.read_raw_cnt(path, **read | {"data_format": data_format})


def _explain(path: Path, cause: Exception, read: Mapping[str, Any]) -> str:
    """Return the cause of a reader's failure in the user's terms, with a remedy."""
    # Neuroscan's reader wraps its cause in a traceback, and in advice about ANT.
    said = re.sub(r'(?s)^\s*File ".*\n\n(?=\w+: )|\s*WARNING: mne.io.*', "", str(cause))
    if what := _NEED_A_RECIPE.get(path.suffix.lower()):
        return f"{path.name} is {what}, for which MNE has no reader. {RECIPES}"
    if isinstance(cause, PermissionError):
        return f"You may not read {cause.filename or path}. Ask its owner for access."
    if package := _missing_package(cause):
        return (
            f"Reading {path.name} needs the package {package}. Install it with: "
            f"pip install --upgrade {package}"
        )
    for name in parameters_of(path):
        if name in _SUGGESTED and name in said and name not in read:
            return (
                f"MNE needs an argument to read {path.name}. Pass --read "
                f"{_SUGGESTED[name]} (in Python, read=dict(...)). It says: {said}"
            )
    if reader_name(path) == "nihon" and path.with_suffix(".vhdr").exists():
        return (
            f"{path.name} holds only the samples of a BrainVision recording. Name its "
            f"header, {path.with_suffix('.vhdr').name}."
        )
    kind = _kind_of_fif(path) if reader_name(path) == "fif" else "unknown"
    if kind == "evoked":
        return (
            f"{path.name} holds averages (Evoked), in which blinks can no longer be "
            "told apart. Clean the recording or the epochs, and average them again."
        )
    if kind not in ("unknown", "raw", "epochs"):
        return f"{path.name} holds no recording, but what MNE calls {kind!r}."
    doubt = "it may be damaged or of another kind"
    if read:
        doubt = f"the value of --read {', '.join(read)} may be wrong, or {doubt}"
    return (
        f"MNE cannot read {path.name} as a continuous recording or as epochs; {doubt} "
        f"({type(cause).__name__}: {said})"
    )


def _missing_package(cause: Exception) -> str | None:
    if isinstance(cause, ModuleNotFoundError) and cause.name:
        return cause.name.partition(".")[0]
    match = re.search(r"pip install ([\w-]+)", str(cause))
    return match[1] if match else None


def _kind_of_fif(path: Path) -> str:
    with warnings.catch_warnings(action="ignore"), log_level("error"):
        try:
            kind = mne.what(path)
            # MNE says so of any file with channels that it cannot read otherwise.
            if kind == "evoked" and not mne.read_evokeds(path):
                return "unknown"
        except Exception:  # not FIF at all
            return "unknown"
    return kind
