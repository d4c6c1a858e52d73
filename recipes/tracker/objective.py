"""What the network is asked for, and how well it does."""

import functools
import math
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_yangsaf.core.units import CENTS, FRAME_RATE, SUBFRAMES, log_frequencies
from torch_yangsaf.tracking.evidence.harmonics import BINS_PER_CHANNEL
from torch_yangsaf.tracking.evidence.levels import Levels
from torch_yangsaf.tracking.main_voice import MainVoice
from torch_yangsaf.tracking.network import PitchNetwork, Prediction
from torch_yangsaf.tracking.weights import Weights

from .examples import FRAMES
from .material import Material, Rows

# Rows of a whole example's length in a step.
BATCH = 8
# Weights of the fine, gross and voicing losses, and of the main voice's beside the strongest's.
BALANCE, MAIN_VOICE = (0.8, 1.4, 2.5), 0.6
# Weight of the difference in voicing between a piece and the whole, from this far inside it.
AGREEMENT, EDGE_FRAMES = 10.0, 3
# A prediction within this many of a label's spreads is near: 245 cents for most.
NEAR = 7.0


class Labelled(NamedTuple):
    """A prediction beside its labels."""

    prediction: Prediction
    spreads: Tensor  # (rows, frames, bins), from the label
    pitched: Tensor
    voicing: Tensor
    weight: Tensor
    miss_weight: Tensor

    @property
    def miss(self) -> Tensor:
        return self.spreads.gather(2, self.prediction.probability.max(2, keepdim=True).indices)[
            ..., 0
        ]


@functools.cache
def _networks(octaves: range) -> tuple[PitchNetwork, MainVoice]:
    return PitchNetwork(octaves), MainVoice(octaves)


def _run(
    weights: Weights, octaves: range, rows: Rows, examples: Tensor
) -> tuple[Labelled, Labelled]:
    """For the strongest voice, and for the main one."""
    rows = Rows(*(x[examples].flatten(0, 1) for x in rows))
    (network, main_voice), inside = _networks(octaves), rows.valid.float().unsqueeze(2)
    levels = Levels(rows.levels, rows.onsets, inside.mT)
    found = network(weights, rows.maps.float(), levels, inside)
    bins = log_frequencies(octaves, BINS_PER_CHANNEL).float()
    cents = (bins - (rows.f0.clamp_min(1) / FRAME_RATE).log()[..., None]) * CENTS
    spreads, pitched = cents.abs() / rows.spread[:, None, None], rows.f0 > 0
    counts = rows.weight[:, None], rows.miss_weight[:, None, None]
    strongest = Labelled(found.prediction, spreads, pitched, rows.voicing, *counts)
    voicing = rows.voicing.where(rows.bystander == 0, rows.bystander.clamp_max(0))
    return strongest, strongest._replace(
        prediction=main_voice(weights, found, levels, inside),
        pitched=pitched & (rows.bystander[..., 0] == 0),
        voicing=voicing.where(rows.valid.unsqueeze(2), -1),
    )


def _loss(labelled: Labelled) -> Tensor:
    (probability, logit), spreads, pitched, voicing, weight, of_misses = labelled
    target = torch.exp(-0.5 * spreads.clamp_max(8) ** 2)
    fine = -(target * (probability + 1e-7).log()).sum(2) / target.sum(2)
    # Being near at all counts for more than being exact, which refinement sees to.
    gross = -((probability * (spreads < NEAR)).sum(2) + 1e-3).log()
    # A voice is to be called voiced only if its pitch is found too.
    followed = voicing.clamp_min(0) * ~(pitched & (labelled.miss > NEAR)).unsqueeze(2)
    wrong = -(of_misses * followed * F.logsigmoid(logit) + (1 - followed) * F.logsigmoid(-logit))
    wrong = wrong * (voicing >= 0)
    pitch = (BALANCE[0] * fine + BALANCE[1] * weight * gross) * pitched
    return (pitch + BALANCE[2] * weight * wrong.mean(2)).mean()


def _side_by_side(whole: Labelled, pieces: Labelled, shifts: Tensor) -> tuple[Tensor, Tensor]:
    """Both logits ``(examples, subframes)`` for the same instants, away from the cuts."""
    frames, examples = pieces.pitched.shape[1], len(shifts)
    inner = torch.arange(FRAMES * SUBFRAMES).view(-1, frames, SUBFRAMES)
    inner = inner[:, EDGE_FRAMES : -EDGE_FRAMES - 1].flatten()
    of_whole = whole.prediction.logit.flatten(1).gather(1, inner + shifts[:, None])
    return of_whole, pieces.prediction.logit.reshape(examples, -1)[:, inner]


def step_loss(weights: Weights, material: Material) -> Tensor:
    views = [rows for rows in (material.whole, material.pieces) if rows is not None]
    examples = torch.randint(len(material.shifts), (math.ceil(BATCH / len(views)),))
    results = [_run(weights, material.octaves, rows, examples) for rows in views]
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


def _pitch_f1(labelled: Labelled) -> Tensor:
    """Of voicing with the best bin near the label, in %: clean, and in difficult surroundings."""
    known = labelled.pitched | (labelled.voicing[..., 0].abs() < 0.5)
    called = (labelled.prediction.logit[..., 0] > 0) & known
    hits = (called & labelled.pitched & (labelled.miss < 2)).sum(1)
    voiced, clean = called.sum(1) + labelled.pitched.sum(1), labelled.weight[:, 0] > 1
    return torch.stack([200 * hits[rows].sum() / voiced[rows].sum() for rows in (clean, ~clean)])


@torch.no_grad()
def validate(weights: Weights, material: Material) -> str:
    """Each output's loss and pitch F1, and how often clean pieces and their whole disagree."""
    assert material.whole is not None and material.pieces is not None
    everything = torch.arange(len(material.shifts))
    results = _run(weights, material.octaves, material.whole, everything)
    pieces, _ = _run(weights, material.octaves, material.pieces, everything)
    one, other = _side_by_side(results[0], pieces, material.shifts)
    differing = ((one > 0) != (other > 0))[results[0].weight[:, 0] > 1].float().mean()
    scores = [
        "{}: loss {:.4f}, F1 {:.2f} clean and {:.2f} surrounded".format(
            name, _loss(labelled), *_pitch_f1(labelled)
        )
        for name, labelled in zip(("all", "main"), results, strict=True)
    ]
    return "; ".join([*scores, f"pieces differ in {100 * differing:.2f} %"])
