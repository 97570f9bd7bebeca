"""The steps of a cleaning: those that a method supplies, and those that all share."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, ClassVar

import mne
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from .._checks import check_number
from .._logging import listed, log_level, warn
from .._panels import Panel
from .._typing import Array, EOGSpec, Inst, Picks, Verbose
from ..kernels.threads import limit_threads
from ..recording import Recording, Segment, prepare
from ..recording.bands import UNDER_MAINS
from ..recording.container import Container, wrap
from ..recording.prepared import Prepared
from ..recording.setup import Setup
from ..recording.survey import Survey
from ..recording.writer import subtract_estimate
from . import state
from .check import Check
from .contract import checked
from .sliding import Sliding


@dataclass(kw_only=True, eq=False, repr=False)
class Steps(BaseEstimator):
    """The state and the workings behind the public methods of `EOGCleaner`."""

    picks: Picks = None
    eog: EOGSpec = None
    n_jobs: int | None = None
    verbose: Verbose = None

    ch_names_: list[str] = field(init=False)
    ch_types_: list[str] = field(init=False)
    references_: list[str] = field(init=False)
    n_eog_: int = field(init=False)
    sfreq_: float = field(init=False)
    scales_: Array = field(init=False)
    positions_: Array = field(init=False)
    _setup_: Setup = field(init=False)
    _constants_: dict[str, Any] = field(init=False)  # as they were at fit

    # What a subclass may override, with a value or a property.
    _min_channels: ClassVar[Any] = 1
    _min_seconds: ClassVar[Any] = 0.0
    _any_rate: ClassVar[Any] = False  # what was learned holds at other sampling rates
    _uses_refs: ClassVar[Any] = False  # _estimate reads segment.refs
    _margin: ClassVar[Any] = 0.0  # s of context that _estimate needs on each side
    _delay: ClassVar[Any] = 0.0  # s; the default for streams
    _refits: ClassVar[Any] = False  # a stream may fit it; see refit.py
    _constants: ClassVar[dict[str, Any]] = {"ref_lowpass": UNDER_MAINS}
    _treatment: ClassVar[Any] = "repaired"  # of the samples; see recording.setup
    _background: ClassVar[Any] = None  # a Limit, to hold a harmful estimate back by
    _why_nothing: ClassVar[Any] = ""  # if not that there is no ocular activity
    # What to try if too little was removed, and if too much was.
    _advice: ClassVar[Any] = (
        "method='auto' or compare_methods() may show a better result.",
    ) * 2

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_setup_")

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | state.dump(self) | {"_version": state.VERSION}

    def __setstate__(self, values: dict[str, Any]) -> None:
        version = values.pop("_version", 1)
        if "_setup_" in values:
            values = state.load(type(self), values, version)
        super().__setstate__(values)

    # The steps that a method supplies.

    @property
    def _ref_lowpass(self) -> float | None:
        """The frequency above which the references are cut."""
        return self._constants_["ref_lowpass"]

    @property
    def _subtracts_refs(self) -> bool:
        """Whether the brain activity in a reference is subtracted with it."""
        return bool(self._uses_refs)

    def _check_params(self) -> None:
        """Raise if a parameter of the method is not valid."""

    def _fit(self, recording: Recording) -> None:
        """Set the learned attributes."""

    def _fit_blind(self) -> None:
        """Set the learned attributes without data, if the method can."""
        raise TypeError(
            f"{type(self).__name__} must be fitted on data: a Raw, Epochs or Evoked. "
            "Wiener, LMS, RLS, HInfinity and ARMAX can start with stream(info)."
        )

    def _estimate(self, segment: Segment) -> Array:
        """Return the ocular artifact in ``segment.data``."""
        raise NotImplementedError(
            f"{type(self).__name__} does not implement _estimate(segment). Use one of "
            "the methods in list_methods(), or implement it in a subclass."
        )

    def _estimator(self) -> Callable[[Segment], Array]:
        """Return what is called on a recording's pieces in turn; it may have state."""
        return self._estimate

    def _online(self, delay: int, sfreq: float) -> Callable[[Segment], Array]:
        """Return what estimates a stream's chunks, ``delay`` samples late."""
        if self._margin:
            context = int(self._margin * sfreq)
            return Sliding(self._checked(self._estimate), context, delay)
        return self._checked(self._estimator())

    def _summary(self) -> dict[str, str]:
        """Return a few learned facts."""
        return {}

    def _panels(self) -> list[Panel]:
        """Return what :meth:`plot` draws."""
        raise NotImplementedError(f"{type(self).__name__} has nothing to plot.")

    # What is the same for all methods.

    @contextmanager
    def _working(self, verbose: Verbose) -> Iterator[None]:
        check_number("n_jobs", self.n_jobs, -1024, integer=True, optional=True)
        if self.n_jobs == 0:
            raise ValueError(
                "n_jobs must not be 0: use 1 for one thread, or -1 for all."
            )
        self._check_params()
        level = next((v for v in (verbose, self.verbose) if v is not None), None)
        with log_level(level), limit_threads(self.n_jobs):
            yield

    def _check_fitted(self) -> None:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(
                f"This {type(self).__name__} is not fitted yet. Call fit(raw) first, "
                "or fit_transform(raw)."
            )

    def _learn(self, source: Container | mne.Info) -> Survey | None:
        """Fit; a failure leaves the cleaner as it was."""
        earlier, asked = dict(vars(self)), (self.picks, self.eog)
        try:
            self._constants_ = state.constants(type(self))
            if isinstance(source, mne.Info):
                self._adopt(prepare.setup_from_info(source, *asked, self._treatment))
                self._fit_blind()
                self._warn_of_virtual()
                return None
            lowpass = self._ref_lowpass
            prepared = prepare.prepare(source, *asked, lowpass, self._treatment)
            self._adopt(prepared.setup)
            mne.utils.logger.info(
                f"Fitting {type(self).__name__} on {len(self.ch_names_)} channels; "
                f"ocular references: {listed(self.references_) or 'none'}"
            )
            self._check_size(prepared.usable_seconds)
            self._fit(Recording(prepared))
            self._warn_of_virtual()
            return prepared.survey
        except BaseException:
            self.__dict__ = earlier
            raise

    def _adopt(self, setup: Setup) -> None:
        if not setup.ch_names:
            raise ValueError(prepare.NOTHING_TO_CLEAN)
        self._setup_ = setup
        self.ch_names_, self.ch_types_ = setup.ch_names, setup.ch_types
        self.references_, self.n_eog_ = setup.ref_names, setup.n_eog
        self.sfreq_, self.positions_ = setup.sfreq, setup.positions
        self.scales_ = setup.scales[: len(setup.ch_names)]

    def _warn_of_virtual(self) -> None:
        if self._subtracts_refs and (virtual := self.references_[self.n_eog_ :]):
            warn(
                f"{type(self).__name__} is using {listed(virtual)}, made from frontal "
                "EEG, for want of EOG. Subtracting that also removes frontal brain "
                "activity; method='auto' spares it."
            )

    def _check_size(self, seconds: float) -> None:
        name, count = type(self).__name__, len(self.ch_names_)
        if count < self._min_channels:
            raise ValueError(
                f"{name} needs at least {self._min_channels} channels to clean; got "
                f"{count}. Use method='auto' or 'swt', which work on a single one."
            )
        if seconds < (needed := max(self._min_seconds, prepare.MIN_SECONDS)):
            raise ValueError(
                f"The recording is too short: {name} needs at least {needed:g} s "
                f"outside bad spans; got {seconds:.2g} s. Fit on a longer one and "
                "transform this, or use method='regression', which needs 0.5 s."
            )

    def _prepare(self, container: Container, survey: Survey | None = None) -> Prepared:
        """Prepare a recording to be cleaned; the fit's ``survey`` of it saves time."""
        self._check_fitted()
        name, sfreq = type(self).__name__, container.info["sfreq"]
        if not self._setup_.measured:
            raise NotFittedError(
                f"This {name} was started from an Info, which serves for stream() "
                "only. Fit it on a Raw, Epochs or Evoked."
            )
        with_refs = bool(self._uses_refs)
        prepare.check_channels(container.info, self._setup_, self.picks, with_refs)
        if abs(sfreq / self.sfreq_ - 1) > 1e-6 and not self._any_rate:
            raise ValueError(
                f"The data's sampling rate is {sfreq:g} Hz, but {name} was fitted at "
                f"{self.sfreq_:g} Hz, and depends on it. Resample the data, or fit "
                "again at this rate."
            )
        return prepare.prepare_like(
            container, self._setup_, self._ref_lowpass, with_refs, survey
        )

    def _open(self, inst: Inst) -> Recording:
        """Return a recording as ``_estimate`` would see it."""
        return Recording(self._prepare(wrap(inst)))

    def _checked(
        self, estimate: Callable[[Segment], Array]
    ) -> Callable[[Segment], Array]:
        """Hold a user's class to its contract."""
        if state.is_ours(type(self)):
            return estimate
        withheld = bool(self.references_) and not self._uses_refs
        return checked(estimate, type(self).__name__, withheld)

    def _subtract(self, prepared: Prepared, copy: bool) -> Inst:
        name, estimate = type(self).__name__, self._estimator()
        check = Check(prepared, name, self._advice, self._why_nothing, self._background)
        inst, pieces = subtract_estimate(
            prepared,
            self._checked(estimate),
            check.measure,
            label=name,
            margin=self._margin,
            # Only our own _estimate is known to bear being run in several threads.
            in_order=estimate != self._estimate or not state.is_ours(type(self)),
            copy=copy,
        )
        check.conclude(pieces)
        return inst
