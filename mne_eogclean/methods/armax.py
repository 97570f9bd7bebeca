"""ARMAX modelling of each channel, with the references as its input."""

from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product
from typing import Any, Literal, Self

import numpy as np

from .._checks import check_choice, check_number
from .._docs import fill_doc
from .._logging import CleaningWarning, warn
from .._panels import Surface
from .._typing import Array
from ..cleaner.adaptive import RecursiveCleaner
from ..cleaner.traits import Report
from ..cleaner.words import in_words
from ..kernels.adaptive import last_samples, sample_weights, tap_lines
from ..kernels.armax import extended_rls
from ..kernels.threads import split, thread_map
from ..recording import Segment
from ..stream.model import Estimator

MAX_ORDER = 20
_MAX_PARAMETERS = 128
_CIC_CHANNELS, _CIC_SAMPLES, _CIC_DELAY = 3, 5000, 350
_CIC_GRID = (0, 1, 2, 3, 4, 6, 8, 10, 14, 20)

Order = tuple[int, int, int]


@fill_doc
@dataclass(kw_only=True, eq=False, repr=False)
class ARMAX(RecursiveCleaner):
    """Model each channel as an ARMAX process, driven by the ocular references.

    The model A·y = B·u + C·w of Shooshtari et al. (2006) is estimated by recursive
    extended least squares, and the references' share (B/A)·u is subtracted.

    Parameters
    ----------
    order : tuple of int | "cic"
        The orders (p, q, r) of A, B and C, each at most 20. With ``"cic"`` they are
        chosen by the paper's combined information criterion.
    max_order : int
        The highest order that ``"cic"`` tries.
    gamma : float
        The criterion's price of a parameter, relative to the innovation's amplitude.
    spacing : float | None
        Seconds between the model's lags, so that an order means the same at every
        sampling rate. With None, one sample.
    output : "residual" | "innovation"
        What is returned: y − (B/A)·u, or the paper's w, which is white and so has
        lost the EEG's spectrum.
    %(recursive_params)s
    %(paper_params)s

    Attributes
    ----------
    order_ : list of int
        The orders (p, q, r) in use.
    ar_ : ndarray, shape (n_channels, p)
        The coefficients A_k of the paper's equation (2), at the end of the fit.
    exogenous_ : ndarray, shape (n_channels, n_references, q + 1)
        The coefficients B_k.
    ma_ : ndarray, shape (n_channels, r)
        The coefficients C_k.
    cic_ : ndarray, shape (n_orders, n_orders, n_orders) | None
        The criterion by p, q and r, if the orders were chosen by it.
    cic_orders_ : list of int
        The orders along each axis of ``cic_``.
    """

    order: Order | Literal["cic"] = field(default=(1, 1, 1), kw_only=False)
    max_order: int = 6
    gamma: float = 2.0
    spacing: float | None = 0.016
    output: Literal["residual", "innovation"] = "residual"

    order_: list[int] = field(init=False)
    ar_: Array = field(init=False)
    exogenous_: Array = field(init=False)
    ma_: Array = field(init=False)
    cic_: Array | None = field(init=False)
    cic_orders_: list[int] = field(init=False)
    _covariance_: Array = field(init=False)

    _adjustable = ("lowpass", "gate", "spacing", "output", "literal")

    @classmethod
    @fill_doc
    def as_published(cls, **params: Any) -> Self:
        """Return the (10, 10, 10) model of Shooshtari et al. (2006), which gives w.

        That is white, and no longer EEG; fitting warns of it.

        %(as_published)s
        """
        cleaner = cls((10, 10, 10), max_order=10, spacing=None, output="innovation")
        cleaner.set_params(lowpass=None, gate=0.0, warm_start=False, literal=True)
        return cleaner.set_params(**params)

    def _check_params(self) -> None:
        super()._check_params()
        if isinstance(self.order, tuple | list) and len(self.order) == 3:
            for name, value in zip("pqr", self.order, strict=True):
                check_number(f"The order {name}", value, 0, MAX_ORDER, integer=True)
        elif not (isinstance(self.order, str) and self.order == "cic"):
            raise ValueError(
                f"order must be three integers (p, q, r) or 'cic'; got {self.order!r}."
            )
        check_number("max_order", self.max_order, 1, MAX_ORDER, integer=True)
        check_number("gamma", self.gamma, 0.0)
        check_number("spacing", self.spacing, 0.0, 0.1, above=True, optional=True)
        check_choice("output", self.output, ("residual", "innovation"))

    def _model(self, order: Order, n_channels: int) -> "_Model":
        lag = max(round((self.spacing or 0.0) * self.sfreq_), 1)
        model = _Model(order, n_channels, len(self.references_), lag, self.gate)
        if self.literal:  # P(0) = I, for data in µV
            (p, q, r), model.literal = order, True
            own, refs = np.median(self.scales_), self._setup_.ref_scales
            sizes = np.r_[[own] * p, np.repeat(refs, q + 1), [own] * r]
            model.covariance *= self._microvolts(sizes) ** 2
        return model

    def _calibrate(self, segments: list[Segment]) -> None:
        self.cic_, self.cic_orders_ = None, []
        search = isinstance(self.order, str)
        p, q, r = (self.max_order,) * 3 if search else map(int, self.order)
        if (size := p + (q + 1) * len(self.references_) + r) > _MAX_PARAMETERS:
            raise ValueError(
                f"The orders {p, q, r} make {size} parameters with these references, "
                f"and the limit is {_MAX_PARAMETERS}. Lower q, or use fewer references."
            )
        if search:
            p, q, r = self._select_order(segments)
        self.order_ = [p, q, r]
        model = self._model((p, q, r), len(self.ch_names_))
        for segment in segments:
            model.run(segment, restart=True)
        ends = [p, model.theta.shape[1] - r]
        self.ar_, taps, self.ma_ = np.split(model.theta, ends, axis=1)
        taps = taps.reshape(len(taps), -1, q + 1) * (not self._idle_)
        self.exogenous_ = taps * self._unit_gains()[..., None]
        self._covariance_ = model.covariance
        if self.output == "innovation":
            warn(
                "ARMAX with output='innovation', as published, returns only what its "
                "model cannot predict. That has lost the EEG's spectrum and most of "
                "its amplitude, with or without EOG. Use output='residual' to keep it.",
                CleaningWarning,
            )

    def _select_order(self, segments: list[Segment]) -> Order:
        """Minimise equation (4) on the channels that the references explain best."""
        if sum(int(s.good.sum()) for s in segments) < 2 * _CIC_DELAY:
            raise ValueError(
                f"order='cic' needs at least {2 * _CIC_DELAY} samples to fit on. "
                "Give more data, or the orders (p, q, r)."
            )
        data, refs, good = (
            np.concatenate([getattr(s, part) for s in segments], axis=-1)
            for part in ("data", "refs", "good")
        )
        explained = np.sum((data @ (refs * good).T) ** 2, axis=1)
        rows = np.argsort(-explained)[:_CIC_CHANNELS]
        at = np.flatnonzero(good)[:_CIC_SAMPLES]
        sample = Segment(data[np.ix_(rows, at)], refs[:, at], good[at], self.sfreq_)
        grid = [k for k in _CIC_GRID if k < self.max_order] + [int(self.max_order)]

        def sigma(order: Any) -> float:
            model = self._model(order, len(rows))
            model.gate = 0.0  # the criterion counts every sample
            innovation = model.run(sample)[:, 1, _CIC_DELAY:]
            return float(np.abs(innovation).mean(axis=0).sum())

        orders, n = list(product(grid, repeat=3)), at.size - _CIC_DELAY
        sigmas = np.array(thread_map(sigma, orders))
        price = self.gamma * np.log(n) * sigmas.min() / n
        cic = sigmas + price * np.sum(orders, axis=1)
        self.cic_, self.cic_orders_ = cic.reshape((len(grid),) * 3), grid
        p, q, r = orders[cic.argmin()]
        return p, q, r

    def _new_filter(self) -> Estimator:
        p, q, r = self.order_
        return partial(self._run, self._model((p, q, r), len(self.ch_names_)))

    def _run(self, model: "_Model", segment: Segment) -> Array:
        if self._calibrated_ and segment.start == 0:
            taps = self.exogenous_ / self._unit_gains()[..., None]
            model.theta = np.hstack([self.ar_, taps.reshape(len(taps), -1), self.ma_])
            model.covariance = self._covariance_.copy()
        out = model.run(segment)
        return out[:, 0] if self.output == "residual" else segment.data - out[:, 1]

    def _propagation(self) -> Array:
        return self.exogenous_.sum(axis=2) / (1 - self.ar_.sum(axis=1, keepdims=True))

    def _report(self) -> Report:
        report = super()._report()
        facts = {"orders (p, q, r)": str(tuple(self.order_))} | report.facts
        panels = list(report.panels or [])
        if self.cic_ is not None:
            grid, (p, q, r) = np.array(self.cic_orders_, float), self.order_
            values = self.cic_[:, :, self.cic_orders_.index(r)].T
            title = f"CIC at r = {r}"
            panels.append(Surface(title, grid, grid, values, "p", "q", "CIC", (p, q)))
        orders = in_words([*map(str, self.order_)])
        outcome = report.outcome or f"The model's orders p, q and r were {orders}."
        return replace(report, facts=facts, panels=panels, outcome=outcome)


