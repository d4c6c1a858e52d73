"""From F0, envelope and aperiodicity back to a waveform."""

import math

import torch
from torch import Tensor, nn

from ..core.contour import fill_gaps
from ..core.frames import Conversion, FrameGrid, Places
from ..synthesis.filters import SynthesisFilter, Timing
from ..synthesis.sources import FlatNoise, PulseTrain
from .chunks import in_chunks

# Hz. F0 is held above the first, and is the second in a row that has none.
LOWEST_F0, FALLBACK_F0 = 1.0, 200.0


class SynthesisPipeline(nn.Module):
    """Makes pulses and noise, and filters them frame by frame."""

    def __init__(self, sample_rate: int, frames: FrameGrid, n_fft: int) -> None:
        super().__init__()
        self.pulses, self.noise = PulseTrain(sample_rate, frames), FlatNoise(sample_rate)
        self.filter = SynthesisFilter(sample_rate, float(frames.hop), n_fft)
        self.frames = frames
        self.among_frames = Conversion(frames, FrameGrid(1))
        self.among_samples = Conversion(FrameGrid(1), frames)
        self.nyquist, self.redundancy = sample_rate / 2, self.filter.size / float(frames.hop)

    def forward(
        self, f0: Tensor, envelope: Tensor, aperiodicity: Tensor, runs: Tensor, length: int
    ) -> Tensor:
        """``(batch, length)`` from ``(batch, frames)`` and twice ``(batch, bins, frames)``.

        ``runs`` is from :meth:`FlatNoise.draw`. Past the last frame the envelope is 0.
        """
        pitched = (f0 > 0) & (f0 < math.inf)
        known = pitched & (envelope.amax(1) > 0)
        f0 = fill_gaps(f0.where(known, 0), ~known, FALLBACK_F0).clamp(LOWEST_F0, self.nyquist)
        inputs = self.pulses.track(f0), pitched, envelope, aperiodicity, runs
        waveform: Tensor = in_chunks(
            self._samples, inputs, length, "synthesis", frame_size=self.redundancy
        )[0]
        return waveform

    def _samples(
        self,
        start: int,
        stop: int,
        track: Tensor,
        pitched: Tensor,
        envelope: Tensor,
        aperiodicity: Tensor,
        runs: Tensor,
    ) -> list[Tensor]:
        """The samples ``start:stop``, from the frames around them."""
        first, last = self.among_frames.before(start), self.among_frames.before(stop - 1) + 1
        frame = torch.arange(first - 1, last + 2, device=track.device)
        power = _at(envelope, frame).to(track.dtype).clamp_min(0)
        power = power.masked_fill(frame[:, None] >= envelope.shape[2], 0)
        frame = frame[1:-1]
        ratio = _at(aperiodicity, frame).to(track.dtype).clamp(0, 1)
        ratio = ratio.where(_at(pitched.unsqueeze(1), frame), 1)

        begin = self.among_samples.before(first) - self.filter.centre
        end = self.among_samples.before(last) - self.filter.centre + self.filter.size
        sources = [self.pulses(track, begin, end), self.noise(runs, begin, end, track)]
        centres = self.among_samples.between(first, last + 1, track).before
        before, fraction = self.among_frames.between(start, stop, track)
        timing = Timing(
            centres - (self.filter.centre + begin),
            torch.arange(start, stop, device=track.device) - begin,
            Places(before - first, fraction),
        )
        return [self.filter(sources, _at(track[:, 1:2], frame), power, ratio, timing)]


def _at(values: Tensor, frame: Tensor) -> Tensor:
    """Some frames of ``(batch, bins, frames)`` as ``(batch, frames, bins)``; the ends are held."""
    return values.mT[:, frame.clamp(0, values.shape[2] - 1)]
