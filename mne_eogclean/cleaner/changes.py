"""Refusing a cleaner whose parameters no longer describe what it would do.

A parameter that only the fit reads cannot take effect later. So the values at fit are
noted, and compared at each use. They are not saved: a changed cleaner cannot be.
"""

import inspect
import reprlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._logging import warn
from .state import is_ours

# Attributes by which users choose sources, here or in MNE's ICA.
_CHOICES = ("selected_", "exclude_", "exclude")
_ALWAYS_ADJUSTABLE = ("skip_by_annotation", "n_jobs", "verbose")


def settings_of(cleaner: Any) -> dict[str, Any]:
    """Return copies of the parameters and choices; a dict gives each of its entries.

    What a user's class adds is left out, since its ``_estimate`` may read it.
    """
    base = next(filter(is_ours, type(cleaner).__mro__))
    choices = _CHOICES if hasattr(base, "select") else ()
    settings: dict[str, Any] = {}
    for name in (*inspect.signature(base).parameters, *choices):
        value = getattr(cleaner, name, None)
        if isinstance(value, Mapping):
            settings |= {f"{name}[{key!r}]": _plain(x) for key, x in value.items()}
        else:
            settings[name] = _plain(value)
    return settings


def note_settings(cleaner: Any) -> None:
    """Take a cleaner's present parameters for those of its fit."""
    cleaner._settings_at_fit = settings_of(cleaner)


def _plain(value: Any) -> Any:
    """Return a copy whose repr is the same for values that mean the same."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return [*map(_plain, value)]
    if isinstance(value, float) and value.is_integer():
        return int(value)
    if isinstance(value, str | int | float | slice | None):
        return value
    if hasattr(value, "unmixing_matrix_"):  # an ICA, whose exclude is not read
        return ["ICA", _plain(value.unmixing_matrix_)]
    return _plain(np.asarray(value)) if np.ndim(value) else type(value).__name__


def changed(cleaner: Any) -> list[str]:
    """Name what has been set since the fit, and cannot take effect without another."""
    then, now = cleaner._settings_at_fit, settings_of(cleaner)
    if then is None:  # the fit is under way
        return []
    adjustable = {*_ALWAYS_ADJUSTABLE, *cleaner._adjustable}
    if now["picks"] == cleaner.ch_names_:  # which lets other channels pass
        adjustable.add("picks")
    return [
        name
        for name in now | then
        if name not in adjustable and repr(now.get(name)) != repr(then.get(name))
    ]


def check_unchanged(cleaner: Any) -> None:
    """Raise if something has been set since the fit that would have no effect."""
    if not (names := changed(cleaner)):
        return
    name, kind = names[0], type(cleaner).__name__
    then = reprlib.repr(cleaner._settings_at_fit.get(name))
    now = reprlib.repr(settings_of(cleaner).get(name))
    if name in _CHOICES:
        undo = f"set {name} back" if then != "None" else f"delete {name}"
        remedy = f"Call set_params(select={now}).fit(inst), or {undo}."
    else:
        remedy = f"Call fit() again, or set {name} back."
    if name in (*_CHOICES, "select") and "exclude_" in cleaner._adjustable:
        remedy += " Setting exclude_ needs no new fit."
    raise ValueError(
        f"{name} was {then} when this {kind} was fitted, and is {now} now, which takes "
        f"effect only through a new fit. {remedy}"
    )


def warn_of_half_effect(cleaner: Any) -> None:
    """Warn if ``literal`` has changed, which both the fit and the estimate read."""
    then = (cleaner._settings_at_fit or {}).get("literal")
    if then is not None and then != cleaner.literal:
        warn(
            "literal has changed since the fit. The estimate follows it, but drift and "
            "faults are still treated as at fit. Call fit() again for all of it."
        )


def forget_choices(cleaner: Any) -> None:
    """Drop the choices that were set for an earlier fit."""
    for name in _CHOICES if is_ours(type(cleaner)) else ():
        vars(cleaner).pop(name, None)
