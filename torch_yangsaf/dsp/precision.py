"""Keeping autocast out: half precision is too coarse for phase, and too narrow for its slope."""

import contextlib
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor

from .convolution import product_by_convolution, suits_convolution
from .tracing import is_tracing

MPS_HAS_AUTOCAST = torch.amp.is_autocast_available("mps")


def working_dtype(x: Tensor) -> torch.dtype:
    return torch.float64 if x.dtype == torch.float64 else torch.float32


def full_precision(device: torch.device) -> contextlib.AbstractContextManager[Any]:
    """Turns autocast off in this thread. Where it is off already, a graph records nothing."""
    is_on = _has_autocast(device) and torch.is_autocast_enabled(device.type)
    return _without_autocast(device) if is_on else contextlib.nullcontext()


def _has_autocast(device: torch.device) -> bool:
    return device.type != "meta" and (device.type != "mps" or MPS_HAS_AUTOCAST)


def _without_autocast(device: torch.device) -> contextlib.AbstractContextManager[Any]:
    if not _has_autocast(device):
        return contextlib.nullcontext()
    return torch.autocast(device.type, enabled=False)


def product(a: Tensor, b: Tensor) -> Tensor:
    """``a @ b``, whose backward pass ignores autocast too.

    :func:`full_precision` covers only the forward pass. A compiled backward pass runs under
    the caller's autocast, and so does an eager one that is started inside it.
    """
    if not (a.requires_grad or b.requires_grad) or torch.jit.is_tracing():
        return _multiplied(a, b)
    result: Tensor = (_Product if is_tracing() else _ProductWithTangent).apply(a, b)
    return result


def _multiplied(a: Tensor, b: Tensor) -> Tensor:
    return product_by_convolution(a, b) if suits_convolution(a, b) else a @ b


def linear(x: Tensor, weight: Tensor, bias: Tensor) -> Tensor:
    """``F.linear``, likewise. Without a gradient it is one operator, and one pass over memory."""
    if x.requires_grad or weight.requires_grad or suits_convolution(x, weight.mT):
        return product(x, weight.mT) + bias
    return F.linear(x, weight, bias)


class _Product(torch.autograd.Function):
    generate_vmap_rule = True

    @staticmethod
    def forward(a: Tensor, b: Tensor) -> Tensor:
        return _multiplied(a, b)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Tensor, Tensor], output: Tensor) -> None:
        ctx.save_for_backward(*inputs)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, Tensor | None]:
        a, b = ctx.saved_tensors
        # The compiler records this while autocast is off, and replays it when it may be on.
        with _without_autocast(gradient.device):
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
        tangent: Tensor = along_a @ b + a @ along_b
        return tangent
