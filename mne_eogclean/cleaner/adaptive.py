"""What the adaptive filters share: units, the warm start, and the running state."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Literal

import numpy as np

from .._checks import check_choice, check_number
from .._typing import Array, Mask
from ..kernels.adaptive import (
    LANES,
    cancel,
    cut_at_breaks,
    in_whole_groups,
    last_samples,
    sample_weights,
    tap_lines,
)
from ..kernels.linear import solve_normal
from ..kernels.threads import thread_map
from ..recording import Recording, Segment
from ..recording.segment import joined
from ..stream.model import Estimator
from .reference import ReferenceCleaner
from .traits import Traits

MAX_TAPS = 128  # over all references; RLS costs its square for each sample
_FIT_SECONDS, _FIT_VALUES = 120.0, 2**21  # the fit reads whichever is more
_MIN_THREADED_VALUES = 2**17

PUBLISHED: dict[str, Any] = {
    "gate": 0.0,
    "warm_start": False,
    "units": "published",
    "literal": True,
}
# The running filter reads these, so they take effect without a new fit.
ADJUSTABLE: tuple[str, ...] = ("lowpass", "gate", "units", "literal")

Gains = Callable[[Array, Array, Mask], Array]


@dataclass(kw_only=True, eq=False, repr=False)
class RecursiveCleaner(ReferenceCleaner):
    """Base of the methods that go on learning while they correct."""

    lowpass: float | None = 13.0
    gate: float = 10.0
    warm_start: bool = True

    _calibrated_: bool = field(init=False)  # start from what fit learned, not from zero

    _constants: ClassVar = {"typical_eeg": 10.0}  # µV; tells the data's unit

    def _check_params(self) -> None:
        super()._check_params()
        check_number("gate", self.gate, 0.0, 100.0)
        check_choice("warm_start", self.warm_start, (True, False))

    def _calibrate(self, segments: list[Segment]) -> None:
        """Learn the starting state; with no segments, set an empty one."""
        raise NotImplementedError

    def _new_filter(self) -> Estimator:
        """Return a filter in its starting state, to be called on successive samples.

        A calibrated one starts afresh at each break, so that epochs are independent.
        """
        raise NotImplementedError

    def _fit(self, recording: Recording | None) -> None:
        self._check_references(recording)
        self._calibrated_ = bool(self.warm_start) and recording is not None
        if recording is None:
            self._calibrate([])
            return
        self._warn_of_offsets()
        seconds = _FIT_VALUES / len(self.ch_names_) / self.sfreq_
        self._calibrate(recording.sample(max(seconds, _FIT_SECONDS)))

    def _microvolts(self, scales: Array) -> Array:
        """Return amplitudes in µV, whether the data are in V, mV or µV."""
        eeg = self.scales_[np.array(self.ch_types_) == "eeg"]
        level = np.median(eeg if eeg.size else self._setup_.ref_scales)
        ratio = self._constants_["typical_eeg"] / level
        return scales * 1000.0 ** np.round(np.log10(ratio) / 3)

    def _traits(self) -> Traits:
        return replace(super()._traits(), stateful=True, fits_blind=True)

    def _start(self, delay: int | None) -> Estimator:
        return _nothing if self._idle_ else self._new_filter()


def _nothing(segment: Segment) -> Array:
    return np.zeros_like(segment.data)


@dataclass(kw_only=True, eq=False, repr=False)
class AdaptiveFilter(RecursiveCleaner):
    """Base of LMS, RLS and H-infinity, which differ in their gain alone."""

    order: int = field(default=3, kw_only=False)
    units: Literal["relative", "published"] = "relative"

    weights_: Array = field(init=False)
    _gram_: Array = field(init=False)  # of the regressors, for a second of the fit

    _constants: ClassVar = {
        "prior_seconds": 60.0,  # a warm start is as sure of its weights as after this
    }
    _a_posteriori = True

    def _check_params(self) -> None:
        super()._check_params()
        check_number("order", self.order, 1, MAX_TAPS, integer=True)
        check_choice("units", self.units, ("relative", "published"))

    def _gains(self, rate: float, units: Array) -> Gains:
        """Return the function from regressors, sample weights and restarts to gains.

        ``rate`` is the number of samples that the parameters' unit of time holds, and
        ``units`` the size of each regressor in the parameters' unit of amplitude.
        """
        raise NotImplementedError

    def _calibrate(self, segments: list[Segment]) -> None:
        n_refs = len(self.references_)
        if (m := n_refs * self.order) > MAX_TAPS:
            raise ValueError(
                f"order={self.order} with {n_refs} references makes {m} taps, and the "
                f"limit is {MAX_TAPS}. Lower the order; 3 to 6 is usual."
            )
        gram, cross = np.zeros((m, m)), np.zeros((len(self.ch_names_), m))

        def products(segment: Segment) -> tuple[Array, Array]:
            past = np.repeat(segment.refs[:, :1], self.order - 1, axis=1)
            lines = tap_lines(segment.refs, past, 1)
            cut_at_breaks(lines, segment.refs, segment.breaks, from_zero=False)
            weights = sample_weights(segment.refs, segment.good, self.gate)
            weighted = lines * weights[:, None]
            return np.dot(weighted.T, lines), np.dot(segment.data, weighted)

        for own_gram, own_cross in thread_map(products, joined(segments)):
            gram += own_gram
            cross += own_cross
        seconds = sum(s.good.sum() / s.sfreq for s in segments)
        self._gram_ = gram / (seconds or 1.0)
        # Neighbouring taps are all but equal; the ridge shares a weight among them.
        weights = solve_normal(gram, cross, ridge=1e-3).reshape(-1, n_refs, self.order)
        self.weights_ = weights * self._unit_gains()[..., None] * (not self._idle_)

    def _propagation(self) -> Array:
        return self.weights_.sum(axis=2)

    def _traits(self) -> Traits:
        return replace(super()._traits(), takes_breaks=True)

    def _new_filter(self) -> Estimator:
        published, scales = self.units == "published", self._setup_.ref_scales
        units = self._microvolts(scales) if published else np.ones(scales.size)
        rate = 1.0 if published else self.sfreq_
        gains = self._gains(rate, np.repeat(units, self.weights_.shape[2]))
        weights = self.weights_ / self._unit_gains()[..., None] * self._calibrated_
        return _Canceller(
            weights,
            gains,
            self.gate,
            a_posteriori=self._a_posteriori,
            from_zero=self.literal,
            restarts=self._calibrated_,
        )

    def _first_covariance(self, initial: Array) -> Array:
        """Return P(0): the parameter's, narrowed by what the fit has seen."""
        seen = self._gram_ * self._constants_["prior_seconds"] * self._calibrated_
        return np.asarray(np.linalg.inv(np.diag(1 / initial) + seen), float)


