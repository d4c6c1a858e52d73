"""The analyser's pipeline, with the stage that finds the envelope."""

import functools
from collections.abc import Sequence

from torch import Tensor

from ..core.batch import PaddedBatch
from ..core.frames import Conversion, FrameGrid, Places
from ..synthesis.envelope import Envelope, Frames
from ..synthesis.noise_shares import HarmonicNoise
from .analysis import AnalysisPipeline
from .chunks import in_chunks
from .options import Options
from .results import Analysis, VoiceParameters


class DecompositionPipeline(AnalysisPipeline):
    """One contour serves F0, the noise shares and the envelope."""

    aperiodicity: HarmonicNoise

    def __init__(self, options: Options) -> None:
        noise = HarmonicNoise(options.sample_rate, options.f0_min, options.f0_max)
        super().__init__(options, noise)
        self.envelope = Envelope(
            options.sample_rate, options.hop_length, options.f0_min, options.n_fft, noise
        )
        self.among_samples = Conversion(FrameGrid(1), self.frames)

    def parameters_of(self, batch: PaddedBatch, f0: Tensor | None) -> VoiceParameters:
        """Take ``batch`` apart, by tracking or from ``f0`` ``(rows, frames)``."""
        pitch, log_f0 = self.pitch_and_contour(batch, f0)
        rows, frames = pitch.f0.shape
        if frames == 0:
            envelope = aperiodicity = pitch.f0.new_empty(rows, self.envelope.bins, 0)
        else:
            inputs = pitch.f0, pitch.voicing, log_f0, batch
            envelope, aperiodicity = in_chunks(
                self.spectra, inputs, frames, "vocoder", frame_size=self.frames.mean_hop
            )
        return VoiceParameters(pitch.f0, pitch.voiced, envelope, aperiodicity, pitch.lengths)

    def pitch_and_contour(self, batch: PaddedBatch, f0: Tensor | None) -> tuple[Analysis, Tensor]:
        f0 = self.usable_f0(batch, f0)
        contour = self.contour(batch, f0)
        return self.pitch(batch, contour, f0), contour.log_f0

    def spectra(
        self, start: int, stop: int, f0: Tensor, voicing: Tensor, log_f0: Tensor, batch: PaddedBatch
    ) -> Sequence[Tensor]:
        """Envelope and aperiodicity ``(rows, bins, frames)`` of the frames ``start:stop``.

        The other arguments are those of whole rows, from :meth:`pitch_and_contour`.
        """
        inputs = (
            f0[:, start:stop].nan_to_num().clamp(*self.f0_range),
            voicing[:, start:stop].nan_to_num(),
            batch.inside(self.frames)[:, start:stop],
            self.noise_shares(batch, log_f0, (start, stop)),
            batch,
        )
        compute = functools.partial(self._envelope, start)
        return in_chunks(compute, inputs, stop - start, "envelope", frame_size=self.envelope.size)

    def _envelope(
        self,
        first: int,
        start: int,
        stop: int,
        f0: Tensor,
        voicing: Tensor,
        inside: Tensor,
        noise: Tensor,
        batch: PaddedBatch,
    ) -> list[Tensor]:
        """The frames ``start:stop`` of inputs that begin at frame ``first``."""
        f0, voicing, inside = (x[:, start:stop, None] for x in (f0, voicing, inside))
        begin, end = (self.among_samples.before(first + frame) for frame in (start, stop - 1))
        before, fraction = self.among_samples.between(first + start, first + stop, f0)
        half = self.envelope.size // 2
        envelope, share = self.envelope(
            batch.held_excerpt(begin - half, end + half),
            Places(before - begin, fraction),
            Frames(f0, voicing, noise[..., start:stop].mT),
        )
        broken = batch.nan_if_broken.unsqueeze(2).where(inside, 0)
        envelope = envelope * (batch.peak.unsqueeze(2) ** 2 * inside)
        return [(envelope + broken).mT, (share.sqrt() + broken).mT]
