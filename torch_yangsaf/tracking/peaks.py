"""The default tracker. The network has weighed continuity, so each frame takes its best peak."""

import torch
from torch import Tensor

from ..core.units import CENTS, SearchRange, log_frequencies
from ..dsp.constants import Constant, ConstantModule, ramp
from ..dsp.power import add_floor
from ..dsp.precision import product
from .evidence.harmonics import BINS_PER_CHANNEL

# Bins to either side that make up a peak: 200 cents.
PEAK_REACH = 4
# A peak counts less by F0 to this power. Where a voice falters, the longer period is the truer.
LOW_PREFERENCE = 1.0
# Log F0 by which a peak may lie outside the search range.
PEAK_OVERHANG = 60 / CENTS
# A frame with this much probability inside the search range keeps all its voicing.
ENOUGH_INSIDE = 0.5


class PeakPicker(ConstantModule):
    """Finds the centre of the heaviest peak in the search range."""

    def __init__(self, octaves: range) -> None:
        super().__init__()
        bins = log_frequencies(octaves, BINS_PER_CHANNEL)
        self.bins = Constant(bins)
        apart = (ramp(len(bins))[:, None] - ramp(len(bins))).abs()
        triangle = (1 - apart / (PEAK_REACH + 1)).relu()
        self.to_weights = Constant(triangle * torch.exp(-LOW_PREFERENCE * bins)[:, None])
        self.peaks = Constant(apart <= PEAK_REACH)

    def forward(self, probability: Tensor, search: SearchRange) -> tuple[Tensor, Tensor]:
        """Log F0 for ``(batch, frames, bins)``, and 1, or less if the voice is out of range.

        The gradient passes through the peak's centre, not through the choice.
        """
        bins, (low, high) = self.bins.like(probability), search.logs
        is_inside = (bins >= low - PEAK_OVERHANG) & (bins <= high + PEAK_OVERHANG)
        allowed = add_floor(probability, 1e-9) * is_inside
        top = product(allowed.detach(), self.to_weights.like(allowed)).max(2).indices
        peak = allowed * self.peaks.like(allowed)[top]
        centre = (peak * bins).sum(2) / peak.sum(2)
        return centre, (allowed.sum(2) / ENOUGH_INSIDE).clamp_max(1)
