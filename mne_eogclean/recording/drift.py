"""Deciding what counts as drift, from block means.

Slow eye movements look like drift, and stay in the EEG if they are taken for it. So the
rows get the stiffest model that their data allow. All channels get the same one, which
keeps their linear relations.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from .._typing import Array, Indices, Mask
from ..kernels.drift import as_lines, fit_runs
from ..kernels.linear import solve_normal
from .leads import PLAIN_HIGHPASS, SLOW_HIGHPASS
from .timeline import BLOCK_RATE

Model = tuple[float, int]  # a Whittaker smoother's cutoff in Hz, and its order

_CONSTANT, _LINE, _CURVE = (0.0, 1), (0.003, 2), (0.12, 3)
LOWEST_HIGHPASS = 0.03  # Hz; under this, data count as unfiltered
_SHORT = 8.0  # s; in a shorter run, a blink would bend a smooth curve
# The slow power that is no drift, as a share of the power from there to 2 Hz. A flat
# spectrum, like that of blinks, has 0.06 and in half a minute of some channel 0.2.
_EEG_SHARE = 0.25
_LEAD_SHARE = 0.01  # a lead's own drift would be subtracted from the EEG
# Of the power under a cutoff, the most that a filter leaves under a third of it. White
# noise has a third there, and drift more.
_FILTERED_SHARE = 0.06


@dataclass(frozen=True)
class Drift:
    """The drift of each row."""

    level: Array  # (n_rows, n_blocks)
    rise: Array  # over each block
    offsets: Array  # each row's mean
    drifting: Mask  # one constant does not do
    unfiltered: Mask  # a lead that the EEG's high-pass has skipped
    short: bool  # the runs are too short for a smooth curve, as epochs are
    models: list[Model]  # each row's, in long runs
    fits: "_Fits"

    def is_supple(self, row: int) -> bool:
        """Tell whether a row's model takes gaze that is held for a few seconds."""
        return self.models[row] == _CURVE

    def like(self, row: int, means: Array) -> Array:
        """Return what a row's model would take for drift in other block means."""
        weights = np.broadcast_to(self.fits.weights[row], means.shape)
        return _Fits(means, weights, self.fits.first).curve(self.models[row])


class _Fits:
    """Fits of the models to block means, and the power by which they differ."""

    def __init__(self, means: Array, weights: Array, first: Mask) -> None:
        self.means, self.weights, self.first = means, weights, first
        self.seconds = first.size / first.sum() / BLOCK_RATE
        # Near a run's ends the curves are unsure, so they are not compared there.
        ends = ndimage.maximum_filter1d(first | np.roll(first, -1), int(5 * BLOCK_RATE))
        judged = (weights > 0.1) & (~ends | ends.all() | (self.seconds < _SHORT))
        self._share = judged / np.maximum(judged.sum(axis=1, keepdims=True), 1)
        self._whole = np.all(weights == weights.max(axis=0), axis=1)

    def curve(self, model: Model, shortest: float = _SHORT) -> Array:
        out, (cutoff, order) = np.empty_like(self.means), model
        for rows in (np.flatnonzero(self._whole), *np.argwhere(~self._whole)):
            if rows.size:
                given = self.means[rows], self.weights[rows[0]], self.first
                out[rows] = fit_runs(
                    *given, cutoff / BLOCK_RATE, order, shortest * BLOCK_RATE
                )
        return out

    def power(self, x: Array) -> Array:
        return np.einsum("ij,ij,ij->i", x, x, self._share)


