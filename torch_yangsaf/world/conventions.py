"""pyworld's defaults and sizes, and the checks of its arguments."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..core.numbers import checked_number, checked_positive
from ..core.options import WORLD_F0_FLOOR, world_fft_size

Array = NDArray[np.float64]

default_frame_period = 5.0
default_f0_floor = WORLD_F0_FLOOR
default_f0_ceil = 800.0


def get_cheaptrick_fft_size(fs: int, f0_floor: float = default_f0_floor) -> int:
    """The power of two that holds three periods of ``f0_floor``."""
    return world_fft_size(checked_rate(fs), checked_positive("f0_floor", f0_floor, 71))


def get_cheaptrick_f0_floor(fs: int, fft_size: int) -> float:
    """The lowest F0 that WORLD's own CheapTrick takes at this size. Ours has no such limit."""
    room = int(checked_number("fft_size", fft_size, 1024)) - 3.0
    return 3.0 * checked_rate(fs) / room if room else math.inf


def whole(name: str, value: Any, example: int) -> int:
    """From 1 up. A fraction is dropped, as pyworld drops it."""
    return int(checked_number(name, value, example, 1))


def checked_rate(fs: Any) -> int:
    return whole("fs", fs, 24000)


def checked_array(name: str, value: ArrayLike, *axes: str) -> Array:
    """As float64."""
    array = np.asarray(value)
    if array.dtype.kind not in "fiu":
        raise TypeError(f"{name} must hold real numbers, got {array.dtype}")
    if array.ndim != len(axes):
        advice = "; for several channels try x.mean(1)" if name == "x" and array.ndim == 2 else ""
        raise ValueError(f"{name} must have shape ({', '.join(axes)}), got {array.shape}{advice}")
    return array.astype(np.float64, copy=False)


def finite(name: str, value: ArrayLike, *axes: str) -> Array:
    """Likewise. Pyworld would spread NaN over its result without a word."""
    if not np.isfinite(array := checked_array(name, value, *axes)).all():
        raise ValueError(f"{name} holds NaN or infinity; to read those as 0, try np.nan_to_num")
    return array


def bin_frequencies(fs: int, fft_size: int) -> Array:
    return np.arange(fft_size // 2 + 1, dtype=np.float64) * fs / fft_size


def interpolated(rows: Array, known: Array, wanted: Array) -> Array:
    """Each row's straight lines between ``known`` places, held beyond them."""
    place = np.interp(wanted, known, np.arange(len(known)))
    left = np.minimum(place.astype(int), len(known) - 2)
    before, after = rows[:, left], rows[:, left + 1]
    return np.ascontiguousarray(before + (after - before) * (place - left))
