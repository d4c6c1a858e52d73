"""The small trained network that weighs the evidence for F0 and for voicing, from near by.

Only its first layers work on every candidate. The rest work on a few numbers a frame.
Every layer that looks along time reads zeros past a row's end.
"""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from ..core.units import CENTS, CHANNELS_PER_OCTAVE, log_frequencies, to_log
from ..dsp.constants import Constant, ConstantModule
from ..dsp.convolution import LocalMean, pooled_maximum
from ..dsp.framing import differences
from ..dsp.precision import linear, product
from .evidence.harmonics import BINS_PER_CHANNEL
from .evidence.levels import AROUND_REACH, Levels
from .weights import Weights

# Frames between the taps of each voicing layer.
DILATIONS = (4, 2, 1)
# Frames to either side that the candidates' layers see, and over which scores are averaged.
CANDIDATE_REACH, LASTING = 1, 3


class Prediction(NamedTuple):
    probability: Tensor  # (batch, frames, bins), of each F0
    logit: Tensor  # (batch, frames, SUBFRAMES), of voicing in each subframe


class FirstPass(NamedTuple):
    """The strongest voice, and the activations behind it: ``(batch, frames, n)`` each."""

    prediction: Prediction
    scores: Tensor  # of each bin
    winner: Tensor  # the features of the likeliest candidates
    state: Tensor  # of the last voicing layer


def voicing_layers(
    weights: Weights, name: str, dilations: tuple[int, ...], summary: list[Tensor], inside: Tensor
) -> tuple[Tensor, Tensor]:
    """The state and the logits, by dilated convolutions. All are ``(batch, frames, n)``."""
    state = linear(torch.cat(summary, 2), *weights[f"{name}_summary"]).relu()
    for step in dilations:
        around = F.conv1d((state * inside).mT, *weights[f"{name}_{step}"], 1, step, step)
        state = state + around.mT.relu()
    return state, linear(state, *weights[f"{name}_logit"])


def _convolved(features: Tensor, weight: Tensor, bias: Tensor, dilation: int = 1) -> Tensor:
    """Over both middle axes of ``(batch, frames, channels, features)``, which keep their sizes."""
    padding = [size // 2 * dilation for size in weight.shape[2:]]
    return F.conv2d(features.movedim(3, 1), weight, bias, 1, padding, dilation).movedim(1, 3)


def by_channel(probability: Tensor) -> Tensor:
    """From ``(..., bins)`` to ``(..., channels)``."""
    return probability[..., ::BINS_PER_CHANNEL] + probability[..., 1::BINS_PER_CHANNEL]


class Movement(ConstantModule):
    """The pitch's step into each frame, coarse and fine: voices wander, instruments do not."""

    reach = 1

    def __init__(self, octaves: range) -> None:
        super().__init__()
        self.cents = Constant(log_frequencies(octaves, BINS_PER_CHANNEL) * CENTS)

    def forward(self, probability: Tensor) -> list[Tensor]:
        """How clearly one bin wins, and the two steps: ``(batch, frames, 1)`` each."""
        peaked = probability**2
        concentration = peaked.sum(2)
        centre = (peaked * self.cents.like(peaked)).sum(2) / concentration
        cents = F.pad(differences(centre), (1, 0)).unsqueeze(2)
        return [concentration.log().unsqueeze(2), (cents / 200).tanh(), ((cents / 20) ** 2).tanh()]


class PitchNetwork(ConstantModule):
    """Predicts the F0 and voicing of the strongest voice."""

    reach = max(CANDIDATE_REACH + LASTING + Movement.reach + sum(DILATIONS), AROUND_REACH)

    def __init__(self, octaves: range) -> None:
        super().__init__()
        place = log_frequencies(octaves) - to_log(221.4)
        self.places = Constant(torch.stack([place, place**2 / 2], -1))
        self.lasting, self.movement = LocalMean(LASTING), Movement(octaves)

    def forward(self, weights: Weights, maps: Tensor, levels: Levels, inside: Tensor) -> FirstPass:
        """``inside`` ``(batch, frames, 1)`` is 1 inside the row."""
        near = levels.near()
        features, strongest = self._candidates(weights, maps, near, inside)
        scores = self._scores(weights, features, inside)
        probability = scores.softmax(2)
        winner = product(by_channel(probability).unsqueeze(2), features).squeeze(2)
        summary = [winner, strongest, near, levels.onsets(), *self.movement(probability)]
        state, logit = voicing_layers(weights, "voicing", DILATIONS, summary, inside)
        # The levels around enter last, so that the layers along time do not add to their reach.
        setting = linear(torch.cat([state, levels.around()], 2), *weights["setting"]).relu()
        logit = logit + linear(setting, *weights["correction"])
        return FirstPass(Prediction(probability, logit), scores, winner, state)

    def _candidates(
        self, weights: Weights, maps: Tensor, levels: Tensor, inside: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Describes each channel from its maps, its neighbours, its octaves and its rivals.

        Returns features ``(batch, frames, channels, n)``, and the strongest of each frame.
        """
        weight, bias = weights["maps"]
        by_place = linear(self.places.like(maps), *weights["position"])
        by_frame = linear(levels, *weights["levels"])
        by_frame = by_frame.masked_fill(inside == 0, -torch.inf).unsqueeze(2)
        hidden = (product(maps, weight.mT) + (by_place + bias) + by_frame).relu()
        hidden = hidden + _convolved(hidden, *weights["local"]).relu()
        strongest = pooled_maximum(hidden)
        octaves = _convolved(hidden, *weights["octave"], dilation=CHANNELS_PER_OCTAVE)
        contest = octaves + linear(strongest, *weights["rivals"])
        return hidden + contest.relu(), strongest.squeeze(2)

    def _scores(self, weights: Weights, features: Tensor, inside: Tensor) -> Tensor:
        """Of each bin in each frame. Part is averaged over time, to find a voice in deep noise."""
        weight, bias = weights["score"]  # as a linear layer, it would pin a graph's free length
        both = _convolved(features, weight[..., None, None], bias)
        now, lasting = (x.flatten(2) for x in both.chunk(2, 3))
        return now + self.lasting(lasting * inside)
