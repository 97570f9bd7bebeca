"""The measures of the papers that need no truth."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from .._checks import check_number
from .._docs import fill_doc
from .._typing import Array, EOGSpec, Inst, Picks
from .pair import Pair, ratio

PER_WINDOW = 0.5  # s on each side of a blink's peak
WELCH_WINDOW = 2.0  # s; it resolves 0.5 Hz


class ActiveEnergy(NamedTuple):
    """The result of :func:`active_energy`."""

    #: Δ before and after cleaning, shape (2,).
    total: Array
    #: Each channel's δ before and after cleaning, shape (2, n_channels).
    by_channel: Array
    #: The share of the time that events take up: what Δ is for steady EEG alone.
    time: float


@fill_doc
def klados_per(
    before: Inst,
    after: Inst,
    *,
    window: float = PER_WINDOW,
    picks: Picks = None,
    eog: EOGSpec = None,
) -> Array:
    """Return Per, the drop in peak cross-correlation with the EOG, by blink.

    This is equation 1 of Klados et al. (2009). The cross-correlation is normalised
    and its peak is taken by magnitude over all lags, so that the EOG's scale and
    polarity do not matter. Erasing the EEG gives the best possible Per: read it
    beside a measure of harm.

    Parameters
    ----------
    %(pair)s
    window : float
        The seconds of a trial on each side of the blink's peak, up to 10.
    %(picks_eog)s

    Returns
    -------
    per : array, shape (n_blinks, n_channels)
        Between -1 and 1; 0 where nothing was removed.
    """
    check_number("window", window, 0, 10, above=True)
    return per_by_blink(Pair.of(before, after, picks, eog), window)


@fill_doc
def cross_correlation(
    before: Inst,
    after: Inst,
    *,
    max_lag: float = 1.0,
    picks: Picks = None,
    eog: EOGSpec = None,
) -> tuple[Array, Array, Array]:
    """Return each channel's cross-correlation with the EOG before and after cleaning.

    Krishnaveni et al. (2004) judge a cleaning by these curves. The EOG is the
    reference, real or virtual, that shows the blinks best.

    Parameters
    ----------
    %(pair)s
    max_lag : float
        The longest lag in seconds, up to 60.
    %(picks_eog)s

    Returns
    -------
    lags : array, shape (n_lags,)
        In seconds; positive where the channel follows the EOG.
    before, after : array, shape (n_channels, n_lags)
        Correlation coefficients; 0 for a flat channel.
    """
    check_number("max_lag", max_lag, 0, 60)
    return correlations(Pair.of(before, after, picks, eog), max_lag)


@fill_doc
def spectra(
    before: Inst, after: Inst, *, picks: Picks = None, eog: EOGSpec = None
) -> tuple[Array, Array, Array]:
    """Return each channel's power spectral density before and after cleaning.

    This is Welch's estimate from Hann windows of 2 s, or of an epoch's length if that
    is less. Krishnaveni et al. (2004) expect power to fall at low frequencies only.

    %(pair_params)s

    Returns
    -------
    freqs : array, shape (n_freqs,)
        In hertz. Drift under 0.5 Hz is filtered out.
    before, after : array, shape (n_channels, n_freqs)
        In the recording's units squared per hertz.
    """
    pair = Pair.of(before, after, picks, eog)
    return pair.spectra(pair.good, seconds=WELCH_WINDOW)


@fill_doc
def active_energy(
    before: Inst, after: Inst, *, picks: Picks = None, eog: EOGSpec = None
) -> ActiveEnergy:
    """Return Δ and δ, the share of the energy that lies within ocular events.

    These are equations 10 and 11 of Sameni and Gouy-Pailler (2014), with the blinks
    and saccades found before cleaning as the active epochs.

    %(pair_params)s

    Returns
    -------
    energy : ActiveEnergy
        Δ and δ before and after, and the share of the time that is active. A perfect
        cleaning brings Δ down to that share; less means that EEG went too.
    """
    pair = Pair.of(before, after, picks, eog)
    active = pair.good & pair.events.mask(len(pair.good))
    inside = np.array([data**2 @ active for data in pair.scaled])
    overall = np.array([data**2 @ pair.good for data in pair.scaled])
    return ActiveEnergy(
        total=ratio(inside.sum(axis=1), overall.sum(axis=1)),
        by_channel=ratio(inside, overall),
        time=float(ratio(active.sum(), pair.good.sum())),
    )


def per_by_blink(pair: Pair, window: float = PER_WINDOW) -> Array:
    """Compute `klados_per` for a pair."""
    trials = pair.blink_trials(window)
    reference = pair.traces[pair.main_trace]
    before, after = pair.scaled
    per = np.empty((len(trials), len(pair.ch_names)))
    for row, trial in zip(per, trials, strict=True):
        peak_before = _peak_correlation(before[:, trial], reference[trial])
        peak_after = _peak_correlation(after[:, trial], reference[trial])
        row[:] = peak_before - peak_after
    return per


def correlations(pair: Pair, max_lag: float = 1.0) -> tuple[Array, Array, Array]:
    """Compute `cross_correlation` for a pair."""
    n_lags = min(round(max_lag * pair.sfreq), len(pair.good) - 1)
    reference = pair.traces[pair.main_trace] * pair.good
    before, after = (_correlate(x * pair.good, reference, n_lags) for x in pair.scaled)
    return np.arange(-n_lags, n_lags + 1) / pair.sfreq, before, after


def _peak_correlation(data: Array, reference: Array) -> Array:
    """Return each row's largest absolute cross-correlation, over all lags."""
    return np.abs(_correlate(data, reference, len(reference) - 1)).max(axis=1)


def _correlate(data: Array, reference: Array, n_lags: int) -> Array:
    """Return the normalised cross-correlation of each row, from -n_lags to n_lags."""
    n_fft = fft.next_fast_len(len(reference) + n_lags, real=True)
    reference = reference - reference.mean()
    kernel = fft.rfft(reference, n_fft).conj()
    out = np.zeros((len(data), 2 * n_lags + 1))
    for row, x in zip(out, data, strict=True):
        x = x - x.mean()
        if norm := np.linalg.norm(x) * np.linalg.norm(reference):
            circular = fft.irfft(fft.rfft(x, n_fft) * kernel, n_fft)
            row[:] = circular[np.arange(-n_lags, n_lags + 1)] / norm
    return out
