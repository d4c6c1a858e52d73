"""Gradient descent on the network's weights."""

import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from numpy.random import Generator
from torch import Tensor, nn

from torch_yangsaf.core.units import CENTS, FRAME_RATE, SUBFRAMES, log_frequencies
from torch_yangsaf.tracking.evidence.harmonics import BINS_PER_CHANNEL
from torch_yangsaf.tracking.evidence.levels import Levels
from torch_yangsaf.tracking.layers import layers_of, load_weights
from torch_yangsaf.tracking.main_voice import MainVoice
from torch_yangsaf.tracking.network import PitchNetwork, Prediction

from .checkpoint import Checkpoint
from .examples import FRAMES
from .material import USUAL, Material, Rows, draw_material
from .optimiser import Optimiser
from .sources import Sources


class Set(NamedTuple):
    """A kind of step: its share of all steps, and the arguments of ``draw_material``."""

    share: float
    octaves: range
    whole: bool
    piece_frames: int | None


# Pieces teach crops and a stream's last frames. Beside the whole, they also teach to agree with it.
SETS = (
    Set(0.47, USUAL, True, None),
    Set(0.44, USUAL, True, 32),
    Set(0.02, USUAL, False, 8),
    Set(0.07, range(-1, 6), False, 128),
)
# Examples in a step, and how often each is seen before new ones are drawn.
BATCH, REUSE = 5, 6
# Shares of the schedule in which the learning rate rises, and falls.
WARM_UP, COOL_DOWN = 0.01, 0.7
# Weights of the fine, gross and voicing losses, and of the main voice's beside the strongest's.
BALANCE, MAIN_VOICE = (0.8, 1.4, 2.5), 0.6
# Weight of the difference in voicing between a piece and the whole, from this far inside it.
AGREEMENT, EDGE_FRAMES = 10.0, 3
# A prediction within this many of a label's spreads is near: 245 cents for most.
NEAR = 7.0


class Schedule(NamedTuple):
    """``rounds`` of ``steps``, each round on newly drawn examples."""

    rounds: int
    steps: int
    peak_rate: float


class Judged(NamedTuple):
    """A prediction beside its labels."""

    prediction: Prediction
    spreads: Tensor  # (rows, frames, bins), from the label
    pitched: Tensor
    voicing: Tensor
    weight: Tensor
    miss_weight: Tensor

    @property
    def miss(self) -> Tensor:
        return self.spreads.gather(2, self.prediction.probability.argmax(2, keepdim=True))[..., 0]


Weights = dict[str, Tensor]


def _networks(octaves: range) -> nn.ModuleDict:
    """Under the names that they have in the tracker."""
    return nn.ModuleDict({"network": PitchNetwork(octaves), "main_voice": MainVoice(octaves)})


def random_weights() -> Weights:
    """Uniform within one over the root of each layer's inputs, as torch's own layers start."""
    weights = {}
    for name, layer in layers_of(_networks(USUAL)).items():
        limit = math.prod(layer.shape[1:]) ** -0.5
        for kind, shape in (("weight", layer.shape), ("bias", layer.shape[:1])):
            weights[f"{name}.{kind}"] = torch.empty(shape).uniform_(-limit, limit)
    return weights


class SharedNetworks:
    """One set of weights on any range of octaves."""

    def __init__(self, start: Weights | None = None) -> None:
        self.weights: Weights = {
            name: nn.Parameter(value if start is None else start[name].view_as(value).clone())
            for name, value in random_weights().items()
        }
        self._by_range: dict[range, nn.ModuleDict] = {}

    def run(self, octaves: range, rows: Rows, examples: Tensor) -> tuple[Judged, Judged]:
        """For the strongest voice, and for the main one."""
        if octaves not in self._by_range:
            self._by_range[octaves] = _networks(octaves)
            load_weights(self._by_range[octaves], self.weights)
        rows = Rows(*(x[examples].flatten(0, 1).float() for x in rows))
        networks, inside = self._by_range[octaves], torch.ones_like(rows.f0).unsqueeze(2)
        levels = Levels(rows.levels, rows.onsets, inside.mT)
        found = networks["network"](rows.maps, levels, inside)
        bins = log_frequencies(octaves, BINS_PER_CHANNEL).float()
        cents = (bins - (rows.f0.clamp_min(1) / FRAME_RATE).log()[..., None]) * CENTS
        spreads, pitched = cents.abs() / rows.spread[:, None, None], rows.f0 > 0
        weights = rows.weight[:, None], rows.miss_weight[:, None, None]
        strongest = Judged(found.prediction, spreads, pitched, rows.voicing, *weights)
        return strongest, strongest._replace(
            prediction=networks["main_voice"](found, levels, inside),
            pitched=pitched & (rows.bystander[..., 0] == 0),
            voicing=rows.voicing.where(rows.bystander == 0, rows.bystander.clamp_max(0)),
        )


def _loss(judged: Judged) -> Tensor:
    (probability, logit), spreads, pitched, voicing, weight, of_misses = judged
    target = torch.exp(-0.5 * spreads.clamp_max(8) ** 2)
    fine = -(target * (probability + 1e-7).log()).sum(2) / target.sum(2)
    # Being near at all counts for more than being exact, which refinement sees to.
    gross = -((probability * (spreads < NEAR)).sum(2) + 1e-3).log()
    # A voice is to be called voiced only if its pitch is found too.
    followed = voicing.clamp_min(0) * ~(pitched & (judged.miss > NEAR)).unsqueeze(2)
    wrong = -(of_misses * followed * F.logsigmoid(logit) + (1 - followed) * F.logsigmoid(-logit))
    wrong = wrong * (voicing >= 0)
    pitch = (BALANCE[0] * fine + BALANCE[1] * weight * gross) * pitched
    return (pitch + BALANCE[2] * weight * wrong.mean(2)).mean()


