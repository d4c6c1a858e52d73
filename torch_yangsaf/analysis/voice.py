"""The whole analysis of a batch of rows. The analyser and the losses hold it."""

from torch import Tensor, nn

from ..core.batch import PaddedBatch
from ..core.options import Options
from ..core.results import Analysis
from .noise import NoiseAnalysis, faded_amplitudes, measure_of, shares_of
from .pitch import PitchAnalysis


class VoiceAnalysis(nn.Module):
    def __init__(self, options: Options) -> None:
        super().__init__()
        self.pitch, self.noise = PitchAnalysis(options), None
        if options.aperiodicity is not None:
            self.noise = NoiseAnalysis(options, measure_of(options), [shares_of(options)])

    def forward(self, batch: PaddedBatch, f0: Tensor | None = None) -> Analysis:
        """By tracking, or from ``f0`` ``(rows, frames)``."""
        (f0, voiced, voicing, f0_std, ratios, lengths), contour = self.pitch(batch, f0)
        if self.noise is not None:
            (shares,) = self.noise(batch, contour.log_f0, voicing=contour.voicing)
            ratios = faded_amplitudes(shares, voicing)
        return Analysis(f0, voiced, voicing, f0_std, ratios, lengths)
