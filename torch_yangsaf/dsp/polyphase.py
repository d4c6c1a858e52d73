"""Polyphase rate changes as one convolution."""

import math
from collections.abc import Callable

import torch.nn.functional as F
from torch import Tensor

from .constants import Constant, ConstantModule, ramp
from .convolution import has_onednn
from .framing import excerpt, in_groups, overlapping
from .onnx import is_exporting_onnx
from .precision import product
from .windows import lowpass

# Output and input channels under which a convolution, or its backward pass, leaves the
# vector units idle.
MIN_OUTPUTS, MIN_INPUTS = 32, 16


class Polyphase(ConstantModule):
    """Evaluates a filtered signal at every ``down / up`` samples.

    The impulse ``response`` is a function of time in input samples, and ends at ``half_width``.
    """

    def __init__(
        self, up: int, down: int, response: Callable[[Tensor], Tensor], half_width: float
    ) -> None:
        super().__init__()
        group = 2 ** max(math.ceil(math.log2(max(MIN_OUTPUTS / up, MIN_INPUTS / down))), 0)
        self.up, self.down = up * group, down * group
        self.response, self.reach = response, math.ceil(half_width)
        self.width = math.ceil((self.down + 2 * self.reach) / self.down)
        source = ramp(self.width * self.down) - self.reach
        target = ramp(self.up) * down / up
        weights = response(target[:, None] - source).view(self.up, self.width, self.down)
        self.kernel = Constant(weights)

    def forward(self, signal: Tensor, start: int, length: int) -> Tensor:
        """Filter ``(batch, time)``, taken as zero outside its ends, into ``(batch, length)``.

        The first output lies on input sample ``start``, which may be negative.
        """
        return excerpt(self.at_least(signal, start, length), 0, length)

    def at_least(self, signal: Tensor, start: int, length: int) -> Tensor:
        """The same, without the copy that cuts the result down to ``length``."""
        return self.valid(excerpt(signal, *self.span(start, self.steps(length))))

    def steps(self, length: int) -> int:
        """Steps of ``self.up`` outputs that cover ``length``. A graph must know there are two."""
        return length // self.up + 2

    def span(self, start: int, steps: int) -> tuple[int, int]:
        """The input samples that ``steps * self.up`` outputs from sample ``start`` need."""
        first = start - self.reach
        return first, first + (steps + self.width - 1) * self.down

    def valid(self, signal: Tensor) -> Tensor:
        """Filter the samples of a :meth:`span`."""
        return filtered_in_blocks(signal, self.kernel.like(signal)).flatten(1)


def filtered_in_blocks(signal: Tensor, kernel: Tensor) -> Tensor:
    """``(batch, time)`` by ``(filters, width, step)`` gives ``(batch, steps, filters)``."""
    _, width, step = kernel.shape
    # ONNX would transpose both sides of a convolution, and CUDA would round the audio to 10 bits.
    if is_exporting_onnx() or not (signal.is_cpu and has_onednn()):
        return product(overlapping(signal, width * step, step), kernel.flatten(1).T)
    # In channels-last layout neither side of the convolution needs a copy.
    phases = in_groups(signal, step).mT.unsqueeze(2)
    return F.conv2d(phases, kernel.unsqueeze(1).permute(0, 3, 1, 2)).squeeze(2).mT


def oversampler(factor: int, cutoff: float, half_width: float, beta: float) -> Polyphase:
    """Low-passes and raises the rate, for reading with linear interpolation.

    ``cutoff`` is in cycles per input sample. The treble that linear
    interpolation loses on average is added here in advance.
    """

    def response(time: Tensor) -> Tensor:
        near = [lowpass(time + n / factor, cutoff, half_width, beta) for n in (0, 1, -1)]
        return (14 * near[0] - near[1] - near[2]) / 12

    return Polyphase(factor, 1, response, half_width + 1)
