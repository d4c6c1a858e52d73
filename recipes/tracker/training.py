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

from torch_yangsaf.core.units import CENTS, FRAME_RATE, log_frequencies
from torch_yangsaf.tracking.harmonics import BINS_PER_CHANNEL
from torch_yangsaf.tracking.layers import layers_of, load_weights
from torch_yangsaf.tracking.levels import Levels
from torch_yangsaf.tracking.network import PitchNetwork, Prediction

from .checkpoint import Checkpoint
from .examples import FRAMES
from .material import USUAL, Material, draw_material
from .optimiser import Optimiser
from .sources import Sources

# Octaves, frames in a row, and share of the steps. Short rows teach crops and a row's ends.
SETS = (
    (USUAL, FRAMES, 0.76),
    (USUAL, 32, 0.07),
    (USUAL, 8, 0.02),
    (range(-1, 6), 128, 0.05),
    (range(-1, 5), 128, 0.07),
    (range(6), 64, 0.03),
)
# Examples in a step, and how often each is seen before new ones are drawn.
BATCH, REUSE = 5, 6
# Shares of the schedule in which the learning rate rises, and falls.
WARM_UP, COOL_DOWN = 0.01, 0.7
# Weights of the fine, gross and voicing losses, and of the first pass beside the second.
BALANCE, FIRST_PASS = (0.8, 1.4, 2.5), 0.3
# A prediction within this many of a label's spreads is near: 245 cents for most.
NEAR = 7.0


class Schedule(NamedTuple):
    """``rounds`` of ``steps``, each round on newly drawn examples."""

    rounds: int
    steps: int
    peak_rate: float


class Batch(NamedTuple):
    first: Prediction
    last: Prediction
    spreads: Tensor  # (rows, frames, bins), from the label
    pitched: Tensor
    voicing: Tensor
    weight: Tensor


Weights = dict[str, Tensor]


def random_weights() -> Weights:
    """Uniform within one over the root of each layer's inputs, as torch's own layers start."""
    weights = {}
    for name, layer in layers_of(PitchNetwork(USUAL)).items():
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
        self._by_range: dict[range, PitchNetwork] = {}

    def run(self, material: Material, rows: Tensor) -> Batch:
        if material.octaves not in self._by_range:
            self._by_range[material.octaves] = PitchNetwork(material.octaves)
            load_weights(self._by_range[material.octaves], self.weights)
        maps, levels, f0, voicing, spread, weight = (x[rows].float() for x in material[1:])
        valid = torch.ones_like(f0)
        predictions = self._by_range[material.octaves](maps, Levels(levels, valid[:, None]), valid)
        bins = log_frequencies(material.octaves, BINS_PER_CHANNEL).float()
        cents = (bins - (f0.clamp_min(1) / FRAME_RATE).log()[..., None]) * CENTS
        spreads = cents.abs() / spread[:, None, None]
        return Batch(predictions[0], predictions[1], spreads, f0 > 0, voicing, weight[:, None])


def _miss(batch: Batch) -> Tensor:
    return batch.spreads.gather(2, batch.last.probability.argmax(2, keepdim=True))[..., 0]


def _loss(batch: Batch) -> Tensor:
    target = torch.exp(-0.5 * batch.spreads.clamp_max(8) ** 2)
    target, near = target / target.sum(2, keepdim=True), (batch.spreads < NEAR).float()
    # The second pass is taught to call a voice voiced only if it also has its pitch.
    followed = batch.voicing * ~(batch.pitched & (_miss(batch) > NEAR)).unsqueeze(2)
    total = torch.zeros(())
    for prediction, voicing, share in (
        (batch.first, batch.voicing, FIRST_PASS),
        (batch.last, followed, 1),
    ):
        fine = -(target * (prediction.probability + 1e-7).log()).sum(2)
        # Being near at all counts for more than being exact, which refinement sees to.
        gross = -((prediction.probability * near).sum(2) + 1e-3).log()
        wrong = F.binary_cross_entropy_with_logits(
            prediction.logit, voicing.clamp_min(0), reduction="none"
        )
        pitch = (BALANCE[0] * fine + BALANCE[1] * batch.weight * gross) * batch.pitched
        total = (
            total
            + share
            * (pitch + BALANCE[2] * batch.weight * (wrong * (batch.voicing >= 0)).mean(2)).mean()
        )
    return total


@torch.no_grad()
def validate(networks: SharedNetworks, material: Material) -> str:
    """The loss, and an F1 of voicing with the best bin near the label, clean and not."""
    counts, losses = torch.zeros(2, 2), []
    for rows in torch.arange(len(material.f0)).split(BATCH):
        batch = networks.run(material, rows)
        called = (batch.last.logit[..., 0] > 0) & (
            batch.pitched | (batch.voicing[..., 0].abs() < 0.5)
        )
        hits = (called & batch.pitched & (_miss(batch) < 2)).sum(1)
        both = torch.stack([2 * hits, called.sum(1) + batch.pitched.sum(1)], 1).float()
        counts.index_add_(0, (batch.weight[:, 0] == 1).long(), both)
        losses.append(float(_loss(batch)))
    clean, surrounded = (100 * counts[:, 0] / counts[:, 1]).tolist()
    return f"loss {np.mean(losses):.4f}, F1 {clean:.2f} clean and {surrounded:.2f} surrounded"


def _round(rng: Generator, sources: Sources, schedule: Schedule) -> list[Material]:
    counts = (max(round(schedule.steps * share * BATCH / REUSE), 1) for *_, share in SETS)
    return [
        draw_material(rng, sources, count, octaves, frames)
        for count, (octaves, frames, _) in zip(counts, SETS, strict=True)
    ]


def _descend(
    rng: Generator,
    networks: SharedNetworks,
    optimiser: Optimiser,
    sets: Sequence[Material],
    rates: Sequence[float],
) -> None:
    for rate in rates:
        material = sets[rng.choice(len(SETS), p=[share for *_, share in SETS])]
        rows, frames = material.f0.shape
        _loss(networks.run(material, torch.randint(rows, (BATCH * FRAMES // frames,)))).backward()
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
