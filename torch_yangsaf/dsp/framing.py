"""Cutting signals into excerpts and overlapping segments."""

import functools
import itertools
import math

import torch
import torch.nn.functional as F
from torch import Tensor

from .onnx import is_exporting_onnx, nodes
from .tracing import is_eager_on_a_cpu, is_tracing


def ceil_div(count: int, size: int) -> int:
    """``ceil(count / size)`` without a negative number, which exporters may round wrongly."""
    return (count + size - 1) // size


def multiples(start: int, stop: int, step: int, like: Tensor, offset: int = 0) -> Tensor:
    """``offset + arange(start, stop) * step`` on the device of ``like``.

    It counts by a sum, because before torch 2.13 Inductor may multiply an ``arange`` in 32 bits.
    """
    counted = torch.arange(stop - start, device=like.device).clamp_max(1).cumsum(0)
    return counted * step + (offset + start * step)


def in_groups(values: Tensor, size: int, dim: int = -1) -> Tensor:
    """Split axis ``dim`` into ``(groups, size)``.

    An exporter cannot prove that a free length divides evenly, and would refuse a reshape.
    """
    if is_exporting_onnx():
        return nodes.in_groups(values, size, dim)
    if is_tracing():
        return values.unfold(dim, size, size).movedim(-1, dim % values.dim() + 1)
    return torch.unflatten(values, dim, (-1, size))


def overlapping(signal: Tensor, size: int, step: int) -> Tensor:
    """``signal.unfold(-1, size, step)``, by copying whole blocks where that is faster.

    It is so in ONNX Runtime, and ten times so in a CPU's backward pass.

    ``signal`` is ``(..., size + (count - 1) * step)``; returns ``(..., count, size)``.
    """
    if not (is_exporting_onnx() or (signal.requires_grad and is_eager_on_a_cpu(signal))):
        return signal.unfold(-1, size, step)
    unit, count = math.gcd(size, step), (signal.shape[-1] - size) // step + 1
    starts = multiples(0, count, step // unit, signal)
    index = (starts[:, None] + torch.arange(size // unit, device=signal.device)).flatten()
    units = in_groups(signal, unit).index_select(-2, index)
    return units.view(*signal.shape[:-1], count, size)


def centred_segments(signal: Tensor, size: int, hop: int) -> Tensor:
    """``(..., frames * hop)`` as ``(..., frames, size)``, each around its frame's first sample."""
    return overlapping(excerpt(signal, -size // 2, signal.shape[-1] - hop + size // 2), size, hop)


def overlap_added(segments: Tensor, hop: int) -> Tensor:
    """The sum of :func:`centred_segments` in their places. They are an even number of hops long."""
    frames, parts = segments.shape[-2], segments.shape[-1] // hop
    padded = in_groups(F.pad(segments, (0, 0, parts // 2, parts // 2)), hop).unbind(-2)
    placed = [x.narrow(-2, parts - number, frames) for number, x in enumerate(padded)]
    return functools.reduce(torch.add, placed).flatten(-2)


def segments_at(signal: Tensor, starts: Tensor, size: int) -> Tensor:
    """``(batch, time)`` as ``(batch, starts, size)``."""
    if is_tracing() or signal.requires_grad:  # the fast way's backward pass holds every window
        return signal[:, starts[:, None] + torch.arange(size, device=signal.device)]
    return signal.unfold(1, size, 1)[:, starts]


def fast_size(least: float) -> int:
    """The next even length with two significant bits after the first, which transforms fast."""
    unit = 2 ** max(int(math.log2(least)) - 2, 1)
    return int(unit * math.ceil(least / unit))


def smooth_size(least: float) -> int:
    """The next multiple of 32 with no prime factor over 7: as fast, and often shorter."""
    return next(n for n in itertools.count(32 * math.ceil(least / 32), 32) if 210**20 % n == 0)


def excerpt(signal: Tensor, start: int, stop: int) -> Tensor:
    """``signal[..., start:stop]``, with zeros where that reaches past either end."""
    if is_exporting_onnx():
        return nodes.excerpt(signal, start, stop)
    if is_tracing():
        # Padding by a free amount would make the graph ask for that amount's sign. And a `clamp`
        # in place of the mask stops Inductor 2.13.
        index = torch.arange(stop - start, device=signal.device) + start
        inside = (index >= 0) & (index < signal.shape[-1])
        return F.pad(signal, (1, 0)).index_select(-1, torch.where(inside, index + 1, 0))
    size = signal.shape[-1]
    if 0 <= start <= stop <= size:
        return signal if stop - start == size else signal[..., start:stop]
    return F.pad(signal, (-start, stop - size))


def differences(values: Tensor) -> Tensor:
    """``values.diff()``, which would pin a free length in a graph."""
    return values[..., 1:] - values[..., :-1]
