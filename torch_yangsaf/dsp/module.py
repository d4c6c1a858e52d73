"""A base class for modules that hold constants and no state."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn


class ConstantModule(nn.Module):
    """Keeps tensors that follow the module's device and nothing else.

    They are not buffers: a parent's ``.half()`` would round those, DDP would
    broadcast them at every step, and ``to_empty`` would erase them.
    """

    def __init__(self) -> None:
        super().__init__()
        self._originals: dict[str, Tensor] = {}

    def constant(self, name: str, value: Tensor) -> None:
        """Set ``self.<name>`` to a float32 (or integer) copy of ``value``."""
        dtype = torch.float32 if value.is_floating_point() else value.dtype
        with torch.inference_mode(False):
            self._originals[name] = value.detach().to("cpu", dtype, copy=True)
        setattr(self, name, self._originals[name])

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Any:
        with torch.inference_mode(False):
            for name, original in self._originals.items():
                device = fn(getattr(self, name).new_empty(0)).device
                setattr(self, name, original.to(device))
        return super()._apply(fn, recurse)
