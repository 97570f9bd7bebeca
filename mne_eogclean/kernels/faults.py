"""Finding what is not signal: glitches, bursts, clipping and dead spans.

Every test compares a channel with itself, so that none depends on units.
"""

import numpy as np
from scipy import linalg, ndimage

from .._typing import Array, Indices, Mask
from .drift import neighbours
from .growth import BLOCK
from .jit import jit
from .linear import finite_rows

# A glitch leaps by this many times a channel's median swing in a quarter second.
GLITCH = 3.0
_RETURN = 4.0  # its leap is this many times the signal's change around it
_SETTLED_SAMPLES = 8  # after a glitch at the start, that show the signal to be calm
# A burst swings or jumps this many times as far as the channel does a tenth of
# the time, and twice that many times its median. In 67 recordings, no blink swung past
# 7 and 14.
BURST = 8.0
_SURE = 24.0  # up to this, swings that recur with one pattern may yet be the eyes
# A smaller, slow swing in most channels of a whole head is only kept out of the fit.
_WIDESPREAD, _WHOLE_HEAD = 3.0, 8
_ABRUPT = 0.02  # s; a pop rises in less, and a saccade needs more
_RINGING = 5.0  # s on each side of a burst; a high-pass at 0.3 Hz rings for that long
_TAIL = 1.0  # s more are allowed on each side, since the last of it is slow
# (but half as long in a lone channel, which the others replace less well)
_SETTLED = 1.5  # times the median swing; below it, a burst and its ringing are over
_MIN_BLOCKS = 20  # fewer say too little about what is usual


def block_stats(x: Array, edges: Indices, first: Mask) -> Array:
    """Return the mean, minimum, maximum and largest jump of each block of each row.

    Jumps include the one into the block, unless it is ``first`` after a break. A block
    with a sample that is not finite has a mean of NaN, and its other values are void.
    """
    out = np.empty((4, x.shape[0], edges.size - 1))
    _block_stats(x, edges, first, out)
    # The fast kernel may assume finite numbers, so NumPy looks for the others.
    with np.errstate(all="ignore"):
        for row in np.flatnonzero(~finite_rows(x)):
            sums = np.add.reduceat(x[row, : edges[-1]], edges[:-1])
            out[:, row, ~np.isfinite(sums)] = np.nan
    return out


@jit
def _block_stats(x: Array, edges: Indices, first: Mask, out: Array) -> None:
    for row in range(x.shape[0]):
        for b in range(edges.size - 1):
            start, stop = edges[b], edges[b + 1]
            total = low = high = x[row, start]
            jump = 0.0 if first[b] else abs(x[row, start] - x[row, start - 1])
            for t in range(start + 1, stop):
                value = x[row, np.uintp(t)]
                total += value
                low = value if value < low else low
                high = value if value > high else high
                step = abs(value - x[row, np.uintp(t - 1)])
                jump = step if step > jump else jump
            out[0, row, b] = total / (stop - start)
            out[1, row, b], out[2, row, b], out[3, row, b] = low, high, jump


def runs(mask: Mask) -> Indices:
    """Return the (start, stop) of each run of True, with shape (n_runs, 2)."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def quantile(values: Array, use: Mask, *levels: float) -> Array:
    """Return lower quantiles of each row's used values as columns; 0 without any."""
    ordered = np.where(use, values, np.inf)
    ordered.sort(axis=1)
    count = use.sum(axis=1, keepdims=True)
    at = (np.maximum(count - 1, 0) * levels).astype(int)
    return np.where(count > 0, np.take_along_axis(ordered, at, axis=1), 0.0)


def find_glitches(x: Array, limits: Array) -> Mask:
    """Mark the times at which a row leaps past its limit for one sample or two."""
    found = np.zeros(x.shape[1], bool)
    with np.errstate(invalid="ignore"):
        for width in (1, 2):
            before, after = x[:, : -width - 1], x[:, width + 1 :]
            away, back = np.abs(x[:, 1:-width] - before), np.abs(x[:, width:-1] - after)
            returns = _RETURN * np.abs(after - before) < np.minimum(away, back)
            starts = np.flatnonzero(np.any(returns & (away > limits), axis=0))
            found[starts + 1] = found[starts + width] = True
    # Leap upon leap is noise, and no line across it would be the signal.
    nearby = ndimage.convolve1d(found.astype(int), np.ones(9, int), mode="constant")
    return found & (nearby <= 2)


