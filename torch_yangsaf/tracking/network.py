"""The small trained network that weighs the evidence for F0 and for voicing, from near by.

Only its first part works on every candidate. The rest works on a few numbers a frame, which
costs next to nothing. Every layer that looks along time reads zeros past a row's end.
"""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ..core.units import CENTS, CHANNELS_PER_OCTAVE, SUBFRAMES, log_frequencies, to_log
from ..dsp.constants import Constant, ConstantModule
from ..dsp.convolution import LocalMean, pooled_maximum, with_neighbours
from ..dsp.framing import differences
from ..dsp.memory import add_into, rectify
from ..dsp.precision import product
from .evidence.harmonics import BINS_PER_CHANNEL
from .evidence.levels import AROUND_COUNT, AROUND_REACH, NEAR_COUNT, Levels
from .evidence.maps import MAP_COUNT
from .evidence.subframe_levels import ONSET_COUNT
from .layers import Convolution, Linear

# Features of a candidate, of a frame, and of a frame among the levels around it.
WIDTH, FRAME_WIDTH, SETTING_WIDTH = 16, 40, 64
# Frames between the taps of each voicing layer.
DILATIONS = (4, 2, 1)
# Frames to either side over which part of the scores is averaged.
LASTING = 3


class Prediction(NamedTuple):
    probability: Tensor  # (batch, frames, bins), of each F0
    logit: Tensor  # (batch, frames, SUBFRAMES), of voicing in each subframe


class Findings(NamedTuple):
    """The strongest voice, and what led to it. The tensors are ``(batch, frames, n)``."""

    prediction: Prediction
    scores: Tensor  # of each bin
    winner: Tensor  # the features of the likeliest candidates
    state: Tensor  # of the last voicing layer


class CandidateLayers(ConstantModule):
    """Describes each channel from its maps, its neighbours, its octaves and its rivals."""

    reach = 1

    def __init__(self, octaves: range) -> None:
        super().__init__()
        place = log_frequencies(octaves) - to_log(221.4)
        self.places = Constant(torch.stack([place, place**2 / 2], -1))
        self.maps = Linear(MAP_COUNT, WIDTH)
        self.position = Linear(2, WIDTH)
        self.levels = Linear(NEAR_COUNT, WIDTH)
        self.local = Convolution(WIDTH, WIDTH, 3, 3)
        self.octave = Convolution(WIDTH, WIDTH, 1, 3, dilation=CHANNELS_PER_OCTAVE)
        self.rivals = Linear(WIDTH, WIDTH)

    def forward(self, maps: Tensor, levels: Tensor, inside: Tensor) -> tuple[Tensor, Tensor]:
        """Features ``(batch, frames, channels, WIDTH)``, and the strongest of each frame."""
        by_channel = self.position(self.places.like(maps))
        by_frame = self.levels(levels).masked_fill(inside == 0, -torch.inf).unsqueeze(2)
        hidden = rectify(add_into(self.maps(maps, by_channel), by_frame))
        hidden = add_into(rectify(self.local(hidden)), hidden)
        strongest = pooled_maximum(hidden)
        contest = add_into(self.octave(hidden), self.rivals(strongest))
        return add_into(rectify(contest), hidden), strongest.squeeze(2)


class VoicingLayers(nn.Module):
    """From a summary of each frame to the logit of voicing, through dilated convolutions."""

    def __init__(self, features: int, width: int, dilations: tuple[int, ...]) -> None:
        super().__init__()
        self.summary = Linear(features, width)
        self.spans = nn.ModuleList(Linear(3 * width, width) for _ in dilations)
        self.logit = Linear(width, SUBFRAMES)
        self.dilations, self.reach = dilations, sum(dilations)

    def forward(self, summary: list[Tensor], inside: Tensor) -> tuple[Tensor, Tensor]:
        """The state and the logits. All tensors are ``(batch, frames, n)``."""
        state = self.summary(torch.cat(summary, 2)).relu()
        for span, dilation in zip(self.spans, self.dilations, strict=True):
            state = state + span(with_neighbours(state * inside, dilation)).relu()
        return state, self.logit(state)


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


class PitchNetwork(nn.Module):
    """Predicts the F0 and voicing of the strongest voice.

    Attributes:
        reach: frames to either side that a result depends on.
    """

    def __init__(self, octaves: range) -> None:
        super().__init__()
        self.candidates = CandidateLayers(octaves)
        self.score = Convolution(WIDTH, 2 * BINS_PER_CHANNEL, 1, 1)
        self.lasting, self.movement = LocalMean(LASTING), Movement(octaves)
        summary = 2 * WIDTH + NEAR_COUNT + ONSET_COUNT + 3
        self.voicing = VoicingLayers(summary, FRAME_WIDTH, DILATIONS)
        self.setting = Linear(FRAME_WIDTH + AROUND_COUNT, SETTING_WIDTH)
        self.correction = Linear(SETTING_WIDTH, SUBFRAMES)
        layers = self.candidates.reach + LASTING + self.movement.reach + self.voicing.reach
        self.reach = max(layers, AROUND_REACH)

    def forward(self, maps: Tensor, levels: Levels, inside: Tensor) -> Findings:
        """``inside`` ``(batch, frames, 1)`` is 1 inside the row."""
        near_levels = levels.near()
        features, strongest = self.candidates(maps, near_levels, inside)
        scores = self._scores(features, inside)
        probability = scores.softmax(2)
        winner = product(by_channel(probability).unsqueeze(2), features).squeeze(2)
        summary = [winner, strongest, near_levels, levels.onsets(), *self.movement(probability)]
        state, logit = self.voicing(summary, inside)
        # The levels around enter last, so that the layers along time do not add to their reach.
        setting = self.setting(torch.cat([state, levels.around()], 2)).relu()
        logit = logit + self.correction(setting)
        return Findings(Prediction(probability, logit), scores, winner, state)

    def _scores(self, features: Tensor, inside: Tensor) -> Tensor:
        """Of each bin. Part is averaged over time, to find a voice in deep noise."""
        now, lasting = (x.flatten(2) for x in self.score(features).chunk(2, 3))
        scores: Tensor = now + self.lasting(lasting * inside)
        return scores


def by_channel(probability: Tensor) -> Tensor:
    """From ``(..., bins)`` to ``(..., channels)``."""
    return probability[..., ::BINS_PER_CHANNEL] + probability[..., 1::BINS_PER_CHANNEL]
