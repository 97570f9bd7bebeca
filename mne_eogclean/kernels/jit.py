"""Compilation on first use, so that importing the package does not import numba.

A user waits for it on every new machine. Loops over scalars compile quickly, while each
allocation, slice or NumPy function in a kernel adds to the wait: leave those to its
caller. An index cast to ``np.uintp`` has no sign to test, so its loop is vectorised.

A cached kernel is compiled anew only when its own file changes. So it must neither read
a constant nor call a kernel of another file: pass such constants as arguments.
"""

import functools
import logging
import pkgutil
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])

_LOCK = threading.Lock()
_ONCE = "once for this installation"
_ALWAYS = "as in every run until NUMBA_CACHE_DIR names a writable folder"


@functools.cache
def _log_compilations() -> None:
    """Have MNE's log tell of each kernel that is not found in the cache."""
    from numba.core import event

    class Listener(event.Listener):
        def on_start(self, event: Any) -> None:
            kernel = event.data["dispatcher"]
            if kernel.py_func.__module__.startswith("mne_eogclean."):
                when = _ONCE if kernel.stats.cache_path else _ALWAYS
                name = kernel.py_func.__name__.strip("_")
                logging.getLogger("mne").info(f"Compiling the kernel {name}, {when}")

        def on_end(self, event: Any) -> None:
            pass

    event.register("numba:compile", Listener())


class _Deferred:
    """Stands in for a kernel until some kernel of its module is called."""

    def __init__(self, function: Callable[..., Any], fastmath: bool) -> None:
        functools.update_wrapper(self, function)
        self.function, self.fastmath = function, fastmath
        self.compiled: Any = None
        self.ready = False

    def bind(self) -> Any:
        import numba

        if self.compiled is None:
            _log_compilations()
            options = {"nogil": True, "fastmath": self.fastmath, "error_model": "numpy"}
            njit: Any = numba.njit
            self.compiled = njit(self.function, **options)
            with suppress(Exception):  # without a writable folder, there is no cache
                from .cache import KernelCache

                self.compiled._cache = KernelCache(self.function, options)
            # Kernels that call each other must find numba's objects, not stand-ins.
            scope = self.function.__globals__
            for name, value in list(scope.items()):
                if isinstance(value, _Deferred):
                    scope[name] = value.bind()
        return self.compiled

    def __reduce__(self) -> tuple[Any, ...]:
        name = f"{self.function.__module__}:{self.function.__name__}"
        return pkgutil.resolve_name, (name,)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        if not self.ready:  # a stream must not wait for a lock that its fit holds
            with _LOCK:
                self.bind()
            self.ready = True
        return self.compiled(*args, **kwargs)


def jit(function: F) -> F:
    """Compile a kernel of finite data; it may reorder sums, to vectorise them."""
    return cast(F, _Deferred(function, fastmath=True))


def jit_exact(function: F) -> F:
    """Compile a kernel that needs IEEE arithmetic, such as tests for NaN."""
    return cast(F, _Deferred(function, fastmath=False))
