"""Chains of H and T steps (section 3.3)."""

import itertools
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from ..core.auxiliary import AuxiliaryModule
from ..core.chunks import Footprint, Results
from ..core.contour import glides, voiced_links
from ..core.options import MOST_HARMONICS, Step
from ..core.units import CENTS, CONTOUR_HOP, FRAME_RATE, to_hertz, to_log
from ..dsp.windows import rising
from ..vocal_tract.bend import POWER_REACH
from .detectors import HarmonicDetectors, PooledDetectors, SourceDetectors
from .midpoints import Midpoints, with_means
from .pyramid import Pyramid
from .smoothing import NoiseShrinkage
from .warp import GUIDE_MARGIN, FineSignal, Warp, margin_frames

# As the default's refined F0 gets less sure than this, it goes up to halfway back to the first.
# The second takes over as voicing falls through these values, because among other sounds the
# harmonics are less precise than they seem. Fast, clean vibrato must not fall back.
DOUBTFUL_SPREAD, DOUBTFUL_AMONG_SOUNDS, DOUBTFUL_VOICING = 12 / CENTS, 3 / CENTS, (0.985, 0.96)
# Ratio under the search range to which the steps follow a voice.
UNDER_RANGE = 1.1
# The default's last step takes so many times its harmonics, to reach a man's second formant.
WIDENING = 2.4
# Its pyramid keeps so many harmonics, so the whole analysis band serves any voice over 83 Hz.
HIGHEST_SAFE = 41
# Hz. A higher voice's window would fall between frames 10 ms apart, and its noise would alias. So
# the last step samples several of its periods as one.
SHORTEST_WINDOW_F0 = 213.0


class RefinementStep(nn.Module):
    """One H step, or with ``warps`` one T step, at every ``stride``-th frame."""

    def __init__(self, detectors: HarmonicDetectors, warps: bool, margin: int, stride: int) -> None:
        super().__init__()
        self.detectors, self.warps, self.stride = detectors, warps, stride
        self.warp = Warp(detectors.phases, margin, stride)
        self.reach = margin + GUIDE_MARGIN + stride * (detectors.reach + 1)

    def forward(
        self,
        audio: FineSignal,
        narrowing: Tensor,
        log_f0: Tensor,
        links: Tensor,
        valid: Tensor,
        cycles: Tensor | None = None,
    ) -> tuple[Tensor, Tensor]:
        """The correction of ``log_f0`` and its inverse variance, ``(batch, frames / stride)``."""
        period, valid = (-log_f0[:, :: self.stride]).exp(), valid[:, :: self.stride]
        cycles = None if cycles is None else cycles[:, :: self.stride]
        sampled = period if cycles is None else period * cycles
        times = self.warp(sampled, glides(log_f0) * links if self.warps else None)
        return self.detectors(audio.read(sampled, times), period, valid, narrowing, cycles)


class Refinement(AuxiliaryModule):
    """Applies the steps in order, as published. An H step is a T step on a straight axis."""

    def __init__(self, steps: Sequence[Step], f0_min: float) -> None:
        super().__init__()
        # Harmonics up to this one can stay in the signal without aliasing onto a detector:
        # up to an octave over the last one used, since the levels lie so far apart.
        highest_safe = max(2 * max(step.harmonics for step in steps) + 1, 21)
        margin = margin_frames(HarmonicDetectors.half_span, FRAME_RATE, f0_min / UNDER_RANGE)
        self.lowest = to_log(f0_min / UNDER_RANGE)
        self.pyramid = Pyramid(highest_safe, f0_min, margin, tapers=False)
        self.steps = nn.ModuleList(
            RefinementStep(HarmonicDetectors(count, highest_safe + count + 1), warps, margin, 1)
            for warps, count in steps
        )
        self.footprint = _footprint(self.pyramid, self.steps, 0)

    def forward(self, signal: Tensor, log_f0: Tensor, voicing: Tensor, valid: Tensor) -> Results:
        """Refined log F0 and its variance, from ``signal`` ``(batch, frames * CONTOUR_HOP)``.

        All else is ``(batch, frames)``, and ``valid`` is 1 inside the row.
        """
        audio, links = self.pyramid(signal, log_f0.clamp_min(self.lowest), 1), voiced_links(voicing)
        for step in self.steps:
            log_f0 = log_f0.clamp_min(self.lowest)
            with self.auxiliary(step is not self.steps[-1]):
                change, precision = step(*audio, log_f0, links, valid)
            log_f0 = log_f0 + change
        return log_f0, 1 / precision


