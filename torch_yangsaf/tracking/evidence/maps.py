"""Maps of evidence for each F0, from the fundamental and from the higher harmonics."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from ...core.units import TRACKER_HOP
from ...front_end.channels import Channels, CurvatureFrontEnd
from .harmonics import BINS_PER_CHANNEL, MATCH_COUNT, HarmonicEvidence
from .rumble import RumbleFilter
from .subframe_levels import OnsetLevels

# Frames that the filters reach to either side, for a grid from 40 Hz. Further out, the tails of
# the rumble filter and of the lowest channel together are 100 dB down.
FILTER_REACH = 8
# Maps for each channel: four from the front end, and each bin's matches.
MAP_COUNT = 4 + MATCH_COUNT * BINS_PER_CHANNEL


class Evidence(NamedTuple):
    """Inputs of the network, scaled to about unit size."""

    maps: Tensor  # (batch, frames, channels, MAP_COUNT), free of gain
    levels: Tensor  # (batch, bands, frames), log power
    onsets: Tensor  # (batch, frames, n), log power


class EvidenceMaps(nn.Module):
    """Puts the front end's maps and the harmonic evidence on one grid."""

    def __init__(self, octaves: range) -> None:
        super().__init__()
        self.rumble = RumbleFilter(octaves)
        self.front_end = CurvatureFrontEnd(octaves, TRACKER_HOP)
        self.harmonics = HarmonicEvidence(octaves)
        self.onsets = OnsetLevels()
        self.reach = FILTER_REACH * 2 ** -octaves[0]

    def forward(self, signal: Tensor, valid: Tensor) -> tuple[Evidence, Channels]:
        """Analyse ``(batch, frames * TRACKER_HOP)``; ``valid`` ``(batch, frames)`` is 1 inside."""
        inside = valid.unsqueeze(2)
        signal = self.rumble(signal) * inside.expand(-1, -1, TRACKER_HOP).flatten(1)
        channels, growth = self.front_end(signal)
        matches, band_power = self.harmonics(signal)
        share = channels.power / channels.power.sum(-1, keepdim=True)
        detuning = channels.log_frequency - self.front_end.log_centres.like(signal)
        # The floors hide differences that only synthetic signals show.
        maps = [
            0.4 * (100 * channels.residual + 1e-3).log(),
            0.4 * (300 * share + 1e-3).log(),
            2 * (1.5 * growth).tanh(),
            3 * detuning,
        ]
        planes = torch.cat([*(x.unsqueeze(0) for x in maps), *matches])
        return Evidence(planes.movedim(0, -1), band_power.log().mT, self.onsets(signal)), channels
