"""The small fitted network that weighs the evidence for F0 and for voicing.

Only its first part works on every candidate. The rest works on a few numbers a tick, which
costs next to nothing. Every layer that looks along time reads zeros past a row's end.
"""

import functools
import json
from pathlib import Path
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ..dsp.convolution import LocalMean, with_neighbours
from ..dsp.extremes import largest_row
from ..dsp.frozen import freeze
from ..dsp.memory import rectified
from ..dsp.module import Constant, ConstantModule
from .contour import differences
from .evidence import BINS_PER_CHANNEL, MAP_COUNT
from .grid import CENTS, CHANNELS_PER_OCTAVE, FRAMES_PER_TICK, log_frequencies, to_log
from .levels import FAR_COUNT, NEAR_COUNT, Levels

WEIGHTS_FILE = Path(__file__).with_name("combiner.json")
# Features of a candidate, of a tick at the first guess, and of a tick at the last.
WIDTH, FIRST_WIDTH, LAST_WIDTH = 16, 24, 40
# Ticks between the taps of each voicing layer; together they span 0.4 s to either side.
DILATIONS = (1, 2, 6, 18)
# Cents. How far a voice is expected from its pitch of a moment ago, and of the phrase.
MOMENT_SPREAD, PHRASE_SPREAD = 70, 250
# What is expected of any pitch, so that none is ruled out.
SURPRISE = 0.02


class Guess(NamedTuple):
    probability: Tensor  # (batch, ticks, bins), of each F0
    logit: Tensor  # (batch, ticks, FRAMES_PER_TICK), of voicing at the tick and the frames after it


class CandidateLayers(ConstantModule):
    """Describes each channel from its maps, its neighbours, its octaves and its rivals."""

    context = 3

    def __init__(self, octaves: range) -> None:
        super().__init__()
        place = log_frequencies(octaves) - to_log(221.4)
        self.places = Constant(torch.stack([place, place**2 / 2], -1))
        self.maps = nn.Linear(MAP_COUNT, WIDTH)
        self.position = nn.Linear(2, WIDTH)
        self.levels = nn.Conv1d(NEAR_COUNT, WIDTH, 5, padding=2)
        self.local = nn.Conv2d(WIDTH, WIDTH, 3, padding=1)
        self.octave = nn.Conv2d(WIDTH, WIDTH, (3, 1), padding=(1, 0))
        self.rivals = nn.Linear(WIDTH, WIDTH)

    def forward(self, maps: Tensor, levels: Tensor, inside: Tensor) -> tuple[Tensor, Tensor]:
        """Features ``(batch, ticks, channels, WIDTH)``, and the strongest of each tick."""
        by_channel = self.position(self.places.like(maps))
        by_tick = self.levels(levels.mT).mT.masked_fill(inside == 0, -torch.inf).unsqueeze(2)
        hidden = rectified(self.maps(maps), by_channel, by_tick)
        hidden = hidden + rectified(_over_grid(self.local, hidden))
        strongest = largest_row(hidden)
        by_octave = hidden.unflatten(2, (-1, CHANNELS_PER_OCTAVE)).flatten(0, 1)
        contest = _over_grid(self.octave, by_octave).view_as(hidden)
        return hidden + rectified(contest, self.rivals(strongest)), strongest.squeeze(2)


def _over_grid(layer: nn.Module, features: Tensor) -> Tensor:
    """Convolve ``(batch, height, width, features)``."""
    output: Tensor = layer(features.permute(0, 3, 1, 2))
    return output.permute(0, 2, 3, 1)


