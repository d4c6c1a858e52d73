"""The two ways to a first contour: the default's and the paper's.

Each takes the signal ``(batch, ticks * TRACKER_HOP)`` and the mask ``valid``
``(batch, 2 * ticks)``, and returns a :class:`Contour` at 200 frames/s.
"""

from __future__ import annotations  # torch 2.4 cannot trace an inner function's annotations

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ..dsp.blocks import excerpt, in_blocks
from .best_path import BestPathTracker
from .combiner import FAR, Combiner
from .contour import Contour
from .evidence import EvidenceMaps
from .front_end import Channels, FrontEnd
from .grid import CENTS, CONTOUR_HOP, TRACKER_HOP, octave_range
from .mixing import ChannelMix, GuardedMix
from .paper_tracker import PaperTracker
from .probability import ProbabilityMap

# Frames worked on at a time, and the context they need. All are multiples of 8, so that
# every octave's samples fall where they do in the whole row.
TRACKER_CORE, TRACKER_MARGIN = 3200, FAR + 56
PAPER_CORE, PAPER_MARGIN = 800, 80
# Change of log F0 in 10 ms beyond which the frame between two ticks is not their mean.
LARGEST_GLIDE = 300 / CENTS
# The paper has no voicing. Ours for it is logistic in the mix's log variance and the log
# amplitude under the row's loudest, by logistic regression on arctic: two weights, a bias.
PAPER_VOICING = (-0.70, 1.99, -1.50)


class CombinedEstimator(nn.Module):
    """Evidence maps, combiner, best path and mix, at 100 frames/s."""

    def __init__(self, f0_min: float, f0_max: float) -> None:
        super().__init__()
        octaves = octave_range(f0_min, f0_max)
        self.evidence = EvidenceMaps(octaves)
        self.combiner = Combiner(octaves)
        self.tracker = BestPathTracker(octaves, f0_min, f0_max)
        self.mix = GuardedMix(octaves)

    def forward(self, signal: Tensor, valid: Tensor) -> Contour:
        def compute(start: int, stop: int) -> list[Tensor]:
            inside = excerpt(valid, 2 * start, 2 * stop)[:, ::2]
            piece = excerpt(signal, start * TRACKER_HOP, stop * TRACKER_HOP)
            evidence, channels = self.evidence(piece)
            probability, logit = self.combiner(evidence, inside)
            voicing = logit.sigmoid() * inside
            log_f0, variance = self.mix(channels, self.tracker(probability, voicing))
            return [torch.stack([log_f0, variance, voicing])]

        (ticks,) = in_blocks(compute, valid.shape[-1] // 2, TRACKER_CORE, TRACKER_MARGIN)
        following = F.pad(ticks, (-1, 1))
        between = torch.lerp(ticks, following, 0.5)
        (here, _, voicing), (there, _, next_voicing) = ticks.unbind(), following.unbind()
        surer = torch.where(next_voicing > voicing, there, here)
        middle, variance, middle_voicing = between.unbind()
        middle = torch.where((there - here).abs() < LARGEST_GLIDE, middle, surer)
        between = torch.stack([middle, variance, middle_voicing])
        log_f0, variance, voicing = torch.stack([ticks, between], -1).flatten(2).unbind()
        return Contour(log_f0, variance, voicing * valid)


class PaperEstimator(nn.Module):
    """Front end, probability map, tracker and mix as published."""

    def __init__(self, f0_min: float, f0_max: float) -> None:
        super().__init__()
        octaves = octave_range(f0_min, f0_max)
        self.front_end = FrontEnd(octaves, CONTOUR_HOP)
        self.probability = ProbabilityMap(octaves)
        self.tracker = PaperTracker(octaves, f0_min, f0_max)
        self.mix = ChannelMix(octaves)

    def maps(self, signal: Tensor) -> tuple[Channels, Tensor]:
        """What the front end sees, and the probability map ``(batch, frames, channels)``."""

        def compute(start: int, stop: int) -> list[Tensor]:
            channels = self.front_end(excerpt(signal, start * CONTOUR_HOP, stop * CONTOUR_HOP))
            return [plane.transpose(1, 2) for plane in (*channels, self.probability(channels))]

        planes = in_blocks(compute, signal.shape[-1] // CONTOUR_HOP, PAPER_CORE, PAPER_MARGIN)
        *channels, probability = (plane.transpose(1, 2) for plane in planes)
        return Channels(*channels), probability

    def forward(self, signal: Tensor, valid: Tensor) -> Contour:
        found, probability = self.maps(signal)
        amplitude = (found.power * self.tracker.allowed.to(signal)).sum(-1).sqrt()
        channel = self.tracker(found.log_frequency, probability, amplitude * valid)
        log_f0, variance = self.mix(found, self.tracker.centres.to(signal)[channel])
        level = amplitude / (amplitude * valid).amax(-1, keepdim=True)
        by_variance, by_level, bias = PAPER_VOICING
        voicing = torch.sigmoid(by_variance * variance.log() + by_level * level.log() + bias)
        return Contour(log_f0, variance, voicing * valid)
