"""Checks of single numbers, for the modules, for ``world`` and for the command's flags."""

import math
import operator
from numbers import Real
from typing import Any


def checked_integer(name: str, value: Any, example: int, low: int, high: float = math.inf) -> int:
    try:
        if isinstance(value, bool):
            raise TypeError
        number = operator.index(value)
    except TypeError:
        if isinstance(value, float) and low <= value < high:
            example = round(value)
        raise TypeError(f"{name} must be an integer, got {value!r}; try {name}={example}") from None
    checked_number(name, number, example, low, high)
    return number


def checked_number(
    name: str, value: Any, example: float, low: float = -math.inf, high: float = math.inf
) -> float:
    """Also from an array or a tensor that holds one number, as ``np.load`` gives."""
    if hasattr(value, "item") and math.prod(value.shape) == 1:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, got {value!r}; try {name}={example}")
    if not (low <= float(value) <= high and math.isfinite(value)):
        ends = [f"{word} {x:g}" for word, x in (("least", low), ("most", high)) if math.isfinite(x)]
        limits = f"from {low:g} to {high:g}" if ends[1:] else f"at {ends[0]}" if ends else "finite"
        raise ValueError(f"{name} must be {limits}, got {value}; try {name}={example}")
    return float(value)


def checked_positive(name: str, value: Any, example: float) -> float:
    if not (number := checked_number(name, value, example)) > 0:
        raise ValueError(f"{name} must be above 0, got {value}; try {name}={example}")
    return number
