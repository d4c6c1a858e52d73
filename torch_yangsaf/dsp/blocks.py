"""Cutting signals into overlapping pieces."""

import math
from collections.abc import Callable, Sequence

import torch
import torch.nn.functional as F
from torch import Tensor

from .tracing import is_tracing


def ceil_div(count: int, size: int) -> int:
    """``ceil(count / size)`` without a negative number, which exporters may round wrongly."""
    return (count + size - 1) // size


def overlapping(signal: Tensor, size: int, step: int) -> Tensor:
    """``signal.unfold(-1, size, step)``, with a backward pass ten times faster.

    ``signal`` is ``(..., size + (count - 1) * step)``; returns ``(..., count, size)``.
    """
    if not (signal.requires_grad or is_tracing()):
        return signal.unfold(-1, size, step)
    unit = math.gcd(size, step)
    starts = torch.arange((signal.shape[-1] - size) // step + 1, device=signal.device)
    index = starts[:, None] * (step // unit) + torch.arange(size // unit, device=signal.device)
    pieces = signal.unflatten(-1, (-1, unit)).index_select(-2, index.flatten())
    return pieces.view(*signal.shape[:-1], index.shape[0], size)


def excerpt(signal: Tensor, start: int, stop: int) -> Tensor:
    """``signal[..., start:stop]``, with zeros where that reaches past either end."""
    if is_tracing():
        # Padding by a free amount would make the graph ask for that amount's sign.
        index = torch.arange(stop - start, device=signal.device) + (start + 1)
        return F.pad(signal, (1, 1)).index_select(-1, index.clamp(0, signal.shape[-1] + 1))
    if start == 0 and stop == signal.shape[-1]:
        return signal
    return F.pad(signal, (-start, stop - signal.shape[-1]))


def in_blocks(
    compute: Callable[[int, int], Sequence[Tensor]], total: int, core: int, margin: int
) -> Sequence[Tensor]:
    """Gives ``compute(0, total)`` from pieces, so that working memory stays flat.

    ``compute(start, stop)`` returns tensors whose last axis is a whole multiple
    of ``stop - start``, and looks no further than ``margin`` to either side.
    A graph takes any length, so it is recorded in one piece.
    """
    if is_tracing() or total <= core + 2 * margin:
        return compute(0, total)
    joined: list[Tensor] = []
    for first in range(0, total, core):
        last = min(first + core, total)
        start, stop = max(first - margin, 0), min(last + margin, total)
        for number, part in enumerate(compute(start, stop)):
            per = part.shape[-1] // (stop - start)
            if first == 0:
                # Filled in place: many small survivors would fragment the heap.
                joined.append(part.new_empty(*part.shape[:-1], total * per))
            kept = part[..., (first - start) * per : (last - start) * per]
            joined[number][..., first * per : last * per] = kept
    return joined