class _Model:
    """The running models of all channels."""

    def __init__(
        self, order: Order, n_channels: int, n_refs: int, lag: int, gate: float
    ) -> None:
        p, q, r = order
        m = p + n_refs * (q + 1) + r
        self.gate, self._orders, self._lag, self._count = gate, (p, r), lag, 0
        self.literal = False  # start from zeros, and leave the roots where they are
        self.theta = np.zeros((n_channels, m))
        self.covariance = np.tile(np.eye(m), (n_channels, 1, 1))
        self._history = np.zeros((n_channels, 3, max(p, r, 1) * lag))
        self._past = np.zeros((n_refs, q * lag))

    def run(self, segment: Segment, restart: bool = False) -> Array:
        """Return each channel's artifact and innovation: (n_channels, 2, n_times)."""
        sample_weight = sample_weights(segment.refs, segment.good, self.gate)
        if restart or segment.start == 0:
            self._settle(segment)
        # Until the lags reach back into real samples, they teach nothing.
        reach = max(self._history.shape[2], self._past.shape[1])
        if not self.literal:
            sample_weight[: max(reach - self._count, 0)] = 0.0
        lines = tap_lines(segment.refs, self._past, self._lag)
        self._past = last_samples(self._past, segment.refs)
        out = np.empty((len(self.theta), 2, len(lines)))

        def run(rows: slice) -> None:
            shared = lines, sample_weight, self._orders, self._lag, self._count
            for ch in range(rows.start, rows.stop):
                state = self.theta[ch], self.covariance[ch], self._history[ch]
                extended_rls(
                    segment.data[ch], *shared, *state, out[ch], not self.literal
                )

        thread_map(run, split(len(out)) if out.size > 2**15 else [slice(0, len(out))])
        self._count += len(lines)
        return out

    def _settle(self, segment: Segment) -> None:
        """Start as if the first sample had stood for ever, so that nothing rings."""
        if self.literal:
            self._count, self._past[:], self._history[:] = 0, 0.0, 0.0
            return
        p, r = self._orders
        self._count, self._past[:] = 0, segment.refs[:, :1]
        taps = self.theta[:, p : self.theta.shape[1] - r]
        steady = taps @ tap_lines(segment.refs[:, :1].copy(), self._past, self._lag)[0]
        steady /= np.maximum(1 - self.theta[:, :p].sum(axis=1), 0.01)
        self._history[:] = np.c_[segment.data[:, 0], steady, 0 * steady][..., None]
