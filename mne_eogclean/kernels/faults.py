"""Finding what is not signal: glitches, electrode pops, clipping and dead spans.

Every test compares a channel with itself, so that none depends on units.
"""

import numpy as np
from scipy import ndimage

from .._typing import Array, Indices, Mask
from .jit import jit, jit_exact

_MIN_BLOCKS = 20  # fewer say too little about what is usual


@jit
def block_stats(x: Array, edges: Indices, first: Mask) -> Array:
    """Return the mean, minimum, maximum and largest jump of each block of each row.

    Jumps include the one into the block, unless it is ``first`` after a break.
    """
    out = np.empty((4, x.shape[0], edges.size - 1))
    for row in range(x.shape[0]):
        for b in range(edges.size - 1):
            block = x[row, edges[b] : edges[b + 1]]
            total = low = high = block[0]
            jump = 0.0 if first[b] else abs(block[0] - x[row, edges[b] - 1])
            rest = block[1:]
            for t in range(rest.size):
                value = rest[t]
                total += value
                low = value if value < low else low
                high = value if value > high else high
                step = abs(value - block[t])
                jump = step if step > jump else jump
            out[0, row, b] = total / block.size
            out[1, row, b], out[2, row, b], out[3, row, b] = low, high, jump
    return out


@jit_exact
def blank_glitches(x: Array, limit: float) -> None:
    """Set to NaN the samples, one or two in a row, that leap away and back."""
    for t in range(1, x.size - 1):
        leap = abs(x[t] - x[t - 1])
        if leap > limit:
            for after in range(t + 1, min(t + 3, x.size)):
                if abs(x[after] - x[t - 1]) < 0.25 * min(
                    leap, abs(x[after] - x[after - 1])
                ):
                    x[t:after] = np.nan
                    break


def runs(mask: Mask) -> Indices:
    """Return the (start, stop) of each run of True, with shape (n_runs, 2)."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def quantiles(values: Array, use: Mask, levels: tuple[float, ...]) -> Array:
    """Return lower quantiles of each row's used values, or zeros where it has none."""
    ordered = np.where(use, values, np.inf)
    ordered.sort(axis=1)
    count = use.sum(axis=1, keepdims=True)
    at = (np.maximum(count - 1, 0) * np.array(levels)).astype(int)
    return np.where(count > 0, np.take_along_axis(ordered, at, axis=1), 0.0).T[
        ..., None
    ]


def find_pops(
    stats: Array, alive: Mask, marked: Mask, is_lead: Mask, sfreq: float, rate: float
) -> Mask:
    """Mark the blocks that hold something which neither brain nor eyes produce.

    That is a rare, large swing that is also too abrupt, too large or too local for a
    blink. In blocks that the user ``marked`` as bad, any unheard-of swing will do.
    """
    mean, low, high, jump = stats
    swing, use = high - low, alive & ~marked
    usual, common, extreme = quantiles(swing, use, (0.5, 0.95, 0.998))
    usual_jump, common_jump = quantiles(jump, use, (0.5, 0.95))
    known = use.sum(axis=1, keepdims=True) >= _MIN_BLOCKS
    size, lead = np.maximum(swing, jump), is_lead[:, None]
    found = known & marked & (size > 2 * extreme)
    at = np.flatnonzero(
        np.any(known & (size > 3 * np.minimum(3 * usual, common)), axis=0)
    )
    if at.size:
        beside = np.clip(at + np.arange(-1, 2)[:, None], 0, size.shape[1] - 1)
        wide, leap = size[:, beside].max(axis=1), jump[:, at]
        sudden, rare = leap > min(55 / sfreq, 0.7) * wide, leap > 3 * common_jump
        leap, leap_lead = _standing(leap, usual_jump)
        # At low rates a quick blink is sudden too, but it shows in several channels.
        abrupt = sudden & rare & (leap > 10) & ((leap_lead > 3) | (wide > 25 * usual))
        abrupt |= sudden & ~lead & (leap > 15) & (leap_lead > 5)
        height, height_lead = _standing(wide, common)
        # A lead's first blink in minutes may dwarf all else in it, and barely show.
        local = (height_lead > 3) & (
            ~lead | (common > 2.5 * usual) | (wide > 50 * usual)
        )
        slow = (height > 5) & ((local & (len(size) >= 4)) | (wide > 100 * usual))
        large = known & (size[:, at] > 4 * usual)
        found[:, at] |= large & (abrupt | (slow & (wide > 12 * usual)))
    # What strikes many channels at once has struck the others too, if less plainly.
    everywhere = found.sum(axis=0) >= max(len(found) / 4, 3)
    found[:, everywhere] = True
    for row in np.flatnonzero(found.any(axis=1)):
        # Follow the decay, and a filter's ringing, until the channel has settled.
        change = np.abs(np.diff(mean[row], prepend=mean[row, 0]))
        found[row] = _grown(found[row], change > 2 * common[row], rate)
        # Where other channels can stand in, it is safe to be generous.
        unsettled = change > max(2 * np.quantile(change, 0.75), 0.5 * usual[row, 0])
        away = np.abs(mean[row] - np.median(mean[row]))
        unsettled |= away > 3 * np.median(away)
        lone = found[row] & ~_grown(everywhere, found[row], rate) & ~marked
        lone = _grown(lone, ndimage.maximum_filter1d(unsettled, 3), rate)
        found[row] |= ndimage.binary_dilation(lone)
    return found


def _standing(values: Array, typical: Array) -> tuple[Array, Array]:
    """Return values over each row's typical one, and over the second highest row's."""
    ratio = np.divide(values, typical, out=np.zeros_like(values), where=typical > 0)
    second = np.sort(ratio, axis=0)[-2] if len(ratio) > 1 else np.inf
    return ratio, ratio / np.maximum(second, 1.0)


def _grown(seeds: Mask, through: Mask, rate: float) -> Mask:
    return ndimage.binary_dilation(seeds, iterations=int(5 * rate), mask=through)


def find_rails(stats: Array, alive: Mask) -> list[tuple[int, int, Indices]]:
    """Return (row, side, blocks) wherever a row meets its extreme again and again."""
    mean, low, high, _ = stats
    rails = []
    for side, extreme in ((1, high), (-1, low)):
        reach = side * extreme
        top = np.where(alive, reach, -np.inf).max(axis=1, keepdims=True)
        touching = reach == top
        for row in np.flatnonzero((touching & alive).sum(axis=1) >= 3):
            # A noise-free signal that rests at its extreme is not clipped.
            if top[row, 0] > side * np.median(mean[row]) and alive[row].mean() > 0.5:
                rails.append((int(row), side, np.flatnonzero(touching[row])))
    return rails
