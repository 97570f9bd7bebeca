"""Comparing a file, as it reads back, with the recording that was meant."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, NoReturn

import mne
import numpy as np
from mne.io.constants import FIFF

from .._logging import listed, warn
from .._typing import Array, Inst
from .exports import EDF_STEPS, trial_labels, trigger_rows

_SINGLE_RTOL = 2.0**-22  # a sample and its scale are each rounded to single precision
_BLOCK_VALUES = 2**21
_SAME_TIME = 0.01  # samples; enough to round an onset at .5 the other way
_SAME_PLACE = 1e-4  # m
_ACQ_SKIP = (
    "BAD_ACQ_SKIP"  # holds no signal: FIF stores none there, and EDF pads with it
)


class Mark(NamedTuple):
    """An annotation, in samples from the start of the file."""

    name: str
    onset: float
    duration: float


def marks_of(
    annotations: mne.Annotations | None,
    inst: Inst,
    rename: Callable[[str], str] = str,
) -> list[Mark]:
    """Return the annotations of a recording."""
    sfreq, start = inst.info["sfreq"], getattr(inst, "first_time", 0.0)
    return [
        Mark(
            rename(a["description"]),
            (a["onset"] - start) * sfreq,
            a["duration"] * sfreq,
        )
        for a in annotations or ()
    ]


def _refuse_output(what: str) -> NoReturn:
    raise ValueError(
        f"The output did not read back as it was written, and is not kept: {what}. "
        "Choose another format; FIF keeps the most."
    )


def check_signals(meant: Inst, found: Inst, edf: bool) -> None:
    """Require the same channels, rate, trials and triggers, and nearly the samples."""
    if found.ch_names != meant.ch_names:
        lost = [name for name in meant.ch_names if name not in found.ch_names]
        _refuse_output(
            f"the channels differ ({listed(lost) or 'in their order or number'})"
        )
    rates = meant.info["sfreq"], found.info["sfreq"]
    if not np.isclose(*rates, rtol=1e-6, atol=0):
        _refuse_output(f"its rate is {rates[1]:.9g} Hz instead of {rates[0]:.9g} Hz")
    if isinstance(meant, mne.BaseEpochs):
        if not isinstance(found, mne.BaseEpochs) or len(found) != len(meant):
            _refuse_output(f"it does not hold the {len(meant)} trials")
        if trial_labels(found) != trial_labels(meant):
            _refuse_output("trials have changed their labels")
        if abs(found.tmin - meant.tmin) * rates[0] > 0.5:
            _refuse_output(
                f"trials start at {found.tmin:g} s instead of {meant.tmin:g} s"
            )
    sizes = [getattr(inst, "n_times", 0) or len(inst.times) for inst in (meant, found)]
    if not 0 <= sizes[1] - sizes[0] < (rates[0] if edf else 1):
        _refuse_output(f"it has {sizes[1]} samples instead of {sizes[0]}")
    exact = np.isin(np.arange(len(meant.ch_names)), trigger_rows(meant))[:, None]
    step = _edf_steps(meant) if edf else np.zeros(exact.shape)
    if edf:  # counts too wide for 16 bits are scaled like any signal
        exact &= step <= 1 + _SINGLE_RTOL * step * EDF_STEPS
    for old, new in _blocks(meant, found):
        with np.errstate(invalid="ignore"):
            error = np.abs(new - old)
            limit = step + _SINGLE_RTOL * np.abs(old) + np.finfo(np.float32).tiny
            same = (new == old) | np.isnan(new) & np.isnan(old)
            other_code = exact & (np.trunc(new) != old)  # as mne.find_events reads it
            wrong = ~same & (other_code | ~(error <= limit))
        if wrong.any():
            row, at = np.argwhere(wrong)[0]
            _refuse_output(
                f"{meant.ch_names[row]} has {new[row, at]:.9g} in place of "
                f"{old[row, at]:.9g}"
            )


def _edf_steps(raw: Inst) -> Array:
    """Return the step of 16 bits over each channel's range, as a header rounds it."""
    steps = []
    for row, channel in enumerate(raw.info["chs"]):
        data = raw.get_data([row])
        unit = 1e-6 if channel["unit"] == FIFF.FIFF_UNIT_V else 0.0
        # MNE gives a flat channel the range of one unit.
        span = max(np.ptp(data), unit) or 1.0
        steps.append([span / EDF_STEPS])
    return np.array(steps)


