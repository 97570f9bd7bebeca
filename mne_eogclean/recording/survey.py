"""One pass over a recording, to learn its drift and where its samples are missing."""

from enum import IntEnum
from itertools import pairwise
from typing import Any

import numpy as np

from .._typing import Array, Indices, Mask
from ..kernels import faults
from ..kernels.baseline import remove_drift
from ..kernels.threads import thread_map
from .container import Container
from .drift import BLOCK_RATE, Drift, own_drift_in

PIECE_VALUES = 2**20  # samples times channels handled at once, to stay in the cache
_PROBES = 4000  # samples kept from across the recording, for covariances
_BRIEF = 0.02  # s; a longer gap is filled from other channels, not by a line
_DEAD = 10.0  # s; a channel that is constant for so long has come loose


class Gap(IntEnum):
    """Why samples are missing. A clipped gap's value is the side of its rail."""

    CLIPPED_LOW = -1
    LOST = 0
    CLIPPED_HIGH = 1
    BRIEF = 2  # bridged by a line, and then as good as no gap


_GAP = np.dtype(
    [(name, np.intp) for name in ("row", "start", "stop", "kind")]
    + [("before", float), ("after", float)]
)


def _gaps(row: int, spans: Indices, kind: Gap) -> np.ndarray:
    gaps = np.zeros(len(spans), _GAP)
    gaps["row"], gaps["kind"] = row, kind
    gaps["start"], gaps["stop"] = spans.T
    return gaps


