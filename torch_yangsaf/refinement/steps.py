"""Chains of H and T steps (section 3.3)."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn

from ..core.chunks import Footprint
from ..core.contour import glides, voiced_links
from ..core.options import MOST_HARMONICS, Step
from ..core.units import CENTS, CONTOUR_HOP, FRAME_RATE, to_log
from ..dsp.windows import rising
from ..vocal_tract.bend import POWER_REACH
from .detectors import SMOOTHING_REACH, HarmonicDetectors, PooledDetectors, SourceDetectors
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


class Refined(NamedTuple):
    """After the last step: ``(batch, frames)`` each, and the ``links`` between the frames."""

    log_f0: Tensor
    change: Tensor
    precision: Tensor
    links: Tensor


class RefinementStep(nn.Module):
    """One H step, or with ``warps`` one T step: H is T on a straight axis."""

    def __init__(self, detectors: HarmonicDetectors, warps: bool, margin: int) -> None:
        super().__init__()
        self.detectors, self.warps = detectors, warps
        self.warp = Warp(detectors.phases, margin)

    def forward(
        self, audio: FineSignal, narrowing: Tensor, log_f0: Tensor, links: Tensor, valid: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The correction of ``log_f0`` and its inverse variance, ``(batch, frames)`` each."""
        period = (-log_f0).exp()
        times = self.warp(period, glides(log_f0) * links if self.warps else None)
        change, precision = self.detectors(audio.read(period, times), period, valid, narrowing)
        return change, precision


class Refinement(nn.Module):
    """Applies the steps in order, as published."""

    detectors = last_detectors = HarmonicDetectors
    tapers, most_safe = False, 2 * MOST_HARMONICS + 1
    finishing_reach = 0

    def __init__(self, steps: Sequence[Step], f0_min: float) -> None:
        super().__init__()
        margin = margin_frames(self.detectors.half_span, FRAME_RATE, f0_min / UNDER_RANGE)
        # Harmonics up to this one can stay in the signal without aliasing onto a detector:
        # up to an octave over the last one used, since the levels lie so far apart.
        most = max(step.harmonics for step in steps)
        highest_safe = max(min(2 * most + 1, self.most_safe), 21)
        self.lowest = to_log(f0_min / UNDER_RANGE)
        self.pyramid = Pyramid(highest_safe, f0_min, margin, self.tapers)
        kinds = [*[self.detectors] * (len(steps) - 1), self.last_detectors]
        self.steps = nn.ModuleList(
            RefinementStep(kind(count, highest_safe + count + 1), warps, margin)
            for kind, (warps, count) in zip(kinds, steps, strict=True)
        )
        reach = len(steps) * (margin + GUIDE_MARGIN + SMOOTHING_REACH) + self.finishing_reach
        points = 2 * self.detectors.half_span * (highest_safe + most + 1)
        cost = (5 * points + 2 * sum(self.pyramid.hops)) / CONTOUR_HOP
        self.footprint = Footprint(CONTOUR_HOP, reach * CONTOUR_HOP, reach * CONTOUR_HOP, cost)

    def forward(
        self, signal: Tensor, log_f0: Tensor, voicing: Tensor, valid: Tensor, through_all: bool
    ) -> tuple[Tensor, Tensor]:
        """Refined log F0 and its variance, from ``signal`` ``(batch, frames * CONTOUR_HOP)``.

        All else is ``(batch, frames)``, and ``valid`` is 1 inside the row. Without
        ``through_all``, the gradient passes through the last step alone.
        """
        log_f0 = initial = log_f0.clamp_min(self.lowest)
        (audio, narrowing), links = self.pyramid(signal, initial), voiced_links(voicing)
        for step in self.steps:
            log_f0 = log_f0.clamp_min(self.lowest)
            differentiated = through_all or step is self.steps[-1]
            with torch.set_grad_enabled(torch.is_grad_enabled() and differentiated):
                change, precision = step(audio, narrowing, log_f0, links, valid)
            log_f0 = log_f0 + change
        return self.finish(initial, Refined(log_f0, change, precision, links), voicing, valid)

    def finish(
        self, initial: Tensor, refined: Refined, voicing: Tensor, valid: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Log F0 and its variance."""
        return refined.log_f0, 1 / refined.precision


class SmoothedRefinement(Refinement):
    """The default's: shorter detectors, then :class:`NoiseShrinkage`."""

    detectors, last_detectors = PooledDetectors, SourceDetectors
    # With so many harmonics, the whole analysis band serves any voice over 83 Hz.
    tapers, most_safe = True, 41
    finishing_reach = NoiseShrinkage.context + POWER_REACH

    def __init__(self, steps: Sequence[Step], f0_min: float) -> None:
        harmonics = min(round(WIDENING * steps[-1].harmonics), MOST_HARMONICS)
        super().__init__([*steps[:-1], steps[-1]._replace(harmonics=harmonics)], f0_min)
        final_warps = list(itertools.takewhile(lambda step: step.warps, reversed(steps)))
        self.smoother = NoiseShrinkage(passes=len(final_warps) + 1)

    def finish(
        self, initial: Tensor, refined: Refined, voicing: Tensor, valid: Tensor
    ) -> tuple[Tensor, Tensor]:
        log_f0, variance = self.smoother(*refined, valid)
        among_sounds = rising(voicing, *DOUBTFUL_VOICING)
        scale = among_sounds / DOUBTFUL_AMONG_SOUNDS**2 + 1 / DOUBTFUL_SPREAD**2
        # The harmonics' errors and the first estimate's are largely independent.
        trust = (1 + (variance * scale) ** 2).reciprocal()
        return torch.lerp(log_f0, initial, (1 - trust) / 2), variance
