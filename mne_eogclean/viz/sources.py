"""A fit's candidates: in MNE's browser, and each in a figure of its own."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import signal

from .._logging import quiet
from .._typing import Array, Indices, Inst, Mask
from ..kernels.faults import runs
from ..kernels.filters import lowpass
from ..kernels.stretches import by_stretch
from ..metrics.pair import DRIFT, LOWPASS
from ..metrics.published import WELCH_WINDOW
from ..recording.timeline import Timeline
from .figure import AFTER, BEFORE, WIDTH, display_unit, finish, literal, new_figure
from .maps import Layout

_TRACE_HEIGHT = 4.0  # standard deviations from a trace to the middle of the next gap
_MAX_FREQ = 45.0  # Hz; as in plot_spectra
_AROUND_BLINK = 0.5  # s on each side of the peak
_MAX_POINTS = 4000  # of a time course; a longer one is drawn by its extremes


def browse(
    inst: Inst,
    courses: Array,
    names: list[str],
    removed: list[bool],
    leads: list[str],
    options: dict[str, Any],
) -> Any:
    """Show time courses on the times of ``inst``, above its EOG."""
    sizes = courses.std(axis=1, keepdims=True)
    courses = courses / np.where(sizes > 0, sizes, 1.0)
    kinds = dict(zip(inst.ch_names, inst.get_channel_types(), strict=True))
    eog = [name for name, kind in kinds.items() if kind == "eog" or name in leads]
    types = ["misc"] * len(names) + ["eog"] * len(eog)
    info = mne.create_info(names + eog, inst.info["sfreq"], types)
    info["bads"] = [name for name, out in zip(names, removed, strict=True) if out]
    defaults: dict[str, Any] = {
        "title": "Candidates; the removed ones are marked bad",
        "order": np.arange(len(types)),
        "scalings": {"misc": _TRACE_HEIGHT},
    }
    if isinstance(inst, mne.io.BaseRaw):
        defaults |= {"bad_color": BEFORE, "clipping": None}
    else:
        defaults |= {"picks": np.arange(len(types))}  # "all" leaves out bad channels
    with quiet():
        shown = _like(inst, courses, [*map(inst.ch_names.index, eog)], info)
    return shown.plot(**defaults | options)


def _like(inst: Inst, courses: Array, eog: list[int], info: mne.Info) -> Any:
    """Return the courses and the EOG as a Raw or Epochs; an Evoked makes one epoch."""
    if isinstance(inst, mne.io.BaseRaw):
        data = np.vstack([courses, inst.get_data(eog)]) if eog else courses
        raw = mne.io.RawArray(data, info, inst.first_samp)
        notes = inst.annotations
        onsets = notes.onset - inst.first_time
        marks = mne.Annotations(onsets, notes.duration, notes.description)
        return raw.set_annotations(marks, emit_warning=False)
    data = courses.reshape(len(courses), -1, len(inst.times)).swapaxes(0, 1)
    if eog:
        traces = inst.get_data(eog).reshape(len(data), len(eog), -1)
        data = np.concatenate([data, traces], axis=1)
    events, event_id = getattr(inst, "events", None), getattr(inst, "event_id", None)
    return mne.EpochsArray(
        data, info, events, inst.times[0], event_id, on_missing="ignore"
    )


class Properties(NamedTuple):
    """What is shown of a candidate."""

    title: str
    pattern: Array  # over the scaled channels
    course: Array  # as it shows in its largest channel
    ch_name: str  # that channel's
    ch_type: str


def plot_each(
    candidates: Sequence[Properties],
    layouts: list[Layout],
    timeline: Timeline,
    good: Mask,
    blinks: Indices,
    show: bool,
) -> list[Figure]:
    """Draw each candidate's maps, spectrum, average around blinks and time course."""
    sfreq, breaks = timeline.sfreq, timeline.breaks[1:-1]
    spans = np.vstack([runs(good[a:b]) + a for a, b, *_ in timeline.stretches])
    figures = []
    for one in candidates:
        with plt.rc_context({"figure.max_open_warning": 0}):
            figure = new_figure()
        figure.set_size_inches(WIDTH + 2 * (len(layouts) - 1), 5.4)
        figure.suptitle(one.title)
        upper, lower = figure.subfigures(2, squeeze=False, height_ratios=[6, 5])[:, 0]
        *maps, spectrum, average = upper.subplots(1, len(layouts) + 2)
        for ax, layout in zip(maps, layouts, strict=True):
            layout.draw(ax, one.pattern[layout.rows], None)
            title = layout.ch_type.upper() + layout.note.replace(" (", "\n(")
            ax.set_title(title, fontsize="medium")
        unit, factor = display_unit(one.ch_type)
        course, label = factor * one.course, literal(f"At {one.ch_name} ({unit})")
        _draw_spectrum(spectrum, course, sfreq, spans, unit)
        smooth = partial(lowpass, sfreq=sfreq, freq=LOWPASS)
        course = np.where(good, by_stretch(smooth, course[None], breaks)[0], np.nan)
        _draw_average(average, course, sfreq, spans, blinks)
        whole = lower.subplots()
        _draw_course(whole, course, sfreq, blinks)
        average.set_ylabel(label)
        whole.set_ylabel(label)
        for ax in spectrum, average, whole:
            ax.spines[["top", "right"]].set_visible(False)
        figures.append(figure)
    finish(figures[-1], show)
    return figures


