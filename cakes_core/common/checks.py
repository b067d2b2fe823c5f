"""Checks of scalar arguments, with messages that name the cause."""

import math
import numbers
import operator
from collections.abc import Collection, Sequence
from typing import Any


class OptionError(ValueError):
    """A ValueError that the caller could settle by passing an option.

    `options` are (name, value) pairs, and `text` has a ``{}`` for each. As a string, the error spells them as keyword
    arguments. A command line can spell them as flags.
    """

    def __init__(self, text: str, options: Sequence[tuple[str, str]]) -> None:
        super().__init__(text, options)
        self.text, self.options = text, options

    def __str__(self) -> str:
        return self.text.format(*(f'{name}="{value}"' for name, value in self.options))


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
