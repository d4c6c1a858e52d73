"""From F0 to pulses and noise, and from those to a voice or a bare excitation."""

import functools
import math
from typing import Any

import torch
from torch import Tensor, nn

from ..core.contour import fill_gaps, has_pitch
from ..core.frames import Conversion, FrameGrid, Places
from ..synthesis.filters import FrameFilter, Timing
from ..synthesis.responses import BandResponses, VoiceResponses
from ..synthesis.sources import FlatNoise, PulseTrain
from .chunks import in_chunks
from .options import Options

# Hz, in a row that has no F0 at all.
FALLBACK_F0 = 200.0
# Seconds that a voice's filter may ring, and may sound ahead of its input.
RINGING, LEAD = 0.02, 0.003
# Seconds to either side that the edge between two bands rings.
BAND_RINGING = 0.012


class SourceFilter(nn.Module):
    """Makes pulses and noise, and filters them frame by frame."""

    def __init__(self, options: Options, frame_filter: FrameFilter, unit_power: bool) -> None:
        super().__init__()
        self.frames, self.filter = options.frames, frame_filter
        self.pulses = PulseTrain(options.sample_rate, self.frames, unit_power)
        self.noise = FlatNoise(options.sample_rate)
        self.among_frames = Conversion(self.frames, FrameGrid(1))
        self.among_samples = Conversion(FrameGrid(1), self.frames)
        self.nyquist = options.sample_rate / 2

    def track(self, f0: Tensor, known: Tensor) -> Tensor:
        """For :class:`PulseTrain`, with F0 drawn straight across the frames not ``known``."""
        f0 = fill_gaps(f0.where(known, 0), ~known, FALLBACK_F0)
        return self.pulses.track(f0.clamp_max(self.nyquist))

    def around(self, start: int, stop: int) -> tuple[int, int]:
        """The span of frames between which the samples ``start:stop`` lie."""
        return self.among_frames.before(start), self.among_frames.before(stop - 1) + 2

    def filtered(
        self, start: int, stop: int, track: Tensor, runs: Tensor, responses: tuple[Tensor, Tensor]
    ) -> Tensor:
        """The samples ``start:stop``, given the responses of the frames :meth:`around` them."""
        first, last = self.around(start, stop)
        begin = self.among_samples.before(first) - self.filter.centre
        end = self.among_samples.before(last - 1) - self.filter.centre + self.filter.size
        sources = self.pulses(track, begin, end), self.noise(runs, begin, end, track)
        before, fraction = self.among_frames.between(start, stop, track)
        timing = Timing(
            self.among_samples.between(first, last, track).before - (self.filter.centre + begin),
            torch.arange(start, stop, device=track.device) - begin,
            Places(before - first, fraction),
        )
        waveform: Tensor = self.filter(sources, responses, timing)
        return waveform

    def in_chunks(self, compute: Any, inputs: tuple[Tensor, ...], length: int) -> Tensor:
        redundancy = self.filter.size / self.frames.mean_hop
        waveform: Tensor = in_chunks(compute, inputs, length, "synthesis", frame_size=redundancy)[0]
        return waveform


class SynthesisPipeline(SourceFilter):
    """Filters by a voice's envelope and aperiodicity."""

    def __init__(self, options: Options) -> None:
        rate, hop = options.sample_rate, options.hop_length
        super().__init__(
            options, FrameFilter(hop, RINGING * rate, LEAD * rate, options.n_fft), False
        )
        self.responses = VoiceResponses(rate, self.filter.size, options.n_fft)

    def forward(
        self, f0: Tensor, envelope: Tensor, aperiodicity: Tensor, runs: Tensor, length: int
    ) -> Tensor:
        """``(batch, length)`` from ``(batch, frames)`` and twice ``(batch, bins, frames)``.

        ``runs`` is from :meth:`FlatNoise.draw`. Past the last frame the envelope is 0.
        """
        pitched = has_pitch(f0)
        track = self.track(f0, pitched & (envelope.amax(1) > 0))
        return self.samples(0, length, 0, (track, pitched, envelope, aperiodicity, runs))

    def samples(self, start: int, stop: int, first: int, inputs: tuple[Tensor, ...]) -> Tensor:
        """The samples ``start:stop``, from spectra that begin at frame ``first``."""
        return self.in_chunks(functools.partial(self._samples, start, first), inputs, stop - start)

    def _samples(
        self,
        offset: int,
        first_held: int,
        start: int,
        stop: int,
        track: Tensor,
        pitched: Tensor,
        envelope: Tensor,
        aperiodicity: Tensor,
        runs: Tensor,
    ) -> list[Tensor]:
        start, stop = offset + start, offset + stop
        first, last = self.around(start, stop)
        frame = torch.arange(first - 1, last + 1, device=track.device)
        power = at_frames(envelope, frame - first_held).to(track.dtype).clamp_min(0)
        power = power.masked_fill(frame[:, None] >= track.shape[2], 0)
        frame = frame[1:-1]
        ratio = at_frames(aperiodicity, frame - first_held).to(track.dtype).clamp(0, 1)
        ratio = ratio.where(at_frames(pitched.unsqueeze(1), frame), 1)
        responses = self.responses(at_frames(track[:, 1:2], frame), power, ratio)
        return [self.filtered(start, stop, track, runs, responses)]


