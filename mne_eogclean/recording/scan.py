"""What the one pass over all samples shows of each channel; scanning.py makes it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._typing import Array, Indices, Mask
from ..kernels import faults
from ..kernels.drift import remove_drift
from ..kernels.linear import null_space
from .container import Container
from .drift import Drift
from .excerpt import Excerpt, excerpt_seconds, read_excerpt
from .faults import Burst
from .repair import Repair
from .setup import Treatment
from .spread import merged, outside, spread_windows
from .timeline import Timeline

PIECE_VALUES = 2**20  # samples times channels handled at once, to stay in the cache
MIN_COMPLETE = 0.2  # of the probes or blocks; with fewer, a channel is mostly missing
_SMEAR = 0.1  # s by which the references' filter spreads a bad span's content
# The share of the power that is slow. White noise has 0.08 and EEG more, even after a
# high-pass at 2 Hz. After one at 4 Hz it has 0.04 at most.
_MIN_SLOW_SHARE = 0.05
# A header that declares a high-pass above this is believed up to a larger share.
_MAX_HIGHPASS, _DECLARED_SLOW_SHARE = 2.0, 0.15


@dataclass(frozen=True, eq=False)
class Scan:
    """The faults and drift of some channels, in the recording's units."""

    container: Container
    timeline: Timeline
    treatment: Treatment
    as_released: bool  # for a cleaner of an earlier release
    names: list[str]
    is_lead: Mask
    # What the pass measured. A row does not depend on the others, so these are sliced.
    stats: Array  # (4, n_rows, n_blocks); see `faults.block_stats`
    probe_times: Indices
    probe_values: Array  # (n_rows, n_probes)
    # What follows from that.
    amplitude: Array  # about the standard deviation of each row's background
    flat: Mask  # without signal all or most of the time
    missing: Mask  # (n_rows, n_blocks); with a long gap, dead, or of unsure sign
    dead: Mask  # (n_rows, n_blocks)
    flipped: Mask  # (n_rows, n_blocks); where a lead has the wrong sign
    unsure: Mask  # (n_rows, n_blocks); where its sign changes
    rails: Array  # (2, n_rows, 1); where leads clip, or NaN
    patches: np.ndarray  # the values that bridge glitches and brief gaps, in order
    bursts: list[Burst]
    in_burst: Mask  # for each block; also in a lesser swing, which is left as it is
    drift: Drift
    means: Array  # of the blocks, without bursts

    @cached_property
    def channels(self) -> Indices:
        """The rows' numbers in the container."""
        return self.container.numbers(self.names)

    @property
    def lead_names(self) -> list[str]:
        """The rows that are EOG leads."""
        return [self.names[row] for row in np.flatnonzero(self.is_lead)]

    def read(
        self, rows: Indices, start: int, stop: int, gain: Array
    ) -> tuple[Array, Array, Mask | None]:
        """Return stored samples, those times ``gain`` without drift, and the gaps."""
        stored = x = self.container.read(self.channels[rows], start, stop)
        if (patches := self._patches_in(start, stop)).size:
            place, x = np.full(len(self.names), -1), x.copy()
            place[rows] = np.arange(rows.size)
            patches = patches[place[patches["row"]] >= 0]
            x[place[patches["row"]], patches["time"] - start] = patches["value"]
        blocks = self.timeline.blocks_in(start, stop)
        gaps, (low, high) = None, self.rails[:, rows]
        if self.missing[rows, blocks].any() or np.isfinite([low, high]).any():
            gaps = self.at_samples(self.dead, rows, start, stop)
            gaps |= self.at_samples(self.unsure, rows, start, stop)
            gaps |= ~np.isfinite(x) | (x == low) | (x == high)
            x = np.where(gaps, 0.0, x)
        out = np.empty_like(x)  # NumPy's allocator, unlike numba's, uses huge pages
        span = start, blocks.start, blocks.stop
        lines = self.drift.level, self.drift.rise
        remove_drift(x, *span, self.timeline.edges, *lines, rows, gain, out)
        if self.flipped[rows, blocks].any():
            out[self.at_samples(self.flipped, rows, start, stop)] *= -1
        return stored, out, gaps

    def at_samples(self, marks: Mask, rows: Indices, start: int, stop: int) -> Mask:
        """Spread some rows' marks of blocks over their samples."""
        blocks = self.timeline.blocks_in(start, stop)
        edges = self.timeline.edges[blocks.start : blocks.stop + 1]
        return np.repeat(marks[rows, blocks], np.diff(edges.clip(start, stop)), axis=1)

    def without_gaps(self, stored: Array, x: Array, scales: Array, start: int) -> Array:
        """Return stored samples, with the preprocessed ``x`` in gaps and glitches."""
        stop = start + x.shape[1]
        times = self._patches_in(start, stop)["time"] - start
        if not (
            times.size or self.missing[:, self.timeline.blocks_in(start, stop)].any()
        ):
            return stored
        valid, x = np.isfinite(stored), x * scales[:, None]
        valid[:, times] = False
        level = np.sum(stored - x, 1, where=valid) / np.maximum(valid.sum(axis=1), 1)
        return np.where(valid, stored, x + level[:, None])

    def _patches_in(self, start: int, stop: int) -> np.ndarray:
        first, last = np.searchsorted(self.patches["time"], [start, stop])
        return self.patches[first:last]

    def untrusted(self, rows: Indices) -> Indices:
        """Return the `merged` spans in which nothing may be learned from some rows.

        A gap in a few data channels is no such span.
        """
        missing, timeline = self.missing[rows], self.timeline
        blocks = self.in_burst | missing[self.is_lead[rows]].any(axis=0)
        blocks |= 4 * missing.sum(axis=0) > rows.size
        marked = timeline.bad_spans + np.array([-1, 1]) * int(_SMEAR * timeline.sfreq)
        return merged(np.vstack([marked, timeline.edges[faults.runs(blocks)]]))

    @cached_property
    def waves(self) -> Array:
        """The block means without drift; zero where they are not trusted."""
        untrusted = self.missing | self.timeline.marked | self.in_burst
        waves = np.where(untrusted, 0.0, self.means - self.drift.level)
        return np.negative(waves, out=waves, where=self.flipped)

    @cached_property
    def excerpt(self) -> Excerpt:
        """Evenly spread parts of the recording, or all of a short one."""
        timeline, rows = self.timeline, np.arange(len(self.names))
        seconds, leads = excerpt_seconds(rows.size), self.is_lead & ~self.flat
        traces = self.waves[leads] if leads.any() else self.waves
        untrusted = self.untrusted(rows[~self.flat])
        windows = spread_windows(timeline, seconds, untrusted, traces)
        windows = windows or spread_windows(timeline, seconds, untrusted[:0], traces)

        def read(start: int, stop: int) -> tuple[Array, Mask | None]:
            return self.read(rows, start, stop, np.ones(rows.size))[1:]

        size = max(PIECE_VALUES // rows.size, 256)
        excerpt = read_excerpt(read, timeline, windows, size)
        if excerpt.gaps.any():
            scales, x = np.where(self.flat, 1.0, self.amplitude), excerpt.x
            covariance = self.covariance(rows) / np.outer(scales, scales)
            x /= scales[:, None]
            repair = Repair(covariance, scales, self.flat, np.empty((rows.size, 0)), [])
            repair.apply(x, excerpt.gaps, excerpt.samples)
            x *= scales[:, None]
        return excerpt

    @cached_property
    def excerpt_good(self) -> Mask:
        """The excerpt's columns that may be learned from."""
        return outside(self.untrusted(np.flatnonzero(~self.flat)), self.excerpt.samples)

    @cached_property
    def is_narrow_band(self) -> bool:
        """Whether the channels hold next to nothing under 3 Hz, where the eyes are."""
        share = self.excerpt.slow_share(~self.is_lead & ~self.flat, self.excerpt_good)
        if self.container.info["highpass"] > _MAX_HIGHPASS:
            return share is None or share < _DECLARED_SLOW_SHARE
        return share is not None and share < _MIN_SLOW_SHARE

    @cached_property
    def _probes(self) -> tuple[Array, Array]:
        """The trusted probes as stored, and without drift; NaN where missing."""
        timeline, times, values = self.timeline, self.probe_times, self.probe_values
        untrusted, at = timeline.marked | self.in_burst, timeline.block_at(times)
        keep = ~untrusted[at] | untrusted.all()
        times, values, at = times[keep], values[:, keep], at[keep]
        gaps = (
            self.missing[:, at] | ~np.isfinite(values) | np.any(values == self.rails, 0)
        )
        patches = self.patches[np.isin(self.patches["time"], times)]
        gaps[patches["row"], np.searchsorted(times, patches["time"])] = True
        stored = np.where(gaps, np.nan, values)
        start, stop = timeline.edges[at], timeline.edges[at + 1]
        along = (times - (start + stop - 1) / 2) / (stop - start)
        steady = stored - self.drift.level[:, at] - self.drift.rise[:, at] * along
        return stored, np.negative(steady, out=steady, where=self.flipped[:, at])

    def covariance(self, rows: Indices) -> Array:
        """Return the covariance of some rows, from the probes that are complete."""
        x = self._probes[1][rows]
        complete = np.isfinite(x).all(axis=0)
        enough = complete.sum() > MIN_COMPLETE * complete.size
        x = x[:, complete] if enough else np.nan_to_num(x)
        return x @ x.T / max(x.shape[1], 1)

    def null_space(self, rows: Indices, scales: Array) -> Array:
        """Return what directions scaled rows lack, as after an average reference."""
        x = self._probes[0][rows] / scales[:, None]
        x = x[:, np.isfinite(x).all(axis=0)]
        if x.shape[1] < 3 * rows.size or rows.size < 2:
            return np.empty((rows.size, 0))
        return null_space(np.cov(x))
