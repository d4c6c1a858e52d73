"""Losses that compare generated audio with a target's pitch and aperiodicity."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor

from .analyzer import YANGSAF
from .core.batch import PaddedBatch
from .core.units import FRAME_RATE
from .dsp.extremes import running_maximum
from .pipeline.analysis import AnalysisPipeline
from .pipeline.arguments import as_rows, check_waveform, checked_lengths, warn_if_transposed
from .pipeline.chunks import over_batch, padded_batch
from .pipeline.configured import Configured
from .pipeline.results import Analysis
from .tracking.gaps import ANCHOR_VOICING

# Octaves (12 cents) under which the pitch error is squared, so descent settles.
QUADRATIC_ZONE = 0.01
# Cents. A generated frame with this `f0_std` counts half: its gradient is mostly noise.
HALF_TRUST = 10.0
# Hz. Where the generated audio has no pitch, periodicity is asked for under this edge.
PERIODIC_EDGE = 1500.0
# Noise shares are compared above this floor (-50 dB).
SHARE_FLOOR = 1e-5


class _Comparison(Configured):
    """Checks both sides, and averages a cost over the target's voiced frames."""

    def __init__(self, analyzer: YANGSAF, **changes: Any) -> None:
        if not isinstance(analyzer, YANGSAF):
            name = type(self).__name__
            raise TypeError(f"analyzer must be a YANGSAF; try {name}(YANGSAF(24000, 256))")
        super().__init__(dataclasses.replace(analyzer.options, **changes))

    def _build(self) -> AnalysisPipeline:
        return AnalysisPipeline(self.options)

    def forward(
        self, generated: Tensor, target: Tensor | Analysis, lengths: Tensor | None = None
    ) -> Tensor:
        """The mean over voiced frames of the target, or 0 if it has none.

        Args:
            generated: ``(..., time)``.
            target: audio of the same shape, or the analyser's result for it. It
                gets no gradient.
            lengths: ``(...)``, valid samples in each row of both.
        """
        check_waveform(generated, "generated")
        warn_if_transposed(generated, "generated")
        if lengths is not None:
            lengths = checked_lengths(lengths, generated)
        inputs = as_rows(generated), lengths, *self._target_rows(target, generated.shape, lengths)
        cost, weight = over_batch(self._sums, inputs, generated.shape[-1], self.sample_rate)
        mean: Tensor = cost.sum() / weight.sum().clamp_min(1)
        return mean

    def _sums(self, rows: Tensor, lengths: Tensor | None, *fields: Any) -> tuple[Tensor, Tensor]:
        """Each row's weighted cost, and its weight."""
        batch, wanted = padded_batch(rows, lengths), Analysis(*fields)
        counted = wanted.voiced & batch.inside(self._pipeline.frames)
        weight = torch.where(counted, wanted.voicing, 0)
        return (self._cost(batch, wanted) * weight).sum(1) + batch.nan_if_broken[:, 0], weight.sum(
            1
        )

    @torch.no_grad()
    def _target_rows(
        self, target: Tensor | Analysis, shape: torch.Size, lengths: Tensor | None
    ) -> Sequence[Any]:
        """The fields of the target's analysis, each ``(rows, ...)``."""
        if not isinstance(target, Analysis):
            check_waveform(target, "target")
            if target.shape != shape:
                raise ValueError(
                    f"target must have shape {tuple(shape)}, got {tuple(target.shape)}"
                )

            def analyse(rows: Tensor, lengths: Tensor | None) -> Analysis:
                return self._analyse(padded_batch(rows, lengths))

            return over_batch(analyse, (as_rows(target), lengths), shape[-1], self.sample_rate)
        frames = (*shape[:-1], self._pipeline.frames.count(shape[-1]))
        if target.f0.shape != frames:
            raise ValueError(
                f"target must have frames of shape {frames}, got {tuple(target.f0.shape)}; "
                "make it with the analyser that this loss was given, from audio of equal length"
            )
        rows, kept = shape[:-1].numel(), len(shape) - 1
        # Cloned, because a target made under inference_mode cannot enter a graph.
        return [x if x is None else x.reshape((rows, *x.shape[kept:])).clone() for x in target]

    def _shares_along(self, batch: PaddedBatch, wanted: Analysis, follows_own: bool) -> Tensor:
        """Noise shares ``(rows, bins, frames)`` of ``batch``, along the target's F0.

        With ``follows_own``, along the batch' own F0 wherever they have one.
        """
        pipeline = self._pipeline
        with torch.no_grad():
            log_f0, voicing = pipeline.given_contour(batch, wanted.f0 * wanted.voiced)
            if follows_own:
                own = pipeline.contour(batch)
                # The target's voicing is known only to half a hop.
                reach = math.ceil(self.hop_length / self.sample_rate * FRAME_RATE / 2) + 1
                lost = (running_maximum(own.voicing, reach) <= ANCHOR_VOICING) & (voicing > 0.5)
                log_f0 = torch.where(lost, log_f0, own.log_f0)
        shares: Tensor = pipeline.noise_shares(batch, log_f0.to(batch.dtype))
        return shares

    def _analyse(self, batch: PaddedBatch) -> Analysis:
        raise NotImplementedError

    def _cost(self, batch: PaddedBatch, wanted: Analysis) -> Tensor:
        raise NotImplementedError


