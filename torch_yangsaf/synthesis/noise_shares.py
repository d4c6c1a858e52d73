"""What the envelope needs to know of the noise in a voice."""

import math

import torch
from torch import Tensor

from ..aperiodicity.bands import Aperiodicity
from ..aperiodicity.comb import CombMeasure
from ..aperiodicity.measure import Spectra

# Hz. The F0 at which a frame with no voice is analysed.
NOISE_F0 = 120.0
# In F0. Under the first, noise is what the recording has there; over the second, a share.
LOW_BAND = (0.4, 0.85)
# Bins into which the window spreads an offset. They take the value of the next.
OFFSET_BINS = 2


class HarmonicNoise(Aperiodicity):
    """Each harmonic's noise share, followed by the power density of the lowest bins."""

    measure: CombMeasure

    def __init__(self, sample_rate: int, f0_min: float, f0_max: float) -> None:
        numbers = range(1, int(sample_rate / 2 / min(f0_min, NOISE_F0)) + 1)
        super().__init__(CombMeasure(sample_rate, f0_min), sample_rate, "harmonics", numbers)
        self.harmonics = len(numbers)
        self.low_bins = math.ceil(LOW_BAND[1] * max(f0_max, NOISE_F0) / self.measure.spacing) + 2

    def _shares(self, spectra: Spectra, f0: Tensor) -> Tensor:
        density = spectra.total[..., OFFSET_BINS : self.low_bins] * self.measure.to_density
        held = density[..., :1].expand(-1, -1, OFFSET_BINS)
        return torch.cat([self._ratios(spectra, f0).clamp_max(1), held, density], 2)
