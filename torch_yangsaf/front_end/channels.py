"""The front end: a filterbank and both detectors, twelve an octave."""

from typing import NamedTuple

import torch
from torch import Tensor

from ..core.units import CENTS, CHANNELS_PER_OCTAVE, log_frequencies
from ..dsp.constants import Constant, ConstantModule, ramp
from ..dsp.framing import in_groups
from ..dsp.power import POWER_FLOOR, add_floor, power_of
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
    """Instantaneous frequency and residual in each channel, every ``hop`` samples (section 3.1)."""

    derivatives: int

    def __init__(self, octaves: range, hop: int) -> None:
        super().__init__()
        self.centres = 2 ** (ramp(CHANNELS_PER_OCTAVE) / CHANNELS_PER_OCTAVE) / LONGEST_PERIOD
        self.octaves = OctaveSplitter(octaves, hop)
        self.filterbank = Filterbank(self.centres, self.derivatives)
        self.frequency = InstantaneousFrequency(self.centres.repeat(len(octaves)))
        self.log_centres = Constant(log_frequencies(octaves))
        self.context = self.octaves.context

    def _channels(self, outputs: list[Tensor], power: Tensor, residual: Tensor) -> Channels:
        ratio = self.frequency(outputs[0], outputs[1], power).clamp(*FREQUENCY_LIMITS)
        # Silence leaves no residual, yet must not pass for a perfect tone.
        residual = add_floor(residual, RESIDUAL_FLOOR) + POWER_FLOOR / power
        return Channels(ratio.log() + self.log_centres.like(power), residual, power)

    def _filter(self, octaves: list[Octave]) -> list[Tensor]:
        """``X`` and its derivatives, complex ``(batch, frames, channels)`` each."""
        # One convolution serves all octaves, if the samples under their frames lie end to end.
        size = 2 * self.filterbank.reach + 1
        segments = torch.cat([octave.under_frames(size) for octave in octaves], 2)
        outputs = self.filterbank(segments.flatten(1), stride=size)
        by_frame = (torch.view_as_real(x).transpose(1, 2) for x in outputs)
        by_octave = (in_groups(x, len(octaves), 1).unbind(2) for x in by_frame)
        return [torch.view_as_complex(torch.cat(x, 2)) for x in by_octave]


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
        return self._channels(outputs, add_floor(power_of(outputs[0])), self._residual(octaves))

    def _residual(self, octaves: list[Octave]) -> Tensor:
        reach, residuals = self.first_filter.reach + self.aperiodicity.reach, []
        for octave in octaves:
            (output,) = self.first_filter(octave.around_frames(reach))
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
        """Also gives each channel's growth of log amplitude in a period."""
        output, slope, curvature = outputs = self._filter(self.octaves(signal))
        power = add_floor(power_of(output))
        residual = self.aperiodicity(output, slope, curvature, power)
        channels = self._channels(outputs, power, residual)
        return channels, (slope * output.conj()).real / power * self.periods.like(power)
