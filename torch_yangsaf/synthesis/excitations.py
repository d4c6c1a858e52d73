"""Pulses, noise and sines that no envelope shapes. The last frame is held.

Each stage takes the samples to make, and a :class:`Source` for the whole row.
"""

import math
from typing import Any

import torch
from torch import Tensor, nn

from ..core.chunks import Footprint, Results, Span, run_stage
from ..core.options import Options
from .filters import FrameFilter
from .rendering import SOURCE_COST, SourceFilter, at_frames
from .responses import BandResponses
from .sources import FlatNoise, PulseTrain, Source

# Seconds to either side that the edge between two bands rings.
BAND_RINGING = 0.012


class Excitations(nn.Module):
    """The three kinds, for whole rows of ``f0`` ``(rows, frames)``."""

    def __init__(self, options: Options) -> None:
        super().__init__()
        self.mixed = MixedExcitation(options)
        self.pulses, self.noise = self.mixed.source_filter.pulses, self.mixed.source_filter.noise
        self.switched = SwitchedExcitation(self.pulses, self.noise)
        self.sine_waves = Sines(self.pulses)

    def forward(
        self, f0: Tensor, ratio: Tensor | None, runs: Tensor, start: Tensor | None, length: int
    ) -> Results:
        """``(rows, length)``, perhaps with a ``ratio`` of noise ``(rows, bands, frames)``."""
        source = self.pulses.source(f0, runs, start)
        if ratio is None:
            return run_stage(self.switched, Span(0, length), source)
        ratio = ratio.to(f0.dtype).clamp(0, 1).where(source.pitched.unsqueeze(1), 1)
        return run_stage(self.mixed, Span(0, length), source._replace(ratio=ratio))

    def sines(self, f0: Tensor, start: Tensor | None, harmonics: int, length: int) -> Results:
        """``(rows, harmonics, length)``."""
        inputs = Span(0, length), self.pulses.source(f0, None, start), harmonics
        return run_stage(self.sine_waves, *inputs, load=1 + harmonics / 6)


class MixedExcitation(nn.Module):
    """Mixes pulses and noise band by band."""

    def __init__(self, options: Options) -> None:
        super().__init__()
        ringing = BAND_RINGING * options.sample_rate
        frame_filter = FrameFilter(options.hop_length, ringing, ringing)
        self.source_filter = SourceFilter(options, frame_filter, True)
        self.responses = BandResponses(options.sample_rate, frame_filter.size, options.band_edges)
        self.footprint = Footprint(1, 0, 0, self.source_filter.cost)

    def forward(self, samples: Span, source: Any) -> list[Tensor]:
        frame = torch.arange(*self.source_filter.around(samples), device=source.ratio.device)
        return [self.source_filter(samples, source, self.responses(at_frames(source.ratio, frame)))]


class SwitchedExcitation(nn.Module):
    """Where each frame is all pulses or all noise, no filter is needed."""

    footprint = Footprint(1, 0, 0, SOURCE_COST)

    def __init__(self, pulses: PulseTrain, noise: FlatNoise) -> None:
        super().__init__()
        self.pulses, self.noise = pulses, noise

    def forward(self, samples: Span, source: Source) -> list[Tensor]:
        noise = self.noise(source.runs, *samples, source.phases)
        pulses = self.pulses(source.phases, *samples)
        return [torch.lerp(noise, pulses, _voicing(self.pulses, samples, source))]


class Sines(nn.Module):
    """A sine for each of the first harmonics, where the nearest frame is voiced."""

    footprint = Footprint(1, 0, 0, SOURCE_COST)

    def __init__(self, pulses: PulseTrain) -> None:
        super().__init__()
        self.pulses = pulses

    def forward(self, samples: Span, source: Source, harmonics: int) -> list[Tensor]:
        cycles, f0 = (x.unsqueeze(1) for x in self.pulses.at_samples(source.phases, *samples))
        number = torch.arange(1, harmonics + 1, device=f0.device)[:, None]
        voiced = _voicing(self.pulses, samples, source).unsqueeze(1) > 0.5
        sines = torch.sin(2 * math.pi * number.to(f0.dtype) * cycles.frac())
        return [sines.where(voiced & (number * f0 < self.pulses.rate / 2), 0)]


def _voicing(pulses: PulseTrain, samples: Span, source: Source) -> Tensor:
    """``(rows, samples)``, from 0 to 1."""
    before, fraction = pulses.conversion.between(*samples, source.phases)
    flags = source.pitched.to(fraction.dtype).unsqueeze(1)
    here, there = (at_frames(flags, before + later).squeeze(2) for later in (0, 1))
    return torch.lerp(here, there, fraction)