class _Canceller:
    """A running filter: weights, gains and the references' last samples."""

    def __init__(
        self,
        weights: Array,
        gains: Gains,
        gate: float,
        *,
        a_posteriori: bool,
        from_zero: bool,
        restarts: bool,
    ) -> None:
        self._gains, self._gate, self._a_posteriori = gains, gate, a_posteriori
        self._from_zero, self._restarts = from_zero, restarts
        self._past = np.zeros((weights.shape[1], weights.shape[2] - 1))
        flat = in_whole_groups(weights.reshape(len(weights), -1))
        flat = np.pad(flat, ((0, -len(flat) % LANES), (0, 0)), "edge")
        groups = [slice(k, k + LANES) for k in range(0, len(flat), LANES)]
        # Each group's rows, initial weights and present weights.
        self._groups = [(x, flat[x].T.copy(), flat[x].T.copy()) for x in groups]

    def __call__(self, segment: Segment) -> Array:
        restarts = np.zeros(segment.good.size, bool)
        if segment.start == 0:
            self._past[:] = 0.0 if self._from_zero else segment.refs[:, :1]
            restarts[:1] = restarts[segment.breaks] = self._restarts
        lines = tap_lines(segment.refs, self._past, 1)
        cut_at_breaks(lines, segment.refs, segment.breaks, self._from_zero)
        self._past = last_samples(self._past, segment.refs)
        weight = sample_weights(segment.refs, segment.good, self._gate)
        gains = self._gains(lines, weight, restarts)
        lines, gains = in_whole_groups(lines), in_whole_groups(gains)
        out = np.empty_like(segment.data)

        def run(group: tuple[slice, Array, Array]) -> None:
            rows, initial, weights = group
            x, after = segment.data[rows], self._a_posteriori
            cancel(x, lines, gains, restarts, initial, weights, after, out[rows])

        if len(self._groups) > 2 and out.size > _MIN_THREADED_VALUES:
            thread_map(run, self._groups)
        else:  # the other threads are better spent on reading and subtracting
            list(map(run, self._groups))
        return out
