"""Streaming for methods that need context, by running them on a sliding buffer."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._typing import Array
from ..recording import Segment


class Sliding:
    """Estimates a hop of samples each time that one has come in.

    Hops lie on a fixed grid, so that the result does not depend on the chunks. Half
    of the delay is spent on waiting for a hop, and the rest on looking ahead.
    """

    def __init__(
        self, estimate: Callable[[Segment], Array], context: int, delay: int
    ) -> None:
        self._estimate, self._hop, self._delay = estimate, delay // 2 + 1, delay
        self._ahead = delay - self._hop + 1
        self._length = context + delay + 1
        self._count = 0
        self._held: list[Array] = []

    def __call__(self, chunk: Segment) -> Array:
        """Return as many samples of the estimate as the chunk has."""
        new: list[Any] = [chunk.data, chunk.refs, chunk.good]
        if not self._held:
            self._held = [x[..., :0] for x in new]
            self._ready = np.zeros((len(chunk.data), self._delay))
        n = chunk.good.size
        held = [np.concatenate(pair, -1) for pair in zip(self._held, new, strict=True)]
        first = self._count + n - held[2].size
        parts = [self._ready]
        due = (self._count // self._hop + 1) * self._hop
        for stop in range(due, self._count + n + 1, self._hop):
            start, end = max(stop - self._length, 0), stop - self._ahead
            if end > 0:
                span, rate = slice(start - first, stop - first), chunk.sfreq
                data, refs, good = (np.ascontiguousarray(x[..., span]) for x in held)
                segment = Segment(data, refs, good, rate, start, start / rate)
                found = self._estimate(segment)
                parts.append(found[:, max(end - self._hop, 0) - start : end - start])
        ready = np.hstack(parts)
        self._count += n
        self._held = [x[..., -self._length :] for x in held]
        self._ready = ready[:, n:]
        return ready[:, :n]
