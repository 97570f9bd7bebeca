"""A recording, with all that is needed to read its samples as methods want them."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from .._typing import Array, Indices, Mask
from ..kernels.faults import runs
from ..kernels.filters import apply_taps, fade_mains, lowpass_taps
from ..kernels.linear import restore, solve_normal
from . import bands, scan
from .rereference import Change
from .setup import Setup
from .survey import Survey
from .windows import Window

_SMEAR = 0.1  # s by which the references' filter spreads a bad span's content
_RIDGE = 1e-6  # far below any EEG's weakest direction, and far above rounding


@dataclass(frozen=True)
class Prepared:
    """A finished description of a recording.

    Every step of reading is the same filter on all channels, or a prediction from the
    other channels. So the samples stay in the span of the stored ones.
    """

    survey: Survey  # its rows are the setup's, and then those in ``revived``
    setup: Setup
    n_refs: int  # none, where the method needs them at fit only
    absent: Mask  # rows that were fitted on, and are bad or flat here
    lowpass: float  # Hz; of the references
    highpass: float = 0.0  # Hz; what the EEG has had and the EOG has not
    change: Change | None = None  # of the reference or projectors, since the fit

    @property
    def sfreq(self) -> float:
        """The sampling rate."""
        return float(self.survey.container.info["sfreq"])

    @property
    def n_channels(self) -> int:
        """The number of channels to clean."""
        return len(self.setup.ch_types)

    @property
    def usable_seconds(self) -> float:
        """The time outside bad spans."""
        blocks = self.survey.blocks
        return float(np.diff(blocks.edges)[~blocks.marked].sum() / self.sfreq)

    @cached_property
    def scales(self) -> Array:
        """One unit of each row, in the data's units."""
        return self.setup.scales[: self.absent.size] * self._averaging

    @cached_property
    def ref_scales(self) -> Array:
        """One unit of each reference, in the data's units."""
        return self.setup.ref_scales[: self.n_refs] * self._averaging

    @property
    def _averaging(self) -> float:
        # An average has less background than its trials; methods expect it at 1.
        return float(np.sqrt(self.setup.nave / self.survey.container.nave))

    @cached_property
    def _null(self) -> Array:
        """The directions that the channels lack, if a gap may have filled them.

        A channel with gaps has bridges and a drift of its own.
        """
        survey, n = self.survey, self.n_channels
        rows = np.flatnonzero(~self.absent[:n])
        filled = survey.missing.any() or survey.patches.size or survey.bursts
        if self.change or not filled:
            return np.empty((n, 0))
        return np.eye(n)[:, rows] @ survey.null_space(rows, self.scales[rows])

    @cached_property
    def _precision(self) -> Array:
        n = self.absent.size
        return solve_normal(self.setup.covariance[:n, :n], np.eye(n), _RIDGE)

    @cached_property
    def _taps(self) -> Array:
        return bands.reference_taps(self.sfreq, self.highpass, self.lowpass)

    @cached_property
    def _untrusted(self) -> Indices:
        """The spans to learn nothing from. A gap in a few data channels is none."""
        survey, rows = self.survey, np.flatnonzero(~self.absent)
        missing = survey.missing[rows]
        blocks = survey.in_burst | missing[survey.is_lead[rows]].any(axis=0)
        blocks |= 4 * missing.sum(axis=0) > rows.size
        marked = np.array(survey.container.spans.bad, np.intp).reshape(-1, 2)
        marked = marked + np.array([-1, 1]) * int(_SMEAR * self.sfreq)
        return np.vstack([marked, survey.blocks.edges[runs(blocks)]])

    def good(self, window: Window) -> Mask:
        """Mark the samples that may be learned from."""
        good = np.ones(window.stop - window.start, bool)
        spans = self._untrusted - window.start
        for start, stop in spans[(spans[:, 0] < good.size) & (spans[:, 1] > 0)]:
            good[max(start, 0) : stop] = False
        return good

    def piece_size(self, margin: int) -> int:
        """Return how many samples to handle at once, if they need such a margin."""
        # Several pieces are in memory at once, so a small recording gets small ones.
        small = max(self.survey.container.n_times // 24, 4096)
        size = min(scan.PIECE_VALUES // max(self.absent.size, 8), small)
        return max(size, 8 * (margin + self._taps.size // 2), 256)

    def tiles(self, margin: float) -> list[tuple[Window, Window]]:
        """Return the recording's pieces, each without and with seconds of context."""
        samples = int(np.ceil(margin * self.sfreq))
        size, stretches = self.piece_size(samples), self.survey.blocks.stretches
        windows = [part for stretch in stretches for part in stretch.cut(size)]
        return [(window, window.widened(samples)) for window in windows]

    def channels(self, window: Window) -> tuple[Array, Array]:
        """Return the channels to clean as they are stored, and preprocessed."""
        return self._rows(window, np.arange(self.n_channels))

    def references(self, window: Window) -> Array:
        """Return the references, in the band of the EEG."""
        if not self.n_refs:
            return np.empty((0, window.stop - window.start))
        wide, n = window.widened(self._taps.size // 2), self.setup.n_eog
        mixing = self.setup.mixing * self.scales / self.ref_scales[:, None]
        rows = np.flatnonzero(mixing.any(axis=0))
        refs = mixing[:, rows] @ self._rows(wide, rows)[1]
        refs[:n] = apply_taps(refs[:n], self._taps)
        refs[n:] = apply_taps(refs[n:], lowpass_taps(self.sfreq, self.lowpass))
        return np.ascontiguousarray(refs[:, window.within(wide)])

    def _rows(self, window: Window, rows: Indices) -> tuple[Array, Array]:
        start, stop = window.start, window.stop
        stored, x, gaps = self.survey.read(rows, start, stop, 1 / self.scales[rows])
        bursts = [b for b in self.survey.bursts if b.start < stop and b.stop > start]
        if gaps is not None or bursts or self.change or self.absent[rows].any():
            if rows.size < self.absent.size:  # predicting needs the other rows
                return stored, self._rows(window, np.arange(self.absent.size))[1][rows]
            absent = np.broadcast_to(self.absent[:, None], x.shape)
            gaps = absent if gaps is None else gaps | absent
            x[gaps], ends = 0.0, [t - start for burst in bursts for t in burst[:2]]
            cuts = np.r_[0, np.flatnonzero(np.diff(gaps).any(axis=0)) + 1, ends, stop]
            cuts = np.unique(np.clip(cuts, 0, stop - start)).astype(np.intp)
            for a, b in pairwise(cuts):
                patterns = [p for t0, t1, p in bursts if t0 <= start + a < t1]
                x[:, a:b] = self._restored(x[:, a:b], gaps[:, a], patterns)
        if self._null.size and rows.size >= self.n_channels:
            x[: self.n_channels] -= self._null @ (self._null.T @ x[: self.n_channels])
        # With no low-pass, the user has asked for no filtering at all.
        if np.isfinite(self.lowpass) and self.survey.treatment == "repaired":
            if start == window.first:
                fade_mains(x, self.sfreq)
            if stop == window.last:
                fade_mains(x[:, ::-1], self.sfreq)
        return stored, x

    def _restored(self, x: Array, missing: Mask, patterns: list[Array]) -> Array:
        """Predict missing rows, and what bursts or a new reference have replaced."""
        n = len(x)
        lost = [np.eye(n)[:, missing]]
        lost += [pattern[:n] / self.scales[:, None] for pattern in patterns]
        if self.change:
            lost.append(np.pad(self.change.lost, ((0, n - self.n_channels), (0, 0))))
        directions = np.hstack(lost)
        directions = directions[:, directions.any(axis=0)]
        return restore(x, directions, self._precision) if directions.size else x
