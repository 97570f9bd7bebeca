"""Reading one recording's own files, and saying why that fails."""

import glob
import re
import warnings
from pathlib import Path

import mne

from .._logging import log_level, warn
from .._typing import Inst

RECIPES = 'See "Headset files" in the manual (docs/headsets.rst) for a short recipe.'
_NEED_A_RECIPE = {
    ".csv": "a table of text, as from a headset",
    ".tsv": "a table of text, as from a headset",
    ".txt": "text, as from OpenBCI",
    ".xdf": "an XDF file",
    ".xdfz": "an XDF file",
}
# The files that a reader opens beside the one that it is given.
_COMPANIONS = {
    ".vhdr": ".vmrk .eeg",
    ".ahdr": ".amrk .eeg",
    ".set": ".fdt",
    ".eeg": ".21e .21E .pnt .PNT .log .LOG",
    ".cdt": ".cdt.dpa .cdt.dpo .cdt.cef .cdt.ceo",
    ".dat": ".dap .rs3 .cef .ceo",
    ".cnt": ".evt .seg",
    ".lay": ".dat",
    ".data": ".head",
}


def is_fif(path: Path) -> bool:
    """Tell whether a file is named as FIF."""
    return path.name.lower().endswith((".fif", ".fif.gz"))


def own_files(path: Path) -> list[Path]:
    """List the files of a recording, as far as they are known without reading it."""
    if path.is_dir():
        return sorted(file for file in path.rglob("[!.]*") if file.is_file())
    suffix = path.suffix.lower()
    names = [path.stem + ending for ending in _COMPANIONS.get(suffix, "").split()]
    if suffix in (".vhdr", ".ahdr") and path.exists():
        named = re.findall(rb"(?im)^(?:Data|Marker)File=(.+?)\s*$", path.read_bytes())
        names += [name.decode(errors="replace") for name in named]
    if "_split-01_" in path.name:
        pattern = glob.escape(path.name).replace("_split-01_", "_split-*_")
        names += sorted(part.name for part in path.parent.glob(pattern))
    files = dict.fromkeys([path, *(path.parent / name for name in names)])
    return [file for file in files if file.is_file()]


def read_file(path: Path) -> Inst:
    """Open a file as Raw, without loading it, or else as Epochs."""
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}.")
    with log_level("warning"), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RuntimeWarning)
        warnings.filterwarnings("ignore", ".*does not conform to MNE naming")
        try:
            inst, cause = _open(path), None
        except Exception as error:  # each reader fails in a way of its own
            cause = error
    messages = [str(warning.message) for warning in caught]
    # MNE only warns, and reads as far as such a file goes.
    if any(text.startswith("Invalid tag with only") for text in messages) or (
        is_fif(path) and isinstance(cause, EOFError)
    ):
        raise ValueError(
            f"{path.name} is truncated: it ends after {path.stat().st_size} bytes, in "
            "the middle of the recording. Copy or download it again."
        ) from cause
    if cause is not None:
        raise ValueError(_explain(path, cause)) from cause
    for warning in caught:
        if issubclass(warning.category, RuntimeWarning | UserWarning):
            warn(str(warning.message))
    return inst


def _open(path: Path) -> Inst:
    try:
        return mne.io.read_raw(path)
    except Exception as error:
        if is_fif(path) and "No raw data" in str(error):
            return mne.read_epochs(path, proj=False)
        if path.suffix.lower() == ".set" and "number of trials" in str(error):
            return mne.read_epochs_eeglab(path)
        raise


def _explain(path: Path, cause: Exception) -> str:
    if what := _NEED_A_RECIPE.get(path.suffix.lower()):
        return f"{path.name} is {what}, for which MNE has no reader. {RECIPES}"
    kind = "unknown"
    if is_fif(path):
        with warnings.catch_warnings(action="ignore"), log_level("error"):
            try:
                kind = mne.what(path)
                # MNE says so of any file with channels that it cannot read otherwise.
                if kind == "evoked" and not mne.read_evokeds(path):
                    kind = "unknown"
            except Exception:  # not FIF at all
                kind = "unknown"
    if kind == "evoked":
        return (
            f"{path.name} holds averages (Evoked), in which blinks can no longer be "
            "told apart. Clean the recording or the epochs, and average them again."
        )
    if kind not in ("unknown", "raw", "epochs"):
        return f"{path.name} holds no recording, but what MNE calls {kind!r}."
    return (
        f"MNE cannot read {path.name} as a continuous recording or as epochs; it may "
        f"be damaged or of another kind ({type(cause).__name__}: {cause})"
    )
