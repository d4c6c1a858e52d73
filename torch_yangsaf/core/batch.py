"""The caller's audio, as the stages see it."""

import copy
import functools
from collections.abc import Sequence

import torch
from torch import Tensor

from ..dsp.framing import excerpt
from ..dsp.precision import working_dtype
from ..dsp.tracing import part_of
from .frames import FrameGrid

# Peaks under this are not raised to full scale, which keeps gradients finite.
SMALLEST_PEAK = 1e-12
EVERY_SAMPLE = FrameGrid(1)


class PaddedBatch:
    """Rows of audio with a peak of 1, no DC, and zeros past their ends.

    Rows are converted as they are read, so a long one is never copied whole.

    Args:
        waveform, lengths: ``(batch, time)``, and ``(batch, 1)`` or ``None`` when no row is padded.
        spans: the starts and stops by which to scan it for its peak; by default all at once.

    Attributes:
        size: the padded length.
        peak: ``(batch, 1)``, what each row is divided by.
        nan_if_broken: ``(batch, 1)``, NaN for rows with NaN or infinity, which read as
            silence, and 0 for the rest. Adding it marks a result and touches no gradient.
    """

    def __init__(
        self, waveform: Tensor, lengths: Tensor | None, spans: Sequence[tuple[int, int]] = ()
    ) -> None:
        self.waveform, self.lengths = waveform, lengths
        self.dtype, self.size = working_dtype(waveform), waveform.shape[1]
        blocks = [(waveform[:, start:stop], start) for start, stop in spans] or [(waveform, 0)]
        peaks, sums = zip(*(self._peak_and_sum(*block) for block in blocks), strict=True)
        peak, total = functools.reduce(torch.maximum, peaks), functools.reduce(torch.add, sums)
        self.nan_if_broken = total.detach() - total.detach()
        self.peak = peak.clamp_min(SMALLEST_PEAK)
        self.mean = total / (self.size if lengths is None else lengths)

    def excerpt(self, start: int, stop: int) -> Tensor:
        """Samples ``(batch, stop - start)``; the span may reach past either end."""
        first, last = part_of(self.size, start, stop)
        block = self._masked(self._normalised(self.waveform[:, first:last].to(self.dtype)), first)
        return excerpt(block, start - first, stop - first)

    def held_excerpt(self, start: int, stop: int) -> Tensor:
        """The same, with each row's first and last sample held. An offset then makes no step."""
        index = torch.arange(start, stop, device=self.peak.device).clamp_min(0)
        index = torch.minimum(index, self.last(EVERY_SAMPLE) - 1)
        return self._normalised(self.waveform.gather(1, index).to(self.dtype))

    def split(self, sizes: list[int]) -> list["PaddedBatch"]:
        """Groups of so many rows, as a tensor would split."""
        groups = [copy.copy(self) for _ in sizes]
        for name, value in vars(self).items():
            if isinstance(value, Tensor):
                for group, rows in zip(groups, value.split(sizes), strict=True):
                    setattr(group, name, rows)
        return groups

    def inside(self, grid: FrameGrid) -> Tensor:
        """Which frames ``(batch, frames)`` of ``grid`` belong to their row."""
        frame = torch.arange(grid.count(self.size), device=self.peak.device)
        if self.lengths is None:
            return (frame <= grid.last(self.size)).expand(self.peak.shape[0], -1)
        return frame <= grid.last(self.lengths)

    def last(self, grid: FrameGrid) -> Tensor:
        """Each row's last frame of ``grid``, ``(batch, 1)``."""
        if self.lengths is None:
            return torch.full(self.peak.shape, grid.last(self.size), device=self.peak.device)
        return grid.last(self.lengths)

    def _normalised(self, block: Tensor) -> Tensor:
        """A broken row's mean is not finite, so all of that row becomes silence."""
        return (block - self.mean).nan_to_num(0, 0, 0) / self.peak

    def _peak_and_sum(self, block: Tensor, start: int) -> tuple[Tensor, Tensor]:
        block = self._masked(block.to(self.dtype), start)
        return block.nan_to_num(0, 0, 0).abs().amax(1, keepdim=True), block.sum(1, keepdim=True)

    def _masked(self, block: Tensor, start: int) -> Tensor:
        """With zeros past each row's end, for a ``block`` from sample ``start`` on."""
        if self.lengths is None:
            return block
        sample = torch.arange(start, start + block.shape[1], device=block.device)
        return block.masked_fill(sample >= self.lengths, 0)
