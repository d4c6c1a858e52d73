"""The default tracker: the best path through a few candidates, with bounded context."""

import torch
import torch.nn.functional as F
from torch import Tensor

from ..dsp.module import ConstantModule
from .evidence import BINS_PER_CHANNEL
from .grid import CENTS, log_frequencies, to_log

CANDIDATES = 4
# Bins that make up one candidate: its peak and 100 cents to either side.
PEAK_BINS = 5
# Each frame is decided from 2 ** DOUBLINGS frames (160 ms) to either side.
DOUBLINGS = 4
# Cost of a move in nats, per squared change of log F0, and its cap: next to nothing for a
# swoop, and about the cap for an octave. Chosen on the three labelled corpora.
MOVE_COST, MOST_COST = 8.0, 4.0
# Log F0 by which candidates may lie outside the search range.
RANGE_SLACK = 60 / CENTS


def best_states(scores: Tensor) -> Tensor:
    """The state that each frame has on the best path through its own surroundings.

    Max-plus products of the step scores are doubled in span, for all frames at
    once, so the number of operations does not depend on the length.

    Args:
        scores: ``(from, to, batch, frames)``, for the step into each frame.

    Returns:
        ``(1, batch, frames)``.
    """
    reach = 2**DOUBLINGS
    spans = F.pad(scores, (reach - 1, reach))
    for span in (2**doubling for doubling in range(DOUBLINGS)):
        spans = (spans[..., :-span].unsqueeze(2) + spans[..., span:]).amax(1)
    return (spans[..., :-reach].amax(0) + spans[..., reach:].amax(1)).argmax(0, keepdim=True)


def _highest(peaks: Tensor) -> tuple[Tensor, Tensor]:
    """``peaks.topk(CANDIDATES)`` in half the time, overwriting ``peaks``."""
    found = [peaks.max(-1, keepdim=True)]
    for _ in range(CANDIDATES - 1):
        found.append(peaks.scatter_(-1, found[-1].indices, 0.0).max(-1, keepdim=True))
    heights, places = (torch.cat(parts, -1) for parts in zip(*found, strict=True))
    return heights, places


class BestPathTracker(ConstantModule):
    """Picks one peak of the combiner's map in each frame."""

    bins: Tensor
    allowed: Tensor
    floor: Tensor
    around: Tensor

    def __init__(self, octaves: range, f0_min: float, f0_max: float) -> None:
        super().__init__()
        bins = log_frequencies(octaves, BINS_PER_CHANNEL)
        low, high = to_log(f0_min) - RANGE_SLACK, to_log(f0_max) + RANGE_SLACK
        self.constant("bins", bins)
        self.constant("allowed", ((bins >= low) & (bins <= high)).float())
        self.constant("floor", self.allowed * 1e-9)
        self.constant("around", (torch.arange(PEAK_BINS) - PEAK_BINS // 2)[:, None])

    def forward(self, probability: Tensor, voicing: Tensor) -> Tensor:
        """Track ``(batch, frames, bins)``; ``voicing`` ``(batch, frames)`` is 0 past the end.

        Returns the centre of each chosen peak in log F0, ``(batch, frames)``. The
        gradient passes through that centre, not through the choice.
        """
        probability = torch.addcmul(self.floor.to(voicing), probability, self.allowed.to(voicing))
        fixed = probability.detach()
        peaks = fixed * (fixed == F.max_pool1d(fixed, PEAK_BINS, 1, PEAK_BINS // 2))
        heights, tops = _highest(peaks)
        index = (tops.unsqueeze(2) + self.around.to(fixed.device)).clamp(0, len(self.bins) - 1)
        weights = probability.gather(2, index.flatten(2)).view(index.shape) + 1e-12
        mass = weights.sum(2)
        centres = ((weights * self.bins.to(fixed)[index]).sum(2) / mass).permute(2, 0, 1)
        with torch.no_grad():
            # A narrow range may hold fewer peaks than candidates.
            likelihood = (mass + 1e-4).log().masked_fill(heights <= 0, -1e4).permute(2, 0, 1)
            moves = (centres.roll(1, -1).unsqueeze(1) - centres).square()
            # Unvoiced frames neither vote nor bind their neighbours.
            binding = voicing * F.pad(voicing, (1, -1))
            costs = moves.clamp_max(MOST_COST / MOVE_COST)
            state = best_states(
                torch.addcmul(likelihood * voicing, costs, binding, value=-MOVE_COST)
            )
        return centres.gather(0, state).squeeze(0)
