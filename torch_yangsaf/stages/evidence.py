"""Maps of evidence for each F0, from the fundamental and from the higher harmonics."""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn

from ..dsp.blocks import excerpt, overlapping
from ..dsp.convolution import LocalMean
from ..dsp.module import Constant, ConstantModule
from ..dsp.pairs import POWER_FLOOR
from ..dsp.spectra import power_spectrum
from ..dsp.tracing import floored
from ..dsp.windows import hann, taps
from .front_end import Channels, FrontEnd
from .grid import ANALYSIS_RATE, TRACKER_HOP, log_frequencies, to_hertz
from .rumble import RumbleFilter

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
LEVEL_EDGES = (0, 75, 200, 400, 650, 1000, 1500, 2200, 3300)
BAND_COUNT = len(LEVEL_EDGES) - 1
# A channel's usual level is a mean over this many ticks to either side, this far apart.
USUAL_REACH, USUAL_SPACING = 11, 4
# Maps for each channel: four from the front end, and two per window and bin.
MAP_COUNT = 4 + 2 * len(WINDOW_LENGTHS) * BINS_PER_CHANNEL


class Evidence(NamedTuple):
    """Inputs of the combiner, scaled to about unit size."""

    maps: Tensor  # (batch, ticks, channels, MAP_COUNT), free of gain
    levels: Tensor  # (batch, bands, ticks), log power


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

    def __init__(self, octaves: range) -> None:
        super().__init__()
        windows = hann(taps(max(FFT_SIZES) // 2)[:-1], torch.tensor(WINDOW_LENGTHS)[:, None] / 2)
        self.windows = Constant(windows / windows.sum(-1, keepdim=True))
        spacing = ANALYSIS_RATE / torch.tensor(FFT_SIZES, dtype=torch.float64)
        frequency = spacing[:, None] * torch.arange(SPECTRUM_BINS)
        self.prime, self.cosine = map(Constant, _templates(octaves, frequency))
        edges, shortest = torch.tensor(LEVEL_EDGES), frequency[0, :, None]
        self.bands = Constant(((shortest >= edges[:-1]) & (shortest < edges[1:])).float())

    def forward(self, signal: Tensor) -> tuple[list[Tensor], Tensor]:
        """Analyse ``(batch, ticks * TRACKER_HOP)`` at the analysis rate.

        Returns the matches of both templates, ``(windows, bins, batch, ticks, channels)``
        each, and the band powers ``(batch, ticks, bands)``.
        """
        spectra = self._spectra(signal)
        magnitudes = spectra.flatten(1, 2).sqrt()
        shares = magnitudes / magnitudes.sum(-1, keepdim=True)
        matches = shares.sqrt() @ self.prime.like(signal), shares @ self.cosine.like(signal)
        by_bin = [x.view(*spectra.shape[:3], BINS_PER_CHANNEL, -1).movedim(3, 1) for x in matches]
        return by_bin, spectra[0] @ self.bands.like(signal)

    def _spectra(self, signal: Tensor) -> Tensor:
        """Power ``(windows, batch, ticks, SPECTRUM_BINS)``."""
        half = max(FFT_SIZES) // 2
        padded = excerpt(signal, -half, signal.shape[-1] - TRACKER_HOP + half)
        segments, windows = overlapping(padded, 2 * half, TRACKER_HOP), self.windows.like(signal)
        spans = [slice(half - size // 2, half + size // 2) for size in FFT_SIZES]
        windowed = (segments[..., span] * windows[n, span] for n, span in enumerate(spans))
        return floored(
            torch.stack([power_spectrum(x, SPECTRUM_BINS) for x in windowed]), POWER_FLOOR
        )


class EvidenceMaps(nn.Module):
    """Puts the front end's maps and the harmonic evidence on one grid.

    Attributes:
        context: ticks to either side that a result depends on.
    """

    def __init__(self, octaves: range) -> None:
        super().__init__()
        self.rumble = RumbleFilter(octaves)
        self.front_end = FrontEnd(octaves, TRACKER_HOP, quick=True)
        self.harmonics = HarmonicEvidence(octaves)
        self.usual = LocalMean(USUAL_REACH, USUAL_SPACING)
        self.context = self.rumble.context + self.front_end.context + self.usual.context

    def forward(self, signal: Tensor, valid: Tensor) -> tuple[Evidence, Channels]:
        """Analyse ``(batch, ticks * TRACKER_HOP)``; ``valid`` ``(batch, ticks)`` is 1 inside."""
        inside = valid.unsqueeze(2)
        signal = self.rumble(signal) * inside.expand(-1, -1, TRACKER_HOP).flatten(1)
        channels = self.front_end(signal)
        matches, band_power = self.harmonics(signal)
        share = channels.power / channels.power.sum(-1, keepdim=True)
        level = channels.power.log()
        means = self.usual(torch.cat([level * inside, inside], 2))
        usual = means[..., :-1] / (means[..., -1:] + 1e-6)
        detuning = channels.log_frequency - self.front_end.log_centres.like(signal)
        # The floors hide differences that only synthetic signals show.
        maps = [
            0.4 * (100 * channels.residual + 1e-3).log(),
            0.4 * (300 * share + 1e-3).log(),
            2 * ((level - usual) / 6).tanh(),
            3 * detuning,
        ]
        pairs = torch.cat([torch.stack(maps).unflatten(0, (-1, BINS_PER_CHANNEL)), *matches])
        return Evidence(pairs.flatten(0, 1).movedim(0, -1), band_power.log().mT), channels
