"""The paper's front end: both detectors, twelve an octave."""

from typing import NamedTuple

import torch
from torch import Tensor

from ..dsp.blocks import ceil_div
from ..dsp.module import Constant, ConstantModule
from ..dsp.pairs import POWER_FLOOR
from ..dsp.tracing import floored
from .filterbank import AperiodicityDetector, InstantaneousFrequency
from .grid import CENTS, CHANNELS_PER_OCTAVE, log_frequencies
from .octaves import LONGEST_PERIOD, MARGIN, OctavePacking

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


class FrontEnd(ConstantModule):
    """Instantaneous frequency and residual in every channel (section 3.1).

    Args:
        octaves: which octaves above 40 Hz to cover.
        hop: samples between frames.
        stride: see :class:`AperiodicityDetector`.

    Attributes:
        context: frames to either side that a result depends on.
    """

    def __init__(self, octaves: range, hop: int, stride: int = 1) -> None:
        super().__init__()
        self.hop, self.stride = hop, stride
        channel = torch.arange(CHANNELS_PER_OCTAVE).double()
        centres = 2 ** (channel / CHANNELS_PER_OCTAVE) / LONGEST_PERIOD
        self.packing = OctavePacking(octaves, hop, stride)
        self.frequency = InstantaneousFrequency(centres)
        self.aperiodicity = AperiodicityDetector(centres, stride)
        self.centres = Constant(centres.repeat(len(octaves)))
        self.log_centres = Constant(log_frequencies(octaves))
        self.context = ceil_div(MARGIN * self.packing.period // stride, hop)

    def forward(self, signal: Tensor) -> Channels:
        """Analyse ``(..., time)`` at the analysis rate into ``ceil(time / hop)`` frames."""
        frames = ceil_div(signal.shape[-1], self.hop)
        packed, places = self.packing(signal.reshape(-1, signal.shape[-1]), frames)
        frequency, power = self.frequency(packed, places * self.stride)
        residual = self.aperiodicity(packed).mT.index_select(1, places)
        shape = (*signal.shape[:-1], frames, self.packing.count * CHANNELS_PER_OCTAVE)
        frequency, power, residual = (x.reshape(shape) for x in (frequency.mT, power.mT, residual))
        ratio = (frequency / self.centres.like(signal)).clamp(*FREQUENCY_LIMITS)
        # Silence leaves no residual, yet must not pass for a perfect tone.
        residual = floored(residual, RESIDUAL_FLOOR) + POWER_FLOOR / power
        return Channels(ratio.log() + self.log_centres.like(signal), residual, power)
