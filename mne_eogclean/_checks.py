"""Checks of parameters, whose errors give the argument, the rule and the value."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np


def check_number(
    name: str,
    value: Any,
    low: float,
    high: float = math.inf,
    *,
    integer: bool = False,
    above: bool = False,
    optional: bool = False,
) -> None:
    """Require ``low <= value <= high``; with ``above``, ``low`` itself is refused."""
    if value is None and optional:
        return
    rule = "an integer" if integer else "a number"
    rule += f" above {low:g}" if above else f" of at least {low:g}"
    if math.isfinite(high):
        rule += f" and at most {high:g}"
    if optional:
        rule += ", or None"
    message = f"{name} must be {rule}; got {value!r}."
    if isinstance(value, bool) or not isinstance(value, Integral if integer else Real):
        raise TypeError(message)
    number = float(value)
    within = low < number <= high if above else low <= number <= high
    if not (within and math.isfinite(number)):
        raise ValueError(message)


def check_numbers(name: str, value: Any, others: str) -> None:
    """Require a list of integers; ``others`` names the alternatives, for the error."""
    if np.ndim(value) != 1 or not all(
        isinstance(k, Integral) and not isinstance(k, bool) for k in value
    ):
        raise TypeError(
            f"{name} must be {others}, or a list of component numbers; got {value!r}."
        )


def existing(select: Any, count: int, what: str) -> list[int]:
    """Require indices from 0 to ``count - 1``, and return them sorted and unique."""
    if not all(0 <= k < count for k in select):
        raise ValueError(
            f"select={select!r} names {what} that do not exist: there are {count}, "
            "numbered from 0."
        )
    return sorted({int(k) for k in select})


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    """Require one of a few values."""
    is_array = getattr(value, "ndim", 0) > 0  # ``in`` would compare it by element
    if is_array or value not in list(choices):
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {listed}; got {value!r}.")
