"""Low-passed values of a signal at any times, for recordings and streams alike."""

from functools import lru_cache

import numpy as np
from scipy import special

from .._typing import Array, Indices
from .jit import jit
from .stretches import NO_BREAKS, lengths, places_in_groups

RATE = 50.0  # Hz; at which the eyes are looked for, and EOG leads are judged
FRAME = 5  # samples at that rate; the detector gives one answer for each frame
FRAME_RATE = RATE / FRAME

_CUTOFF = 22.0  # Hz; the gain is a half here, and under -60 dB at the mains
_CYCLES = 1.1  # of the cutoff frequency, on each side of a value
_KAISER_BETA = 6.0
_PHASES = 32  # times between two samples for which there are taps
_WHOLE: Indices = np.zeros((0, 2), np.intp)  # no limits but the rows' ends


def reach(sfreq: float) -> int:
    """Return how many samples before and after its time a value depends on."""
    return _taps(sfreq).shape[1] // 2


def frame_grid(
    n_times: int, sfreq: float, start: int = 0, breaks: Indices = NO_BREAKS
) -> tuple[Array, Indices]:
    """Return times at `RATE`, in samples, that cover each stretch with whole frames.

    Frames are counted from ``start`` samples earlier, so pieces of a recording agree.
    Also returns the stretch that each time belongs to; it may lie just beyond its end.
    """
    per_frame = sfreq / FRAME_RATE
    first = int(start / per_frame + 1e-9)
    stops = np.ceil((start + lengths(breaks, n_times)) / per_frame - 1e-9)
    stretch, k = places_in_groups(FRAME * np.maximum(stops.astype(np.intp) - first, 1))
    origins = np.append(0, breaks) - start
    return (first * FRAME + k) * (sfreq / RATE) + origins[stretch], stretch


def values_at(
    x: Array,
    sfreq: float,
    times: Array,
    first: int = 0,
    limits: Indices | None = None,
) -> Array:
    """Return the rows at these times, in samples; theirs count from ``first``.

    ``limits`` has the start and stop of each time's stretch in ``x``, by default all of
    it. Beyond those, a row keeps its first or last value.
    """
    taps = _taps(sfreq)
    out, limits = np.empty((len(x), times.size)), _WHOLE if limits is None else limits
    ticks = np.rint(times * _PHASES).astype(np.intp)
    _convolve(np.ascontiguousarray(x), taps, ticks, int(first), limits, out)
    return out


def limits_of(stretch: Indices, breaks: Indices, n_times: int) -> Indices:
    """Return the start and stop of some stretches, as `values_at` takes them."""
    bounds = np.concatenate([[0], breaks, [n_times]])
    return np.column_stack([bounds[stretch], bounds[stretch + 1]])


def interpolate_at(x: Array, positions: Array) -> Array:
    """Interpolate linearly along the last axis, and hold the values at its ends."""
    low = np.floor(positions).astype(np.intp)
    before, after = x.take(low, -1, mode="clip"), x.take(low + 1, -1, mode="clip")
    return before + (positions - low) * (after - before)


def between(x: Array, first: float, step: float, count: int) -> Array:
    """Interpolate the rows linearly, at ``count`` evenly spaced positions."""
    out = np.empty((len(x), count))
    _interpolate(np.ascontiguousarray(x), float(first), step, out)
    return out


@jit
def _interpolate(x: Array, first: float, step: float, out: Array) -> None:
    last = x.shape[1] - 1
    for k in range(out.shape[1]):
        at = min(max(first + k * step, 0.0), last)
        low, high = int(at), min(int(at) + 1, last)
        for row in range(len(x)):
            out[row, k] = x[row, low] + (at - low) * (x[row, high] - x[row, low])


@lru_cache(maxsize=16)
def _taps(sfreq: float) -> Array:
    """Return a windowed sinc for each phase, as rows that sum to 1."""
    cutoff = min(_CUTOFF / sfreq, 0.5)  # cycles a sample
    half = _CYCLES / cutoff
    offsets = np.arange(-int(half), int(half) + 2)
    lags = offsets - np.arange(_PHASES)[:, None] / _PHASES
    inside = np.maximum(1 - (lags / half) ** 2, 0)
    window = special.i0(_KAISER_BETA * np.sqrt(inside)) - 1
    taps = window * np.sinc(2 * cutoff * lags)
    return taps / taps.sum(axis=1, keepdims=True)


@jit
def _convolve(
    x: Array, taps: Array, ticks: Indices, origin: int, limits: Indices, out: Array
) -> None:
    """Filter at the ``ticks``, which count phases; ``x`` starts at the ``origin``."""
    n_phases, size = taps.shape
    starts = ticks // n_phases - (origin + size // 2 - 1)
    phases = ticks % n_phases
    for row in range(len(x)):
        for k in range(ticks.size):
            start, phase, total = starts[k], np.uintp(phases[k]), 0.0
            first, last = 0, x.shape[1] - 1
            if limits.size:
                first, last = limits[k, 0], limits[k, 1] - 1
            if start >= first and start + size <= last:
                for j in range(size):
                    total += x[row, np.uintp(start + j)] * taps[phase, j]
            else:
                for j in range(size):
                    total += x[row, min(max(start + j, first), last)] * taps[phase, j]
            out[row, k] = total
