"""The small trained network that weighs the evidence for F0 and for voicing.

Only its first part works on every candidate. The rest works on a few numbers a frame, which
costs next to nothing. Every layer that looks along time reads zeros past a row's end.
"""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ..core.units import CENTS, CHANNELS_PER_OCTAVE, SUBFRAMES, log_frequencies, to_log
from ..dsp.constants import Constant, ConstantModule
from ..dsp.convolution import LocalMean, with_neighbours
from ..dsp.extremes import pooled_maximum
from ..dsp.framing import differences
from ..dsp.precision import product
from .evidence import MAP_COUNT
from .harmonics import BINS_PER_CHANNEL
from .layers import Convolution, Linear
from .levels import FAR_COUNT, NEAR_COUNT, Levels

# Features of a candidate, of a frame in the first pass, and of a frame in the second.
WIDTH, FIRST_WIDTH, LAST_WIDTH = 16, 24, 40
# Frames between the taps of each voicing layer; together they span 0.4 s to either side.
DILATIONS = (1, 2, 6, 18)
# Cents. How far a voice is expected from its pitch of a moment ago, and of the phrase.
MOMENT_SPREAD, PHRASE_SPREAD = 70, 250
# What is expected of any pitch, so that none is ruled out.
PRIOR_FLOOR = 0.02


class Prediction(NamedTuple):
    probability: Tensor  # (batch, frames, bins), of each F0
    logit: Tensor  # (batch, frames, SUBFRAMES), of voicing in each subframe


class CandidateLayers(ConstantModule):
    """Describes each channel from its maps, its neighbours, its octaves and its rivals."""

    context = 3

    def __init__(self, octaves: range) -> None:
        super().__init__()
        place = log_frequencies(octaves) - to_log(221.4)
        self.places = Constant(torch.stack([place, place**2 / 2], -1))
        self.maps = Linear(MAP_COUNT, WIDTH)
        self.position = Linear(2, WIDTH)
        self.levels = Convolution(NEAR_COUNT, WIDTH, 5)
        self.local = Convolution(WIDTH, WIDTH, 3, 3)
        self.octave = Convolution(WIDTH, WIDTH, 1, 3, dilation=CHANNELS_PER_OCTAVE)
        self.rivals = Linear(WIDTH, WIDTH)

    def forward(self, maps: Tensor, levels: Tensor, inside: Tensor) -> tuple[Tensor, Tensor]:
        """Features ``(batch, frames, channels, WIDTH)``, and the strongest of each frame."""
        by_channel = self.position(self.places.like(maps))
        by_frame = self.levels(levels).masked_fill(inside == 0, -torch.inf).unsqueeze(2)
        hidden = (self.maps(maps, by_channel) + by_frame).relu()
        hidden = hidden + self.local(hidden).relu()
        strongest = pooled_maximum(hidden)
        contest = self.octave(hidden) + self.rivals(strongest)
        return hidden + contest.relu(), strongest.squeeze(2)


