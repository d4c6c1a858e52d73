"""From the caller's waveform to a clean signal at the analysis rate."""

from __future__ import annotations  # torch 2.4 cannot trace an inner function's annotations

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
        poison: ``(batch, 1)``, NaN for rows with NaN or infinity, which read as
            silence, and 0 for the rest.
    """

    def __init__(self, waveform: Tensor, lengths: Tensor | None) -> None:
        self.waveform, self.lengths = waveform, lengths
        self.dtype = working_dtype(waveform)
        self.size = size = waveform.shape[-1]
        whole = (len(waveform), 1), size
        self.samples = torch.full(*whole, device=waveform.device) if lengths is None else lengths
        peaks, sums = [], []
        for start in range(0, size, READ_BLOCK):
            block = self._raw(start, min(start + READ_BLOCK, size))
            if lengths is not None:
                block = block.masked_fill(self._outside(start, block), 0)
            peaks.append(block.nan_to_num(0, 0, 0).abs().amax(-1, keepdim=True))
            sums.append(block.sum(-1, keepdim=True))
        peak = peaks[0] if len(peaks) == 1 else torch.stack(peaks).amax(0)
        total = sums[0] if len(sums) == 1 else torch.stack(sums).sum(0)
        self.poison = total.detach() * 0
        self.broken = self.poison.isnan()
        self.scale = peak.clamp_min(SMALLEST_PEAK).reciprocal()
        self.mean = total / self.samples

    def read(self, start: int, stop: int) -> Tensor:
        """Samples ``(batch, stop - start)``; the span may reach past either end."""
        first = min(max(start, 0), self.size)
        block = self._raw(first, max(min(stop, self.size), first)) - self.mean
        silent = self.broken if self.lengths is None else self._outside(first, block) | self.broken
        return excerpt(block.masked_fill_(silent, 0).mul_(self.scale), start - first, stop - first)

    def _raw(self, start: int, stop: int) -> Tensor:
        whole = stop - start == self.size
        return (self.waveform if whole else self.waveform[:, start:stop]).to(self.dtype)

    def _outside(self, start: int, block: Tensor) -> Tensor:
        return torch.arange(start, start + block.shape[-1], device=block.device) >= self.samples


def working_dtype(waveform: Tensor) -> torch.dtype:
    """Half precision is too coarse for phase."""
    return torch.float64 if waveform.dtype == torch.float64 else torch.float32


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

    def last_tick(self, samples: Count) -> Count:
        """The first tracker frame past a row of ``samples``; it covers the filter's ringing."""
        return samples * self.up // (self.down * TRACKER_HOP) + 1

    def forward(self, clips: Clips) -> Tensor:
        """Returns ``(batch, ticks * TRACKER_HOP)``."""
        up, down, reach = self.filter.up, self.filter.down, self.filter.reach
        length = (self.last_tick(clips.size) + 1) * TRACKER_HOP

        def compute(start: int, stop: int) -> list[Tensor]:
            block = clips.read(start * down - reach, (stop + self.filter.width - 1) * down - reach)
            return [self.filter.valid(block)]

        return in_blocks(compute, -(-length // up), READ_BLOCK // down, 0)[0][:, :length]
