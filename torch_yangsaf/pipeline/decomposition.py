"""The analyser's pipeline, with the stage that finds the envelope."""

from torch import Tensor

from ..core.batch import PaddedBatch
from ..core.frames import Conversion, FrameGrid, Places
from ..synthesis.envelope import Envelope, Frames, VoiceNoise
from .analysis import AnalysisPipeline
from .chunks import in_chunks
from .options import Options
from .results import VoiceParameters


class DecompositionPipeline(AnalysisPipeline):
    """One contour serves F0, the noise shares and the envelope."""

    aperiodicity: VoiceNoise

    def __init__(self, options: Options) -> None:
        noise = VoiceNoise(options.sample_rate, options.f0_min, options.f0_max)
        super().__init__(options, noise)
        self.envelope = Envelope(options.sample_rate, options.f0_min, options.n_fft, noise)
        self.among_samples = Conversion(FrameGrid(1), self.frames)

    def parameters_of(self, batch: PaddedBatch, f0: Tensor | None) -> VoiceParameters:
        """Take ``batch`` apart, by tracking or from ``f0`` ``(rows, frames)``."""
        f0 = self.usable_f0(batch, f0)
        contour = self.contour(batch, f0)
        pitch = self.pitch(batch, contour, f0)
        noise = self.measured_noise(batch, contour.log_f0)
        hertz, voicing = pitch.f0.nan_to_num().clamp(*self.f0_range), pitch.voicing.nan_to_num()
        rows, frames = hertz.shape
        if frames == 0:
            envelope = aperiodicity = hertz.new_empty(rows, self.envelope.bins, 0)
        else:
            inputs = hertz, voicing, batch.inside(self.frames), noise, batch
            envelope, aperiodicity = in_chunks(
                self._spectra, inputs, frames, "envelope", frame_size=self.envelope.size
            )
        return VoiceParameters(pitch.f0, pitch.voiced, envelope, aperiodicity, pitch.lengths)

    def _spectra(
        self,
        start: int,
        stop: int,
        hertz: Tensor,
        voicing: Tensor,
        inside: Tensor,
        noise: Tensor,
        batch: PaddedBatch,
    ) -> list[Tensor]:
        """Envelope and aperiodicity of the frames ``start:stop``, at the caller's level."""
        hertz, voicing, inside = (x[:, start:stop, None] for x in (hertz, voicing, inside))
        first, last = (self.among_samples.before(frame) for frame in (start, stop - 1))
        before, fraction = self.among_samples.between(start, stop, hertz)
        half = self.envelope.size // 2
        envelope, share = self.envelope(
            batch.excerpt(first - half, last + half),
            Places(before - first, fraction),
            Frames(hertz, voicing, self.shares_to_frames(noise, batch, (start, stop)).mT),
        )
        broken = batch.nan_if_broken.unsqueeze(2).where(inside, 0)
        envelope = envelope * (batch.peak.unsqueeze(2) ** 2 * inside)
        return [(envelope + broken).mT, (share.where(inside, 1).sqrt() + broken).mT]
