"""From F0 to pulses and noise, and from those to a voice."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn

from ..core.chunks import Footprint, Span, run_stage
from ..core.frames import Conversion, FrameGrid, Places
from ..core.options import Options
from .filters import FrameFilter
from .responses import VoiceResponses
from .sources import FlatNoise, PulseTrain, Source

# Seconds that a voice's filter may ring, and may sound ahead of its input.
RINGING, LEAD = 0.02, 0.003
# Values of working memory for a sample of the sources, and for a sample of a filter's segment.
SOURCE_COST, SEGMENT_COST = 12, 5


class HeldSpectra(NamedTuple):
    """Envelope and aperiodicity ``(rows, bins, frames)``, from the frame ``first`` on."""

    envelope: Tensor
    aperiodicity: Tensor
    first: int


class SourceFilter(nn.Module):
    """Makes pulses and noise, and filters them frame by frame."""

    def __init__(self, options: Options, frame_filter: FrameFilter, unit_power: bool) -> None:
        super().__init__()
        self.filter = frame_filter
        self.pulses = PulseTrain(options.sample_rate, options.frames, unit_power)
        self.noise = FlatNoise(options.sample_rate)
        self.among_frames = Conversion(options.frames, FrameGrid(1))
        self.among_samples = Conversion(FrameGrid(1), options.frames)
        self.cost = SOURCE_COST + SEGMENT_COST * frame_filter.size / options.hop_length

    def around(self, samples: Span) -> Span:
        """The frames between which these samples lie."""
        first, last = map(self.among_frames.before, (samples.start, samples.stop - 1))
        return Span(first, last + 2)

    def forward(self, samples: Span, source: Source, responses: tuple[Tensor, Tensor]) -> Tensor:
        """``responses`` are those of the frames :meth:`around` the samples."""
        (first, last), phases = self.around(samples), source.phases
        begin = self.among_samples.before(first) - self.filter.centre
        end = self.among_samples.before(last - 1) - self.filter.centre + self.filter.size
        sources = self.pulses(phases, begin, end), self.noise(source.runs, begin, end, phases)
        before, fraction = self.among_frames.between(*samples, phases)
        starts = self.among_samples.between(first, last, phases).before - self.filter.centre
        places = torch.arange(*samples, device=phases.device) - begin
        among_frames = Places(before - first, fraction)
        return self.filter(sources, responses, starts - begin, places, among_frames)


class VoiceRendering(nn.Module):
    """Filters by a voice's envelope and aperiodicity. Past the last frame the envelope is 0."""

    def __init__(self, options: Options) -> None:
        super().__init__()
        rate, n_fft = options.sample_rate, options.n_fft
        frame_filter = FrameFilter(options.hop_length, RINGING * rate, LEAD * rate, n_fft)
        self.source_filter = SourceFilter(options, frame_filter, False)
        self.responses = VoiceResponses(rate, frame_filter.size, n_fft)
        self.footprint = Footprint(1, 0, 0, self.source_filter.cost + n_fft / options.hop_length)

    def whole(
        self, f0: Tensor, spectra: HeldSpectra, runs: Tensor, start: Tensor | None, length: int
    ) -> Sequence[Tensor]:
        """``(rows, length)`` from ``f0`` ``(rows, frames)``."""
        source = self.source_filter.pulses.source(f0, runs, start, spectra.envelope.amax(1) > 0)
        return run_stage(self, Span(0, length), source, spectra)

    def forward(self, samples: Span, source: Source, spectra: HeldSpectra) -> list[Tensor]:
        (first, last), phases = self.source_filter.around(samples), source.phases
        frame = torch.arange(first - 1, last + 1, device=phases.device)
        power = at_frames(spectra.envelope, frame - spectra.first).to(phases.dtype).clamp_min(0)
        power = power.masked_fill(frame[:, None] >= phases.shape[2], 0)
        frame = frame[1:-1]
        ratio = at_frames(spectra.aperiodicity, frame - spectra.first).to(phases.dtype).clamp(0, 1)
        ratio = ratio.where(at_frames(source.pitched.unsqueeze(1), frame), 1)
        responses = self.responses(at_frames(phases[:, 1:2], frame), power, ratio)
        return [self.source_filter(samples, source, responses)]


def at_frames(values: Tensor, frame: Tensor) -> Tensor:
    """Some frames of ``(batch, bins, frames)`` as ``(batch, frames, bins)``; the ends are held."""
    return values.mT[:, frame.clamp(0, values.shape[2] - 1)]