class SmoothedRefinement(AuxiliaryModule):
    """The default's: shorter detectors at every second frame, then :class:`NoiseShrinkage`."""

    def __init__(self, steps: Sequence[Step], f0_min: float) -> None:
        super().__init__()
        *first, last = steps
        count = min(round(WIDENING * last.harmonics), MOST_HARMONICS)
        detectors = [PooledDetectors(x.harmonics, HIGHEST_SAFE + x.harmonics + 1) for x in first]
        detectors.append(SourceDetectors(count, HIGHEST_SAFE + count + 1))
        lowest = min(f0_min, SHORTEST_WINDOW_F0 / 2) / UNDER_RANGE
        margin = margin_frames(PooledDetectors.half_span, FRAME_RATE, lowest)
        self.lowest, self.most_cycles = to_log(f0_min / UNDER_RANGE), max(count // 3, 1)
        self.pyramid = Pyramid(HIGHEST_SAFE, f0_min, margin, tapers=True)
        self.steps = nn.ModuleList(
            RefinementStep(kind, step.warps, margin, stride=2)
            for kind, step in zip(detectors, steps, strict=True)
        )
        final_warps = list(itertools.takewhile(lambda step: step.warps, reversed(steps)))
        self.midpoints, self.smoother = Midpoints(), NoiseShrinkage(passes=len(final_warps) + 1)
        reach = len(steps) * Midpoints.context + 2 * POWER_REACH + NoiseShrinkage.context
        self.footprint = _footprint(self.pyramid, self.steps, reach)

    def forward(self, signal: Tensor, log_f0: Tensor, voicing: Tensor, valid: Tensor) -> Results:
        """As :meth:`Refinement.forward`."""
        log_f0 = initial = log_f0.clamp_min(self.lowest)
        audio, links = self.pyramid(signal, initial, 2), voiced_links(voicing)
        cycles = (to_hertz(log_f0.detach()) / SHORTEST_WINDOW_F0).ceil().clamp_max(self.most_cycles)
        for step in self.steps:
            earlier, is_last = log_f0.clamp_min(self.lowest), step is self.steps[-1]
            with self.auxiliary(not is_last):
                change, precision = step(*audio, earlier, links, valid, cycles if is_last else None)
            log_f0 = self.midpoints(earlier[:, ::2] + change, earlier, links)
        found = log_f0, log_f0 - earlier, with_means(precision), log_f0 - cycles.log()
        log_f0, variance = self.smoother(*found, links, valid)
        among_sounds = rising(voicing, *DOUBTFUL_VOICING)
        scale = among_sounds / DOUBTFUL_AMONG_SOUNDS**2 + 1 / DOUBTFUL_SPREAD**2
        # The harmonics' errors and the first estimate's are largely independent.
        trust = (1 + (variance * scale) ** 2).reciprocal()
        return torch.lerp(log_f0, initial, (1 - trust) / 2), variance


def _footprint(pyramid: Pyramid, steps: Any, finishing_reach: int) -> Footprint:
    reach = CONTOUR_HOP * (sum(step.reach for step in steps) + finishing_reach)
    points = max(len(step.detectors.phases) / step.stride for step in steps)
    cost = (5 * points + 2 * sum(pyramid.hops)) / CONTOUR_HOP
    return Footprint(2 * CONTOUR_HOP, reach, reach, cost)
