"""Writers of EDF and BrainVision files that keep triggers and markers.

MNE's own export scales trigger codes like signals, and rounds markers down.
"""

import re
import unicodedata
import warnings
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF

from .._logging import listed, warn
from .._typing import Array, Inst

EDF_STEPS = 2**16 - 1
_EDF_LABEL = 16  # characters
_EDF_FIELD = 80  # characters
_EDF_DEVICE = _EDF_FIELD - len("Startdate 01-JAN-2000 X X ")
_EDF_SEX_AND_BIRTHDAY = len(" M 01-JAN-2000 ")
_EDF_PATIENT_TEXT = ("his_id", "first_name", "middle_name", "last_name")
_EDF_YEARS = range(1985, 2085)
_UNITS = {
    FIFF.FIFF_UNIT_V: "µV",
    FIFF.FIFF_UNIT_CEL: "°C",
    FIFF.FIFF_UNIT_T: "T",
    FIFF.FIFF_UNIT_T_M: "T/m",
}
_OTHER_FORMAT = "Choose another format; FIF keeps the most."


def trigger_rows(inst: Inst) -> list[int]:
    """Return the channels that hold whole numbers, and so must stay exact.

    Their type does not tell: many readers type a trigger channel as EEG.
    """

    def whole(x: Array) -> bool:
        return bool(np.isfinite(x).all() and np.array_equal(x, np.round(x)))

    if isinstance(inst, mne.BaseEpochs):
        start = inst.get_data(item=0)[0]
    else:
        start = inst.get_data(stop=min(inst.n_times, 1000))
    rows = []
    for row, kind in enumerate(inst.get_channel_types()):
        if whole(start[row]):
            data = inst.get_data([row])
            if whole(data) and (kind == "stim" or data.any()):
                rows.append(row)
    return rows


def round_triggers(inst: Inst) -> None:
    """Make whole again the codes that an earlier format has scaled and rounded."""
    for row in mne.pick_types(inst.info, stim=True, exclude=[]):
        codes = inst.get_data([row])
        error = np.abs(codes - np.round(codes))
        if error.any() and (error <= 1e-6 * np.abs(codes)).all():
            inst.apply_function(lambda x: np.round(x), [row])


def one_line(text: str) -> str:
    """Replace the line breaks and control characters that would end a marker."""
    return re.sub(r"[\x00-\x08\x0a-\x1f]+", " ", text)


def marker_name(text: str) -> str:
    """Return an annotation as BrainVision's type/description."""
    if "/" not in text:
        # MNE and Analyzer both reject a span of the type "Bad Interval".
        kind = "Bad Interval" if text.lower().startswith("bad") else "Comment"
        text = f"{kind}/{text}"
    return one_line(text)


def write_edf(raw: Inst, path: Path, origin: str) -> Inst:
    """Write EDF+; return the recording as it is meant to be read back."""
    import edfio

    raw, rows = raw.copy(), trigger_rows(raw)
    _fit_to_edf(raw, rows)
    _fit_to_edf_header(raw.info)
    triggers = {row: raw.get_data([row])[0] for row in rows}
    for row in rows:  # as microvolts, codes may be too long for the header
        raw[[row], :] = 0.0
    try:
        # One range for all channels would spend the 16 bits on their offsets.
        raw.export(path, fmt="edf", physical_range="channelwise", verbose="error")
    except ValueError as error:
        sfreq = raw.info["sfreq"]
        if float(sfreq).is_integer():
            raise ValueError(
                f"EDF cannot hold this file: {error}. {_OTHER_FORMAT}"
            ) from error
        raise ValueError(
            f"EDF cannot hold a sampling rate of {sfreq:g} Hz: it needs a whole number "
            f"of samples a second. {_OTHER_FORMAT}"
        ) from error
    edf = edfio.read_edf(path, lazy_load_data=False)
    signals = list(edf.signals)
    for row, codes in triggers.items():
        raw[[row], :], old = codes, signals[row]
        signals[row] = edfio.EdfSignal(
            np.pad(codes, (0, len(old.digital) - len(codes)), "edge"),
            old.sampling_frequency,
            label=old.label,
            prefiltering=old.prefiltering,
            physical_range=(codes.min(), codes.min() + EDF_STEPS),  # a step for a code
        )
    exact = edfio.Edf(
        signals,
        patient=edf.patient,
        recording=edf.recording,
        starttime=edf.starttime,
        data_record_duration=edf.data_record_duration,
        annotations=edf.annotations,
    )
    field = f"{edf.local_recording_identification} {origin}"[:_EDF_FIELD]
    exact.local_recording_identification = field.encode("ascii", "replace").decode()
    exact.write(path)
    return raw


