"""The stationary wavelet transform, with levels chosen by frequency.

The transform is circular, so each band is one product of spectra, however deep its
level: a band costs the same at 5 kHz as at 100 Hz, and unwanted bands cost nothing.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pywt
from numpy.typing import NDArray
from scipy import fft

from .._typing import Array, Indices

Spectrum = NDArray[np.complex128]

_NORMAL_MEDIAN = 0.6744897501960817  # the median magnitude of a standard normal
_COARSE_OCTAVES = 3  # coarse coefficients have 2**3 samples a cycle of the highest edge


@dataclass(frozen=True)
class FilterBank:
    """The detail bands of levels ``first`` to ``last``, then the approximation.

    The variance of a band's coefficients is the signal's power in that band, and each
    coefficient lies at the time of what it describes.
    """

    wavelet: str
    sfreq: float
    first: int
    last: int

    @classmethod
    def between(
        cls, wavelet: str, sfreq: float, low: float, high: float | None
    ) -> "FilterBank":
        """Take the octaves whose edges come nearest to ``low`` and ``high`` hertz."""
        last = max(round(math.log2(sfreq / low)) - 1, 1)
        first = 1 if high is None else max(round(math.log2(sfreq / high)), 1)
        return cls(wavelet, sfreq, min(first, last + 1), last)

    @property
    def edges(self) -> Array:
        """The upper edge of each band, in hertz."""
        return self.sfreq / 2.0 ** np.arange(self.first, self.last + 2)

    @property
    def reach(self) -> int:
        """How many samples on either side can affect a sample of :meth:`filter`."""
        return (pywt.Wavelet(self.wavelet).dec_len - 1) * (2**self.last - 1)

    def analyze(self, x: Array, coarse: bool = False) -> Iterator[Array]:
        """Yield each band's coefficients along the last axis, the fastest first.

        With ``coarse``, they are resampled to eight a cycle of the highest edge. That
        loses only the wavelet's faint side lobes, and saves most of the work.
        """
        n = size = x.shape[-1]
        if coarse and self.first > _COARSE_OCTAVES:
            decimation = 2 ** (self.first - _COARSE_OCTAVES)
            size = min(fft.next_fast_len(max(n // decimation, 1), real=True), n)
        spectrum = fft.rfft(x, norm="forward")[..., : size // 2 + 1]
        for response in _responses(self, n):
            yield fft.irfft(spectrum * response[: size // 2 + 1], size, norm="forward")

    def filter(
        self, x: Array, keep: Callable[[int, Array], Array], coarse: bool = False
    ) -> Array:
        """Rebuild ``x`` from ``keep(band, coefficients)`` of each band."""
        responses = _responses(self, x.shape[-1])
        total = np.zeros((*x.shape[:-1], responses.shape[1]), complex)
        for band, coefficients in enumerate(self.analyze(x, coarse)):
            spectrum = fft.rfft(keep(band, coefficients), norm="forward")
            bins = slice(spectrum.shape[-1])
            total[..., bins] += spectrum * responses[band, bins].conj()
        return fft.irfft(total, x.shape[-1], norm="forward")

    def gains(self, freqs: Array) -> Array:
        """Return the share of each frequency that each band holds."""
        n = 2 ** (self.last + 7)  # 64 frequencies in the lowest band
        grid = fft.rfftfreq(n, 1 / self.sfreq)
        return np.array(
            [np.interp(freqs, grid, abs(r) ** 2) for r in _responses(self, n)]
        )

    def interpolate(self, values: Array, edges: Array) -> Array:
        """Carry values (n_rows, n_bands) of bands with other edges over to ours."""
        # Place each of our bands among theirs, as a fractional index. Detail bands go
        # by their frequency, and the approximation takes that of the approximation.
        last = edges.size - 1
        places = np.clip(np.log2(edges[0] / self.edges), 0, max(last - 1, 0))
        places[-1] = last
        distances = np.abs(np.arange(edges.size)[:, None] - places)
        return values @ np.maximum(1 - distances, 0)  # linear interpolation


@lru_cache(maxsize=4)
def _responses(bank: FilterBank, n: int) -> Spectrum:
    """Return each band's frequency response, for a signal of ``n`` samples."""
    wavelet = pywt.Wavelet(bank.wavelet)
    bins = np.arange(n // 2 + 1)
    filters = []
    for taps in (np.array(wavelet.dec_lo), np.array(wavelet.dec_hi)):
        lags = np.arange(taps.size)
        centre = round(lags @ taps**2)  # of the energy; at lag 0, it causes no delay
        wrapped = np.bincount((lags - centre) % n, weights=taps, minlength=n)
        filters.append(fft.fft(wrapped) / np.sqrt(2))
    low, high = filters
    rest, bands = np.ones(bins.size, complex), []
    for level in range(1, bank.last + 1):
        if level >= bank.first:
            bands.append(rest * high[bins])
        rest = rest * low[bins]
        bins = 2 * bins % n  # the next level's filters have a zero after each tap
    return np.array([*bands, rest])


def mirror(n: int, pad: int) -> Indices:
    """Index ``n`` samples and their mirror images, for a circular transform.

    The samples come first. Each end is continued by at least ``pad`` mirrored ones.
    """
    size = fft.next_fast_len(n + 2 * pad, real=True)
    if size >= 2 * n:
        return reflect(np.arange(2 * n), n)
    # The second half of the padding wraps around, and so lies before the first sample.
    index = np.arange(size)
    index[(size + n) // 2 :] -= size
    return reflect(index, n)


def reflect(index: Indices, n: int | Indices) -> Indices:
    """Fold indices into ``range(n)``, as if mirrors stood at both ends."""
    index = index % (2 * n)
    return np.minimum(index, 2 * n - 1 - index)


def noise_level(coefficients: Array) -> Array:
    """Estimate the standard deviation of the background, from the median magnitude."""
    return np.median(np.abs(coefficients), axis=-1) / _NORMAL_MEDIAN


def shrink(x: Array, threshold: Array | float, function: str, q: float = 2.0) -> Array:
    """Zero what lies within the threshold; shrink the rest by a soft or Qian rule."""
    size = np.abs(x)
    above = size > threshold
    if function == "hard":
        return x * above
    ratio = np.divide(threshold, size, out=np.ones_like(x), where=above)
    return x * (1 - (ratio if function == "soft" else ratio**q))


def sure_threshold(z: Array, n_independent: float, garrote: bool = False) -> float:
    """Choose a threshold for coefficients in unit noise, by heuristic SURE.

    This is the minimum of Stein's unbiased risk for soft or garrote shrinkage, or the
    universal threshold where the coefficients are too sparse for that to be reliable.
    """
    n = max(n_independent, 2.0)
    universal = math.sqrt(2 * math.log(n))
    squares = np.sort(z**2)
    excess_power = squares.mean() - 1
    sparsity_limit = math.log2(n) ** 1.5 / math.sqrt(n)  # Donoho and Johnstone's
    if excess_power < sparsity_limit:
        return universal
    # The risk, less a constant, with each coefficient in turn as the threshold.
    n_zeroed = np.arange(1, z.size + 1)
    if garrote:
        inverses = 1 / np.maximum(squares[1:], 1e-100)
        inverses_above = np.append(np.cumsum(inverses[::-1])[::-1], 0.0)
        risk_of_kept = squares * (squares + 2) * inverses_above
    else:
        risk_of_kept = squares * (z.size - n_zeroed)
    risk = np.cumsum(squares) - 2 * n_zeroed + risk_of_kept
    return min(math.sqrt(squares[risk.argmin()]), universal)
