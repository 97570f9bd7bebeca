"""What the adaptive filters share: units, the warm start, and the running state."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar, Literal

import numpy as np

from .._checks import check_choice, check_number
from .._typing import Array
from ..kernels.adaptive import LANES, cancel, last_samples, sample_weights, tap_lines
from ..kernels.linear import solve_normal
from ..kernels.threads import thread_map
from ..recording import Recording, Segment
from .reference import ReferenceCleaner

MAX_TAPS = 128  # over all references; RLS costs its square for each sample
_FIT_SECONDS, _FIT_VALUES = 120.0, 2**21  # the fit reads whichever is more

PUBLISHED: dict[str, Any] = {
    "gate": 0.0,
    "warm_start": False,
    "units": "published",
    "literal": True,
}

Gains = Callable[[Array, Array], Array]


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

    def _start(self) -> Callable[[Segment], Array]:
        """Return a filter in its starting state, to be called on successive samples."""
        raise NotImplementedError

    def _fit(self, recording: Recording) -> None:
        self._check_references(recording)
        self._warn_of_offsets()
        self._calibrated_ = bool(self.warm_start)
        seconds = _FIT_VALUES / len(self.ch_names_) / self.sfreq_
        self._calibrate(recording.sample(max(seconds, _FIT_SECONDS)))

    def _fit_blind(self) -> None:
        self._check_references(None)
        self._calibrated_ = False
        self._calibrate([])

    def _microvolts(self, scales: Array) -> Array:
        """Return amplitudes in µV, whether the data are in V, mV or µV."""
        eeg = self.scales_[np.array(self.ch_types_) == "eeg"]
        level = np.median(eeg if eeg.size else self._setup_.ref_scales)
        ratio = self._constants_["typical_eeg"] / level
        return scales * 1000.0 ** np.round(np.log10(ratio) / 3)

    def _estimator(self) -> Callable[[Segment], Array]:
        return partial(self._advance, [] if self._idle_ else [self._start()])

    def _advance(self, run: list[Any], segment: Segment) -> Array:
        """Go on with the filter that ``run`` holds, if any."""
        if not run:
            return np.zeros_like(segment.data)
        if segment.start == 0 and self._calibrated_:
            run[0] = self._start()  # so that epochs do not affect each other
        return run[0](segment)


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
        """Return the function from regressors and sample weights to gains.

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
            weights = sample_weights(segment.refs, segment.good, self.gate)
            weighted = lines * weights[:, None]
            return weighted.T @ lines, segment.data @ weighted

        for own_gram, own_cross in thread_map(products, segments):
            gram += own_gram
            cross += own_cross
        seconds = sum(s.good.sum() / s.sfreq for s in segments)
        self._gram_ = gram / (seconds or 1.0)
        # Neighbouring taps are all but equal; the ridge shares a weight among them.
        weights = solve_normal(gram, cross, ridge=1e-3).reshape(-1, n_refs, self.order)
        self.weights_ = weights * self._unit_gains()[..., None] * (not self._idle_)

    def _propagation(self) -> Array:
        return self.weights_.sum(axis=2)

    def _start(self) -> Callable[[Segment], Array]:
        published, scales = self.units == "published", self._setup_.ref_scales
        units = self._microvolts(scales) if published else np.ones(scales.size)
        rate = 1.0 if published else self.sfreq_
        gains = self._gains(rate, np.repeat(units, self.weights_.shape[2]))
        weights = self.weights_ / self._unit_gains()[..., None] * self._calibrated_
        return _Canceller(weights, gains, self.gate, self._a_posteriori, self.literal)

    def _first_covariance(self, initial: Array) -> Array:
        """Return P(0): the parameter's, narrowed by what the fit has seen."""
        seen = self._gram_ * self._constants_["prior_seconds"] * self._calibrated_
        return np.asarray(np.linalg.inv(np.diag(1 / initial) + seen), float)


class _Canceller:
    """A running filter: weights, gains and the references' last samples."""

    def __init__(
        self, weights: Array, gains: Gains, gate: float, after: bool, from_zero: bool
    ) -> None:
        self._gains, self._gate, self._after = gains, gate, after
        self._from_zero = from_zero
        self._past = np.zeros((weights.shape[1], weights.shape[2] - 1))
        flat = weights.reshape(len(weights), -1)
        flat = np.pad(flat, ((0, -len(flat) % LANES), (0, 0)), "edge")
        groups = [slice(k, k + LANES) for k in range(0, len(flat), LANES)]
        self._groups = [(rows, flat[rows].T.copy()) for rows in groups]
        self._taps = (0,) * flat.shape[1]

    def __call__(self, segment: Segment) -> Array:
        if segment.start == 0:
            self._past[:] = 0.0 if self._from_zero else segment.refs[:, :1]
        lines = tap_lines(segment.refs, self._past, 1)
        self._past = last_samples(self._past, segment.refs)
        weight = sample_weights(segment.refs, segment.good, self._gate)
        gains = self._gains(lines, weight)
        out = np.empty_like(segment.data)

        def run(group: Any) -> None:
            (rows, weights), x = group, segment.data
            cancel(x[rows], lines, gains, weights, self._taps, self._after, out[rows])

        if len(self._groups) > 2 and out.size > 2**17:
            thread_map(run, self._groups)
        else:  # the other threads are better spent on reading and subtracting
            list(map(run, self._groups))
        return out
