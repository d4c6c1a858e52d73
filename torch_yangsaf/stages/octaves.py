"""Octaves at their own rates, laid end to end, so that one set of filters serves them all."""

import torch
from torch import Tensor

from ..dsp.blocks import ceil_div, excerpt, in_groups, multiples
from ..dsp.module import Constant, ConstantModule
from ..dsp.resample import Polyphase
from ..dsp.windows import lowpass
from .grid import ANALYSIS_RATE, BASE_FREQUENCY

# Samples in a period of each octave's lowest channel, at that octave's rate.
LONGEST_PERIOD = 10
# Samples of silence around each octave; covers three filters in a row.
MARGIN = 64


class OctavePacking(ConstantModule):
    """Halves the rate for each octave, and knows where each frame then lies.

    Args:
        octaves: which octaves above 40 Hz to cover.
        hop: samples between frames, at the analysis rate.

    Attributes:
        longest: samples at the analysis rate in one sample of the lowest octave.
    """

    def __init__(self, octaves: range, hop: int) -> None:
        super().__init__()
        self.count, self.hop = len(octaves), hop
        self.up = round(BASE_FREQUENCY * 2 ** octaves[-1] * LONGEST_PERIOD) // ANALYSIS_RATE
        self.upsample = None
        if self.up > 1:
            self.upsample = Polyphase(self.up, 1, lambda time: lowpass(time, 0.5, 16, 8), 16)
        self.halve = Polyphase(1, 2, lambda time: lowpass(time, 0.25, 21, 9), 21)
        self.longest = 2 ** (self.count - 1) // self.up
        octave = torch.arange(self.count)
        self.rates = Constant(2**octave)
        self.margins = Constant((2 * octave + 1) * MARGIN)

    def forward(self, signal: Tensor, frames: int) -> tuple[Tensor, Tensor]:
        """Pack ``(batch, time)``, lowest octave first.

        Returns the packed signal, and in it each frame's place in each octave,
        ``(frames * octaves,)``.
        """
        shortest = ceil_div(frames * self.hop, self.longest)
        lengths = [shortest * 2**octave + 2 * MARGIN for octave in range(self.count)]
        if self.upsample is None:
            levels = [excerpt(signal, -MARGIN, lengths[-1] - MARGIN)]
        else:
            levels = [self.upsample(signal, -MARGIN // self.up, lengths[-1])]
        for length in reversed(lengths[:-1]):
            levels.insert(0, self.halve(levels[0], -MARGIN, length))
        rates = self.rates.like(signal)
        starts = self.margins.like(signal) + shortest * (rates - 1)
        time = multiples(0, frames, self.hop, signal)[:, None]
        nearest = (time * rates + self.longest // 2) // self.longest
        return torch.cat(levels, -1), (starts + nearest).flatten()

    def unpack(self, values: Tensor) -> Tensor:
        """``(..., filters, frames * octaves)`` as ``(..., frames, octaves * filters)``."""
        return in_groups(values.mT, self.count, -2).flatten(-2)
