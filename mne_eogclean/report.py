"""A section on ocular cleaning for MNE's report."""

import dataclasses
import math
from collections.abc import Callable, Iterable
from functools import cached_property
from html import escape

import mne
import numpy as np
from matplotlib.figure import Figure

from ._typing import EOGSpec, Inst, Picks
from .cleaner.base import EOGCleaner, channels_of, facts_of, report_of
from .metrics.concerns import (
    MUCH_CHANGED,
    MUCH_LEFT,
    MUCH_LOST,
    MUCH_POWER,
    Concern,
    Concerns,
)
from .metrics.pair import Pair, check_inst, check_match
from .metrics.residual import Scores, scores
from .recording import Recording
from .recording.container import wrap
from .recording.skipping import Skip
from .viz.figure import new_figure
from .viz.learned import draw_panels
from .viz.maps import Layout
from .viz.summaries import (
    draw_blink_average,
    draw_cross_correlation,
    draw_removed,
    draw_spectra,
)
from .viz.traces import draw_traces

# What the default method gives on public recordings of awake people.
USUAL = {
    "Events found": "Usually 3 to 30 blinks a minute, with open eyes.",
    "Blinks left": f"Usually 0 to 25%; over {MUCH_LEFT:.0%} needs a look.",
    "Artifact left": "Usually 5 to 50%, with small saccades and the brain's responses.",
    "EEG changed": f"Usually 1 to 25%; over {MUCH_CHANGED:.0%} needs a look.",
    "Power away from the events": "A loss of over "
    + ", ".join(f"{limit:g} dB of {band}" for band, limit in MUCH_LOST.items())
    + f", or a gain of {MUCH_POWER} dB, needs a look.",
}
_MAX_VALUES = 2**23  # read from a Raw; scoring holds several copies of them
_TAGS = ("eog",)

_PLOTS: dict[str, tuple[Callable[[Figure, Pair], None], str]] = {
    "Traces": (draw_traces, "Between events, only slow shifts should differ."),
    "Blink-locked average": (
        draw_blink_average,
        "A blink's shape that remains is artifact left; upside down, too much removed.",
    ),
    "What was removed": (
        draw_removed,
        "It should be largest near the eyes, unless the reference electrode is there.",
    ),
    "Spectra": (
        draw_spectra,
        "The eyes reach to about 12 Hz. A lower alpha peak suggests a loss of EEG.",
    ),
    "Cross-correlation with the EOG": (
        draw_cross_correlation,
        "Some remains, since the EOG holds brain activity; a virtual one holds much.",
    ),
}


def add_to_report(
    report: mne.Report,
    before: Inst,
    after: Inst,
    cleaner: EOGCleaner | None = None,
    *,
    title: str = "Ocular cleaning",
    picks: Picks = None,
    eog: EOGSpec = None,
    replace: bool = False,
) -> None:
    """Add a section on a cleaning to an MNE report.

    It holds the settings, the references, the events found, the scores of
    :func:`~mne_eogclean.metrics.evaluate` and the plots of :mod:`mne_eogclean.viz`.

    Parameters
    ----------
    report : mne.Report
        The report, which is changed in place.
    before, after : mne.io.Raw | mne.Epochs | mne.Evoked
        The recording and its cleaned version, by any tool.
    cleaner : EOGCleaner | None
        The fitted cleaner, to show its settings, what it learned, and the paragraph
        of :meth:`~EOGCleaner.describe`.
    title : str
        The name of the section. Give each recording in a report its own.
    picks, eog : str | list | None
        The channels to score and the ocular references, as in
        :func:`~mne_eogclean.clean_eog`. By default, the cleaner's.
    replace : bool
        Whether to replace the items of an earlier section with this title.

    Notes
    -----
    The section opens with a warning when much of the blinks or saccades is left, when
    the EEG away from them was changed much, or when a channel grew; see
    :ref:`concerns`.

    Of a Raw with more than 2**23 values (four minutes of 64 channels at 500 Hz), the
    middle part of that size is assessed, and the section says so.

    Examples
    --------
    >>> report = mne.Report()  # doctest: +SKIP
    >>> add_to_report(report, raw, cleaner.transform(raw), cleaner)  # doctest: +SKIP
    >>> report.save("report.html", open_browser=False)  # doctest: +SKIP
    """
    if not isinstance(report, mne.Report):
        raise TypeError(
            f"report must be an mne.Report; got {type(report).__name__}. Call "
            "add_to_report(mne.Report(), before, after)."
        )
    check_inst("before", before)
    if cleaner is not None:
        if not hasattr(cleaner, "describe"):
            raise TypeError(
                "cleaner must be a fitted cleaner, such as Wiener().fit(raw), or None; "
                f"got {type(cleaner).__name__}."
            )
        report_of(cleaner)  # raises if it is not fitted
    assessment = Assessment(before, after, cleaner, picks, eog)
    concerns = [concern.text for concern in assessment.concerns]
    add_section(report, assessment, concerns, title, replace)


