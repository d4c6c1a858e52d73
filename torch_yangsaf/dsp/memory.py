"""Keeping working memory small.

glibc gives free memory back to the system once it exceeds twice the largest tensor, and the
next call must fault it in again. That cost a third of the time of F0 on a CPU.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import torch
from torch import Tensor

from .blocks import ceil_div, is_short
from .tracing import is_tracing


def in_row_groups(
    compute: Callable[..., Sequence[Any]], inputs: Sequence[Any], most: int
) -> Sequence[Any]:
    """``compute(*inputs)``, ``most`` rows at a time. All are ``(rows, ...)`` or ``None``."""
    count = ceil_div(inputs[0].shape[0], max(most, 1))
    if count == 1:
        return compute(*inputs)
    split = [[None] * count if x is None else x.tensor_split(count) for x in inputs]
    results = [compute(*group) for group in zip(*split, strict=True)]
    return [None if x[0] is None else torch.cat(x) for x in zip(*results, strict=True)]


def in_cpu_groups(
    compute: Callable[..., Sequence[Any]], inputs: Sequence[Any], budget: float, margin: int = 0
) -> Sequence[Any]:
    """The same on a CPU alone, in groups that hold ``budget`` of the first input's second axis.

    ``margin`` is what a row costs beyond its length there.
    """
    if is_tracing() or not inputs[0].is_cpu:
        return compute(*inputs)
    return in_row_groups(compute, inputs, int(budget / max(inputs[0].shape[1] + margin, 1)))


def end_to_end(parts: Iterable[Tensor], length: int, source: Tensor) -> Tensor:
    """Join parts that are made from ``source`` into ``(batch, length)``, holding one at a time."""
    if is_tracing() or source.requires_grad or is_short(source, 1):
        return torch.cat(list(parts), 1)
    joined, start = source.new_empty(source.shape[0], length), 0
    for part in parts:
        stop = start + part.shape[1]
        joined[:, start:stop], start = part, stop
        del part
    return joined


def rectified(output: Tensor, *biases: Tensor) -> Tensor:
    """``relu(output + biases)``, in the memory of a layer's ``output`` if no gradient needs it."""
    if is_tracing() or output.requires_grad:
        return sum(biases, output).relu()
    for bias in biases:
        output += bias
    return output.relu_()