def glitch_at_start(x: Array, limits: Array) -> int:
    """Return how many first samples are off, as when an amplifier starts: 0, 1 or 2."""
    with np.errstate(invalid="ignore"):
        jumps = np.abs(np.diff(x[:, :_SETTLED_SAMPLES]))
        for width in (2, 1) if jumps.shape[1] == _SETTLED_SAMPLES - 1 else ():
            leap, later = jumps[:, width - 1], jumps[:, width:].max(axis=1)
            if np.any((leap > limits[:, 0]) & (leap > _RETURN * later)):
                return width
    return 0


def _relative(values: Array, use: Mask, is_lead: Mask) -> tuple[Array, Array, Array]:
    """Return values over what is common in each row, with its median and that unit."""
    median, common = np.hsplit(quantile(values, use, 0.5, 0.9), 2)
    known = (use.sum(axis=1, keepdims=True) >= _MIN_BLOCKS) & (median > 0)
    common = np.where(known, common, np.inf)
    size = values / np.maximum(common, 2 * median)
    # A lone blink may dwarf all else in a quiet lead, but it shows in the EEG too.
    size[is_lead] /= (values / common)[~is_lead].max(axis=0, initial=1.0)
    return size, median, common


def _one_of_a_kind(candidates: Mask, patterns: Array) -> Mask:
    """Keep the runs of blocks whose pattern does not recur, as that of blinks does."""
    sizes, kept = np.linalg.norm(patterns, axis=0), candidates.copy()
    for start, stop in runs(candidates):
        peak = start + sizes[start:stop].argmax()
        along = np.abs(patterns[:, peak] @ patterns) / (sizes[peak] or 1.0)
        alike = (along > 0.9 * sizes) & (along > sizes[peak] / 3)
        kept[start:stop] = len(runs(ndimage.binary_dilation(alike, iterations=3))) < 3
    return kept


def _shown_by_eeg(leads: Array, eeg: Array, usable: Mask) -> Mask:
    """Mark the leads' swings that go with the EEG's as usual, and so are the eyes'.

    Swings are in units of each row's median.
    """
    excess = eeg.max(axis=0, initial=_SETTLED) - _SETTLED
    large = usable & (excess > np.quantile(excess, 0.9))
    gains = quantile(leads / np.where(large, excess, 1.0), large[None], 0.5)
    return np.asarray(leads < _SETTLED * (1 + gains * excess))


def _trimmed(mask: Mask, needed: Mask) -> Mask:
    """Shorten each run of a mask to its first and last needed blocks."""
    kept = np.zeros_like(mask)
    for start, stop in runs(mask):
        at = start + np.flatnonzero(needed[start:stop])
        kept[at[0] : at[-1] + 1] = True
    return kept