@dataclasses.dataclass
class Assessment:
    """The scores of a cleaning, each computed once and when first asked for."""

    before: Inst
    after: Inst
    cleaner: EOGCleaner | None = None
    picks: Picks = None
    eog: EOGSpec = None
    recording: Recording | None = None  # of ``before``, if that is open already

    @cached_property
    def pair(self) -> Pair:
        """The part of both recordings that is assessed."""
        picks, eog = self.picks, self.eog
        if self.cleaner is not None:
            picks, eog = _choices(self.cleaner, self.before, picks, eog)
        before, after = _middle(self.before, self.after)
        if self.recording is None:
            pair = Pair.of(before, after, picks, eog)
        else:
            first = _assessed_samples(self.before).start
            pair = Pair.within(self.recording, before, after, first)
            self.recording = None  # a long file's scan is large, and no longer needed
        skip = getattr(self.cleaner, "skip_by_annotation", None)
        return pair if skip is None else _without_skipped(pair, skip)

    @property
    def start(self) -> float:
        """The time in the recording at which that part starts."""
        return _assessed_samples(self.before).start / self.before.info["sfreq"]

    @property
    def extent(self) -> str:
        """Which part is assessed, in words."""
        inst, sfreq = self.before, self.before.info["sfreq"]
        if not isinstance(inst, mne.io.BaseRaw):
            return f"the whole {type(inst).__name__}, at {sfreq:g} Hz"
        part = _assessed_samples(inst)
        whole = f"{inst.n_times / sfreq:.0f} s at {sfreq:g} Hz"
        if len(part) == inst.n_times:
            return f"all {whole}"
        return f"{self.start:.0f} to {part.stop / sfreq:.0f} s of {whole}"

    @cached_property
    def scores(self) -> Scores:
        """As :func:`~mne_eogclean.metrics.evaluate` gives them."""
        return scores(self.pair)

    @cached_property
    def judge(self) -> Concerns:
        """What finds the concerns, and their moments."""
        return Concerns(self.pair, self.scores)

    @cached_property
    def concerns(self) -> list[Concern]:
        """The reasons for a closer look, the gravest first."""
        return list(self.judge)

    def findings(self) -> dict[str, str]:
        """Put the scores into words."""
        result = self.scores
        powers = [
            f"{band} {round(change, 1) + 0.0:+.1f} dB"
            for band, change in result.band_power.items()
            if not math.isnan(change)
        ]
        return {
            "References": ", ".join(self.pair.ref_names) or "none",
            "Events found": f"{_count(result.n_blinks, 'blink')}, "
            f"{_count(result.n_saccades, 'saccade')}",
            "Blinks left": _percent(
                self.judge.blinks_left(), "of their mean, where it is largest"
            ),
            "Artifact left": _percent(result.left, "of all events, on all channels"),
            "EEG changed": _percent(result.changed, "above 4 Hz, away from the events"),
            "Power away from the events": ", ".join(powers) or "not measurable",
        }


def add_section(
    report: mne.Report,
    assessment: Assessment,
    concerns: list[str],
    title: str = "Ocular cleaning",
    replace: bool = False,
) -> None:
    """Do as `add_to_report`, for a cleaning that is already assessed."""
    cleaner, extent = assessment.cleaner, assessment.extent
    if assessment.start:
        extent += f"; plots count from {assessment.start:.0f} s"
    figures, skipped = _figures(assessment.pair, cleaner)
    html = alerts(concerns)
    html += _table({"Assessed": extent} | assessment.findings() | skipped, USUAL)
    where = {"section": title, "tags": _TAGS, "replace": replace}
    report.add_html(html, "Summary", **where)
    if cleaner is not None:
        report.add_html(_table(_settings(cleaner)), "Settings", **where)
        lines = filter(None, cleaner.describe().splitlines())
        html = "".join(f"<p>{escape(line)}</p>" for line in lines)
        report.add_html(html, "Methods paragraph", **where)
    for name, (figure, caption) in figures.items():
        report.add_figure(figure, name, caption=caption, **where)


