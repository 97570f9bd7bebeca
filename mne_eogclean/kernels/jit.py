"""Compilation on first use, so that importing the package does not import numba."""

import functools
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])

_LOCK = threading.Lock()


class _Deferred:
    """Stands in for a kernel until some kernel of its module is called."""

    def __init__(self, function: Callable[..., Any], fastmath: bool) -> None:
        functools.update_wrapper(self, function)
        self.function, self.fastmath = function, fastmath
        self.compiled: Any = None

    def bind(self) -> Any:
        import numba

        if self.compiled is None:
            options = {"nogil": True, "fastmath": self.fastmath, "error_model": "numpy"}
            njit: Any = numba.njit
            try:
                self.compiled = njit(self.function, cache=True, **options)
            except RuntimeError:  # nowhere to write the cache
                self.compiled = njit(self.function, **options)
            # Kernels that call each other must find numba's objects, not stand-ins.
            scope = self.function.__globals__
            for name, value in list(scope.items()):
                if isinstance(value, _Deferred):
                    scope[name] = value.bind()
        return self.compiled

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        with _LOCK:
            compiled = self.bind()
        return compiled(*args, **kwargs)


def jit(function: F) -> F:
    """Compile a kernel of finite data; it may reorder sums, to vectorise them."""
    return cast(F, _Deferred(function, fastmath=True))


def jit_exact(function: F) -> F:
    """Compile a kernel that needs IEEE arithmetic, such as tests for NaN."""
    return cast(F, _Deferred(function, fastmath=False))
