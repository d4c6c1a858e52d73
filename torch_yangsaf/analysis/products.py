"""What only the analyser offers beside the analysis: the paper's maps, and the periodic part."""

import torch
from torch import Tensor

from ..aperiodicity.separation import PeriodicPart
from ..core.batch import EVERY_SAMPLE, PaddedBatch
from ..core.chunks import Span, run_stage
from ..core.interpolation import ContourInterpolator
from ..core.options import Options
from ..core.units import FRAME_RATE, log_frequencies, octave_range, to_hertz
from ..dsp.constants import ramp
from ..dsp.framing import excerpt, in_groups, multiples
from ..dsp.windows import rising
from ..front_end.probability import PaperMaps
from ..tracking.paper_contour import PaperContour
from .voice import VoiceAnalysis

# Voicing between these values fades the periodic part in.
VOICED = (0.5, 0.52)
# Power against the row's peak (-40 dB) under which a moment is quiet.
QUIET = 1e-4


class VoiceProducts(VoiceAnalysis):
    def __init__(self, options: Options) -> None:
        super().__init__(options, takes_f0=True)
        self.octaves, first = octave_range(options.f0_min, options.f0_max), self.pitch.first_contour
        self.paper_maps = first.maps if isinstance(first, PaperContour) else PaperMaps(self.octaves)
        self.part = PeriodicPart(options.sample_rate, options.f0_min)
        contour = self.pitch.downsampler.grid
        self.to_part = ContourInterpolator(contour, self.part.frames, FRAME_RATE)

    def periodic(
        self, batch: PaddedBatch, f0: Tensor | None, harmonics: int | None
    ) -> list[Tensor]:
        """``(rows, time)``, at the caller's level."""
        log_f0, _, voicing = self.to_part(torch.stack(self.pitch(batch, f0)[1], 1), batch)
        log_f0, voiced = log_f0.clamp(*self.pitch.search.logs), rising(voicing, *VOICED)
        samples = Span(0, log_f0.shape[1] * self.part.hop)
        inputs = samples, batch, log_f0, voiced, harmonics
        periodic, voiced = run_stage(self.part, *inputs)
        if harmonics is None:
            periodic = periodic - self._offset(periodic, batch)
        periodic = excerpt(periodic * voiced, 0, batch.size) * batch.peak + batch.nan_if_broken
        return [periodic.where(batch.inside(EVERY_SAMPLE)[:, 1:], 0)]

    def _offset(self, audio: Tensor, batch: PaddedBatch) -> Tensor:
        """A recording's offset is its quiet moments' mean. The rest of its mean is the voice's."""
        blocks, size = in_groups(audio, 2 * self.part.hop), 2 * self.part.hop
        inside = multiples(1, blocks.shape[1] + 1, size, audio) <= batch.last(EVERY_SAMPLE)
        mean = blocks.mean(2)
        power = (blocks - mean.unsqueeze(2)).square().mean(2)
        weight = inside / (1 + (power / QUIET) ** 2)
        return (weight * mean).sum(1, True) / (weight.sum(1, True) + 1)

    def maps(self, batch: PaddedBatch) -> list[Tensor]:
        """Frequency in Hz, residual and probability, ``(rows, channels, frames)`` each."""
        signal = self.pitch.downsampler.signal_of(batch)
        log_frequency, residual, _, probability = run_stage(self.paper_maps, signal)
        planes = to_hertz(log_frequency + self.pitch.shift), residual, probability
        frames = len(self.map_axes(batch.size)[1])
        return [plane[..., :frames] + batch.nan_if_broken.unsqueeze(2) for plane in planes]

    def map_axes(self, samples: int) -> tuple[Tensor, Tensor]:
        """The maps' channel centres in Hz, and their frames' places in samples."""
        hop = self.pitch.downsampler.grid.hop
        centres = to_hertz(log_frequencies(self.octaves) + self.pitch.shift)
        return centres, ramp(samples // hop + 1) * float(hop)
