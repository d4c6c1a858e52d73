"""The default tracker: the best path through a few candidates, with bounded context."""

import torch
import torch.nn.functional as F
from torch import Tensor

from ..dsp.extremes import running_maximum
from ..dsp.module import Constant, ConstantModule
from ..dsp.tracing import floored
from .evidence import BINS_PER_CHANNEL
from .grid import CENTS, log_frequencies, to_log

CANDIDATES = 4
# Bins that make up one candidate: its peak and 100 cents to either side.
PEAK_BINS = 5
# Each frame is decided from 2 ** DOUBLINGS frames (120 ms) to either side.
DOUBLINGS = 3
# Cost of a move in nats, per squared change of log F0, and its cap: next to nothing for a
# swoop, and about the cap for an octave. Chosen on the three labelled corpora.
MOVE_COST, MOST_COST = 8.0, 4.0
# Log F0 by which candidates may lie outside the search range.
RANGE_SLACK = 60 / CENTS
# A frame with this much probability inside the search range keeps all its voicing.
ENOUGH_INSIDE = 0.5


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


class BestPathTracker(ConstantModule):
    """Picks one peak of the combiner's map in each frame.

    Attributes:
        context: frames to either side that a result depends on.
    """

    context = 2**DOUBLINGS

    def __init__(self, octaves: range, f0_min: float, f0_max: float) -> None:
        super().__init__()
        bins = log_frequencies(octaves, BINS_PER_CHANNEL)
        low, high = to_log(f0_min) - RANGE_SLACK, to_log(f0_max) + RANGE_SLACK
        self.bins = Constant(bins)
        self.allowed = Constant(((bins >= low) & (bins <= high)).float())
        self.around = Constant((torch.arange(PEAK_BINS) - PEAK_BINS // 2)[:, None])

    def forward(self, probability: Tensor, voicing: Tensor) -> Tensor:
        """Track ``(batch, frames, bins)``; ``voicing`` ``(batch, frames)`` is 0 past the end.

        Returns the centre of each chosen peak in log F0, ``(batch, frames)``. The
        gradient passes through that centre, not through the choice.
        """
        probability = floored(probability, 1e-9) * self.allowed.like(voicing)
        centres, likelihood = self._candidates(probability)
        state = best_states(self._step_scores(centres.detach(), likelihood, voicing.detach()))
        return centres.gather(0, state).squeeze(0)

    def within_range(self, probability: Tensor) -> Tensor:
        """1 ``(batch, frames)``, falling to 0 where the voice lies outside the search range."""
        inside = (probability * self.allowed.like(probability)).sum(2)
        return (inside / ENOUGH_INSIDE).clamp_max(1)

    def _candidates(self, probability: Tensor) -> tuple[Tensor, Tensor]:
        """The highest peaks' centres and log masses, ``(CANDIDATES, batch, frames)`` each."""
        fixed = probability.detach()
        peaks = fixed * (fixed == running_maximum(fixed, PEAK_BINS // 2))
        heights, tops = peaks.topk(CANDIDATES)
        index = (tops.unsqueeze(2) + self.around.like(fixed)).clamp(0, fixed.shape[2] - 1)
        weights = floored(probability.gather(2, index.flatten(2)).view(index.shape), 1e-12)
        mass = weights.sum(2)
        centres = (weights * self.bins.like(fixed)[index]).sum(2) / mass
        # A narrow range may hold fewer peaks than candidates.
        likelihood = (mass.detach() + 1e-4).log().masked_fill(heights <= 0, -1e4)
        return centres.permute(2, 0, 1).contiguous(), likelihood.permute(2, 0, 1).contiguous()

    def _step_scores(self, centres: Tensor, likelihood: Tensor, voicing: Tensor) -> Tensor:
        """``(from, to, batch, frames)``. Unvoiced frames neither vote nor bind their neighbours."""
        moves = _previous(centres).unsqueeze(1) - centres
        costs = (MOVE_COST * moves**2).clamp_max(MOST_COST)
        return voicing * (likelihood - _previous(voicing) * costs)


def _previous(values: Tensor) -> Tensor:
    return F.pad(values[..., :-1], (1, 0))
