"""Synthesis under pyworld's name."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from ..core.contour import LOWEST_F0
from ..core.numbers import checked_positive
from . import modules
from .conventions import Array, checked_array, checked_rate, default_frame_period, finite

# A frame whose first bin of aperiodicity is above this has no periodic part.
NOISE_ONLY = 0.999


def synthesize(
    f0: ArrayLike,
    spectrogram: ArrayLike,
    aperiodicity: ArrayLike,
    fs: int,
    frame_period: float = default_frame_period,
) -> Array:
    """A waveform of one ``frame_period`` for each frame. Its noise is the same at every call.

    As in WORLD, the envelope's sign is ignored, and a frame whose ``aperiodicity[:, 0]``
    is above 0.999 keeps its noise alone.
    """
    hertz, fs = checked_array("f0", f0, "frames"), checked_rate(fs)
    power = finite("spectrogram", spectrogram, "frames", "bins")
    ratios = finite("aperiodicity", aperiodicity, "frames", "bins")
    if power.shape != ratios.shape or len(power) != len(hertz) or power.shape[1] < 2:
        raise ValueError(
            f"spectrogram and aperiodicity must both have shape ({len(hertz)}, bins), as f0 has "
            f"{len(hertz)} frames; got {power.shape} and {ratios.shape}"
        )
    period = checked_positive("frame_period", frame_period, 5)
    length = int(len(hertz) * period * fs / 1000)
    if length == 0:
        return np.zeros(0)
    if (power < 0).mean() > 0.5:
        said = "spectrogram is mostly negative; it is power, so for a log try np.exp"
        warnings.warn(said, stacklevel=2)
    power, ratios = np.abs(power), ratios.clip(0, 1)
    without_pulses = (ratios[:, 0] > NOISE_ONLY) & (hertz >= LOWEST_F0)
    power[without_pulses] *= ratios[without_pulses] ** 2
    ratios[without_pulses] = 1
    # WORLD holds the last frame to the end.
    hertz, power, ratios = (np.concatenate([x, x[-1:]]) for x in (hertz, power, ratios))
    return modules.waveform(hertz, power, ratios, modules.grid_of(fs, period / 1000), length)
