"""Frames with the extension of Krishnaveni et al., joined without seams."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from .._typing import Array, Indices
from .wavelets import reflect

EXTENSION = 1.0  # s on each side of a frame
FADE = 0.25  # of a frame


@dataclass(frozen=True)
class Frames:
    """Consecutive frames of ``length`` samples over a signal of ``n_times``.

    A frame is extended by the samples before it and by its own mirror image after it.
    Its result fades in over the end of the frame before, where the mirror image has
    made that one's least reliable.
    """

    length: int
    extension: int
    n_times: int
    fade: float = FADE

    def starts(self, offset: int) -> range:
        """Return the frames' first samples, on a grid that began ``offset`` earlier."""
        return range(-(offset % self.length), self.n_times, self.length)

    def index(self, start: int) -> Indices:
        """Return the samples of an extended frame."""
        size = fft.next_fast_len(self.length + 2 * self.extension, real=True)
        stop = min(start + self.length, self.n_times)
        return reflect(start - self.extension + np.arange(size), stop)

    @property
    def own(self) -> slice:
        """Where a frame lies within its extension."""
        return slice(self.extension, self.extension + self.length)

    def taper(self, start: int, result: Array) -> tuple[slice, Array]:
        """Return the samples that an extended frame adds to, and what it adds."""
        n_fade = min(int(self.fade * self.length), self.extension)
        fade_in = np.sin(np.pi / 2 * (np.arange(n_fade) + 0.5) / max(n_fade, 1)) ** 2
        is_last = start + self.length >= self.n_times
        fade_out = np.ones(n_fade) if is_last else 1 - fade_in
        weights = np.concatenate([fade_in, np.ones(self.length - n_fade), fade_out])

        # The signal's samples at which the weights and the result begin.
        weights_start, result_start = start - n_fade, start - self.extension
        begin, end = max(weights_start, 0), min(start + self.length, self.n_times)
        kept = result[..., begin - result_start : end - result_start]
        weights = weights[begin - weights_start : end - weights_start]
        return slice(begin, end), kept * weights
