"""What differs while a graph is being recorded."""

from typing import Any, cast

import torch
from torch import Tensor


def is_tracing() -> bool:
    """Whether a graph is being recorded, so that no value or length may steer the code."""
    return torch.compiler.is_compiling() or torch.jit.is_tracing()


def is_eager_on_a_cpu(x: Tensor) -> bool:
    """Whether values can be read at no cost, and a size may choose between two forms."""
    return x.is_cpu and not is_tracing()


def on_host(values: Tensor) -> list[Any]:
    """A tensor's values, or none if they cannot be read without stalling a device.

    Nor can they be read in a graph, under ``vmap``, or from a fake tensor.
    """
    if not is_eager_on_a_cpu(values) or type(values) is not Tensor:
        return []
    try:
        return values.tolist()
    except RuntimeError:
        return []


def part_of(size: int, start: int, stop: int) -> tuple[int, int]:
    """``start:stop``, moved inside ``size`` points. A graph cannot compare them, and takes all."""
    if is_tracing():
        return 0, size
    stop = min(max(stop, 1), size)
    return max(min(start, stop - 1), 0), stop


def with_static_shape(constant: Tensor) -> Tensor:
    """Under ``dynamic=True``, a batch of the same size as one of its axes would be tied to it.

    This is what ``torch._dynamo.mark_static`` does, without the seconds that importing it takes.
    """
    vars(constant)["_dynamo_static_indices"] = set(range(constant.dim()))
    return constant


def at_least_one(size: int) -> int:
    """``max(size, 1)``, which would pin a free size in a graph."""
    return cast(int, torch.sym_max(size, 1))
