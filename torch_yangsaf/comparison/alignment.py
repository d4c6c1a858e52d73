"""How late generated audio is, from the rises and falls of its level in broad bands.

Those survive a vocoder's change of phase and a shift of pitch, which the waveform does not.
"""

import math

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ..core.batch import EVERY_SAMPLE, PaddedBatch
from ..core.chunks import Footprint, Span, padded_batch, run_stage
from ..dsp.constants import Constant, ConstantModule, ramp, table
from ..dsp.framing import ceil_div, differences, excerpt, overlapping, smooth_size
from ..dsp.power import power_of
from ..dsp.precision import product
from ..dsp.spectra import spectrum
from ..dsp.windows import hann

# Seconds between frames, and under a window, which must smooth over a low voice's pulses.
HOP, WINDOW = 0.0025, 0.04
# Hz. Each band is a triangle from one of these to the next but one, so it holds a few harmonics.
CORNERS = (0, 400, 800, 1300, 1900, 2600, 3400, 4400, 5600, 7000, 8600)
# Levels follow the power to this exponent, so that loud and soft sounds both count.
COMPRESSION = 0.25
# A delay is taken if the levels' changes then correlate at least so well, and if it takes this
# share off what is left unexplained. A smaller gain is the estimate's own noise.
LEAST_CORRELATION, LEAST_GAIN = 0.4, 0.08
# Share by which the levels must change in a frame. A real voice's change three times as much, even
# in a held note. In a synthetic glide they do not, and a wrong pitch would pass for a delay.
LEAST_CHANGE = 0.003
# Unrelated sounds that overlap for so many seconds correlate by chance up to about 0.5, and
# shorter ones more.
CHANCE_SECONDS = 0.9
# Seconds over the limit that are searched too, or a longer delay would pass for the limit.
BEYOND = 1.0
# A delay there must correlate so well, and by so much better: a vibrato or a rhythm repeats.
FAR_CORRELATION, FAR_LEAD = 0.7, 0.3


