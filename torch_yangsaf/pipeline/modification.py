"""A voice with another pitch, other formants or another pace."""

import functools

import torch
from torch import Tensor, nn

from ..core.batch import PaddedBatch
from ..core.contour import has_pitch
from ..core.frames import Count, Places
from ..dsp.sampling import read_held
from ..dsp.tracing import at_least_one, is_tracing
from .chunks import in_chunks
from .decomposition import DecompositionPipeline
from .options import Options
from .synthesis import SynthesisPipeline, at_frames

# Places among the original's frames are counted in these parts of a frame.
PARTS = 2**30


class VocoderPipeline(nn.Module):
    """Both halves of the vocoder, and the way through both.

    Only F0 is held for a whole row. Spectra are made span by span as synthesis needs them,
    and its phase runs on from one span to the next.
    """

    def __init__(self, options: Options) -> None:
        super().__init__()
        self.analysis, self.synthesis = DecompositionPipeline(options), SynthesisPipeline(options)

    def forward(
        self, batch: PaddedBatch, pitch_ratio: Tensor, formants: Tensor, runs: Tensor, speed: float
    ) -> Tensor:
        """``(rows, time / speed)``. The two ratios are ``(rows, 1)``."""
        length = self.length_at(speed, batch.size)
        pitch, log_f0 = self.analysis.pitch_and_contour(batch, None)
        if pitch.f0.shape[1] == 0:
            return pitch.f0.new_zeros(pitch.f0.shape[0], length)
        before, fraction = self._in_original(
            0, self._frames(pitch.f0.shape[1], speed), speed, log_f0
        )
        last = (pitch.lengths[:, None] - 1).clamp_min(0)
        here, there = (
            pitch.f0.gather(1, torch.minimum(before + n, last).clamp_min(0)) for n in (0, 1)
        )
        f0 = pitch_ratio * torch.lerp(here, there, fraction)
        pitched = has_pitch(f0)
        inputs = (
            self.synthesis.track(f0, pitched),
            pitched,
            formants,
            runs,
            pitch.f0,
            pitch.voicing,
            log_f0,
            batch,
        )
        compute = functools.partial(self._samples, speed)
        waveform: Tensor = in_chunks(compute, inputs, length, "vocoder", frame_size=max(speed, 1))[
            0
        ]
        if batch.lengths is None:
            return waveform
        ends = _rounded_quotient(batch.lengths, speed).clamp_min(1)
        return waveform.masked_fill(torch.arange(length, device=ends.device) >= ends, 0)

    def length_at(self, speed: float, size: int) -> int:
        return at_least_one(_rounded_quotient(size, speed))

    def _samples(
        self,
        speed: float,
        start: int,
        stop: int,
        track: Tensor,
        pitched: Tensor,
        formants: Tensor,
        runs: Tensor,
        *original: Tensor,
    ) -> list[Tensor]:
        first, last = self.synthesis.around(start, stop)
        first, last = (0, track.shape[2]) if is_tracing() else (max(first - 1, 0), last + 1)
        spectra = self._retimed_spectra(first, last, speed, original)
        places = torch.arange(spectra[0].shape[2], device=track.device) / formants.unsqueeze(2)
        power, ratio = (read_held(x, places.expand_as(x)).mT for x in spectra)
        inputs = track, pitched, power / formants.unsqueeze(2), ratio, runs
        return [self.synthesis.samples(start, stop, first, inputs)]

    def _retimed_spectra(
        self, first: int, last: int, speed: float, original: tuple[Tensor, ...]
    ) -> list[Tensor]:
        """Envelope and aperiodicity ``(rows, frames, bins)`` for the new frames ``first:last``."""
        start, stop = 0, original[0].shape[1]
        if not is_tracing():
            stop = min(max(self._place(last - 1, speed) // PARTS + 2, 1), stop)
            start = min(max(self._place(first, speed) // PARTS, 0), stop - 1)
        before, fraction = self._in_original(first, last, speed, original[0])
        envelope, ratio = self.analysis.spectra(start, stop, *original)  # type: ignore[arg-type]
        retimed = []
        for values, past_the_end in ((envelope, 0), (ratio, 1)):
            here, there = (
                at_frames(values, frame - start).masked_fill(frame[:, None] >= stop, past_the_end)
                for frame in (before, before + 1)
            )
            retimed.append(torch.lerp(here, there, fraction[:, None]))
        return retimed

    def _frames(self, original: int, speed: float) -> int:
        """The new frames that lie before the end of the ``original`` ones' fade."""
        step = round(speed * PARTS)
        return max((original * PARTS - self._place(0, speed) + step - 1) // step, 1)

    def _place(self, frame: int, speed: float) -> int:
        return frame * round(speed * PARTS) + round(
            (speed - 1) * self.synthesis.frames.offset * PARTS
        )

    def _in_original(self, first: int, last: int, speed: float, like: Tensor) -> Places:
        frame = torch.arange(first, last, device=like.device)
        place = frame * round(speed * PARTS) + self._place(0, speed)
        return Places(place // PARTS, (place % PARTS).to(like.dtype) / PARTS)


def _rounded_quotient(samples: Count, speed: float) -> Count:
    """``round(samples / speed)`` in integers, for a free length too."""
    step = round(speed * PARTS)
    return (samples * PARTS + step // 2) // step
