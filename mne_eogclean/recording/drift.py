"""Deciding what counts as drift, from block means.

Slow eye movements look like drift, and stay in the EEG if they are taken for it. So
each row gets the stiffest model that its data allow.
"""

import numpy as np
from scipy import ndimage

from .._typing import Array, Indices, Mask
from ..kernels.baseline import MIN_SMOOTH, Model, fit_drift
from ..kernels.faults import runs
from ..kernels.linear import solve_normal
from ..kernels.threads import split, thread_map
from .bands import SLOW_HIGHPASS

BLOCK_RATE = 4.0  # blocks a second

_LEVEL, _LINE = (0.0, 1), (0.0, 2)
_STIFF, _SUPPLE, _BENDING = (0.04, 3), (0.12, 3), (0.12, 5)
_PLAIN_HIGHPASS = (
    0.3  # Hz; from here up, the data show by themselves that they are filtered
)


class Drift:
    """The drift of each row, as its level and rise in each block.

    ``weights`` tell how far each block is trusted, ``first`` where the drift starts
    afresh, and ``amplitude`` each row's background.
    """

    def __init__(
        self, means: Array, weights: Array, first: Mask, amplitude: Array
    ) -> None:
        self._means, self._weights, self._first = means, weights, first
        self._amplitude = amplitude
        self._seconds = first.shape[1] / first.all(axis=0).sum() / BLOCK_RATE
        self.short = self._seconds < MIN_SMOOTH
        # Near a run's ends the curves are unsure, so they are not compared there.
        ends = first | np.roll(first, -1, axis=1)
        ends = ndimage.maximum_filter1d(ends, int(5 * BLOCK_RATE), axis=1)
        judged = (weights > 1e-3) & (self.short | ~ends | ends.all(axis=1)[:, None])
        self._share = judged / np.maximum(judged.sum(axis=1, keepdims=True), 1)
        self.offsets = np.average(means, axis=1, weights=weights + 1e-12)
        self.level, self.rise = self._fit(_SUPPLE)
        self.drifting = np.zeros(len(means), bool)  # one constant does not do
        self.unfiltered = np.zeros(len(means), bool)  # a lead that the filter skipped
        self._rest = np.maximum(self._power(means - self.level), 0.05 * amplitude**2)

    def _fit(self, model: Model) -> tuple[Array, Array]:
        def fit(rows: slice) -> tuple[Array, Array]:
            given = self._means[rows], self._weights[rows], self._first[rows]
            return fit_drift(*given, BLOCK_RATE, model, MIN_SMOOTH)

        levels, rises = zip(*thread_map(fit, split(len(self._means))), strict=True)
        return np.vstack(levels), np.vstack(rises)

    def _power(self, x: Array) -> Array:
        return np.einsum("ij,ij,ij->i", x, x, self._share)

    def _take(self, rows: Indices, fit: tuple[Array, Array]) -> None:
        self.level[rows], self.rise[rows] = fit[0][rows], fit[1][rows]

    def level_off(self, rows: Indices | Mask, offsets: Array) -> None:
        """Take the drift of some rows to be these constants."""
        self.level[rows], self.rise[rows] = offsets[rows, None], 0.0

    def choose(self, groups: list[Indices], highpass: float) -> None:
        """Choose a model, alike for a group's rows to keep their linear relations."""
        means, rest, supple = self._means, self._rest, self.level.copy()
        slow = self._power(supple - self.offsets[:, None])
        # Even high-passed data leave a share of their power in a short run's trend.
        allowed = rest * (
            3 / self._seconds if self.short else 0.01 + 0.5 / self._seconds
        )
        ladder = [(_LEVEL, allowed), (_STIFF, allowed)]
        if 0.03 <= highpass < _PLAIN_HIGHPASS:  # so low a one leaves much that is real
            allowed = 20 * rest if self.short else allowed
            ladder.insert(1, ((highpass / 4, 3), 5 * rest))
        for rows in groups:
            self.drifting[rows] = np.any(slow[rows] > allowed[rows])
        if self.short:  # a slope within an epoch is drift only if it dwarfs the rest
            lined = self._fit(_LINE)
            sloped = self._power(lined[0] - supple) > 8 * self._power(means - lined[0])
            for rows in groups:
                if not self.drifting[rows].any():
                    self.level_off(rows, self.offsets)
                elif self._seconds >= 1 and sloped[rows].mean() > 0.5:
                    self._take(rows, lined)
            return
        for model, most in ladder:
            if groups:
                fit = self._fit(model)
                enough = self._power(supple - fit[0]) <= most
                for rows in groups:
                    if enough[rows].all():
                        self._take(rows, fit)
                groups = [rows for rows in groups if not enough[rows].all()]
        # Third differences are forced to zero at the ends, which makes this error.
        third = np.diff(supple, 3, prepend=supple[:, :3])
        bent = (
            self._power(third * (BLOCK_RATE / (2 * np.pi * _SUPPLE[0])) ** 3) > rest / 4
        )
        if groups := [rows for rows in groups if bent[rows].any()]:
            self._take(np.concatenate(groups), self._fit(_BENDING))

    def match_leads(self, leads: Indices, data: Indices, highpass: float) -> None:
        """Where the EEG is high-passed, take a lead's drift to be what the EEG lacks.

        That keeps just those slow eye movements which the EEG has. It is the only way
        in short epochs; in long runs, a declared filter is better copied exactly.
        """
        copied = highpass > (SLOW_HIGHPASS if self.short else _PLAIN_HIGHPASS - 1e-9)
        steady = not self.drifting[data].any()
        if copied or not data.size or not (steady or highpass):
            return
        trusted = self._weights[data].min(axis=0)
        eeg = (
            self._means - self.offsets[:, None]
            if self.short
            else self._means - self.level
        )[data]
        eeg /= self._amplitude[data, None]
        model = (max(0.35, 0.7 * highpass), 3)
        for row in leads:
            weights, first = self._weights[row] * trusted, self._first[row]
            found = _unexplained(self._means[row], eeg, weights > 1e-3, first)
            self.unfiltered[row] = found[1] if found else self.drifting[row] and steady
            if found and found[1]:
                fit = fit_drift(
                    found[0][None], weights[None], first[None], BLOCK_RATE, model, 0.0
                )
                (self.level[row],), (self.rise[row],), self.drifting[row] = *fit, True


def _unexplained(
    lead: Array, eeg: Array, use: Mask, first: Mask
) -> tuple[Array, bool] | None:
    """Return what the EEG leaves of a lead, and whether that is largely slow.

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
    rest = lead - mix @ main @ eeg
    return rest, bool(np.var(rest[use]) / np.var(lead[use]) > 1.5 * quick + 0.02)


def own_drift_in(
    drift: Drift, marked: Mask, heard: Mask, groups: list[Indices], highpass: float
) -> None:
    """Fit long bad spans by themselves: the drift around them does not reach so far."""
    long = np.zeros_like(marked)
    for start, stop in runs(marked):
        long[start:stop] = stop - start >= MIN_SMOOTH * BLOCK_RATE
    if long.any() and drift.drifting.any():
        first = drift._first | np.diff(long, prepend=False)
        own = Drift(drift._means, (heard & long).astype(float), first, drift._amplitude)
        own.choose(groups, highpass)
        at = drift.drifting[:, None] & long
        drift.level[at], drift.rise[at] = own.level[at], own.rise[at]
