"""What the envelope needs to know of the noise in a voice."""

import math

import torch
from torch import Tensor

from ..aperiodicity.bands import Aperiodicity, neighbours
from ..aperiodicity.comb import CombMeasure
from ..aperiodicity.measure import Spectra
from .harmonic_bands import HarmonicBands

# Hz. The F0 at which a frame with no voice is analysed.
NOISE_F0 = 120.0
# In F0. Under the first, noise is what the recording has there; over the second, a share.
LOW_BAND = (0.4, 0.85)
# Bins into which the window spreads an offset. They take the value of the next.
OFFSET_BINS = 2


class HarmonicNoise(Aperiodicity):
    """The noise share in each of ``bands``, followed by the power density of the lowest bins."""

    measure: CombMeasure

    def __init__(self, sample_rate: int, f0_min: float, f0_max: float) -> None:
        self.bands = HarmonicBands(int(sample_rate / 2 / min(f0_min, NOISE_F0)))
        edges = self.bands.edges.tolist()
        super().__init__(CombMeasure(sample_rate, f0_min), sample_rate, "harmonics", edges)
        self.low_bins = math.ceil(LOW_BAND[1] * max(f0_max, NOISE_F0) / self.measure.spacing) + 2

    def _shares(self, spectra: Spectra, f0: Tensor) -> Tensor:
        edges, top = self.layout.like(f0) * f0, torch.full_like(f0, self.top)
        # What reaches over the usable band takes the value of the last harmonic under it.
        with_last = torch.cat([edges.clamp_max(self.top), top - f0, top], 2)
        ratios = self._ratios(spectra, with_last, f0, neighbours).clamp_max(1)
        shares = torch.where(edges[..., 1:] > self.top, ratios[..., -1:], ratios[..., :-2])
        density = spectra.total[..., OFFSET_BINS : self.low_bins] * self.measure.to_density
        return torch.cat([shares, density[..., :1].expand(-1, -1, OFFSET_BINS), density], 2)
