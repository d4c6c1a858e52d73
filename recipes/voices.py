"""What the made voices of the recipes and the tests share."""

from collections.abc import Iterable

import numpy as np
from scipy import signal

from .data import Array

# The centre and the width of each, in Hz.
Formants = Iterable[tuple[float, float]]


def resonator(centre: float, width: float, rate: float) -> list[float]:
    """The denominator of a pair of poles."""
    radius = np.exp(-np.pi * width / rate)
    return [1, -2 * radius * np.cos(2 * np.pi * centre / rate), radius**2]


def through_formants(source: Array, formants: Formants, rate: float) -> Array:
    """A held vowel from ``source`` ``(..., time)``."""
    for centre, width in formants:
        source = signal.lfilter([1], resonator(centre, width, rate), source)
    return source
