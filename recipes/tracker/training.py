"""Gradient descent from random weights, in rounds that can be stopped and resumed."""

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torch_yangsaf.tracking.weights import by_layer

from .layers import SHAPES
from .material import USUAL, draw_material
from .objective import BATCH, step_loss, validate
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
# Rows that a step takes for each new example.
REUSE = 6
# Shares of the schedule in which the learning rate rises, and falls.
WARM_UP, COOL_DOWN = 0.005, 0.7
# Shares of the schedule after which the network labels the recordings itself.
RELABELLINGS = (0.12, 0.5)

Tensors = dict[str, Tensor]
# From a teacher's weights, or from none, to the sources for training and for validation.
Labelling = Callable[[Mapping[str, Tensor] | None], tuple[Sources, Sources]]


class Schedule(NamedTuple):
    """``rounds`` of ``steps``, each round on newly drawn examples."""

    rounds: int
    steps: int = 500
    peak_rate: float = 4e-3
    held_out_examples: int = 400
    seed: int = 0

    def rate(self, number: int, step: int) -> float:
        done = (number + (step + 1) / self.steps) / self.rounds
        return self.peak_rate * min(done / WARM_UP, 1, (1.005 - done) / COOL_DOWN)


def random_weights() -> Tensors:
    """Uniform within one over the root of each layer's inputs, as torch's own layers start."""
    tensors = {}
    for name, sizes in SHAPES.items():
        limit = math.prod(sizes[1:]) ** -0.5
        for kind, shape in (("weight", sizes), ("bias", sizes[:1])):
            tensors[f"{name}.{kind}"] = torch.empty(shape).uniform_(-limit, limit)
    return tensors


def _round(
    tensors: Tensors, optimiser: Optimiser, sources: Sources, schedule: Schedule, number: int
) -> None:
    # Unlikely bins would slow every step. SwiftF0's runtime turns this off as it starts.
    torch.set_flush_denormal(True)
    rng = np.random.default_rng([schedule.seed, number])
    torch.manual_seed(rng.integers(2**32))
    counts = (max(round(schedule.steps * x.share * BATCH / REUSE), 1) for x in SETS)
    sets = [draw_material(rng, sources, n, *x[1:]) for n, x in zip(counts, SETS, strict=True)]
    for step in range(schedule.steps):
        material = sets[rng.choice(len(SETS), p=[x.share for x in SETS])]
        step_loss(by_layer(tensors), material).backward()
        optimiser.step(schedule.rate(number, step))
    torch.set_flush_denormal(False)


def _first_state(schedule: Schedule, checkpoint: Path) -> dict[str, Any]:
    if not checkpoint.exists():
        torch.manual_seed(schedule.seed)
        return {"schedule": [*schedule], "done": 0, "weights": random_weights(), "teacher": None}
    state: dict[str, Any] = torch.load(checkpoint, weights_only=True)
    if state["schedule"] != [*schedule]:
        raise SystemExit(f"{checkpoint} belongs to a run with another seed or schedule")
    return state


def train(labelling: Labelling, schedule: Schedule, checkpoint: Path) -> Tensors:
    """A run goes on from its ``checkpoint`` as if it had not stopped."""
    state, sources = _first_state(schedule, checkpoint), None
    tensors: Tensors = {name: x.requires_grad_() for name, x in state["weights"].items()}
    optimiser = Optimiser(tensors.values())
    if state["done"]:
        optimiser.restore(state["optimiser"])
    for number in range(state["done"], schedule.rounds):
        if number in [math.ceil(share * schedule.rounds) for share in RELABELLINGS]:
            state["teacher"], sources = {k: x.detach().clone() for k, x in tensors.items()}, None
        if sources is None:
            sources, others = labelling(state["teacher"])
            rng = np.random.default_rng(0)
            held_out = draw_material(rng, others, schedule.held_out_examples, piece_frames=32)
        _round(tensors, optimiser, sources, schedule, number)
        if (number + 1) % max(schedule.rounds // 20, 1) == 0:
            scores = validate(by_layer(tensors), held_out)
            print(f"round {number + 1}, held-out speakers: {scores}", flush=True)
        state |= {"done": number + 1, "optimiser": optimiser.state()}
        torch.save(state, checkpoint.with_suffix(".partial"))
        checkpoint.with_suffix(".partial").replace(checkpoint)
    return {name: x.detach() for name, x in tensors.items()}
