"""The whole analysis of a batch of rows. The analyser, the losses and the metrics each hold it."""

from torch import Tensor, nn

from ..aperiodicity.bands import BandShares
from ..core.batch import PaddedBatch
from ..core.options import Options
from ..core.results import Analysis
from .noise import NoiseAnalysis, faded_amplitudes, measure_of, shares_of
from .pitch import PitchAnalysis


class VoiceAnalysis(nn.Module):
    """``more`` are bands in which the aperiodicity is read as well, by :meth:`with_more`."""

    def __init__(self, options: Options, *more: BandShares) -> None:
        super().__init__()
        self.pitch, self.noise = PitchAnalysis(options), None
        if options.aperiodicity is not None:
            self.noise = NoiseAnalysis(options, measure_of(options), [shares_of(options), *more])

    def forward(self, batch: PaddedBatch, f0: Tensor | None = None) -> Analysis:
        """By tracking, or from ``f0`` ``(rows, frames)``."""
        return self.with_more(batch, f0)[0]

    def with_more(
        self, batch: PaddedBatch, f0: Tensor | None = None
    ) -> tuple[Analysis, list[Tensor]]:
        (f0, voiced, voicing, f0_std, lengths), contour = self.pitch(batch, f0)
        shares = [] if self.noise is None else self.noise(batch, contour.log_f0)
        ratios = [faded_amplitudes(x, voicing) for x in shares]
        return Analysis(
            f0, voiced, voicing, f0_std, ratios[0] if ratios else None, lengths
        ), ratios[1:]
