"""F0 and voicing: downsample, track, refine, fill the gaps, and move to the caller's frames."""

import math
from typing import Any

import torch
from torch import Tensor

from ..core.auxiliary import AuxiliaryModule
from ..core.batch import PaddedBatch
from ..core.chunks import run_stage
from ..core.contour import NOISE_VOICING, UNKNOWN_VARIANCE, Contour, fill_gaps
from ..core.interpolation import ContourInterpolator
from ..core.options import Options
from ..core.results import Analysis
from ..core.units import CENTS, FRAME_RATE, SearchRange, to_hertz
from ..dsp.framing import in_groups
from ..dsp.power import add_floor
from ..dsp.windows import rising
from ..front_end.downsampler import Downsampler
from ..refinement.steps import Refinement, SmoothedRefinement
from ..tracking.paper_contour import PaperContour
from ..tracking.tracker import Tracker
from ..tracking.voicing import LevelGates
from .gaps import GapBridge
from .given import GivenContour

# Inside the stages, frames with less voicing than this take their F0 from their neighbours.
ANCHOR_VOICING = 0.25
# What interpolation and float32 leave even on a perfect voice.
LEAST_VARIANCE = (0.015 / CENTS) ** 2
# The default's f0_std for each cent that F0 is moved to stay in the search range.
RANGE_PENALTY = 3


class PitchAnalysis(AuxiliaryModule):
    """Works at a fixed rate and on fixed frames, so that neither of the caller's matters."""

    def __init__(self, options: Options) -> None:
        super().__init__()
        self.is_paper = options.method == "paper"
        self.bridge = None if self.is_paper else GapBridge(options.sample_rate / options.hop_length)
        self.frames, self.search = options.frames, SearchRange(options.f0_min, options.f0_max)
        self.downsampler = Downsampler(options.sample_rate)
        self.shift = math.log(self.downsampler.transposition)
        self.given, self.gates = GivenContour(options), LevelGates(options.silence_db)
        self.first_contour: Any = (PaperContour if self.is_paper else Tracker)(options)
        refinement = Refinement if self.is_paper else SmoothedRefinement
        self.refinement = refinement(options.steps, options.f0_min) if options.steps else None
        self.to_frames = ContourInterpolator(self.downsampler.grid, self.frames, FRAME_RATE)

    def forward(
        self, batch: PaddedBatch, f0: Tensor | None = None, search: Any = None, hum: bool = True
    ) -> tuple[Analysis, Contour]:
        """The result on the caller's frames, and the contour at 200 frames/s that it comes from.

        Args:
            f0: ``(rows, frames)`` in Hz, to refine instead of tracking. Its voicing is kept.
            search: a part of the options' range.
            hum: whether to look for mains hum, which generated audio does not have.
        """
        signal, search = self.downsampler.signal_of(batch), search or self.search
        valid = batch.inside(self.downsampler.grid).to(signal.dtype)
        if f0 is None:
            with self.auxiliary(self.refinement is not None):
                first = Contour(*run_stage(self.first_contour, signal, valid, search))
        else:
            f0, (log_f0, variance, voicing) = self.given(batch, f0, search)
            first = Contour(log_f0 - self.shift, variance, voicing * valid)
        log_f0, variance, voicing = self._refined(signal, first, valid)
        found = Contour(log_f0 + self.shift, variance, voicing)
        if f0 is None:
            voicing = self.gates(found, signal, batch.peak, valid, hum and not self.is_paper)
        log_f0 = fill_gaps(found.log_f0, voicing <= ANCHOR_VOICING, search.log_middle)
        contour = Contour(log_f0, variance, voicing)
        return self._on_frames(batch, contour, f0, search), contour

    def _refined(self, signal: Tensor, first: Contour, valid: Tensor) -> Contour:
        if self.refinement is None:
            return first
        log_f0, _, voicing = first
        inputs = signal, log_f0, voicing, valid
        if self.is_paper:
            return Contour._make([*run_stage(self.refinement, *inputs), voicing])
        log_f0, variance = run_stage(
            self.refinement, *inputs, wanted=lambda: in_groups(voicing, 2).amax(2) >= NOISE_VOICING
        )
        # No refinement finds a voice that is not there, or that is outside the range.
        variance = variance * rising(voicing, NOISE_VOICING, ANCHOR_VOICING)
        variance = variance + (first.variance - UNKNOWN_VARIANCE).relu()
        return Contour(log_f0, variance, voicing)

    def _on_frames(
        self, batch: PaddedBatch, contour: Contour, given_f0: Tensor | None, search: SearchRange
    ) -> Analysis:
        inside = batch.inside(self.frames)
        log_f0, variance, voicing = self.to_frames(torch.stack(contour, 1), batch)
        voicing = (voicing if given_f0 is None else (given_f0 > 0).to(voicing.dtype)) * inside
        if self.bridge is not None and given_f0 is None:
            with self.auxiliary():
                bridged = self.bridge(log_f0, voicing <= 0.5, inside, search.log_middle)
            log_f0 = bridged.where(voicing <= 0.5, log_f0)
        hertz = to_hertz(log_f0).clamp(*search)
        if given_f0 is not None:
            refined = (given_f0.clamp(*search) == given_f0) & (self.refinement is not None)
            hertz = torch.where((given_f0 > 0) & ~refined, given_f0, hertz)
        hertz = torch.where(inside, hertz, hertz.detach())
        moved = 0 if self.is_paper else log_f0 - log_f0.clamp(*search.logs)
        variance = (variance + (RANGE_PENALTY * moved) ** 2) * inside
        variance = variance + UNKNOWN_VARIANCE * rising(voicing, 0.5, 0) ** 2
        spread = CENTS * add_floor(variance, LEAST_VARIANCE).sqrt()
        broken = batch.nan_if_broken.where(inside, 0)
        hertz, voicing, spread = hertz + broken, voicing + broken, spread + broken
        return Analysis(hertz, voicing > 0.5, voicing, spread, None, inside.sum(1))
