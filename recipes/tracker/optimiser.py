"""Muon (Jordan and others, 2024) for convolutions, which torch's own does not take."""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

MOMENTUM, WEIGHT_DECAY = 0.92, 0.03


class Optimiser:
    """Orthogonalised momentum for the weight matrices, and Adam for the narrow rest."""

    def __init__(self, parameters: Iterable[Tensor]) -> None:
        self.parameters = list(parameters)
        wide = [p.dim() > 1 and min(p.flatten(1).shape) > 2 for p in self.parameters]
        pairs = list(zip(self.parameters, wide, strict=True))
        self.momenta = [(p, torch.zeros_like(p)) for p, is_wide in pairs if is_wide]
        self.adam = torch.optim.Adam([p for p, is_wide in pairs if not is_wide], betas=(0.9, 0.98))

    def state(self) -> dict[str, Any]:
        return {"momenta": [x for _, x in self.momenta], "adam": self.adam.state_dict()}

    def restore(self, state: dict[str, Any]) -> None:
        for (_, momentum), value in zip(self.momenta, state["momenta"], strict=True):
            momentum.copy_(value)
        self.adam.load_state_dict(state["adam"])

    @torch.no_grad()
    def step(self, rate: float) -> None:
        torch.nn.utils.clip_grad_norm_(self.parameters, 1.0)
        self.adam.param_groups[0]["lr"] = rate
        self.adam.step()
        for weight, momentum in self.momenta:
            assert weight.grad is not None
            momentum.lerp_(weight.grad, 1 - MOMENTUM)
            direction = weight.grad.lerp(momentum, MOMENTUM).flatten(1)
            left, _, right = torch.linalg.svd(direction, full_matrices=False)
            size = 0.2 * max(direction.shape) ** 0.5  # about Adam's
            weight -= rate * (size * (left @ right).view_as(weight) + WEIGHT_DECAY * weight)
        for parameter in self.parameters:
            parameter.grad = None
