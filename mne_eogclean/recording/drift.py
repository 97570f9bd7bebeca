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
_CHANCE = 0.5  # s; over a run's length, this is the share that chance adds
_SHARE_AFTER_HIGHPASS = 5.0  # for the model that follows a high-pass under 0.3 Hz
# An epoch's mean holds much of its signal: this many seconds over its length, and the
# second share after a high-pass under 0.3 Hz.
_EPOCH, _EPOCH_SHARE_AFTER_HIGHPASS = 3.0, 20.0
_STEEP = 8.0  # times the rest of an epoch's power; a slope with more is drift
_MIN_FAST_POWER = 0.05  # of the background's; a row may have next to none under 2 Hz
_TRUSTED = 0.1  # the weight above which a block is judged
_ENDS = 5.0  # s around a break, in which a curve is unsure

# A lead that the EEG's high-pass has skipped.
_OWN_CUTOFF, _OWN_CUTOFF_SHARE = 0.35, 0.7  # Hz, or this share of a higher high-pass
_MIN_COMPONENTS, _MAX_COMPONENTS, _BLOCKS_PER_COMPONENT = 3, 12, 6  # of the EEG
_MAX_UNEXPLAINED = 0.4  # of the lead's quick changes, for the EEG to tell of it
_MORE_SLOW = 1.5, 0.02  # times that share, plus this, must be unexplained of all of it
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

    def removes_held_gaze(self, row: int) -> bool:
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
        ends = ndimage.maximum_filter1d(
            first | np.roll(first, -1), int(_ENDS * BLOCK_RATE)
        )
        judged = (weights > _TRUSTED) & (~ends | ends.all() | (self.seconds < _SHORT))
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

    def centred(self) -> Array:
        """Return the block means less each run's level; zero where not trusted."""
        return (self.means - self.curve(_CONSTANT)) * (self.weights > _TRUSTED)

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
    fast = np.maximum(fits.power(means - curve), _MIN_FAST_POWER * amplitude**2)
    allowed = fast * _slow_shares(len(means), data, fits.seconds, low)
    drifting = fits.power(curve - offsets[:, None]) > allowed
    drifting[data] = drifting[data].any()
    groups, models = [data, *leads[:, None]], [_CURVE] * len(means)
    if short:
        if not as_released:  # the leads must lose each level that the EEG loses
            drifting[leads] |= drifting[data].any()
        curve = _in_short_runs(fits, curve, groups, offsets, drifting)
    else:
        stiffer = [(_CONSTANT, allowed)]
        if low:  # such a high-pass leaves much that is real
            stiffer.insert(0, ((highpass / 4, 3), _SHARE_AFTER_HIGHPASS * fast))
        curve, models = _in_long_runs(fits, curve, groups, stiffer)

    # Where the EEG is high-passed, a lead's drift is what the EEG lacks. In long runs a
    # declared filter is better copied exactly, which is left to the references' band.
    matched = highpass > SLOW_HIGHPASS if short else highpass >= PLAIN_HIGHPASS
    if low and leads.size and not (short or as_released):
        matched = _have_highpass(fits, leads, highpass)
    unfiltered, steady = np.zeros(len(means), bool), not drifting[data].any()
    if data.size and not matched and (highpass or steady):
        eeg = (means - (offsets[:, None] if short else curve))[data]
        eeg /= amplitude[data, None]
        for row in leads:
            trust = weights[row] * weights[data].min(axis=0)
            own = _own_part(means[row], eeg, trust > _TRUSTED, first)
            if own is None:
                unfiltered[row] = drifting[row] and steady
            elif own.any():
                unfiltered[row] = drifting[row] = True
                own_fits = _Fits(own[None], trust[None], first)
                model: Model = max(_OWN_CUTOFF, _OWN_CUTOFF_SHARE * highpass), 3
                if not (short or as_released) and _only_drifts(
                    own_fits, means[row], eeg
                ):
                    model = _CURVE
                (curve[row],) = own_fits.curve(model, 0.0)
                models[row] = models[data[0]]
            elif steady:
                curve[row], models[row] = offsets[row], models[data[0]]
    level, rise = as_lines(curve, first)
    return Drift(level, rise, offsets, drifting, unfiltered, short, models, fits)


