"""Window and filter shapes, as functions of continuous time in float64."""

import math

import torch
from torch import Tensor

from .constants import ramp

# Nuttall (1981), table II, item 11: the paper's window.
NUTTALL = (0.338946, 0.481973, 0.161054, 0.018027)
# A parabola of this height, plus so much of its square, is nearest to a cosine with a peak of 1.
HEIGHT = 0.773
BULGE = (1 - HEIGHT) / HEIGHT**2


def nuttall(time: Tensor, half_width: Tensor | float, derivative: int = 0) -> Tensor:
    """The window with support ``±half_width`` and unit area, or a derivative of it."""
    total = torch.zeros_like(time / half_width)
    for order, weight in enumerate(NUTTALL):
        rate = math.pi * order / half_width
        angle = rate * time + derivative * math.pi / 2
        total = total + weight * rate**derivative * torch.cos(angle)
    return total * (time.abs() < half_width) / (2 * half_width * NUTTALL[0])


def hann(time: Tensor, half_width: Tensor | float) -> Tensor:
    """The window with support ``±half_width`` and a peak of 1."""
    return torch.cos(math.pi / 2 * time / half_width) ** 2 * (time.abs() < half_width)


def parabolic_hann(time: Tensor, half_width: Tensor) -> Tensor:
    """Within 0.001 of :func:`hann`, in a third of the time that ``cos`` takes on an AMD CPU::

    w = (p + BULGE p^2)^2,   p = HEIGHT max(1 - (time / half_width)^2, 0)
    """
    parabola = (HEIGHT - time**2 * (HEIGHT / half_width**2)).relu()
    return torch.addcmul(parabola, parabola, parabola, value=BULGE) ** 2


def lowpass(time: Tensor, cutoff: float, half_width: float, beta: float) -> Tensor:
    """A Kaiser-windowed sinc. ``cutoff`` is in cycles per unit of ``time``."""
    inside = (1 - (time / half_width) ** 2).clamp_min(0)
    window = torch.i0(beta * inside.sqrt()) / torch.i0(time.new_tensor(beta))
    return 2 * cutoff * torch.sinc(2 * cutoff * time) * window * (inside > 0)


def taps(reach: int) -> Tensor:
    """The integers from ``-reach`` to ``reach`` in float64."""
    return ramp(-reach, reach + 1)


def lagrange(nodes: Tensor, points: Tensor) -> Tensor:
    """Weights ``(nodes, points)`` of the polynomial through values at ``nodes``."""
    same = nodes[:, None] == nodes
    gaps = (nodes[:, None] - nodes).masked_fill(same, 1)
    factors = (points - nodes[:, None]) / gaps[..., None]
    return factors.masked_fill(same[..., None], 1).prod(1)


def rising(values: Tensor, start: float, end: float) -> Tensor:
    """0 up to ``start``, 1 from ``end``, and a straight line between them."""
    return ((values - start) / (end - start)).clamp(0, 1)
