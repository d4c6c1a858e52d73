"""What the analyser offers beside the analysis: the maps, the periodic part, the source."""

import copy

import torch
from torch import Tensor

from ..aperiodicity.separation import PeriodicPart
from ..core.batch import EVERY_SAMPLE, PaddedBatch
from ..core.chunks import Span, run_stage
from ..core.interpolation import ContourInterpolator
from ..core.options import Options
from ..core.units import FRAME_RATE, log_frequencies, octave_range, to_hertz
from ..dsp.constants import ramp
from ..dsp.convolution import running_maximum
from ..dsp.framing import excerpt, in_groups, multiples
from ..front_end.probability import PaperMaps
from ..tracking.paper_contour import PaperContour
from .glottis import Glottis
from .voice import VoiceAnalysis

# Power against the row's peak (-40 dB) under which a moment is quiet.
QUIET = 1e-4


class VoiceProducts(VoiceAnalysis):
    def __init__(self, options: Options) -> None:
        super().__init__(options)
        self.octaves, first = octave_range(options.f0_min, options.f0_max), self.pitch.first_contour
        self.paper_maps = first.maps if isinstance(first, PaperContour) else PaperMaps(self.octaves)
        self.part = PeriodicPart(options.sample_rate, options.f0_min)
        self.glottis = Glottis(options, self.part.hop, self.part.size)
        contour = self.pitch.downsampler.grid
        self.to_part = ContourInterpolator(contour, self.part.frames, FRAME_RATE)

    def periodic(self, batch: PaddedBatch, f0: Tensor | None, count: int | None) -> list[Tensor]:
        """Of the first ``count`` harmonics or of all, ``(rows, time)`` at the caller's level."""
        samples, log_f0, voiced = self._on_comb(batch, f0)
        # A frame is unvoiced as soon as half of its window is, and with it a note's last cycles.
        voiced = running_maximum(voiced, self.part.size // self.part.hop // 2)
        inputs = samples, self._without_offset(batch), log_f0, voiced, count
        (periodic,) = run_stage(
            self.part, *inputs, wanted=lambda: running_maximum(voiced, 2)[:, ::2] > 0
        )
        periodic = excerpt(periodic, 0, batch.size) * batch.peak + batch.nan_if_broken
        return [periodic.where(batch.inside(EVERY_SAMPLE)[:, 1:], 0)]

    def source(self, batch: PaddedBatch, f0: Tensor | None) -> list[Tensor]:
        """The fields of a ``GlottalSource``, ``(rows, time)`` each."""
        samples, log_f0, voiced = self._on_comb(batch, f0)
        cycles = self.glottis.cycles(to_hertz(log_f0))
        found = run_stage(self.glottis, samples, batch, log_f0, cycles, voiced)
        residual, hertz, phase, voiced = (excerpt(x, 0, batch.size) for x in found)
        inside = batch.inside(EVERY_SAMPLE)[:, 1:]
        broken = batch.nan_if_broken.where(inside, 0)
        residual, phase = residual * batch.peak * inside, phase * inside
        return [residual + broken, hertz + broken, phase + broken, voiced & inside]

    def _on_comb(self, batch: PaddedBatch, f0: Tensor | None) -> tuple[Span, Tensor, Tensor]:
        """The samples that the comb's frames cover, their log F0, and 1 for the voiced ones."""
        log_f0, _, voicing = self.to_part(torch.stack(self.pitch(batch, f0)[1], 1), batch)
        samples = Span(0, log_f0.shape[1] * self.part.hop)
        return samples, log_f0.clamp(*self.pitch.search.logs), (voicing > 0.5).to(voicing.dtype)

    def _without_offset(self, batch: PaddedBatch) -> PaddedBatch:
        """A recording's offset is its quiet moments' mean. The rest of its mean is the voice's."""
        size = 2 * self.part.hop
        blocks = in_groups(batch.excerpt(0, (batch.size // size + 2) * size), size)
        inside = multiples(1, blocks.shape[1] + 1, size, blocks) <= batch.last(EVERY_SAMPLE)
        mean = blocks.mean(2)
        weight = inside / (1 + ((blocks - mean.unsqueeze(2)).square().mean(2) / QUIET) ** 2)
        moved, offset = copy.copy(batch), (weight * mean).sum(1, True) / (weight.sum(1, True) + 1)
        moved.mean = batch.mean + batch.peak * offset
        return moved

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
