"""Checks of scalar arguments, with messages that name the cause."""

import math
import numbers
import operator
from collections.abc import Callable, Collection, Iterable
from typing import Any


def listed(items: Iterable[Any], most: int, show: Callable[[Any], object] = str) -> str:
    """The first few, for a message."""
    every = list(items)
    more = f" and {len(every) - most:,} more" if len(every) > most else ""
    return ", ".join(str(show(item)) for item in every[:most]) + more


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"unknown {name} {value!r}: choose from {', '.join(choices)}")


def check_integer(name: str, value: Any, minimum: int) -> int:
    if type(value) is int and value >= minimum:
        return value
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise TypeError(f"{name} must be an integer, got {value!r}")
    if value < minimum:
        raise ValueError(f"{name} must be at least {minimum}, got {value}")
    return operator.index(value)


def check_length(name: str, value: Any, least: float = 0.0) -> float:
    if type(value) is float and value >= least:
        return value
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, got {value!r}")
    if math.isnan(value) or value < least:
        raise ValueError(f"{name} must be {'a number' if least else 'zero or more'}, got {value}")
    return float(value)
