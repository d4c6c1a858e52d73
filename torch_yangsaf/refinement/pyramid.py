"""The signal that the refinement warps: oversampled, and low-passed to suit each frame's F0."""

import itertools
import math

import torch
from torch import Tensor, nn

from ..core.units import ANALYSIS_RATE, CONTOUR_HOP, to_log
from ..dsp.constants import Constant, ConstantModule, table
from ..dsp.folding import fold
from ..dsp.polyphase import oversampler
from .warp import FineSignal

# Linear interpolation is exact enough at this multiple of the analysis rate, in the top level.
OVERSAMPLING = 6
# Hz. The top level of the pyramid stops here; the others up to an octave apart.
TOP_STOP = 3400.0
# The levels' filters: cutoff under the stop frequency in Hz, half width in samples, beta.
TRANSITION, FILTER_WIDTH, FILTER_BETA = 230.0, 31, 7.0


class Pyramid(ConstantModule):
    """Low-passed copies of the signal, so that sampling by periods does not alias.

    Args:
        highest_safe: harmonics up to this one may stay in the signal.
        margin: frames of silence to either side.
        tapers: oversample the lower levels less, which costs a hundredth of a cent, and say
            where each one stops.
    """

    def __init__(self, highest_safe: int, f0_min: float, margin: int, tapers: bool) -> None:
        super().__init__()
        self.margin = margin // 2 + 1  # neighbouring levels share their silence
        ratio = TOP_STOP / (highest_safe * f0_min)
        gaps = max(math.ceil(math.log2(ratio)), 1)
        stops = [TOP_STOP / max(ratio, 1.5) ** (level / gaps) for level in range(gaps + 1)]
        factors = [math.ceil(OVERSAMPLING * (stop / TOP_STOP) ** (0.6 * tapers)) for stop in stops]
        self.hops = [CONTOUR_HOP * factor for factor in factors]
        self.reach = margin * self.hops[0]
        self.filters = nn.ModuleList(
            oversampler(factor, (stop - TRANSITION) / ANALYSIS_RATE, FILTER_WIDTH, FILTER_BETA)
            for factor, stop in zip(factors, stops, strict=True)
        )
        self.lowest_f0 = Constant(table(to_log(stop / highest_safe) for stop in stops[:-1]))
        self.narrowings = Constant((TOP_STOP - table(stops)) * tapers)
        self.level_hops = Constant(table(self.hops).long())
        self.hops_before = Constant(table([0, *itertools.accumulate(self.hops[:-1])]).long())

    def forward(self, signal: Tensor, log_f0: Tensor, stride: int) -> tuple[FineSignal, Tensor]:
        """The levels end to end. Every ``stride``-th frame gets the widest that cannot alias.

        The second result ``(batch, 1, frames / stride)`` is how many Hz under the top that stops.
        """
        span = log_f0.shape[1] + 2 * self.margin
        levels = [
            level(signal, -self.margin * CONTOUR_HOP, span * hop)
            for level, hop in zip(self.filters, self.hops, strict=True)
        ]
        chosen = (log_f0[:, ::stride, None] < self.lowest_f0.like(log_f0)).sum(2, keepdim=True)
        hop = self.level_hops.like(signal)[chosen]
        frame = torch.arange(self.margin, span - self.margin, device=signal.device)[::stride, None]
        centres = span * self.hops_before.like(signal)[chosen] + frame * hop
        folded = fold(levels, centres, self.reach)
        return FineSignal(folded, hop), self.narrowings.like(signal)[chosen].mT
