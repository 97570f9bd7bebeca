"""Following a fit's candidates through a recording, for the plots that show them."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._checks import check_numbers
from .._typing import Array, Inst
from ..ocular.eyes import Eyes
from ..recording import Recording
from ..recording.container import wrap
from . import steps
from .candidates import list_candidates
from .traits import Sources

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_sources(cleaner: Any, inst: Inst, picks: Any, options: dict[str, Any]) -> Any:
    """Open the candidates' time courses in MNE's browser."""
    from ..viz.sources import browse

    sources, numbers = _picked(cleaner, picks)
    with steps.working(cleaner):
        container = wrap(inst)  # skipped spans are shown too
        recording = steps.open_fitted(cleaner, container)
        courses = _courses(recording, sources, numbers)
    # The browser has room for about ten characters.
    names = [f"{k}{_chance(sources.probabilities[k])}" for k in numbers]
    removed = [k in sources.removed for k in numbers]
    leads = sorted(cleaner._setup_.lead_names)
    return browse(container.inst, courses, names, removed, leads, options)


def plot_properties(cleaner: Any, inst: Inst, picks: Any, show: bool) -> list["Figure"]:
    """Return a figure for each picked candidate."""
    from ..viz.maps import Layout
    from ..viz.sources import Properties, plot_each

    sources, numbers = _picked(cleaner, picks)
    with steps.working(cleaner):
        recording = steps.open_fitted(cleaner, steps.container_of(cleaner, inst))
        courses = _courses(recording, sources, numbers)
        events = Eyes.of(recording).throughout(recording).events(recording.sfreq)
    good = np.zeros(recording.n_times, bool)
    for window, _ in recording.tiles(0.0):
        good[window.start : window.stop] = recording.good(window)
    every, shown = list_candidates(cleaner), []
    for k, course in zip(numbers, courses, strict=True):
        _, probability, channel, status = every[k]
        peak = cleaner.ch_names_.index(channel)
        size = sources.patterns[peak, k]
        shown.append(
            Properties(
                f"Candidate {k}{_chance(probability)}, {status}",
                sources.patterns[:, k] / size,
                course * size * recording.scales[peak],
                channel,
                cleaner.ch_types_[peak],
            )
        )
    setup = cleaner._setup_
    layouts = Layout.by_type(setup.map_positions, setup.ch_names, setup.ch_types)
    peaks = events.blinks.peak
    return plot_each(shown, layouts, recording.timeline, good, peaks, show)


def _picked(cleaner: Any, picks: Any) -> tuple[Sources, list[int]]:
    """Return a cleaner's candidates, and the numbers of those to show."""
    cleaner._check_fitted()
    name, sources = type(cleaner).__name__, cleaner._report().sources
    if sources is None:
        raise NotImplementedError(
            f"{name} has no candidates to choose among, as Wiener and the ICA methods "
            "have. Use its plot(), or viz.plot_traces(before, after)."
        )
    if sources.filters is None:
        raise ValueError(
            f"This {name} was saved by an earlier release, which kept no time courses "
            "of its candidates. Fit it again."
        )
    if not (count := sources.probabilities.size):
        raise ValueError(f"This {name} has no candidates: its fit saw no signal.")
    picks = range(count) if picks is None else [picks] if np.isscalar(picks) else picks
    check_numbers("picks", picks, "None, a number")
    if not (len(picks) and all(0 <= k < count for k in picks)):
        raise ValueError(
            f"picks must name some of the candidates 0 to {count - 1}; got {picks!r}."
        )
    return sources, list(dict.fromkeys(map(int, picks)))


def _courses(recording: Recording, sources: Sources, numbers: list[int]) -> Array:
    """Return some candidates' scaled time courses; zero where nothing was recorded."""
    assert sources.filters is not None
    filters = sources.filters[numbers]
    courses = np.zeros((len(numbers), recording.n_times))
    for window, _ in recording.tiles(0.0):
        segment = recording.read(window)[1]
        rows = np.vstack([segment.data, segment.refs])[: filters.shape[1]]
        courses[:, window.start : window.stop] = filters @ rows
    return courses


def _chance(probability: float) -> str:
    return f": p={probability:.2f}" if np.isfinite(probability) else ""
