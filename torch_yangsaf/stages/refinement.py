"""Chains of H and T steps (section 3.3)."""

from __future__ import annotations  # torch 2.4 cannot trace an inner function's annotations

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from ..dsp.blocks import excerpt, in_blocks, overlapping
from ..dsp.resample import oversampler
from ..dsp.sampling import BLOCK
from .contour import Contour, glides, voiced_links
from .detectors import HarmonicDetectors
from .grid import ANALYSIS_RATE, CONTOUR_HOP, FRAME_RATE, to_log
from .warp import WarpedSampler, margin_frames

# Linear interpolation is exact enough at this multiple of the analysis rate.
OVERSAMPLING = 6
# Hz. The top level of the pyramid stops here; the others up to an octave apart.
TOP_STOP = 3400.0
# The levels' filters: cutoff under the stop frequency in Hz, half width in samples, beta.
TRANSITION, FILTER_WIDTH, FILTER_BETA = 230.0, 31, 7.0
# Frames worked on at a time.
CORE = 90 * BLOCK


class Pyramid(nn.Module):
    """Low-passed copies of the signal, so that sampling by periods does not alias.

    Args:
        lowest_stop: Hz at which the lowest copy must have stopped.
        margin: frames of context to either side of a block.
    """

    def __init__(self, lowest_stop: float, margin: int) -> None:
        super().__init__()
        self.margin = margin
        self.levels = max(math.ceil(math.log2(TOP_STOP / lowest_stop)), 1) + 1
        self.span = math.log(max(TOP_STOP / lowest_stop, 1.5))
        stops = [TOP_STOP / math.exp(self.span * n / (self.levels - 1)) for n in range(self.levels)]
        cutoffs = [(stop - TRANSITION) / ANALYSIS_RATE for stop in stops]
        self.filter = oversampler(OVERSAMPLING, cutoffs, FILTER_WIDTH, FILTER_BETA)

    def forward(self, signal: Tensor, start: int, frames: int) -> Tensor:
        """The image ``(batch * blocks, 1, levels, width)`` of ``frames`` from frame ``start``."""
        hop = CONTOUR_HOP * OVERSAMPLING
        fine = self.filter(
            signal, (start - self.margin) * CONTOUR_HOP, (frames + 2 * self.margin) * hop
        )
        step = hop * self.levels
        blocks = overlapping(fine, (BLOCK + 2 * self.margin) * step, BLOCK * step)
        planes = blocks.unflatten(2, (-1, self.levels, self.filter.up)).transpose(2, 3)
        return planes.reshape(-1, 1, self.levels, (BLOCK + 2 * self.margin) * hop)


class RefinementStep(nn.Module):
    """One H step, or with ``warps`` one T step: H is T on a straight grid."""

    def __init__(self, detectors: HarmonicDetectors, warps: bool, margin: int) -> None:
        super().__init__()
        self.detectors, self.warps = detectors, warps
        self.sampler = WarpedSampler(detectors.phases, margin, CONTOUR_HOP * OVERSAMPLING)

    def forward(
        self, image: Tensor, row: Tensor, log_f0: Tensor, links: Tensor, valid: Tensor
    ) -> tuple[Tensor, Tensor]:
        """A better log F0 and its inverse variance ``(batch, frames)``, in whole blocks."""
        period = (-log_f0).exp()
        steps = glides(log_f0.diff()) * links if self.warps else None
        segments = self.sampler(image, period.view(-1, BLOCK, 1), steps, row)
        change, precision = self.detectors(segments, period, valid)
        return log_f0 + change, precision


class Refinement(nn.Module):
    """Applies steps such as ``("H", 3), ("T", 10)`` in order, then an optional smoother."""

    def __init__(
        self,
        steps: Sequence[tuple[str, int]],
        detectors: type[HarmonicDetectors],
        f0_min: float,
        smoother: nn.Module | None = None,
    ) -> None:
        super().__init__()
        margin = margin_frames(detectors.half_span, FRAME_RATE, f0_min)
        # Harmonics up to this one can stay in the signal without aliasing onto a detector:
        # an octave over the last one used, since the levels lie up to an octave apart.
        self.highest_safe = max(2 * max(harmonics for _, harmonics in steps) + 1, 21)
        self.lowest = to_log(f0_min / 1.1)
        self.pyramid = Pyramid(self.highest_safe * f0_min, margin)
        self.steps = nn.ModuleList(
            RefinementStep(
                detectors(harmonics, self.highest_safe + harmonics + 1), kind == "T", margin
            )
            for kind, harmonics in steps
        )
        self.smoother = smoother
        self.context = BLOCK * math.ceil((len(steps) * (margin + 6) + 66) / BLOCK)

    def forward(self, signal: Tensor, contour: Contour, valid: Tensor) -> Contour:
        """Refine ``contour`` from ``signal`` ``(batch, frames * CONTOUR_HOP)``."""
        whole = torch.stack([contour.log_f0, contour.voicing, valid])

        def compute(start: int, stop: int) -> Sequence[Tensor]:
            frames = -((start - stop) // BLOCK) * BLOCK
            log_f0, voicing, inside = excerpt(whole, start, start + frames).unbind()
            log_f0 = log_f0.clamp_min(self.lowest)
            image, row = self.pyramid(signal, start, frames), self._row(log_f0)
            links = voiced_links(voicing)
            for step in self.steps:
                previous = log_f0
                log_f0, precision = step(image, row, log_f0, links, inside)
            if self.smoother is None:
                results = log_f0, precision.reciprocal()
            else:
                results = self.smoother(log_f0, log_f0 - previous, precision, links, inside)
            return [x[:, : stop - start] for x in results]

        log_f0, variance = in_blocks(compute, valid.shape[-1], CORE, self.context)
        return Contour(log_f0, variance, contour.voicing)

    def _row(self, log_f0: Tensor) -> Tensor:
        """The y coordinate of the widest level that cannot alias."""
        gaps, top = self.pyramid.levels - 1, to_log(TOP_STOP / self.highest_safe)
        per_log = gaps / self.pyramid.span
        level = torch.rsub(log_f0.detach(), top * per_log, alpha=per_log).ceil()
        return torch.rsub(level, -1, alpha=-2 / gaps).view(-1, BLOCK, 1)
