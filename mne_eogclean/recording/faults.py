"""What is not signal in a recording: glitches, gaps, dead spans and bursts.

All are found from the statistics of blocks. Only where those show a fault are the
samples read again.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import ndimage

from .._typing import Array, Indices, Mask
from ..kernels import faults
from ..kernels.threads import thread_map
from .timeline import BLOCK_RATE, Timeline, covered

Reader: TypeAlias = Callable[[int, int], Array]  # of all rows, from a start to a stop

_MAX_BRIDGE = 0.02  # s; a longer gap is filled from other channels, not by a line
_MIN_DEAD = 10.0  # s; a channel that is constant for so long has come loose
_MAX_PATTERN_BLOCKS = 64  # of a burst, from which its patterns are taken
_NOISY = 1.5  # times the common swing, in most channels
PATCH = np.dtype([("time", np.intp), ("row", np.intp), ("value", float)])


class Burst(NamedTuple):
    """A pop, step or swing, until it has settled."""

    start: int
    stop: int
    patterns: Array  # (n_rows, n_patterns), in the recording's units


def bridge_gaps(
    read: Reader, timeline: Timeline, stats: Array, pieces: Indices, glitches: bool
) -> tuple[Array, Mask, np.ndarray]:
    """Draw lines across brief gaps and, if asked, glitches.

    ``stats`` are the `faults.block_stats` of the stored samples, and ``pieces`` the
    blocks at which the recording is cut for reading. Returns the statistics with the
    lines, the blocks of each row that hold a longer gap, and the lines' samples.
    """
    swing, finite = stats[2] - stats[1], np.isfinite(stats[0])
    todo = []
    for blocks in map(slice, pieces[:-1], pieces[1:]):
        use = finite[:, blocks] & (swing[:, blocks] > 0)
        limits = faults.GLITCH * faults.quantile(swing[:, blocks], use, 0.5)
        leaping = np.any(stats[3, :, blocks] > limits, axis=1) & glitches
        if leaping.any() or not finite[:, blocks].all():
            todo.append((blocks, leaping, limits))
    lost, stats = np.zeros_like(finite), stats.copy() if todo else stats

    def bridge(piece: tuple[slice, Mask, Array]) -> list[np.ndarray]:
        blocks, leaping, limits = piece
        edges = timeline.edges[blocks.start : blocks.stop + 1]
        first = timeline.first[blocks]
        start, stop = max(edges[0] - 2, 0), min(edges[-1] + 2, timeline.n_times)
        x, edges = read(start, stop), edges - start
        breaks = timeline.breaks[(timeline.breaks >= start) & (timeline.breaks <= stop)]
        replaced = _replace_glitches(x, leaping, limits, breaks - start)
        patches: list[np.ndarray] = []
        for row in np.flatnonzero(~np.isfinite(x).all(axis=1) | replaced.any()):
            bridged, long_gaps = _bridge_row(x[row], timeline.sfreq)
            lost[row, blocks] = covered(edges, long_gaps)
            stats[:, row, blocks] = faults.block_stats(x[[row]], edges, first)[:, 0]
            at = edges[0] + np.flatnonzero((bridged | replaced)[edges[0] : edges[-1]])
            patches.append(
                np.rec.fromarrays([at + start, 0 * at + row, x[row, at]], PATCH)
            )
        return patches

    patches = [patch for some in thread_map(bridge, todo) for patch in some]
    return stats, lost, np.sort(np.concatenate([np.zeros(0, PATCH), *patches]))


def _replace_glitches(x: Array, leaping: Mask, limits: Array, breaks: Indices) -> Mask:
    """Set glitches to NaN or, beside a break, to the next sample; mark the latter.

    All rows are treated alike: a reference electrode spreads a glitch, and one bridge
    for all keeps the rank.
    """
    rows, limits, replaced = x[leaping], limits[leaping], np.zeros(x.shape[1], bool)
    if not leaping.any():
        return replaced
    x[:, faults.find_glitches(rows, limits)] = np.nan
    bounds = np.unique(np.r_[0, breaks, x.shape[1]])
    for start, stop in pairwise(bounds):
        for end, step in (start, 1), (stop, -1):
            own, marks, tested = (
                z[..., start:stop][..., ::step] for z in (x, replaced, rows)
            )
            if end in breaks and (width := faults.glitch_at_start(tested, limits)):
                own[:, :width], marks[:width] = own[:, [width]], True
    return replaced


def _bridge_row(x: Array, sfreq: float) -> tuple[Mask, Indices]:
    """Fill a row's gaps in place; return the samples of brief ones, and the others."""
    missing = ~np.isfinite(x)
    gaps, kept = faults.runs(missing), np.flatnonzero(~missing)
    sizes = np.diff(gaps)[:, 0]
    brief = sizes <= max(_MAX_BRIDGE * sfreq, 2)
    brief &= (gaps[:, 0] > 0) & (gaps[:, 1] < x.size)
    at = np.flatnonzero(missing)
    x[at] = np.interp(at, kept, x[kept]) if kept.size else 0.0
    missing[at] = np.repeat(brief, sizes)
    return missing, gaps[~brief]


