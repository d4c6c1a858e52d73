"""Changing a recording's rate with torchaudio, a block at a time."""

import math

import numpy as np
import torch
from numpy.typing import NDArray

from ..dsp.framing import ceil_div, excerpt
from ..files.errors import InputError, cause

# Zero crossings to either side, roll-off and beta. torchaudio's default filter aliases at
# -40 dB, which would read as noise.
CROSSINGS, ROLLOFF, BETA = 32, 0.95, 10.0
# Entries in torchaudio's kernel, which grows with the rates' reduced ratio.
LARGEST_KERNEL = 2**26
# Samples resampled at a time. Without oneDNN each takes some 300 bytes.
BLOCK = 2**18


def require_resampler() -> None:
    try:
        import torchaudio  # noqa: F401
    except (ImportError, OSError, RuntimeError) as error:
        raise InputError(
            f"--sample-rate needs torchaudio, which does not import ({cause(error)}); "
            "pip install torchaudio, in the build that matches your torch"
        ) from None


def resampled(samples: NDArray[np.float32], rate: int, new_rate: int) -> NDArray[np.float32]:
    from torchaudio.functional import resample

    down, up = rate // math.gcd(rate, new_rate), new_rate // math.gcd(rate, new_rate)
    if down * up > LARGEST_KERNEL:
        raise InputError(
            f"{rate} Hz is no simple ratio of {new_rate} Hz; try without --sample-rate"
        )
    # In periods of the ratio. Each block designs the kernel anew, so it must outweigh that.
    margin, core = math.ceil(CROSSINGS / ROLLOFF / min(up, down)) + 1, max(BLOCK // down, up)
    periods, source = ceil_div(len(samples), down), torch.from_numpy(samples)
    result = np.empty(periods * up, np.float32)
    for first in range(0, periods, core):
        last = min(first + core, periods)
        block = excerpt(source, (first - margin) * down, (last + margin) * down)
        block = resample(block, down, up, CROSSINGS, ROLLOFF, "sinc_interp_kaiser", BETA)
        result[first * up : last * up] = block[margin * up :][: (last - first) * up].numpy()
    return result[: ceil_div(len(samples) * up, down)]
