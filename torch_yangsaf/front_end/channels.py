"""The front end: a filterbank and both detectors, twelve an octave."""

from typing import NamedTuple

import torch
from torch import Tensor

from ..core.units import CENTS, CHANNELS_PER_OCTAVE, log_frequencies
from ..dsp.complex import POWER_FLOOR, Complex
from ..dsp.constants import Constant, ConstantModule, ramp
from ..dsp.framing import in_groups
from ..dsp.tracing import add_floor
from .filterbank import Filterbank
from .frequency import InstantaneousFrequency
from .octaves import LONGEST_PERIOD, Octave, OctaveSplitter
from .residual import AperiodicityDetector, CurvatureDetector

# Variance of log F0 per unit of residual: the authors' scale of 64 dB, in cents.
VARIANCE_PER_RESIDUAL = (10 ** (64 / 20) / CENTS) ** 2
# -90 dB, under which float32 rounding would decide between channels.
RESIDUAL_FLOOR = 1e-9
# An instantaneous frequency is held within this ratio of its channel's centre.
FREQUENCY_LIMITS = (0.25, 2.0)


class Channels(NamedTuple):
    """What each channel sees. All are ``(batch, frames, channels)``."""

    log_frequency: Tensor
    residual: Tensor
    power: Tensor


class FrontEnd(ConstantModule):
    """Instantaneous frequency and residual in every channel (section 3.1).

    Args:
        octaves: which octaves above 40 Hz to cover.
        hop: samples between frames.

    Attributes:
        context: frames to either side that a result depends on.
    """

    derivatives: int

    def __init__(self, octaves: range, hop: int) -> None:
        super().__init__()
        self.centres = 2 ** (ramp(CHANNELS_PER_OCTAVE) / CHANNELS_PER_OCTAVE) / LONGEST_PERIOD
        self.octaves = OctaveSplitter(octaves, hop)
        self.filterbank = Filterbank(self.centres, self.derivatives)
        self.frequency = InstantaneousFrequency(self.centres.repeat(len(octaves)))
        self.log_centres = Constant(log_frequencies(octaves))
        self.context = self.octaves.context

    def _channels(self, outputs: list[Complex], power: Tensor, residual: Tensor) -> Channels:
        ratio = self.frequency(outputs[0], outputs[1], power).clamp(*FREQUENCY_LIMITS)
        # Silence leaves no residual, yet must not pass for a perfect tone.
        residual = add_floor(residual, RESIDUAL_FLOOR) + POWER_FLOOR / power
        return Channels(ratio.log() + self.log_centres.like(power), residual, power)

    def _filter(self, octaves: list[Octave]) -> list[Complex]:
        """``X`` and its derivatives, ``(batch, frames, channels)`` each."""
        # One convolution serves all octaves, if the samples under their frames lie end to end.
        size = 2 * self.filterbank.reach + 1
        segments = torch.cat([octave.under_frames(size) for octave in octaves], 2)
        outputs = in_groups(self.filterbank(segments.flatten(1), size), len(octaves))
        by_octave = outputs.permute(4, 1, 0, 3, 2).unbind()  # (parts, batch, frames, channels) each
        parts = torch.cat(by_octave, 3).unbind()
        return [Complex(*parts[first : first + 2]) for first in range(0, len(parts), 2)]


class PaperFrontEnd(FrontEnd):
    """With the published aperiodicity detector, which needs ``X`` at every sample."""

    derivatives = 1

    def __init__(self, octaves: range, hop: int) -> None:
        super().__init__(octaves, hop)
        self.first_filter = Filterbank(self.centres)
        self.aperiodicity = AperiodicityDetector(self.centres)

    def forward(self, signal: Tensor) -> Channels:
        """Analyse ``(batch, frames * hop)`` at the analysis rate."""
        octaves = self.octaves(signal)
        outputs = self._filter(octaves)
        return self._channels(outputs, outputs[0].power(), self._residual(octaves))

    def _residual(self, octaves: list[Octave]) -> Tensor:
        reach, residuals = self.first_filter.reach + self.aperiodicity.reach, []
        for octave in octaves:
            output = Complex(*self.first_filter(octave.around_frames(reach)).unbind(1))
            residuals.append(self.aperiodicity(output, octave.hop).mT)
        return torch.cat(residuals, 2)


class CurvatureFrontEnd(FrontEnd):
    """The default's, which filters at its frames alone."""

    derivatives = 2

    def __init__(self, octaves: range, hop: int) -> None:
        super().__init__(octaves, hop)
        self.aperiodicity = CurvatureDetector(self.centres.repeat(len(octaves)))
        self.periods = Constant(1 / self.centres.repeat(len(octaves)))

    def forward(self, signal: Tensor) -> tuple[Channels, Tensor]:
        """Analyse ``(batch, frames * hop)`` at the analysis rate.

        The second result is each channel's growth of log amplitude in a period.
        """
        output, slope, bend = outputs = self._filter(self.octaves(signal))
        power = output.power()
        log_slope = slope.over(output, power)
        residual = self.aperiodicity(output, log_slope, bend, power)
        return self._channels(outputs, power, residual), log_slope.real * self.periods.like(power)