class BandLevels(ConstantModule):
    def __init__(self, sample_rate: int) -> None:
        super().__init__()
        self.hop, self.size = round(HOP * sample_rate), smooth_size(WINDOW * sample_rate)
        window = hann(ramp(self.size) - self.size // 2, WINDOW * sample_rate / 2)
        self.window = Constant(window / window.sum())
        corners = table(x for x in CORNERS if x < sample_rate / 2)
        self.bins = math.ceil(float(corners[-1]) * self.size / sample_rate)
        hertz = ramp(self.bins)[:, None] * sample_rate / self.size
        sides = (hertz - corners[:-1]) / corners.diff()
        self.bands = Constant(torch.minimum(sides[:, :-1], 1 - sides[:, 1:]).relu())
        self.footprint = Footprint(1, 0, 0, 4 * self.size)

    def forward(self, frames: Span, batch: PaddedBatch) -> tuple[Tensor]:
        """``(rows, bands, frames)``. A frame's window starts at its own sample."""
        audio = batch.excerpt(frames.start * self.hop, (frames.stop - 1) * self.hop + self.size)
        segments = overlapping(audio, self.size, self.hop) * self.window.like(audio)
        power = product(power_of(spectrum(segments, self.bins)), self.bands.like(audio))
        return (power.mT**COMPRESSION,)


class Alignment(nn.Module):
    """Finds one delay for each row, of up to ``max_delay`` seconds either way."""

    def __init__(self, sample_rate: int, max_delay: float) -> None:
        super().__init__()
        self.levels, self.most = BandLevels(sample_rate), round(max_delay * sample_rate)
        self.searched = self.most + round(BEYOND * sample_rate)
        self.chance = CHANCE_SECONDS * sample_rate

    def forward(
        self, generated: PaddedBatch, target: PaddedBatch
    ) -> tuple[PaddedBatch, PaddedBatch, Tensor]:
        """What the two have in common, and by how many samples ``(rows, 1)`` the first is late.

        A delay over the limit is given, but not taken out.
        """
        # At least half of a row must be left to compare.
        limit = (target.last(EVERY_SAMPLE) // 2).clamp_max(self.searched)
        reach = ceil_div(min(self.searched, target.size // 2), self.levels.hop) + 1
        correlation = self._correlation(generated, target, reach)
        near, near_best = self._peak(correlation, limit.clamp_max(self.most))
        far, far_best = self._peak(correlation, limit)
        is_far = (far_best > FAR_CORRELATION) & (far_best > near_best + FAR_LEAD)
        # A peak that is only just beyond the limit makes the limit itself the best place inside.
        is_far = is_far | ((near.abs() >= self.most - self.levels.hop) & (far_best > near_best))
        rough, best = far.where(is_far, near), far_best.where(is_far, near_best)
        # Between two frames the peak's place is a little off, and near 0 it is exact.
        aligned = shifted(generated, target, rough, self.searched)
        rest, _ = self._peak(self._correlation(*aligned, 2), limit)
        gained = 1 - best < (1 - LEAST_GAIN) * (1 - correlation[:, reach : reach + 1])
        overlap = (target.last(EVERY_SAMPLE) - rough.abs()).to(best.dtype)
        least = (self.chance / (self.chance + 3 * overlap)).sqrt().clamp_min(LEAST_CORRELATION)
        delay = (rough + rest).clamp(-limit, limit) * (gained & (best > least))
        return *shifted(generated, target, delay * (delay.abs() <= self.most), self.most), delay

    def _correlation(self, generated: PaddedBatch, target: PaddedBatch, reach: int) -> Tensor:
        """Of the levels' changes, ``(rows, lags)``, at up to ``reach`` frames either way."""
        hop, frames = self.levels.hop, max((target.size - self.levels.size) // self.levels.hop, 1)
        ends = torch.arange(1, frames + 1, device=target.peak.device) * hop + self.levels.size
        inside = (ends <= target.last(EVERY_SAMPLE)).unsqueeze(1).to(target.dtype)
        levels = [run_stage(self.levels, Span(0, frames + 1), x)[0] for x in (generated, target)]
        late, early = (differences(x) * inside for x in levels)
        late_power, early_power = (x.square().sum(1, keepdim=True) for x in (late, early))
        least = (LEAST_CHANGE * levels[1][..., 1:] * inside).square().sum((1, 2), keepdim=True)
        early = early * (early_power.sum(2, keepdim=True) > least)
        pairs = (late, early), (late_power, inside), (inside, early_power)
        shared, *powers = (_cross_correlation(one, other, reach) for one, other in pairs)
        # The floors keep rounding from passing for a match where the overlap is silent.
        late_power, early_power = (x + 1e-5 * x.amax(1, keepdim=True) + 1e-12 for x in powers)
        return shared / (late_power * early_power).sqrt()

    def _peak(self, correlation: Tensor, limit: Tensor) -> tuple[Tensor, Tensor]:
        """Its place in samples and its height, by a parabola: ``(rows, 1)`` each."""
        reach, hop = correlation.shape[1] // 2, self.levels.hop
        lags = torch.arange(1 - reach, reach, device=correlation.device)
        allowed = correlation[:, 1:-1].masked_fill((lags.abs() - 1) * hop >= limit, -1)
        top = allowed.argmax(1, keepdim=True)
        before, at, after = (correlation.gather(1, top + n) for n in range(3))
        offset = ((after - before) / (2 * (2 * at - before - after)).clamp_min(1e-9)).clamp(-1, 1)
        place = (top + 1 - reach) * hop + (offset * hop).round().long()
        return place.clamp(-limit, limit), at + (after - before) * offset / 4


def _cross_correlation(late: Tensor, early: Tensor, reach: int) -> Tensor:
    """``sum over bands and t of late[t + lag] early[t]``, for ``lag`` within ``reach``."""
    size = smooth_size(late.shape[2] + 2 * reach + 1)
    late, early = (torch.fft.rfft(x, size) for x in (F.pad(late, (reach, 0)), early))
    return excerpt(torch.fft.irfft((late * early.conj()).sum(1), size), 0, 2 * reach + 1)


def shifted(
    generated: PaddedBatch, target: PaddedBatch, delay: Tensor, most: int
) -> tuple[PaddedBatch, PaddedBatch]:
    """Without the start of whichever is late, and without as much of the other's end."""
    lengths = target.last(EVERY_SAMPLE) - delay.abs()
    row = torch.arange(len(delay), device=delay.device)

    def from_sample(batch: PaddedBatch, start: Tensor) -> PaddedBatch:
        windows = F.pad(batch.waveform, (0, min(most, batch.size))).unfold(1, batch.size, 1)
        return padded_batch(windows[row, start[:, 0].relu()] + batch.nan_if_broken, lengths)

    return from_sample(generated, delay), from_sample(target, -delay)
