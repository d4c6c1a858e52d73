"""Taking a voice apart: F0, then the noise and the envelope along it."""

from collections.abc import Sequence
from typing import NamedTuple

from torch import Tensor, nn

from ..analysis.noise import NoiseAnalysis
from ..analysis.pitch import PitchAnalysis
from ..aperiodicity.comb import CombMeasure
from ..core.batch import PaddedBatch
from ..core.chunks import Footprint, Span, run_stage
from ..core.frames import Conversion, FrameGrid, Places
from ..core.options import Options
from ..core.results import Analysis, VoiceParameters
from .envelope import Envelope, Frames
from .noise_shares import HarmonicShares, LowDensity


class Tracked(NamedTuple):
    """Whole rows of audio with their pitch, and their log F0 at 200 frames/s."""

    batch: PaddedBatch
    pitch: Analysis
    log_f0: Tensor


class Decomposition(nn.Module):
    """One contour serves F0, the noise shares and the envelope."""

    def __init__(self, options: Options) -> None:
        super().__init__()
        self.pitch, self.spectra = PitchAnalysis(options), VoiceSpectra(options)

    def forward(self, batch: PaddedBatch, f0: Tensor | None) -> VoiceParameters:
        """By tracking, or from ``f0`` ``(rows, frames)``."""
        voice = self.tracked(batch, f0)
        f0, voiced, *_, lengths = voice.pitch
        rows, frames = f0.shape
        if frames == 0:
            envelope = aperiodicity = f0.new_empty(rows, self.spectra.bins, 0)
        else:
            envelope, aperiodicity = run_stage(self.spectra, Span(0, frames), voice)
        return VoiceParameters(f0, voiced, envelope, aperiodicity, lengths)

    def tracked(self, batch: PaddedBatch, f0: Tensor | None = None) -> Tracked:
        pitch, contour = self.pitch(batch, f0)
        return Tracked(batch, pitch, contour.log_f0)


class VoiceSpectra(nn.Module):
    """Measures the noise under some frames, and then their envelopes."""

    def __init__(self, options: Options) -> None:
        super().__init__()
        self.frames, self.bins = options.frames, options.n_fft // 2 + 1
        measure = CombMeasure(options.sample_rate, options.f0_min)
        shares = HarmonicShares(options.sample_rate, options.f0_min)
        low = LowDensity(measure, options.f0_max)
        self.noise = NoiseAnalysis(options, measure, [shares, low])
        self.envelopes = FrameEnvelopes(options, Envelope(options, shares.bands, low))
        readings = (shares.bins + low.bins) * (4 + options.hop_length / measure.hop)
        # The stages inside take a budget of their own, so what lies between them counts double.
        self.footprint = Footprint(1, 0, 0, 2 * (2 * self.bins + readings))

    def forward(self, frames: Span, voice: Tracked) -> Sequence[Tensor]:
        """Envelope and aperiodicity ``(rows, bins, frames)``."""
        whole = voice.batch.inside(self.frames), voice.pitch.f0, voice.pitch.voicing
        inside, f0, voicing = (x[:, None, frames.start : frames.stop] for x in whole)
        f0, voicing = f0.nan_to_num().clamp(*self.noise.search), voicing.nan_to_num()
        noise = self.noise(voice.batch, voice.log_f0, frames)
        return run_stage(self.envelopes, frames, voice.batch, inside, f0, voicing, *noise)


class FrameEnvelopes(nn.Module):
    """Hands :class:`Envelope` the audio under its frames, and gives back the caller's level."""

    def __init__(self, options: Options, envelope: Envelope) -> None:
        super().__init__()
        self.envelope, self.among_samples = envelope, Conversion(FrameGrid(1), options.frames)
        cost = 4 * envelope.size + 3 * options.n_fft + 4 * options.hop_length
        self.footprint = Footprint(1, 0, 0, cost)

    def forward(self, frames: Span, batch: PaddedBatch, *known: Tensor) -> list[Tensor]:
        """``known`` is which frames lie inside the row, then :class:`Frames`, with time last."""
        inside, f0, *rest = (x.mT for x in known)
        begin, end = (self.among_samples.before(frame) for frame in (frames.start, frames.stop - 1))
        before, fraction = self.among_samples.between(*frames, f0)
        half = self.envelope.size // 2
        audio = batch.held_excerpt(begin - half, end + half)
        envelope, share = self.envelope(audio, Places(before - begin, fraction), Frames(f0, *rest))
        broken = batch.nan_if_broken.unsqueeze(2).where(inside, 0)
        envelope = envelope * (batch.peak.unsqueeze(2) ** 2 * inside)
        return [(envelope + broken).mT, (share.sqrt() + broken).mT]
