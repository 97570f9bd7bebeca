"""Octave bands that sum to the signal, each sampled at a rate that suits it.

They are cut from the cosine transform, which mirrors a signal at its ends. So they
have no delay, need no minimum length, and do not depend on the sampling rate.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from ..._typing import Array, Mask

EDGES = (1.0, 2.0, 4.0, 8.0, 16.0, 36.0)  # Hz; each band's upper edge
HIGHEST = 45.0  # Hz; no band reaches the mains
OVERSAMPLING = 4  # samples in a cycle at a band's upper edge


@dataclass(frozen=True)
class Band:
    """The samples of one band that may be learned from."""

    data: Array  # (n_rows, n_samples)
    times: Array  # s, with the segments laid end to end


def responses(freqs: Array) -> Array:
    """Return each band's gain at these frequencies."""
    # Gentler edges blur the brain's spectrum, and steeper ones ring after a blink.
    below = 0.5 ** ((freqs / np.array(EDGES)[:, None]) ** 4)
    fall = np.clip((HIGHEST - freqs) / (2 * (HIGHEST - EDGES[-1])), 0.0, 1.0)
    below[-1] = np.sin(np.pi / 2 * fall) ** 2
    return np.diff(below, axis=0, prepend=0.0)


def split(x: Array, sfreq: float, filters: Array | None = None) -> list[Array]:
    """Return the bands of ``x``, each through its own spatial filter if given."""
    n = _padded(x.shape[1])
    if n > x.shape[1]:
        x = np.pad(x, [(0, 0), (0, n - x.shape[1])], "symmetric")
    seconds = n / sfreq
    spectrum = fft.dct(x, norm="forward")[:, : int(2 * HIGHEST * seconds) + 1]
    gains = responses(np.arange(spectrum.shape[1]) / (2 * seconds))
    bands = []
    for b, edge in enumerate(EDGES):
        size = fft.next_fast_len(int(np.ceil(OVERSAMPLING * edge * seconds)), True)
        part = (
            spectrum[:, :size] if filters is None else filters[b] @ spectrum[:, :size]
        )
        bands.append(fft.idct(part * gains[b, :size], n=size, norm="forward"))
    return bands


def join(bands: Sequence[Array], n_times: int) -> Array:
    """Sum the bands of a signal that had ``n_times`` samples."""
    spectrum = np.zeros((len(bands[0]), _padded(n_times)))
    for band in bands:
        part = fft.dct(band, norm="forward")[:, : spectrum.shape[1]]
        spectrum[:, : part.shape[1]] += part
    return fft.idct(spectrum, norm="forward")[:, :n_times]


def gather(arrays: Sequence[Array], goods: Sequence[Mask], sfreq: float) -> list[Band]:
    """Split several segments, and keep what their good samples alone determine."""
    data: list[list[Array]] = [[] for _ in EDGES]
    times: list[list[Array]] = [[] for _ in EDGES]
    start = 0
    for x, good in zip(arrays, goods, strict=True):
        for b, band in enumerate(split(x * good, sfreq)):
            step = _padded(good.size) / band.shape[1]
            at = (np.arange(band.shape[1]) + 0.5) * step
            keep = at < good.size
            if not good.all():
                clear = ndimage.minimum_filter1d(good, int(3 * step) | 1)
                keep[keep] = clear[at[keep].astype(np.intp)]
            data[b].append(band[:, keep])
            times[b].append((start + at[keep]) / sfreq)
        start += good.size
    return [
        Band(np.hstack(x), np.concatenate(t)) for x, t in zip(data, times, strict=True)
    ]


def _padded(n_times: int) -> int:
    return int(fft.next_fast_len(n_times, True))
