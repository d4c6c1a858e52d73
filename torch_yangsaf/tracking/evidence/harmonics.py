"""Evidence for each F0 from the higher harmonics, which the front end does not hear."""

import math

import torch
from torch import Tensor

from ...core.units import ANALYSIS_RATE, TRACKER_HOP, log_frequencies, to_hertz
from ...dsp.constants import Constant, ConstantModule, ramp, table
from ...dsp.framing import centred_segments
from ...dsp.power import add_floor, power_of
from ...dsp.precision import product
from ...dsp.spectra import spectrum
from ...dsp.windows import hann, taps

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
# Hz. A spectrum's contrast is taken against its mean under a Hann window that reaches so far.
CONTRAST_REACH = 350.0
# Share of a spectrum's mean magnitude under which contrast fades, because leakage lies there.
CONTRAST_FLOOR = 0.003
# Each template in each window; then on the contrast, the cosine in each and the first prime one.
MATCH_COUNT = 3 * len(WINDOW_LENGTHS) + 1
# Hz. Edges of the bands whose levels tell vowels from rumble and from fricatives.
LEVEL_EDGES = (0, 75, 200, 400, 650, 1000, 1500, 2200, 3300)
BAND_COUNT = len(LEVEL_EDGES) - 1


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
    """Matches short-time spectra against each candidate's harmonics.

    It matches their contrast too, in which no one harmonic or band of noise drowns the rest.
    """

    def __init__(self, octaves: range) -> None:
        super().__init__()
        windows = hann(taps(max(FFT_SIZES) // 2)[:-1], table(WINDOW_LENGTHS)[:, None] / 2)
        self.windows = Constant(windows / windows.sum(-1, keepdim=True))
        spacing = ANALYSIS_RATE / table(FFT_SIZES)
        frequency = spacing[:, None] * ramp(SPECTRUM_BINS)
        self.prime, self.cosine = map(Constant, _templates(octaves, frequency))
        around = hann(frequency[..., None] - frequency[:, None], CONTRAST_REACH)
        around = around / around.sum(1, keepdim=True)
        self.around = Constant(around + CONTRAST_FLOOR / SPECTRUM_BINS)
        edges, shortest = table(LEVEL_EDGES), frequency[0, :, None]
        self.bands = Constant((shortest >= edges[:-1]) & (shortest < edges[1:]))

    def forward(self, signal: Tensor) -> tuple[list[Tensor], Tensor]:
        """Analyse ``(batch, frames * TRACKER_HOP)`` at the analysis rate.

        Returns the matches of each template in each window, ``(bins, batch, frames, channels)``
        each, and the band powers ``(batch, frames, bands)``.
        """
        spectra = self._spectra(signal)
        magnitudes = spectra.sqrt()
        shares = magnitudes / magnitudes.sum(-1, keepdim=True)
        prime, cosine = self.prime.like(signal), self.cosine.like(signal)
        around = torch.stack([*map(product, shares, self.around.like(signal))])
        contrast = shares / (SPECTRUM_BINS * around)
        matches = [
            *map(product, shares.sqrt(), prime),
            *map(product, shares, cosine),
            *map(product, contrast, cosine),
            product(contrast[0].sqrt(), prime[0]),
        ]
        by_bin = [x.view(*x.shape[:2], BINS_PER_CHANNEL, -1).movedim(2, 0) for x in matches]
        return by_bin, product(spectra[0], self.bands.like(signal))

    def _spectra(self, signal: Tensor) -> Tensor:
        """Power ``(windows, batch, frames, SPECTRUM_BINS)``."""
        half, windows = max(FFT_SIZES) // 2, self.windows.like(signal)
        segments = centred_segments(signal, 2 * half, TRACKER_HOP)
        spans = [slice(half - size // 2, half + size // 2) for size in FFT_SIZES]
        windowed = (segments[..., span] * windows[n, span] for n, span in enumerate(spans))
        power = torch.stack([power_of(spectrum(x, SPECTRUM_BINS)) for x in windowed])
        return add_floor(power)
