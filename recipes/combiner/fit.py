"""Gradient descent on the combiner's weights."""

import json
from pathlib import Path

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_yangsaf.stages.combiner import Combiner
from torch_yangsaf.stages.evidence import BINS_PER_CHANNEL, Evidence
from torch_yangsaf.stages.grid import CENTS, FRAME_RATE, log_frequencies

from .material import Material

BATCH = 6
# Cents. Width of the target around the true F0.
TARGET_WIDTH = 35.0
# Every so many steps the examples are cut as short as training crops; or span all octaves.
SHORT_EVERY, SHORT_FRAMES, WIDE_EVERY = 7, 40, 6


def initial_weights() -> dict[str, Tensor]:
    shapes = {name: value.shape for name, value in Combiner(range(5)).state_dict().items()}
    return {
        k: torch.randn(s) * 0.7 / s[1:].numel() ** 0.5 * (len(s) > 1) for k, s in shapes.items()
    }


def _losses(combiner: Combiner, material: Material, short: bool) -> Tensor:
    rows = torch.randint(len(material.f0), (BATCH,))
    maps, levels, f0 = material.maps[rows].float(), material.levels[rows], material.f0[rows]
    if short:
        maps, levels, f0 = (x.view(-1, SHORT_FRAMES, *x.shape[2:]) for x in (maps, levels, f0))
    combiner.places = Combiner(material.octaves).places
    probability, logit = combiner(Evidence(maps, levels), torch.ones_like(f0))
    bins = log_frequencies(material.octaves, BINS_PER_CHANNEL).float()
    voiced, known = f0 > 0, f0 >= 0
    distance = (bins - (f0[voiced] / FRAME_RATE).log()[:, None]) * CENTS
    target = (-0.5 * (distance / TARGET_WIDTH) ** 2).softmax(-1)
    chosen = probability[voiced] + 1e-7
    fine = -(target * chosen.log()).sum()
    # Being near at all counts for more than being exact, which refinement sees to.
    gross = -((chosen * (distance.abs() < 250)).sum(-1) + 1e-3).log().sum()
    voicing = F.binary_cross_entropy_with_logits(logit[known], voiced[known].float())
    return torch.stack([fine / f0.numel(), gross / f0.numel(), voicing])


def fit(
    start: dict[str, Tensor], usual: Material, wide: Material, steps: int, peak_rate: float
) -> dict[str, Tensor]:
    combiner = Combiner(usual.octaves)
    combiner.load_state_dict({k: v.clone() for k, v in start.items()}, assign=True)
    optimiser = torch.optim.AdamW(combiner.parameters(), betas=(0.9, 0.98), weight_decay=0.02)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, peak_rate, total_steps=steps, pct_start=0.05, cycle_momentum=False
    )
    balance, running = torch.tensor([0.4, 1.5, 1.5]), torch.zeros(3)
    for step in range(1, steps + 1):
        material = wide if step % WIDE_EVERY == 0 else usual
        losses = _losses(combiner, material, step % SHORT_EVERY == 0)
        optimiser.zero_grad()
        (losses @ balance).backward()
        torch.nn.utils.clip_grad_norm_(combiner.parameters(), 1.0)
        optimiser.step()
        schedule.step()
        running += losses.detach() / 500
        if step % 500 == 0:
            print(step, "fine {:.4f} gross {:.4f} voicing {:.4f}".format(*running), flush=True)
            running.zero_()
    return combiner.state_dict()


def save(weights: dict[str, Tensor], path: Path) -> None:
    """One line of flattened values for each tensor."""
    lines = [
        f'"{name}": {json.dumps([round(value, 5) for value in weight.flatten().tolist()])}'
        for name, weight in weights.items()
    ]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="ascii")
