"""The one pass over all samples, and what it shows of each channel."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise

import numpy as np
from scipy import ndimage

from .._logging import listed, log
from .._typing import Array, Indices, Mask
from ..kernels import faults
from ..kernels.drift import remove_drift
from ..kernels.linear import null_space, principal_components
from ..kernels.polarity import find_flips
from ..kernels.threads import thread_map
from .container import Container
from .drift import Drift, find_drift, no_drift
from .excerpt import Excerpt, excerpt_seconds, read_excerpt
from .faults import Burst, bridge_gaps, describe_bursts, find_dead
from .repair import Repair
from .setup import Treatment
from .spread import merged, outside, spread_windows
from .timeline import BLOCK_RATE, Timeline

PIECE_VALUES = 2**20  # samples times channels handled at once, to stay in the cache
_SCAN_SAMPLES = 2**14  # of a piece, in which glitches are sought,
_MIN_SCAN_SECONDS = 8.0  # unless that is shorter than this
_MIN_PROBES, _PROBES_PER_CHANNEL = 4000, 12  # samples kept for covariances
_MIN_COMPLETE = 0.2  # of the probes or blocks; with fewer, a channel is mostly missing
_MARKED_WEIGHT = 1e-3  # bad spans and bursts guide the drift only if nothing else does
_SMEAR = 0.1  # s by which the references' filter spreads a bad span's content
_FLIP_COMPONENTS = (3, 8)  # of the EEG; with fewer, a lead's sign cannot be told
_FLIP_BLOCKS = 3  # around a change of sign, in which a lead is not used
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
    as_released: bool  # for a cleaner of an earlier release; see `find_drift`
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

    @classmethod
    def of(
        cls,
        container: Container,
        timeline: Timeline,
        names: list[str],
        leads: Collection[str],
        treatment: Treatment,
        as_released: bool = False,
    ) -> "Scan":
        """Go through the samples of these channels, of which some are EOG leads."""
        measured = _measure(container, timeline, _channels(container, names))
        return _analyse(
            container, timeline, treatment, as_released, names, leads, *measured
        )

    def select(
        self, names: list[str], leads: Collection[str], timeline: Timeline | None = None
    ) -> "Scan":
        """Return the scan of some channels, as if the others were not there."""
        timeline = timeline or self.timeline
        if not set(names) <= set(self.names):
            return self.of(
                self.container, timeline, names, leads, self.treatment, self.as_released
            )
        same = names == self.names and timeline is self.timeline
        if same and self.is_lead.tolist() == [name in leads for name in names]:
            return self
        rows = [*map(self.names.index, names)]
        measured = self.stats[:, rows], self.probe_times, self.probe_values[rows]
        return _analyse(
            self.container,
            timeline,
            self.treatment,
            self.as_released,
            names,
            leads,
            *measured,
        )

    @cached_property
    def channels(self) -> Indices:
        """The rows' numbers in the container."""
        return _channels(self.container, self.names)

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
        enough = complete.sum() > _MIN_COMPLETE * complete.size
        x = x[:, complete] if enough else np.nan_to_num(x)
        return x @ x.T / max(x.shape[1], 1)

    def null_space(self, rows: Indices, scales: Array) -> Array:
        """Return what directions scaled rows lack, as after an average reference."""
        x = self._probes[0][rows] / scales[:, None]
        x = x[:, np.isfinite(x).all(axis=0)]
        if x.shape[1] < 3 * rows.size or rows.size < 2:
            return np.empty((rows.size, 0))
        return null_space(np.cov(x))


def _channels(container: Container, names: list[str]) -> Indices:
    index = {name: i for i, name in enumerate(container.info["ch_names"])}
    return np.array([index[name] for name in names], np.intp)


def _pieces(timeline: Timeline) -> Indices:
    """Return the blocks at which a recording is cut, whatever its channels."""
    n = timeline.first.size
    seconds = max(_SCAN_SAMPLES / timeline.sfreq, _MIN_SCAN_SECONDS)
    return np.linspace(0, n, int(n / BLOCK_RATE / seconds) + 2).astype(np.intp)


def _measure(
    container: Container, timeline: Timeline, channels: Indices
) -> tuple[Array, Indices, Array]:
    """Return the statistics of all blocks, and the times and values of the probes."""
    rng = np.random.default_rng(0)  # a regular stride could alias the mains
    count = max(_MIN_PROBES, _PROBES_PER_CHANNEL * container.info["nchan"])
    n_times = timeline.n_times - (timeline.skipped.size if timeline.skipped else 0)
    times = np.sort(rng.choice(n_times, min(count, n_times), replace=False))
    if timeline.skipped:
        times = timeline.skipped.others(times)
    stats = np.empty((4, channels.size, timeline.first.size))
    values = np.empty((channels.size, times.size))

    def measure(piece: tuple[int, int]) -> None:
        blocks, edges = slice(*piece), timeline.edges[piece[0] : piece[1] + 1]
        start = max(edges[0] - 1, 0)
        probes = slice(*np.searchsorted(times, edges[[0, -1]]))
        x = container.read(channels, start, edges[-1])
        stats[..., blocks] = faults.block_stats(
            x, edges - start, timeline.first[blocks]
        )
        values[:, probes] = x[:, times[probes] - start]

    thread_map(measure, pairwise(_pieces(timeline)))
    return stats, times, values


