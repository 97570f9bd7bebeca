"""From a cleaner to the `Model` that a stream runs."""

from copy import deepcopy
from dataclasses import replace
from functools import cache, partial
from typing import Any

import mne
import numpy as np
from sklearn.base import clone

from .._logging import SILENT, CleaningWarning, log_level, warn
from ..recording.container import Container
from ..recording.prepare import setup_from_info
from ..recording.setup import LIVE_CUTOFF, Setup
from ..simulation import simulate_raw
from ..stream.model import Model
from ..stream.refit import MIN_INTERVAL
from . import steps


def stream_model(cleaner: Any, info: mne.Info | None, refits: bool) -> Model:
    """Return a model that is independent of the cleaner, fitted or from an Info."""
    if why := cleaner._traits().why_not_live:
        raise ValueError(why)
    can_refit = cleaner._traits().refits
    if refits and not can_refit:
        raise ValueError(
            f"{type(cleaner).__name__} cannot refit in a stream. Use Wiener, or an "
            "adaptive filter, which never stops learning."
        )
    if info is None:
        cleaner._check_fitted()
        model = _fitted_model(deepcopy(cleaner))
        _warn_of_transfers(model)
    elif not isinstance(info, mne.Info):
        raise TypeError(
            f"info must be an Info or None; got {type(info).__name__}. To "
            "calibrate on a recording, use cleaner.fit(raw).stream()."
        )
    elif can_refit:
        model, refits = _unfitted_model(clone(cleaner), info), True
    else:
        model = _fitted_model(clone(cleaner).fit(info))
    if not refits:
        return model
    refit = partial(_refitted, _for_rows(cleaner, model.setup))
    kind: type = type(cleaner)
    return replace(model, refit=refit, example=partial(_example, kind))


def _fitted_model(cleaner: Any) -> Model:
    setup, traits = cleaner._setup_, cleaner._traits()
    if traits.bears_drift and setup.drifting[: len(setup.ch_types)].any():
        setup = replace(setup, live_cutoffs=np.minimum(setup.live_cutoffs, LIVE_CUTOFF))
    return Model(
        name=type(cleaner).__name__,
        setup=setup,
        delay=cleaner._delay,
        looks_ahead=bool(cleaner._margin),
        start=cleaner._start,
        uses_refs=bool(cleaner._uses_refs),
        ref_lowpass=traits.ref_lowpass,
        usual_power=traits.limit.usual if traits.limit else np.inf,
        findings=cleaner._report().findings,
        with_setup=None if setup.measured else partial(_with_setup, cleaner),
    )


def _unfitted_model(cleaner: Any, info: mne.Info) -> Model:
    with steps.working(cleaner):
        setup = setup_from_info(info, cleaner.picks, cleaner.eog, "repaired")
    return Model(type(cleaner).__name__, setup, cleaner._delay, bool(cleaner._margin))


def _with_setup(cleaner: Any, setup: Setup) -> Model:
    cleaner = deepcopy(cleaner)
    steps.adopt(cleaner, setup)
    cleaner._fit(None)
    return _fitted_model(cleaner)


def _refitted(cleaner: Any, recent: Container) -> Model:
    cleaner = clone(cleaner)
    with steps.working(cleaner, SILENT):
        steps.fit_data(cleaner, recent)
    return _fitted_model(cleaner)


@cache
def _example(kind: type) -> Model:
    with log_level(SILENT):
        raw = simulate_raw(duration=MIN_INTERVAL, blink_rate=30)[0]
        return _fitted_model(kind().fit(raw))


def _for_rows(cleaner: Any, setup: Setup) -> Any:
    """Return an unfitted copy of a cleaner, for recordings of its setup's rows."""
    if cleaner.select is not None:
        raise ValueError(
            "select numbers the candidates of one fit, and this stream makes others. "
            "Use threshold, or calibrate and stream without refit."
        )
    eog = cleaner.eog
    if eog is not None:  # the fit may have dropped some
        leads = [eog] if isinstance(eog, str) else eog
        eog = [x for x in leads if {*np.atleast_1d(x)} <= {*setup.row_names}]
    return clone(cleaner).set_params(picks=setup.ch_names, eog=eog, n_jobs=1)


def _warn_of_transfers(model: Model) -> None:
    if model.uses_refs and model.setup.transfers:
        warn(
            "At fit, the EOG had another filter or delay than the EEG. A stream cannot "
            "allow for that. If the live signal has it too, give both the same "
            "filters, or use Wiener(eog=[]).",
            CleaningWarning,
        )
