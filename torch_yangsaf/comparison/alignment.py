"""How late generated audio is, from the rises and falls of its level in broad bands.

Those survive a vocoder's change of phase and a shift of pitch, which the waveform does not.
"""

import dataclasses
import math
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ..analysis.pitch import PitchAnalysis
from ..core.batch import EVERY_SAMPLE, PaddedBatch
from ..core.chunks import Footprint, Span, padded_batch, run_stage
from ..core.options import Options
from ..core.units import CENTS
from ..dsp.constants import Constant, ConstantModule, ramp, table
from ..dsp.convolution import running_maximum
from ..dsp.framing import ceil_div, differences, excerpt, in_groups, overlapping, smooth_size
from ..dsp.power import power_of
from ..dsp.precision import product
from ..dsp.sampling import read_held
from ..dsp.spectra import spectrum
from ..dsp.tracing import on_host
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
# Contour frames around a voice's edge that count. Inside a voice, the levels follow its pitch, so
# a wrong pitch would pass for a delay.
EDGE_FRAMES = 8
# Larger errors of pitch all count alike.
MOST_ERROR = 50 / CENTS
# Unrelated sounds that overlap for so many seconds correlate by chance up to about 0.5, and
# shorter ones more.
CHANCE_SECONDS = 0.9
# Seconds over the limit that are searched too, or a longer delay would pass for the limit.
BEYOND = 1.0
# A delay there must correlate so well, and by so much better: a vibrato or a rhythm repeats.
FAR_CORRELATION, FAR_LEAD = 0.7, 0.3
# The delay drifts if in some window of so many frames, one that is so many more explains this
# share of what the row's leaves, and correlates as well as the row's does in another window.
DRIFT_WINDOW, DRIFT_FRAMES, DRIFT_GAIN, DRIFT_CORRELATION = 1200, 2, 0.6, 0.85


