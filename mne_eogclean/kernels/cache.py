"""Numba's cache of compiled kernels, made safe against missing or damaged files.

A cache only saves time. Whatever goes wrong with it, the kernel is compiled instead.
Numba has no public hook for this, so its classes are extended.
"""

import hashlib
import logging
import pickle
from collections.abc import Callable
from typing import Any

import numba
from numba.core import caching, serialize


class KernelCache(caching.FunctionCache):
    """The cache of one kernel, in which a failure to load or save is no error."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        super().__init__(function)
        self._kernel_name = function.__name__.strip("_")
        self._cache_file: Any = _VerifiedFiles(self._cache_file, options)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Return the cached kernel for a signature, or None to have it compiled."""
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling a damaged file can raise any type
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        """Save a compiled kernel if possible."""
        try:
            super().save_overload(sig, data)
        except Exception as error:
            logging.getLogger("mne").info(
                f"The kernel {self._kernel_name} could not be cached ({error}). It is "
                "compiled in every run until NUMBA_CACHE_DIR names a writable folder"
            )


class _VerifiedFiles:
    """Wraps a kernel's index and data files, and refuses data that are not as saved.

    Numba runs whatever machine code a data file holds. It also writes the index first,
    so on a full disk a new index can point to the data of an older release. Each entry
    therefore carries a checksum, and says what it was compiled from.
    """

    def __init__(self, files: Any, options: dict[str, Any]) -> None:
        self._files = files
        self._versions = numba.__version__, files._source_stamp
        # The options are set in another file than the kernel, so its stamp misses them.
        self._options = tuple(sorted(options.items()))

    def load(self, key: Any) -> Any:
        entry = self._files.load((key, self._options))
        if entry is None:
            return None
        checksum, content = entry
        if hashlib.sha256(content).digest() != checksum:
            return None
        origin, data = pickle.loads(content)
        return data if origin == self._origin(key) else None

    def save(self, key: Any, data: Any) -> None:
        content = serialize.dumps((self._origin(key), data))
        entry = hashlib.sha256(content).digest(), content
        try:
            self._files.save((key, self._options), entry)
        except Exception:  # saving reads the index, so replace one that is damaged
            self.flush()
            self._files.save((key, self._options), entry)

    def flush(self) -> None:
        self._files.flush()

    def _origin(self, key: Any) -> tuple[Any, ...]:
        return key, self._options, self._versions
