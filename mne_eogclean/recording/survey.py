"""What is not signal in a recording: its drift, gaps and bursts."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .._typing import Array, Indices, Mask
from ..kernels import faults
from ..kernels.drift import remove_drift
from ..kernels.linear import null_space
from .blocks import BLOCK_RATE, Blocks
from .container import Container
from .drift import Drift, find_drift, no_drift
from .scan import scan
from .setup import Treatment

_DEAD = 10.0  # s; a channel that is constant for so long has come loose
_MOST_BLOCKS = 64  # of a burst, from which its patterns are taken
_MARKED_WEIGHT = 1e-3  # bad spans and bursts guide the drift only if nothing else does


class Burst(NamedTuple):
    """A pop, step or swing, until it has settled."""

    start: int
    stop: int
    patterns: Array  # (n_rows, n_patterns), in the recording's units


@dataclass(frozen=True)
class Survey:
    """The faults and drift of some channels, in the recording's units."""

    container: Container
    treatment: Treatment
    names: list[str]
    channels: Indices  # the rows' numbers in the container
    is_lead: Mask
    blocks: Blocks
    amplitude: Array  # about the standard deviation of each row's background
    flat: Mask  # without signal all or most of the time
    missing: Mask  # (n_rows, n_blocks); with a long gap, or dead
    dead: Mask  # (n_rows, n_blocks)
    rails: Array  # (2, n_rows, 1); where leads clip, or NaN
    patches: np.ndarray
    bursts: list[Burst]
    in_burst: Mask  # for each block; also in a lesser swing, which is left as it is
    drift: Drift
    waves: Array  # block means without drift; zero where they are not trusted
    stored_probes: Array  # scattered trusted samples; NaN where missing
    probes: Array  # those without drift

    def read(
        self, rows: Indices, start: int, stop: int, gain: Array
    ) -> tuple[Array, Array, Mask | None]:
        """Return stored samples, those times ``gain`` without drift, and the gaps."""
        stored = x = self.container.read(self.channels[rows], start, stop)
        if (patches := self._patches(start, stop)).size:
            place, x = np.full(len(self.names), -1), x.copy()
            place[rows] = np.arange(rows.size)
            patches = patches[place[patches["row"]] >= 0]
            x[place[patches["row"]], patches["time"] - start] = patches["value"]
        first, last = self.blocks.at([start, stop - 1])
        gaps, (low, high) = None, self.rails[:, rows]
        if self.missing[rows, first : last + 1].any() or np.isfinite([low, high]).any():
            dead = self.dead[rows][:, self.blocks.at(np.arange(start, stop))]
            gaps = dead | ~np.isfinite(x) | (x == low) | (x == high)
            x = np.where(gaps, 0.0, x)
        out = np.empty_like(x)  # NumPy's allocator, unlike numba's, uses huge pages
        level, rise = self.drift.level, self.drift.rise
        edges, span = self.blocks.edges, (start, first, last + 1)
        remove_drift(x, *span, edges, level, rise, rows, gain, out)
        return stored, out, gaps

    def without_gaps(self, stored: Array, x: Array, scales: Array, start: int) -> Array:
        """Return stored samples, with the preprocessed ``x`` in gaps and glitches."""
        stop = start + x.shape[1]
        times = self._patches(start, stop)["time"] - start
        first, last = self.blocks.at([start, stop - 1])
        if not (times.size or self.missing[:, first : last + 1].any()):
            return stored
        valid, x = np.isfinite(stored), x * scales[:, None]
        valid[:, times] = False
        level = np.sum(stored - x, 1, where=valid) / np.maximum(valid.sum(axis=1), 1)
        return np.where(valid, stored, x + level[:, None])

    def _patches(self, start: int, stop: int) -> np.ndarray:
        first, last = np.searchsorted(self.patches["time"], [start, stop])
        return self.patches[first:last]

    def covariance(self, rows: Indices) -> Array:
        """Return the covariance of some rows, from the probes that are complete."""
        x = self.probes[rows]
        complete = np.isfinite(x).all(axis=0)
        x = x[:, complete] if complete.sum() > 0.2 * complete.size else np.nan_to_num(x)
        return x @ x.T / max(x.shape[1], 1)

    def null_space(self, rows: Indices, scales: Array) -> Array:
        """Return what directions scaled rows lack, as after an average reference."""
        x = self.stored_probes[rows] / scales[:, None]
        x = x[:, np.isfinite(x).all(axis=0)]
        if x.shape[1] < 3 * rows.size or rows.size < 2:
            return np.empty((rows.size, 0))
        return null_space(np.cov(x))


