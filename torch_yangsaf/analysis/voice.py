"""The whole analysis of a batch of rows. The analyser, the losses and the metrics each hold it."""

import torch
from torch import Tensor, nn

from ..aperiodicity.bands import BandShares
from ..core.batch import PaddedBatch
from ..core.options import Options
from ..core.results import Analysis
from .noise import NoiseAnalysis, faded_amplitudes, measure_of, shares_of
from .pitch import PitchAnalysis


class VoiceAnalysis(nn.Module):
    """``more`` are further bands, whose aperiodicity follows the bins that the options ask for."""

    def __init__(self, options: Options, *more: BandShares, takes_f0: bool = False) -> None:
        super().__init__()
        self.pitch, self.noise = PitchAnalysis(options, takes_f0), None
        if options.aperiodicity is not None:
            self.noise = NoiseAnalysis(options, measure_of(options), [shares_of(options), *more])

    def forward(self, batch: PaddedBatch, f0: Tensor | None = None) -> Analysis:
        """By tracking, or from ``f0`` ``(rows, frames)``."""
        (f0, voiced, voicing, f0_std, ratios, lengths), contour = self.pitch(batch, f0)
        if self.noise is not None:
            shares, *more = self.noise(batch, contour.log_f0)
            ratios = faded_amplitudes(torch.cat([shares, *more], 1) if more else shares, voicing)
        return Analysis(f0, voiced, voicing, f0_std, ratios, lengths)
