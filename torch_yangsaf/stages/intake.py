"""From the caller's waveform to a clean signal at the analysis rate."""

from __future__ import annotations  # torch 2.4 cannot trace an inner function's annotations

import copy
import functools
from fractions import Fraction

import torch
from torch import Tensor, nn

from ..dsp.blocks import excerpt, in_blocks
from ..dsp.resample import Polyphase
from ..dsp.tracing import is_tracing
from ..dsp.windows import lowpass
from .frames import FrameGrid
from .grid import ANALYSIS_RATE, CONTOUR_HOP

# Peaks under this are not raised to full scale, which keeps gradients finite.
SMALLEST_PEAK = 1e-12
# Samples held at a time while a long row is read.
READ_BLOCK = 2**20
# Filter phases: enough for an exact ratio from every common rate.
MAX_PHASES = 256
# The anti-alias filter, in samples and cycles at the analysis rate: flat to 2.7 kHz, -80 dB.
HALF_WIDTH, CUTOFF, BETA = 27, 3000 / ANALYSIS_RATE, 8.0


class Clips:
    """A padded batch as the stages see it: peak 1, no DC, and zero past each row's end.

    Rows are converted as they are read, so a long one is never copied whole.

    Args:
        waveform: ``(batch, time)``.
        lengths: ``(batch, 1)``, or ``None`` when no row is padded.

    Attributes:
        size: the padded length.
        samples: ``(batch, 1)``, each row's length.
        peak: ``(batch, 1)``, what each row is divided by.
        poison: ``(batch, 1)``, NaN for rows with NaN or infinity, which read as
            silence, and 0 for the rest.
    """

    def __init__(self, waveform: Tensor, lengths: Tensor | None) -> None:
        self.waveform, self.lengths = waveform, lengths
        self.dtype = working_dtype(waveform)
        rows, self.size = waveform.shape
        whole = torch.full((rows, 1), self.size, device=waveform.device)
        self.samples = whole if lengths is None else lengths
        peak, total = self._peak_and_sum()
        self.broken = ~total.isfinite()
        self.poison = torch.zeros_like(total).masked_fill(self.broken, torch.nan)
        self.peak = peak.clamp_min(SMALLEST_PEAK)
        self.mean = total / self.samples

    def read(self, start: int, stop: int) -> Tensor:
        """Samples ``(batch, stop - start)``; the span may reach past either end."""
        first, last = 0, self.size
        if not is_tracing():
            first, last = (min(max(end, 0), self.size) for end in (start, stop))
        block = self._raw(first, last) - self.mean
        silent = self.broken if self.lengths is None else self._outside(first, block) | self.broken
        return excerpt(block.masked_fill(silent, 0) / self.peak, start - first, stop - first)

    def tensor_split(self, count: int) -> list[Clips]:
        """The rows in ``count`` groups, as a tensor would split."""
        groups = [copy.copy(self) for _ in range(count)]
        for name, value in vars(self).items():
            if isinstance(value, Tensor):
                for group, rows in zip(groups, value.tensor_split(count), strict=True):
                    setattr(group, name, rows)
        return groups

    def inside(self, grid: FrameGrid) -> Tensor:
        """Which frames ``(batch, frames)`` of ``grid`` belong to their row."""
        frame = torch.arange(grid.count(self.size), device=self.samples.device)
        return frame <= self.last(grid)

    def last(self, grid: FrameGrid) -> Tensor:
        """Each row's last frame of ``grid``, ``(batch, 1)``."""
        if self.lengths is None:
            return self.samples.new_full(self.samples.shape, grid.last(self.size))
        return grid.last(self.lengths)

    def _peak_and_sum(self) -> tuple[Tensor, Tensor]:
        peaks, sums = [], []
        for start in [0] if is_tracing() else range(0, self.size, READ_BLOCK):
            block = self._raw(start, start + READ_BLOCK)
            if self.lengths is not None:
                block = block.masked_fill(self._outside(start, block), 0)
            peaks.append(block.nan_to_num(0, 0, 0).abs().amax(1, keepdim=True))
            sums.append(block.sum(1, keepdim=True))
        return functools.reduce(torch.maximum, peaks), functools.reduce(torch.add, sums)

    def _raw(self, start: int, stop: int) -> Tensor:
        whole = is_tracing() or (start == 0 and stop >= self.size)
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
        grid: the contour's frames. It runs up to 15 ms past a row, to cover the filter's ringing.
    """

    def __init__(self, sample_rate: int) -> None:
        super().__init__()
        step = Fraction(sample_rate, ANALYSIS_RATE).limit_denominator(MAX_PHASES)
        self.up, self.down = step.denominator, step.numerator
        self.transposition = sample_rate * self.up / (self.down * ANALYSIS_RATE)
        self.grid = FrameGrid(step * 2 * CONTOUR_HOP, spare=1, parts=2)
        ratio = self.up / self.down
        self.filter = Polyphase(
            self.up,
            self.down,
            lambda time: ratio * lowpass(time * ratio, CUTOFF, HALF_WIDTH, BETA),
            HALF_WIDTH / ratio,
        )

    def forward(self, clips: Clips) -> Tensor:
        """Returns ``(batch, frames * CONTOUR_HOP)``."""
        down = self.filter.down
        length = self.grid.count(clips.size) * CONTOUR_HOP

        def compute(start: int, stop: int) -> list[Tensor]:
            return [self.filter.valid(clips.read(*self.filter.span(start * down, stop - start)))]

        (signal,) = in_blocks(compute, self.filter.steps(length), READ_BLOCK // down, 0)
        return excerpt(signal, 0, length)
