"""The one path that data take through a cleaner.

Its steps are: scan, choose references, fit, estimate, limit, subtract, check.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import mne
import numpy as np
from sklearn.exceptions import NotFittedError

from .._checks import check_choice, check_number
from .._logging import listed, log, log_level
from .._typing import Inst, Verbose
from ..kernels.threads import limit_threads
from ..ocular.marks import find_eye_marks
from ..recording import Recording
from ..recording.container import Container, wrap
from ..recording.prepare import NOTHING_TO_CLEAN, open_for_fit, setup_from_info
from ..recording.reopen import check_channels, open_like
from ..recording.runs import wrap_for_fit
from ..recording.scan import Scan
from ..recording.setup import Setup
from ..recording.skipping import prefixes
from ..recording.tracker import without_gaze
from ..recording.writer import subtract_estimate
from . import changes, conditions, state
from .check import Check
from .contract import stretch_by_stretch
from .limit import safe_share
from .traits import Traits

_SAME_RATE = 1e-6  # files round a sampling rate by less than this share


def fit(cleaner: Any, inst: Any, verbose: Verbose = None) -> None:
    """Do `EOGCleaner.fit`."""
    with working(cleaner, verbose):
        if isinstance(inst, mne.Info):
            _fit_info(cleaner, inst)
        else:
            fit_data(cleaner, wrap_for_fit(inst, cleaner.skip_by_annotation))


def transform(
    cleaner: Any, inst: Inst, copy: bool, verbose: Verbose = None
) -> tuple[Inst, Recording | None]:
    """Do `EOGCleaner.transform`; also return the recording, unless all is skipped."""
    check_choice("copy", copy, (True, False))
    with working(cleaner, verbose):
        container = container_of(cleaner, inst)
        if container.skipped.cover(container.n_times):
            cleaner._check_fitted()
            container.begin(copy)
            return container.finish(np.zeros(0, np.intp)), None
        recording = open_fitted(cleaner, container)
        return _correct(cleaner, recording, copy), recording


def fit_transform(
    cleaner: Any, inst: Inst, copy: bool, verbose: Verbose = None
) -> tuple[Inst, Recording]:
    """Do `EOGCleaner.fit_transform`; also return the recording of the fit."""
    check_choice("copy", copy, (True, False))
    with working(cleaner, verbose):
        container = container_of(cleaner, inst)
        container.will_copy = copy and not cleaner._traits().large_fit
        recording = fitted = fit_data(cleaner, container)
        # Epochs get the fit's zero levels, and some methods no longer the leads.
        if not (container.continuous and cleaner._uses_refs):
            recording = open_fitted(cleaner, container, fitted.scan)
        return _correct(cleaner, recording, copy), fitted


def check_params(cleaner: Any) -> None:
    """Raise if a parameter of a cleaner is not valid."""
    prefixes(cleaner.skip_by_annotation)
    cleaner._check_params()


@contextmanager
def working(cleaner: Any, verbose: Verbose = None) -> Iterator[None]:
    """Check the parameters, and set the log level and the threads for a call."""
    check_number("n_jobs", cleaner.n_jobs, -1024, integer=True, optional=True)
    if cleaner.n_jobs == 0:
        raise ValueError("n_jobs must not be 0: use 1 for one thread, or -1 for all.")
    check_params(cleaner)
    level = cleaner.verbose if verbose is None else verbose
    with log_level(level), limit_threads(cleaner.n_jobs):
        yield


def container_of(cleaner: Any, inst: Inst) -> Container:
    """Return the container of a recording that is to be cleaned."""
    container = wrap(inst, cleaner.skip_by_annotation)
    if cleaner.skip_by_annotation is not None:
        seconds = container.skipped.size / container.info["sfreq"]
        log(f"skip_by_annotation leaves {seconds:.1f} s as they are")
    return container


def fit_data(cleaner: Any, container: Container) -> Recording:
    """Scan a recording, choose its references, and fit on it."""
    name = type(cleaner).__name__
    with _fitting(cleaner) as traits:
        picks, eog = cleaner.picks, cleaner.eog
        if traits.tracks:
            eog = without_gaze(container.info, eog)
        recording = open_for_fit(
            container, picks, eog, traits.ref_lowpass, traits.treatment, find_eye_marks
        )
        adopt(cleaner, recording.setup)
        log(
            f"Fitting {name} on {len(cleaner.ch_names_)} channels; "
            f"ocular references: {listed(cleaner.references_) or 'none'}"
        )
        conditions.check_size(
            name, recording, cleaner._min_channels, cleaner._min_seconds
        )
        conditions.warn_before_fit(recording)
        cleaner._fit(recording)
    return recording


def _fit_info(cleaner: Any, info: mne.Info) -> None:
    """Fit without data, if the method can."""
    with _fitting(cleaner) as traits:
        setup = setup_from_info(info, cleaner.picks, cleaner.eog, traits.treatment)
        if not traits.fits_blind:
            raise TypeError(
                f"{type(cleaner).__name__} must be fitted on data: a Raw, Epochs or "
                "Evoked. Wiener, LMS, RLS, HInfinity and ARMAX can start with "
                "stream(info)."
            )
        adopt(cleaner, setup)
        cleaner._fit(None)


@contextmanager
def _fitting(cleaner: Any) -> Iterator[Traits]:
    """Begin a fit; a failure leaves the cleaner as it was."""
    earlier = dict(vars(cleaner))
    try:
        cleaner._constants_ = state.constants(type(cleaner))
        cleaner._settings_at_fit = None
        changes.forget_choices(cleaner)
        yield cleaner._traits()
        changes.note_settings(cleaner)
        if cleaner._traits().subtracts_refs and cleaner._uses_refs:
            conditions.warn_of_virtual(type(cleaner).__name__, cleaner._setup_)
    except BaseException:
        cleaner.__dict__ = earlier
        raise


def adopt(cleaner: Any, setup: Setup) -> None:
    """Give a cleaner its channels, references and scales."""
    if not setup.ch_names:
        raise ValueError(NOTHING_TO_CLEAN)
    cleaner._setup_ = setup
    cleaner.ch_names_, cleaner.ch_types_ = setup.ch_names, setup.ch_types
    cleaner.references_, cleaner.n_eog_ = setup.ref_names, setup.n_eog
    cleaner.sfreq_, cleaner.positions_ = setup.sfreq, setup.positions
    cleaner.scales_ = setup.scales[: len(setup.ch_names)]


def open_fitted(
    cleaner: Any, container: Container, scan: Scan | None = None
) -> Recording:
    """Open a recording to be cleaned; the fit's ``scan`` of it saves a pass."""
    cleaner._check_fitted()
    changes.warn_of_half_effect(cleaner)
    name, setup, sfreq = (
        type(cleaner).__name__,
        cleaner._setup_,
        container.info["sfreq"],
    )
    if not setup.measured:
        raise NotFittedError(
            f"This {name} was started from an Info, which serves for stream() "
            "only. Fit it on a Raw, Epochs or Evoked."
        )
    with_refs, lowpass = bool(cleaner._uses_refs), cleaner._traits().ref_lowpass
    check_channels(container.info, setup, cleaner.picks, with_refs)
    if abs(sfreq / cleaner.sfreq_ - 1) > _SAME_RATE and not cleaner._any_rate:
        raise ValueError(
            f"The data's sampling rate is {sfreq:g} Hz, but {name} was fitted at "
            f"{cleaner.sfreq_:g} Hz, and depends on it. Resample the data, or fit "
            "again at this rate."
        )
    return open_like(scan or container, setup, lowpass, with_refs)


def _correct(cleaner: Any, recording: Recording, copy: bool) -> Inst:
    """Estimate, limit and subtract the artifact, and check the result."""
    name, traits = type(cleaner).__name__, cleaner._traits()
    for_this = traits.estimator_for(recording) if traits.estimator_for else None
    estimate = for_this or cleaner._start(None)
    check = Check(recording, name, cleaner._report(), gated=traits.limit is not None)
    inst, measures, diverged = subtract_estimate(
        recording,
        estimate if traits.takes_breaks else stretch_by_stretch(estimate),
        traits.limit and partial(safe_share, limit=traits.limit),
        check.measure,
        label=name,
        margin=cleaner._margin,
        in_order=traits.stateful,
        copy=copy,
    )
    check.conclude(measures, diverged)
    return inst
