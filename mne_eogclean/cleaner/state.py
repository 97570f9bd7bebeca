"""What a fitted cleaner holds, and how the state of an earlier release becomes that.

A class declares its state by annotating the attributes, which end in an underscore, and
names in ``_constants`` the numbers on which ``_estimate`` depends. Both are stored. To
rename, add or drop any, raise `VERSION` and add a step to `_MIGRATIONS`.
"""

import inspect
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from ..recording.setup import Setup

State: TypeAlias = dict[str, Any]

VERSION = 4


def is_learned(name: str) -> bool:
    """Tell whether an attribute's name is that of something learned."""
    return name.endswith("_") and not name.startswith("__")


def is_ours(cls: type) -> bool:
    """Tell a class of this package from a user's."""
    return cls.__module__.startswith("mne_eogclean.")


def declared(cls: type) -> set[str]:
    """Return the names of the learned attributes that a class and its bases declare."""
    names = (name for base in cls.__mro__ for name in inspect.get_annotations(base))
    return set(filter(is_learned, names))


def constants(cls: type) -> dict[str, Any]:
    """Return the present constants of a class and its bases."""
    tables = (vars(base).get("_constants", {}) for base in reversed(cls.__mro__))
    return {name: value for table in tables for name, value in table.items()}


def dump(cleaner: Any) -> State:
    """Return what is declared and what a user has added, as arrays and JSON values."""
    state = {name: value for name, value in vars(cleaner).items() if is_learned(name)}
    return state | {"_setup_": dict(vars(state["_setup_"]))} if state else state


def load(cls: type, state: State, version: int) -> State:
    """Return a cleaner's attributes, from a `dump` of this or an older version."""
    if version > VERSION:
        raise ValueError(
            f"The cleaner has the newer version {version}, and this release reads "
            f"up to {VERSION}. Upgrade mne-eogclean."
        )
    for step in range(version, VERSION):
        state = _MIGRATIONS[step](cls, state)
    if is_ours(cls) and (absent := declared(cls) - state.keys()):
        raise ValueError(f"it lacks {', '.join(sorted(absent))}")
    return state | {"_setup_": Setup(**state["_setup_"])}


# Version 1 left these to the code.
_CONSTANTS_1: dict[str, dict[str, Any]] = {
    "EOGCleaner": {"ref_lowpass": 35.0},
    "AdaptiveFilter": {"prior_seconds": 60.0, "typical_eeg": 10.0},
    "ICACleaner": {"hum_cutoff": 38.0},
    "SWT": {"slowest": 2.0, "outlier": 2.5, "extension": 1.0, "fade": 0.25},
    "Wiener": {
        "edges": (1.0, 2.0, 4.0, 8.0, 16.0, 36.0),
        "highest": 45.0,
        "rounds": 5,
        "width": 2.0,
        "rise": (None, None, None, 4.0, 2.0, 1.0),
    },
}


def _from_1(cls: type, state: State) -> State:
    bases = [base.__name__ for base in cls.__mro__ if is_ours(base)]
    found = {k: v for name in bases for k, v in _CONSTANTS_1.get(name, {}).items()}
    setup = state["_setup_"] | {"compensation": None, "earlier_release": "0.1.0"}
    new = {"_setup_": setup, "_constants_": found}
    if "Wiener" in bases:  # the scales make the background's power about 1
        new["_background_"], new["_doubt_"] = 1.0, ""
        new["_fixed_"] = None
        # Only the sources that were taken are known, and not how probable they were.
        count = state["_mixing_"].shape[1]
        new["_candidates_"], new["selected_"] = state["_mixing_"], list(range(count))
        new["probabilities_"] = np.full(count, np.nan)
    return state | new


def _from_2(cls: type, state: State) -> State:
    return state | {"_blink_": None} if "_blink_" in declared(cls) else state


def _from_3(cls: type, state: State) -> State:
    added = {"transfers": [], "eye_marks": [], "earlier_release": "0.2.0"}
    state = state | {"_setup_": added | state["_setup_"]}
    if "_ica_facts_" in declared(cls):
        return state | {"probabilities_": np.full(len(state["scores_"]), np.nan)}
    if "_gate_" not in declared(cls):
        return state
    state["_no_source_reason_"] = state.pop("_doubt_")
    in_full = np.zeros(state["_mixing_"].shape[1], bool)
    state = state | {
        "_candidate_filters_": None,
        "_in_full_": in_full,
        "_spike_": None,
        "_tracker_": [],
    }
    # There was no detector, and the filter subtracted at all times.
    return state | {
        "_gate_": None,
        "_constants_": state["_constants_"] | {"hold": 3, "certain": 0.0},
    }


_MIGRATIONS: dict[int, Callable[[type, State], State]] = {
    1: _from_1,
    2: _from_2,
    3: _from_3,
}
