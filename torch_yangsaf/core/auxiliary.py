"""Estimates that a stage only leans on, such as a first contour or the vocal tract."""

import contextlib
from typing import Any

import torch
from torch import nn

from ..dsp.constants import ConstantModule


class AuxiliaryModule(ConstantModule):
    holds_auxiliaries = False

    def auxiliary(self, applies: bool = True) -> Any:
        """The context in which such an estimate is computed."""
        return torch.no_grad() if applies and self.holds_auxiliaries else contextlib.nullcontext()


def hold_auxiliaries(stages: nn.Module) -> None:
    """A loss takes them as given, or it would ask for more of what a measure allows for."""
    for module in stages.modules():
        if isinstance(module, AuxiliaryModule):
            module.holds_auxiliaries = True
