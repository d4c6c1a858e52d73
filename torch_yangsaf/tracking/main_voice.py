"""A second pass that knows the phrase, and so can tell the main voice from bystanders and music."""

import torch
from torch import Tensor, nn

from ..core.units import CENTS, log_frequencies
from ..dsp.constants import Constant, ConstantModule
from ..dsp.convolution import LocalMean
from ..dsp.precision import linear, product
from .evidence.harmonics import BINS_PER_CHANNEL
from .evidence.levels import FAR_REACH, Levels
from .network import FirstPass, Movement, Prediction, by_channel, voicing_layers
from .weights import Weights

# Frames between the taps of each voicing layer.
DILATIONS = (1, 2, 6, 18)
# Cents. How far a voice is expected from its pitch of a moment ago, and of the phrase.
MOMENT_SPREAD, PHRASE_SPREAD = 70, 250
# The mean over a phrase is taken at every so many frames.
PHRASE_SPACING = 4
# What is expected of any pitch, so that none is ruled out.
PRIOR_FLOOR = 0.02


def _bell(deviations: Tensor) -> Tensor:
    """Cut off, because a CPU is slow at the tiny numbers in its tails."""
    return torch.exp(-0.5 * deviations**2) * (deviations.abs() < 6)


class Expectations(ConstantModule):
    """Where the loud voiced frames nearby put F0, over a moment and over a phrase."""

    def __init__(self, octaves: range) -> None:
        super().__init__()
        self.moment, self.phrase = LocalMean(4), LocalMean(27, spacing=PHRASE_SPACING)
        self.reach = self.moment.context + self.phrase.context
        channels, bins = log_frequencies(octaves), log_frequencies(octaves, BINS_PER_CHANNEL)
        cents = (channels[:, None] - bins) * CENTS
        self.near_blur = Constant(_bell(cents / MOMENT_SPREAD))
        self.far_blur = Constant(_bell(cents / PHRASE_SPREAD))

    def forward(self, votes: Tensor, inside: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """From channels' ``votes`` to both log expectations by bin, and the phrase's mean vote."""
        moment = self.moment(votes) * inside
        phrase = self.phrase(moment)
        mean = phrase.sum(2, keepdim=True) + 1e-6
        near = product(moment / (moment.sum(2, keepdim=True) + 1e-6), self.near_blur.like(votes))
        far = product(phrase / mean, self.far_blur.like(votes))
        return (near + PRIOR_FLOOR).log(), (far + PRIOR_FLOOR).log(), mean


class MainVoice(nn.Module):
    """Weighs the first pass again, against the level and the pitch of the phrase."""

    def __init__(self, octaves: range) -> None:
        super().__init__()
        self.expectations, self.movement = Expectations(octaves), Movement(octaves)
        self.reach = FAR_REACH + self.expectations.reach + self.movement.reach + sum(DILATIONS)

    def forward(
        self, weights: Weights, found: FirstPass, levels: Levels, inside: Tensor
    ) -> Prediction:
        """``inside`` ``(batch, frames, 1)`` is 1 inside the row."""
        (strongest, logit), (far_levels, loudness) = found.prediction, levels.far()
        known = torch.cat([found.state, far_levels], 2)
        own_trust, near_trust, far_trust = linear(known, *weights["trust"]).chunk(3, 2)
        vote_weight = (logit[..., :1] + own_trust).sigmoid() * inside * loudness.exp()
        near, far, mean_vote = self.expectations(vote_weight * by_channel(strongest), inside)
        probability = (found.scores + near_trust * near + far_trust * far).softmax(2)

        expected = near, far, (strongest + PRIOR_FLOOR).log()
        agreement = torch.stack([(probability * x).sum(2) for x in expected], 2) / 2
        relative_level = (loudness - mean_vote.log()) / 4
        summary = [found.winner, known, agreement, relative_level, *self.movement(probability)]
        _, logit = voicing_layers(weights, "main", DILATIONS, summary, inside)
        return Prediction(probability, logit)
