"""pyworld's defaults and sizes, and the checks of its arguments."""

import math
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..pipeline.options import RATE_LIMITS, WORLD_F0_FLOOR, world_fft_size

Array = NDArray[np.float64]

default_frame_period = 5.0
default_f0_floor = WORLD_F0_FLOOR
default_f0_ceil = 800.0


def get_cheaptrick_fft_size(fs: int, f0_floor: float = default_f0_floor) -> int:
    """The power of two that holds three periods of ``f0_floor``."""
    return world_fft_size(positive("fs", fs, 24000), positive("f0_floor", f0_floor, 71))


def get_cheaptrick_f0_floor(fs: int, fft_size: int) -> float:
    """The lowest F0 that WORLD's own CheapTrick takes at this size. Ours has no such limit."""
    return 3.0 * fs / (fft_size - 3.0)


def positive(name: str, value: Any, example: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise ValueError(f"{name} must be a number above 0, got {value!r}; try {name}={example}")
    return float(value)


def checked_rate(fs: Any) -> int:
    rate, (low, high) = positive("fs", fs, 24000), RATE_LIMITS
    if not (rate.is_integer() and low <= rate <= high):
        raise ValueError(f"fs must be a whole number from {low} to {high}, got {fs!r}")
    return int(rate)


def checked_fft_size(fft_size: Any) -> int:
    size = positive("fft_size", fft_size, 1024)
    if not (size % 2 == 0 and size <= 2**16):
        raise ValueError(f"fft_size must be even and at most 65536, got {fft_size!r}")
    return int(size)


def checked_array(name: str, value: ArrayLike, *axes: str, finite: bool = True) -> Array:
    """As float64. Its first axis may not be empty."""
    array = np.asarray(value)
    if array.dtype.kind not in "fiu":
        raise TypeError(f"{name} must hold real numbers, got {array.dtype}")
    if array.ndim != len(axes) or len(array) == 0:
        advice = "; for several channels try x.mean(1)" if name == "x" and array.ndim == 2 else ""
        raise ValueError(f"{name} must have shape ({', '.join(axes)}), got {array.shape}{advice}")
    if finite and not np.isfinite(array).all():
        raise ValueError(f"{name} holds NaN or infinity; try np.nan_to_num({name})")
    return array.astype(np.float64, copy=False)
