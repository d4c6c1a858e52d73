"""Tensors that are constants rather than state, and the values from which they are designed.

Designs start from :func:`ramp` or :func:`table`, in float64 on the CPU. So they do not
depend on the caller's default dtype, default device or autocast, and need not change them.
"""

from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor, nn

from .tracing import is_tracing, with_static_shape


def ramp(*limits: float) -> Tensor:
    """``torch.arange``, for designs."""
    return torch.arange(*limits, dtype=torch.float64, device="cpu")


def table(values: Iterable[Any]) -> Tensor:
    """``torch.tensor``, for designs."""
    return torch.tensor(list(values), dtype=torch.float64, device="cpu")


class Constant:
    """A float32 or integer tensor that is copied once to each device and precision it meets.

    It is no buffer: a parent's ``.half()`` would round that, DDP would broadcast it
    at every step, and ``to_empty`` would erase it.
    """

    def __init__(self, value: Tensor) -> None:
        self._floating = value.is_floating_point() or value.dtype == torch.bool
        dtype = torch.float32 if self._floating else value.dtype
        with torch.inference_mode(False):
            self._original = value.detach().to("cpu", dtype, copy=True).contiguous()
        self._copies = {(self._original.device, dtype): self._original}
        self.placed = with_static_shape(self._original)

    def like(self, x: Tensor) -> Tensor:
        """On the device of ``x``, and if both are floating point, at its precision."""
        dtype = x.dtype if self._floating and x.is_floating_point() else self._original.dtype
        if is_tracing():
            return self._nearest(x.device).to(x.device, dtype)
        return self._copy(x.device, dtype)

    def move(self, convert: Callable[[Tensor], Tensor]) -> None:
        """Go to the device where ``convert`` puts a tensor, so that no call has to."""
        try:
            device = convert(self.placed.new_empty(0)).device
        except NotImplementedError:  # nothing can be copied out of `meta`
            device = convert(self._original.new_empty(0)).device
        self.placed = with_static_shape(self._copy(device, self._original.dtype))

    def _nearest(self, device: torch.device) -> Tensor:
        return self.placed if self.placed.device == device else self._original

    def _copy(self, device: torch.device, dtype: torch.dtype) -> Tensor:
        found = self._copies.get((device, dtype))
        if found is None:
            with torch.inference_mode(False):
                found = self._nearest(device).to(device, dtype)
            if type(found) is Tensor:  # a fake tensor must not outlive its trace
                self._copies[device, dtype] = found
        return found


class ConstantModule(nn.Module):
    """A module whose :class:`Constant` attributes follow ``.to(device)``."""

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Any:
        for value in vars(self).values():
            if isinstance(value, Constant):
                value.move(fn)
        return super()._apply(fn, recurse)


def device_of(module: nn.Module) -> torch.device:
    """Where a module's constants are."""
    values = (value for child in module.modules() for value in vars(child).values())
    return next(value.placed.device for value in values if isinstance(value, Constant))
