"""The gate: how much of each source a fitted filter may subtract at each moment."""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import expit

from .._typing import Array, Mask
from ..kernels import network
from ..kernels.causal import Line
from ..kernels.resampling import between, reach, values_at
from ..kernels.stretches import NO_BREAKS, lengths
from ..recording import Segment
from . import detector
from .inputs import PAST, Inputs
from .sample import FRAME, FRAME_RATE, RATE, resample_rows

# The probabilities between which the gate opens, with few and with many channels. They
# are low, since the Wiener filter behind it still takes only what stands out; and lower
# where the spatial filter cancels most of a brain wave.
_CHANNELS, _SHUT, _OPEN = (2, 8), (0.12, 0.05), (0.5, 0.3)
_START = np.zeros(1, np.intp)  # a stream's first frame follows a break


def ramp_for(n_channels: int) -> tuple[float, float]:
    """Return the probabilities at which the gate begins to open, and is open."""
    shut, full = (np.interp(n_channels, _CHANNELS, ends) for ends in (_SHUT, _OPEN))
    return float(shut), float(full)


def opening(probability: Array, ramp: tuple[float, float]) -> Array:
    """Return the share of a source to subtract, given `Detection.gate`."""
    return np.interp(probability, ramp, (0.0, 1.0))


class Gate(NamedTuple):
    """All that the opening depends on, so that a saved cleaner keeps its output."""

    inputs: Inputs
    weights: network.Weights  # as they are shipped
    ramp: tuple[float, float]
    together: Array  # (n_sources, n_sources); how far each opens with each other
    overruled: Mask  # the sources that are subtracted at all times

    @classmethod
    def of(
        cls, inputs: Inputs, ramp: tuple[float, float], together: Array, overruled: Mask
    ) -> Self:
        """Return this release's gate."""
        return cls(inputs, detector.shipped_weights(), ramp, together, overruled)

    @classmethod
    def unpack(cls, stored: dict[str, Any]) -> Self:
        """Undo `pack`."""
        return cls(**stored)._replace(inputs=Inputs(**stored["inputs"]))

    def pack(self) -> dict[str, Any]:
        """Return the fields as dicts and arrays."""
        return self._asdict() | {"inputs": self.inputs._asdict()}

    def __call__(self, segment: Segment) -> Array:
        """Return each source's opening at the samples of a segment."""
        n_leads = self.inputs.scales.size - len(segment.data)
        x, centres, stretch = resample_rows(segment, n_leads, segment.start)
        counts, step = np.bincount(stretch), FRAME_RATE / segment.sfreq
        gate = detector.gate_alone(self.inputs, x, counts, network.ready(self.weights))
        openings = np.split(self.open(gate), np.cumsum(counts)[:-1], axis=1)
        sizes = lengths(segment.breaks, segment.good.size).tolist()
        pairs = zip(openings, sizes, strict=True)
        return np.hstack([between(x, -centres[0] * step, step, n) for x, n in pairs])

    def open(self, probability: Array) -> Array:
        """Return the openings for (n_sources, n_frames) probabilities."""
        own = np.maximum(opening(probability, self.ramp), self.overruled[:, None])
        return np.maximum.reduce(self.together[..., None] * own, axis=1)


class LiveGate:
    """Gives a gate's opening for successive chunks, ``delay`` samples late.

    The network sees no further than the latest whole frame. Where the delay is shorter
    than that takes, it predicts the opening.
    """

    def __init__(self, gate: Gate, delay: int, sfreq: float) -> None:
        self._gate, self._sfreq = gate, sfreq
        self._weights = network.ready(gate.weights)
        self._past = network.Past(self._weights, gate.inputs.traits)
        self._per_frame, self._reach = sfreq / FRAME_RATE, reach(sfreq) + 1
        n_rows, k = gate.inputs.scales.size, len(gate.overruled)
        self._line = Line((n_rows,), math.ceil(self._per_frame) + 2 * self._reach)
        self._resampled = Line((n_rows,), PAST)
        self._count = self._frames = 0
        self._times = np.arange(FRAME) * (sfreq / RATE)  # samples, within a frame
        # The number of samples from which the first frame can be computed.
        self._arrival = (FRAME - 1) / FRAME * self._per_frame + self._reach
        # An opening is reached a frame's length after it arrives, and so this many
        # samples after its frame's centre.
        late = self._arrival + (1 - FRAME // 2 / FRAME) * self._per_frame
        lags = np.array(network.STREAM_LAGS) * self._per_frame
        self._lag = int(np.abs(late - lags - delay).argmin())
        self._wait = Line((k,), max(round(delay - late + lags.min()), 0))
        self._openings = gate.open(np.zeros((k, 2)))  # those of the last two frames
        # The same as the network gave them, before one was held for a second frame.
        self._unheld = np.zeros((k, 1)), np.zeros((k, 1))

    def __call__(self, segment: Segment) -> Array:
        """Take the next samples."""
        n_leads = self._gate.inputs.scales.size - len(segment.data)
        rows = np.concatenate([segment.data, segment.refs[:n_leads]])
        if not self._count:  # as a recording is continued before its start
            self._line.samples[:] = self._resampled.samples[:] = rows[:, :1]
        self._line.push(rows)
        n, step = rows.shape[1], 1 / self._per_frame
        first = (self._count + 1 - self._arrival) * step - self._frames + 1
        self._count += n
        arrived = math.floor((self._count - self._arrival) * step) + 1
        known = self._openings
        # One at a time, or the rounding would depend on the chunks.
        if new := [self._advance() for _ in range(self._frames, arrived)]:
            known = np.concatenate([known, *new], axis=1)
            self._openings = known[:, -2:].copy()
        return self._wait.push(between(known, first, step, n))

    def _advance(self) -> Array:
        """Return the openings of the next frame."""
        line, frame, past = self._line, self._frames, self._resampled
        times, start = self._times + frame * self._per_frame, self._count - line.end
        past.push(values_at(line.samples, self._sfreq, times, start))
        x = past.samples[:, past.end - PAST - FRAME : past.end]
        features = self._past(
            self._gate.inputs.frames(x, NO_BREAKS if frame else _START)
        )
        logits = network.stream_logits(self._weights, features)[..., self._lag]
        self._frames += 1
        now, (earlier, last) = self._gate.open(expit(logits.T)), self._unheld
        self._unheld = last, now
        # A blink outlasts a frame, so a gate that has just opened stays so for another.
        return np.maximum(now, last - earlier)
