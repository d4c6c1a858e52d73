"""Keeping a sound from starting early."""

from torch import Tensor

from ..dsp.constants import Constant, ConstantModule
from ..dsp.framing import differences
from ..dsp.power import add_floor
from ..dsp.windows import rising

# Seconds after a frame up to which a sound counts as begun.
LOOK_AHEAD = 0.001
# The gate starts to close where the past has this share of the power under the whole window.
THRESHOLD = 0.3
# Hz. The gain moves from that of the bass to that of the treble between these.
CROSSOVER = (500.0, 2000.0)


class OnsetGate(ConstantModule):
    """Lowers a frame whose window reaches ahead into a far louder sound::

        r = power up to the frame / power under the window
        gain = r ^ max(1 - r / THRESHOLD, 0)

    Such a frame would be heard as a pre-echo. In a steady sound ``r`` is about 1.
    """

    def __init__(self, sample_rate: int, size: int, hertz: Tensor) -> None:
        super().__init__()
        self.begun = size // 2 + round(LOOK_AHEAD * sample_rate)
        self.treble = Constant(rising(hertz, *CROSSOVER))

    def forward(self, windowed: Tensor) -> Tensor:
        """Log2 of the gain ``(batch, frames, bins)`` for segments ``(batch, frames, size)``."""
        bass, treble = self._log_gain(windowed), self._log_gain(differences(windowed))
        return bass + (treble - bass) * self.treble.like(windowed)

    def _log_gain(self, windowed: Tensor) -> Tensor:
        past, future = (x.sum(2, True) for x in windowed.square().tensor_split([self.begun], 2))
        ratio = add_floor(2 * past) / add_floor(past + future)
        return (1 - ratio / THRESHOLD).relu() * ratio.log2()
