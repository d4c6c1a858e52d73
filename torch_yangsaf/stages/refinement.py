"""Chains of H and T steps (section 3.3)."""

from __future__ import annotations  # torch 2.4 cannot trace an inner function's annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn

from ..dsp.blocks import excerpt, in_blocks
from ..dsp.memory import end_to_end, in_cpu_groups
from ..dsp.module import Constant, ConstantModule
from ..dsp.resample import oversampler
from .contour import Contour, glides, voiced_links
from .detectors import SMOOTHING_REACH, HarmonicDetectors, PooledDetectors
from .grid import ANALYSIS_RATE, CENTS, CONTOUR_HOP, FRAME_RATE, to_log
from .smoothing import NoiseShrinkage
from .warp import GUIDE_MARGIN, FineAudio, WarpedSampler, margin_frames

# Linear interpolation is exact enough at this multiple of the analysis rate, in the top level.
OVERSAMPLING = 6
# Hz. The top level of the pyramid stops here; the others up to an octave apart.
TOP_STOP = 3400.0
# The levels' filters: cutoff under the stop frequency in Hz, half width in samples, beta.
TRANSITION, FILTER_WIDTH, FILTER_BETA = 230.0, 31, 7.0
# As the default's refined F0 gets less sure than this, it goes up to halfway back to the first.
DOUBTFUL_SPREAD = 12 / CENTS
# Frames worked on at a time: of a row, and by a CPU's steps over all rows.
CORE, CPU_FRAMES = 2400, 1700


class Step(NamedTuple):
    """``H3`` is ``Step(False, 3)``, and ``T10`` is ``Step(True, 10)``."""

    warps: bool
    harmonics: int


class Refined(NamedTuple):
    """After the last step: ``(batch, frames)`` each."""

    log_f0: Tensor
    change: Tensor
    precision: Tensor


class Pyramid(ConstantModule):
    """Low-passed copies of the signal, so that sampling by periods does not alias.

    Args:
        highest_safe: harmonics up to this one may stay in the signal.
        margin: frames of context to either side.
        tapers: oversample the lower levels less, which costs a hundredth of a cent.
    """

    def __init__(self, highest_safe: int, f0_min: float, margin: int, tapers: bool) -> None:
        super().__init__()
        self.margin = margin
        ratio = TOP_STOP / (highest_safe * f0_min)
        gaps = max(math.ceil(math.log2(ratio)), 1)
        stops = [TOP_STOP / max(ratio, 1.5) ** (level / gaps) for level in range(gaps + 1)]
        factors = [math.ceil(OVERSAMPLING * (stop / TOP_STOP) ** (0.6 * tapers)) for stop in stops]
        self.hops = [CONTOUR_HOP * factor for factor in factors]
        self.filters = nn.ModuleList(
            oversampler(factor, (stop - TRANSITION) / ANALYSIS_RATE, FILTER_WIDTH, FILTER_BETA)
            for factor, stop in zip(factors, stops, strict=True)
        )
        self.lowest_f0 = Constant(torch.tensor([to_log(x / highest_safe) for x in stops[:-1]]))
        self.level_hops = Constant(torch.tensor(self.hops))
        self.hops_before = Constant(torch.tensor([0, *itertools.accumulate(self.hops[:-1])]))

    def forward(self, signal: Tensor, start: int, log_f0: Tensor) -> FineAudio:
        """The levels end to end. Each frame from ``start`` gets the widest that cannot alias."""
        first, span = (start - self.margin) * CONTOUR_HOP, log_f0.shape[1] + 2 * self.margin
        levels = (
            level(signal, first, span * hop)
            for level, hop in zip(self.filters, self.hops, strict=True)
        )
        chosen = (log_f0.unsqueeze(2) < self.lowest_f0.like(log_f0)).sum(2)
        hop = self.level_hops.like(signal)[chosen]
        frame = torch.arange(self.margin, span - self.margin, device=signal.device)
        centres = span * self.hops_before.like(signal)[chosen] + frame * hop
        return FineAudio(end_to_end(levels, span * sum(self.hops), signal), centres, hop)


