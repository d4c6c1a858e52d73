"""Phase that does not drift in float32, and pulses along it."""

import math
from fractions import Fraction

import torch
import torch.nn.functional as F
from torch import Tensor

# Fixed point: steps of a hertz, and of a cycle in one frame's product and in the running sum.
HERTZ, PRODUCT, CYCLE = 2**8, 2**52, 2**36
# Cycles. Nearer to a pulse than this, the closed form would divide zero by zero.
NEAREST = 1e-6


def cycles_per_step(seconds: Fraction) -> int:
    """The constant that :func:`accumulated_cycles` needs for frames ``seconds`` apart."""
    return round(seconds * PRODUCT / HERTZ) % PRODUCT


def accumulated_cycles(hertz: Tensor, seconds: float, per_step: int) -> Tensor:
    """The integral of ``(batch, frames)``, linear between frames, less whole cycles.

    Nearly all of it is summed in integers. Only what rounding to them leaves over is
    summed as floats, and that carries the gradient.
    """
    steps = (hertz.detach() * (HERTZ / 2)).round()
    rest = hertz - steps / (HERTZ / 2)
    turns = (steps[:, 1:] + steps[:, :-1]).long() * per_step % PRODUCT // (PRODUCT // CYCLE)
    whole = (turns.cumsum(1) % CYCLE).to(hertz.dtype) / CYCLE
    cycles = whole + ((rest[:, 1:] + rest[:, :-1]) * (seconds / 2)).cumsum(1)
    return F.pad(torch.frac(cycles), (1, 0))


def equal_harmonics(cycles: Tensor, count: Tensor) -> Tensor:
    """``count`` harmonics, at a cost that does not depend on it; a fraction is one at part level::

    sum_{k=1..K} cos(2 pi k c) = sin((2 K + 1) pi c) / (2 sin(pi c)) - 1 / 2
    """
    angle = math.pi * (cycles - cycles.detach().round()).abs().clamp_min(NEAREST)
    whole = count.detach().floor()
    harmonics = torch.sin((2 * whole + 1) * angle) / (2 * angle.sin()) - 0.5
    return harmonics + (count - whole) * torch.cos((2 * whole + 2) * angle)
