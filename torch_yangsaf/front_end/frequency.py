"""The instantaneous frequency of a filter's output."""

import math

from torch import Tensor

from ..dsp.constants import Constant, ConstantModule


class InstantaneousFrequency(ConstantModule):
    """Flanagan's equation (section 3.1.1 and appendix A)::

        f_i = f_c + (Re X Im X' - Im X Re X') / (2 pi |X|^2)

    It needs no phase, and so no unwrapping. The ``centres`` ``f_c`` are in cycles per sample.
    """

    def __init__(self, centres: Tensor) -> None:
        super().__init__()
        self.scale = Constant(1 / (2 * math.pi * centres))

    def forward(self, output: Tensor, slope: Tensor, power: Tensor) -> Tensor:
        """``f_i / f_c`` from ``X``, ``X'`` and ``|X|^2``. All are ``(..., channels)``."""
        return 1 + self.scale.like(power) * (slope * output.conj()).imag / power
