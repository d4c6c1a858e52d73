"""A voice with another pitch, other formants or another pace."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from ..core.batch import PaddedBatch
from ..core.chunks import Footprint, Results, Span, run_stage
from ..core.frames import Count, Places
from ..core.options import Options
from ..dsp.codecs import usual_alpha
from ..dsp.framing import multiples
from ..dsp.sampling import read_held
from ..dsp.tracing import at_least_one, part_of
from .decomposition import Decomposition, Tracked
from .rendering import HeldSpectra, VoiceRendering, at_frames
from .sources import Source

# Places among the original's frames are counted in these parts of a frame.
FRAME_PARTS = 2**30


class Changes(NamedTuple):
    """The first two are ``(rows, 1)``. All are ratios."""

    pitch: Tensor
    formants: Tensor
    speed: float


class Resynthesis(nn.Module):
    """Both halves of the vocoder, and the way through both.

    Only F0 is held for a whole row. Spectra are made span by span as rendering needs them,
    and its phase runs on from one span to the next.
    """

    def __init__(self, options: Options) -> None:
        super().__init__()
        self.decomposition, self.rendering = Decomposition(options), VoiceRendering(options)
        self.offset, self.alpha = options.frames.offset, usual_alpha(options.sample_rate)
        per_frame = self.decomposition.spectra.footprint.cost + 2 * options.n_fft
        self.footprint = Footprint(1, 0, 0, per_frame / options.hop_length)

    def modified(self, batch: PaddedBatch, changes: Changes, runs: Tensor) -> list[Tensor]:
        """``(rows, time / speed)``."""
        voice, speed = self.decomposition.tracked(batch), changes.speed
        pitch, length = voice.pitch, length_at(speed, batch.size)
        if pitch.f0.shape[1] == 0:
            return [pitch.f0.new_zeros(pitch.f0.shape[0], length)]
        frames = Span(0, self._frames(pitch.f0.shape[1], speed))
        before, fraction = self._in_original(frames, speed, pitch.f0)
        last = (pitch.lengths[:, None] - 1).clamp_min(0)
        around = (torch.minimum(before + n, last).clamp_min(0) for n in (0, 1))
        here, there = (pitch.f0.gather(1, frame) for frame in around)
        f0 = changes.pitch * torch.lerp(here, there, fraction)
        source = self.rendering.source_filter.pulses.source(f0, runs, None)
        inputs = Span(0, length), source, voice, changes
        (waveform,) = run_stage(self, *inputs, load=max(speed, 1))
        if batch.lengths is None:
            return [waveform]
        ends = _rounded_quotient(batch.lengths, speed).clamp_min(1)
        return [waveform.masked_fill(torch.arange(length, device=ends.device) >= ends, 0)]

    def forward(self, samples: Span, source: Source, voice: Tracked, changes: Changes) -> Results:
        first, last = self.rendering.source_filter.around(samples)
        start, stop = part_of(source.phases.shape[2], first - 1, last + 1)
        spectra = self._retimed_spectra(Span(start, stop), changes.speed, voice)
        formants = changes.formants.unsqueeze(2)
        places = torch.arange(spectra[0].shape[2], device=formants.device) / formants
        power, ratio = (read_held(x, places.expand_as(x)).mT for x in spectra)
        held = HeldSpectra(power / formants, ratio, start)
        return run_stage(self.rendering, samples, source, held)

    def _retimed_spectra(self, frames: Span, speed: float, voice: Tracked) -> list[Tensor]:
        """Envelope and aperiodicity ``(rows, frames, bins)`` for some of the new frames."""
        first, last = (self._place(x, speed) // FRAME_PARTS for x in (frames[0], frames[1] - 1))
        start, stop = part_of(voice.pitch.f0.shape[1], first, last + 2)
        before, fraction = self._in_original(frames, speed, voice.log_f0)
        envelope, ratio = self.decomposition.spectra(Span(start, stop), voice)
        retimed = []
        for values, past_the_end in ((envelope, 0), (ratio, 1)):
            here, there = (
                at_frames(values, frame - start).masked_fill(frame[:, None] >= stop, past_the_end)
                for frame in (before, before + 1)
            )
            retimed.append(torch.lerp(here, there, fraction[:, None]))
        return retimed

    def _frames(self, original: int, speed: float) -> int:
        """The new frames up to the first after the ``original`` ones' fade, as padding has it."""
        step = round(speed * FRAME_PARTS)
        return max((original * FRAME_PARTS - self._place(0, speed) + step - 1) // step, 1) + 1

    def _place(self, frame: int, speed: float) -> int:
        first = round((speed - 1) * self.offset * FRAME_PARTS)
        return first + frame * round(speed * FRAME_PARTS)

    def _in_original(self, frames: Span, speed: float, like: Tensor) -> Places:
        place = multiples(*frames, round(speed * FRAME_PARTS), like, self._place(0, speed))
        return Places(place // FRAME_PARTS, (place % FRAME_PARTS).to(like.dtype) / FRAME_PARTS)


def length_at(speed: float, samples: int) -> int:
    return at_least_one(_rounded_quotient(samples, speed))


def _rounded_quotient(samples: Count, speed: float) -> Count:
    """``round(samples / speed)`` in integers, for a free length too."""
    step = round(speed * FRAME_PARTS)
    return (samples * FRAME_PARTS + step // 2) // step
