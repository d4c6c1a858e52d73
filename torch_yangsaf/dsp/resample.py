"""Polyphase rate changes as one convolution."""

import math
from collections.abc import Callable

import torch
import torch.nn.functional as F
from torch import Tensor

from .blocks import excerpt
from .module import ConstantModule
from .windows import lowpass

# Output and input channels under which a convolution, or its backward pass, leaves the
# vector units idle.
MIN_OUTPUTS, MIN_INPUTS = 32, 16


class Polyphase(ConstantModule):
    """Evaluates a filtered signal at every ``down / up`` samples.

    Args:
        up, down: the rate is multiplied by ``up / down``.
        response: impulse response as a function of time in input samples. It
            may add a last axis to give several filters at once.
        half_width: where the response ends, in input samples.
    """

    kernel: Tensor

    def __init__(
        self, up: int, down: int, response: Callable[[Tensor], Tensor], half_width: float
    ) -> None:
        super().__init__()
        group = 2 ** max(math.ceil(math.log2(max(MIN_OUTPUTS / up, MIN_INPUTS / down))), 0)
        self.up, self.down = up * group, down * group
        self.reach = math.ceil(half_width)
        self.width = math.ceil((self.down + 2 * self.reach) / self.down)
        source = torch.arange(self.width * self.down, dtype=torch.float64) - self.reach
        target = torch.arange(self.up, dtype=torch.float64) * down / up
        weights = response(target[:, None] - source).reshape(self.up, len(source), -1)
        self.filters = weights.shape[-1]
        kernel = weights.permute(2, 0, 1).reshape(-1, 1, self.width, self.down)
        self.constant("kernel", kernel.permute(0, 3, 1, 2))

    def forward(self, signal: Tensor, start: int, length: int) -> Tensor:
        """Filter ``(batch, time)``, taken as zero outside its ends.

        Returns ``(batch, length * filters)``, the filters taking turns every
        ``self.up`` samples. The first output lies on input sample ``start``, which may be negative.
        """
        steps = -(-length // self.up) + self.width - 1
        first = start - self.reach
        output = self.valid(excerpt(signal, first, first + steps * self.down))
        return output if length % self.up == 0 else output[:, : length * self.filters]

    def valid(self, signal: Tensor) -> Tensor:
        """Filter a signal that starts ``reach`` early and is a multiple of ``down`` long."""
        # In channels-last layout neither side of the convolution needs a copy.
        phases = signal.reshape(len(signal), 1, -1, self.down).permute(0, 3, 1, 2)
        return F.conv2d(phases, self.kernel.to(signal)).permute(0, 2, 3, 1).flatten(1)


def oversampler(factor: int, cutoffs: list[float], half_width: float, beta: float) -> Polyphase:
    """Low-passes and raises the rate, for reading with linear interpolation.

    ``cutoffs`` are in cycles per input sample. The treble that linear
    interpolation loses on average is added here in advance.
    """

    def response(time: Tensor) -> Tensor:
        def shifted(by: float) -> Tensor:
            return torch.stack([lowpass(time + by, c, half_width, beta) for c in cutoffs], -1)

        return (14 * shifted(0) - shifted(1 / factor) - shifted(-1 / factor)) / 12

    return Polyphase(factor, 1, response, half_width + 1)
