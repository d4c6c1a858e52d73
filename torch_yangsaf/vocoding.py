"""The analyser's pipeline, with the stages that take a voice apart and put it together."""

from __future__ import annotations  # torch 2.4 cannot trace an inner function's annotations

import math
from collections.abc import Sequence

from torch import Tensor

from .analysis import VoiceParameters
from .dsp.blocks import in_blocks
from .dsp.memory import in_cpu_groups
from .options import Options
from .pipeline import Pipeline
from .stages.envelope import Envelope, Frames, VoiceNoise
from .stages.frames import Conversion, FrameGrid, Places
from .stages.intake import Clips
from .stages.synthesis import Synthesis

# Samples of segments worked on at a time.
CORE = 600_000


class VocoderPipeline(Pipeline):
    """One contour serves F0, the noise shares and the envelope."""

    aperiodicity: VoiceNoise

    def __init__(self, options: Options) -> None:
        noise = VoiceNoise(options.sample_rate, options.f0_min, options.f0_max)
        super().__init__(options, noise)
        self.envelope = Envelope(options.sample_rate, options.f0_min, options.n_fft, noise)
        self.synthesis = Synthesis(options.sample_rate, self.frames, options.n_fft)
        self.among_samples = Conversion(FrameGrid(1), self.frames)
        self.core = math.ceil(CORE / self.envelope.size)

    def parameters_of(self, clips: Clips, f0: Tensor | None) -> VoiceParameters:
        """Take ``clips`` apart, by tracking or from ``f0`` ``(rows, frames)``."""
        f0 = self.usable_f0(clips, f0)
        contour = self.contour(clips, f0)
        pitch = self.pitch(clips, contour, f0)
        noise = self.measured_noise(clips, contour.log_f0)
        hertz, voicing = pitch.f0.nan_to_num().clamp(*self.f0_range), pitch.voicing.nan_to_num()
        if hertz.shape[1] == 0:
            envelope = aperiodicity = hertz.new_empty(hertz.shape[0], self.envelope.bins, 0)
        else:
            inputs = hertz.unsqueeze(2), voicing.unsqueeze(2), noise, clips
            envelope, aperiodicity = in_cpu_groups(self._spectra, inputs, self.core)
        return VoiceParameters(pitch.f0, pitch.voiced, envelope, aperiodicity, pitch.lengths)

    def _spectra(
        self, hertz: Tensor, voicing: Tensor, noise: Tensor, clips: Clips
    ) -> Sequence[Tensor]:
        """Envelope and aperiodicity at the caller's level, from ``(rows, frames, 1)`` twice."""
        inside = clips.inside(self.frames).unsqueeze(2)
        poison = clips.poison.unsqueeze(2).where(inside, 0)
        scale, half = clips.peak.unsqueeze(2) ** 2 * inside, self.envelope.size // 2

        def compute(start: int, stop: int) -> list[Tensor]:
            first, last = (self.among_samples.before(x) for x in (start, max(stop - 1, start)))
            before, fraction = self.among_samples.between(start, stop, hertz)
            shares = self.shares_to_frames(noise, clips, (start, stop)).mT
            envelope, share = self.envelope(
                clips.read(first - half, last + half),
                Places(before - first, fraction),
                Frames(hertz[:, start:stop], voicing[:, start:stop], shares),
            )
            ratio = share.where(inside[:, start:stop], 1).sqrt()
            broken = poison[:, start:stop]
            return [(envelope * scale[:, start:stop] + broken).mT, (ratio + broken).mT]

        return in_blocks(compute, hertz.shape[1], self.core, 0)
