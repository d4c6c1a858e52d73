"""What the envelope needs to know of the noise in a voice."""

import math

import torch
from torch import Tensor

from ..aperiodicity.bands import BandPooling, Powers
from ..aperiodicity.comb import CombMeasure
from ..aperiodicity.measure import USABLE_BAND
from ..dsp.constants import Constant
from ..dsp.spectra import neighbours
from .harmonic_bands import HarmonicBands

# Hz. The F0 at which a frame with no voice is analysed.
NOISE_F0 = 140.0
# In F0. Under the first, noise is what the recording has there; over the second, a share.
LOW_BAND = (0.4, 0.85)
# Bins into which the window spreads an offset. They take the value of the next.
OFFSET_BINS = 2


class HarmonicShares(BandPooling):
    """The noise share in each of ``bands``."""

    def __init__(self, sample_rate: int, f0_min: float) -> None:
        super().__init__()
        self.bands = HarmonicBands(int(sample_rate / 2 / min(f0_min, NOISE_F0)))
        self.edges, self.top = Constant(self.bands.edges), USABLE_BAND * sample_rate
        self.bins = self.bands.count

    def forward(self, powers: Powers, f0: Tensor) -> Tensor:
        edges, top = self.edges.like(f0) * f0, torch.full_like(f0, self.top)
        # What reaches over the usable band takes the value of the last harmonic under it.
        with_last = torch.cat([edges.clamp_max(self.top), top - f0, top], 2)
        noise, total = powers.in_bands(with_last, f0, self.top, neighbours)
        shares = (noise / total).clamp_max(1)
        return torch.where(edges[..., 1:] > self.top, shares[..., -1:], shares[..., :-2])


class LowDensity(BandPooling):
    """The power density in the bins under any F0, which lie ``spacing`` Hz apart."""

    def __init__(self, measure: CombMeasure, f0_max: float) -> None:
        super().__init__()
        self.spacing, self.to_density = measure.spacing, measure.to_density
        self.bins = math.ceil(LOW_BAND[1] * max(f0_max, NOISE_F0) / self.spacing) + 2

    def forward(self, powers: Powers, f0: Tensor) -> Tensor:
        density = powers.total.power[..., OFFSET_BINS : self.bins] * self.to_density
        return torch.cat([density[..., :1].expand(-1, -1, OFFSET_BINS), density], 2)
