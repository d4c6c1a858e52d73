"""The small fitted network that weighs the evidence for F0 and for voicing.

Only its first part works on every candidate. The rest works on a few numbers a tick, which
costs next to nothing. Every layer that looks along time reads zeros past a row's end.
"""

import json
from pathlib import Path
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ..dsp.convolution import LocalMean
from ..dsp.extremes import largest_row
from ..dsp.frozen import freeze
from ..dsp.module import Constant, ConstantModule
from .contour import differences
from .evidence import BINS_PER_CHANNEL, MAP_COUNT
from .grid import CENTS, CHANNELS_PER_OCTAVE, FRAMES_PER_TICK, log_frequencies, to_log
from .levels import FAR_COUNT, LIMITS, NEAR_COUNT, Levels

WEIGHTS_FILE = Path(__file__).with_name("combiner.json")
# Features of a candidate, of a tick at the first guess, and of a tick at the last.
WIDTH, FIRST_WIDTH, LAST_WIDTH = 16, 24, 40
# Ticks between the taps of each voicing layer; together they span 0.4 s to either side.
DILATIONS = (1, 2, 6, 18)
# Cents. How far a voice is expected from its pitch of a moment ago, and of the phrase.
MOMENT_SPREAD, PHRASE_SPREAD = 70, 250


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

    def forward(self, maps: Tensor, levels: Tensor, valid: Tensor) -> tuple[Tensor, Tensor]:
        """Features ``(batch, ticks, channels, WIDTH)``, and the strongest of each tick."""
        hidden = self.maps(maps) + self.position(self.places.like(maps))
        by_tick = (
            self.levels(levels).mT.unsqueeze(2).masked_fill(valid[..., None, None] == 0, -torch.inf)
        )
        hidden = (hidden + by_tick).relu()
        hidden = hidden + _over_grid(self.local, hidden).relu()
        strongest = largest_row(hidden)
        by_octave = hidden.unflatten(2, (-1, CHANNELS_PER_OCTAVE)).flatten(0, 1)
        contest = _over_grid(self.octave, by_octave).view_as(hidden) + self.rivals(strongest)
        return hidden + contest.relu(), strongest.squeeze(2).mT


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

    def forward(self, votes: Tensor, valid: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """From ``votes`` ``(batch, ticks, channels)``.

        Returns both log expectations ``(batch, ticks, bins)``, and the phrase's
        mean vote ``(batch, ticks, 1)``.
        """
        moment = self.moment(votes) * valid.unsqueeze(2)
        phrase = self.phrase(moment)
        mean = phrase.sum(2, keepdim=True) + 1e-6
        near = moment / (moment.sum(2, keepdim=True) + 1e-6) @ self.near_blur.like(votes)
        far = phrase / mean @ self.far_blur.like(votes)
        return (near + 0.02).log(), (far + 0.02).log(), mean


class VoicingLayers(nn.Module):
    """From a summary of each tick ``(batch, features, ticks)`` to the logit of voicing."""

    def __init__(self, features: int, width: int, dilations: tuple[int, ...]) -> None:
        super().__init__()
        self.summary = nn.Conv1d(features, width, 1)
        self.spans = nn.ModuleList(nn.Conv1d(width, width, 3, 1, n, n) for n in dilations)
        self.logit = nn.Conv1d(width, FRAMES_PER_TICK, 1)
        self.context = sum(dilations)

    def forward(self, summary: Tensor, mask: Tensor) -> tuple[Tensor, Tensor]:
        """Returns the state ``(batch, width, ticks)`` and the logits, as in a guess."""
        state = self.summary(summary).relu()
        for span in self.spans:
            state = state + span(state * mask).relu()
        return state, self.logit(state).mT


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
        self.trust = nn.Conv1d(FIRST_WIDTH, 2, 1)
        self.last = VoicingLayers(FIRST_WIDTH + WIDTH + FAR_COUNT + 7, LAST_WIDTH, DILATIONS)
        parts = Levels, self.candidates, self.lasting, self.first, self.expectations, self.last
        self.context = sum(part.context for part in parts)

    def forward(self, maps: Tensor, levels: Levels, valid: Tensor) -> tuple[Guess, Guess]:
        """The first guess and the last. ``valid`` ``(batch, ticks)`` is 1 inside the row."""
        mask, near_levels, far_levels = valid.unsqueeze(1), levels.near(), levels.far()
        features, strongest = self.candidates(maps, near_levels, valid)
        scores = self._scores(features, valid)
        rough = scores.softmax(2)
        winner = (_by_channel(rough).unsqueeze(2) @ features).squeeze(2)
        summary = [winner.mT, _focus(rough), strongest, near_levels, far_levels]
        state, rough_logit = self.first(torch.cat(summary, 1), mask)

        loudness = (levels.voice - levels.reference).clamp(LIMITS[0], 0.0).mT
        weight = (rough_logit[..., 0].sigmoid() * valid).unsqueeze(2) * loudness.exp()
        near, far, mean_weight = self.expectations(weight * _by_channel(rough), valid)
        near_trust, far_trust = self.trust(state).mT.chunk(2, 2)
        probability = (scores + near_trust * near + far_trust * far).softmax(2)

        fit = [
            (probability * expected).sum(2, keepdim=True)
            for expected in (near, far, (rough + 0.02).log())
        ]
        standing = torch.cat([*fit, (loudness - mean_weight.log()) / 2], 2).mT / 2
        summary = [winner.mT, _focus(probability), state, far_levels, standing]
        _, logit = self.last(torch.cat([*summary, self._movement(probability, valid)], 1), mask)
        return Guess(rough, rough_logit), Guess(probability, logit)

    def _scores(self, features: Tensor, valid: Tensor) -> Tensor:
        """``(batch, ticks, bins)``. Part is averaged over time, to find a voice in deep noise."""
        now, lasting = (x.flatten(2) for x in _over_grid(self.score, features).chunk(2, 3))
        scores: Tensor = now + self.lasting(lasting * valid.unsqueeze(2))
        return scores

    def _movement(self, probability: Tensor, valid: Tensor) -> Tensor:
        """The pitch's step into each tick, coarse and fine: voices wander, instruments do not."""
        peaked = probability**2
        centre = (peaked * self.bins.like(valid)).sum(2) / peaked.sum(2)
        cents = F.pad(differences(centre), (1, 0)) * CENTS
        return torch.stack([(cents / 200).tanh(), ((cents / 20) ** 2).tanh()], 1)


def _by_channel(probability: Tensor) -> Tensor:
    return probability[..., ::BINS_PER_CHANNEL] + probability[..., 1::BINS_PER_CHANNEL]


def _focus(probability: Tensor) -> Tensor:
    """How clearly one bin wins, ``(batch, 1, ticks)``."""
    return (probability**2).sum(2).log().unsqueeze(1)


def load_weights(combiner: Combiner, path: Path) -> None:
    stored, shapes = json.loads(path.read_text(encoding="ascii")), combiner.state_dict()
    combiner.load_state_dict({k: torch.tensor(stored[k]).view_as(v) for k, v in shapes.items()})


def fitted_combiner(octaves: range) -> Combiner:
    """With the weights that ``recipes.combiner`` wrote, frozen."""
    with torch.random.fork_rng(devices=[]):
        combiner = Combiner(octaves)
    load_weights(combiner, WEIGHTS_FILE)
    freeze(combiner)
    return combiner
