"""Low-band levels at every subframe, which time a voice's start and end between frames."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor

from ...core.units import ANALYSIS_RATE, CONTOUR_HOP, SUBFRAMES
from ...dsp.constants import Constant, ConstantModule, ramp, table
from ...dsp.framing import in_groups
from ...dsp.power import add_floor
from ...dsp.precision import product
from ...dsp.windows import hann, taps

# Samples to either side: a window of 20 ms. Its filters lie this many Hz apart.
REACH, SPACING = 64, 80
# Filters in each band, from the lowest up.
BAND_SIZES = (2, 2, 3, 5)
ONSET_COUNT = SUBFRAMES * len(BAND_SIZES)


class OnsetLevels(ConstantModule):
    """Band powers under 1 kHz, every 5 ms."""

    def __init__(self) -> None:
        super().__init__()
        time, centres = taps(REACH), SPACING * ramp(1, sum(BAND_SIZES) + 1) / ANALYSIS_RATE
        filters = hann(time, REACH) / REACH * torch.exp(2j * math.pi * centres[:, None] * time)
        self.kernels = Constant(torch.cat([filters.real, filters.imag]).unsqueeze(1))
        band = table(number for number, size in enumerate(BAND_SIZES) for _ in range(size))
        self.bands = Constant(band.repeat(2)[:, None] == ramp(len(BAND_SIZES)))

    def forward(self, signal: Tensor) -> Tensor:
        """Log power ``(batch, frames, ONSET_COUNT)`` of ``(batch, frames * TRACKER_HOP)``."""
        parts = F.conv1d(signal.unsqueeze(1), self.kernels.like(signal), None, CONTOUR_HOP, REACH)
        power = product(parts.square().mT, self.bands.like(signal))
        return in_groups(add_floor(power).log(), SUBFRAMES, 1).flatten(2)