class Expectations(ConstantModule):
    """Where the loud voiced frames nearby put F0, over a moment and over a phrase."""

    def __init__(self, octaves: range) -> None:
        super().__init__()
        self.moment, self.phrase = LocalMean(4), LocalMean(27, spacing=4)
        self.context = self.moment.context + self.phrase.context
        channels, bins = log_frequencies(octaves), log_frequencies(octaves, BINS_PER_CHANNEL)
        cents = (channels[:, None] - bins) * CENTS
        self.near_blur = Constant(torch.exp(-0.5 * (cents / MOMENT_SPREAD) ** 2))
        self.far_blur = Constant(torch.exp(-0.5 * (cents / PHRASE_SPREAD) ** 2))

    def forward(self, votes: Tensor, inside: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """From ``votes`` ``(batch, frames, channels)``.

        Returns both log expectations ``(batch, frames, bins)``, and the phrase's
        mean vote ``(batch, frames, 1)``.
        """
        moment = self.moment(votes) * inside
        phrase = self.phrase(moment)
        mean = phrase.sum(2, keepdim=True) + 1e-6
        near = product(moment / (moment.sum(2, keepdim=True) + 1e-6), self.near_blur.like(votes))
        far = product(phrase / mean, self.far_blur.like(votes))
        return (near + PRIOR_FLOOR).log(), (far + PRIOR_FLOOR).log(), mean


class VoicingLayers(nn.Module):
    """From a summary of each frame to the logit of voicing, through dilated convolutions."""

    def __init__(self, features: int, width: int, dilations: tuple[int, ...]) -> None:
        super().__init__()
        self.summary = Linear(features, width)
        self.spans = nn.ModuleList(Linear(3 * width, width) for _ in dilations)
        self.logit = Linear(width, SUBFRAMES)
        self.dilations, self.context = dilations, sum(dilations)

    def forward(self, summary: list[Tensor], inside: Tensor) -> tuple[Tensor, Tensor]:
        """The state and the logits. All tensors are ``(batch, frames, n)``."""
        state = self.summary(torch.cat(summary, 2)).relu()
        for span, dilation in zip(self.spans, self.dilations, strict=True):
            state = state + span(with_neighbours(state * inside, dilation)).relu()
        return state, self.logit(state)


class PitchNetwork(ConstantModule):
    """Predicts F0 and voicing from each frame's surroundings, then again knowing the phrase.

    Attributes:
        context: frames to either side that a result depends on.
    """

    def __init__(self, octaves: range) -> None:
        super().__init__()
        self.bins = Constant(log_frequencies(octaves, BINS_PER_CHANNEL))
        self.candidates = CandidateLayers(octaves)
        self.score = Convolution(WIDTH, 2 * BINS_PER_CHANNEL, 1, 1)
        self.lasting = LocalMean(4)
        self.first = VoicingLayers(2 * WIDTH + 1 + NEAR_COUNT + FAR_COUNT, FIRST_WIDTH, (1, 2))
        self.expectations = Expectations(octaves)
        self.trust = Linear(FIRST_WIDTH, 2)
        self.last = VoicingLayers(FIRST_WIDTH + WIDTH + FAR_COUNT + 7, LAST_WIDTH, DILATIONS)
        parts = Levels, self.candidates, self.lasting, self.first, self.expectations, self.last
        self.context = sum(part.context for part in parts)

    def forward(self, maps: Tensor, levels: Levels, valid: Tensor) -> tuple[Prediction, Prediction]:
        """The results of both passes. ``valid`` ``(batch, frames)`` is 1 inside the row.

        What lies in between is ``(batch, frames, n)``.
        """
        inside, near_levels, far_levels = valid.unsqueeze(2), levels.near(), levels.far()
        features, strongest = self.candidates(maps, near_levels, inside)
        scores = self._scores(features, inside)

        rough = scores.softmax(2)
        votes = _by_channel(rough)
        winner = _weighted_mean(features, votes)
        summary = [winner, _concentration(rough), strongest, near_levels, far_levels]
        state, rough_logit = self.first(summary, inside)

        loudness = levels.loudness()
        vote_weight = rough_logit[..., :1].sigmoid() * inside * loudness.exp()
        near, far, mean_vote = self.expectations(vote_weight * votes, inside)
        near_trust, far_trust = self.trust(state).chunk(2, 2)
        probability = (scores + near_trust * near + far_trust * far).softmax(2)

        agreement = _agreement(probability, [near, far, (rough + PRIOR_FLOOR).log()])
        relative_level = (loudness - mean_vote.log()) / 4
        summary = [
            winner,
            _concentration(probability),
            state,
            far_levels,
            agreement,
            relative_level,
        ]
        _, logit = self.last(summary + self._movement(probability), inside)
        return Prediction(rough, rough_logit), Prediction(probability, logit)

    def _scores(self, features: Tensor, inside: Tensor) -> Tensor:
        """Of each bin. Part is averaged over time, to find a voice in deep noise."""
        now, lasting = (x.flatten(2) for x in self.score(features).chunk(2, 3))
        scores: Tensor = now + self.lasting(lasting * inside)
        return scores

    def _movement(self, probability: Tensor) -> list[Tensor]:
        """The pitch's step into each frame, coarse and fine: voices wander, instruments do not."""
        peaked = probability**2
        centre = (peaked * self.bins.like(peaked)).sum(2) / peaked.sum(2)
        cents = F.pad(differences(centre), (1, 0)).unsqueeze(2) * CENTS
        return [(cents / 200).tanh(), ((cents / 20) ** 2).tanh()]


def _by_channel(probability: Tensor) -> Tensor:
    return probability[..., ::BINS_PER_CHANNEL] + probability[..., 1::BINS_PER_CHANNEL]


def _weighted_mean(features: Tensor, votes: Tensor) -> Tensor:
    """Over the channels of ``(batch, frames, channels, WIDTH)``."""
    return product(votes.unsqueeze(2), features).squeeze(2)


def _concentration(probability: Tensor) -> Tensor:
    """How clearly one bin wins."""
    return (probability**2).sum(2, keepdim=True).log()


def _agreement(probability: Tensor, log_expectations: list[Tensor]) -> Tensor:
    """How far each of the expectations foresaw ``probability``."""
    return torch.stack([(probability * expected).sum(2) for expected in log_expectations], 2) / 2
