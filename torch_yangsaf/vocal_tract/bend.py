"""How far a moving vocal tract bends the frequencies of the harmonics."""

import math

import torch
from torch import Tensor

from ..core.units import CENTS
from ..dsp.constants import Constant, ConstantModule, ramp, table
from ..dsp.convolution import LocalMean
from ..dsp.precision import product

# Periods in which the changes of a vocal tract's cepstrum fall off: formants, and its slope.
DECAYS = (0.25, 0.1)
# Variance of a harmonic's growth that no vocal tract explains, against that of what one does.
UNEXPLAINED = 0.005
# Measured frames to either side over which the bend's power is taken.
POWER_REACH = 10
# The bend is halved at this multiple of its noise's power, and at the model's own error.
NOISE_MARGIN, MODEL_ERROR = 1.2, 0.25 / CENTS


def _hilbert(harmonics: int) -> Tensor:
    """The likeliest change of each harmonic's phase, for a change of each one's log amplitude."""
    quefrency = (ramp(256) + 0.5) / 256
    angle = 2 * math.pi * ramp(1, harmonics + 1)[:, None] * quefrency
    changes = (-quefrency / table(DECAYS)[:, None]).softmax(1).mean(0) * angle.cos()
    covariance = angle.cos() @ changes.T + UNEXPLAINED * torch.diag(angle.new_ones(harmonics))
    return -angle.sin() @ changes.T @ (covariance + 100).inverse()  # any overall level may come


class FormantBend(ConstantModule):
    """The error that moving formants put into a mix of the harmonics' frequencies.

    A vocal tract has minimum phase, so its phase is the Hilbert transform of its log gain, and
    so are their changes. A detector gives both at once, as ``X' / X = growth + j detuning``::

        bend = sum_k b_k / k (Hilbert transform of the growth)_k

    It counts only as far as it stands out from its noise, so a steady voice loses nothing::

        bend r^3 / (1 + r^3),   r = local mean of bend^2 / (margin variance + error^2)
    """

    def __init__(self, harmonics: int) -> None:
        super().__init__()
        self.transposed, self.mean = Constant(_hilbert(harmonics).T), LocalMean(POWER_REACH)

    def forward(self, growth: Tensor, variance: Tensor, weights: Tensor, valid: Tensor) -> Tensor:
        """From ``(batch, harmonics, frames)`` to ``(batch, frames)``. A weight is ``b_k / k``."""
        gains = product(self.transposed.like(growth), weights)
        bend, noise = (gains * growth).sum(1), (gains**2 * variance).sum(1)
        excess = valid * bend**2 / (NOISE_MARGIN * noise + MODEL_ERROR**2)
        ratio = self.mean(excess.unsqueeze(2)).squeeze(2)
        return bend - bend / (1 + ratio**3)
