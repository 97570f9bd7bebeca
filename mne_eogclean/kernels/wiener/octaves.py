"""Octave bands that sum to the signal, each sampled at a rate that suits it.

They are cut from the cosine transform, which mirrors a signal at its ends. So they
have no delay, need no minimum length, and do not depend on the sampling rate.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from ..._typing import Array, Mask
from ..threads import thread_map

EDGES = (1.0, 2.0, 4.0, 8.0, 16.0, 36.0)  # Hz; each band's upper edge
BLINK_BAND = 2  # 2 to 4 Hz, where blinks stand out most
OVERSAMPLING = 4  # samples in a cycle at a band's upper edge
HIGHEST = 45.0  # Hz; no band reaches the mains
_MOST_SAMPLES = (4000, 4000, 4000, 4000, 4000, 2000)  # of each band, to learn from
_MOST_POWER = 8.0  # times the median; a movement must not set the brain's covariance
_TURN = 4.0  # s; a band with more samples than that gives the start of each such span


@dataclass(frozen=True)
class Band:
    """The samples of one band that are learned from."""

    data: Array  # (n_rows, n_samples)
    times: Array  # s, with the segments laid end to end

    @cached_property
    def covariance(self) -> Array:
        """That of all the samples, with the eyes' activity."""
        return self.data @ self.data.T / max(self.times.size, 1)

    @cached_property
    def bounds(self) -> Array:
        """Weights under which no moment has far more than the usual power."""
        power = ndimage.uniform_filter1d(np.einsum("it,it->t", self.data, self.data), 5)
        most = _MOST_POWER * abs(np.median(power)) + 1e-30 if power.size else 1.0
        return most / np.maximum(power, most)


def lowpasses(freqs: Array, edges: Sequence[float], highest: float) -> Array:
    """Return the gain of each band together with those below it."""
    # Gentler edges blur the brain's spectrum, and steeper ones ring after a blink.
    squares = np.minimum(freqs / np.array(edges)[:, None], 4.0) ** 2
    gains = np.exp2(-squares * squares)
    fall = np.clip((highest - freqs) / (2 * (highest - edges[-1])), 0.0, 1.0)
    gains[-1] = np.sin(np.pi / 2 * fall) ** 2
    return gains


def split(
    x: Array, sfreq: float, edges: Sequence[float] = EDGES, highest: float = HIGHEST
) -> list[Array]:
    """Return the bands of the rows ``x``; or, if that is a stack, one band of each."""
    n = _padded(x.shape[-1])
    seconds, mirrored = n / sfreq, x[..., : x.shape[-1] * 2 - n - 1 : -1]
    x = np.concatenate([x, mirrored], axis=-1)
    spectrum = fft.dct(x, norm="forward", overwrite_x=True)
    spectra = np.broadcast_to(spectrum, (len(edges), *spectrum.shape[-2:]))
    freqs = np.arange(min(n, int(2 * highest * seconds) + 1)) / (2 * seconds)
    gains = np.diff(lowpasses(freqs, edges, highest), axis=0, prepend=0.0)
    bands = []
    for edge, rows, gain in zip(edges, spectra, gains, strict=True):
        size = _padded(int(np.ceil(OVERSAMPLING * edge * seconds)))
        part = rows[:, : min(size, gain.size)] * gain[:size]
        bands.append(fft.idct(part, n=size, norm="forward"))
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
    starts = np.cumsum([0, *map(len, goods)])
    seconds = sum(good.sum() for good in goods) / sfreq

    def kept(k: int) -> list[Band]:
        good, bands = goods[k], []
        for b, band in enumerate(split(arrays[k] * good, sfreq)):
            step = _padded(good.size) / band.shape[1]
            at = (np.arange(band.shape[1]) + 0.5) * step
            times = (starts[k] + at) / sfreq
            needed = _MOST_SAMPLES[b] / (OVERSAMPLING * EDGES[b] * seconds)
            keep = (at < good.size) & (times / _TURN % 1 < needed)
            if not good.all():
                clear = ndimage.minimum_filter1d(good, int(3 * step) | 1)
                keep[keep] = clear[at[keep].astype(np.intp)]
            bands.append(Band(band.compress(keep, axis=1), times[keep]))
        return bands

    return [
        Band(np.hstack([x.data for x in parts]), np.hstack([x.times for x in parts]))
        for parts in zip(*thread_map(kept, range(len(goods))), strict=True)
    ]


def _padded(n_times: int) -> int:
    return int(fft.next_fast_len(n_times, True))
