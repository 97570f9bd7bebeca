"""The writer of EEGLAB files, which also keeps the fields of an EEGLAB input."""

from pathlib import Path
from typing import Any, TypeAlias

import mne
import numpy as np
from scipy.io import loadmat, savemat

from .._logging import warn
from .._typing import Inst
from .exports import trial_labels, trigger_rows
from .readback import Mark, check_marks, marks_of

Fields: TypeAlias = dict[str, Any]  # of EEGLAB's structure EEG, or of one of its events

_MAT_HEADER = 116  # bytes of text
_SAME_TIME = 0.01  # samples; MNE rounds times to microseconds
_SAME_EVENT = 1.5  # samples; writers of events.tsv count from 0 or from 1
_EMPTY = np.empty((0, 0))


def write_eeglab(
    inst: Inst, path: Path, origin: str, fields: Fields | None = None
) -> Inst:
    """Write EEGLAB's format; return the recording as it is meant to be read back."""
    _export(inst, path)
    eeg = {key: value for key, value in loadmat(path).items() if key[0] != "_"}
    fields = dict(fields or {})
    input_events = as_rows(fields.pop("event", None))
    channels = as_rows(fields.pop("chanlocs", eeg["chanlocs"]))
    for channel, kind in zip(channels, inst.get_channel_types(), strict=True):
        # MNE also reads a type that it does not know as EEG.
        if kind != "eeg" or not _text(channel.get("type", "")):
            channel["type"] = kind.upper()
    if isinstance(inst, mne.BaseEpochs):
        events = _trial_events(inst, input_events)
    else:
        events = _continuous_events(inst, input_events)
    comments = [line for line in np.ravel(fields.pop("comments", ())) if np.size(line)]
    comments = [*map(_text, comments), f"Cleaned by {origin}"]
    eeg |= fields | {"chanlocs": as_struct(channels), "comments": np.array(comments)}
    eeg["nbchan"] = float(len(channels))  # MATLAB's integers would round what uses it
    if events:
        eeg["event"] = as_struct(events)
    savemat(path, eeg, appendmat=False, long_field_names=True)
    # In place of the time of writing, so that the same result gives the same bytes.
    with path.open("r+b") as file:
        header = f"MATLAB 5.0 MAT-file, {origin}".encode("ascii", "replace")
        file.write(header.ljust(_MAT_HEADER)[:_MAT_HEADER])
    return inst


def _export(inst: Inst, path: Path) -> None:
    """Write the samples, the channels and the trials."""
    import eeglabio.epochs
    import eeglabio.raw

    data, sfreq, rows = inst.get_data(), inst.info["sfreq"], trigger_rows(inst)
    # All is stored as microvolts in single precision, and mne.find_events cuts off
    # fractions: so round codes up, never down.
    codes = 1e6 * data[..., rows, :]
    stored = codes.astype(np.float32)
    stored[abs(stored) < abs(codes)] *= 1 + np.finfo(np.float32).eps
    data[..., rows, :] = stored.astype(float) / 1e6
    right, front, up = np.transpose([ch["loc"][:3] for ch in inst.info["chs"]])
    places = np.column_stack([front, -right, up])
    places[~places.any(axis=1)] = np.nan
    channels = {"ch_names": inst.ch_names, "ch_locs": places}
    if isinstance(inst, mne.BaseEpochs):
        trials = inst.events, inst.tmin, inst.tmax
        eeglabio.epochs.export_set(
            str(path), data, sfreq, *trials, event_id=inst.event_id, **channels
        )
    else:
        eeglabio.raw.export_set(str(path), data, sfreq, **channels)


def as_rows(struct: Any) -> list[Fields]:
    """Return the elements of a MATLAB structure array."""
    names = getattr(getattr(struct, "dtype", None), "names", None)
    return [dict(zip(names, row, strict=True)) for row in struct.flat] if names else []


def as_struct(rows: list[Fields]) -> np.ndarray:
    """Return a MATLAB structure array; a field that an element lacks is empty."""
    names = list(dict.fromkeys(name for row in rows for name in row))
    struct = np.empty((1, len(rows)), [(name, object) for name in names])
    for name in names:
        for index, row in enumerate(rows):
            struct[name][0, index] = row.get(name, _EMPTY)
    return struct


def _text(value: Any) -> str:
    return "".join(map(str, np.ravel(value).tolist()))


def _event(mark: Mark) -> Fields:
    latency = float(mark.onset + 1)  # EEGLAB counts from 1
    return {"type": mark.name, "latency": latency, "duration": float(mark.duration)}