def _fit_to_edf(raw: Inst, triggers: list[int]) -> None:
    """Convert in place what EDF cannot hold, or refuse it."""
    if unfit := [n for n in raw.ch_names if len(n) > _EDF_LABEL or not n.isascii()]:
        raise ValueError(
            f"EDF holds channel names of up to {_EDF_LABEL} ASCII characters, and so "
            f"not {listed(unfit)}. {_OTHER_FORMAT}"
        )
    for row, name in enumerate(raw.ch_names):
        data = raw.get_data([row])
        if not np.isfinite(data).all():
            raise ValueError(
                f"EDF cannot hold the NaN or inf in {name}. {_OTHER_FORMAT}"
            )
        if row not in triggers or np.ptp(data) <= EDF_STEPS:
            continue
        if name == "Status":
            raw[[row], :] = data % (EDF_STEPS + 1)
            warn(
                "EDF keeps the 16 trigger bits of Status, but not BioSemi's status "
                "bits above them."
            )
        elif raw.get_channel_types([row]) == ["stim"]:
            raise ValueError(
                f"The 16 bits of EDF cannot hold the trigger codes of {name}, from "
                f"{data.min():.0f} to {data.max():.0f}. {_OTHER_FORMAT}"
            )
        else:  # counts, perhaps, which are scaled like any signal
            triggers.remove(row)
    date = raw.info["meas_date"]
    if date and date.year not in _EDF_YEARS:
        raw.set_meas_date(None)
    texts = set(raw.annotations.description)
    raw.annotations.rename({text: one_line(text) for text in texts})


def _fit_to_edf_header(info: mne.Info) -> None:
    """Convert in place the patient's and the device's names, and say so."""
    subject, device = info["subject_info"] or {}, info["device_info"] or {}
    words = {
        key: _edf_word(subject[key]) for key in _EDF_PATIENT_TEXT if key in subject
    }
    # MNE puts these into the same field as the names.
    numbers = [key for key in ("height", "weight", "hand") if subject.get(key)]
    room = _EDF_FIELD - _EDF_SEX_AND_BIRTHDAY - len(_EDF_PATIENT_TEXT)  # separators
    for key in numbers:
        subject[key] = round(subject[key], 3)
        room -= len(f" {key}={subject[key]}")
    while sum(map(len, words.values())) > max(room, 0):
        longest = max(words, key=lambda key: len(words[key]))
        words[longest] = words[longest][:-1]
    changed = [f"subject's {key}" for key in words if words[key] != subject[key]]
    subject.update(words)
    if kind := device.get("type"):
        device["type"] = _edf_word(kind)[:_EDF_DEVICE]
        if device["type"] != kind:
            changed.append("device's type")
    if changed:  # without the values, which would put a name into the run's records
        warn(
            "EDF's header holds short ASCII words, so the "
            f"{', '.join(changed)} is converted: spaces become underscores, accents "
            "are dropped, and long text is cut."
        )


def _edf_word(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text)
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return re.sub(r"[^!-~]", "_", plain)


def write_brainvision(raw: Inst, path: Path, origin: str) -> Inst:
    """Write BrainVision; return the recording as it is meant to be read back."""
    import pybv

    rows, sfreq, date = trigger_rows(raw), raw.info["sfreq"], raw.info["meas_date"]
    units = [
        "n/a" if row in rows else _UNITS.get(channel["unit"], "n/a")
        for row, channel in enumerate(raw.info["chs"])
    ]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Encountered unsupported non-voltage")
        pybv.write_brainvision(
            data=raw.get_data(),
            sfreq=sfreq,
            ch_names=raw.ch_names,
            fname_base=path.stem,
            folder_out=path.parent,
            resolution=np.array([0.1 if unit == "µV" else 1.0 for unit in units]),
            unit=units,
            meas_date=date,
        )
    # pybv knows only three types of marker, and does not escape commas.
    lines = [] if date else ["Mk1=New Segment,,1,1,0\n"]
    for number, mark in enumerate(raw.annotations, 2):
        name = marker_name(mark["description"]).replace(",", r"\1").replace("/", ",", 1)
        start = round((mark["onset"] - raw.first_time) * sfreq)
        size = min(round(mark["duration"] * sfreq), raw.n_times - start)
        names = mark.get("ch_names", ())
        channel = raw.ch_names.index(names[0]) + 1 if len(names) == 1 else 0
        lines.append(f"Mk{number}={name},{start + 1},{size},{channel}\n")
    with path.with_suffix(".vmrk").open("a", encoding="utf-8") as file:
        file.writelines(lines)
    with path.open("a", encoding="utf-8") as file:  # it ends with [Comment]
        file.write(f"Cleaned by {origin}\n")
    return raw


def trial_labels(epochs: Inst) -> list[str]:
    """Return the name of each trial's event."""
    names = {code: name for name, code in epochs.event_id.items()}
    return [names[code] for code in epochs.events[:, 2]]
