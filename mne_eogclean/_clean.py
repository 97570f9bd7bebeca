"""The one call that runs any method."""

from typing import Any

import mne
from sklearn.base import clone

from ._checks import check_choice
from ._docs import fill_doc
from ._logging import SILENT, log_level
from ._typing import EOGSpec, Inst, Picks, Verbose
from .cleaner.base import EOGCleaner
from .methods import METHODS, method_class
from .metrics.events import add_annotations, ocular_events_table


def list_methods() -> list[str]:
    """List the names that ``method`` takes.

    Returns
    -------
    names : list of str
        The names. ``"auto"`` stands for the recommended method, ``"wiener"``.
    """
    return list(METHODS)


def make_cleaner(method: str | EOGCleaner, **params: Any) -> EOGCleaner:
    """Return a new, unfitted cleaner from a name or another one's parameters."""
    if isinstance(method, EOGCleaner):
        cleaner = clone(method)
    elif isinstance(method, str):
        cleaner = method_class(method)()
    else:
        raise TypeError(
            "method must be a name such as 'lms', or a cleaner such as LMS(); "
            f"got {method!r}."
        )
    known = cleaner.get_params(deep=False)
    if unknown := [name for name in params if name not in known]:
        raise TypeError(
            f"{type(cleaner).__name__} has no parameter {unknown[0]!r}. "
            f"Its parameters are: {', '.join(known)}."
        )
    return cleaner.set_params(**params)


@fill_doc
def clean_eog(
    inst: Inst,
    method: str | EOGCleaner = "auto",
    *,
    picks: Picks = None,
    eog: EOGSpec = None,
    annotate: bool = False,
    copy: bool = True,
    n_jobs: int | None = None,
    verbose: Verbose = None,
    **params: Any,
) -> Inst:
    """Remove blinks and eye movements from a recording.

    The result is the input minus an ocular estimate: nothing is filtered, resampled
    or re-referenced, and EOG, stim, misc and bad channels are returned as they are.

    Parameters
    ----------
    inst : instance of Raw | Epochs | Evoked
        The recording, preloaded or not.
    method : str | instance of EOGCleaner
        One of :func:`list_methods`, or a cleaner whose parameters to use. The cleaner
        is not changed: a clone of it is fitted on ``inst``. To apply a fitted one,
        call its :meth:`~EOGCleaner.transform`.
    %(picks)s
    %(eog)s
    annotate : bool
        Whether to add each ``"blink"`` and ``"saccade"`` of the uncleaned recording to
        the result's annotations, beside those that it has. Only for a Raw; for Epochs,
        see :func:`ocular_metadata`.
    %(copy)s
    %(n_jobs)s
    %(verbose)s
    **params : dict
        Parameters of the method's class, such as ``order=5``.

    Returns
    -------
    inst : instance of Raw | Epochs | Evoked
        The cleaned recording.

    Examples
    --------
    >>> raw = clean_eog(raw)  # doctest: +SKIP
    >>> raw = clean_eog(raw, "rls", eog=[("VEOGu", "VEOGl"), "HEOG"])  # doctest: +SKIP
    """
    shared = {"picks": picks, "eog": eog, "n_jobs": n_jobs}
    given = {name: value for name, value in shared.items() if value is not None}
    cleaner = make_cleaner(method, **given, **params)
    check_choice("annotate", annotate, (True, False))
    if not annotate:
        return cleaner.fit_transform(inst, copy=copy, verbose=verbose)
    if not isinstance(inst, mne.io.BaseRaw):
        raise TypeError(
            f"annotate=True needs a Raw; got {type(inst).__name__}. Clean the Raw "
            "before epoching, or call ocular_metadata(epochs) before the cleaning for "
            "the events of each epoch."
        )
    with log_level(SILENT):  # the cleaner gives the same warnings
        table = ocular_events_table(inst, picks=cleaner.picks, eog=cleaner.eog)
    cleaned = cleaner.fit_transform(inst, copy=copy, verbose=verbose)
    add_annotations(cleaned, table)
    return cleaned
