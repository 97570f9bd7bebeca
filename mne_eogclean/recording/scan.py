"""The one pass over all samples, which measures blocks and bridges brief gaps."""

from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._typing import Array, Indices, Mask
from ..kernels import faults
from ..kernels.threads import thread_map
from .blocks import BLOCK_RATE, Blocks, covered
from .container import Container

PIECE_VALUES = 2**20  # samples times channels handled at once, to stay in the cache
_PROBES = 4000  # samples kept from across the recording, for covariances
_BRIEF = 0.02  # s; a longer gap is filled from other channels, not by a line
_PATCH = np.dtype([("time", np.intp), ("row", np.intp), ("value", float)])


class Scan(NamedTuple):
    """What one pass finds. The first five fields are shaped (n_rows, n_blocks)."""

    mean: Array
    low: Array
    high: Array
    jump: Array  # the largest from one sample to the next
    lost: Mask  # holds a gap that is too long to bridge
    patches: np.ndarray  # the values that bridge glitches and brief gaps, in order
    times: Indices  # of the probes
    probes: Array  # (n_rows, n_probes); not finite in gaps


def scan(container: Container, channels: Indices, blocks: Blocks, repair: bool) -> Scan:
    """Measure some channels of a recording; glitches are sought only to ``repair``."""
    rng = np.random.default_rng(0)  # a regular stride could alias the mains
    count = min(max(_PROBES, 12 * channels.size), container.n_times)
    times = np.sort(rng.choice(container.n_times, count, replace=False))
    seconds = max(PIECE_VALUES / channels.size / container.info["sfreq"], 8.0)
    n = blocks.first.size
    cuts = np.linspace(0, n, int(n / BLOCK_RATE / seconds) + 2).astype(int)
    measure = partial(_part, container, channels, blocks, times, repair)
    parts = thread_map(measure, pairwise(cuts))
    joined: list[Any] = [np.concatenate(x, axis=-1) for x in zip(*parts, strict=True)]
    return Scan(*joined)


def _part(
    container: Container,
    channels: Indices,
    blocks: Blocks,
    times: Indices,
    repair: bool,
    cut: tuple[int, int],
) -> Scan:
    edges, first = blocks.edges[cut[0] : cut[1] + 1], blocks.first[slice(*cut)]
    times = times[slice(*np.searchsorted(times, edges[[0, -1]]))]
    start, stop = max(edges[0] - 2, 0), min(edges[-1] + 2, container.n_times)
    x, edges = container.read(channels, start, stop), edges - start
    stats = faults.block_stats(x, edges, first)
    finite = np.isfinite(stats[0])
    with np.errstate(invalid="ignore"):
        swing = stats[2] - stats[1]
        limits = faults.GLITCH * faults.quantile(swing, finite & (swing > 0), 0.5)
        leaping = np.any(stats[3] > limits, axis=1) & repair
    # A reference electrode spreads a glitch, and one bridge for all keeps the rank.
    glitches = faults.find_glitches(x[leaping], limits[leaping])
    x[:, glitches] = np.nan
    probes, lost, found = x[:, times - start], np.zeros_like(finite), []
    for row in np.flatnonzero(~finite.all(axis=1) | glitches.any()):
        missing = ~np.isfinite(x[row])
        gaps, kept = faults.runs(missing), np.flatnonzero(~missing)
        brief = np.diff(gaps)[:, 0] <= max(_BRIEF * container.info["sfreq"], 2)
        brief &= (gaps[:, 0] > 0) & (gaps[:, 1] < missing.size)
        lost[row], at = covered(edges, gaps[~brief]), np.flatnonzero(missing)
        x[row, at] = np.interp(at, kept, x[row, kept]) if kept.size else 0.0
        stats[:, row] = faults.block_stats(x[row : row + 1], edges, first)[:, 0]
        at = at[np.repeat(brief, np.diff(gaps)[:, 0])]
        at = at[(at >= edges[0]) & (at < edges[-1])]
        found.append(np.rec.fromarrays([at + start, 0 * at + row, x[row, at]], _PATCH))
    patches = np.sort(np.concatenate([np.zeros(0, _PATCH), *found]))
    return Scan(stats[0], stats[1], stats[2], stats[3], lost, patches, times, probes)
