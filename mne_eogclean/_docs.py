"""Docstring parts that several public names share."""

import textwrap
from typing import TypeVar

T = TypeVar("T")

_PARTS = {
    "picks": """\
picks : str | array-like | slice | None
    The channels to clean, as in MNE. By default, all good data channels that are
    not ocular references. Bad channels are never changed.""",
    "eog": """\
eog : str | list | None
    The ocular references, as channel names; a pair of names in the list is a bipolar
    derivation. By default: channels typed EOG, else channels named like EOG, else
    virtual references from the frontal electrodes.""",
    "skip_by_annotation": """\
skip_by_annotation : str | list of str | None
    Spans whose description begins with any of these, in any case, are not learned
    from and are returned as they are. See :ref:`skipping`.""",
    "n_jobs": """\
n_jobs : int | None
    The most threads to use, with -1 for one a core. By default, one a core up to
    eight, or ``OMP_NUM_THREADS`` where that is set.""",
    "verbose": """\
verbose : bool | str | int | None
    How much to log, as in :func:`mne.set_log_level`. By default, MNE's level.""",
}
_PARTS["cleaner_params"] = "\n".join(_PARTS.values())
_PARTS["paper_params"] = f"""\
literal : bool
    Run on the samples as they are, with no safeguard that the paper lacks: drift and
    faults stay in what the method sees. See :ref:`literal`.
{_PARTS["cleaner_params"]}"""
_PARTS["lowpass"] = """\
lowpass : float | None
    The frequency in Hz above which the references are cut, to keep their share of
    brain activity and mains noise out of the EEG. None leaves them unfiltered."""
_PARTS["recursive_params"] = (
    _PARTS["lowpass"]
    + """
gate : float
    Samples in which the references are under this many times their background count
    less in learning, since they hold more brain than eyes. With 0, all count alike.
warm_start : bool
    Start each run or epoch from what ``fit`` learned, so that its first blink is
    corrected too. If False, start once, from zero."""
)
_PARTS["adaptive_params"] = (
    _PARTS["recursive_params"]
    + """
units : "relative" | "published"
    What the constants refer to: seconds and the references' own amplitude, or, as in
    the paper, samples and microvolts."""
)
_PARTS["adaptive_attributes"] = """\
weights_ : ndarray, shape (n_channels, n_references, order)
    The least-squares taps of the fitted recording, from which a warm start begins."""
_PARTS["ica_params"] = """\
select : "auto" | "template" | "correlation" | "eog" | "fractal" | list of int
    Which components go: those that look and behave like eyes, match the templates,
    correlate with a reference, do so at 1-10 Hz with the best mix of the references,
    have a low fractal dimension, or are listed.
threshold : float | None
    The least template match (0.9 by default) or correlation (0.4; with ``"eog"``,
    0.5), or the largest fractal dimension (by default, found from their spread). With
    ``"auto"``, a match that is required as well; by default only with templates of
    your own.
confirm : bool
    Whether a component that a named selection takes must also look and behave like
    eyes. Without this, a selection may take components of clean EEG.
templates : dict | array, shape (n_channels, n_templates) | None
    Ocular patterns in the recording's reference, by channel name or with a row for
    each channel to clean. By default, from an eye model at the electrodes' positions
    or, with fewer than eight of those, from the recording's blinks and saccades.
n_components : int | "all" | None
    How many principal components to unmix; never more than the data's rank. By
    default, as many as the samples support, up to 30.
highpass, lowpass : float | None
    The band of the copy that is decomposed and scored, in Hz. The components are
    subtracted from the unfiltered data.
max_iter : int
    The most iterations of the solver.
ica : mne.preprocessing.ICA | None
    A decomposition that is fitted already, to select from instead of computing one.
    Its ``exclude`` counts only if it is passed as ``select``."""
_PARTS["ica_attributes"] = """\
ica_ : mne.preprocessing.ICA
    The decomposition, with ``exclude`` set. Each access builds a new object.
patterns_ : array, shape (n_channels, n_components)
    The components' scalp patterns, in the recording's units.
filters_ : array, shape (n_components, n_channels)
    The spatial filters that give the components' time courses.
scores_ : array, shape (n_components,)
    What the selection compared: template match, correlation or fractal dimension.
probabilities_ : array, shape (n_components,)
    The probability that each component is :ref:`ocular <ocular>`. NaN if the selection
    did not ask for it, or release 0.1 or 0.2 saved the cleaner.
exclude_ : list of int
    The components that are removed. It may be set.
n_iter_ : int
    The iterations that the solver took."""
_PARTS["picks_to_search"] = """\
picks : str | array-like | slice | None
    The channels to search, besides the references. By default, all good data
    channels."""
_PARTS["heog"] = """\
heog : str | tuple of str | None
    The horizontal EOG: a channel, or a pair for their difference. By default, it is
    found among the references; without one, it is F8 minus F7 or a pair near them."""
_PARTS["as_published"] = """\
Parameters
----------
**params : dict
    Parameters to set on top of the paper's.

Returns
-------
cleaner : instance of EOGCleaner
    The unfitted cleaner."""
_PARTS["pair"] = """\
before, after : mne.io.Raw | mne.Epochs | mne.Evoked
    The recording and its cleaned version."""
_PARTS["picks_eog"] = """\
picks, eog : str | list | None
    The channels and the ocular references, as in :func:`~mne_eogclean.clean_eog`."""
_PARTS["pair_params"] = f"""\
Parameters
----------
{_PARTS["pair"]}
{_PARTS["picks_eog"]}"""
_PARTS["truth_params"] = f"""\
Parameters
----------
cleaned : mne.io.Raw | mne.Epochs | mne.Evoked | array
    The cleaned recording, or an array of shape (n_channels, n_times).
truth : mne.io.Raw | mne.Epochs | mne.Evoked | array
    The same without artifact. Channels of MNE objects are matched by name; an
    array has a row for each scored channel, or for each of ``cleaned``.
{_PARTS["picks_eog"]}"""
_PARTS["figure"] = """\
show : bool
    Whether to show the figure.

Returns
-------
figure : matplotlib.figure.Figure
    The figure."""
_PARTS["candidates"] = """\
inst : instance of Raw | Epochs | Evoked
    The recording, before cleaning.
picks : int | list of int | None
    The candidates' numbers; by default all, the rejected ones too. Only
    :class:`Wiener` and the ICA methods have candidates."""
_PARTS["copy"] = """\
copy : bool
    If False, ``inst`` itself is loaded, corrected and returned."""


def fill_doc(obj: T) -> T:
    """Replace each line ``%(name)s`` of a docstring by the shared part of that name."""
    lines = []
    for line in (obj.__doc__ or "").splitlines():
        text = line.strip()
        if text.startswith("%(") and text.endswith(")s"):
            line = textwrap.indent(_PARTS[text[2:-2]], line[: line.index("%")])
        lines.append(line)
    obj.__doc__ = "\n".join(lines)
    return obj
