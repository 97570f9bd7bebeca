"""What the default advises, and what its ``plot()`` shows."""

import numpy as np

from .._panels import Curves, Maps, Panel
from .._typing import Array
from ..ocular.detector import EVEN
from ..ocular.sample import SHORT_SECONDS, Sample

_FAR = 0.25  # of a blink at the forehead; the parietal electrodes see less
_LOOK = "Wiener().fit(inst).plot() shows the candidates"
TO_REMOVE_LESS = f"{_LOOK}: select=[...] or a higher threshold takes fewer."


def to_remove_more(probabilities: Array, selected: list[int]) -> str:
    """Advise the next candidate, unless that is probably the brain's."""
    rest = np.delete(np.arange(probabilities.size), selected)
    if not rest.size or probabilities[rest[0]] < EVEN:
        return "compare_methods() shows whether another method does better."
    more = sorted([*selected, int(rest[0])])
    return (
        f"{_LOOK}: select={more} also takes the next, which is ocular with "
        f"probability {probabilities[rest[0]]:.2f}."
    )


def why_eyes_may_hide(sample: Sample) -> str:
    """Say what would have hidden the eyes, if anything."""
    if (seconds := sample.seconds) < SHORT_SECONDS:
        return (
            f"{seconds:.1f} s are too short to tell any but the plainest eyes. Fit on "
            "a longer recording, and transform this one."
        )
    if not (sample.n_leads or sample.extracranial.any()):
        return (
            "A spike in intracranial channels can look like a blink, so they are "
            "cleaned only against EOG or scalp channels. Include some."
        )
    if not sample.n_leads and np.abs(sample.model[:, 0]).max() < _FAR:
        return "No channel is near the eyes. Include any frontal ones, or EOG."
    return ""


def candidate_panels(
    patterns: Array, probabilities: Array, selected: list[int]
) -> list[Panel]:
    """Return the maps of all candidates, if there are any."""
    names = [
        f"{k}: p = {p:.2f}" + (" (removed)" if k in selected else "")
        for k, p in enumerate(probabilities)
    ]
    return [Maps("Candidates", patterns, names)] if names else []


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
