"""Keeping autocast out: half precision is too coarse for phase, and too narrow for its slope."""

import contextlib
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor

from .convolution import multiplied, suits_convolution
from .tracing import is_tracing

MPS_HAS_AUTOCAST = torch.amp.is_autocast_available("mps")


def working_dtype(x: Tensor) -> torch.dtype:
    return torch.float64 if x.dtype == torch.float64 else torch.float32


def full_precision(device: torch.device, always: bool = False) -> Any:
    """Turns autocast off in this thread. Unless ``always``, a graph records that only if needed."""
    has_autocast = device.type != "meta" and (device.type != "mps" or MPS_HAS_AUTOCAST)
    if has_autocast and (always or torch.is_autocast_enabled(device.type)):
        return torch.autocast(device.type, enabled=False)
    return contextlib.nullcontext()


def product(a: Tensor, b: Tensor) -> Tensor:
    """``a @ b``, whose backward pass ignores autocast too.

    :func:`full_precision` covers only the forward pass. A compiled backward pass runs under
    the caller's autocast, and so does an eager one that is started inside it.
    """
    if not (a.requires_grad or b.requires_grad) or torch.jit.is_tracing():
        return multiplied(a, b)
    return (_Product if is_tracing() else _ProductWithTangent).apply(a, b)


def linear(x: Tensor, weight: Tensor, bias: Tensor) -> Tensor:
    """``F.linear``, likewise. Without a gradient it is one operator, and one pass over memory."""
    if x.requires_grad or weight.requires_grad or suits_convolution(x, weight.mT):
        return product(x, weight.mT) + bias
    return F.linear(x, weight, bias)


class _Product(torch.autograd.Function):
    generate_vmap_rule = True

    @staticmethod
    def forward(a: Tensor, b: Tensor) -> Tensor:
        return multiplied(a, b)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Tensor, Tensor], output: Tensor) -> None:
        ctx.save_for_backward(*inputs)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, Tensor | None]:
        a, b = ctx.saved_tensors
        # The compiler records this while autocast is off, and replays it when it may be on.
        with full_precision(gradient.device, always=True):
            to_a = (gradient @ b.mT).sum_to_size(a.shape) if ctx.needs_input_grad[0] else None
            to_b = (a.mT @ gradient).sum_to_size(b.shape) if ctx.needs_input_grad[1] else None
        return to_a, to_b


class _ProductWithTangent(_Product):
    """For forward-mode derivatives, which the compiler refuses to see defined."""

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Tensor, Tensor], output: Tensor) -> None:
        ctx.save_for_backward(*inputs)
        ctx.save_for_forward(*inputs)

    @staticmethod
    def jvp(ctx: Any, along_a: Tensor, along_b: Tensor) -> Tensor:
        a, b = ctx.saved_tensors
        return along_a @ b + a @ along_b
