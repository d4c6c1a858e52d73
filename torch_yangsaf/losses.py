"""Losses that compare generated audio with a target's pitch and aperiodicity."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from .analyzer import YANGSAF
from .comparison.criteria import CombCriterion, Criterion, HarmonicCriterion, TrackingCriterion
from .comparison.targets import checked_analysis, target_of
from .core.arguments import check_not_frames, check_target, checked_audio, checked_f0, squeezed
from .core.configured import Configured
from .core.options import Options
from .core.results import Analysis, VoiceLosses
from .core.rows import Audio, over_rows
from .dsp.constants import device_of
from .dsp.precision import working_dtype

# A target with less weight than this in all has no voice to speak of.
LEAST_WEIGHT = 0.01


class _Loss(Configured):
    """Checks both sides, and averages each cost over the target's voiced frames."""

    def __init__(self, analyzer: YANGSAF) -> None:
        if not isinstance(analyzer, YANGSAF):
            name = type(self).__name__
            raise TypeError(f"analyzer must be a YANGSAF; try {name}(YANGSAF(24000, 256))")
        super().__init__(self._options_from(analyzer.options))
        self.to(device_of(analyzer))

    def _options_from(self, options: Options) -> Options:
        if options.aperiodicity is None and isinstance(self, VoiceLoss | AperiodicityLoss):
            raise ValueError("the analyser has aperiodicity=None; try aperiodicity='bands'")
        return options

    def _means(
        self, generated: Tensor, target: Any, lengths: Any, f0: Any, *recording: Any
    ) -> Sequence[Tensor]:
        for other in (target.f0 if isinstance(target, Analysis) else target, f0):
            generated = squeezed(generated, other)
        target = squeezed(target, generated)
        audio = checked_audio(generated, lengths, "generated")
        check_not_frames(lengths, generated, self._frames)
        f0, analysis = checked_f0(f0, generated, self._frames), None
        if target is not None or f0 is None or self._stages.bins is not None:
            analysis = self._analysed(target, audio)
        wanted = target_of(analysis, f0, working_dtype(generated))
        recordings = (Audio(x, audio.lengths) for x in recording)
        sums = over_rows(self._stages, audio, wanted, f0 is not None, *recordings)
        costs, weights = (x.reshape(-1, x.shape[-1]).sum(0) for x in sums)
        return (costs / weights.clamp_min(LEAST_WEIGHT)).unbind()

    @torch.no_grad()
    def _analysed(self, target: Tensor | Analysis | None, generated: Audio) -> Analysis:
        if isinstance(target, Analysis):
            return checked_analysis(target, generated.waveform, self.options, self._stages.bins)
        if not isinstance(target, Tensor):
            raise TypeError(
                f"target must be audio or an Analysis, got {type(target).__name__}; "
                "only PitchLoss can do with f0= alone"
            )
        check_target(target, generated.waveform)
        return Analysis(*over_rows(self._stages.analysis, Audio(target, generated.lengths)))


class VoiceLoss(_Loss):
    """:class:`PitchLoss` and :class:`AperiodicityLoss`, from one pass over the generated audio.

    Each is a mean over the target's voiced frames, weighted by its voicing ``v``::

        L = sum_t v_t cost_t / sum_t v_t

    The pitch is also weighted by ``1 / (f0_std + 3)`` of the target, and fades out as ``v`` falls
    from 0.9 to 0.5. The first and the last 23 ms do not count, because there a crop differs from
    the recording that it was cut from.

    Args:
        analyzer: gives the sample rate, the frames and the bands, which it must have.

    Example:
        >>> import torch
        >>> from torch_yangsaf import VoiceLoss, YANGSAF, lf_voice
        >>> analyzer = YANGSAF(sample_rate=24000, hop_length=256)
        >>> target = lf_voice(torch.full((2, 8192), 200.0), 24000, snr=30)
        >>> generated = lf_voice(torch.full((2, 8192), 400.0), 24000, snr=30)
        >>> pitch, aperiodicity = VoiceLoss(analyzer)(generated, target)
        >>> round(pitch.item(), 1)  # octaves
        1.0
    """

    def _build(self) -> Criterion:
        return TrackingCriterion(self.options, pitch=True, aperiodicity=True)

    def forward(
        self,
        generated: Tensor,
        target: Tensor | Analysis,
        lengths: Tensor | None = None,
        f0: Tensor | None = None,
    ) -> VoiceLosses:
        """The scalars ``pitch`` and ``aperiodicity``. Both are 0 if the target has no voice.

        Args:
            generated: ``(..., time)``, or ``(batch, 1, time)`` for a target without that axis.
            target: audio of the same shape, or the analyser's result for it. It
                gets no gradient.
            lengths: ``(...)``, valid samples in each batch item of both.
            f0: ``(..., frames)`` in Hz, the contour that was asked for, such as a shifted one.
                It takes the place of the target's F0, and gets no gradient either. Frames that
                are unvoiced in it do not count.

        Raises:
            ValueError: the target's shape, frames or bands do not fit.
        """
        return VoiceLosses(*self._means(generated, target, lengths, f0))