def _draw_spectrum(
    ax: Axes, course: Array, sfreq: float, spans: Indices, unit: str
) -> None:
    """Draw Welch's density, with windows that at least half of the good time allows."""
    ax.set_title("Spectrum", fontsize="medium")
    squared = f"({unit})²" if "/" in unit else f"{unit}²"
    ax.set(xlabel="Frequency (Hz)", ylabel=f"Power density ({squared}/Hz)")
    if not (lengths := np.diff(spans)[:, 0]).size:
        return
    usual = np.quantile(lengths, 0.5, weights=lengths, method="inverted_cdf")
    size = min(round(WELCH_WINDOW * sfreq), int(usual))
    parts = [course[a:b] for a, b in spans if b - a >= size]
    each = [signal.welch(part, sfreq, nperseg=size)[1] for part in parts]
    power = np.average(each, axis=0, weights=[*map(len, parts)])
    freqs = np.fft.rfftfreq(size, 1 / sfreq)
    band = (freqs >= DRIFT) & (freqs <= _MAX_FREQ) & (power > 0)
    ax.semilogy(freqs[band], power[band], color=AFTER, linewidth=1)
    ax.set_xlim(left=0)


def _draw_average(
    ax: Axes, course: Array, sfreq: float, spans: Indices, blinks: Indices
) -> None:
    """Draw the mean and spread around the blinks, as far as each one's span reaches."""
    lags = np.arange(-(half := round(_AROUND_BLINK * sfreq)), half + 1)
    ax.set(xlabel="Time from the blink's peak (s)", xlim=lags[[0, -1]] / sfreq)
    place = np.searchsorted(spans.ravel(), blinks, "right")
    blinks, own = blinks[place % 2 == 1], spans[place[place % 2 == 1] // 2]
    if not blinks.size:
        ax.set_title("No blinks were found", fontsize="medium")
        return
    times = blinks[:, None] + lags
    beyond = (times < own[:, :1]) | (times >= own[:, 1:])
    trials = np.ma.masked_array(course.take(times, mode="clip"), beyond)
    mean, spread = trials.mean(axis=0), trials.std(axis=0)
    ax.fill_between(
        lags / sfreq, mean - spread, mean + spread, color=AFTER, alpha=0.2, linewidth=0
    )
    ax.plot(lags / sfreq, mean, color=AFTER)
    count = f"{blinks.size} blink{'s' * (blinks.size > 1)}"
    ax.set_title(f"Mean ± SD of {count}", fontsize="medium")


def _draw_course(ax: Axes, course: Array, sfreq: float, blinks: Indices) -> None:
    starts = np.arange(0, course.size, max(2 * course.size // _MAX_POINTS, 1))
    extremes = np.c_[np.fmin.reduceat(course, starts), np.fmax.reduceat(course, starts)]
    ax.plot(np.repeat(starts, 2) / sfreq, extremes.ravel(), color=AFTER, linewidth=0.5)
    on_top = ax.get_xaxis_transform()
    ax.vlines(blinks / sfreq, 0.93, 1, color=BEFORE, linewidth=1, transform=on_top)
    ax.margins(y=0.12)
    ax.set_title("Time course, with a tick at each blink", fontsize="medium")
    ax.set(xlabel="Time (s)", xlim=(0, course.size / sfreq))