def _slow_shares(n_rows: int, data: Indices, seconds: float, low: bool) -> Array:
    """Return the slow power that is no drift yet, as a share of each row's fast power.

    ``seconds`` is the length of a run, and ``low`` tells of a low high-pass.
    """
    if seconds < _SHORT:
        return np.full(n_rows, _EPOCH_SHARE_AFTER_HIGHPASS if low else _EPOCH / seconds)
    shares = np.full(n_rows, _LEAD_SHARE + _CHANCE / seconds)
    shares[data] = np.maximum(shares[data], _EEG_SHARE)
    return shares


def _in_long_runs(
    fits: _Fits,
    flexible: Array,
    groups: list[Indices],
    stiffer: list[tuple[Model, Array]],
) -> tuple[Array, list[Model]]:
    """Give each group the last model that comes close enough to the flexible curve."""
    curve, models = flexible.copy(), [_CURVE] * len(flexible)
    for model, most in stiffer:
        trial = fits.curve(model)
        enough = fits.power(flexible - trial) <= most
        for rows in groups:
            if enough[rows].all():
                curve[rows] = trial[rows]
                for row in rows:
                    models[row] = model
    return curve, models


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
        sloped = fits.power(lines - levels) > _STEEP * fits.power(fits.means - lines)
        for rows in groups:
            if drifting[rows].any() and sloped[rows].mean() > 0.5:
                curve[rows] = lines[rows]
    return curve


def _have_highpass(fits: _Fits, rows: Indices, highpass: float) -> bool:
    """Tell whether all these rows have next to nothing far under a high-pass."""
    freqs, power = signal.periodogram(fits.centred()[rows], BLOCK_RATE, "hann")
    far, under = (power[:, freqs < f].sum(axis=1) for f in (highpass / 3, highpass))
    return bool(np.all(far < _FILTERED_SHARE * under))


def _only_drifts(own: _Fits, lead: Array, eeg: Array) -> bool:
    """Tell whether the usual curve takes all that a lead has and the EEG lacks.

    It does for an electrode's drift. Eye movements that a high-pass took from the EEG
    alone reach higher frequencies.
    """
    (drift,) = own.curve(_CURVE, 0.0)
    rest = _own_part(lead - drift, eeg, own.weights[0] > _TRUSTED, own.first)
    return rest is not None and not rest.any()


def _own_part(lead: Array, eeg: Array, use: Mask, first: Mask) -> Array | None:
    """Return what the EEG leaves of a lead if that is largely slow, or else zeros.

    The mix is learned on quick changes, which no high-pass has touched. Returns None if
    the EEG tells too little of the lead.
    """
    keep = use[:-2] & use[1:-1] & use[2:] & ~first[1:-1] & ~first[2:]
    count = min(len(eeg), keep.sum() // _BLOCKS_PER_COMPONENT, _MAX_COMPONENTS)
    if count < _MIN_COMPONENTS:
        return None
    changes, target = np.diff(eeg, 2)[:, keep], np.diff(lead, 2)[keep]
    main = np.linalg.eigh(changes @ changes.T)[1][:, -count:].T
    changes = main @ changes
    mix = solve_normal(changes @ changes.T, (changes @ target)[None])[0]
    quick = np.var(target - mix @ changes) / (np.var(target) or 1.0)
    if not 0 < quick < _MAX_UNEXPLAINED:
        return None
    own = lead - mix @ main @ eeg
    factor, margin = _MORE_SLOW
    return own * (np.var(own[use]) / np.var(lead[use]) > factor * quick + margin)
