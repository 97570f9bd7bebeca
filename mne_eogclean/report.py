"""A section on ocular cleaning for MNE's report."""

import math
from collections.abc import Callable, Iterable
from html import escape

import mne
import numpy as np
from matplotlib.figure import Figure

from ._typing import EOGSpec, Inst, Picks
from .cleaner.base import EOGCleaner, facts_of, report_of
from .metrics.pair import Pair, check_inst, check_match
from .metrics.residual import Scores, scores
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

MUCH_LEFT = 0.3
MUCH_CHANGED = 0.3
_MUCH_POWER = 1.5  # dB
# What the default method gives on public recordings of awake people.
USUAL = {
    "Events found": "Usually 3 to 30 blinks a minute, with open eyes.",
    "Artifact left": f"Usually 5 to 30%; over {MUCH_LEFT:.0%} needs a look.",
    "EEG changed": f"Usually 1 to 25%; over {MUCH_CHANGED:.0%} needs a look.",
    "Power away from the events": "Alpha and beta usually lose under 0.5 dB, theta up "
    f"to 1.5 dB and delta up to 5 dB; a gain of {_MUCH_POWER} dB, or such a loss of "
    "alpha or beta, needs a look.",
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
    The section opens with a warning when more than 30% of the artifact is left, when
    the EEG away from ocular events changed by more than 30%, or when it lost 1.5 dB
    of alpha or beta power there, or gained as much in any band.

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
    pair, result, extent = assess(before, after, cleaner, picks, eog)

    figures, skipped = _figures(pair, cleaner)
    html = alerts(concerns(pair, result))
    html += _table({"Assessed": extent} | findings(pair, result) | skipped, USUAL)
    where = {"section": title, "tags": _TAGS, "replace": replace}
    report.add_html(html, "Summary", **where)
    if cleaner is not None:
        report.add_html(_table(_settings(cleaner)), "Settings", **where)
        lines = filter(None, cleaner.describe().splitlines())
        html = "".join(f"<p>{escape(line)}</p>" for line in lines)
        report.add_html(html, "Methods paragraph", **where)
    for name, (figure, caption) in figures.items():
        report.add_figure(figure, name, caption=caption, **where)


def assess(
    before: Inst,
    after: Inst,
    cleaner: EOGCleaner | None,
    picks: Picks = None,
    eog: EOGSpec = None,
) -> tuple[Pair, Scores, str]:
    """Score a cleaning, and say which part of the recording the scores are of."""
    if cleaner is not None:
        picks, eog = _choices(cleaner, before, picks, eog)
    before, after, extent = _middle(before, after)
    pair = Pair.of(before, after, picks, eog)
    return pair, scores(pair), extent


def alerts(texts: Iterable[str]) -> str:
    """Return warnings as HTML."""
    return "".join(
        f'<div class="alert alert-warning" role="alert">{escape(text)}</div>'
        for text in texts
    )


def findings(pair: Pair, result: Scores) -> dict[str, str]:
    """Put the scores into words."""
    powers = [
        f"{band} {round(change, 1) + 0.0:+.1f} dB"
        for band, change in result.band_power.items()
        if not math.isnan(change)
    ]
    return {
        "References": ", ".join(pair.ref_names) or "none",
        "Events found": f"{_count(result.n_blinks, 'blink')}, "
        f"{_count(result.n_saccades, 'saccade')}",
        "Artifact left": _percent(result.left, "of the events' amplitude"),
        "EEG changed": _percent(result.changed, "above 4 Hz, away from the events"),
        "Power away from the events": ", ".join(powers) or "not measurable",
    }


def concerns(pair: Pair, result: Scores) -> list[str]:
    """Return a plain warning for each score that calls for a closer look."""
    if np.array_equal(pair.before, pair.after):
        found = "though there are" if len(pair.events) else "and there seem to be no"
        return [f"Nothing was removed, {found} blinks or saccades."]
    texts = []
    if result.left > MUCH_LEFT:
        texts.append(
            f"Much of the artifact is left: {result.left:.0%} of its amplitude. Check "
            "the references, or try other methods with compare_methods()."
        )
    if result.changed > MUCH_CHANGED:
        texts.append(
            f"The EEG was changed much: by {result.changed:.0%} away from ocular "
            "events. Unless the eyes moved then too, brain activity was removed. Look "
            "at the traces and spectra, or try other methods with compare_methods()."
        )
    for band, change in result.band_power.items():
        # Slow eye movements between events rightly take delta and theta with them.
        lost = change < -_MUCH_POWER and band in ("alpha", "beta")
        if lost or change > _MUCH_POWER:
            texts.append(
                f"Away from ocular events, {band} power changed by {change:+.1f} dB. "
                "Analyses of this band may be biased."
            )
    if not len(pair.events):
        texts.append(
            "No blink or saccade was found, yet the data were changed. Check that "
            "what was removed is ocular."
        )
    return texts


def _choices(
    cleaner: EOGCleaner, inst: Inst, picks: Picks, eog: EOGSpec
) -> tuple[Picks, EOGSpec]:
    """Fill in the cleaner's channels and references, as far as ``inst`` has them."""
    present = set(inst.ch_names)
    if picks is None:
        picks = [name for name in cleaner.ch_names_ if name in present] or None
    if eog is None and cleaner.eog is not None:
        leads = [cleaner.eog] if isinstance(cleaner.eog, str) else cleaner.eog
        eog = cleaner.eog if present.issuperset(np.hstack(leads)) else None
    return picks, eog


def _middle(before: Inst, after: Inst) -> tuple[Inst, Inst, str]:
    """Cut a long Raw down to its middle, and say what is assessed."""
    sfreq = before.info["sfreq"]
    if not isinstance(before, mne.io.BaseRaw):
        return before, after, f"the whole {type(before).__name__}, at {sfreq:g} Hz"
    n_times, size = before.n_times, _MAX_VALUES // len(before.ch_names)
    whole = f"{n_times / sfreq:.0f} s at {sfreq:g} Hz"
    if n_times <= size:
        return before, after, f"all {whole}"
    check_match(before, after, [], ("before", "after"))
    first = (n_times - size) // 2
    start, stop = first / sfreq, (first + size) / sfreq
    extent = f"{start:.0f} to {stop:.0f} s of {whole}; plots count from {start:.0f} s"
    return _excerpt(before, first, size), _excerpt(after, first, size), extent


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
        channels = cleaner.positions_, cleaner.ch_names_, cleaner.ch_types_
        draw_panels(figure, panels, Layout.by_type(*channels))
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
