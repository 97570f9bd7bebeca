"""The plot of a comparison."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..viz.figure import AFTER, BEFORE, NEUTRAL, WIDTH, finish, literal, new_figure

# For each measure: the axis label, and the factor to its unit.
_PANELS = {
    "snr_db": ("SNR against the truth (dB)", 1),
    "left": ("Artifact left (%)", 100),
    "harm": ("Harm done (%)", 100),
    "time": ("Time taken (s)", 1),
}


def plot_comparison(table: pd.DataFrame, runs: pd.DataFrame, show: bool) -> Figure:
    """Draw a panel for each measure, with the methods in the table's order."""
    panels = {name: panel for name, panel in _PANELS.items() if name in table}
    figure = new_figure()
    figure.set_size_inches(WIDTH, 1.1 + 0.3 * len(table))
    axes = figure.subplots(1, len(panels), sharey=True)
    rows = pd.Series(range(len(table)), table["method"])
    succeeded = table["method"][table["error"] == ""]
    runs = runs[runs["method"].isin(succeeded)]
    for ax, (name, (title, factor)) in zip(axes, panels.items(), strict=True):
        means = factor * table[name].to_numpy(float)
        ax.barh(rows, np.where(np.isfinite(means), means, 0), 0.7, color=AFTER)
        for row in np.flatnonzero(~np.isfinite(means)):
            if table["error"][row]:
                text = "failed"
            else:
                text = "exact" if means[row] == np.inf else "unknown"
            ax.text(0, row, f" {text}", va="center", color=NEUTRAL)
        if runs["recording"].nunique() > 1:
            dots = factor * runs[name], rows[runs["method"]]
            ax.plot(*dots, "o", color=BEFORE, markersize=3)
        ax.set_xlabel(title)
        ax.spines[["top", "right"]].set_visible(False)
        if not (means < 0).any():
            ax.set_xlim(left=min(0, ax.dataLim.x0))
    axes[0].set_yticks(rows, [literal(method) for method in table["method"]])
    axes[0].set_ylim(len(table) - 0.5, -0.5)
    figure.suptitle("Methods, best first")
    return finish(figure, show)