def survey(
    container: Container, names: list[str], leads: set[str], treatment: Treatment
) -> Survey:
    """Find the faults and drift of these channels, of which some are EOG leads."""
    index = {name: i for i, name in enumerate(container.info["ch_names"])}
    channels = np.array([index[name] for name in names], np.intp)
    is_lead = np.array([name in leads for name in names])
    sfreq, repair = container.info["sfreq"], treatment == "repaired"
    blocks = Blocks.of(container.spans, sfreq)
    found = scan(container, channels, blocks, repair)
    mean, low, high, jump, lost, patches, times, probes = found

    swing, recorded = high - low, ~lost & ~blocks.void
    # Filtering turns a constant into a constant plus rounding errors.
    rounding = 1e-7 * faults.quantile(swing, ~lost, 0.99) + 1e-12 * np.abs(mean)
    alive = recorded & (swing > rounding)
    amplitude = faults.quantile(swing, alive & ~blocks.marked, 0.5)[:, 0] / 4
    dead = _dead(recorded & ~alive & repair)
    missing = lost | dead
    valid = ~missing & ~blocks.void
    flat = (amplitude == 0) | (valid.sum(axis=1) < 0.2 * np.sum(~blocks.void))
    may_clip = alive & is_lead[:, None] & repair
    rails = faults.find_rails(low, high, jump, may_clip, probes)

    bursts: list[Burst] = []
    in_burst = steps = np.zeros_like(blocks.first)
    if repair:
        low, high = (np.where(valid & ~flat[:, None], x, np.nan) for x in (low, high))
        settling, in_burst, units = faults.find_bursts(
            mean, low, high, jump, blocks.first, ~blocks.marked, is_lead, sfreq
        )
        read = partial(container.read, channels)
        bursts, mean, steps = _bursts(read, blocks, settling, mean, swing, units)

    weights = np.where(blocks.marked | in_burst, _MARKED_WEIGHT, 1.0) * valid
    weights *= np.diff(blocks.edges) / np.diff(blocks.edges).max()
    # A channel that comes back has a new offset.
    first = blocks.first | steps | np.any(np.roll(dead, 1, axis=1) & ~dead, axis=0)
    data, live = (np.flatnonzero(kind & ~flat) for kind in (~is_lead, is_lead))
    highpass = float(container.info["highpass"])
    if repair:
        drift = find_drift(mean, weights, first, amplitude, data, live, highpass)
    else:
        drift = no_drift(mean, weights * ~blocks.marked, first, treatment == "centred")

    untrusted, at = blocks.marked | in_burst, blocks.at(times)
    start, stop = blocks.edges[at], blocks.edges[at + 1]
    along = (times - (start + stop - 1) / 2) / (stop - start)
    gaps = missing[:, at] | ~np.isfinite(probes) | np.any(probes == rails, axis=0)
    probes, keep = np.where(gaps, np.nan, probes), ~untrusted[at] | untrusted.all()
    return Survey(
        container=container,
        treatment=treatment,
        names=names,
        channels=channels,
        is_lead=is_lead,
        blocks=blocks,
        amplitude=amplitude,
        flat=flat,
        missing=missing,
        dead=dead,
        rails=rails,
        patches=patches,
        bursts=bursts,
        in_burst=in_burst,
        drift=drift,
        waves=np.where(missing | untrusted, 0.0, mean - drift.level),
        stored_probes=probes[:, keep],
        probes=(probes - drift.level[:, at] - drift.rise[:, at] * along)[:, keep],
    )


def _dead(constant: Mask) -> Mask:
    """Keep the long runs of constant blocks, with the block on each side."""
    if not constant.any():
        return constant
    size = int(_DEAD * BLOCK_RATE) | 1
    long = ndimage.minimum_filter1d(constant, size, mode="constant")
    return ndimage.maximum_filter1d(long, size + 2, mode="constant")


def _bursts(
    read: Callable[[int, int], Array],
    blocks: Blocks,
    settling: Mask,
    mean: Array,
    swing: Array,
    units: Array,
) -> tuple[list[Burst], Array, Mask]:
    """Return the bursts, the block means without them, and the blocks after steps."""
    bursts, mean, steps = [], mean.copy(), np.zeros_like(settling)
    common, edges = units[0], blocks.edges
    ends = np.r_[blocks.first, True]
    cuts = np.flatnonzero(ends | np.diff(settling, prepend=False, append=False))
    for start, stop in np.c_[cuts[:-1], cuts[1:]][settling[cuts[:-1]]]:
        beside = [b for b, end in ((start - 1, start), (stop, stop)) if not ends[end]]
        levels = mean[:, beside or slice(start, stop)]
        level = levels[:, :1] if beside else np.median(levels, axis=1, keepdims=True)
        some = range(start, stop, 1 + (stop - start) // _MOST_BLOCKS)
        parts = [read(max(edges[b] - 1, edges[start]), edges[b + 1]) for b in some]
        parts = [np.where(np.isfinite(x), x - level, np.nan) for x in parts]
        x = np.nan_to_num(np.hstack(parts))
        jumps = np.nan_to_num(np.hstack([*map(np.diff, parts)]))
        axes = faults.burst_patterns(x, jumps, units)
        if axes.shape[1] > max(len(axes) / 4, 2):
            # Noise in most channels leaves nothing to predict from, while it lasts.
            axes = axes[:, :1]
            noisy = np.median(swing[:, start:stop] / common, axis=0) > 1.5
            for first, last in edges[start + faults.runs(noisy)].tolist():
                bursts.append(Burst(first, last, np.eye(len(axes))))
        patterns, filters = axes * np.nan_to_num(common, posinf=0), (axes / common).T
        if patterns.any():
            mean[:, start:stop] -= patterns @ (filters @ (mean[:, start:stop] - level))
            bursts.append(Burst(int(edges[start]), int(edges[stop]), patterns))
            if len(beside) == 2:  # a change of more than a common swing is a step
                steps[stop] = np.abs(axes @ filters @ np.diff(levels)).max() > 1
    return bursts, mean, steps
