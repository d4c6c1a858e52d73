"""The paper's front end: both detectors, twelve an octave."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from ..dsp.blocks import ceil_div
from ..dsp.module import Constant, ConstantModule
from ..dsp.pairs import POWER_FLOOR
from ..dsp.tracing import floored
from .filterbank import AperiodicityDetector, InstantaneousFrequency, QuickDetectors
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
        quick: use :class:`QuickDetectors` in place of the paper's two.

    Attributes:
        context: frames to either side that a result depends on.
        overhead: samples that the octaves' margins add to a row.
    """

    def __init__(self, octaves: range, hop: int, quick: bool = False) -> None:
        super().__init__()
        channel = torch.arange(CHANNELS_PER_OCTAVE).double()
        centres = 2 ** (channel / CHANNELS_PER_OCTAVE) / LONGEST_PERIOD
        self.packing = OctavePacking(octaves, hop)
        self.detectors = QuickDetectors(centres) if quick else PaperDetectors(centres)
        self.centres = Constant(centres.repeat(len(octaves)))
        self.log_centres = Constant(log_frequencies(octaves))
        self.hop, self.context = hop, ceil_div(MARGIN * self.packing.longest, hop)
        self.overhead = 2 * MARGIN * len(octaves)

    def forward(self, signal: Tensor) -> Channels:
        """Analyse ``(..., time)`` at the analysis rate into ``ceil(time / hop)`` frames."""
        frames = ceil_div(signal.shape[-1], self.hop)
        packed, instants = self.packing(signal.reshape(-1, signal.shape[-1]), frames)
        planes = self.packing.unpack(torch.stack(self.detectors(packed, instants)))
        frequency, residual, power = planes.reshape(3, *signal.shape[:-1], frames, -1).unbind()
        ratio = (frequency / self.centres.like(signal)).clamp(*FREQUENCY_LIMITS)
        # Silence leaves no residual, yet must not pass for a perfect tone.
        residual = floored(residual, RESIDUAL_FLOOR) + POWER_FLOOR / power
        return Channels(ratio.log() + self.log_centres.like(signal), residual, power)


class PaperDetectors(nn.Module):
    """The published pair, with the interface of :class:`QuickDetectors`."""

    def __init__(self, centres: Tensor) -> None:
        super().__init__()
        self.frequency = InstantaneousFrequency(centres)
        self.aperiodicity = AperiodicityDetector(centres)

    def forward(self, signal: Tensor, instants: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        frequency, power = self.frequency(signal, instants)
        return frequency, self.aperiodicity(signal).mT.index_select(1, instants).mT, power