def alerts(texts: Iterable[str]) -> str:
    """Return warnings as HTML."""
    return "".join(
        f'<div class="alert alert-warning" role="alert">{escape(text)}</div>'
        for text in texts
    )


def _choices(
    cleaner: EOGCleaner, inst: Inst, picks: Picks, eog: EOGSpec
) -> tuple[Picks, EOGSpec]:
    """Fill in the cleaner's channels and references, as far as ``inst`` has them."""
    present = set(inst.ch_names)
    if picks is None:
        picks = [name for name in cleaner.ch_names_ if name in present] or None
    if eog is None and cleaner.eog is not None:
        leads = [cleaner.eog] if isinstance(cleaner.eog, str) else cleaner.eog
        names = (name for lead in leads for name in np.atleast_1d(lead))
        eog = cleaner.eog if present.issuperset(names) else None
    return picks, eog


def _without_skipped(pair: Pair, skip: Skip) -> Pair:
    """Treat the spans that a cleaner was told to leave as bad ones."""
    good = pair.good.copy()
    for start, stop in wrap(pair.inst, skip).skipped.spans:
        good[start:stop] = False
    events = pair.events.select(good[pair.events.peak])
    return dataclasses.replace(pair, good=good, events=events)


def _assessed_samples(inst: Inst) -> range:
    """Return all samples or, of a long Raw, those in the middle."""
    if not isinstance(inst, mne.io.BaseRaw):
        return range(len(inst.times))
    size = min(inst.n_times, _MAX_VALUES // len(inst.ch_names))
    first = (inst.n_times - size) // 2
    return range(first, first + size)


def _middle(before: Inst, after: Inst) -> tuple[Inst, Inst]:
    """Cut a long Raw down to its middle."""
    part = _assessed_samples(before)
    if not isinstance(before, mne.io.BaseRaw) or len(part) == before.n_times:
        return before, after
    check_match(before, after, [], ("before", "after"))
    return _excerpt(before, part.start, len(part)), _excerpt(
        after, part.start, len(part)
    )


def _excerpt(raw: Inst, first: int, size: int) -> mne.io.RawArray:
    """Read a part; ``raw.copy().crop()`` would load a memory-mapped Raw whole."""
    data = raw.get_data(start=first, stop=first + size)
    part = mne.io.RawArray(data, raw.info, verbose=False)
    marks = raw.annotations
    onsets = marks.onset - raw.first_time - first / raw.info["sfreq"]
    moved = mne.Annotations(
        onsets, marks.duration, marks.description, ch_names=marks.ch_names
    )
    return part.set_annotations(moved, emit_warning=False)


def _figures(
    pair: Pair, cleaner: EOGCleaner | None
) -> tuple[dict[str, tuple[Figure, str | None]], dict[str, str]]:
    """Return the figures with their captions, and why any could not be drawn."""
    figures: dict[str, tuple[Figure, str | None]] = {}
    skipped = {}
    for name, (draw, caption) in _PLOTS.items():
        figure = new_figure(window=False)
        try:
            draw(figure, pair)
        except ValueError as error:  # no blink, or too little data
            skipped[f"Not plotted: {name}"] = str(error).split(". ")[0]
        else:
            figures[name] = figure, caption
    if cleaner is not None and (panels := report_of(cleaner).panels):
        figure = new_figure(window=False)
        draw_panels(figure, panels, Layout.by_type(*channels_of(cleaner)))
        figures["What the cleaner learned"] = figure, None
    return figures, skipped


def _settings(cleaner: EOGCleaner) -> dict[str, str]:
    from . import __version__

    params = cleaner.get_params(deep=False)
    with np.printoptions(threshold=12):
        listed = ", ".join(f"{name}={value!r}" for name, value in params.items())
    return {
        "Method": f"{type(cleaner).__name__} (mne-eogclean {__version__})",
        "Parameters": listed,
    } | {key[:1].upper() + key[1:]: text for key, text in facts_of(cleaner).items()}


def _table(rows: dict[str, str], notes: dict[str, str] | None = None) -> str:
    cells = ""
    for name, text in rows.items():
        cells += f'<tr><th scope="row">{escape(name)}</th><td>{escape(text)}</td>'
        if notes:
            cells += f'<td class="text-muted">{escape(notes.get(name, ""))}</td>'
        cells += "</tr>"
    return f'<table class="table table-sm table-striped"><tbody>{cells}</tbody></table>'


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def _percent(fraction: float, what: str) -> str:
    return "not measurable" if math.isnan(fraction) else f"{fraction:.0%} {what}"