class _SingleLoss(_Loss):
    def forward(
        self,
        generated: Tensor,
        target: Tensor | Analysis | None = None,
        lengths: Tensor | None = None,
        f0: Tensor | None = None,
    ) -> Tensor:
        """As :meth:`VoiceLoss.forward`, but one scalar. ``PitchLoss`` can do with ``f0`` alone."""
        return self._means(generated, target, lengths, f0)[0]


class PitchLoss(_SingleLoss):
    """The distance in octaves between generated and target F0.

    The generated audio is tracked on its own, so the loss pulls from anywhere in the
    search range::

        |log2(f0 / target f0)|

    A frame that has neither a pitch nor the target's harmonics costs as much as the farthest
    pitch in that range. Its gradient draws those harmonics out of the noise.
    """

    def _build(self) -> Criterion:
        return TrackingCriterion(self.options, pitch=True, aperiodicity=False)


class AperiodicityLoss(_SingleLoss):
    """The mean distance in dB between generated and target aperiodicity ``a``::

        mean over bins of |10 log10((a^2 + 1e-5) / (target a^2 + 1e-5))|

    The generated audio is measured along its own F0, so a wrong pitch is not taken
    for noise, and along the target's F0 where it has none. It is built as :class:`VoiceLoss` is.
    """

    def _build(self) -> Criterion:
        return TrackingCriterion(self.options, pitch=False, aperiodicity=True)


class HarmonicLoss(_SingleLoss):
    """Asks for the target's harmonics, and runs no tracker on the generated audio.

    The generated audio's aperiodicity ``a`` is measured along the target's F0, under 4 kHz::

        2.5 mean over bins of max(a - 1.12 target a, 0)

    Where it lacks the harmonics, as a voice an octave up does, ``a`` counts as 1. The gradient
    leaves out the factor 2.5, so that a weight of 1 suits spectral losses of weight 1.
    """

    def _options_from(self, options: Options) -> Options:
        return dataclasses.replace(options, aperiodicity=options.aperiodicity or "bands")

    def _build(self) -> Criterion:
        return HarmonicCriterion(self.options)


class CombLoss(_Loss):
    """Sends the generated audio ``y`` and its recording ``x`` through one comb, along x's F0::

        C s(t) = s(t) - (s(t - one period) + s(t + one period)) / 2
        a(s)   = min(sqrt(M(C s) / (1.5 M(s))), 0.8)
        L      = 2 mean over bands and voiced frames of max(a(y) - a(x) - 0.001, 0)

    ``M`` is the power under a window of 35 ms, in 6 mel bands from F0 / 2 to 2.8 kHz that are
    each at least F0 wide. Where ``y`` lacks x's harmonics, as a voice an octave up does, ``a(y)``
    counts as 0.8. Neither limit stops the gradient. The mean is that of :class:`VoiceLoss`, and a
    weight of 1 suits spectral losses of weight 1.

    Example:
        >>> import torch
        >>> from torch_yangsaf import CombLoss, YANGSAF, lf_voice
        >>> audio, higher = (lf_voice(torch.full((8192,), f0), 24000) for f0 in (200.0, 400.0))
        >>> [round(CombLoss(YANGSAF(24000, 256))(x, audio).item(), 1) for x in (audio, higher)]
        [0.0, 1.6]
    """

    def _build(self) -> Criterion:
        return CombCriterion(self.options)

    def forward(
        self,
        generated: Tensor,
        audio: Tensor,
        lengths: Tensor | None = None,
        analysis: Analysis | None = None,
    ) -> Tensor:
        """As :meth:`VoiceLoss.forward`. With the ``analysis`` of ``audio``, nothing is tracked."""
        if isinstance(audio, Analysis) or isinstance(lengths, Analysis):
            advice = "try loss(generated, audio, analysis=analysis), or HarmonicLoss"
            raise TypeError(f"CombLoss needs the target's audio, and an Analysis by name; {advice}")
        if analysis is not None and not isinstance(analysis, Analysis):
            raise TypeError(f"analysis must be an Analysis, got {type(analysis).__name__}")
        generated = squeezed(generated, audio if analysis is None else analysis.f0)
        generated, audio = squeezed(generated, audio), squeezed(audio, generated)
        check_target(audio, checked_audio(generated, name="generated").waveform)
        target = audio if analysis is None else analysis
        return self._means(generated, target, lengths, None, audio.detach())[0]
