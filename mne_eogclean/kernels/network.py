"""The detector's network: dilated convolutions in time, shared by all sources.

Arrays are (frames, sources, features). The first layers look only back, so that a
stream can run them; the later ones look ahead. Sources meet only in a maximum over
them, so their number and order are free. training/network.py is the same in PyTorch.
"""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from .._typing import Array, Indices
from .threads import checkpoint

Weights: TypeAlias = Mapping[str, Array]

BACK = (1, 2, 4, 6)  # frames between the three taps of each layer that looks back
AHEAD = (1, 3, 9)
REACH = 2 * max(sum(BACK), sum(AHEAD))  # frames on each side that an answer depends on
SHARING = 1  # after this layer of each kind, a source learns what the others show
# The frames, counted from the latest, for which the first layers give a stream's gate.
STREAM_LAGS = (-3, -2, -1, 0, 1, 2)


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
        self._memory = [np.zeros((2 * lag, *shape), np.float32) for lag in BACK]

    def __call__(self, inputs: Array, room: Indices | None = None) -> Array:
        """Return the features of the next frames.

        ``room`` limits how many frames each of them may look back.
        """
        h = np.maximum(_dense(self._weights, "inputs", inputs) + self._offsets, 0)
        for k, lag in enumerate(BACK):
            wide = np.concatenate([self._memory[k], h])
            self._memory[k] = wide[-2 * lag :]
            taps = _taps(wide, lag, room, (2 * lag, lag, 0))
            h = _layer(self._weights, "back", k, h, taps)
        return h


def look_ahead(weights: Weights, h: Array, room: Indices | None = None) -> Array:
    """Take the features of all frames from `Past`, and add what follows each.

    ``room`` limits how many frames each of them may look ahead.
    """
    for k, lag in enumerate(AHEAD):
        wide = np.concatenate([h, np.zeros((2 * lag, *h.shape[1:]), np.float32)])
        h = _layer(weights, "ahead", k, h, _taps(wide, lag, room, (0, lag, 2 * lag)))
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
    out = x.reshape(-1, x.shape[-1]) @ weights[f"{name}.weight"]
    out += weights[f"{name}.bias"]
    return out.reshape(*x.shape[:-1], out.shape[1])


def _taps(
    wide: Array, lag: int, room: Indices | None, distances: tuple[int, ...]
) -> Array:
    """Set three frames, ``lag`` apart, side by side; those out of reach are zero."""
    taps = np.concatenate([wide[: -2 * lag], wide[lag:-lag], wide[2 * lag :]], axis=2)
    if room is not None:
        for tap, distance in zip(np.split(taps, 3, axis=2), distances, strict=True):
            tap[room < distance] = 0.0
    return taps


def _layer(weights: Weights, kind: str, k: int, h: Array, taps: Array) -> Array:
    """Add a convolution to ``h``."""
    checkpoint()
    out = _dense(weights, f"{kind}.{k}", taps)
    np.maximum(out, 0, out=out)
    out += h
    if k == SHARING:
        out += _dense(weights, f"share_{kind}", out.max(axis=1, keepdims=True))
    return out
