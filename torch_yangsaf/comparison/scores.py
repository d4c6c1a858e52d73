"""What the metrics count: generated audio against its target, frame by frame."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from ..core.units import CENTS

# An F0 that is further off than this share is a gross error.
GROSS = 0.2
# With more gross errors than this, the other frames would pass for the whole.
MOST_GROSS = 0.1
# Log amplitude (40 dB) under the loudest frame, beneath which a spectrum does not count.
QUIET = math.log(100)
# Sums count in these parts, as integers: they stay exact over any corpus, and on any device.
SUM_PARTS = 2**20


class Sums(NamedTuple):
    """Over frames. A frame is *common* if it is voiced in both, and *fine* if not gross too.

    Releases up to 0.5.0 saved them by position, so a new one goes last.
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
    # The common frames again, because a metric of an earlier release has no sum for its own.
    compared: Tensor
    all_squared_cents: Tensor
    sounding: Tensor
    distortion: Tensor


class Frames(NamedTuple):
    """What is compared, ``(rows, ..., frames)`` each. The last band is the whole spectrum."""

    f0: Tensor
    voiced: Tensor
    aperiodicity: Tensor
    mel_cepstrum: Tensor


def sums_of(found: Frames, wanted: Frames, inside: Tensor) -> Sums:
    """Each row's, ``(rows,)``, over the frames ``inside``."""
    common, ratio = found.voiced & wanted.voiced, found.f0 / wanted.f0
    fine = common & ((ratio - 1).abs() <= GROSS)
    decibels = 20 * (found.aperiodicity / wanted.aperiodicity)[:, :-1].log10().abs()
    periodicity = [1 - x[:, -1] ** 2 for x in (found.aperiodicity, wanted.aperiodicity)]
    correlation = _correlation(found.f0.log(), wanted.f0.log(), common)
    level = wanted.mel_cepstrum[:, 0].masked_fill(~inside, -torch.inf)
    sounding = level > level.amax(1, keepdim=True) - QUIET
    distance = (found.mel_cepstrum - wanted.mel_cepstrum)[:, 1:].norm(dim=1)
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
        compared=common,
        all_squared_cents=(1200 * ratio.log2()) ** 2 * common,
        sounding=sounding,
        distortion=10 * math.sqrt(2) / math.log(10) * distance * sounding,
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
    rmse, gross = (total.squared_cents / total.fine).sqrt(), total.common - total.fine
    metrics = {
        "f0_rmse": rmse.masked_fill(gross > MOST_GROSS * total.common, torch.nan),
        "gross_error": gross / total.common,
        "voicing_f1": 2 * total.common / total.voiced,
        "periodicity_rmse": (total.squared_periodicity / total.frames).sqrt(),
        "aperiodicity_error": total.decibels / total.common_bands,
        "f0_correlation": total.correlation / total.correlated,
        "log_f0_rmse": (total.all_squared_cents / total.compared).sqrt() / CENTS,
        "voicing_error": (total.voiced - 2 * total.common) / total.frames,
        "mcd": total.distortion / total.sounding,
    }
    return {name: value.masked_fill(total.broken > 0, torch.nan) for name, value in metrics.items()}


def frames_behind(sums: Tensor) -> dict[str, int]:
    """How many frames each metric rests on."""
    total = Sums(*(sums // SUM_PARTS).tolist())
    counts = total.fine, total.common, total.voiced - total.common, total.frames, total.common
    later = total.correlated, total.compared, total.frames, total.sounding
    return dict(zip(metrics_of(sums), map(int, (*counts, *later)), strict=True))
