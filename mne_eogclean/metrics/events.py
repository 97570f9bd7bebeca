"""Blinks and saccades as annotations, as a table, and as metadata of epochs."""

import copy
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from .._checks import check_number
from .._docs import fill_doc
from .._logging import listed, warn
from .._typing import Array, EOGSpec, Indices, Picks
from .found import FoundEvents

if TYPE_CHECKING:  # pandas is slow to import, and clean_eog seldom needs it
    import pandas as pd

_MICROVOLTS = 1e6  # in a volt
_SAME_ONSET_S = 1e-3  # files round an annotation's onset by less


@fill_doc
def find_ocular_events(
    raw: mne.io.BaseRaw | mne.BaseEpochs, *, picks: Picks = None, eog: EOGSpec = None
) -> mne.Annotations:
    """Find blinks and saccades, with or without EOG channels.

    They are found by the detector that all cleaners use; see :ref:`ocular`. Units and
    polarity do not matter.

    Parameters
    ----------
    raw : instance of Raw | Epochs
        The recording before cleaning, filtered or not. ``BAD_`` spans are passed over.
    picks : str | array-like | slice | None
        The channels to search, besides the references. By default, all good data
        channels.
    %(eog)s

    Returns
    -------
    annotations : mne.Annotations
        Each ``"blink"`` and ``"saccade"``, and nothing else. Those of Epochs are in the
        time of ``epochs.events``, with the epoch's index in ``extras``; an event that
        lies in two overlapping epochs is listed for each.

    See Also
    --------
    ocular_events_table : The same events, with sizes and directions.
    ocular_metadata : Their counts in each epoch.

    Notes
    -----
    To add the events to a recording's own annotations, use
    ``clean_eog(raw, annotate=True)``. ``raw.set_annotations(annotations)`` replaces
    those. In a cropped recording without a date, the onsets count from the first
    sample, as ``set_annotations`` expects, and those of ``raw.annotations`` do not: the
    two must not be joined with ``+``.

    A long closure of the eyes is one blink. Slow eye movements are not found, and two
    vertical saccades in quick succession can pass for a blink. See :ref:`events`.
    """
    found = FoundEvents("raw", raw, picks, eog)
    onsets, durations, kinds = found.onsets, found.durations, found.kinds
    date = raw.info["meas_date"]
    if isinstance(raw, mne.BaseEpochs):
        onsets = onsets + _event_times(found.inst)[found.epochs]
        extras: Any = [{"epoch": k} for k in found.epochs.tolist()]
        return mne.Annotations(onsets, durations, kinds, date, extras=extras)
    # MNE counts from the start of acquisition if it has a date, else from the data's.
    shift = 0.0 if date is None else raw.first_time
    return mne.Annotations(onsets + shift, durations, kinds, orig_time=date)


@fill_doc
def ocular_events_table(
    inst: mne.io.BaseRaw | mne.BaseEpochs,
    *,
    picks: Picks = None,
    eog: EOGSpec = None,
    heog: str | Sequence[str] | None = None,
) -> "pd.DataFrame":
    """List each blink and saccade, with its time, size and direction.

    :ref:`events` defines the measures, and gives their accuracy.

    Parameters
    ----------
    inst : instance of Raw | Epochs
        The recording before cleaning, in volts. ``BAD_`` spans are passed over.
    %(picks_to_search)s
    %(eog)s
    %(heog)s

    Returns
    -------
    table : pandas.DataFrame
        A row for each event, in order of time, with these columns:

        ``onset``
            Seconds, as in ``inst.times``.
        ``duration``
            Seconds. A blink lasts while it is above a fifth of its height, and a
            closure of up to 5 s is one blink. A saccade is given 0.1 s.
        ``kind``
            ``"blink"`` or ``"saccade"``.
        ``size_uv``
            A blink's height in the channel or lead with the largest blinks; a saccade's
            step, over the horizontal and the vertical EOG. NaN without either.
        ``direction``
            Of a saccade: ``"left"``, ``"right"``, ``"up"`` or ``"down"``. Where the
            lead's polarity cannot be told, ``"horizontal"`` or ``"vertical"``. Missing
            if the step does not stand out of the background.
        ``probability``
            The detector's, that there is such an event.
        ``epoch``
            The index into ``inst``; missing for a Raw.

    Examples
    --------
    >>> from mne_eogclean.simulation import simulate_raw
    >>> raw, truth = simulate_raw(blink_rate=12)
    >>> table = ocular_events_table(raw)
    >>> len(table.query("kind == 'blink'"))
    12
    """
    return table_of(FoundEvents("inst", inst, picks, eog, heog))


def table_of(found: FoundEvents) -> "pd.DataFrame":
    """Return the table of `ocular_events_table`."""
    import pandas as pd

    is_raw = isinstance(found.inst, mne.io.BaseRaw)
    epochs = [None] * len(found.events) if is_raw else found.epochs
    return pd.DataFrame(
        {
            "onset": found.onsets,
            "duration": found.durations,
            "kind": found.kinds,
            "size_uv": _MICROVOLTS * found.sizes(),
            "direction": found.directions(),
            "probability": found.events.probability,
            "epoch": pd.array(epochs, "Int64"),
        }
    )