def find_bursts(
    mean: Array,
    low: Array,
    high: Array,
    jump: Array,
    first: Mask,
    usable: Mask,
    is_lead: Mask,
    sfreq: float,
    as_released: bool,
) -> tuple[Mask, Mask, Array]:
    """Find pops, steps and swings that are far larger or steeper than the eyes make.

    ``low`` and ``high`` are the blocks' extremes, NaN where there is no signal. Returns
    the blocks of bursts until they have settled, the blocks to learn nothing from, and
    two columns: the swing and the jump that each row passes a tenth of the time.

    With ``as_released``, blinks prolong a lead's burst, as for the cleaners of 0.2.0.
    """
    before, after = neighbours(first)
    swing = np.fmax(np.fmax(high[:, before], high), high[:, after])
    swing -= np.fmin(np.fmin(low[:, before], low), low[:, after])
    use = usable & np.isfinite(low)
    swing, jump = (np.where(np.isfinite(low), x, 0.0) for x in (swing, jump))
    size, median, common = _relative(swing, use, is_lead)
    steepness, _, common_jump = _relative(jump, use, is_lead)
    abrupt = (jump * sfreq * _ABRUPT > swing) & (swing > 4 * median)
    change = (mean[:, after] - mean[:, before]) * use
    patterns = change / np.maximum(median, 1e-30)
    found = (size > BURST) & _one_of_a_kind(np.any(size > BURST, axis=0), patterns)
    found |= (size > _SURE) | (abrupt & (steepness > BURST))
    slow = _relative(np.abs(change), use, is_lead)[0][~is_lead]
    odd = np.zeros(first.size, bool)
    if len(slow) >= _WHOLE_HEAD:
        odd = _one_of_a_kind(np.median(slow, axis=0) > _WIDESPREAD, patterns)
        odd = ndimage.binary_dilation(odd, iterations=int(2 * _TAIL / BLOCK))
    peak, settling = np.array(found.any(axis=0)), np.zeros(first.size, bool)
    reach = int(_RINGING / BLOCK)
    ocular = np.zeros_like(found)
    if found[is_lead].any() and not as_released:
        swings = swing / np.where(np.isfinite(common), median, np.inf)
        ocular[is_lead] = _shown_by_eeg(swings[is_lead], swings[~is_lead], usable)
    for start, stop in runs(peak):
        rows = found[:, start:stop].any(axis=1)
        near = slice(max(start - reach, 0), stop + reach)
        busy = np.median(swing[rows, near] / median[rows], axis=0) > _SETTLED
        tail = _TAIL / BLOCK / (2 if rows.sum() == 1 else 1)
        busy = ndimage.binary_propagation(peak[near], mask=busy | peak[near])
        busy = _trimmed(busy, peak[near] | ~ocular[rows, near].all(axis=0))
        settling[near] |= ndimage.binary_dilation(busy, iterations=int(tail))
    # A short recording may never settle, and must still teach something.
    untrusted = odd | settling if np.mean(odd | settling | ~usable) < 0.8 else peak
    return settling, untrusted, np.array([common, common_jump])


def burst_patterns(x: Array, jumps: Array, units: Array) -> Array:
    """Return the patterns of a burst as columns, in units of the common swing.

    ``x`` holds its samples and ``jumps`` their steps; `find_bursts` gives ``units``.
    """

    def components(z: Array) -> tuple[Array, Array]:
        axes = np.linalg.eigh(z @ z.T)[1][:, ::-1]
        return axes, np.abs(axes.T @ z).max(axis=1, initial=0) * np.abs(axes).max(0)

    x, known = x / units[0], np.isfinite(units[0])
    axes, heights = components(jumps / units[1])
    # The jump of a pop shows its pattern better than its decay, amid brain and eyes.
    steep = heights > max(BURST / 2, np.abs(x).max() * (heights[0] < np.abs(x).max()))
    ratios = np.divide(units[1], units[0], out=np.zeros_like(units[0]), where=known)
    found = linalg.orth(axes[:, steep] * ratios)
    axes, heights = components(x - found @ (found.T @ x))
    # A blink during the burst is a component too, but a far smaller one.
    large = heights >= (BURST / 2 if found.size else min(BURST / 2, heights[0]))
    return np.hstack([found, axes[:, large]])


def find_rails(low: Array, high: Array, jump: Array, use: Mask, probes: Array) -> Array:
    """Return the lower and upper value at which each row clips, or NaN."""
    rails = np.full((2, len(low), 1), np.nan)
    for rail, side, reach in zip(rails, (-1, 1), (-low, high), strict=True):
        top = quantile(reach, use, 1.0)
        touching = use & (reach == top)
        count = touching.sum(axis=1)
        # A signal runs into a rail and stays a while. It jumps to a code for "missing".
        clipped = np.sum(touching & (jump < 0.7 * (high - low)), axis=1) > count / 2
        clipped &= np.minimum(count, np.sum(side * probes == top, axis=1)) >= 3
        clipped &= 2 * count < use.sum(axis=1)  # or it rests at its extreme
        rail[clipped] = side * top[clipped]
    return rails
