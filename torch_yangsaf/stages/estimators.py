"""The two ways to a first contour: the default's and the paper's.

Each takes the signal ``(batch, frames * CONTOUR_HOP)`` and the mask ``valid``
``(batch, frames)``, and returns a :class:`Contour` at 200 frames/s.
"""

from __future__ import annotations  # torch 2.4 cannot trace an inner function's annotations

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ..dsp.blocks import ceil_div, excerpt, in_blocks
from .best_path import BestPathTracker
from .combiner import fitted_combiner
from .contour import Contour
from .evidence import EvidenceMaps
from .front_end import Channels, FrontEnd
from .grid import CENTS, CONTOUR_HOP, FRAMES_PER_TICK, TRACKER_HOP, octave_range
from .mixing import ChannelMix, GuardedMix
from .paper_tracker import PaperTracker
from .probability import ProbabilityMap

# Ticks and frames worked on at a time. Blocks start at multiples of 8, so that every
# octave's samples fall where they do in the whole row.
TRACKER_CORE, PAPER_CORE, ALIGNMENT = 3200, 800, 8
# Change of log F0 in 10 ms beyond which the frame between two ticks is not their mean.
LARGEST_GLIDE = 300 / CENTS
# The paper has no voicing. Ours for it is logistic in the mix's log variance and the log
# amplitude under the row's loudest, by logistic regression on arctic: two weights, a bias.
PAPER_VOICING = (-0.70, 1.99, -1.50)


def _margin(*contexts: int) -> int:
    return ALIGNMENT * ceil_div(sum(contexts), ALIGNMENT)


class CombinedEstimator(nn.Module):
    """Evidence maps, combiner, best path and mix, at 100 ticks/s."""

    def __init__(self, f0_min: float, f0_max: float) -> None:
        super().__init__()
        octaves = octave_range(f0_min, f0_max)
        self.evidence = EvidenceMaps(octaves)
        self.combiner = fitted_combiner(octaves)
        self.tracker = BestPathTracker(octaves, f0_min, f0_max)
        self.mix = GuardedMix(octaves)
        self.margin = _margin(
            self.evidence.front_end.context, self.combiner.context, self.tracker.context
        )

    def forward(self, signal: Tensor, valid: Tensor) -> Contour:
        valid_ticks = valid[:, ::FRAMES_PER_TICK]

        def compute(start: int, stop: int) -> list[Tensor]:
            inside = excerpt(valid_ticks, start, stop)
            piece = excerpt(signal, start * TRACKER_HOP, stop * TRACKER_HOP)
            evidence, channels = self.evidence(piece)
            probability, logit = self.combiner(evidence, inside)
            voicing = logit.sigmoid() * inside
            return [*self.mix(channels, self.tracker(probability, voicing)), voicing]

        ticks = in_blocks(compute, valid_ticks.shape[1], TRACKER_CORE, self.margin)
        log_f0, variance, voicing = _with_midpoints(Contour(*ticks))
        return Contour(log_f0, variance, voicing * valid)


def _with_midpoints(ticks: Contour) -> Contour:
    """Twice the rate. Across a jump, the new frame takes the F0 of its surer neighbour."""
    following = Contour(*(F.pad(x[:, 1:], (0, 1)) for x in ticks))
    mean = Contour(*((here + there) / 2 for here, there in zip(ticks, following, strict=True)))
    surer = torch.where(following.voicing > ticks.voicing, following.log_f0, ticks.log_f0)
    glides = (following.log_f0 - ticks.log_f0).abs() < LARGEST_GLIDE
    between = torch.where(glides, mean.log_f0, surer), mean.variance, mean.voicing
    return Contour(*(torch.stack(x, -1).flatten(1) for x in zip(ticks, between, strict=True)))


class PaperMaps(nn.Module):
    """The front end and the probability map as published, at 200 frames/s."""

    def __init__(self, octaves: range) -> None:
        super().__init__()
        self.front_end = FrontEnd(octaves, CONTOUR_HOP)
        self.probability = ProbabilityMap(octaves)
        self.margin = _margin(self.front_end.context, ALIGNMENT)

    def forward(self, signal: Tensor) -> tuple[Channels, Tensor]:
        """What the front end sees, and the probability map ``(batch, frames, channels)``."""

        def compute(start: int, stop: int) -> list[Tensor]:
            channels = self.front_end(excerpt(signal, start * CONTOUR_HOP, stop * CONTOUR_HOP))
            return [plane.mT for plane in (*channels, self.probability(channels))]

        planes = in_blocks(compute, signal.shape[-1] // CONTOUR_HOP, PAPER_CORE, self.margin)
        *channels, probability = (plane.mT for plane in planes)
        return Channels(*channels), probability


class PaperEstimator(nn.Module):
    """Maps, tracker and mix as published."""

    def __init__(self, f0_min: float, f0_max: float) -> None:
        super().__init__()
        octaves = octave_range(f0_min, f0_max)
        self.maps = PaperMaps(octaves)
        self.tracker = PaperTracker(octaves, f0_min, f0_max)
        self.mix = ChannelMix(octaves)

    def forward(self, signal: Tensor, valid: Tensor) -> Contour:
        channels, probability = self.maps(signal)
        amplitude = (channels.power * self.tracker.allowed.like(signal)).sum(-1).sqrt()
        channel = self.tracker(channels.log_frequency, probability, amplitude * valid)
        log_f0, variance = self.mix(channels, self.tracker.centres.like(signal)[channel])
        level = amplitude / (amplitude * valid).amax(-1, keepdim=True)
        by_variance, by_level, bias = PAPER_VOICING
        voicing = torch.sigmoid(by_variance * variance.log() + by_level * level.log() + bias)
        return Contour(log_f0, variance, voicing * valid)
