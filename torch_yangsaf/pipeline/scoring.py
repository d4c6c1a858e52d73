"""What the metrics count: generated audio against its target, frame by frame."""

from typing import NamedTuple

import torch
from torch import Tensor

from ..core.batch import PaddedBatch
from .analysis import AnalysisPipeline, aperiodicity_stage
from .arguments import as_rows, check_target, check_waveform, checked_lengths, warn_if_transposed
from .chunks import over_batch, padded_batch
from .configured import Configured
from .options import DEFAULTS, RATE_LIMITS, Options, checked_integer, checked_options

FRAMES_PER_SECOND = 100
# An F0 that is further off than this share is a gross error.
GROSS = 0.2
# Sums count in these parts, as integers: they stay exact over any corpus, and on any device.
PARTS = 2**20


class Sums(NamedTuple):
    """Over frames. A frame is *common* if it is voiced in both, and *fine* if not gross too."""

    frames: Tensor
    broken: Tensor
    voiced: Tensor  # in the generated audio, plus those in the target
    common: Tensor
    fine: Tensor
    squared_cents: Tensor
    squared_periodicity: Tensor
    common_bands: Tensor
    decibels: Tensor


def metrics_of(sums: Tensor) -> dict[str, Tensor]:
    """From the stacked :class:`Sums`. Where nothing was counted, 0 / 0 gives NaN."""
    total = Sums(*sums.float())
    metrics = {
        "f0_rmse": (total.squared_cents / total.fine).sqrt(),
        "gross_error": (total.common - total.fine) / total.common,
        "voicing_f1": 2 * total.common / total.voiced,
        "periodicity_rmse": (total.squared_periodicity / total.frames).sqrt(),
        "aperiodicity_error": total.decibels / total.common_bands,
    }
    return {name: value.masked_fill(total.broken > 0, torch.nan) for name, value in metrics.items()}


class ScoringPipeline(AnalysisPipeline):
    """Its aperiodicity has one more bin than the analyser's: all frequencies as one band."""

    def __init__(self, options: Options) -> None:
        super().__init__(options, aperiodicity_stage(options, low_band=options.sample_rate / 2))

    def compare(self, generated: PaddedBatch, target: PaddedBatch) -> Sums:
        """Each row's sums, ``(rows,)``."""
        found, wanted, inside = self(generated), self(target), target.inside(self.frames)
        common, ratio = found.voiced & wanted.voiced, found.f0 / wanted.f0
        fine = common & ((ratio - 1).abs() <= GROSS)
        periodicity = wanted.aperiodicity[:, -1] ** 2 - found.aperiodicity[:, -1] ** 2
        decibels = 20 * (found.aperiodicity / wanted.aperiodicity)[:, :-1].log10().abs()
        by_frame = Sums(
            frames=inside,
            broken=ratio.isnan(),
            voiced=found.voiced.long() + wanted.voiced,
            common=common,
            fine=fine,
            squared_cents=(1200 * ratio.log2()) ** 2 * fine,
            squared_periodicity=periodicity**2 * inside,
            common_bands=common * decibels.shape[1],
            decibels=decibels.sum(1) * common,
        )
        return Sums(*((x.nan_to_num().sum(1) * float(PARTS)).round().long() for x in by_frame))


class Scorer(Configured):
    """Gives the stacked :class:`Sums` of a batch, which add up over batches."""

    def __init__(
        self,
        sample_rate: int,
        f0_min: float = DEFAULTS["f0_min"],
        f0_max: float = DEFAULTS["f0_max"],
    ) -> None:
        hop = checked_integer("sample_rate", sample_rate, 24000, *RATE_LIMITS) / FRAMES_PER_SECOND
        super().__init__(checked_options("default", sample_rate, hop, f0_min=f0_min, f0_max=f0_max))

    def _build(self) -> ScoringPipeline:
        return ScoringPipeline(self.options)

    @torch.no_grad()
    def forward(self, generated: Tensor, target: Tensor, lengths: Tensor | None = None) -> Tensor:
        check_waveform(generated, "generated")
        check_target(target, generated)
        warn_if_transposed(generated, "generated")
        if lengths is not None:
            lengths = checked_lengths(lengths, generated)
        inputs = as_rows(generated), as_rows(target), lengths
        sums = over_batch(self._compare, inputs, target.shape[-1], self.sample_rate)
        return torch.stack(list(sums)).sum(1)

    def _compare(self, generated: Tensor, target: Tensor, lengths: Tensor | None) -> Sums:
        sums: Sums = self._pipeline.compare(
            *(padded_batch(x, lengths) for x in (generated, target))
        )
        return sums
