"""The two ways to a first contour: the default's and the paper's.

Each takes the signal ``(batch, frames * CONTOUR_HOP)`` and the mask ``valid``
``(batch, frames)``, and returns a :class:`Contour` at 200 frames/s.
"""

from __future__ import annotations  # torch 2.4 cannot trace an inner function's annotations

from collections.abc import Sequence

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ..dsp.blocks import ceil_div, excerpt, in_blocks
from ..dsp.memory import in_cpu_groups
from ..dsp.module import Constant, ConstantModule, with_child
from ..dsp.pairs import POWER_FLOOR
from ..dsp.tracing import floored
from .combiner import fitted_combiner
from .contour import Contour, differences
from .evidence import EvidenceMaps
from .front_end import Channels, FrontEnd
from .grid import CENTS, CONTOUR_HOP, FRAMES_PER_TICK, TRACKER_HOP, octave_range
from .levels import PER_DECIBEL, Levels
from .mixing import ChannelMix, GuardedMix
from .paper_tracker import PaperTracker
from .peaks import PeakPicker
from .probability import ProbabilityMap

# Ticks and frames worked on at a time. Blocks start at multiples of 8, so that slow
# means and every octave's samples fall where they do in the whole row.
TRACKER_CORE, PAPER_CORE, ALIGNMENT = 3200, 800, 8
# Ticks, and the paper's samples, that a CPU works on at a time over all rows.
CPU_TICKS, PAPER_CPU_SAMPLES = 1200, 50_000
# Change of log F0 from one tick to the next beyond which it is a jump.
LARGEST_GLIDE = 850 / CENTS
# dB against the row's loudest sustained voice, under which nothing is voiced.
SOFTEST_VOICE = -49.0
# The paper has no voicing. Ours for it is logistic in the mix's log variance and the log
# amplitude under the row's loudest, by logistic regression on arctic: two weights, a bias.
PAPER_VOICING = (-0.70, 1.99, -1.50)


def _margin(*contexts: int) -> int:
    return ALIGNMENT * ceil_div(sum(contexts), ALIGNMENT)


class CombinedEstimator(ConstantModule):
    """Evidence maps, combiner, peak and mix, at every tick."""

    def __init__(self, f0_min: float, f0_max: float) -> None:
        super().__init__()
        self.octaves = octaves = octave_range(f0_min, f0_max)
        self.evidence = EvidenceMaps(octaves)
        self.combiner = fitted_combiner(octaves)
        self.tracker = PeakPicker(octaves, f0_min, f0_max)
        self.mix = GuardedMix(octaves)
        self.fractions = Constant(torch.arange(FRAMES_PER_TICK)[:, None] / FRAMES_PER_TICK)
        self.margin = _margin(self.evidence.context, self.combiner.context)

    def narrowed(self, f0_min: float, f0_max: float) -> CombinedEstimator:
        return with_child(self, "tracker", PeakPicker(self.octaves, f0_min, f0_max))

    def forward(self, signal: Tensor, valid: Tensor) -> Contour:
        valid_ticks = valid[:, ::FRAMES_PER_TICK]

        def compute(start: int, stop: int) -> Sequence[Tensor]:
            piece = excerpt(signal, start * TRACKER_HOP, stop * TRACKER_HOP)
            inside = excerpt(valid_ticks, start, stop)
            return in_cpu_groups(self._at_ticks, [inside, piece], CPU_TICKS)

        ticks = in_blocks(compute, valid_ticks.shape[1], TRACKER_CORE, self.margin)
        log_f0, variance, voicing, level, sustained = ticks
        voicing = voicing * _audible(level, sustained, voicing[:, :1])
        between = self._between_ticks(Contour(log_f0, variance, voicing[:, 0]), valid_ticks)
        frames = torch.stack([*between, voicing]).mT.flatten(2)
        log_f0, variance, voicing = excerpt(frames, 0, valid.shape[1]).unbind()
        return Contour(log_f0, variance, _held_to_the_end(voicing, valid) * valid)

    def _at_ticks(self, valid: Tensor, signal: Tensor) -> list[Tensor]:
        """Log F0, variance, voicing, level and sustained level, ``(batch, ..., ticks)`` each."""
        evidence, channels = self.evidence(signal, valid)
        levels = Levels(evidence.levels, valid.unsqueeze(1))
        _, (probability, logit) = self.combiner(evidence.maps, levels, valid)
        peak, within_range = self.tracker(probability)
        voicing = logit.mT.sigmoid() * (valid * within_range).unsqueeze(1)
        return [*self.mix(channels, peak), voicing, levels.voice, levels.sustained]

    def _between_ticks(self, ticks: Contour, valid: Tensor) -> tuple[Tensor, Tensor]:
        """Log F0 and variance ``(batch, FRAMES_PER_TICK, ticks)``.

        Across a jump, the frames in between take the F0 of the surer tick.
        """
        here = torch.stack(ticks, 1)
        step = F.pad(differences(here) * valid[:, None, 1:], (0, 1))
        (log_f0, variance, _), (move, growth, gain) = here.chunk(3, 1), step.chunk(3, 1)
        fraction = self.fractions.like(valid)
        surer = fraction.ceil() * (gain > 0)
        along = torch.where(move.abs() < LARGEST_GLIDE, fraction, surer)
        return log_f0 + along * move, variance + fraction * growth


def _held_to_the_end(voicing: Tensor, valid: Tensor) -> Tensor:
    """A row's last frames see its cut as the voice's end, so they keep what came just before."""
    frames = valid.shape[1]
    near_end = 1 - excerpt(valid, FRAMES_PER_TICK, frames + FRAMES_PER_TICK)
    earlier = excerpt(voicing, -FRAMES_PER_TICK, frames - FRAMES_PER_TICK)
    return torch.maximum(voicing, near_end * earlier)


def _audible(level: Tensor, sustained: Tensor, voicing: Tensor) -> Tensor:
    """Falls to 0 far under the row's loudest voice, where hum would pass for a soft one."""
    loudest = (sustained.exp() * voicing).amax(2, keepdim=True)
    decibels = (level - floored(loudest, POWER_FLOOR).log()) / PER_DECIBEL
    return torch.sigmoid(decibels - SOFTEST_VOICE)


class PaperMaps(nn.Module):
    """The front end and the probability map as published, at 200 frames/s."""

    def __init__(self, octaves: range) -> None:
        super().__init__()
        self.front_end = FrontEnd(octaves, CONTOUR_HOP)
        self.probability = ProbabilityMap(octaves)
        self.margin = _margin(self.front_end.context, ALIGNMENT)

    def forward(self, signal: Tensor) -> tuple[Channels, Tensor]:
        """What the front end sees, and the probability map ``(batch, frames, channels)``."""

        def compute(start: int, stop: int) -> Sequence[Tensor]:
            piece = excerpt(signal, start * CONTOUR_HOP, stop * CONTOUR_HOP)
            return in_cpu_groups(self._planes, [piece], PAPER_CPU_SAMPLES, self.front_end.overhead)

        planes = in_blocks(compute, signal.shape[-1] // CONTOUR_HOP, PAPER_CORE, self.margin)
        *channels, probability = (plane.mT for plane in planes)
        return Channels(*channels), probability

    def _planes(self, signal: Tensor) -> list[Tensor]:
        channels = self.front_end(signal)
        return [plane.mT for plane in (*channels, self.probability(channels))]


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
