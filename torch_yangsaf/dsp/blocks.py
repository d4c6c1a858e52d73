"""Cutting signals into overlapping pieces."""

import math
from collections.abc import Callable, Sequence

import torch
import torch.nn.functional as F
from torch import Tensor


def overlapping(signal: Tensor, size: int, step: int) -> Tensor:
    """``signal.unfold(-1, size, step)``, with a backward pass ten times faster.

    ``signal`` is ``(..., size + (count - 1) * step)``; returns ``(..., count, size)``.
    """
    if not signal.requires_grad:
        return signal.unfold(-1, size, step)
    count = (signal.shape[-1] - size) // step + 1
    unit = math.gcd(size, step)
    index = torch.arange(signal.shape[-1] // unit, device=signal.device)
    index = index.unfold(0, size // unit, step // unit).flatten()
    pieces = signal.unflatten(-1, (-1, unit)).index_select(-2, index)
    return pieces.view(*signal.shape[:-1], count, size)


def excerpt(signal: Tensor, start: int, stop: int) -> Tensor:
    """``signal[..., start:stop]``, with zeros where that reaches past either end."""
    if start == 0 and stop == signal.shape[-1]:
        return signal
    return F.pad(signal, (-start, stop - signal.shape[-1]))


def in_blocks(
    compute: Callable[[int, int], Sequence[Tensor]], total: int, core: int, margin: int
) -> Sequence[Tensor]:
    """Gives ``compute(0, total)`` from pieces, so that working memory stays flat.

    ``compute(start, stop)`` returns tensors whose last axis is a whole multiple
    of ``stop - start``, and looks no further than ``margin`` to either side.
    """
    if total <= core + 2 * margin:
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
