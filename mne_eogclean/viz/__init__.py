"""Plots of what a cleaning removed, and a section for MNE's report."""

from ._learned import plot_panels as plot_panels
from ._plots import (
    plot_blink_average,
    plot_cross_correlation,
    plot_removed,
    plot_spectra,
    plot_traces,
)
from ._report import add_to_report

__all__ = [
    "add_to_report",
    "plot_blink_average",
    "plot_cross_correlation",
    "plot_removed",
    "plot_spectra",
    "plot_traces",
]
