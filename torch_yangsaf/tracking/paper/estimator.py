"""The paper's way from its maps to a first contour."""

import torch
from torch import Tensor, nn

from ...core.contour import Contour
from ...core.units import octave_range
from ...front_end.channels import Channels
from ..mixing import ChannelMix
from .tracker import PaperTracker

# The paper has no voicing. Ours for it is logistic in the mix's log variance and the log
# amplitude under the row's loudest, by logistic regression on arctic: two weights, a bias.
PAPER_VOICING = (-0.70, 1.99, -1.50)


class PaperEstimator(nn.Module):
    """Tracker and mix as published. It looks at the whole row."""

    def __init__(self, f0_min: float, f0_max: float) -> None:
        super().__init__()
        octaves = octave_range(f0_min, f0_max)
        self.tracker = PaperTracker(octaves, f0_min, f0_max)
        self.mix = ChannelMix(octaves)

    def forward(self, channels: Channels, probability: Tensor, valid: Tensor) -> Contour:
        """From maps ``(batch, frames, channels)``. ``valid`` ``(batch, frames)`` is 1 inside."""
        amplitude = (channels.power * self.tracker.allowed.like(valid)).sum(-1).sqrt()
        channel = self.tracker(channels.log_frequency, probability, amplitude * valid)
        log_f0, variance = self.mix(channels, self.tracker.centres.like(valid)[channel])
        level = amplitude / (amplitude * valid).amax(-1, keepdim=True)
        by_variance, by_level, bias = PAPER_VOICING
        voicing = torch.sigmoid(by_variance * variance.log() + by_level * level.log() + bias)
        return Contour(log_f0, variance, voicing * valid)
