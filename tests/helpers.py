"""Recordings and scores that the suites over all methods share."""

import warnings
from contextlib import ExitStack, contextmanager
from functools import cache

import mne
import numpy as np
import pytest

import mne_eogclean
from mne_eogclean import clean_eog, list_methods
from mne_eogclean.methods import method_class
from mne_eogclean.simulation import simulate_raw

METHODS = [name for name in list_methods() if name != "wiener"]
RECURSIVE = ["lms", "rls", "hinf", "armax"]
REFERENCE_BASED = ["regression", *RECURSIVE]
# These read a recording just as lms or fastica do. On untidy recordings they run only
# with `pytest -m siblings`, which keeps the usual run short.
SIBLINGS = ["rls", "hinf", "infomax", "jade", "sobi", "xcca"]
FAMILIES = [
    pytest.param(name, marks=pytest.mark.siblings) if name in SIBLINGS else name
    for name in METHODS
]
N_EEG = 19

assert {method_class(name) for name in METHODS} == {
    value
    for value in map(mne_eogclean.__getattr__, mne_eogclean.__all__)
    if isinstance(value, type) and issubclass(value, mne_eogclean.EOGCleaner)
} - {mne_eogclean.EOGCleaner}


@cache
def _scene(**params):
    with mne.use_log_level("error"):
        pair = simulate_raw(
            **{"duration": 60.0, "sfreq": 200.0, "blink_rate": 18} | params
        )
        return [raw.filter(0.5, 40, picks="all") for raw in pair]


def scene(**params):
    """Return a new, tidy recording of 19 EEG and 2 EOG channels, and its true data."""
    raw, truth = _scene(**params)
    return rebuild(raw), truth.get_data()


def rebuild(raw, data=None, names=None, types=None, sfreq=None, montage=True):
    """Return a Raw like another, whose Info knows of no filter."""
    names = raw.ch_names if names is None else names
    types = raw.get_channel_types() if types is None else types
    info = mne.create_info(names, sfreq or raw.info["sfreq"], types)
    out = mne.io.RawArray(raw.get_data() if data is None else data, info, verbose=False)
    if montage:
        out.set_montage(raw.get_montage(), on_missing="ignore", verbose=False)
    return out


def snr(cleaned, truth):
    """Return the power of the brain signal over that of the error, in dB."""
    return 10 * np.log10(
        truth.var(axis=-1).sum() / (cleaned - truth).var(axis=-1).sum()
    )


VIRTUAL = "is using virtual"
POOR = "Poor EOG"
NOTHING = "found no ocular"


@contextmanager
def allowed(*messages):
    """Let these warnings pass, whether they come or not; any other is an error."""
    with warnings.catch_warnings():
        for message in messages:
            warnings.filterwarnings("ignore", f".*({message})", RuntimeWarning)
        yield


def clean(inst, method, *expected, **params):
    """Clean, and require these warnings; that of a virtual reference is optional."""
    with allowed(VIRTUAL), ExitStack() as stack:
        for message in expected:
            stack.enter_context(pytest.warns(RuntimeWarning, match=message))
        return clean_eog(inst, method, **params)


def quick(method):
    """Return a cleaner for the tests of the shared layer, with less to unmix."""
    return method_class(method)(**{"n_components": 12} if method == "infomax" else {})


def cut(raw, seconds=1.0, **params):
    """Return the recording as adjoining epochs."""
    events = mne.make_fixed_length_events(raw, duration=seconds)
    params = {"baseline": None, "preload": True, "verbose": False} | params
    return mne.Epochs(
        raw, events, tmin=0, tmax=seconds - 1 / raw.info["sfreq"], **params
    )