class Survey:
    """Block statistics of some channels, and the drift and gaps that they reveal.

    Arrays are shaped (n_rows, n_blocks), and in the recording's units.
    """

    def __init__(self, container: Container, names: list[str], is_lead: Mask) -> None:
        self.container, self.names, self.is_lead = container, names, is_lead
        index = {name: i for i, name in enumerate(container.info["ch_names"])}
        self.channels = np.array([index[name] for name in names], np.intp)
        self.sfreq = float(container.info["sfreq"])
        self._lay_blocks()
        rng = np.random.default_rng(0)  # a regular stride could alias the mains
        count = min(max(_PROBES, 12 * len(names)), container.n_times)
        self._times = np.sort(rng.choice(container.n_times, count, replace=False))
        seconds = max(PIECE_VALUES / len(names) / self.sfreq, 8.0)
        n_blocks = self.edges.size - 1
        cuts = np.linspace(0, n_blocks, int(n_blocks / BLOCK_RATE / seconds) + 2)
        scans = zip(*thread_map(self._scan, pairwise(cuts.astype(int))), strict=True)
        joined: list[Any] = [np.concatenate(parts, axis=-1) for parts in scans]
        stats, lost, self._probe, self.gaps = joined
        self.means = stats[0].copy()
        self._find_faults(stats, lost)
        self._find_drift()

    def _lay_blocks(self) -> None:
        spans = self.container.spans
        bounds = np.array(sorted(spans.breaks))
        counts = (
            np.maximum(np.diff(bounds) * BLOCK_RATE / self.sfreq, 1).round().astype(int)
        )
        counts = np.minimum(counts, np.diff(bounds))
        starts = [
            start + (stop - start) * np.arange(count) // count
            for (start, stop), count in zip(pairwise(bounds), counts, strict=True)
        ]
        self.edges = np.concatenate([*starts, bounds[-1:]])
        self.first = np.isin(self.edges[:-1], bounds)
        self._void = self._blocks_in(spans.void)
        self.marked = self._blocks_in(spans.bad) | self._void
        self.stretches = [
            (int(start), int(stop))
            for start, stop in pairwise(bounds)
            if not self._void[np.searchsorted(self.edges, start)]
        ]

    def _blocks_in(self, spans: list[tuple[int, int]]) -> Mask:
        touched = np.zeros(self.edges.size - 1, bool)
        for start, stop in spans:
            first = np.searchsorted(self.edges, start, "right") - 1
            touched[first : np.searchsorted(self.edges, stop)] = True
        return touched

    def _scan(self, blocks: tuple[int, int]) -> tuple[Array, Mask, Array, np.ndarray]:
        """Measure some blocks, after bridging their glitches and non-finite samples."""
        edges, first = self.edges[blocks[0] : blocks[1] + 1], self.first[slice(*blocks)]
        start, stop = max(edges[0] - 2, 0), min(edges[-1] + 2, self.edges[-1])
        x, edges = self.container.read(self.channels, start, stop), edges - start
        stats = faults.block_stats(x, edges, first)
        lost = np.zeros(stats.shape[1:], bool)
        finite = np.isfinite(stats[0])
        with np.errstate(invalid="ignore"):
            swing = stats[2] - stats[1]
            limits = 3 * faults.quantiles(swing, finite & (swing > 0), (0.5,))[0, :, 0]
        suspect = ~finite.all(axis=1) | (stats[3].max(axis=1) > limits)
        found = [np.zeros(0, _GAP)]
        for row in np.flatnonzero(suspect).tolist():
            faults.blank_glitches(x[row], limits[row])
            missing = ~np.isfinite(x[row])
            if not missing.any():
                continue
            spans = faults.runs(missing)
            gaps = _gaps(row, np.clip(spans, edges[0], edges[-1]) + start, Gap.LOST)
            padded = np.r_[np.nan, x[row], np.nan]
            gaps["before"], gaps["after"] = padded[spans[:, 0]], padded[spans[:, 1] + 1]
            brief = np.diff(spans)[:, 0] <= max(_BRIEF * self.sfreq, 2)
            brief &= np.isfinite(gaps["before"] + gaps["after"])
            gaps["kind"][brief] = Gap.BRIEF
            found.append(gaps[gaps["stop"] > gaps["start"]])
            long = found[-1][found[-1]["kind"] == Gap.LOST]
            lost[row] = self._blocks_in(long[["start", "stop"]].tolist())[
                slice(*blocks)
            ]
            kept = np.flatnonzero(~missing)
            x[row] = (
                np.interp(np.arange(missing.size), kept, x[row, kept])
                if kept.size
                else 0
            )
            stats[:, row] = faults.block_stats(x[row : row + 1], edges, first)[:, 0]
        times = self._times[
            slice(*np.searchsorted(self._times, edges[[0, -1]] + start))
        ]
        return stats, lost, x[:, times - start], np.concatenate(found)

    def _find_faults(self, stats: Array, lost: Mask) -> None:
        swing = stats[2] - stats[1]
        (large,) = faults.quantiles(swing, ~lost, (0.99,))
        # Filtering turns a constant into a constant plus rounding errors.
        alive = ~lost & ~self._void & (swing > 1e-7 * large + 1e-12 * np.abs(stats[0]))
        (usual,) = faults.quantiles(swing, alive & ~self.marked, (0.5,))
        self.amplitude = usual[:, 0] / 4  # about the background's standard deviation
        self.popped = faults.find_pops(
            stats, alive, self.marked, self.is_lead, self.sfreq, BLOCK_RATE
        )
        self.dead = np.zeros_like(alive)
        for row in np.flatnonzero(~alive.all(axis=1)).tolist():
            for start, stop in faults.runs(~alive[row] & ~lost[row] & ~self._void):
                if stop - start >= _DEAD * BLOCK_RATE:
                    self.dead[row, max(start - 1, 0) : stop + 1] = True
        self._add_gaps(self.popped | self.dead)
        self.missing = lost | self.popped | self.dead
        heard = (~self.missing & ~self._void).sum(axis=1)
        self.flat = (self.amplitude == 0) | (heard < 0.2 * np.sum(~self._void))
        self.clipped = np.zeros(len(self.names), bool)
        for row, side, blocks in faults.find_rails(stats, alive):
            self._add_clipping(row, side, blocks)

    def _add_gaps(self, blocks: Mask) -> None:
        found = [
            _gaps(row, self.edges[faults.runs(blocks[row])], Gap.LOST)
            for row in np.flatnonzero(blocks.any(axis=1)).tolist()
        ]
        self.gaps = np.concatenate([self.gaps, *found])

    def _add_clipping(self, row: int, side: int, blocks: Indices) -> None:
        touching = np.zeros(self.edges.size - 1, bool)
        touching[blocks] = True
        found = []
        for start, stop in self.edges[faults.runs(touching & ~self.missing[row])]:
            x = side * self.container.read(self.channels[[row]], start, stop)[0]
            found.append(faults.runs(x == np.nanmax(x)) + start)
        if found and np.sum(np.diff(spans := np.concatenate(found)) > 2) >= 2:
            self.gaps = np.concatenate([self.gaps, _gaps(row, spans, Gap(side))])
            self.clipped[row] = True

    def _find_drift(self) -> None:
        # Marked blocks guide the drift only where nothing else does.
        weights = np.where(self.missing, 0.0, np.where(self.marked, 1e-6, 1.0))
        weights *= np.diff(self.edges) / np.diff(self.edges).max()
        first = self.first | np.diff(self.popped | self.dead, axis=1, prepend=False)
        is_data = ~self.is_lead & ~self.flat
        data, leads = np.flatnonzero(is_data), np.flatnonzero(self.is_lead & ~self.flat)
        groups = [data, *np.flatnonzero(~is_data)[:, None]]
        highpass = float(self.container.info["highpass"])
        self.drift = drift = Drift(self.means, weights, first, self.amplitude)
        drift.choose(groups, highpass)
        drift.match_leads(leads, data, highpass)
        own_drift_in(drift, self.marked, ~self.missing, groups, highpass)
        away = np.abs(self.means - drift.level)
        if self.marked.any() and not self.marked.all():
            (most,) = faults.quantiles(away, ~self.missing & ~self.marked, (1.0,))
            wild = (
                self.marked
                & ~self._void
                & (away > 2 * most + 4 * self.amplitude[:, None])
            )
            self._add_gaps(wild & ~self.missing)
            self.missing |= wild

    def slow_waves(self) -> Array:
        """Return the block means without drift, and zero where they are not trusted."""
        return np.where(self.missing | self.marked, 0.0, self.means - self.drift.level)

    def probes(self) -> tuple[Array, Indices]:
        """Return scattered samples without drift, and the kind of gap at each."""
        block = np.searchsorted(self.edges, self._times, "right") - 1
        start, stop = self.edges[block], self.edges[block + 1]
        along = (self._times - (start + stop - 1) / 2) / (stop - start)
        x = self._probe - self.drift.level[:, block] - self.drift.rise[:, block] * along
        kinds = np.where(self.missing[:, block], Gap.LOST, Gap.BRIEF)
        for gap in self.gaps[np.abs(self.gaps["kind"]) == 1]:
            inside = np.searchsorted(self._times, [gap["start"], gap["stop"]])
            kinds[gap["row"], slice(*inside)] = gap["kind"]
        keep = ~self.marked[block]
        return x[:, keep], kinds[:, keep]

    def detrend(
        self, x: Array, rows: Indices, start: int, gain: Array
    ) -> tuple[Array, Indices | None]:
        """Free raw samples of drift and brief gaps, and mark the kind of other gaps."""
        stop = start + x.shape[1]
        gaps = self.gaps[(self.gaps["start"] < stop) & (self.gaps["stop"] > start)]
        kinds: Any = None
        if gaps.size and (gaps := gaps[np.isin(gaps["row"], rows)]).size:
            x, kinds = x.copy(), np.full(x.shape, Gap.BRIEF, np.int8)
            place = {row: i for i, row in enumerate(rows.tolist())}
            for row, lo, hi, kind, before, after in gaps.tolist():
                inside = place[row], slice(max(lo - start, 0), hi - start)
                if kind == Gap.BRIEF:
                    times = np.arange(max(lo, start), min(hi, stop))
                    x[inside] = np.interp(times, (lo - 1, hi), (before, after))
                else:
                    kinds[inside] = kind
            x[kinds == Gap.LOST] = 0.0
        tidy = np.empty_like(x)  # NumPy's allocator, unlike numba's, uses huge pages
        remove_drift(
            x, start, self.edges, self.drift.level, self.drift.rise, rows, gain, tidy
        )
        return tidy, None if kinds is None or np.all(kinds == Gap.BRIEF) else kinds
