"""Writers of EDF, BrainVision and EEGLAB files that keep triggers and markers.

MNE's own export scales trigger codes like signals, and rounds markers down.
"""

import re
import warnings
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy.io import loadmat, savemat

from .._logging import listed, warn
from .._typing import Array, Inst

EDF_STEPS = 2**16 - 1
_EDF_LABEL = 16  # characters
_EDF_FIELD = 80  # characters
_EDF_YEARS = range(1985, 2085)
_MAT_HEADER = 116  # bytes of text
_UNITS = {
    FIFF.FIFF_UNIT_V: "µV",
    FIFF.FIFF_UNIT_CEL: "°C",
    FIFF.FIFF_UNIT_T: "T",
    FIFF.FIFF_UNIT_T_M: "T/m",
}
_OTHER = "Choose another format; FIF keeps the most."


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
        if whole(start[row]) and whole(data := inst.get_data([row])):
            rows += [row] if kind == "stim" or data.any() else []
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
    triggers = {row: raw.get_data([row])[0] for row in rows}
    for row in rows:  # as microvolts, codes may be too long for the header
        raw[[row], :] = 0.0
    try:
        # One range for all channels would spend the 16 bits on their offsets.
        raw.export(path, fmt="edf", physical_range="channelwise", verbose="error")
    except ValueError as error:
        sfreq = raw.info["sfreq"]
        if float(sfreq).is_integer():
            raise ValueError(f"EDF cannot hold this file: {error}. {_OTHER}") from error
        raise ValueError(
            f"EDF cannot hold a sampling rate of {sfreq:g} Hz: it needs a whole number "
            f"of samples a second. {_OTHER}"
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
    if odd := [n for n in raw.ch_names if len(n) > _EDF_LABEL or not n.isascii()]:
        raise ValueError(
            f"EDF holds channel names of up to {_EDF_LABEL} ASCII characters, and so "
            f"not {listed(odd)}. {_OTHER}"
        )
    for row, name in enumerate(raw.ch_names):
        data = raw.get_data([row])
        if not np.isfinite(data).all():
            raise ValueError(f"EDF cannot hold the NaN or inf in {name}. {_OTHER}")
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
                f"{data.min():.0f} to {data.max():.0f}. {_OTHER}"
            )
        else:  # counts, perhaps, which are scaled like any signal
            triggers.remove(row)
    date = raw.info["meas_date"]
    if date and date.year not in _EDF_YEARS:
        raw.set_meas_date(None)
    texts = set(raw.annotations.description)
    raw.annotations.rename({text: one_line(text) for text in texts})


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


def trial_events(epochs: Inst) -> list[tuple[str, float, float, int]]:
    """Return each trial's event, and then the annotations within the trials.

    Each is a name, an onset and a duration in samples of the trials laid end to end,
    and the trial's index.
    """
    sfreq, size = epochs.info["sfreq"], len(epochs.times)
    zero = np.clip(round(-epochs.tmin * sfreq), 0, size - 1)
    labels = trial_labels(epochs)
    events = [(label, k * size + zero, 0.0, k) for k, label in enumerate(labels)]
    for k, marks in enumerate(epochs.get_annotations_per_epoch()):
        for onset, duration, text in marks:
            span = (np.array([onset, onset + duration]) - epochs.tmin) * sfreq
            start, stop = np.clip(span, 0, [size - 1, size])
            # The annotation that the trial was cut around is its event already.
            if (text, round(start)) != (labels[k], zero):
                events.append((str(text), k * size + start, stop - start, k))
    return events


def write_eeglab(inst: Inst, path: Path, origin: str) -> Inst:
    """Write EEGLAB's format; return the recording as it is meant to be read back."""
    import eeglabio.epochs
    import eeglabio.raw

    data, sfreq, marks = inst.get_data(), inst.info["sfreq"], inst.annotations
    rows = trigger_rows(inst)
    # All is stored as microvolts in single precision, and mne.find_events cuts off
    # fractions: so round codes up, never down.
    codes = 1e6 * data[..., rows, :]
    stored = codes.astype(np.float32)
    stored[abs(stored) < abs(codes)] *= 1 + np.finfo(np.float32).eps
    data[..., rows, :] = stored.astype(float) / 1e6
    right, front, up = np.transpose([ch["loc"][:3] for ch in inst.info["chs"]])
    places = np.column_stack([front, -right, up])
    places[~places.any(axis=1)] = np.nan
    shared = {"ch_names": inst.ch_names, "ch_locs": places}
    if isinstance(inst, mne.BaseEpochs):
        span = inst.events, inst.tmin, inst.tmax
        shared["event_id"] = inst.event_id
        eeglabio.epochs.export_set(str(path), data, sfreq, *span, **shared)
    else:
        onsets = marks.onset - inst.first_time
        if len(marks):
            shared["annotations"] = [marks.description.tolist(), onsets, marks.duration]
        eeglabio.raw.export_set(str(path), data, sfreq, **shared)
    del data
    eeg = {key: value for key, value in loadmat(path).items() if key[0] != "_"}
    for channel, kind in zip(eeg["chanlocs"][0], inst.get_channel_types(), strict=True):
        channel["type"] = kind.upper()
    if isinstance(inst, mne.BaseEpochs):
        # MNE joins all that EEG.epoch lists into a trial's label, so annotations go
        # into EEG.event only. EEGLAB counts from 1.
        eeg["event"] = np.array(
            [(text, at + 1.0, n, k + 1.0) for text, at, n, k in trial_events(inst)],
            [("type", "O"), ("latency", "f8"), ("duration", "f8"), ("epoch", "f8")],
        )
    savemat(path, eeg | {"comments": f"Cleaned by {origin}"}, appendmat=False)
    # In place of the time of writing, so that the same result gives the same bytes.
    with path.open("r+b") as file:
        header = f"MATLAB 5.0 MAT-file, {origin}".encode("ascii", "replace")
        file.write(header.ljust(_MAT_HEADER)[:_MAT_HEADER])
    return inst
