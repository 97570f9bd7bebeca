"""Reading saved cleaners, and telling them apart."""

import os
import weakref
import zipfile
from pathlib import Path

from .cleaner import state
from .cleaner.archive import Refused, Saved, digest, read_archive
from .cleaner.base import EOGCleaner
from .cleaner.changes import note_settings
from .cleaner.steps import check_params
from .methods import METHODS, NAMES, method_class, method_name

# Run records name a cleaner by its digest, which a migration must not change.
_stored_as: "weakref.WeakKeyDictionary[EOGCleaner, dict[str, str]]"
_stored_as = weakref.WeakKeyDictionary()


def fingerprint(cleaner: EOGCleaner) -> str:
    """Return a digest of what a cleaner has learned."""
    now = digest(state.dump(cleaner))
    return _stored_as.get(cleaner, {}).get(now, now)


def read_cleaner(
    fname: str | os.PathLike[str], *, cls: type[EOGCleaner] | None = None
) -> EOGCleaner:
    """Read a cleaner that :meth:`EOGCleaner.save` wrote.

    Nothing in the file is run or imported.

    Parameters
    ----------
    fname : path-like
        The ``.npz`` file.
    cls : subclass of EOGCleaner | None
        The cleaner's class. It is needed only if that is a class of your own.

    Returns
    -------
    cleaner : instance of EOGCleaner
        The fitted cleaner, which gives the same output as the saved one.
    """
    path = Path(fname).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    with path.open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                saved = read_archive(archive)
            return _restore(_class(saved.method, cls), saved)
        except Refused as error:
            raise ValueError(f"Cannot read {path}: {error}") from None
        except Exception as error:  # damage shows in many ways, in zipfile and NumPy
            raise ValueError(
                f"Cannot read {path}: it is truncated, damaged, or not a saved cleaner "
                f"({type(error).__name__}: {error}). Save the cleaner again."
            ) from error


def _class(method: str, cls: type[EOGCleaner] | None) -> type[EOGCleaner]:
    method = NAMES.get(method, method)
    if cls is None and method in METHODS:
        return method_class(method)
    if cls is None:
        raise Refused(
            f"this release has no method {method!r}. If it is a class of your own, use "
            "read_cleaner(fname, cls=YourClass); otherwise upgrade mne-eogclean."
        )
    # A user's class may have moved to another module.
    if method_name(cls).rpartition(".")[2] != method.rpartition(".")[2]:
        raise Refused(f"it holds {method!r}, but cls is {cls.__name__}.")
    return cls


def _restore(cls: type[EOGCleaner], saved: Saved) -> EOGCleaner:
    cleaner = cls(**saved.params)
    for name, value in state.load(cls, saved.learned, saved.version).items():
        if not state.is_learned(name) or callable(getattr(cls, name, None)):
            raise ValueError(f"{name!r} is not a learned attribute")
        setattr(cleaner, name, value)
    check_params(cleaner)
    note_settings(cleaner)
    _stored_as[cleaner] = {digest(state.dump(cleaner)): digest(saved.learned)}
    return cleaner
