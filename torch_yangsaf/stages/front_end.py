"""The paper's front end: filterbank, instantaneous frequency and residual."""

import math
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from ..dsp.blocks import excerpt
from ..dsp.module import ConstantModule
from ..dsp.resample import Polyphase
from ..dsp.windows import lowpass, nuttall, taps
from .grid import (
    ANALYSIS_RATE,
    BASE_FREQUENCY,
    CENTS,
    CHANNELS_PER_OCTAVE,
    POWER_FLOOR,
    log_frequencies,
    to_hertz,
)

# Samples in a period of each octave's lowest channel, at that octave's rate.
LONGEST_PERIOD = 10
# Samples of silence around each octave; covers three filters in a row.
MARGIN = 64
# Variance of log F0 per unit of residual: the authors' scale of 64 dB, in cents.
VARIANCE_PER_RESIDUAL = (10 ** (64 / 20) / CENTS) ** 2
# -90 dB, under which float32 rounding would decide between channels.
RESIDUAL_FLOOR = 1e-9
# An instantaneous frequency is held within this ratio of its channel's centre.
FREQUENCY_LIMITS = (0.25, 2.0)


class Channels(NamedTuple):
    """What each channel sees. All are ``(..., frames, channels)``."""

    log_frequency: Tensor
    residual: Tensor
    power: Tensor


