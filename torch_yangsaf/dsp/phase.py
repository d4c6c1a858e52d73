"""Phase that does not drift in float32."""

from fractions import Fraction

import torch
import torch.nn.functional as F
from torch import Tensor

# Fixed point: steps of a hertz, and of a cycle in one frame's product and in the running sum.
HERTZ, PRODUCT, CYCLE = 2**8, 2**52, 2**36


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
