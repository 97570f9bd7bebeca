"""Draw the panels in which a cleaner describes what it learned."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import MaxNLocator

from .._panels import Bars, Curves, Maps, Panel, Surface
from .._typing import Array
from .figure import AFTER, BEFORE, NEUTRAL, WIDTH, finish, literal, new_figure
from .maps import MANY_BARS, Layout

_MAX_MAPS = 24
_MAX_LARGE_MAPS = 3  # up to this many are drawn large, each with a colour bar
_MAX_LEGEND_LINES = 10
_MAX_MARKED_POINTS = 20
# Bars do not start from zero if the lowest is over this share of the highest. Scores
# such as fractal dimensions would all look the same.
_ALIKE_BARS = 0.7

# Heights in inches.
_AXES_HEIGHT, _TITLE_HEIGHT = 2.8, 0.4
_LARGE_MAP_HEIGHT, _SMALL_MAP_HEIGHT, _CHANNEL_BARS_HEIGHT = 2.4, 1.6, 1.9


def plot_panels(
    panels: Sequence[Panel],
    positions: Array,
    ch_names: Sequence[str],
    ch_types: Sequence[str],
    show: bool = True,
) -> Figure:
    """Draw panels one above the other; this is behind ``cleaner.plot()``."""
    figure = new_figure()
    draw_panels(figure, panels, Layout.by_type(positions, ch_names, ch_types))
    return finish(figure, show)


def draw_panels(figure: Figure, panels: Sequence[Panel], layouts: list[Layout]) -> None:
    """Size the figure for the panels and draw them."""
    rows: list[tuple[Panel, Layout]] = []
    for panel in panels:
        if not isinstance(panel, Maps):
            rows.append((panel, layouts[0]))
        elif panel.values.size:  # a row for each channel type
            rows += [(panel, layout) for layout in layouts]
    if not rows:
        figure.set_size_inches(WIDTH, 1.0)
        figure.text(0.5, 0.5, "This cleaner learned nothing to show.", ha="center")
        return
    heights = [
        _grid(panel, layout)[2] if isinstance(panel, Maps) else _AXES_HEIGHT
        for panel, layout in rows
    ]
    figure.set_size_inches(WIDTH, sum(heights))
    parts = figure.subfigures(len(rows), squeeze=False, height_ratios=heights)[:, 0]
    for part, (panel, layout) in zip(parts, rows, strict=True):
        title = panel.title
        match panel:
            case Maps():
                _draw_maps(part, panel, layout)
                if len(layouts) > 1:
                    title += f", {layout.ch_type.upper()}"
                if len(panel.labels) > _MAX_MAPS:
                    title += f" (first {_MAX_MAPS} of {len(panel.labels)})"
                title += layout.note
            case Bars():
                _draw_bars(_axes(part, panel), panel)
            case Curves():
                _draw_curves(_axes(part, panel), panel)
            case Surface():
                _draw_surface(_axes(part, panel), panel)
        part.suptitle(literal(title))


def _grid(panel: Maps, layout: Layout) -> tuple[int, int, float]:
    """Return the rows, columns and height in inches of a panel of maps."""
    count = min(len(panel.labels), _MAX_MAPS)
    if layout.xy is None:
        max_cols = 2 if len(layout.rows) > MANY_BARS else 4
        height = _CHANNEL_BARS_HEIGHT
    else:
        max_cols = 6
        height = _LARGE_MAP_HEIGHT if count <= _MAX_LARGE_MAPS else _SMALL_MAP_HEIGHT
    n_rows = math.ceil(count / max_cols)
    n_cols = math.ceil(count / n_rows)  # so that the rows are about equally full
    return n_rows, n_cols, n_rows * height + _TITLE_HEIGHT


def _draw_maps(part: SubFigure, panel: Maps, layout: Layout) -> None:
    n_rows, n_cols, _ = _grid(panel, layout)
    axes = part.subplots(n_rows, n_cols, squeeze=False).ravel()
    labels = panel.labels[:_MAX_MAPS]
    for ax in axes[: max(len(labels) - n_cols, 0)]:
        ax.tick_params(labelbottom=False)  # channel names go under the lowest bars
    # Many small maps in arbitrary units are clearer without a colour bar each.
    small_maps = layout.xy is not None and len(labels) > _MAX_LARGE_MAPS
    unit = None if small_maps and panel.unit == "a.u." else panel.unit
    for ax, label, values in zip(axes, labels, panel.values.T, strict=False):
        layout.draw(ax, values[layout.rows], unit)
        ax.set_title(literal(label), fontsize="medium")
    for ax in axes[len(labels) :]:
        ax.remove()


def _axes(part: SubFigure, panel: Bars | Curves | Surface) -> Axes:
    ax = part.subplots()
    ax.set(xlabel=literal(panel.xlabel), ylabel=literal(panel.ylabel))
    return ax


def _draw_bars(ax: Axes, panel: Bars) -> None:
    index = np.arange(len(panel.values))
    marked = np.zeros(len(index), bool) if panel.marked is None else panel.marked
    ax.bar(index[~marked], panel.values[~marked], color=AFTER)
    if marked.any():
        ax.bar(index[marked], panel.values[marked], color=BEFORE, label="ocular")
    if panel.threshold is not None:
        ax.axhline(panel.threshold, color=NEUTRAL, linestyle="--", label="threshold")
    ax.xaxis.set_major_locator(MaxNLocator(20, integer=True, min_n_ticks=1))
    levels = np.r_[panel.values, [] if panel.threshold is None else panel.threshold]
    if len(levels) and _ALIKE_BARS * levels.max() < levels.min() < levels.max():
        margin = np.ptp(levels) / 4
        ax.set_ylim(levels.min() - margin, levels.max() + margin)
    ax.set_xlim(-0.6, max(len(index), 1) - 0.4)
    _legend(ax)


def _draw_curves(ax: Axes, panel: Curves) -> None:
    marker = "o" if len(panel.x) <= _MAX_MARKED_POINTS else ""
    for name, values in panel.lines.items():
        ax.plot(panel.x, values, marker=marker, linewidth=1, label=literal(name))
    if np.all(panel.x % 1 == 0):
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if 1 < len(panel.lines) <= _MAX_LEGEND_LINES:
        _legend(ax)


def _draw_surface(ax: Axes, panel: Surface) -> None:
    values = np.ma.masked_invalid(panel.values)
    mesh = ax.pcolormesh(panel.x, panel.y, values, shading="nearest")
    ax.figure.colorbar(mesh, ax=ax, label=panel.unit)
    for axis, grid in ((ax.xaxis, panel.x), (ax.yaxis, panel.y)):
        if np.all(grid % 1 == 0):
            axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if panel.chosen is not None:
        ax.plot(*panel.chosen, "*", color="w", mec="k", markersize=14, label="chosen")
        ax.legend(
            loc="upper left" if panel.chosen[0] > panel.x.mean() else "upper right"
        )


def _legend(ax: Axes) -> None:
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
