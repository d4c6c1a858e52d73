"""Changing a recording's rate."""

import numpy as np
from numpy.typing import NDArray

from ..dsp.framing import ceil_div
from ..files.errors import InputError, cause


def require_resampler() -> None:
    try:
        import soxr  # noqa: F401
    except ImportError as error:
        raise InputError(f"resampling needs soxr ({cause(error)}); pip install soxr") from None


def resampled(samples: NDArray[np.float32], rate: int, new_rate: int) -> NDArray[np.float32]:
    """The result covers the whole recording, so its length is rounded up."""
    require_resampler()
    import soxr

    result: NDArray[np.float32] = soxr.resample(samples, rate, new_rate, "HQ")
    missing = ceil_div(len(samples) * new_rate, rate) - len(result)
    return np.pad(result, (0, missing)) if missing > 0 else result