def find_dead(constant: Mask, leaps: Mask) -> Mask:
    """Mark where rows hold no signal, with the block on each side.

    A row is dead where it is ``constant`` for long. All are dead where all are constant
    next to one of the blocks with ``leaps``, as before an amplifier starts.
    """
    if not constant.any():
        return constant
    size = int(_MIN_DEAD * BLOCK_RATE) | 1
    long = ndimage.minimum_filter1d(constant, size, mode="constant")
    dead = ndimage.maximum_filter1d(long, size + 2, mode="constant")
    for start, stop in faults.runs(np.asarray(constant.all(axis=0))):
        around = slice(max(start - 1, 0), stop + 1)
        dead[:, around] |= leaps[around].any()
    return dead


def describe_bursts(
    read: Reader,
    timeline: Timeline,
    settling: Mask,
    mean: Array,
    swing: Array,
    units: Array,
) -> tuple[list[Burst], Array, Mask]:
    """Return the bursts, the block means without them, and the blocks after steps.

    ``settling`` and ``units`` come from `faults.find_bursts`.
    """
    bursts, mean, steps = [], mean.copy(), np.zeros_like(settling)
    common, edges = units[0], timeline.edges
    is_end = np.r_[timeline.first, True]
    cuts = np.flatnonzero(is_end | np.diff(settling, prepend=False, append=False))
    for start, stop in np.c_[cuts[:-1], cuts[1:]][settling[cuts[:-1]]]:
        beside = [b for b, end in ((start - 1, start), (stop, stop)) if not is_end[end]]
        levels = mean[:, beside or slice(start, stop)]
        level = levels[:, :1] if beside else np.median(levels, axis=1, keepdims=True)
        some = range(start, stop, 1 + (stop - start) // _MAX_PATTERN_BLOCKS)
        parts = [read(max(edges[b] - 1, edges[start]), edges[b + 1]) for b in some]
        parts = [np.where(np.isfinite(x), x - level, np.nan) for x in parts]
        x = np.nan_to_num(np.hstack(parts))
        jumps = np.nan_to_num(np.hstack([*map(np.diff, parts)]))
        axes = faults.burst_patterns(x, jumps, units)
        if axes.shape[1] > max(len(axes) / 4, 2):
            # Noise in most channels leaves nothing to predict from, while it lasts.
            axes = axes[:, :1]
            noisy = np.median(swing[:, start:stop] / common, axis=0) > _NOISY
            for first, last in edges[start + faults.runs(noisy)].tolist():
                bursts.append(Burst(first, last, np.eye(len(axes))))
        patterns, filters = axes * np.nan_to_num(common, posinf=0), (axes / common).T
        if patterns.any():
            mean[:, start:stop] -= patterns @ (filters @ (mean[:, start:stop] - level))
            bursts.append(Burst(int(edges[start]), int(edges[stop]), patterns))
            if len(beside) == 2:  # a change of more than a common swing is a step
                steps[stop] = np.abs(axes @ filters @ np.diff(levels)).max() > 1
    return bursts, mean, steps
