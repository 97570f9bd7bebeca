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
from ..stretches import equal_lengths, stack
from ..threads import checkpoint, thread_map

EDGES = (1.0, 2.0, 4.0, 8.0, 16.0, 36.0)  # Hz; each band's upper edge
BLINK_BAND = 2  # 2 to 4 Hz, where blinks stand out most
OVERSAMPLING = 4  # samples in a cycle at a band's upper edge
HIGHEST = 45.0  # Hz; no band reaches the mains
_MAX_SAMPLES = (4000, 4000, 4000, 4000, 4000, 2000)  # of each band, to learn from
_MAX_POWER = 8.0  # times the median; a movement must not set the brain's covariance
_THINNING_PERIOD = 4.0  # s; a band with too many samples keeps the start of each period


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
        most = _MAX_POWER * abs(np.median(power)) + 1e-30 if power.size else 1.0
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
    """Return all bands of ``x``, along its last axis."""
    return split_each(x[None], sfreq, edges, highest)


def split_each(
    x: Array, sfreq: float, edges: Sequence[float] = EDGES, highest: float = HIGHEST
) -> list[Array]:
    """Return the first band of ``x[0]``, the second of ``x[1]``, and so on."""
    n = _padded(x.shape[-1])
    seconds, mirrored = n / sfreq, x[..., : x.shape[-1] * 2 - n - 1 : -1]
    x = np.concatenate([x, mirrored], axis=-1)
    spectra = fft.dct(x, norm="forward", overwrite_x=True)
    spectra = np.broadcast_to(spectra, (len(edges), *spectra.shape[1:]))
    freqs = np.arange(min(n, int(2 * highest * seconds) + 1)) / (2 * seconds)
    gains = np.diff(lowpasses(freqs, edges, highest), axis=0, prepend=0.0)
    bands = []
    for edge, spectrum, gain in zip(edges, spectra, gains, strict=True):
        checkpoint()
        size = _padded(int(np.ceil(OVERSAMPLING * edge * seconds)))
        part = spectrum[..., : min(size, gain.size)] * gain[:size]
        bands.append(fft.idct(part, n=size, norm="forward"))
    return bands


def join(bands: Sequence[Array], n_times: int) -> Array:
    """Sum the bands of a signal that had ``n_times`` samples."""
    spectrum = np.zeros((*bands[0].shape[:-1], _padded(n_times)))
    for band in bands:
        checkpoint()
        part = fft.dct(band, norm="forward")[..., : spectrum.shape[-1]]
        spectrum[..., : part.shape[-1]] += part
    return fft.idct(spectrum, norm="forward")[..., :n_times]


def gather(arrays: Sequence[Array], goods: Sequence[Mask], sfreq: float) -> list[Band]:
    """Split several segments, and keep what their good samples alone determine."""
    starts = np.cumsum([0, *map(len, goods)])
    all_good = np.concatenate(goods)
    seconds = all_good.sum() / sfreq

    def kept(group: list[int]) -> list[Band]:
        n, bands = goods[group[0]].size, []
        good = all_good[starts[group, None] + np.arange(n)]
        for b, band in enumerate(split(stack(arrays, group) * good, sfreq)):
            step = _padded(n) / band.shape[-1]
            at = (np.arange(band.shape[-1]) + 0.5) * step
            times = (starts[group, None] + at) / sfreq
            needed = _MAX_SAMPLES[b] / (OVERSAMPLING * EDGES[b] * seconds)
            keep = (at < n) & (times / _THINNING_PERIOD % 1 < needed)
            if not good.all():
                clear = ndimage.minimum_filter1d(good, int(3 * step) | 1)
                keep &= clear.take(at.astype(np.intp), 1, mode="clip")
            data = band.reshape(len(band), -1).compress(keep.ravel(), axis=1)
            bands.append(Band(data, times[keep]))
        return bands

    return [*map(_in_order, zip(*thread_map(kept, equal_lengths(arrays)), strict=True))]


def _in_order(parts: Sequence[Band]) -> Band:
    times = np.concatenate([part.times for part in parts])
    order = np.argsort(times)
    return Band(np.hstack([part.data for part in parts]).take(order, 1), times[order])


def _padded(n_times: int) -> int:
    return int(fft.next_fast_len(n_times, True))
