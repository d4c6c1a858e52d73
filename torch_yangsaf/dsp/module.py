"""Tensors that are constants, not state."""

import contextlib
import copy
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import torch
from torch import Tensor, nn

from .tracing import is_tracing, with_static_shape

Parent = TypeVar("Parent", bound=nn.Module)


class Constant:
    """A float32 or integer tensor that is copied once to each device and precision it meets.

    It is no buffer: a parent's ``.half()`` would round that, DDP would broadcast it
    at every step, and ``to_empty`` would erase it.
    """

    def __init__(self, value: Tensor) -> None:
        dtype = torch.float32 if value.is_floating_point() else value.dtype
        with torch.inference_mode(False):
            self._original = value.detach().to("cpu", dtype, copy=True).contiguous()
        self._copies = {(self._original.device, dtype): self._original}
        self._traced = with_static_shape(self._original)

    def like(self, x: Tensor) -> Tensor:
        """On the device of ``x``, and if both are floating point, at its precision."""
        if is_tracing():
            return self._converted(self._traced, x.device, x.dtype)
        return self._copy(x.device, x.dtype)

    def move(self, convert: Callable[[Tensor], Tensor]) -> None:
        """Go to the device where ``convert`` puts a tensor, so that graphs find it there."""
        device = convert(self._traced.new_empty(0)).device
        self._traced = with_static_shape(self._copy(device, self._original.dtype))

    def _copy(self, device: torch.device, dtype: torch.dtype) -> Tensor:
        found = self._copies.get((device, dtype))
        if found is None:
            with torch.inference_mode(False):
                found = self._converted(self._original, device, dtype)
            if type(found) is Tensor:  # a fake tensor must not outlive its trace
                self._copies[device, dtype] = found
        return found

    @staticmethod
    def _converted(value: Tensor, device: torch.device, dtype: torch.dtype) -> Tensor:
        floating = value.is_floating_point() and dtype.is_floating_point
        return value.to(device, dtype if floating else value.dtype)


class ConstantModule(nn.Module):
    """A module whose :class:`Constant` attributes follow ``.to(device)``."""

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Any:
        for value in vars(self).values():
            if isinstance(value, Constant):
                value.move(fn)
        return super()._apply(fn, recurse)


class Hookless(ConstantModule):
    """A piece so small that looking for hooks at each call would show in a short clip's time."""

    def __call__(self, *inputs: Any) -> Any:
        return self.forward(*inputs)


@contextlib.contextmanager
def designing() -> Iterator[None]:
    """The CPU and float32 as defaults: a caller's may lack float64, or round a design."""
    dtype = torch.get_default_dtype()
    torch.set_default_dtype(torch.float32)
    try:
        with torch.device("cpu"), torch.autocast("cpu", enabled=False):
            yield
    finally:
        torch.set_default_dtype(dtype)


def with_child(parent: Parent, name: str, child: nn.Module) -> Parent:
    """A shallow copy of ``parent`` in which one child is replaced."""
    twin = copy.copy(parent)
    twin._modules = parent._modules | {name: child}
    return twin