def find_drift(
    means: Array,
    weights: Array,
    first: Mask,
    amplitude: Array,
    data: Indices,
    leads: Indices,
    highpass: float,
    as_released: bool,
) -> Drift:
    """Choose and fit the drift of the rows ``data`` and ``leads``.

    ``weights`` tell how far each block is trusted, ``first`` where the drift starts
    afresh, and ``amplitude`` each row's background. With ``as_released``, leads are
    treated as up to release 0.2.
    """
    fits = _Fits(means, weights, first)
    short, low = fits.seconds < _SHORT, LOWEST_HIGHPASS <= highpass < PLAIN_HIGHPASS
    offsets = np.average(means, axis=1, weights=weights + 1e-12)
    curve = fits.curve(_CURVE)
    rest = np.maximum(fits.power(means - curve), 0.05 * amplitude**2)
    share = np.full(len(means), _LEAD_SHARE + 0.5 / fits.seconds)
    share[data] = np.maximum(share[data], _EEG_SHARE)
    if short:  # an epoch's mean holds much of its signal; more after a low high-pass
        share[:] = 20 if low else 3 / fits.seconds
    drifting = fits.power(curve - offsets[:, None]) > share * rest
    drifting[data] = drifting[data].any()
    if short and not as_released:  # the leads must lose each level that the EEG loses
        drifting[leads] |= drifting[data].any()
    groups, models = [data, *leads[:, None]], [_CURVE] * len(means)
    if short:
        curve = _in_short_runs(fits, curve, groups, offsets, drifting)
    else:
        # A high-pass that is so low leaves much that is real.
        ladder = [((highpass / 4, 3), 5 * rest)] * low + [(_CONSTANT, share * rest)]
        supple = curve.copy()
        for model, most in ladder:  # the last that comes close enough is the stiffest
            trial = fits.curve(model)
            enough = fits.power(supple - trial) <= most
            for rows in groups:
                if enough[rows].all():
                    curve[rows] = trial[rows]
                    for row in rows:
                        models[row] = model
    # Where the EEG is high-passed, a lead's drift is what the EEG lacks. In long runs a
    # declared filter is better copied exactly, which is left to the references' band.
    unfiltered, steady = np.zeros(len(means), bool), not drifting[data].any()
    copied = highpass > SLOW_HIGHPASS if short else highpass >= PLAIN_HIGHPASS
    if low and leads.size and not (short or as_released):
        copied = _have_highpass(fits, leads, highpass)  # then there is nothing to copy
    for row in leads if data.size and (steady or highpass) and not copied else ():
        eeg = (means - (offsets[:, None] if short else curve))[data]
        trusted = weights[row] * weights[data].min(axis=0)
        own = _own_part(means[row], eeg / amplitude[data, None], trusted > 0.1, first)
        unfiltered[row] = drifting[row] and steady if own is None else own.any()
        if own is not None and own.any():
            model = max(0.35, 0.7 * highpass), 3
            (curve[row],) = _Fits(own[None], trusted[None], first).curve(model, 0.0)
        elif own is not None and steady:
            curve[row] = offsets[row]
        if own is not None and (own.any() or steady):  # it now follows the channels
            models[row] = models[data[0]]
        drifting[row] |= unfiltered[row]
    return Drift(
        *as_lines(curve, first), offsets, drifting, unfiltered, short, models, fits
    )


def no_drift(means: Array, weights: Array, first: Mask, centred: bool) -> Drift:
    """Return no drift at all or, if ``centred``, the mean of each run."""
    fits, none = _Fits(means, weights, first), np.zeros(len(means), bool)
    zeros = np.zeros_like(means)
    level = fits.curve(_CONSTANT) if centred else zeros
    offsets = np.average(means, axis=1, weights=weights + 1e-12)
    return Drift(
        level,
        zeros,
        offsets,
        none,
        none,
        fits.seconds < _SHORT,
        [_CONSTANT] * len(means),
        fits,
    )


def _in_short_runs(
    fits: _Fits, levels: Array, groups: list[Indices], offsets: Array, drifting: Mask
) -> Array:
    """Return one offset, or each run's level, or its slope if that dwarfs the rest."""
    curve = np.where(drifting[:, None], levels, offsets[:, None])
    if drifting.any() and fits.seconds >= 1:
        lines = fits.curve(_LINE, 0.0)
        sloped = fits.power(lines - levels) > 8 * fits.power(fits.means - lines)
        for rows in groups:
            if drifting[rows].any() and sloped[rows].mean() > 0.5:
                curve[rows] = lines[rows]
    return curve


def _have_highpass(fits: _Fits, rows: Indices, highpass: float) -> bool:
    """Tell whether all these rows have next to nothing far under a high-pass."""
    waves = (fits.means - fits.curve(_CONSTANT))[rows] * (fits.weights[rows] > 0.1)
    freqs, power = signal.periodogram(waves, BLOCK_RATE, "hann")
    far, under = (power[:, freqs < f].sum(axis=1) for f in (highpass / 3, highpass))
    return bool(np.all(far < _FILTERED_SHARE * under))


def _own_part(lead: Array, eeg: Array, use: Mask, first: Mask) -> Array | None:
    """Return what the EEG leaves of a lead if that is largely slow, or else zeros.

    The mix is learned on quick changes, which no high-pass has touched. Returns None if
    the EEG tells too little of the lead.
    """
    keep = use[:-2] & use[1:-1] & use[2:] & ~first[1:-1] & ~first[2:]
    count = min(len(eeg), keep.sum() // 6, 12)
    if count < 3:
        return None
    changes, target = np.diff(eeg, 2)[:, keep], np.diff(lead, 2)[keep]
    main = np.linalg.eigh(changes @ changes.T)[1][:, -count:].T
    changes = main @ changes
    mix = solve_normal(changes @ changes.T, (changes @ target)[None])[0]
    quick = np.var(target - mix @ changes) / (np.var(target) or 1.0)
    if not 0 < quick < 0.4:
        return None
    own = lead - mix @ main @ eeg
    return own * (np.var(own[use]) / np.var(lead[use]) > 1.5 * quick + 0.02)
