"""How much artifact is left, judged without a truth."""

from typing import NamedTuple, TypeAlias

import numpy as np

from .._checks import check_number
from .._docs import fill_doc
from .._typing import Array, EOGSpec, Indices, Inst, Picks
from ..kernels.events import locked_energy
from .harm import band_change, change_when_quiet
from .pair import Pair

_BLINK_WINDOW_S = 0.25  # on each side of the peak
_SACCADE_WINDOW_S = 0.1

# Events to average together: the samples of each as a row, and the sign of each.
_Group: TypeAlias = tuple[Indices, Array]


class Scores(NamedTuple):
    """The result of :func:`evaluate`. What cannot be measured is NaN."""

    #: The number of blinks found before cleaning.
    n_blinks: int
    #: The number of saccades found before cleaning.
    n_saccades: int
    #: As :func:`blink_residual`, but over blinks and saccades, weighed by energy.
    left: float
    #: :func:`quiet_change`.
    changed: float
    #: :func:`band_power_change`.
    band_power: dict[str, float]


@fill_doc
def evaluate(
    before: Inst, after: Inst, *, picks: Picks = None, eog: EOGSpec = None
) -> Scores:
    """Measure the artifact left and the harm done, in one pass and without a truth.

    %(pair_params)s

    Returns
    -------
    scores : Scores
        The events found, the fraction of the artifact left, the fraction of the EEG
        changed, and the change of power in each band.
    """
    return scores(Pair.of(before, after, picks, eog))


@fill_doc
def blink_residual(
    before: Inst, after: Inst, *, picks: Picks = None, eog: EOGSpec = None
) -> float:
    """Return the fraction of the blink-locked average's amplitude that is left.

    The average spans 0.25 s on each side of the peaks, on all channels. Its power is
    taken from products of different blinks, so EEG that is not locked to them adds
    nothing; with a single blink, the EEG under it counts as left.

    %(pair_params)s

    Returns
    -------
    left : float
        0 where nothing is left and 1 where nothing was removed; NaN without blinks.
    """
    pair = Pair.of(before, after, picks, eog)
    return _fraction_left(pair, _blink_groups(pair))


@fill_doc
def blink_average(
    before: Inst,
    after: Inst,
    *,
    window: float = 0.5,
    picks: Picks = None,
    eog: EOGSpec = None,
) -> tuple[Array, Array, Array]:
    """Return the blink-locked average before and after cleaning.

    Parameters
    ----------
    %(pair)s
    window : float
        The seconds to take on each side of a blink's peak, up to 10.
    %(picks_eog)s

    Returns
    -------
    times : array, shape (n_times,)
        Seconds from the peak.
    before, after : array, shape (n_channels, n_times)
        The averages in the recording's units, high-passed at 0.5 Hz.
    """
    check_number("window", window, 0, 10, above=True)
    return locked_average(Pair.of(before, after, picks, eog), window)


def scores(pair: Pair) -> Scores:
    """Compute `evaluate` for a pair."""
    blinks, saccades = _blink_groups(pair), saccade_groups(pair)
    return Scores(
        n_blinks=len(pair.events.blinks),
        n_saccades=len(pair.events.saccades),
        left=_fraction_left(pair, blinks + saccades),
        changed=change_when_quiet(pair),
        band_power=band_change(pair),
    )


def locked_average(pair: Pair, window: float) -> tuple[Array, Array, Array]:
    """Compute `blink_average` for a pair."""
    trials = pair.blink_trials(window)
    times = (np.arange(trials.shape[1]) - trials.shape[1] // 2) / pair.sfreq
    before, after = (
        np.sum([data[:, trial] for trial in trials], axis=0) / len(trials)
        for data in (pair.before, pair.after)
    )
    return times, before, after


def _blink_groups(pair: Pair) -> list[_Group]:
    """Return the blinks as one group, or no group without any."""
    trials = pair.windows(pair.events.blinks.peak, _BLINK_WINDOW_S)
    return [(trials, np.ones(len(trials)))] if len(trials) else []


def saccade_groups(pair: Pair) -> list[_Group]:
    """Group the saccades by the reference that shows them best, signed by direction."""
    if not len(pair.traces):
        return []
    saccades = pair.events.saccades
    clearest = saccades.clearest(pair.traces)
    groups = []
    for index, trace in enumerate(pair.traces):
        trials = pair.windows(saccades.peak[clearest == index], _SACCADE_WINDOW_S)
        if len(trials) > 1:  # a single saccade cannot be told from the EEG under it
            ramp = np.linspace(-1, 1, trials.shape[1])
            groups.append((trials, np.sign(trace[trials] @ ramp)))
    return groups


def _fraction_left(pair: Pair, groups: list[_Group]) -> float:
    """Return the amplitude of the event-locked averages, after over before."""
    before, after = (
        sum(locked_energy(data, trials, signs).sum() for trials, signs in groups)
        for data in pair.scaled
    )
    # The estimate is unbiased, and so can be negative.
    return float(np.sqrt(max(after, 0) / before)) if before > 0 else np.nan
