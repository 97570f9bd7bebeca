"""What an estimator is promised, and clear errors for one that breaks its contract."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NoReturn

import numpy as np

from .._typing import Array
from ..recording import Segment
from ..recording.segment import split


class _Withheld(np.ndarray):
    """No references, where computing with none would pass for a result."""

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise ValueError(
            "_estimate uses segment.refs, which is filled only for a class that asks "
            "for it. Set _uses_refs = True in the class."
        )

    __array_ufunc__ = __array_function__ = __getitem__ = __iter__ = _refuse


def stretch_by_stretch(
    estimate: Callable[[Segment], Array],
) -> Callable[[Segment], Array]:
    """Wrap an estimator so that it gets only unbroken segments."""

    def joined(segment: Segment) -> Array:
        parts = [*map(estimate, split(segment))]
        return parts[0] if len(parts) == 1 else np.hstack(parts)

    return joined


def checked(
    estimate: Callable[[Segment], Array], name: str, withheld: bool
) -> Callable[[Segment], Array]:
    """Wrap an estimator; with ``withheld``, it may not use the references."""
    return partial(_run, estimate, name, withheld)


def _run(
    estimate: Callable[[Segment], Array], name: str, withheld: bool, segment: Segment
) -> Array:
    if withheld:
        segment = replace(segment, refs=segment.refs.view(_Withheld))
    artifact = np.asarray(estimate(segment), float)
    if artifact.shape != segment.data.shape:
        raise ValueError(
            f"{name}._estimate must return an array shaped like segment.data, "
            f"{segment.data.shape}; got {artifact.shape}."
        )
    return artifact
