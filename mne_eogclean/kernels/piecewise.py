"""The leading singular vectors of sliding windows, and their overlapped projections."""

from dataclasses import dataclass

import numpy as np

from .._typing import Array, Indices, Mask

_BATCH = 2**21  # values of windowed data held at once


@dataclass(frozen=True)
class Windows:
    """Windows of ``size`` samples, one every ``hop``, that cover a stretch evenly.

    They lie on a grid through the sample ``offset`` before the stretch's first, and
    reach over its ends.
    """

    size: int
    hop: int
    n_times: int
    offset: int = 0

    @property
    def starts(self) -> Indices:
        """The first sample of each window."""
        earliest = 1 - self.size  # such a window ends with the first sample
        first = earliest + (-self.offset - earliest) % self.hop
        return np.arange(first, self.n_times, self.hop)

    def coverage(self, weights: Array | Mask) -> Array:
        """Return each window's sum of ``weights``, which has one entry a sample."""
        total = np.r_[0, np.cumsum(weights)]
        first, last = np.clip([self.starts, self.starts + self.size], 0, self.n_times)
        return total[last] - total[first]


def leading_vectors(
    x: Array, windows: Windows, which: Indices, step: int = 1
) -> tuple[Array, Array]:
    """Return the first left singular vectors, as rows, and the two largest powers.

    Of each window in ``which``, every ``step``-th sample is used. The powers are
    squared singular values over the number of those samples.
    """
    starts = windows.starts[which]
    vectors = np.empty((len(starts), len(x)))
    powers = np.zeros((len(starts), 2))
    lags = np.arange(0, windows.size, step)
    batch = max(_BATCH // (len(x) * len(lags)), 1)
    for first in range(0, len(starts), batch):
        part = slice(first, first + batch)
        times = starts[part, None] + lags
        inside = (times >= 0) & (times < windows.n_times)
        cuts = x.T[np.clip(times, 0, windows.n_times - 1)]  # (windows, times, channels)
        cuts[~inside] = 0.0
        if len(lags) < len(x):  # the smaller Gram matrix has the same eigenvalues
            values, right = np.linalg.eigh(cuts @ cuts.mT)
            vectors[part] = (right[:, None, :, -1] @ cuts)[:, 0]
        else:
            values, left = np.linalg.eigh(cuts.mT @ cuts)
            vectors[part] = left[..., -1]
        largest = values[:, ::-1][:, :2]
        n_inside = np.maximum(inside.sum(axis=1, keepdims=True), 1)
        powers[part, : largest.shape[1]] = largest / n_inside
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    return vectors / np.where(lengths > 0, lengths, 1), powers


def project_windows(
    x: Array, windows: Windows, which: Indices, vectors: Array, taper: bool
) -> Array:
    """Project each window in ``which`` on its vector, and rescale where they overlap.

    With ``taper``, a sample gets the Hann-weighted mean over all its windows, so the
    result fades in and out. Without, it gets the plain mean over the chosen ones.
    """
    size, starts = windows.size, windows.starts
    shape = np.hanning(size + 2)[1:-1] if taper else np.ones(size)
    averaged = starts if taper else starts[which]
    # Sum their weights at each sample. Shifted by ``size``, no start is negative.
    onsets = np.zeros(windows.n_times + size)
    onsets[averaged + size] = 1
    overlap = np.convolve(onsets, shape)[size : size + windows.n_times]
    out = np.zeros(x.shape)
    for start, vector in zip(starts[which], vectors, strict=True):
        span = slice(max(start, 0), min(start + size, windows.n_times))
        weights = shape[span.start - start : span.stop - start] / overlap[span]
        out[:, span] += np.outer(vector, weights * (vector @ x[:, span]))
    return out
