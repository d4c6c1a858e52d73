"""The public vocoder."""

import torch
from torch import Tensor

from .core.arguments import (
    by_frame,
    check_parameters,
    check_power,
    checked_audio,
    checked_f0,
    checked_length,
    checked_phase,
    checked_shift,
)
from .core.configured import Configured
from .core.numbers import checked_integer, checked_number
from .core.options import DEFAULTS, checked_options
from .core.results import VoiceParameters
from .core.rows import over_rows
from .dsp import codecs
from .dsp.precision import full_precision, working_dtype
from .synthesis.modification import Changes, Resynthesis, length_at
from .synthesis.rendering import HeldSpectra
from .synthesis.sources import phase_at_frames

SPEED_LIMITS = (0.01, 100)


class Vocoder(Configured):
    """Takes a voice apart and puts it together: batched, differentiable, without state.

    In each frame and at each frequency, the envelope ``S`` and the aperiodicity ``a`` shape
    pulses at F0 and noise. Calling the module is :meth:`analyze`::

        y = sqrt(S) (sqrt(1 - a^2) pulses + a noise)

    Args:
        sample_rate: from 8000 to 192000.
        hop_length: samples between frames, whole or not.
        f0_min, f0_max: the search range of the analysis, within 25 to 2200 Hz.
        padding: where the frames lie, as in :class:`YANGSAF`.
        n_fft: the envelope has ``n_fft // 2 + 1`` bins; by default WORLD's size for the rate.
        voices: as in :class:`YANGSAF`.

    Example:
        >>> import torch
        >>> from torch_yangsaf import Vocoder
        >>> vocoder = Vocoder(sample_rate=24000, hop_length=120)
        >>> voice = vocoder.analyze(torch.randn(2, 24000))
        >>> vocoder.synthesize(voice.f0 * 1.5, voice.envelope, voice.aperiodicity).shape
        torch.Size([2, 24000])
    """

    def __init__(
        self,
        sample_rate: int,
        hop_length: float,
        *,
        f0_min: float = DEFAULTS["f0_min"],
        f0_max: float = DEFAULTS["f0_max"],
        padding: str = DEFAULTS["padding"],
        n_fft: int | None = None,
        voices: str = DEFAULTS["voices"],
    ) -> None:
        given = {"f0_min": f0_min, "f0_max": f0_max, "padding": padding, "n_fft": n_fft}
        options = checked_options("default", sample_rate, hop_length, voices=voices, **given)
        super().__init__(options)

    def _build(self) -> Resynthesis:
        return Resynthesis(self.options)

    def forward(
        self, waveform: Tensor, lengths: Tensor | None = None, f0: Tensor | None = None
    ) -> VoiceParameters:
        return self.analyze(waveform, lengths, f0)

    def analyze(
        self, waveform: Tensor, lengths: Tensor | None = None, f0: Tensor | None = None
    ) -> VoiceParameters:
        """Take ``waveform`` apart. Arguments and errors are those of :meth:`YANGSAF.forward`."""
        inputs = checked_audio(waveform, lengths), checked_f0(f0, waveform, self._frames)
        return VoiceParameters(*over_rows(self._stages.decomposition, *inputs))

    def synthesize(
        self,
        f0: Tensor,
        envelope: Tensor,
        aperiodicity: Tensor,
        length: int | None = None,
        generator: torch.Generator | None = None,
        phase: float | Tensor | None = None,
    ) -> Tensor:
        """A waveform ``(..., length)``, of the envelope's precision, differentiable in all three.

        Args:
            f0: ``(..., frames)`` in Hz; 0, NaN or anything under 10 means noise only.
            envelope: ``(..., n_fft // 2 + 1, frames)``, power.
            aperiodicity: the same shape, the amplitude ratio of noise, from 0 to 1.
            length: by default the fewest samples that have this many frames. Past
                the last frame the sound fades within one hop.
            generator: of the noise; by default torch's.
            phase: of the fundamental at the first frame, as :class:`Excitation` takes it.

        Raises:
            ValueError: the shapes do not fit, or on the CPU the envelope is negative.
        """
        check_parameters(f0, envelope, aperiodicity, self.options.n_fft)
        frames, rendering, dtype = f0.shape[-1], self._stages.rendering, working_dtype(envelope)
        length = self._frames.samples(frames) if length is None else checked_length(length)
        if frames == 0:
            return envelope.new_zeros(*f0.shape[:-1], length, dtype=dtype)
        runs = rendering.source_filter.noise.draw(f0, length, generator)
        f0, spectra = f0.to(dtype), HeldSpectra(envelope, aperiodicity, 0)
        inputs = f0, spectra, runs, checked_phase("phase", phase, f0), length
        return over_rows(rendering.whole, *inputs)[0]

    def phase(self, f0: Tensor, start: float | Tensor = 0) -> Tensor:
        """As :meth:`Excitation.phase`, for calling :meth:`synthesize` chunk by chunk."""
        return phase_at_frames(self._stages.rendering.source_filter.pulses, f0, start)

    def encode(
        self, envelope: Tensor, aperiodicity: Tensor, order: int = 39, alpha: float | None = None
    ) -> tuple[Tensor, Tensor]:
        """SPTK's mel-cepstrum ``(..., order + 1, frames)``, and WORLD's coded aperiodicity in dB.

        Args:
            envelope, aperiodicity: ``(..., n_fft // 2 + 1, frames)``, as :meth:`analyze` gives.
            alpha: the all-pass constant; by default the one nearest to the mel scale at this rate.
        """
        bins, order = self.options.n_fft // 2 + 1, checked_integer("order", order, 39, 0)
        power, ratios = by_frame(envelope=(envelope, bins), aperiodicity=(aperiodicity, bins))
        check_power(envelope)
        with full_precision(power.device):
            cepstrum = codecs.to_mel_cepstrum(power, order, self._alpha(alpha))
            return cepstrum.mT, codecs.to_bands(ratios, self.sample_rate).mT

    def decode(
        self, mel_cepstrum: Tensor, bands: Tensor, alpha: float | None = None
    ) -> tuple[Tensor, Tensor]:
        """The envelope and the aperiodicity, from what :meth:`encode` gives.

        As in WORLD, a frame whose bands average over -0.5 dB is noise alone.
        """
        n_fft, count = self.options.n_fft, codecs.band_count(self.sample_rate)
        cepstrum, levels = by_frame(mel_cepstrum=(mel_cepstrum, None), bands=(bands, count))
        with full_precision(cepstrum.device):
            power = codecs.from_mel_cepstrum(cepstrum, n_fft // 2 + 1, self._alpha(alpha))
            return power.mT, codecs.from_bands(levels, self.sample_rate, n_fft).mT

    def _alpha(self, alpha: float | None) -> float:
        alpha = self._stages.alpha if alpha is None else alpha
        return checked_number("alpha", alpha, 0.42, -0.99, 0.99)

    def modify(
        self,
        waveform: Tensor,
        semitones: float | Tensor = 0,
        formants: float | Tensor = 1,
        speed: float = 1,
        lengths: Tensor | None = None,
        generator: torch.Generator | None = None,
    ) -> Tensor:
        """Analyse and synthesise again, with another pitch, other formants or another pace.

        The result is ``(..., round(time / speed))``, and differentiable in the waveform and in
        both shifts. Its working memory does not grow with the length.

        Args:
            waveform: ``(..., time)``.
            semitones: by which F0 rises; a number, or ``(...)`` with one for each batch item.
            formants: the ratio by which the envelope is stretched along frequency; likewise.
            speed: the ratio by which all batch items get faster.
            lengths: ``(...)``, valid samples in each batch item. Its result is silent from
                ``round(length / speed)`` on.
            generator: of the noise; by default torch's.

        Raises:
            ValueError: a shift is not finite, a ratio is not above 0, or a shape does not fit.
        """
        audio = checked_audio(waveform, lengths)
        changes = Changes(
            2 ** (checked_shift("semitones", semitones, waveform) / 12),
            checked_shift("formants", formants, waveform, is_ratio=True),
            checked_number("speed", speed, 1, *SPEED_LIMITS),
        )
        length = length_at(changes.speed, waveform.shape[-1])
        runs = self._stages.rendering.source_filter.noise.draw(waveform, length, generator)
        return over_rows(self._stages.modified, audio, changes, runs)[0]

    def __repr__(self) -> str:
        return self._described("f0_min", "f0_max", "padding", "n_fft", "voices")
