"""The detector's network: dilated convolutions in time, shared by all sources.

Arrays are (frames, sources, features). The first layers look only back, so that a
stream can run them; the later ones look ahead. Sources meet only in a maximum over
them, so their number and order are free. training/network.py is the same in PyTorch.
"""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from .._typing import Array, Indices
from .jit import jit
from .threads import checkpoint

Weights: TypeAlias = Mapping[str, Array]

_N_TAPS = 3
BACK = (1, 2, 4, 6)  # frames between the three taps of each layer that looks back
AHEAD = (1, 3, 9)
REACH = 2 * max(sum(BACK), sum(AHEAD))  # frames on each side that an answer depends on
SHARING = 1  # after this layer of each kind, a source learns what the others show
# The frames, counted from the latest, for which the first layers give a stream's gate.
STREAM_LAGS = (-3, -2, -1, 0, 1, 2)
_NO_LIMIT: Indices = np.zeros(0, np.intp)


def ready(stored: Weights) -> Weights:
    """Return stored weights at the precision at which the network runs."""
    return {name: values.astype(np.float32) for name, values in stored.items()}


class Past:
    """The layers that look back, with what they remember of earlier frames."""

    def __init__(self, weights: Weights, traits: Array) -> None:
        self._weights = weights
        hidden = np.maximum(_dense(weights, "traits", traits.astype(np.float32)), 0)
        self._offsets = _dense(weights, "offsets", hidden)
        shape = self._offsets.shape
        self._memory: list[Array] = [
            np.zeros((2 * lag, *shape), np.float32) for lag in BACK
        ]

    def __call__(self, inputs: Array, room: Indices = _NO_LIMIT) -> Array:
        """Return the features of the next frames.

        ``room`` limits how many frames each of them may look back.
        """
        h = np.maximum(_dense(self._weights, "inputs", inputs) + self._offsets, 0)
        for k, lag in enumerate(BACK):
            taps = np.empty((*h.shape[:2], _N_TAPS * h.shape[2]), np.float32)
            _gather(self._memory[k], h, -2 * lag, lag, room, taps)
            h = _layer(self._weights, "back", k, h, taps)
        return h


def look_ahead(weights: Weights, h: Array, room: Indices = _NO_LIMIT) -> Array:
    """Take the features of all frames from `Past`, and add what follows each.

    ``room`` limits how many frames each of them may look ahead.
    """
    h = h.copy()
    for k, lag in enumerate(AHEAD):
        taps = np.empty((*h.shape[:2], _N_TAPS * h.shape[2]), np.float32)
        _gather(h[:0], h, 0, lag, room, taps)
        h = _layer(weights, "ahead", k, h, taps)
    return h


def stream_logits(weights: Weights, h: Array) -> Array:
    """Return the log-odds at `STREAM_LAGS`, from the features of `Past`."""
    return _dense(weights, "stream", h)


def frame_logits(weights: Weights, h: Array) -> Array:
    """Return each frame's log-odds, from the features of `look_ahead`."""
    return _dense(weights, "frame", h)


def evidence(weights: Weights, h: Array) -> Array:
    """Sum what some frames say of each source, from the features of `look_ahead`."""
    return np.maximum(_dense(weights, "evidence", h), 0).sum(axis=0)


def source_logits(weights: Weights, total: Array, count: int, traits: Array) -> Array:
    """Return the log-odds that each source is ocular, from the frames' evidence."""
    own = np.log1p(np.hstack([10 * total / count, np.minimum(total, 100)]))
    others = np.broadcast_to(own.max(axis=0), own.shape)
    hidden = np.maximum(_dense(weights, "pooled", np.hstack([own, others, traits])), 0)
    return _dense(weights, "source", hidden)[:, 0]


def _dense(weights: Weights, name: str, x: Array) -> Array:
    out = np.dot(x.reshape(-1, x.shape[-1]), weights[f"{name}.weight"])
    out += weights[f"{name}.bias"]
    return out.reshape(*x.shape[:-1], out.shape[1])


def _layer(weights: Weights, kind: str, k: int, h: Array, taps: Array) -> Array:
    """Add a convolution to ``h``, in place."""
    checkpoint()
    products = np.dot(taps.reshape(-1, taps.shape[2]), weights[f"{kind}.{k}.weight"])
    _add_rectified(products, weights[f"{kind}.{k}.bias"], h)
    if k == SHARING:
        h += _dense(weights, f"share_{kind}", np.maximum.reduce(h, 1, keepdims=True))
    return h


@jit
def _gather(
    memory: Array, h: Array, first: int, lag: int, room: Indices, taps: Array
) -> None:
    """Set three frames side by side: at ``first`` from each frame, and ``lag`` apart.

    Those beyond the end or the frame's ``room`` are zero. Those before the start come
    from ``memory``, which then takes the last frames.
    """
    n, n_sources, width = h.shape
    for t in range(n):
        for j in range(taps.shape[2] // width):
            offset = first + j * lag
            at = t + offset
            inside = at < n and (room.size == 0 or room[t] >= abs(offset))
            for k in range(n_sources):
                if not inside:
                    for i in range(width):
                        taps[t, k, np.uintp(j * width + i)] = 0.0
                elif at < 0:
                    for i in range(width):
                        taps[t, k, np.uintp(j * width + i)] = memory[at, k, i]
                else:
                    for i in range(width):
                        taps[t, k, np.uintp(j * width + i)] = h[at, k, i]
    for t in range(len(memory)):
        at = n - len(memory) + t
        for k in range(n_sources):
            for i in range(width):
                memory[t, k, i] = memory[at, k, i] if at < 0 else h[at, k, i]


@jit
def _add_rectified(products: Array, bias: Array, h: Array) -> None:
    n, n_sources, width = h.shape
    for t in range(n):
        for k in range(n_sources):
            row = np.uintp(t * n_sources + k)
            for i in range(width):
                h[t, k, i] += max(products[row, i] + bias[i], np.float32(0))