class ExcitationPipeline(SourceFilter):
    """Mixes pulses and noise, and shapes neither. The last frame is held."""

    def __init__(self, options: Options) -> None:
        ringing = BAND_RINGING * options.sample_rate
        super().__init__(options, FrameFilter(options.hop_length, ringing, ringing), True)
        self.responses = BandResponses(options.sample_rate, self.filter.size, options.band_edges)

    def forward(self, f0: Tensor, aperiodicity: Tensor | None, runs: Tensor, length: int) -> Tensor:
        """``(batch, length)`` from ``(batch, frames)`` and perhaps ``(batch, bands, frames)``."""
        pitched = has_pitch(f0)
        track = self.track(f0, pitched)
        if aperiodicity is None:
            return self.in_chunks(self._switched, (track, pitched, runs), length)
        ratio = aperiodicity.to(f0.dtype).clamp(0, 1).where(pitched.unsqueeze(1), 1)
        return self.in_chunks(self._mixed, (track, ratio, runs), length)

    def sines(self, f0: Tensor, harmonics: int, length: int) -> Tensor:
        """``(batch, harmonics, length)``."""
        pitched = has_pitch(f0)
        compute = functools.partial(self._sines, harmonics)
        return self.in_chunks(compute, (self.track(f0, pitched), pitched), length)

    def _mixed(
        self, start: int, stop: int, track: Tensor, ratio: Tensor, runs: Tensor
    ) -> list[Tensor]:
        frame = torch.arange(*self.around(start, stop), device=track.device)
        return [self.filtered(start, stop, track, runs, self.responses(at_frames(ratio, frame)))]

    def _switched(
        self, start: int, stop: int, track: Tensor, pitched: Tensor, runs: Tensor
    ) -> list[Tensor]:
        """Where each frame is all pulses or all noise, no filter is needed."""
        noise, pulses = self.noise(runs, start, stop, track), self.pulses(track, start, stop)
        return [torch.lerp(noise, pulses, self._voicing(start, stop, track, pitched))]

    def _sines(
        self, harmonics: int, start: int, stop: int, track: Tensor, pitched: Tensor
    ) -> list[Tensor]:
        cycles, f0 = (x.unsqueeze(1) for x in self.pulses.phase(track, start, stop))
        number = torch.arange(1, harmonics + 1, device=track.device)[:, None]
        voiced = self._voicing(start, stop, track, pitched).unsqueeze(1) > 0.5
        sines = torch.sin(2 * math.pi * number.to(f0.dtype) * cycles.frac())
        return [sines.where(voiced & (number * f0 < self.nyquist), 0)]

    def _voicing(self, start: int, stop: int, track: Tensor, pitched: Tensor) -> Tensor:
        """At the samples ``start:stop``, from 0 to 1."""
        before, fraction = self.among_frames.between(start, stop, track)
        flags = pitched.to(track.dtype).unsqueeze(1)
        here, there = (at_frames(flags, before + later).squeeze(2) for later in (0, 1))
        return torch.lerp(here, there, fraction)


def at_frames(values: Tensor, frame: Tensor) -> Tensor:
    """Some frames of ``(batch, bins, frames)`` as ``(batch, frames, bins)``; the ends are held."""
    return values.mT[:, frame.clamp(0, values.shape[2] - 1)]