def channel_kernels(stride: int = 1, derivative: int = 0) -> Tensor:
    """``h`` or its derivative for one octave, as complex ``(12, taps)`` to correlate with."""
    centre = 2 ** (torch.arange(CHANNELS_PER_OCTAVE).double() / CHANNELS_PER_OCTAVE)
    centre = centre[:, None] / LONGEST_PERIOD
    time = -stride * taps(2 * LONGEST_PERIOD // stride)
    envelope = nuttall(time, 2 / centre) + 0j
    if derivative:
        envelope = nuttall(time, 2 / centre, 1) + 2j * math.pi * centre * envelope
    return stride * envelope * torch.exp(2j * math.pi * centre * time)


def _depthwise(x: Tensor, kernel: Tensor, bias: Tensor | None = None) -> Tensor:
    """A depthwise conv1d of ``(batch, 12, 1, time)``.

    Written with one row, as only conv2d keeps the channels-last layout, which is four times faster.
    """
    return F.conv2d(x, kernel.to(x), bias, 1, (0, kernel.shape[-1] // 2), 1, len(kernel))


class FrontEnd(ConstantModule):
    """Twelve detectors an octave (the paper's section 3.1 and appendices A and B).

    Each octave runs at its own rate, so all share twelve short kernels and go
    through each convolution together, laid end to end.

    Args:
        octaves: which octaves above 40 Hz to cover.
        hop: samples between frames.
        stride: the second filter reads every ``stride``-th output of the first.
            1 is the paper's detector; 4 is a coarse one at a quarter of the cost.
    """

    first: Tensor
    at_frames: Tensor
    offsets: Tensor
    second_real: Tensor
    second_imag: Tensor
    smoothing: Tensor
    centres: Tensor
    floor: Tensor
    least: Tensor
    log_centres: Tensor
    steps: Tensor
    earlier: Tensor
    margins: Tensor

    def __init__(self, octaves: range, hop: int, stride: int = 1) -> None:
        super().__init__()
        self.octaves, self.hop, self.stride = len(octaves), hop, stride
        top_rate = round(BASE_FREQUENCY * 2 ** octaves[-1] * LONGEST_PERIOD)
        self.up = top_rate // ANALYSIS_RATE
        self.upsample = (
            Polyphase(self.up, 1, lambda time: lowpass(time, 0.5, 16, 8), 16)
            if self.up > 1
            else None
        )
        self.halve = Polyphase(1, 2, lambda time: lowpass(time, 0.25, 21, 9), 21)
        plain, slope = channel_kernels(), channel_kernels(derivative=1)
        first = torch.cat([plain.real, plain.imag, slope.real, slope.imag])
        # Eight idle filters make 32, which a CPU runs faster than 24.
        phases = F.pad(first[: 2 * CHANNELS_PER_OCTAVE], (0, -first.shape[1] % stride, 0, 8))
        self.constant("first", phases.unflatten(1, (-1, stride)).mT.contiguous())
        self.constant("at_frames", first)
        self.constant("offsets", torch.arange(first.shape[1]))
        second = channel_kernels(stride)[:, None, None]
        self.constant("second_real", second.real)
        self.constant("second_imag", second.imag)
        self.constant("smoothing", second.abs() / second.abs().sum(-1, keepdim=True))
        centres = to_hertz(log_frequencies(range(1))) / BASE_FREQUENCY / LONGEST_PERIOD
        self.constant("centres", 2 * math.pi * centres[:, None])
        self.constant("floor", torch.tensor(POWER_FLOOR))
        self.constant("least", torch.full((CHANNELS_PER_OCTAVE,), RESIDUAL_FLOOR))
        self.constant("log_centres", log_frequencies(octaves))
        # Where frames lie in the packed signal, in fractions of the lowest octave's sample.
        octave, fractions = torch.arange(self.octaves), 2 ** (self.octaves - 1)
        self.constant("steps", hop * self.up * 2**octave)
        self.constant("earlier", 2**octave - 1)
        margins = (2 * octave + 1) * MARGIN - 2 * LONGEST_PERIOD
        self.constant("margins", margins * fractions + stride * fractions // 2)

    def forward(self, signal: Tensor) -> Channels:
        """Analyse ``(..., time)`` at the analysis rate into ``ceil(time / hop)`` frames."""
        frames = -(-signal.shape[-1] // self.hop)
        shape = (*signal.shape[:-1], frames, self.octaves * CHANNELS_PER_OCTAVE)
        packed, instants = self._pack(signal.reshape(-1, signal.shape[-1]), frames)
        # A stride as input channels: the same sums, with a far faster backward pass.
        outputs = F.conv1d(packed.unflatten(1, (-1, self.stride)).mT, self.first.to(signal))
        # The derivative is needed at the frames only.
        index = self.offsets.to(signal.device).add(instants.unsqueeze(1), alpha=self.stride)
        around = packed.gather(1, index.view(1, -1).expand(len(packed), -1)).view(-1, *index.shape)
        real, imag, real_slope, imag_slope = (self.at_frames.to(signal) @ around.mT).chunk(4, 1)
        power = self._power(real, imag)
        turning = torch.addcmul(real * imag_slope, imag, real_slope, value=-1)  # Flanagan
        ratio = (turning / (power * self.centres.to(signal))).clamp(*FREQUENCY_LIMITS)
        log_ratio, power = (x.transpose(1, 2).reshape(shape) for x in (ratio.log(), power))
        residual = self._residual(outputs).index_select(1, instants).view(shape)
        # Silence leaves no residual, yet must not pass for a perfect tone.
        residual = torch.addcdiv(residual, self.floor.to(signal), power)
        return Channels(log_ratio + self.log_centres.to(signal), residual, power)

    def _pack(self, signal: Tensor, frames: int) -> tuple[Tensor, Tensor]:
        """Lay the octaves end to end, lowest first; find each one's output nearest each frame."""
        divisors = [2**octave for octave in reversed(range(self.octaves))]
        # One unit of the top octave is one output of the first filter in the lowest.
        unit = self.stride * divisors[0]
        length = -(-frames * self.hop * self.up // unit) * unit
        if self.upsample is None:
            levels = [excerpt(signal, -MARGIN, length + MARGIN)]
        else:
            levels = [self.upsample(signal, -MARGIN // self.up, length + 2 * MARGIN)]
        for divisor in reversed(divisors[:-1]):
            levels.insert(0, self.halve(levels[0], -MARGIN, length // divisor + 2 * MARGIN))
        starts = self.margins.to(signal.device).add(self.earlier.to(signal.device), alpha=length)
        frame = torch.arange(frames, device=signal.device).unsqueeze(1)
        instants = torch.addcmul(starts, frame, self.steps.to(signal.device)) // unit
        return torch.cat(levels, -1), instants.flatten()

    def _residual(self, outputs: Tensor) -> Tensor:
        """``a_ks`` ``(batch, time, 12)`` from the first filter's outputs."""
        real, imag = (
            part.contiguous(memory_format=torch.channels_last)
            for part in outputs.unsqueeze(2).split(CHANNELS_PER_OCTAVE, 1)[:2]
        )
        scale = self._power(real, imag).rsqrt()
        real, imag = real * scale, imag * scale
        twice_real = _depthwise(real, self.second_real).sub_(_depthwise(imag, self.second_imag))
        twice_imag = _depthwise(imag, self.second_real).add_(_depthwise(real, self.second_imag))
        scale = self._power(twice_real, twice_imag).rsqrt()
        real = torch.addcmul(real, twice_real, scale, value=-1)
        imag = torch.addcmul(imag, twice_imag, scale, value=-1)
        squared = (real * real).addcmul_(imag, imag)
        return _depthwise(squared, self.smoothing, self.least.to(real)).flatten(2).transpose(1, 2)

    def _power(self, real: Tensor, imag: Tensor) -> Tensor:
        return torch.addcmul(self.floor.to(real), real, real).addcmul_(imag, imag)
