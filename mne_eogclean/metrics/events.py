"""Blinks and saccades as annotations, as a table, and as metadata of epochs."""

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from .._checks import check_number
from .._docs import fill_doc
from .._logging import quiet, warn
from .._typing import Array, EOGSpec, Indices, Picks
from ..ocular.axes import Axis, find_axes
from ..ocular.eyes import Eyes
from ..ocular.listing import Listing, list_events
from ..recording import open_recording
from ..recording.channels import Lead, find_leads

if TYPE_CHECKING:  # pandas is slow to import, and clean_eog seldom needs it
    import pandas as pd

_MICROVOLTS = 1e6  # in a volt
_VERTICAL, _HORIZONTAL = ("down", "vertical", "up"), ("left", "horizontal", "right")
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

    Slow eye movements are not found. Two vertical saccades in quick succession can
    pass for a blink.
    """
    found = _Found("raw", raw, picks, eog)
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
    picks : str | array-like | slice | None
        The channels to search, besides the references. By default, all good data
        channels.
    %(eog)s
    heog : str | tuple of str | None
        The horizontal EOG: a channel, or a pair for their difference. By default, it is
        found among the references; without one, it is F8 minus F7 or a pair near them.

    Returns
    -------
    table : pandas.DataFrame
        A row for each event, in order of time, with these columns:

        ``onset``
            Seconds, as in ``inst.times``.
        ``duration``
            Seconds. A blink lasts from when the lids start to close until they are
            open again, however long that takes. A saccade is given 0.1 s.
        ``kind``
            ``"blink"`` or ``"saccade"``.
        ``size_uv``
            A blink's height in the channel or lead with the largest blinks; a saccade's
            step, over the horizontal and the vertical EOG. NaN without either.
        ``direction``
            Of a saccade: ``"left"``, ``"right"``, ``"up"`` or ``"down"``. Where the
            lead's polarity cannot be told, ``"horizontal"`` or ``"vertical"``.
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
    import pandas as pd

    found = _Found("inst", inst, picks, eog, heog)
    sizes, directions = found.measure()
    is_raw = isinstance(inst, mne.io.BaseRaw)
    epochs = [None] * len(sizes) if is_raw else found.epochs
    return pd.DataFrame(
        {
            "onset": found.onsets,
            "duration": found.durations,
            "kind": found.kinds,
            "size_uv": _MICROVOLTS * sizes,
            "direction": directions,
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
    picks : str | array-like | slice | None
        The channels to search, besides the references. By default, all good data
        channels.
    %(eog)s
    heog : str | tuple of str | None
        The horizontal EOG: a channel, or a pair for their difference. By default, it is
        found among the references; without one, it is F8 minus F7 or a pair near them.

    Returns
    -------
    metadata : pandas.DataFrame
        A row for each epoch, with the index of ``epochs.metadata`` if there is any:

        ``n_blinks``, ``n_saccades``
            The events of which any part lies in the window.
        ``horizontal_step_uv``
            The largest step of the horizontal EOG in the window, to either side: the
            difference between its means over 0.1 s before and after a gap of 0.04 s.
            It shows saccades that are too small to be counted. NaN where samples are
            missing.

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
    found = _Found("epochs", epochs, picks, eog, heog)
    epochs, events, n_times = found.inst, found.events, len(epochs.times)
    starts = found.epochs * n_times
    inside = (events.onset - starts <= window[-1]) & (
        events.offset - starts > window[0]
    )
    columns: dict[str, Any] = {
        name: np.bincount(found.epochs[inside & kind], minlength=len(epochs))
        for name, kind in [
            ("n_blinks", events.is_blink),
            ("n_saccades", ~events.is_blink),
        ]
    }
    columns["horizontal_step_uv"] = _MICROVOLTS * found.largest_steps(window)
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
        first, last = np.searchsorted(
            known, np.add.outer([-_SAME_ONSET_S, _SAME_ONSET_S], onsets)
        )
        new[(kinds == kind) & (last > first)] = False
    if new.any():
        notes.append(onsets[new], table["duration"].to_numpy(float)[new], kinds[new])


class _Found:
    """The events of a Raw or of Epochs. A Raw counts as a single epoch."""

    def __init__(
        self,
        name: str,
        inst: Any,
        picks: Picks,
        eog: EOGSpec,
        heog: str | Sequence[str] | None = None,
    ) -> None:
        if not isinstance(inst, mne.io.BaseRaw | mne.BaseEpochs):
            raise TypeError(
                f"{name} must be an MNE Raw or Epochs; got {type(inst).__name__}. Pass "
                "the recording itself, and not an average or an array."
            )
        if isinstance(inst, mne.BaseEpochs) and not inst.preload:
            with quiet():
                inst = inst.copy().load_data()  # a copy, since this drops bad epochs
        self.inst, self._eog, self._heog = inst, eog, _parse_heog(inst.info, heog)
        self._sfreq, self._n_times = inst.info["sfreq"], len(inst.times)
        none = np.zeros(0, np.intp)
        self.events = Listing(none, none, none, none > 0, np.zeros(0))
        self._eyes = None
        if not _all_flat(inst, eog):
            self._recording = open_recording(inst, picks=picks, eog=eog)
            self._eyes = Eyes.of(self._recording).throughout(self._recording)
            self.events = list_events(self._eyes, self._sfreq)
        self.epochs = self.events.peak // self._n_times
        self.onsets = (
            inst.times[0]
            + (self.events.onset - self.epochs * self._n_times) / self._sfreq
        )
        self.durations = (self.events.offset - self.events.onset) / self._sfreq
        self.kinds = np.where(self.events.is_blink, "blink", "saccade")

    @cached_property
    def _axes(self) -> tuple[Axis | None, Axis | None]:
        if self._eyes is None:
            return None, None
        blinks = self.events.blinks
        return find_axes(self._recording, self._eyes, blinks, self._eog, self._heog)

    def measure(self) -> tuple[Array, Any]:
        """Return each event's size in volts, and each saccade's direction."""
        events, (vertical, horizontal) = self.events, self._axes
        sizes, directions = np.full(len(events), np.nan), np.full(len(events), None)
        largest = np.zeros(len(events))
        for axis, words in (vertical, _VERTICAL), (horizontal, _HORIZONTAL):
            if axis is not None:
                steps = np.where(events.is_blink, np.nan, axis.steps(events.peak))
                sizes = np.fmax(np.hypot(np.nan_to_num(sizes), steps), sizes)
                for k in np.flatnonzero(np.abs(steps) > largest):
                    directions[k] = words[1 + axis.oriented * int(np.sign(steps[k]))]
                largest = np.fmax(largest, np.abs(steps))
        if vertical is not None:
            sizes[events.is_blink] = np.abs(vertical.heights(events.blinks))
        return sizes, directions

    def largest_steps(self, window: Indices) -> Array:
        """Return each epoch's largest horizontal step, in volts, at these samples."""
        axis, n_epochs = self._axes[1], len(self.inst)
        if axis is None:
            warn(
                "There is no horizontal EOG, and no pair of electrodes such as F7 and "
                "F8, so horizontal_step_uv is NaN. If there is one, name it with heog=."
            )
            return np.full(n_epochs, np.nan)
        if axis.reference.name.startswith("virtual"):
            warn(
                "No horizontal EOG was found, so horizontal_step_uv is that of "
                f"{' minus '.join(reversed(axis.reference.weights))}. Saccades are "
                "smaller there: lower the threshold. Name the channels with heog= to "
                "choose them yourself."
            )
        times = self._n_times * np.arange(n_epochs)[:, None] + window
        steps = np.abs(axis.steps(times.ravel())).reshape(times.shape)
        largest = np.fmax.reduce(steps, axis=1)
        return np.where(np.isnan(axis.trace[times]).any(axis=1), np.nan, largest)


def _all_flat(inst: Any, eog: EOGSpec) -> bool:
    """Tell whether the user's references are flat, which a cleaner would refuse."""
    chosen = [] if eog is None else find_leads(inst.info, eog)
    leads = [inst.ch_names.index(name) for tier in chosen for x in tier for name in x]
    return bool(leads) and not np.ptp(inst.get_data(leads), axis=-1).any()


def _parse_heog(info: mne.Info, heog: Any) -> Lead | None:
    if heog is None:
        return None
    lead = tuple(heog) if isinstance(heog, list | tuple) else (heog,)
    known = all(isinstance(name, str) and name in info["ch_names"] for name in lead)
    if not known or len(lead) not in (1, 2) or len(set(lead)) < len(lead):
        raise ValueError(
            "heog must name a channel of the recording, or two different ones for "
            f"their difference; got {heog!r}."
        )
    return lead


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
