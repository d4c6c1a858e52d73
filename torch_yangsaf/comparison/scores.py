"""What the metrics count: generated audio against its target, frame by frame."""

from typing import NamedTuple

import torch
from torch import Tensor

from ..core.results import Analysis

# An F0 that is further off than this share is a gross error.
GROSS = 0.2
# Sums count in these parts, as integers: they stay exact over any corpus, and on any device.
SUM_PARTS = 2**20


class Sums(NamedTuple):
    """Over frames. A frame is *common* if it is voiced in both, and *fine* if not gross too.

    Saved metrics hold them by position, so a new one goes last.
    """

    frames: Tensor
    broken: Tensor
    voiced: Tensor  # in the generated audio, plus those in the target
    common: Tensor
    fine: Tensor
    squared_cents: Tensor
    squared_periodicity: Tensor
    common_bands: Tensor
    decibels: Tensor
    correlated: Tensor  # the common frames of the rows in which both contours move
    correlation: Tensor  # each of those frames counts its row's


def sums_of(found: Analysis, wanted: Analysis, inside: Tensor) -> Sums:
    """Each row's, ``(rows,)``, over the frames ``inside``. The last band is the whole spectrum."""
    assert found.aperiodicity is not None and wanted.aperiodicity is not None
    common, ratio = found.voiced & wanted.voiced, found.f0 / wanted.f0
    fine = common & ((ratio - 1).abs() <= GROSS)
    decibels = 20 * (found.aperiodicity / wanted.aperiodicity)[:, :-1].log10().abs()
    periodicity = [1 - x[:, -1] ** 2 for x in (found.aperiodicity, wanted.aperiodicity)]
    correlation = _correlation(found.f0.log(), wanted.f0.log(), common)
    by_frame = Sums(
        frames=inside,
        broken=ratio.isnan(),
        voiced=found.voiced.long() + wanted.voiced,
        common=common,
        fine=fine,
        squared_cents=(1200 * ratio.log2()) ** 2 * fine,
        squared_periodicity=(periodicity[0] - periodicity[1]) ** 2 * inside,
        common_bands=common * decibels.shape[1],
        decibels=decibels.sum(1) * common,
        correlated=common & correlation.isfinite(),
        correlation=correlation * common,
    )
    # The dtype is named, because Lightning's true half precision changes the default one.
    sums = (x.to(ratio.dtype).nan_to_num(0, 0, 0).sum(1) for x in by_frame)
    return Sums(*((x * SUM_PARTS).round().long() for x in sums))


def _correlation(one: Tensor, other: Tensor, counted: Tensor) -> Tensor:
    """Pearson's for each row, ``(rows, 1)``. It is NaN where either side is constant."""
    first = counted.long().argmax(1, keepdim=True)  # so that a constant leaves exactly 0
    both = torch.stack([x - x.gather(1, first) for x in (one, other)]) * counted
    one, other = (both - both.sum(2, keepdim=True) / counted.sum(1, keepdim=True)) * counted
    spread = (one.square().sum(1) * other.square().sum(1)).sqrt()
    return ((one * other).sum(1) / spread).clamp(-1, 1).unsqueeze(1)


def metrics_of(sums: Tensor) -> dict[str, Tensor]:
    """From stacked :class:`Sums` ``(sums, ...)``. Where nothing was counted, 0 / 0 gives NaN."""
    total = Sums(*sums.float())
    # Where most frames are gross errors, the few others would pass for the whole.
    rmse = (total.squared_cents / total.fine).sqrt()
    metrics = {
        "f0_rmse": rmse.masked_fill(2 * total.fine < total.common, torch.nan),
        "gross_error": (total.common - total.fine) / total.common,
        "voicing_f1": 2 * total.common / total.voiced,
        "periodicity_rmse": (total.squared_periodicity / total.frames).sqrt(),
        "aperiodicity_error": total.decibels / total.common_bands,
        "f0_correlation": total.correlation / total.correlated,
    }
    return {name: value.masked_fill(total.broken > 0, torch.nan) for name, value in metrics.items()}


def frames_behind(sums: Tensor) -> dict[str, int]:
    """How many frames each metric rests on."""
    total = Sums(*(sums // SUM_PARTS).tolist())
    counts = total.fine, total.common, total.voiced - total.common, total.frames, total.common
    return dict(zip(metrics_of(sums), map(int, (*counts, total.correlated)), strict=True))