def _side_by_side(whole: Judged, pieces: Judged, shifts: Tensor) -> tuple[Tensor, Tensor]:
    """Both logits ``(examples, subframes)`` for the same instants, away from the cuts."""
    frames, examples = pieces.pitched.shape[1], len(shifts)
    inner = torch.arange(FRAMES * SUBFRAMES).view(-1, frames, SUBFRAMES)
    inner = inner[:, EDGE_FRAMES : -EDGE_FRAMES - 1].flatten()
    of_whole = whole.prediction.logit.flatten(1).gather(1, inner + shifts[:, None])
    return of_whole, pieces.prediction.logit.reshape(examples, -1)[:, inner]


def _step_loss(networks: SharedNetworks, material: Material) -> Tensor:
    views = [rows for rows in (material.whole, material.pieces) if rows is not None]
    examples = torch.randint(len(material.shifts), (math.ceil(BATCH / len(views)),))
    results = [networks.run(material.octaves, rows, examples) for rows in views]
    loss = torch.stack([_loss(strongest) + MAIN_VOICE * _loss(main) for strongest, main in results])
    if len(views) == 1:
        return loss.mean()
    (whole, _), (pieces, _) = results
    one, other = _side_by_side(whole, pieces, material.shifts[examples])
    # In difficult surroundings the whole knows better, and should say so.
    clean = whole.weight > 1
    return (
        loss.mean()
        + AGREEMENT * ((one.sigmoid() - other.sigmoid()).abs() * (0.25 + 1.75 * clean)).mean()
    )


def _pitch_f1(judged: Judged) -> Tensor:
    """Of voicing with the best bin near the label, in %: clean, and in difficult surroundings."""
    known = judged.pitched | (judged.voicing[..., 0].abs() < 0.5)
    called = (judged.prediction.logit[..., 0] > 0) & known
    hits = (called & judged.pitched & (judged.miss < 2)).sum(1)
    voiced, clean = called.sum(1) + judged.pitched.sum(1), judged.weight[:, 0] > 1
    return torch.stack([200 * hits[rows].sum() / voiced[rows].sum() for rows in (clean, ~clean)])


@torch.no_grad()
def validate(networks: SharedNetworks, material: Material) -> str:
    """Each output's loss and pitch F1, and how often clean pieces and their whole disagree."""
    assert material.whole is not None and material.pieces is not None
    everything = torch.arange(len(material.shifts))
    results = networks.run(material.octaves, material.whole, everything)
    pieces, _ = networks.run(material.octaves, material.pieces, everything)
    one, other = _side_by_side(results[0], pieces, material.shifts)
    differing = ((one > 0) != (other > 0))[results[0].weight[:, 0] > 1].float().mean()
    scores = [
        "{}: loss {:.4f}, F1 {:.2f} clean and {:.2f} surrounded".format(
            name, _loss(judged), *_pitch_f1(judged)
        )
        for name, judged in zip(("all", "main"), results, strict=True)
    ]
    return "; ".join([*scores, f"pieces differ in {100 * differing:.2f} %"])


def _round(rng: Generator, sources: Sources, schedule: Schedule) -> list[Material]:
    counts = (max(round(schedule.steps * x.share * BATCH / REUSE), 1) for x in SETS)
    return [
        draw_material(rng, sources, count, *x[1:]) for count, x in zip(counts, SETS, strict=True)
    ]


def _descend(
    rng: Generator,
    networks: SharedNetworks,
    optimiser: Optimiser,
    sets: Sequence[Material],
    rates: Sequence[float],
) -> None:
    for rate in rates:
        _step_loss(networks, sets[rng.choice(len(SETS), p=[x.share for x in SETS])]).backward()
        optimiser.step(rate)


def train(
    sources: Sources,
    held_out: Material,
    schedule: Schedule,
    seed: int,
    start: Weights | None = None,
    checkpoint: Path | None = None,
) -> Weights:
    """From random weights, or from ``start``. A run goes on from its ``checkpoint``, exactly."""
    torch.manual_seed(seed)
    rng, networks = np.random.default_rng(seed), SharedNetworks(start)
    optimiser = Optimiser(networks.weights.values())
    saved = Checkpoint(checkpoint, [*schedule, seed], optimiser, rng)
    for number in range(saved.restore(), schedule.rounds):
        progress = (
            (number + (step + 1) / schedule.steps) / schedule.rounds
            for step in range(schedule.steps)
        )
        rates = [
            schedule.peak_rate * min(x / WARM_UP, 1, (1.005 - x) / COOL_DOWN) for x in progress
        ]
        _descend(rng, networks, optimiser, _round(rng, sources, schedule), rates)
        print(f"round {number + 1}, held-out speakers: {validate(networks, held_out)}", flush=True)
        saved.save(number + 1)
    return networks.weights


def save(weights: Weights, path: Path) -> None:
    """One line of flattened values for each tensor."""
    lines = [
        f'"{name}": {json.dumps([round(value, 5) for value in weight.flatten().tolist()])}'
        for name, weight in weights.items()
    ]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="ascii")
