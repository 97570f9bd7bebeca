"""Traces before and after cleaning, around the ocular events."""

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from .._typing import Array, Indices
from ..metrics.pair import DRIFT, LOWPASS, Pair
from .channels import BAND, removed_rms, without_mains, without_outliers
from .figure import AFTER, BEFORE, NEUTRAL, WIDTH, display_unit, literal

_MAX_CHANNELS = 6
_MAX_LEADS = 3
_EVENT_SPAN = 0.85  # of the window; the events that it opens on stay clear of its edges
_SHADES = {"blink": "#E4E4E4", "saccade": "#BFE3D0"}


def draw_traces(
    figure: Figure, pair: Pair, start: float | None = None, duration: float = 10.0
) -> None:
    """Draw the references, and channels from the most changed to the least."""
    pair = without_mains(without_outliers(figure, pair))
    window = _window(pair, start, duration)
    times = np.arange(window.start, window.stop) / pair.sfreq
    leads, channels = _leads(pair), _spread_of_channels(pair)
    n_rows = len(leads) + len(channels)
    figure.set_size_inches(WIDTH, 1.2 + max(0.8 * n_rows, 1.6))
    axes = figure.subplots(n_rows, sharex=True, squeeze=False)[:, 0]

    def plot(ax: Axes, row: Array, factor: float, colour: str, label: str) -> None:
        shown = np.where(pair.good[window], factor * row[window], np.nan)
        ax.plot(times, shown, color=colour, linewidth=0.8, label=label)

    for ax, (name, unit, trace) in zip(axes, leads, strict=False):
        plot(ax, trace, 1.0, NEUTRAL, name)
        _label(ax, name, unit)
    first_of_type: dict[str, Axes] = {}
    for ax, index in zip(axes[len(leads) :], channels, strict=True):
        ch_type = pair.ch_types[index]
        unit, factor = display_unit(ch_type)
        if ch_type in first_of_type:
            ax.sharey(first_of_type[ch_type])
        else:
            first_of_type[ch_type] = ax
        plot(ax, pair.before[index], factor, BEFORE, "before")
        plot(ax, pair.after[index], factor, AFTER, "after")
        _label(ax, pair.ch_names[index], unit)
    handles = [*axes[-1].get_lines(), *_mark_events(list(axes), pair, window)]
    figure.legend(handles=handles, loc="outside upper right", ncols=4, frameon=False)
    figure.suptitle(f"Traces, {BAND}", x=0.01, ha="left")
    figure.align_ylabels()
    xlabel = "Time from the first sample (s)"
    if isinstance(pair.inst, mne.BaseEpochs):
        xlabel += ", epochs laid end to end"
    axes[-1].set_xlabel(xlabel)
    axes[-1].set_xlim(window.start / pair.sfreq, window.stop / pair.sfreq)


def _window(pair: Pair, start: float | None, duration: float) -> slice:
    """Return the samples to show: by default, where the most blinks are."""
    n_times = len(pair.good)
    length = int(np.clip(round(duration * pair.sfreq), 1, n_times))
    if start is not None:
        first = round(start * pair.sfreq)
        if first >= n_times:
            raise ValueError(
                f"start must lie within the recording's {n_times / pair.sfreq:g} s; "
                f"got {start!r}."
            )
        return slice(first, min(first + length, n_times))
    peaks = (pair.events.blinks if pair.events.is_blink.any() else pair.events).peak
    if len(peaks):
        # Count the events in the span after each one, and centre the largest group.
        ends = np.searchsorted(peaks, peaks + int(_EVENT_SPAN * length), side="right")
        best = np.argmax(ends - np.arange(len(peaks)))
        first_peak, last_peak = peaks[best], peaks[ends[best] - 1]
        first = (first_peak + last_peak - length) // 2
    else:
        first = int(np.argmax(pair.good))
    first = int(np.clip(first, 0, n_times - length))
    return slice(first, first + length)


def _spread_of_channels(pair: Pair) -> Indices:
    """Return a few channels, from the most changed to the least."""
    order = np.argsort(-removed_rms(pair) / pair.scales[:, 0], kind="stable")
    if len(order) <= _MAX_CHANNELS:
        return order
    # Closer together at the top, where the artifact differs most between channels.
    steps = np.arange(_MAX_CHANNELS)
    extra = (len(order) - _MAX_CHANNELS) * (steps / steps[-1]) ** 2
    return order[steps + np.round(extra).astype(int)]


def _leads(pair: Pair) -> list[tuple[str, str, Array]]:
    """Return the name, unit and trace of the first EOG leads."""
    count = min(pair.n_eog, _MAX_LEADS)
    leads = []
    for name, trace in zip(pair.ref_names[:count], pair.traces[:count], strict=True):
        if name in pair.inst.ch_names:
            leads.append((name, "µV", 1e6 * pair.read_band([name], DRIFT, LOWPASS)[0]))
        else:  # a derivation, known here only on its own scale
            leads.append((name, "a.u.", trace))
    return leads


def _label(ax: Axes, name: str, unit: str) -> None:
    ax.set_ylabel(f"{literal(name)}\n({unit})", rotation=0, ha="right", va="center")
    ax.tick_params(axis="y", labelsize="small")
    ax.spines[["top", "right"]].set_visible(False)


def _mark_events(axes: list[Axes], pair: Pair, window: slice) -> list[Patch]:
    """Shade the events and draw the breaks; return what the legend must explain."""
    events = pair.events.within(window.start, window.stop)
    handles = []
    for kind, some in (("blink", events.blinks), ("saccade", events.saccades)):
        edges = (np.column_stack([some.onset, some.offset]) + window.start) / pair.sfreq
        for ax in axes:
            for onset, offset in edges:
                ax.axvspan(onset, offset, color=_SHADES[kind], linewidth=0, zorder=0)
        if len(some):
            handles.append(Patch(color=_SHADES[kind], label=kind))
    for span in pair.spans:
        if window.start < span.start < window.stop:
            for ax in axes:
                ax.axvline(span.start / pair.sfreq, color="k", ls=":", linewidth=0.8)
    return handles
