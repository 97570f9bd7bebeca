"""The formats of the outputs, each of which is read back before it counts."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import mne
import numpy as np

from .._checks import check_choice
from .._logging import listed, log_level, warn
from .._typing import Inst
from . import eeglab, exports
from .readback import check_marks, check_signals, losses, marks_of
from .reading import read_output


def _as_latin1(text: str) -> str:
    """Return text as MNE stores it in FIF, with numbers for what Latin-1 lacks."""
    return text.encode("latin-1", "xmlcharrefreplace").decode("latin-1")


def _write_fif(inst: Inst, path: Path, origin: str) -> Inst:
    if unfit := [name for name in inst.ch_names if not name.isascii()]:
        raise ValueError(
            f"FIF holds only ASCII in channel names, and so not {listed(unfit)}. "
            "Choose brainvision or eeglab."
        )
    labels = inst.event_id if isinstance(inst, mne.BaseEpochs) else ()
    if unfit := [name for name in labels if ";" in _as_latin1(name)]:
        raise ValueError(
            "FIF holds neither semicolons nor letters beyond Latin-1 in the labels of "
            f"trials, and so not {listed(unfit)}. Choose eeglab."
        )
    if isinstance(inst, mne.io.BaseRaw):
        # An annotation at the very end would be dropped if its time were rounded up.
        end = np.float32(inst.first_time + inst.n_times / inst.info["sfreq"])
        onsets = inst.annotations.onset
        onsets[:] = np.minimum(onsets, np.nextafter(end, np.float32(0)))
    earlier, note = inst.info["description"], f"Cleaned by {origin}"
    inst.info["description"] = f"{earlier}\n{note}" if earlier else note
    exact = getattr(inst, "orig_format", "double") == "double"
    for row in exports.trigger_rows(inst):
        # A scale, or single precision, would turn a code of 10 into 9.9999.
        inst.info["chs"][row].update(cal=1.0, range=1.0)
        codes = inst.get_data([row])
        exact |= bool((np.float32(codes) != codes).any())
    inst.save(path, fmt="double" if exact else "single")
    return inst


@dataclass(frozen=True)
class Format:
    """A format that can be written."""

    title: str
    extension: str
    package: str  # that the writer needs
    write: Callable[[Inst, Path, str], Inst]
    rename: Callable[[str], str] = str  # what becomes of an annotation's text


FORMATS = {
    "fif": Format("FIF", ".fif", "mne", _write_fif, _as_latin1),
    "edf": Format("EDF", ".edf", "edfio", exports.write_edf, exports.one_line),
    "brainvision": Format(
        "BrainVision", ".vhdr", "pybv", exports.write_brainvision, exports.marker_name
    ),
    "eeglab": Format("EEGLAB", ".set", "eeglabio", eeglab.write_eeglab),
}


def check_format(fmt: str) -> None:
    """Require a format that can be written here."""
    check_choice("fmt", fmt, tuple(FORMATS))
    if find_spec(FORMATS[fmt].package) is None:
        raise ImportError(
            f"Writing {fmt} needs the package {FORMATS[fmt].package}. Install it with: "
            'pip install "mne-eogclean[export]"'
        )


def output_name(inst: Inst, stem: str, fmt: str) -> str:
    """Name the file that users open, or refuse a recording that it cannot hold."""
    is_raw = isinstance(inst, mne.io.BaseRaw)
    if fmt == "fif":
        return stem + ("_raw.fif" if is_raw else "-epo.fif")
    if not is_raw and fmt != "eeglab":
        raise ValueError(f"Epochs cannot be written as {fmt}. Choose fif or eeglab.")
    if fmt == "edf" and {"mag", "grad", "ref_meg"} & set(inst.get_channel_types()):
        raise ValueError(
            "EDF cannot hold MEG: values in tesla are too small for its header, and "
            "would come out flat. Choose fif."
        )
    return stem + FORMATS[fmt].extension


def write_recording(
    inst: Inst, path: Path, fmt: str, origin: str, fields: eeglab.Fields | None = None
) -> list[str]:
    """Write a recording, and require that it reads back; return what is not kept.

    ``origin``, the package and the method, goes into the file's header. ``fields``
    are those of an EEGLAB input, for an EEGLAB output.
    """
    form = FORMATS[fmt]
    marks = marks_of(inst.annotations, inst, form.rename)
    if fmt != "fif":
        exports.round_triggers(inst)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*does not conform to MNE naming")
        if fields:
            meant = eeglab.write_eeglab(inst, path, origin, fields)
        else:
            meant = form.write(inst, path, origin)
    with warnings.catch_warnings(action="ignore"):
        try:
            found = read_output(path)
        except ValueError as error:
            raise ValueError(
                f"The output could not be read back, and is not kept. {error}"
            ) from error
    sfreq = inst.info["sfreq"]
    with log_level("error"):
        check_signals(meant, found if fmt == "fif" else found.load_data(), fmt == "edf")
    if fmt == "eeglab" and isinstance(inst, mne.BaseEpochs):
        return losses(inst, found) + eeglab.check_trial_events(inst, path, fields)
    ends = [abs(mark["onset"]) + mark["duration"] for mark in inst.annotations or ()]
    latest = max(ends, default=0.0) if fmt == "fif" else 0.0
    check_marks(marks, marks_of(found.annotations, found), sfreq, latest)
    lost = losses(inst, found)
    texts = [mark.name for mark in marks_of(inst.annotations, inst)]
    if renamed := [text for text in texts if form.rename(text) != text]:
        example = f"{renamed[0]!r} becomes {form.rename(renamed[0])!r}"
        lost.append(f"exact text of annotations ({example})")
    if fmt == "edf" and found.n_times > inst.n_times:
        extra = (found.n_times - inst.n_times) / sfreq
        warn(f"EDF holds whole seconds: {extra:.3g} s are added, as BAD_ACQ_SKIP.")
    return lost


def warn_of_losses(lost: list[str], fmt: str, derivative: bool) -> None:
    """Say what a file does not keep."""
    if lost:
        remedy = "" if fmt == "fif" or derivative else " FIF does."
        warn(f"{FORMATS[fmt].title} does not keep the {', '.join(lost)}.{remedy}")