class Expectations(ConstantModule):
    """Where the loud voiced ticks nearby put F0, over a moment and over a phrase."""

    def __init__(self, octaves: range) -> None:
        super().__init__()
        self.moment, self.phrase = LocalMean(4), LocalMean(27, spacing=4)
        self.context = self.moment.context + self.phrase.context
        channels, bins = log_frequencies(octaves), log_frequencies(octaves, BINS_PER_CHANNEL)
        cents = (channels[:, None] - bins) * CENTS
        self.near_blur = Constant(torch.exp(-0.5 * (cents / MOMENT_SPREAD) ** 2))
        self.far_blur = Constant(torch.exp(-0.5 * (cents / PHRASE_SPREAD) ** 2))

    def forward(self, votes: Tensor, inside: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """From ``votes`` ``(batch, ticks, channels)``.

        Returns both log expectations ``(batch, ticks, bins)``, and the phrase's
        mean vote ``(batch, ticks, 1)``.
        """
        moment = self.moment(votes) * inside
        phrase = self.phrase(moment)
        mean = phrase.sum(2, keepdim=True) + 1e-6
        near = moment / (moment.sum(2, keepdim=True) + 1e-6) @ self.near_blur.like(votes)
        far = phrase / mean @ self.far_blur.like(votes)
        return (near + SURPRISE).log(), (far + SURPRISE).log(), mean


class VoicingLayers(nn.Module):
    """From a summary of each tick to the logit of voicing, through dilated convolutions."""

    def __init__(self, features: int, width: int, dilations: tuple[int, ...]) -> None:
        super().__init__()
        self.summary = nn.Linear(features, width)
        self.spans = nn.ModuleList(nn.Linear(3 * width, width) for _ in dilations)
        self.logit = nn.Linear(width, FRAMES_PER_TICK)
        self.dilations, self.context = dilations, sum(dilations)

    def forward(self, summary: list[Tensor], inside: Tensor) -> tuple[Tensor, Tensor]:
        """The state and the logits. All tensors are ``(batch, ticks, n)``."""
        state = self.summary(torch.cat(summary, 2)).relu()
        for span, dilation in zip(self.spans, self.dilations, strict=True):
            state = state + span(with_neighbours(state * inside, dilation)).relu()
        return state, self.logit(state)


class Combiner(ConstantModule):
    """Guesses F0 and voicing from each tick's surroundings, then again knowing the phrase.

    Attributes:
        context: ticks to either side that a result depends on.
    """

    def __init__(self, octaves: range) -> None:
        super().__init__()
        self.bins = Constant(log_frequencies(octaves, BINS_PER_CHANNEL))
        self.candidates = CandidateLayers(octaves)
        self.score = nn.Conv2d(WIDTH, 2 * BINS_PER_CHANNEL, 1)
        self.lasting = LocalMean(4)
        self.first = VoicingLayers(2 * WIDTH + 1 + NEAR_COUNT + FAR_COUNT, FIRST_WIDTH, (1, 2))
        self.expectations = Expectations(octaves)
        self.trust = nn.Linear(FIRST_WIDTH, 2)
        self.last = VoicingLayers(FIRST_WIDTH + WIDTH + FAR_COUNT + 7, LAST_WIDTH, DILATIONS)
        parts = Levels, self.candidates, self.lasting, self.first, self.expectations, self.last
        self.context = sum(part.context for part in parts)

    def forward(self, maps: Tensor, levels: Levels, valid: Tensor) -> tuple[Guess, Guess]:
        """The first guess and the last. ``valid`` ``(batch, ticks)`` is 1 inside the row.

        What lies in between is ``(batch, ticks, n)``.
        """
        inside, near_levels, far_levels = valid.unsqueeze(2), levels.near(), levels.far()
        features, strongest = self.candidates(maps, near_levels, inside)
        scores = self._scores(features, inside)

        rough = scores.softmax(2)
        votes = _by_channel(rough)
        winner = _weighted_mean(features, votes)
        summary = [winner, _focus(rough), strongest, near_levels, far_levels]
        state, rough_logit = self.first(summary, inside)

        loudness = levels.loudness()
        say = rough_logit[..., :1].sigmoid() * inside * loudness.exp()
        near, far, mean_say = self.expectations(say * votes, inside)
        near_trust, far_trust = self.trust(state).chunk(2, 2)
        probability = (scores + near_trust * near + far_trust * far).softmax(2)

        agreement = _agreement(probability, [near, far, (rough + SURPRISE).log()])
        standing = (loudness - mean_say.log()) / 4
        summary = [winner, _focus(probability), state, far_levels, agreement, standing]
        _, logit = self.last(summary + self._movement(probability), inside)
        return Guess(rough, rough_logit), Guess(probability, logit)

    def _scores(self, features: Tensor, inside: Tensor) -> Tensor:
        """Of each bin. Part is averaged over time, to find a voice in deep noise."""
        now, lasting = (x.flatten(2) for x in _over_grid(self.score, features).chunk(2, 3))
        scores: Tensor = now + self.lasting(lasting * inside)
        return scores

    def _movement(self, probability: Tensor) -> list[Tensor]:
        """The pitch's step into each tick, coarse and fine: voices wander, instruments do not."""
        peaked = probability**2
        centre = (peaked * self.bins.like(peaked)).sum(2) / peaked.sum(2)
        cents = F.pad(differences(centre), (1, 0)).unsqueeze(2) * CENTS
        return [(cents / 200).tanh(), ((cents / 20) ** 2).tanh()]


def _by_channel(probability: Tensor) -> Tensor:
    return probability[..., ::BINS_PER_CHANNEL] + probability[..., 1::BINS_PER_CHANNEL]


def _weighted_mean(features: Tensor, votes: Tensor) -> Tensor:
    """Over the channels of ``(batch, ticks, channels, WIDTH)``."""
    return (votes.unsqueeze(2) @ features).squeeze(2)


def _focus(probability: Tensor) -> Tensor:
    """How clearly one bin wins."""
    return (probability**2).sum(2, keepdim=True).log()


def _agreement(probability: Tensor, log_expectations: list[Tensor]) -> Tensor:
    """How far each of the expectations foresaw ``probability``."""
    return torch.stack([(probability * expected).sum(2) for expected in log_expectations], 2) / 2


def read_weights(path: Path) -> dict[str, Tensor]:
    """The flattened tensors that ``recipes.combiner`` wrote."""
    stored = json.loads(path.read_text(encoding="ascii"))
    return {name: torch.tensor(values) for name, values in stored.items()}


def load_weights(combiner: Combiner, weights: dict[str, Tensor]) -> None:
    combiner.load_state_dict({k: weights[k].view_as(v) for k, v in combiner.state_dict().items()})


@functools.cache
def _shipped_weights() -> dict[str, Tensor]:
    return read_weights(WEIGHTS_FILE)


def fitted_combiner(octaves: range) -> Combiner:
    """With the shipped weights, frozen."""
    with torch.random.fork_rng(devices=[]):
        combiner = Combiner(octaves)
    load_weights(combiner, _shipped_weights())
    freeze(combiner)
    return combiner
