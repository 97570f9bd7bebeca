"""Turning a stream's chunks into segments, as the reader does for recordings."""

import numpy as np

from .._typing import Array, Indices, Mask
from ..kernels import causal
from ..kernels.electrodes import Monitor, Status
from ..kernels.filters import strided_dot
from ..kernels.linear import restore, solve_normal
from ..recording import Segment
from ..recording.leads import lowpass_edge
from ..recording.setup import Setup

_FAR = 8.0  # standard deviations from the fit's zero level, which then no longer holds
_EXACT = 1e-6  # of a channel's power; a mix with less was made zero by a reference


def is_eeg(setup: Setup, n_rows: int) -> Mask:
    """Mark the EEG among the first rows."""
    eeg = np.array(setup.ch_types) == "eeg"
    return np.pad(eeg, (0, n_rows - eeg.size))


def is_zero(setup: Setup, weights: Array) -> bool:
    """Tell whether a mix of the first rows was zero at fit, as its reference is."""
    then = setup.covariance[: weights.size, : weights.size]
    return bool(weights @ then @ weights < _EXACT * np.median(np.diag(then)))


class Live:
    """Repairs the first rows of a setup, and takes out their drift.

    ``reference`` weighs the rows whose mean the EEG is referred to, if there are any.
    """

    def __init__(self, setup: Setup, n: int, reference: Array | None) -> None:
        self._setup, self._reference, self._eeg = setup, reference, is_eeg(setup, n)
        covariance, scales = setup.covariance[:n, :n], setup.scales[:n]
        common = self._eeg & (reference is not None)
        zero = np.zeros(n, bool) if reference is None else np.isclose(reference, 1)
        self.monitor = Monitor(covariance, scales, setup.sfreq, common, zero)
        self.poles = causal.pole(setup.live_cutoffs[:n], setup.sfreq)
        self._begun = False
        self._ages, self._state = np.zeros(n), np.zeros((n, 3))

    def _begin(self, first: Array) -> None:
        """Take the fit's zero level if it is plausible; else it is yet to be found."""
        setup, n, self._begun = self._setup, len(first), True
        near = np.abs(first - setup.offsets[:n]) <= _FAR * setup.spread[:n]
        # Channels are treated alike: a spatial filter would magnify their differences.
        steady = ~setup.drifting[:n] & near.all()
        self._state[:, 0] = setup.offsets[:n]
        self._ages[steady] = 1 / np.finfo(float).eps  # as if followed for ever

    def __call__(self, x: Array) -> tuple[Array, Array, Status]:
        """Return the next samples repaired, those without drift, and their status."""
        if not self._begun:
            self._begin(x[:, 0])
        stored, (x, status) = x, self.monitor(x)
        if self._setup.treatment != "repaired":
            return self._literal(stored, x, status)
        if self._reference is not None:  # a fault has moved it
            x[self._eeg] -= self._reference @ x
        # With most rows failing, the rest do not tell where the zero levels have gone.
        steady = causal.follow(x, self.poles, status.broken, self._ages, self._state)
        return x, steady, status

    def _literal(
        self, stored: Array, repaired: Array, status: Status
    ) -> tuple[Array, Array, Status]:
        """Fill the gaps alone, for a method that is run as its paper prints it."""
        gaps, offsets = ~np.isfinite(stored), self._setup.offsets[: len(stored), None]
        x, good = np.where(gaps, repaired, stored), status.good | ~gaps.any(axis=0)
        status = Status(gaps, status.failing & gaps, good, status.broken)
        return x, x - offsets * (self._setup.treatment == "centred"), status


class Reader:
    """Gives a model what it was fitted on, from the rows ``names`` of a `Live`."""

    def __init__(
        self,
        setup: Setup,
        names: list[str],
        reference: Array | None,
        lowpass: float | None,
        with_refs: bool,
    ) -> None:
        self._sfreq, self._count = setup.sfreq, 0
        n_channels, n_refs = len(setup.ch_types), len(setup.ref_names) * with_refs
        n = len(setup.row_names) if with_refs else n_channels
        self._rows: Indices = np.array([*map(names.index, setup.row_names[:n])])
        self._scales, self._n_channels = setup.scales[:n, None], n_channels
        mixing = setup.mixing * setup.scales / setup.ref_scales[:, None]
        self._mixing = mixing[:n_refs, :n]
        edge = lowpass_edge(setup.lowpass, lowpass)
        self._taps = causal.undelayed_lowpass(setup.sfreq, edge)[::-1].copy()
        self._past = np.zeros((n_refs, self._taps.size - 1))
        # As offline, the fit's reference is predicted, and the estimate gets the new.
        self._n_live, self._eeg, self._change = len(names), is_eeg(setup, n), None
        if reference is not None and setup.measured:
            weights = reference[self._rows]
            if not is_zero(setup, weights):
                precision = solve_normal(setup.covariance[:n, :n], np.eye(n), _EXACT)
                back = restore(np.eye(n), self._eeg[:, None].astype(float), precision)
                self._change = back, weights[:n_channels]

    def segment(self, x: Array, good: Mask) -> Segment:
        """Return the next samples as a segment."""
        x, start = x[self._rows] / self._scales, self._count
        if self._change:
            x = self._change[0] @ x
        refs = self._mixing @ x
        if not start:
            self._past[:] = refs[:, :1]
        refs = np.concatenate([self._past, refs], axis=1)
        self._past = refs[:, good.size :]
        self._count += good.size
        data, refs = x[: self._n_channels], strided_dot(refs, self._taps, 1)
        return Segment(data, refs, good, self._sfreq, start, start / self._sfreq)

    def errors(self, sizes: Array) -> Segment:
        """Return an error of each row as a sample of a segment."""
        x = np.diag(sizes[self._rows]) / self._scales
        good = np.zeros(len(x), bool)
        return Segment(x[: self._n_channels], self._mixing @ x, good, self._sfreq)

    def artifact(self, estimate: Array) -> Array:
        """Return an estimate for all the live rows, in their units and reference."""
        n, out = self._n_channels, np.zeros((self._n_live, estimate.shape[1]))
        if self._change:
            estimate = estimate - self._eeg[:n, None] * (self._change[1] @ estimate)
        out[self._rows[:n]] = estimate * self._scales[:n]
        return out
