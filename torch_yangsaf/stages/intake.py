"""From the caller's waveform to a clean signal at the analysis rate."""

from fractions import Fraction
from typing import TypeVar

import torch
from torch import Tensor, nn

from ..dsp.blocks import excerpt, in_blocks
from ..dsp.resample import Polyphase
from ..dsp.windows import lowpass
from .grid import ANALYSIS_RATE, TRACKER_HOP

# Peaks under this are not raised to full scale, which keeps gradients finite.
SMALLEST_PEAK = 1e-12
# Samples held at a time while a long row is read.
READ_BLOCK = 2**20
# Filter phases: enough for an exact ratio from every common rate.
MAX_PHASES = 256
# The anti-alias filter, in samples and cycles at the analysis rate: flat to 2.7 kHz, -80 dB.
HALF_WIDTH, CUTOFF, BETA = 27, 3000 / ANALYSIS_RATE, 8.0

Count = TypeVar("Count", int, Tensor)


class Clips:
    """A padded batch as the stages see it: peak 1, no DC, and zero past each row's end.

    Rows are converted as they are read, so a long one is never copied whole.

    Args:
        waveform: ``(batch, time)``.
        lengths: ``(batch, 1)``, or ``None`` when no row is padded.

    Attributes:
        size: the padded length.
        samples: ``(batch, 1)``, each row's length.
        broken: ``(batch, 1)``, rows with NaN or infinity. They read as silence.
        sound: the other rows.
    """

    def __init__(self, waveform: Tensor, lengths: Tensor | None) -> None:
        self.waveform, self.lengths = waveform, lengths
        self.dtype = torch.promote_types(waveform.dtype, torch.float32)
        self.size = size = waveform.shape[-1]
        whole = (len(waveform), 1), size
        self.samples = torch.full(*whole, device=waveform.device) if lengths is None else lengths
        peaks, means = [], []
        for start in range(0, size, READ_BLOCK):
            stop = min(start + READ_BLOCK, size)
            block = self._only(self._inside(start, stop), self._raw(start, stop))
            peaks.append(block.detach().abs().amax(-1, keepdim=True))
            means.append((block / self.samples).sum(-1, keepdim=True))
        peak = peaks[0] if len(peaks) == 1 else torch.stack(peaks).amax(0)
        mean = means[0] if len(means) == 1 else torch.stack(means).sum(0)
        self.sound = peak < torch.inf
        self.broken = ~self.sound
        self.scale = peak.nan_to_num(1.0, 1.0).clamp_min(SMALLEST_PEAK).reciprocal()
        self.offset = mean.masked_fill(self.broken, 0) * -self.scale

    def read(self, start: int, stop: int) -> Tensor:
        """Samples ``(batch, stop - start)``; the span may reach past either end."""
        first = min(max(start, 0), self.size)
        last = max(min(stop, self.size), first)
        inside = self._inside(first, last)
        block = torch.addcmul(self.offset, self._raw(first, last), self.scale)
        block = self._only(self.sound if inside is None else inside & self.sound, block)
        return excerpt(block, start - first, stop - first)

    def _raw(self, start: int, stop: int) -> Tensor:
        whole = stop - start == self.size
        return (self.waveform if whole else self.waveform[:, start:stop]).to(self.dtype)

    def _inside(self, start: int, stop: int) -> Tensor | None:
        if self.lengths is None:
            return None
        return torch.arange(start, stop, device=self.lengths.device) < self.lengths

    @staticmethod
    def _only(mask: Tensor | None, block: Tensor) -> Tensor:
        return block if mask is None else torch.where(mask, block, 0.0)


class Downsampler(nn.Module):
    """Resamples to the analysis rate.

    Attributes:
        up, down: the ratio of the rates. For an unusual rate it is a near
            fraction; the stages then see the voice slightly transposed.
        transposition: true Hz per Hz as the stages see it.
    """

    def __init__(self, sample_rate: int) -> None:
        super().__init__()
        step = Fraction(sample_rate, ANALYSIS_RATE).limit_denominator(MAX_PHASES)
        self.up, self.down = step.denominator, step.numerator
        self.transposition = sample_rate * self.up / (self.down * ANALYSIS_RATE)
        ratio = self.up / self.down
        self.filter = Polyphase(
            self.up,
            self.down,
            lambda time: ratio * lowpass(time * ratio, CUTOFF, HALF_WIDTH, BETA),
            HALF_WIDTH / ratio,
        )

    def ticks(self, samples: Count) -> Count:
        """Tracker frames that cover a row of ``samples`` and the filter's ringing."""
        return samples * self.up // (self.down * TRACKER_HOP) + 2

    def forward(self, clips: Clips) -> Tensor:
        """Returns ``(batch, ticks * TRACKER_HOP)``."""
        up, down, reach = self.filter.up, self.filter.down, self.filter.reach
        length = self.ticks(clips.size) * TRACKER_HOP

        def compute(start: int, stop: int) -> list[Tensor]:
            block = clips.read(start * down - reach, (stop + self.filter.width - 1) * down - reach)
            return [self.filter.valid(block)]

        return in_blocks(compute, -(-length // up), READ_BLOCK // down, 0)[0][:, :length]
