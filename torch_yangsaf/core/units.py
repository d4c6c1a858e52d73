"""The rates and the frequency grid that all stages share.

They are fixed, so accuracy depends on neither the user's rate nor their hop.
"""

import math
from typing import NamedTuple

from torch import Tensor

from ..dsp.constants import ramp

# Hz. Keeps the harmonics that carry F0, and halves five times onto whole frames.
ANALYSIS_RATE = 6400
# Samples. 200 frames/s, the paper's rate, for the contour.
CONTOUR_HOP = 32
FRAME_RATE = ANALYSIS_RATE / CONTOUR_HOP
# Samples. 15 ms for the default tracker. The contour's frames are its subframes.
TRACKER_HOP = 96
SUBFRAMES = TRACKER_HOP // CONTOUR_HOP
# The paper's spacing, and its lowest channel in Hz.
CHANNELS_PER_OCTAVE = 12
BASE_FREQUENCY = 40.0
# Inside the stages a "log frequency" is the natural log of cycles per contour frame. That
# is near 0 for voices, where float32 is ten times finer than around the log of Hz.
# Cents in one such unit:
CENTS = 1200 / math.log(2)


def to_log(hertz: float) -> float:
    return math.log(hertz / FRAME_RATE)


def to_hertz(log_frequency: Tensor) -> Tensor:
    return log_frequency.exp() * FRAME_RATE


class SearchRange(NamedTuple):
    """In Hz."""

    low: float
    high: float

    @property
    def logs(self) -> tuple[float, float]:
        return to_log(self.low), to_log(self.high)

    @property
    def log_middle(self) -> float:
        return (to_log(self.low) + to_log(self.high)) / 2


def octave_range(f0_min: float, f0_max: float) -> range:
    """Octaves above 40 Hz that hold the search range; always 40 to 1208 Hz at least."""
    half_channel = 0.5 / CHANNELS_PER_OCTAVE
    low, high = (math.log2(f0 / BASE_FREQUENCY) + half_channel for f0 in (f0_min, f0_max))
    return range(min(math.floor(low), 0), max(math.floor(high), 4) + 1)


def log_frequencies(octaves: range, per_channel: int = 1) -> Tensor:
    """Log centre frequencies ``(channels * per_channel,)`` of evenly divided channels."""
    count = len(octaves) * CHANNELS_PER_OCTAVE * per_channel
    channel = (ramp(count) + 0.5) / per_channel - 0.5
    return to_log(BASE_FREQUENCY) + (octaves[0] + channel / CHANNELS_PER_OCTAVE) * math.log(2)