def _analyse(
    container: Container,
    timeline: Timeline,
    treatment: Treatment,
    as_released: bool,
    names: list[str],
    leads: Collection[str],
    stats: Array,
    probe_times: Indices,
    probe_values: Array,
) -> Scan:
    """Find the faults, and then the drift of what is left."""
    is_lead = np.array([name in leads for name in names])
    repair = treatment == "repaired"
    read = partial(container.read, _channels(container, names))
    bridged, lost, patches = bridge_gaps(
        read, timeline, stats, _pieces(timeline), repair
    )
    mean, low, high, jump = bridged

    swing, recorded = high - low, ~lost & ~timeline.void
    # Filtering turns a constant into a constant plus rounding errors.
    rounding = 1e-7 * faults.quantile(swing, ~lost, 0.99) + 1e-12 * np.abs(mean)
    alive = recorded & (swing > rounding)
    usual_swing = faults.quantile(swing, alive & ~timeline.marked, 0.5)
    amplitude = usual_swing[:, 0] / 4
    leaps = np.any(jump > faults.GLITCH * usual_swing, axis=0)
    dead = find_dead(recorded & ~alive & repair, leaps)
    missing = lost | dead
    valid = ~missing & ~timeline.void
    flat = (amplitude == 0) | (
        valid.sum(axis=1) < _MIN_COMPLETE * np.sum(~timeline.void)
    )
    rails = np.full((2, len(names), 1), np.nan)
    if repair:
        lead_stats = low[is_lead], high[is_lead], jump[is_lead], alive[is_lead]
        rails[:, is_lead] = faults.find_rails(*lead_stats, probe_values[is_lead])

    bursts: list[Burst] = []
    in_burst = steps = np.zeros_like(timeline.first)
    if repair:
        low, high = (np.where(valid & ~flat[:, None], x, np.nan) for x in (low, high))
        settling, in_burst, units = faults.find_bursts(
            mean,
            low,
            high,
            jump,
            timeline.first,
            ~timeline.marked,
            is_lead,
            timeline.sfreq,
        )
        bursts, mean, steps = describe_bursts(
            read, timeline, settling, mean, swing, units
        )

    weights = np.where(timeline.marked | in_burst, _MARKED_WEIGHT, 1.0) * valid
    weights *= np.diff(timeline.edges) / np.diff(timeline.edges).max()
    # A channel that comes back has a new offset.
    first = timeline.first | steps | np.any(np.roll(dead, 1, axis=1) & ~dead, axis=0)
    data, live_leads = (np.flatnonzero(kind & ~flat) for kind in (~is_lead, is_lead))
    if repair:
        highpass = float(container.info["highpass"])
        drift = find_drift(
            mean, weights, first, amplitude, data, live_leads, highpass, as_released
        )
    else:
        drift = no_drift(
            mean, weights * ~timeline.marked, first, treatment == "centred"
        )

    scan = Scan(
        container=container,
        timeline=timeline,
        treatment=treatment,
        as_released=as_released,
        names=names,
        is_lead=is_lead,
        stats=stats,
        probe_times=probe_times,
        probe_values=probe_values,
        amplitude=amplitude,
        flat=flat,
        missing=missing,
        dead=dead,
        flipped=np.zeros_like(dead),
        unsure=np.zeros_like(dead),
        rails=rails,
        patches=patches,
        bursts=bursts,
        in_burst=in_burst,
        drift=drift,
        means=mean,
    )
    return _with_flips(scan, data, live_leads) if repair else scan


def _with_flips(scan: Scan, data: Indices, leads: Indices) -> Scan:
    """Find where leads change their sign, as between joined runs."""
    fewest, most = _FLIP_COMPONENTS
    if not leads.size or data.size < fewest:
        return scan
    changes = np.diff(scan.waves, prepend=0.0)
    changes *= (scan.waves != 0) & (changes != scan.waves)
    eeg = principal_components(changes[data] / scan.amplitude[data, None], most)
    flipped = scan.flipped.copy()
    for row in leads if len(eeg) >= fewest else ():
        flipped[row] = find_flips(changes[row], eeg, scan.timeline.first)
    if not flipped.any():
        return scan
    names = [scan.names[row] for row in np.flatnonzero(flipped.any(axis=1))]
    log(f"{listed(names)}: the sign changes within the recording, which is allowed for")
    # Away from a break the change is only known to a block, so the EEG fills in there.
    change = (flipped != np.roll(flipped, 1, axis=1)) & ~scan.timeline.first
    unsure = ndimage.maximum_filter1d(change, _FLIP_BLOCKS)
    return replace(scan, flipped=flipped, missing=scan.missing | unsure, unsure=unsure)
