"""What the default's ``plot()`` shows of the sources that it removes."""

import numpy as np

from .._panels import Curves, Maps, Panel
from .._typing import Array


def source_panels(
    patterns: Array, peaks: list[str], excerpt: Array, volts: float | None
) -> list[Panel]:
    """Return the sources' maps and time courses.

    ``excerpt`` has a row of times, then the sources, whose unit is so many ``volts``.
    """
    labels = [f"source {j} ({name})" for j, name in enumerate(peaks)]
    size, unit = (1.0, "× background") if volts is None else (1e6 * volts, "µV")
    times, sources = excerpt[0], size * excerpt[1:]
    maps = patterns * np.sqrt(np.mean(sources**2, axis=1))
    lines = dict(zip(labels, sources, strict=True))
    ylabel = f"At the largest channel ({unit})"
    return [
        Maps("Ocular patterns, at their RMS size below", maps, labels, unit),
        Curves("Their time courses", times, lines, "Time (s)", ylabel),
    ]


def event_panel(events: Array) -> Panel:
    """Return the running counts of rows of onset, duration, and 1 for a blink."""
    onset, _, is_blink = events.T
    times = np.r_[0.0, np.repeat(onset, 2)]
    counts = {
        name: np.repeat(np.r_[0, np.cumsum(is_blink == kind)], 2)[:-1].astype(float)
        for name, kind in (("blinks", 1), ("saccades", 0))
    }
    return Curves("Events found at fit", times, counts, "Time (s)", "Count so far")