class PitchLoss(_Comparison):
    """The distance in octaves between generated and target F0.

    The generated audio is tracked on its own, so the loss pulls from anywhere in the
    search range. Where it has no pitch, the cost is its noise share along the
    target's F0, about 1, whose gradient draws harmonics out of noise.

    Example:
        >>> loss = PitchLoss(YANGSAF(24000, 256))
        >>> loss(torch.randn(2, 8192), torch.randn(2, 8192)).shape
        torch.Size([])
    """

    def __init__(self, analyzer: YANGSAF) -> None:
        super().__init__(analyzer, aperiodicity="bands", band_edges=(PERIODIC_EDGE,))

    def _analyse(self, batch: PaddedBatch) -> Analysis:
        result: Analysis = self._pipeline.pitch(batch, self._pipeline.contour(batch))
        return result

    def _cost(self, batch: PaddedBatch, wanted: Analysis) -> Tensor:
        found = self._analyse(batch)
        octaves = torch.log2(found.f0 / wanted.f0)
        # A row's end frames see the cut, and their gradient follows the phase there.
        frame = torch.arange(octaves.shape[1], device=octaves.device)
        inner = (frame > 0) & (frame < found.lengths[:, None] - 1)
        octaves = torch.where(inner, octaves, octaves.detach())
        distance = F.smooth_l1_loss(
            octaves, torch.zeros_like(octaves), reduction="none", beta=QUADRATIC_ZONE
        )
        # Detached, or the generator would learn to lower its cost by losing its voice.
        voicing, spread = found.voicing.detach(), found.f0_std.detach()
        trust = voicing / (1 + (spread / HALF_TRUST) ** 2)
        shares = self._shares_along(batch, wanted, follows_own=False)[:, 0]
        return trust * distance + (wanted.voicing - voicing).relu() * _capped(shares)


class AperiodicityLoss(_Comparison):
    """The mean distance in dB between generated and target aperiodicity.

    The generated audio is measured along its own F0, so a wrong pitch is not taken
    for noise, and along the target's F0 where it has none.
    """

    def __init__(self, analyzer: YANGSAF) -> None:
        super().__init__(analyzer)
        if self.options.aperiodicity is None:
            raise ValueError("the analyser has aperiodicity=None; try aperiodicity='bands'")

    def _analyse(self, batch: PaddedBatch) -> Analysis:
        result: Analysis = self._pipeline(batch)
        return result

    def _cost(self, batch: PaddedBatch, wanted: Analysis) -> Tensor:
        shares = _capped(self._shares_along(batch, wanted, follows_own=True))
        if wanted.aperiodicity is None or wanted.aperiodicity.shape != shares.shape:
            raise ValueError(
                f"target must have aperiodicity with {shares.shape[1]} bins; "
                "make it with the analyser that this loss was given"
            )
        ratio = (shares + SHARE_FLOOR) / (wanted.aperiodicity.square() + SHARE_FLOOR)
        return 10 * ratio.log10().abs().mean(1)


def _capped(shares: Tensor) -> Tensor:
    """At most 1, as in an analysis, but with a gradient there: noise sits right at the cap."""
    return shares / shares.detach().clamp_min(1)
