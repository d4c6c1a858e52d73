"""The way to a first contour, as the default goes it and as the paper does.

Each takes the signal ``(batch, frames * CONTOUR_HOP)`` and the mask ``valid``
``(batch, frames)``, and returns a :class:`Contour` at 200 frames/s.
"""

from torch import Tensor, nn

from ..core.chunks import run_stage
from ..core.contour import Contour
from ..core.options import Options
from ..core.units import SUBFRAMES, TRACKER_HOP, octave_range
from ..dsp.constants import with_child
from ..dsp.framing import ceil_div, excerpt
from ..front_end.channels import Channels
from ..front_end.probability import PaperMaps
from ..tracking.mixing import ChannelMix
from ..tracking.paper_tracker import PaperTracker
from ..tracking.subframes import TrackToContour
from ..tracking.tracker import Track, Tracker
from ..tracking.voicing import paper_voicing


class DefaultContour(nn.Module):
    def __init__(self, options: Options) -> None:
        super().__init__()
        self.tracker = Tracker(options.f0_min, options.f0_max, options.voices)
        self.to_contour = TrackToContour()

    def narrowed(self, f0_min: float, f0_max: float) -> "DefaultContour":
        return with_child(self, "tracker", self.tracker.narrowed(f0_min, f0_max))

    def forward(self, signal: Tensor, valid: Tensor) -> Contour:
        frames = ceil_div(valid.shape[1], SUBFRAMES)
        inputs = excerpt(signal, 0, frames * TRACKER_HOP), excerpt(valid[:, ::SUBFRAMES], 0, frames)
        contour: Contour = self.to_contour(Track(*run_stage(self.tracker, *inputs)), valid)
        return contour


class PaperContour(nn.Module):
    """Maps, tracker and mix as published. The tracker looks at the whole row."""

    def __init__(self, options: Options) -> None:
        super().__init__()
        octaves = octave_range(options.f0_min, options.f0_max)
        self.maps = PaperMaps(octaves)
        self.tracker = PaperTracker(octaves, options.f0_min, options.f0_max)
        self.mix = ChannelMix(octaves)

    def forward(self, signal: Tensor, valid: Tensor) -> Contour:
        *planes, probability = (plane.mT for plane in run_stage(self.maps, signal))
        channels = Channels(*planes)
        amplitude = (channels.power * self.tracker.allowed.like(valid)).sum(-1).sqrt()
        channel = self.tracker(channels.log_frequency, probability, amplitude * valid)
        log_f0, variance = self.mix(channels, self.tracker.centres.like(valid)[channel])
        level = amplitude / (amplitude * valid).amax(-1, keepdim=True)
        return Contour(log_f0, variance, paper_voicing(variance, level) * valid)