def _blocks(meant: Inst, found: Inst) -> Iterator[tuple[Array, Array]]:
    if isinstance(meant, mne.BaseEpochs):
        yield from zip(*(x.get_data(copy=False) for x in (meant, found)), strict=True)
        return
    skips = [
        mark for mark in marks_of(meant.annotations, meant) if mark.name == _ACQ_SKIP
    ]
    size = _BLOCK_VALUES // len(meant.ch_names)
    for start in range(0, meant.n_times, size):
        stop = min(start + size, meant.n_times)
        old, new = (x.get_data(start=start, stop=stop) for x in (meant, found))
        for _, onset, duration in skips:
            first, last = (max(round(t) - start, 0) for t in (onset, onset + duration))
            new[:, first:last] = old[:, first:last]
        yield old, new


def check_marks(
    meant: list[Mark], found: list[Mark], sfreq: float, latest: float = 0.0
) -> None:
    """Require the same annotations at the same samples.

    FIF stores times, up to ``latest`` seconds, in single precision; what that moves
    is said.
    """
    meant, found = (
        sorted(m for m in x if _ACQ_SKIP not in m.name) for x in (meant, found)
    )
    names = [Counter(mark.name for mark in marks) for marks in (meant, found)]
    for name in (names[0] - names[1]) + (names[1] - names[0]):
        _refuse_output(
            f"it has {names[1][name]} annotations {name!r}, not {names[0][name]}"
        )
    moves, slack = [], _SINGLE_RTOL * latest * sfreq + _SAME_TIME
    for old, new in zip(meant, found, strict=True):
        shift = abs(new.onset - old.onset)
        moved = round(new.onset) != round(old.onset) and shift > _SAME_TIME
        if (moved and shift > slack) or abs(new.duration - old.duration) > 1 + slack:
            _refuse_output(
                f"the annotation {old.name!r} at {old.onset / sfreq:.4f} s, of "
                f"{old.duration / sfreq:.4f} s, is at {new.onset / sfreq:.4f} s, of "
                f"{new.duration / sfreq:.4f} s"
            )
        if moved:
            moves.append(shift)
    if moves:
        warn(
            f"FIF stores the times of annotations in single precision, which moves "
            f"{len(moves)} of {len(meant)} to another sample, by up to "
            f"{1000 * max(moves) / sfreq:.2g} ms. For exact times, take the "
            "annotations from the input, or write brainvision."
        )


def losses(meant: Inst, found: Inst) -> list[str]:
    """Name what the recording has, and the file does not."""
    old, new = _metadata(meant), _metadata(found)
    lost = [what for what, fact in old.items() if fact and fact != new.get(what)]
    places = [np.array([ch["loc"][:3] for ch in x.info["chs"]]) for x in (meant, found)]
    known = np.isfinite(places[0]).all(axis=1) & places[0].any(axis=1)
    known &= np.array(meant.get_channel_types()) != "eog"  # no montage sets these
    if not np.allclose(places[0][known], places[1][known], rtol=0, atol=_SAME_PLACE):
        lost.append("sensor positions")
    return lost


def _metadata(inst: Inst) -> dict[str, Any]:
    date = inst.info["meas_date"]
    marks = inst.annotations or mne.Annotations([], [], [])
    facts = {
        "channel types": inst.get_channel_types(),
        "bad-channel marks": set(inst.info["bads"]),
        "projectors": len(inst.info["projs"]),
        "date": date and date.replace(microsecond=0),
        "annotations' channels": _count_nonempty(marks.ch_names),
        "annotations' extras": _count_nonempty(marks.extras),
    }
    if isinstance(inst, mne.BaseEpochs):
        return facts | {
            "event codes": inst.events[:, 2].tolist(),
            "trials' times in the recording": inst.events[:, 0].tolist(),
            "metadata": inst.metadata is not None,
            "baseline period": inst.baseline is not None,
        }
    return facts | {"number of the first sample": inst.first_samp}


def _count_nonempty(items: Iterable[Any]) -> int:
    return sum(len(item) > 0 for item in items)
