"""Keeping a sound from starting early."""

import torch
from torch import Tensor

from ..dsp.complex import POWER_FLOOR
from ..dsp.constants import Constant, ConstantModule, ramp
from ..dsp.framing import differences
from ..dsp.tracing import add_floor
from ..dsp.windows import rising

# Seconds after a frame up to which a sound counts as begun.
LOOK_AHEAD = 0.001
# The gate starts to close where the past has this share of the power under the whole window.
THRESHOLD = 0.3
# Hz. The gain moves from that of the bass to that of the treble between these.
CROSSOVER = (500.0, 2000.0)
# Samples whose power is summed before it is weighted. A segment holds a whole number of them.
BLOCK = 8


class OnsetGate(ConstantModule):
    """Lowers a frame whose window reaches ahead into a far louder sound::

        r = power up to the frame / power under the window
        gain = r ^ max(1 - r / THRESHOLD, 0)

    Such a frame would be heard as a pre-echo. In a steady sound ``r`` is about 1.

    Args:
        hertz: the frequencies of the envelope's bins.
    """

    def __init__(self, sample_rate: int, size: int, hertz: Tensor) -> None:
        super().__init__()
        time = (ramp(size // BLOCK) + 0.5) * BLOCK - size // 2
        self.begun = Constant((0.5 + (LOOK_AHEAD * sample_rate - time) / BLOCK).clamp(0, 1))
        self.treble = Constant(rising(hertz, *CROSSOVER))

    def forward(self, windowed: Tensor) -> Tensor:
        """The log gain ``(batch, frames, bins)`` for segments ``(batch, frames, size)``."""
        blocks = windowed.unflatten(2, (-1, BLOCK))
        power = torch.stack([blocks.square().sum(3), differences(blocks).square().sum(3)], 2)
        past = 2 * (power * self.begun.like(power)).sum(3)
        ratio = add_floor(past, POWER_FLOOR) / add_floor(power.sum(3), POWER_FLOOR)
        closed = (1 - ratio / THRESHOLD).relu()
        bass, treble = (closed * ratio.log()).chunk(2, 2)
        return torch.lerp(bass, treble, self.treble.like(ratio))