@fill_doc
def ocular_metadata(
    epochs: mne.BaseEpochs,
    tmin: float | None = None,
    tmax: float | None = None,
    *,
    picks: Picks = None,
    eog: EOGSpec = None,
    heog: str | Sequence[str] | None = None,
) -> "pd.DataFrame":
    """Say for each epoch what the eyes did in a window of time.

    :ref:`events` defines the measures, and gives their accuracy.

    Parameters
    ----------
    epochs : instance of Epochs
        The epochs before cleaning, in volts and with their EOG channels.
    tmin, tmax : float | None
        The window in seconds. By default, the whole epoch.
    %(picks_to_search)s
    %(eog)s
    %(heog)s

    Returns
    -------
    metadata : pandas.DataFrame
        A row for each epoch, with the index of ``epochs.metadata`` if there is any:

        ``n_blinks``, ``n_saccades``
            The events of which any part lies in the window.
        ``horizontal_step_uv``
            The largest step of the horizontal EOG in the window, to either side: the
            difference between its means over 0.1 s before and after a gap of 0.06 s.
            It shows saccades that are too small to be counted. NaN where samples are
            missing, or if the window lies within 0.05 s of the epoch's start or end.

    Examples
    --------
    >>> epochs.metadata = ocular_metadata(epochs, 0, 0.5)  # doctest: +SKIP
    >>> still = epochs["n_blinks == 0 and horizontal_step_uv < 32"]  # doctest: +SKIP

    To keep the metadata that the epochs have:

    >>> eyes = ocular_metadata(epochs, 0, 0.5)  # doctest: +SKIP
    >>> epochs.metadata = epochs.metadata.join(eyes)  # doctest: +SKIP
    """
    import pandas as pd

    if not isinstance(epochs, mne.BaseEpochs):
        raise TypeError(
            f"epochs must be an MNE Epochs; got {type(epochs).__name__}. For the "
            "events of a Raw, use ocular_events_table."
        )
    window = _window(epochs, tmin, tmax)
    found = FoundEvents("epochs", epochs, picks, eog, heog)
    epochs = found.inst
    if (unread := found.not_searched(window)).size:
        warn(
            f"The epochs {listed([*map(str, unread)])} have BAD spans, gaps or very "
            "large artifacts in the window. No events are counted there, so drop them."
        )
    columns = {
        "n_blinks": found.counts("blink", window),
        "n_saccades": found.counts("saccade", window),
        "horizontal_step_uv": _MICROVOLTS * found.largest_steps(window),
    }
    index = epochs.selection if epochs.metadata is None else epochs.metadata.index
    return pd.DataFrame(columns, index=index)


def add_annotations(raw: mne.io.BaseRaw, table: "pd.DataFrame") -> None:
    """Add the events of `ocular_events_table` to a Raw's annotations, in place.

    Those that it already has are not added again.
    """
    # With or without a date, a Raw's annotations count from the acquisition's start.
    notes, onsets = raw.annotations, table["onset"].to_numpy(float) + raw.first_time
    kinds, new = table["kind"].to_numpy(str), np.ones(len(table), bool)
    for kind in set(kinds):
        known = np.sort(notes.onset[notes.description == kind])
        first = np.searchsorted(known, onsets - _SAME_ONSET_S)
        last = np.searchsorted(known, onsets + _SAME_ONSET_S)
        new[(kinds == kind) & (last > first)] = False
    if new.any():
        notes.append(onsets[new], table["duration"].to_numpy(float)[new], kinds[new])


def _window(epochs: mne.BaseEpochs, tmin: float | None, tmax: float | None) -> Indices:
    """Return the samples of an epoch from tmin to tmax, which may be a sample out."""
    times, sfreq = epochs.times, epochs.info["sfreq"]
    for name, value in ("tmin", tmin), ("tmax", tmax):
        slack = 1.001 / sfreq
        check_number(name, value, times[0] - slack, times[-1] + slack, optional=True)
    start, stop = (
        times[0] if tmin is None else tmin,
        times[-1] if tmax is None else tmax,
    )
    if start > stop:
        raise ValueError(f"tmin must not be after tmax; got {start:g} and {stop:g} s.")
    first, last = (int(np.abs(times - time).argmin()) for time in (start, stop))
    return np.arange(first, last + 1)


def _event_times(epochs: mne.BaseEpochs) -> Array:
    """Return the time of each epoch's event, as its annotations count.

    ``epochs.events`` is at the Raw's rate, which resampled Epochs keep private. So MNE
    is asked where an annotation that covers all of them starts in each.
    """
    long = 1e8  # s
    probe = copy.copy(epochs).set_annotations(mne.Annotations(0.0, long, "all"))
    return np.array(
        [-own[0][0] if own else 0.0 for own in probe.get_annotations_per_epoch()]
    )