class RefinementStep(nn.Module):
    """One H step, or with ``warps`` one T step: H is T on a straight axis."""

    def __init__(self, detectors: HarmonicDetectors, warps: bool) -> None:
        super().__init__()
        self.detectors, self.warps = detectors, warps
        self.sampler = WarpedSampler(detectors.phases)

    def forward(
        self, audio: FineAudio, log_f0: Tensor, links: Tensor, valid: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The correction of ``log_f0`` and its inverse variance, ``(batch, frames)`` each."""
        period = (-log_f0).exp()
        steps = glides(log_f0) * links if self.warps else None
        change, precision = self.detectors(self.sampler(audio, period, steps), period, valid)
        return change, precision


class Refinement(nn.Module):
    """Applies the steps in order, as published.

    Attributes:
        context: frames to either side that a result depends on.
    """

    detectors = HarmonicDetectors
    tapers = False

    def __init__(self, steps: Sequence[Step], f0_min: float) -> None:
        super().__init__()
        margin = margin_frames(self.detectors.half_span, FRAME_RATE, f0_min)
        # Harmonics up to this one can stay in the signal without aliasing onto a detector:
        # an octave over the last one used, since the levels lie up to an octave apart.
        highest_safe = max(2 * max(step.harmonics for step in steps) + 1, 21)
        self.lowest = to_log(f0_min / 1.1)
        self.pyramid = Pyramid(highest_safe, f0_min, margin, self.tapers)
        self.steps = nn.ModuleList(
            RefinementStep(self.detectors(harmonics, highest_safe + harmonics + 1), warps)
            for warps, harmonics in steps
        )
        self.context = len(steps) * (margin + GUIDE_MARGIN + SMOOTHING_REACH)

    def forward(self, signal: Tensor, contour: Contour, valid: Tensor) -> Contour:
        """Refine ``contour`` from ``signal`` ``(batch, frames * CONTOUR_HOP)``."""

        def compute(start: int, stop: int) -> Sequence[Tensor]:
            initial = excerpt(contour.log_f0, start, stop).clamp_min(self.lowest)
            links = voiced_links(excerpt(contour.voicing, start, stop))
            inside = excerpt(valid, start, stop)
            audio = self.pyramid(signal, start, initial)
            refined = in_cpu_groups(self._apply_steps, [initial, links, inside, *audio], CPU_FRAMES)
            return self.finish(initial, Refined(*refined), links, inside)

        log_f0, variance = in_blocks(compute, valid.shape[-1], CORE, self.context)
        return Contour(log_f0, variance, contour.voicing)

    def _apply_steps(self, log_f0: Tensor, links: Tensor, valid: Tensor, *audio: Tensor) -> Refined:
        for step in self.steps:
            change, precision = step(FineAudio(*audio), log_f0, links, valid)
            log_f0 = log_f0 + change
        return Refined(log_f0, change, precision)

    def finish(
        self, initial: Tensor, refined: Refined, links: Tensor, valid: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Log F0 and its variance."""
        return refined.log_f0, 1 / refined.precision


class SmoothedRefinement(Refinement):
    """The default's: shorter detectors, then :class:`NoiseShrinkage`."""

    detectors = PooledDetectors
    tapers = True

    def __init__(self, steps: Sequence[Step], f0_min: float) -> None:
        super().__init__(steps, f0_min)
        final_warps = list(itertools.takewhile(lambda step: step.warps, reversed(steps)))
        self.smoother = NoiseShrinkage(passes=len(final_warps) + 1)
        self.context += self.smoother.context

    def finish(
        self, initial: Tensor, refined: Refined, links: Tensor, valid: Tensor
    ) -> tuple[Tensor, Tensor]:
        log_f0, variance = self.smoother(*refined, links, valid)
        # The harmonics' errors and the first estimate's are largely independent.
        doubt = 1 - 1 / (1 + (variance / DOUBTFUL_SPREAD**2) ** 2)
        return torch.lerp(log_f0, initial, doubt / 2), variance
