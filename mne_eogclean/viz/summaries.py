"""Averages, spectra, correlations and maps of a recording before and after cleaning."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._typing import Array, Indices
from ..metrics.pair import DRIFT, Pair
from ..metrics.published import WELCH_WINDOW, correlations
from ..metrics.residual import locked_average
from ..recording.channels import with_meg_positions
from .channels import BAND, removed_rms, rms, without_mains, without_outliers
from .figure import AFTER, BEFORE, WIDTH, display_unit, literal
from .maps import Layout


def draw_blink_average(figure: Figure, pair: Pair, window: float = 0.5) -> None:
    """Draw all channels' blink-locked averages, before beside after."""
    pair = without_mains(without_outliers(figure, pair))
    times, before, after = locked_average(pair, window)
    for axes, rows, ch_type in _rows_by_type(figure, pair):
        unit, factor = display_unit(ch_type)
        _butterflies(axes, times, factor * before[rows], factor * after[rows])
        axes[0].set_ylabel(f"{ch_type.upper()} ({unit})")
        for ax in axes:
            ax.set_xlabel("Time from the blink's peak (s)")
    count = len(pair.blink_trials(window))
    blinks = "blinks" if count > 1 else "blink"
    figure.suptitle(f"Average of {count} {blinks}, {BAND} (one line per channel)")


def draw_cross_correlation(figure: Figure, pair: Pair, max_lag: float = 1.0) -> None:
    """Draw all channels' cross-correlations with the EOG, before beside after."""
    lags, before, after = correlations(pair, max_lag)
    figure.set_size_inches(WIDTH, 3.4)
    axes = list(figure.subplots(1, 2, sharey=True))
    _butterflies(axes, lags, before, after)
    axes[0].set(ylabel="Correlation coefficient", ylim=(-1.05, 1.05))
    for ax in axes:
        ax.set_xlabel("Lag (s)")
    source = "the mix of channels that shows the blinks"
    if pair.ref_names:
        source = literal(pair.ref_names[pair.main_trace])
    figure.suptitle(f"Cross-correlation with {source} (one line per channel)")


def draw_spectra(figure: Figure, pair: Pair, fmax: float = 45.0) -> None:
    """Draw the spectra of the most changed channel and of the mean of all."""
    pair = without_outliers(figure, pair)
    freqs, before, after = pair.spectra(pair.good, seconds=WELCH_WINDOW)
    band = (freqs >= DRIFT) & (freqs <= fmax)
    if band.sum() < 2 or not np.isfinite(before).all():
        raise ValueError(
            f"The unbroken stretches are too short for a spectrum up to {fmax:g} Hz. "
            "Raise fmax, or use longer data."
        )
    removed = removed_rms(pair)
    for axes, rows, ch_type in _rows_by_type(figure, pair):
        unit, factor = display_unit(ch_type)
        most_changed = rows[np.argmax(removed[rows])]
        name = literal(pair.ch_names[most_changed])
        groups = {
            f"{name}, the most changed": np.array([most_changed]),
            f"Mean of all {ch_type.upper()} channels ({len(rows)})": rows,
        }
        for ax, (title, chosen) in zip(axes, groups.items(), strict=True):
            for psd, colour, width in ((before, BEFORE, 2.2), (after, AFTER, 1.0)):
                power = factor**2 * psd[chosen][:, band].mean(axis=0)
                ax.semilogy(freqs[band], power, color=colour, linewidth=width)
            ax.set(title=title, xlabel="Frequency (Hz)", xlim=(0, freqs[band][-1]))
            ax.spines[["top", "right"]].set_visible(False)
        squared = f"({unit})²" if "/" in unit else f"{unit}²"
        axes[0].set_ylabel(f"Power density ({squared}/Hz)")
        axes[1].legend(["before", "after"], frameon=False)


def draw_removed(figure: Figure, pair: Pair) -> None:
    """Draw the RMS before, of what was removed, and after, on one scale."""
    pair = without_mains(without_outliers(figure, pair))
    positions = with_meg_positions(pair.inst.info, pair.ch_names, pair.positions)
    layouts = Layout.by_type(positions, pair.ch_names, pair.ch_types)
    before, after = rms(pair, pair.before), rms(pair, pair.after)
    columns = {"Before": before, "Removed": removed_rms(pair), "After": after}
    heights = [4.6 if layout.xy is None else 2.9 for layout in layouts]
    figure.set_size_inches(WIDTH, sum(heights))
    parts = figure.subfigures(len(layouts), squeeze=False, height_ratios=heights)
    for part, layout in zip(parts[:, 0], layouts, strict=True):
        unit, factor = display_unit(layout.ch_type)
        limit = factor * max(sizes[layout.rows].max() for sizes in columns.values())
        bars = layout.xy is None
        axes = part.subplots(3, 1, sharex=True) if bars else part.subplots(1, 3)
        for ax, (title, sizes) in zip(axes, columns.items(), strict=True):
            label = f"RMS ({unit})" if bars or ax is axes[-1] else None
            layout.draw(ax, factor * sizes[layout.rows], label, limit)
            ax.set_title(title, fontsize="medium")
        kind = layout.ch_type.upper()
        part.suptitle(f"{kind} amplitude, {BAND}{layout.note}")


def _rows_by_type(
    figure: Figure, pair: Pair
) -> Iterator[tuple[list[Axes], Indices, str]]:
    """Yield two axes on one scale for each channel type, with that type's rows."""
    types = list(dict.fromkeys(pair.ch_types))
    figure.set_size_inches(WIDTH, 0.6 + 2.8 * len(types))
    grid = figure.subplots(len(types), 2, sharey="row", squeeze=False)
    for axes, ch_type in zip(grid, types, strict=True):
        yield list(axes), np.flatnonzero(np.array(pair.ch_types) == ch_type), ch_type


def _butterflies(axes: list[Axes], x: Array, before: Array, after: Array) -> None:
    """Draw a butterfly plot of each, with one line for each channel."""
    sides = (("Before", before, BEFORE), ("After", after, AFTER))
    for ax, (title, rows, colour) in zip(axes, sides, strict=True):
        ax.plot(x, rows.T, color=colour, linewidth=0.7, alpha=0.8)
        ax.set_title(title, fontsize="medium")
        ax.margins(x=0)
        ax.locator_params(axis="x", nbins=5)
        ax.spines[["top", "right"]].set_visible(False)
