"""The stages behind the metrics, for ``VoiceMetrics`` and for ``yangsaf compare``."""

import dataclasses
from typing import Any

import torch
from torch import Tensor, nn

from ..analysis.voice import VoiceAnalysis
from ..aperiodicity.bands import BandShares
from ..core.arguments import check_not_frames, check_target, checked_audio, without_channel
from ..core.batch import PaddedBatch
from ..core.configured import Configured
from ..core.numbers import checked_integer, checked_number
from ..core.options import F0_LIMITS, RATE_LIMITS, Options, checked_options
from ..core.rows import Audio, over_rows
from .alignment import Alignment
from .scores import sums_of

FRAMES_PER_SECOND = 100
# Seconds and semitones.
USUAL_DELAY, MOST_DELAY, MOST_SHIFT = 0.15, 10, 48


class Scoring(nn.Module):
    def __init__(self, options: Options, max_delay: float, semitones: float) -> None:
        super().__init__()
        self.frames, self.shift = options.frames, 2 ** (semitones / 12)
        # The search range covers the shifted voice too.
        options = dataclasses.replace(
            options,
            f0_min=max(options.f0_min * min(self.shift, 1), F0_LIMITS[0]),
            f0_max=min(options.f0_max * max(self.shift, 1), F0_LIMITS[1]),
        )
        self.alignment = Alignment(options.sample_rate, max_delay) if max_delay else None
        one_band = BandShares(options.sample_rate, "bands", (0, options.sample_rate / 2))
        self.analysis = VoiceAnalysis(options, one_band)

    def forward(self, generated: PaddedBatch, target: PaddedBatch) -> tuple[Tensor, Tensor]:
        """Each row's stacked sums, and its delay in samples."""
        delay = torch.zeros_like(target.peak, dtype=torch.long)
        if self.alignment is not None:
            generated, target, delay = self.alignment(generated, target)
        found, wanted = self.analysis(generated), self.analysis(target)
        wanted = wanted._replace(f0=wanted.f0 * self.shift)
        return torch.stack(sums_of(found, wanted, target.inside(self.frames)), 1), delay[:, 0]


class Scorer(Configured):
    """Gives the stacked :class:`Sums` of a batch, which add up over batches, and its delays."""

    # What a scorer that was saved before 0.4.0 lacks.
    max_delay = semitones = 0.0

    def __init__(
        self, sample_rate: int, max_delay: float = USUAL_DELAY, semitones: float = 0, **options: Any
    ) -> None:
        hop = checked_integer("sample_rate", sample_rate, 24000, *RATE_LIMITS) / FRAMES_PER_SECOND
        self.max_delay = checked_number("max_delay", max_delay, USUAL_DELAY, 0, MOST_DELAY)
        self.semitones = checked_number("semitones", semitones, 0, -MOST_SHIFT, MOST_SHIFT)
        super().__init__(checked_options("default", sample_rate, hop, **options))

    def _build(self) -> Scoring:
        return Scoring(self.options, self.max_delay, self.semitones)

    @torch.no_grad()
    def forward(
        self, generated: Tensor, target: Tensor, lengths: Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        """The delays are in samples, with the audio's leading shape.

        One over ``max_delay`` is given too, but was not taken out.
        """
        generated, target = without_channel(generated, target), without_channel(target, generated)
        audio = checked_audio(generated, lengths, "generated")
        check_target(target, generated)
        check_not_frames(lengths, generated, self._frames)
        sums, delays = over_rows(self._stages, audio, Audio(target, audio.lengths))
        return sums.reshape(-1, sums.shape[-1]).sum(0), delays