def _mark(event: Fields) -> Mark:
    """Return an event as MNE reads it."""
    latency, duration = (np.ravel(event.get(k, ())) for k in ("latency", "duration"))
    return Mark(
        _text(event.get("type", "")) or "[]",
        float(latency[0]) - 1 if latency.size else np.nan,
        float(np.nan_to_num(duration[0])) if duration.size else 0.0,
    )


def _continuous_events(raw: Inst, input_events: list[Fields]) -> list[Fields]:
    """Return an event for each annotation, with the fields of the input's one there."""
    marks, originals = marks_of(raw.annotations, raw), list(map(_mark, input_events))
    events = [_event(mark) for mark in marks]
    for index, source in _pair_events(marks, originals).items():
        mark, original, event = marks[index], originals[source], events[index]
        # Where they agree, the input's own values stay: a number remains a number.
        if mark.name == original.name:
            del event["type"]
        if abs(mark.onset - original.onset) < _SAME_TIME:
            del event["latency"]
        if abs(mark.duration - original.duration) < _SAME_TIME:
            del event["duration"]
        events[index] = input_events[source] | event
    return events


def _pair_events(marks: list[Mark], originals: list[Mark]) -> dict[int, int]:
    """Find for each annotation an event at its time; first those of the same name.

    The names differ where a BIDS table has replaced the file's own events.
    """
    onsets = np.array([original.onset for original in originals])
    order = np.argsort(onsets, kind="stable")
    onsets = onsets[order]
    pairs: dict[int, int] = {}
    taken: set[int] = set()
    for same_name in (True, False):
        for index, mark in enumerate(marks):
            span = mark.onset - _SAME_EVENT, mark.onset + _SAME_EVENT
            distances = {
                k: abs(originals[k].onset - mark.onset)
                + abs(originals[k].duration - mark.duration)
                for k in order[slice(*np.searchsorted(onsets, span))].tolist()
                if k not in taken and (originals[k].name == mark.name or not same_name)
            }
            if distances and index not in pairs:
                pairs[index] = min(distances, key=lambda k: distances[k])
                taken.add(pairs[index])
    return pairs


def _trial_events(epochs: Inst, input_events: list[Fields]) -> list[Fields]:
    """Return the trials' events, and then the annotations within the trials.

    Latencies count the samples of the trials laid end to end. MNE joins all that
    EEG.epoch lists into a trial's label, so the annotations are not listed there.
    """
    sfreq, size = epochs.info["sfreq"], len(epochs.times)
    zero = np.clip(round(-epochs.tmin * sfreq), 0, size - 1)
    labels = trial_labels(epochs)
    events = list(input_events) or [
        _event(Mark(label, k * size + zero, 0.0)) | {"epoch": k + 1.0}
        for k, label in enumerate(labels)
    ]
    for k, marks in enumerate(epochs.get_annotations_per_epoch()):
        for onset, duration, text in marks:
            span = (np.array([onset, onset + duration]) - epochs.tmin) * sfreq
            start, stop = np.clip(span, 0, [size - 1, size])
            # The annotation that the trial was cut around is its event already.
            if (text, round(start)) != (labels[k], zero):
                mark = Mark(str(text), k * size + start, stop - start)
                events.append(_event(mark) | {"epoch": k + 1.0})
    return events


def check_trial_events(epochs: Inst, path: Path, fields: Fields | None) -> list[str]:
    """Require all events in a file of epochs; return what it cannot hold."""
    input_events = as_rows((fields or {}).get("event"))
    events = _trial_events(epochs, input_events)
    meant = [mark for mark in map(_mark, events) if not np.isnan(mark.onset)]
    found = marks_of(mne.read_annotations(path), epochs)
    found = [m._replace(duration=float(np.nan_to_num(m.duration))) for m in found]
    check_marks(meant, found, epochs.info["sfreq"])
    if n_annotations := len(events) - (len(input_events) or len(epochs)):
        warn(
            f"The {n_annotations} annotations within trials are in EEG.event, where "
            "mne.read_annotations finds them but mne.read_epochs_eeglab does not."
        )
    return ["annotations between trials"] if _lie_between(epochs) else []


def _lie_between(epochs: Inst) -> bool:
    """Tell whether some annotation touches no trial."""
    times, marks = epochs.events[:, 0], epochs.get_annotations_per_epoch()
    inside = {
        (text, round(at / epochs.info["sfreq"] + onset, 4))
        for at, own in zip(times, marks, strict=True)
        for onset, _, text in own
    }
    return len(inside) < len(epochs.annotations or ())
