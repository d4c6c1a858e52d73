"""Maps of evidence for each F0, from the fundamental and from the higher harmonics."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from ..dsp.blocks import excerpt, overlapping
from ..dsp.module import ConstantModule
from ..dsp.spectra import squared_magnitude
from ..dsp.windows import taps
from .front_end import Channels, FrontEnd
from .grid import ANALYSIS_RATE, POWER_FLOOR, TRACKER_HOP, log_frequencies, to_hertz
from .probability import ProbabilityMap

# Hann windows in samples (22.5, 42.5 and 75 ms): short for onsets, long for low voices.
WINDOW_LENGTHS = (144, 272, 480)
# Each window's transform, of which the first bins are kept: to 3.2, 2.1 and 1.6 kHz.
FFT_SIZES, SPECTRUM_BINS = (256, 384, 512), 128
# Candidates per front-end channel, for 24 an octave.
BINS_PER_CHANNEL = 2
# Harmonics that the template rewards. No subharmonic of a voice can match two of them.
TEMPLATE_HARMONICS = (1, 2, 3, 5, 7, 11, 13)
# The cosine transform fades around this harmonic, where the grid gets too coarse.
COSINE_FADE = 9
# Hz. Edges of the bands whose levels tell vowels from rumble and from fricatives.
LEVEL_EDGES = (0, 75, 400, 1200, 3300)
# Maps for each channel: four from the front end, and two per window and bin.
MAP_COUNT = 4 + 2 * len(WINDOW_LENGTHS) * BINS_PER_CHANNEL


class Evidence(NamedTuple):
    """Inputs of the combiner, scaled to about unit size."""

    maps: Tensor  # (..., frames, channels, MAP_COUNT), free of gain
    levels: Tensor  # (..., frames, bands), log power


def _templates(octaves: range, frequency: Tensor) -> tuple[Tensor, Tensor]:
    """Prime-harmonic and cosine templates ``(..., spectrum, bins)``, lower bins first."""
    candidates = log_frequencies(octaves, BINS_PER_CHANNEL).view(-1, BINS_PER_CHANNEL).T.flatten()
    harmonic = frequency[..., None] / to_hertz(candidates)
    wave = torch.cos(2 * math.pi * harmonic)
    prime = torch.zeros_like(harmonic)
    for number in TEMPLATE_HARMONICS:
        distance = (harmonic - number).abs()
        prime += wave * torch.where(distance < 0.25, 1.0, 0.5) * (distance < 0.75)
    prime = prime / harmonic.clamp_min(0.25).sqrt()
    fade = (harmonic > 0.25) / (1 + (harmonic / COSINE_FADE) ** 4)
    return 4 * prime / prime.norm(dim=-2, keepdim=True).clamp_min(1), 3 * wave * fade


class HarmonicEvidence(ConstantModule):
    """Matches short-time spectra against each candidate's harmonics."""

    windows: Tensor
    prime: Tensor
    cosine: Tensor
    bands: Tensor

    def __init__(self, octaves: range) -> None:
        super().__init__()
        time = taps(max(FFT_SIZES) // 2)[:-1] / torch.tensor(WINDOW_LENGTHS)[:, None]
        windows = torch.cos(math.pi * time) ** 2 * (time.abs() < 0.5)
        self.constant("windows", windows / windows.sum(-1, keepdim=True))
        spacing = ANALYSIS_RATE / torch.tensor(FFT_SIZES, dtype=torch.float64)
        frequency = spacing[:, None] * torch.arange(SPECTRUM_BINS)
        prime, cosine = _templates(octaves, frequency)
        self.constant("prime", prime)
        self.constant("cosine", cosine)
        edges, shortest = torch.tensor(LEVEL_EDGES), frequency[0, :, None]
        self.constant("bands", ((shortest >= edges[:-1]) & (shortest < edges[1:])).float())

    def forward(self, signal: Tensor) -> tuple[list[Tensor], Tensor]:
        """Analyse ``(batch, ticks * TRACKER_HOP)`` at the analysis rate.

        Returns both matches ``(windows, batch * ticks, bins)`` and the band
        powers ``(batch * ticks, bands)``.
        """
        half = max(FFT_SIZES) // 2
        padded = excerpt(signal, -half, signal.shape[-1] - TRACKER_HOP + half)
        segments = overlapping(padded, 2 * half, TRACKER_HOP)
        spectra = []
        for size, window in zip(FFT_SIZES, self.windows.to(signal).unbind(), strict=True):
            span = slice(half - size // 2, half + size // 2)
            spectra.append(torch.fft.rfft(segments[..., span] * window[span])[..., :SPECTRUM_BINS])
        power = squared_magnitude(torch.stack(spectra).flatten(1, 2)).add_(POWER_FLOOR)
        magnitude = power.sqrt()
        share = magnitude / magnitude.sum(-1, keepdim=True)
        matches = [share.sqrt() @ self.prime.to(signal), share @ self.cosine.to(signal)]
        return matches, power[0] @ self.bands.to(signal)


class EvidenceMaps(ConstantModule):
    """Puts the front end, its probability map and the harmonic evidence on one grid."""

    floors: Tensor

    def __init__(self, octaves: range) -> None:
        super().__init__()
        self.front_end = FrontEnd(octaves, TRACKER_HOP, stride=4)
        self.probability = ProbabilityMap(octaves, reach=3)
        self.harmonics = HarmonicEvidence(octaves)
        # These hide differences that only synthetic signals show.
        self.constant("floors", torch.tensor([1e-3, 1e-2, 1e-3]).view(-1, 1, 1, 1))

    def forward(self, signal: Tensor) -> tuple[Evidence, Channels]:
        """Analyse ``(batch, time)`` at the analysis rate."""
        channels = self.front_end(signal)
        matches, band_power = self.harmonics(signal)
        share = channels.power / channels.power.sum(-1, keepdim=True)
        logs = torch.stack([channels.residual, self.probability(channels), 3 * share])
        logs = torch.add(self.floors.to(signal), logs, alpha=100).log() * 0.4
        detuning = (channels.log_frequency - self.front_end.log_centres.to(signal)) * 3
        batch, ticks, count = share.shape
        shape = (-1, batch, ticks, BINS_PER_CHANNEL, count)
        planes = [p for match in matches for p in match.view(shape).permute(0, 3, 1, 2, 4).unbind()]
        maps = torch.cat([logs, detuning.unsqueeze(0), *planes]).permute(1, 2, 3, 0)
        return Evidence(maps, band_power.log().view(batch, ticks, -1)), channels
