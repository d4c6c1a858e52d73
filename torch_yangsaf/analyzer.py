"""The analyser."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor

from .analysis.products import VoiceProducts
from .analysis.stream import Stream
from .core.arguments import checked_audio, checked_f0
from .core.configured import Configured
from .core.notes import note_from
from .core.numbers import checked_integer
from .core.options import DEFAULTS, PAPER_DEFAULTS, checked_options
from .core.results import Analysis, GlottalSource, Maps, noted
from .core.rows import over_rows
from .dsp.codecs import WORLD_LIMITS, WORLD_VOICED_LIMIT
from .dsp.constants import ramp

if TYPE_CHECKING:
    from numpy import ndarray


class YANGSAF(Configured):
    """F0, voicing and aperiodicity of a voice: batched, differentiable, without state.

    It tracks F0 among the instantaneous frequencies of a filterbank, and refines it from
    the harmonics ``k``, each weighted by its precision::

        F0 = sum_k b_k f_k / k,   b_k = (k / sigma_k)^2 / sum_m (m / sigma_m)^2
        aperiodicity = sqrt(power between the harmonics / all power), in each band

    Args:
        sample_rate: from 8000 to 192000.
        hop_length: samples between frames, whole or not. Accuracy does not depend on it.
        f0_min, f0_max: the search range, within 25 to 2200 Hz.
        padding: ``"center"`` gives ``time // hop + 1`` frames at ``k * hop``;
            ``"same"`` gives ``time // hop`` frames at ``k * hop + hop / 2``.
        refinement: steps in the order applied. ``"H3"`` mixes three harmonics, and ``"T3"`` does
            so on a warped time axis. The default's last step takes 2.4 times as many, up to 30.
        aperiodicity: ``"bands"``, ``"harmonics"``, ``"spectrum"``, or ``None`` to skip it.
        band_edges: inner edges in Hz; by default 1, 2, 4, 6 and 8 kHz, under Nyquist.
        n_fft: for ``"spectrum"``; by default WORLD's size for the rate.
        silence_db: frames under this RMS level, in dB of full scale, are unvoiced.
        voices: ``"all"`` follows whichever voice is strongest at each moment. ``"main"`` leaves
            softer bystanders and music unvoiced, and with them some soft notes and turns.

    Example:
        >>> import torch
        >>> from torch_yangsaf import YANGSAF
        >>> analyzer = YANGSAF(sample_rate=24000, hop_length=256)
        >>> analyzer(torch.randn(8, 24000)).aperiodicity.shape
        torch.Size([8, 6, 94])
    """

    _method = "default"

    def __init__(
        self,
        sample_rate: int,
        hop_length: float,
        *,
        f0_min: float = DEFAULTS["f0_min"],
        f0_max: float = DEFAULTS["f0_max"],
        padding: str = DEFAULTS["padding"],
        refinement: Sequence[str] = DEFAULTS["refinement"],
        aperiodicity: str | None = DEFAULTS["aperiodicity"],
        band_edges: Sequence[float] | None = None,
        n_fft: int | None = None,
        silence_db: float | None = None,
        voices: str = DEFAULTS["voices"],
    ) -> None:
        arguments = locals()
        given = {name: arguments[name] for name in DEFAULTS}
        super().__init__(checked_options(self._method, sample_rate, hop_length, **given))

    def _build(self) -> VoiceProducts:
        return VoiceProducts(self.options)

    @staticmethod
    def paper(sample_rate: int, hop_length: float, **options: Any) -> "YANGSAF":
        """The method as published by Kawahara, Agiomyrgiannakis and Zen (2016).

        Takes the same options. Its defaults are the paper's: 40 to 1000 Hz, and
        ``refinement=("H3", "T10", "T10")``.
        """
        return _PaperYANGSAF(sample_rate, hop_length, **(PAPER_DEFAULTS | options))

    def forward(
        self, waveform: Tensor, lengths: Tensor | None = None, f0: Tensor | None = None
    ) -> Analysis:
        """Analyse ``waveform`` ``(..., time)``, in float32, or in float64 for float64 audio.

        Args:
            lengths: ``(...)``, valid samples in each item of a padded batch.
            f0: ``(..., frames)``, another extractor's contour in Hz, with 0 or NaN
                for unvoiced. It is refined instead of tracking, and its voicing is kept.

        Raises:
            TypeError: ``waveform`` is not a floating-point tensor.
            ValueError: it is empty, or ``lengths`` or ``f0`` does not fit it.

        Example:
            >>> import torch
            >>> from torch_yangsaf import YANGSAF, lf_voice
            >>> audio = lf_voice(torch.full((2, 16000), 220.0), 16000)
            >>> out = YANGSAF(16000, 160)(audio, lengths=torch.tensor([16000, 8000]))
            >>> out.f0[:, 25].round(), out.lengths
            (tensor([220., 220.]), tensor([101,  51]))
        """
        inputs = checked_audio(waveform, lengths), checked_f0(f0, waveform, self._frames)
        return noted(Analysis(*over_rows(self._stages, *inputs)), note_from(vars(self.options)))

    def separate(
        self,
        waveform: Tensor,
        lengths: Tensor | None = None,
        f0: Tensor | None = None,
        harmonics: int | None = None,
    ) -> tuple[Tensor, Tensor]:
        """The periodic part and the noise of ``waveform`` ``(..., time)``. Their sum is the input.

        The periodic part is 0 where there is no voice. ``lengths``, ``f0`` and the errors are
        those of :meth:`forward`.

        Args:
            harmonics: the periodic part holds only the first so many, and the noise all the rest.
        """
        harmonics = None if harmonics is None else checked_integer("harmonics", harmonics, 1, 1)
        inputs = checked_audio(waveform, lengths), checked_f0(f0, waveform, self._frames), harmonics
        (periodic,) = over_rows(self._stages.periodic, *inputs)
        return periodic, waveform - periodic

    def source(
        self, waveform: Tensor, lengths: Tensor | None = None, f0: Tensor | None = None
    ) -> GlottalSource:
        """The residual, F0, the glottal phase and voicing at each sample of ``(..., time)``.

        ``lengths``, ``f0`` and the errors are those of :meth:`forward`.
        """
        inputs = checked_audio(waveform, lengths), checked_f0(f0, waveform, self._frames)
        return GlottalSource(*over_rows(self._stages.source, *inputs))

    def stream(self, lookahead: float = 0.05) -> Stream:
        """For live audio. Joined, its results lie on the frames of the whole recording.

        Args:
            lookahead: a frame is given once so many seconds of audio after it have arrived.

        Returns:
            An object whose ``push(block)`` takes ``(..., samples)`` and gives an
            :class:`Analysis` of the frames now due, and whose ``flush()`` gives the rest.

        Raises:
            ValueError: the analyser has ``voices="main"``, or is the paper's.
        """
        return Stream(self._stages, self.options, lookahead)

    def maps(self, waveform: Tensor) -> Maps:
        """The paper's three maps of ``waveform`` ``(..., time)``, whatever the method."""
        frequency, residual, probability = over_rows(self._stages.maps, checked_audio(waveform))
        centres, samples = self._stages.map_axes(waveform.shape[-1])
        return Maps(frequency, residual, probability, centres, samples / self.sample_rate)

    def frame_times(self, frames: int) -> Tensor:
        """The times of the first ``frames`` frames in seconds, as float64 on the CPU."""
        index = ramp(frames)
        centres = index if self.options.padding == "center" else index + 0.5
        return centres * self.hop_length / self.sample_rate

    def to_world(
        self, analysis: Analysis, row: int | tuple[int, ...] = ()
    ) -> tuple["ndarray", "ndarray"]:
        """One batch item of a result as pyworld takes it.

        Needs ``aperiodicity="spectrum"``. WORLD's ``frame_period`` is then
        ``1000 * hop_length / sample_rate``.

        Args:
            analysis: this analyser's result.
            row: the index of one item, if the result is a batch.

        Returns:
            Float64 arrays: F0 ``(frames,)`` with 0 where unvoiced, and
            aperiodicity ``(frames, n_fft // 2 + 1)``.

        Raises:
            ValueError: the analyser has another form or padding, or ``row`` leaves a batch.
        """
        if analysis.aperiodicity is None or self.options.aperiodicity != "spectrum":
            raise ValueError("to_world needs an analyser built with aperiodicity='spectrum'")
        if self.options.padding != "center":
            raise ValueError("to_world needs padding='center', which is WORLD's frame grid")
        if analysis.f0[row].dim() != 1:
            example = (0,) * (analysis.f0.dim() - 1)
            raise ValueError(f"to_world converts one item of a batch; try row={example}")
        frames = int(analysis.lengths[row])
        f0, voiced, aperiodicity = (
            x[row][..., :frames].detach().cpu()
            for x in (analysis.f0, analysis.voiced, analysis.aperiodicity)
        )
        aperiodicity = aperiodicity.double().clamp(WORLD_LIMITS[0], WORLD_VOICED_LIMIT)
        aperiodicity = torch.where(voiced, aperiodicity, WORLD_LIMITS[1])
        return torch.where(voiced, f0.double(), 0.0).numpy(), aperiodicity.T.contiguous().numpy()

    def __repr__(self) -> str:
        settings = {k: v for k, v in vars(self.options).items() if k != "method"}
        name = "YANGSAF.paper" if self._method == "paper" else type(self).__name__
        return f"{name}({', '.join(f'{key}={value!r}' for key, value in settings.items())})"


class _PaperYANGSAF(YANGSAF):
    _method = "paper"