Pair = tuple[PaddedBatch, PaddedBatch]  # the generated audio, and its target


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

    def __init__(self, options: Options, max_delay: float, shift: float) -> None:
        super().__init__()
        rate, self.log_shift = options.sample_rate, math.log(shift)
        self.levels, self.most = BandLevels(rate), round(max_delay * rate)
        self.searched, self.chance = self.most + round(BEYOND * rate), CHANCE_SECONDS * rate
        self.pitch = PitchAnalysis(dataclasses.replace(options, refinement=()))
        self.contour_hop = float(self.pitch.downsampler.grid.hop)

    def forward(self, generated: PaddedBatch, target: PaddedBatch) -> tuple[Any, ...]:
        """Both without the delay, unless it is over the limit; it in samples; and if it drifts."""
        # At least half of a row must be left to compare.
        limit = (target.last(EVERY_SAMPLE) // 2).clamp_max(self.searched)
        reach = ceil_div(min(self.searched, target.size // 2), self.levels.hop) + 1
        late, early, inside = self._changes(generated, target)
        delay = self._rough(_correlation(late, early, inside, reach), limit, target)
        if on_host(delay.any().view(1)) != [False]:
            delay = delay * self._is_borne_out(delay, (generated, target), late, early)
            # Between two frames the peak's place is a little off, and near 0 it is exact.
            late, early, inside = self._changes(*shifted(generated, target, delay, self.searched))
            rest, _ = self._peak(_correlation(late, early, inside, 2), limit)
            delay = (delay + rest).clamp(-limit, limit) * (delay != 0)
        common = shifted(generated, target, delay * (delay.abs() <= self.most), self.most)
        return *common, delay, self._drifts(late, early, inside)

    def _changes(self, generated: PaddedBatch, target: PaddedBatch) -> list[Tensor]:
        """Of both levels, ``(rows, bands, frames)``, and which frames lie inside their row."""
        hop, frames = self.levels.hop, max((target.size - self.levels.size) // self.levels.hop, 1)
        ends = torch.arange(1, frames + 1, device=target.peak.device) * hop + self.levels.size
        inside = (ends <= target.last(EVERY_SAMPLE)).unsqueeze(1).to(target.dtype)
        levels = [run_stage(self.levels, Span(0, frames + 1), x)[0] for x in (generated, target)]
        return [*(differences(x) * inside for x in levels), inside]

    def _rough(self, correlation: Tensor, limit: Tensor, target: PaddedBatch) -> Tensor:
        near, near_best = self._peak(correlation, limit.clamp_max(self.most))
        far, far_best = self._peak(correlation, limit)
        is_far = (far_best > FAR_CORRELATION) & (far_best > near_best + FAR_LEAD)
        # A peak that is only just beyond the limit makes the limit itself the best place inside.
        is_far = is_far | ((near.abs() >= self.most - self.levels.hop) & (far_best > near_best))
        rough, best = far.where(is_far, near), far_best.where(is_far, near_best)
        in_time = correlation[:, correlation.shape[1] // 2, None]
        overlap = (target.last(EVERY_SAMPLE) - rough.abs()).to(best.dtype)
        least = (self.chance / (self.chance + 3 * overlap)).sqrt().clamp_min(LEAST_CORRELATION)
        return rough * ((1 - best < (1 - LEAST_GAIN) * (1 - in_time)) & (best > least))

    def _is_borne_out(self, delay: Tensor, pair: Pair, late: Tensor, early: Tensor) -> Tensor:
        """A true delay explains the levels outside steady voices too, and spoils no pitch."""
        (made, _, made_voicing), (wanted, _, voicing) = (self.pitch(x, hum=False)[1] for x in pair)
        frame, step = (torch.arange(x.shape[-1], device=x.device).to(x) for x in (voicing, late))
        hop, end = self.levels.hop, pair[1].last(EVERY_SAMPLE) - delay.abs()
        pitchless = torch.minimum(made_voicing, voicing) < 0.5
        pitchless &= (frame + EDGE_FRAMES) * self.contour_hop < end
        centres = ((step * hop + self.levels.size / 2) / self.contour_hop).expand(len(delay), -1)
        edges = read_held(running_maximum(pitchless.to(late), EDGE_FRAMES), centres)
        lags = torch.stack([0 * delay, delay]).to(late)
        places = (step + lags.unsqueeze(2) / hop).expand(2, *late.shape)
        by_level = ((read_held(late.expand_as(places), places) - early) ** 2).sum(2) * edges
        places = frame + lags / self.contour_hop
        made, made_voicing = (read_held(x.expand_as(places), places) for x in (made, made_voicing))
        by_pitch = (made - wanted - self.log_shift).square().clamp_max(MOST_ERROR**2)
        by_pitch = by_pitch * ((made_voicing > 0.5).all(0) & (voicing > 0.5))
        by_level, by_pitch = by_level.sum(2, keepdim=True), by_pitch.sum(2, keepdim=True)
        return (by_level[1] < by_level[0]) & (by_pitch[1] <= by_pitch[0])

    def _drifts(self, *changes: Tensor) -> Tensor:
        rows, frames = changes[0].shape[::2]
        count = max(round(frames / DRIFT_WINDOW), 2)
        size, reach = ceil_div(frames, count), ceil_div(self.most, self.levels.hop) + DRIFT_FRAMES
        windows = (in_groups(excerpt(x, 0, count * size), size) for x in changes)
        late, early, inside = (x.transpose(1, 2).flatten(0, 1) for x in windows)
        correlation = _correlation(late, early, inside, reach)
        near = correlation[:, reach - DRIFT_FRAMES + 1 : reach + DRIFT_FRAMES].amax(1)
        best = correlation.amax(1)
        is_off = (1 - best < (1 - DRIFT_GAIN) * (1 - near)) & (best > DRIFT_CORRELATION)
        is_long = inside.sum((1, 2)) > DRIFT_WINDOW / 3
        both = torch.stack([is_off, near > DRIFT_CORRELATION]) & is_long
        return both.view(2, rows, count).any(2, keepdim=True).all(0)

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


def _correlation(late: Tensor, early: Tensor, inside: Tensor, reach: int) -> Tensor:
    """Of ``(rows, bands, frames)``, at up to ``reach`` frames either way: ``(rows, lags)``."""
    late_power, early_power = (x.square().sum(1, keepdim=True) for x in (late, early))
    pairs = (late, early), (late_power, inside), (inside, early_power)
    shared, *powers = (_cross_correlation(one, other, reach) for one, other in pairs)
    # The floors keep rounding from passing for a match where the overlap is silent.
    late_power, early_power = (x + 1e-5 * x.amax(1, keepdim=True) + 1e-12 for x in powers)
    return shared / (late_power * early_power).sqrt()


def _cross_correlation(late: Tensor, early: Tensor, reach: int) -> Tensor:
    """``sum over bands and t of late[t + lag] early[t]``, for ``lag`` within ``reach``."""
    size = smooth_size(late.shape[2] + 2 * reach + 1)
    late, early = (torch.fft.rfft(x, size) for x in (F.pad(late, (reach, 0)), early))
    return excerpt(torch.fft.irfft((late * early.conj()).sum(1), size), 0, 2 * reach + 1)


def shifted(generated: PaddedBatch, target: PaddedBatch, delay: Tensor, most: int) -> Pair:
    """Without the start of whichever is late, and without as much of the other's end."""
    lengths = target.last(EVERY_SAMPLE) - delay.abs()
    row = torch.arange(len(delay), device=delay.device)

    def from_sample(batch: PaddedBatch, start: Tensor) -> PaddedBatch:
        windows = F.pad(batch.waveform, (0, min(most, batch.size))).unfold(1, batch.size, 1)
        return padded_batch(windows[row, start[:, 0].relu()] + batch.nan_if_broken, lengths)

    return from_sample(generated, delay), from_sample(target, -delay)
