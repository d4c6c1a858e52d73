"""Synthesis under pyworld's name."""

import numpy as np
import torch
from numpy.typing import ArrayLike

from . import modules
from .conventions import Array, checked_array, checked_rate, default_frame_period, positive


def synthesize(
    f0: ArrayLike,
    spectrogram: ArrayLike,
    aperiodicity: ArrayLike,
    fs: int,
    frame_period: float = default_frame_period,
) -> Array:
    """A waveform of one ``frame_period`` for each frame. Its noise is the same at every call."""
    hertz, fs = checked_array("f0", f0, "frames", finite=False), checked_rate(fs)
    power = checked_array("spectrogram", spectrogram, "frames", "bins")
    ratios = checked_array("aperiodicity", aperiodicity, "frames", "bins")
    if power.shape != ratios.shape or len(power) != len(hertz) or power.shape[1] < 2:
        raise ValueError(
            f"spectrogram and aperiodicity must both have shape ({len(hertz)}, bins), as f0 has "
            f"{len(hertz)} frames; got {power.shape} and {ratios.shape}"
        )
    if (power < 0).any():
        raise ValueError("spectrogram must not be negative: it is power; for a log try np.exp")
    period = positive("frame_period", frame_period, 5)
    hop, length = modules.to_hop(period / 1000, fs), int(len(hertz) * period * fs / 1000)
    vocoder = modules.vocoder(
        fs, hop, 2 * power.shape[1] - 2, modules.FLOORS[0], modules.CEILINGS[0]
    )
    # WORLD holds the last frame to the end.
    held = [modules.to_tensor(np.concatenate([x, x[-1:]])) for x in (hertz, power, ratios)]
    noise = torch.Generator().manual_seed(0)
    waveform = vocoder.synthesize(held[0], held[1].T, held[2].T, max(length, 1), noise)
    return modules.to_array(waveform[:length])
