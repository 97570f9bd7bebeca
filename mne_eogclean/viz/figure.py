"""What all plots share: colours, units, and making and showing a figure."""

import matplotlib.pyplot as plt
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

# These can be told apart with any kind of colour vision, and in greyscale.
BEFORE = "#E08A3C"
AFTER = "#14467A"
NEUTRAL = "#666666"

WIDTH = 9.0  # inches

_UNITS = {"mag": ("fT", 1e15), "grad": ("fT/cm", 1e13), "csd": ("mV/m²", 1e3)}
_VOLTAGES = ("eeg", "eog", "ecog", "seeg", "dbs", "ecg", "emg")


def display_unit(ch_type: str) -> tuple[str, float]:
    """Return the unit in which to show a channel type, and the factor from SI."""
    if ch_type in _VOLTAGES:
        return "µV", 1e6
    return _UNITS.get(ch_type, ("a.u.", 1.0))


def literal(text: str) -> str:
    """Keep Matplotlib from reading a name such as ``$A1-$A2`` as mathematics."""
    return text.replace("$", r"\$")


def new_figure(*, window: bool = True) -> Figure:
    """Return an empty figure; without ``window`` it needs no screen and no closing."""
    layout = ConstrainedLayoutEngine(w_pad=0.08, h_pad=0.05, wspace=0.04)
    return plt.figure(layout=layout) if window else Figure(layout=layout)


def finish(figure: Figure, show: bool) -> Figure:
    """Show the figure if asked to and if there is a screen, and return it."""
    if show and plt.get_backend().lower() not in ("agg", "pdf", "ps", "svg"):
        plt.show()
    return figure
