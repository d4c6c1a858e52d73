"""The paper's way to a first contour."""

import sys

from torch import Tensor, nn

from ..core.chunks import Footprint, run_stage
from ..core.contour import Contour
from ..core.options import Options
from ..core.units import CONTOUR_HOP, SearchRange, octave_range
from ..front_end.channels import Channels
from ..front_end.probability import PaperMaps
from .mixing import ChannelMix
from .paper_tracker import PaperTracker

# The paper has no voicing. Ours for it is logistic in the mix's log variance and the log
# amplitude under the row's loudest, by logistic regression on arctic: two weights, a bias.
BY_VARIANCE, BY_LEVEL, BIAS = -0.70, 1.99, -1.50


class PaperContour(nn.Module):
    """Maps, tracker and mix as published. The tracker looks at the whole row."""

    def __init__(self, options: Options) -> None:
        super().__init__()
        octaves = octave_range(options.f0_min, options.f0_max)
        self.maps = PaperMaps(octaves)
        self.tracker = PaperTracker(octaves, options.f0_min, options.f0_max)
        self.mix = ChannelMix(octaves)
        self.footprint = Footprint(CONTOUR_HOP, sys.maxsize, sys.maxsize, 5 * len(octaves))

    def forward(self, signal: Tensor, valid: Tensor, search: SearchRange) -> Contour:
        """As :meth:`Tracker.forward`, but it searches the range that it was built for."""
        *planes, probability = (plane.mT for plane in run_stage(self.maps, signal))
        channels = Channels(*planes)
        amplitude = (channels.power * self.tracker.allowed.like(valid)).sum(-1).sqrt()
        channel = self.tracker(channels.log_frequency, probability, amplitude * valid)
        log_f0, variance = self.mix(channels, self.tracker.centres.like(valid)[channel])
        level = amplitude / (amplitude * valid).amax(-1, keepdim=True)
        logit = BY_VARIANCE * variance.log() + BY_LEVEL * level.log() + BIAS
        return Contour(log_f0, variance, logit.sigmoid() * valid)
