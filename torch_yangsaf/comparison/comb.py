"""A plain comb at the analysis rate, for generated audio and for its recording alike."""

import math

import torch
from torch import Tensor

from ..aperiodicity.measure import FILTER_BETA, FILTER_WIDTH
from ..core.contour import glides
from ..core.units import ANALYSIS_RATE, CONTOUR_HOP, FRAME_RATE, to_hertz
from ..dsp.constants import Constant, ConstantModule, ramp, table
from ..dsp.framing import centred_segments, multiples
from ..dsp.polyphase import oversampler
from ..dsp.power import add_floor, power_of
from ..dsp.sampling import cubic_sampler, read_in_runs
from ..dsp.spectra import PowerAbove, neighbours, spectrum
from ..dsp.windows import hann, taps
from ..refinement.warp import Warp, margin_frames
from .pooling import HARMONICS, SHARE_FLOOR, MissingHarmonics, Readings

# Samples in a window (35 ms), and mel bands up to so many Hz.
WINDOW, BANDS, TOP = 224, 6, 2800
# The delays are read at this multiple of the rate, and held for as many samples.
FACTOR = 4
# The share of F0 around a harmonic in which its own power is taken. A low voice's would leak.
PEAK_WIDTH = 0.4


class PlainComb(ConstantModule):
    """Takes from each instant the mean of its two neighbouring periods. See :class:`CombLoss`."""

    def __init__(self, f0_min: float) -> None:
        super().__init__()
        self.warp = Warp(table([-1.0, 1.0]), margin_frames(1, FRAME_RATE, f0_min))
        self.to_runs = cubic_sampler(ramp((FACTOR - 1) / 2, CONTOUR_HOP, FACTOR) / CONTOUR_HOP)
        self.oversampler = oversampler(FACTOR, 0.5, FILTER_WIDTH, FILTER_BETA)
        self.window = Constant(hann(taps(WINDOW // 2)[:-1], WINDOW / 2) * 2 / WINDOW)
        self.edges = Constant(700 * (ramp(BANDS + 1) / BANDS * math.log1p(TOP / 700)).expm1())
        self.between, self.missing = Constant(ramp(HARMONICS + 1) + 0.5), MissingHarmonics()

    def forward(self, signals: list[Tensor], log_f0: Tensor, inside: Tensor) -> list[Readings]:
        """Of each ``(rows, frames * CONTOUR_HOP)``, at every second frame, at its own scale."""
        period, f0 = (-log_f0).exp(), to_hertz(log_f0[:, ::2, None])
        delays = self.to_runs((period.unsqueeze(2) * self.warp(period, glides(log_f0))).mT)
        noises = (self._powers(self._combed(x, delays, inside)) for x in signals)
        return [self._pooled(n, self._powers(x), f0) for n, x in zip(noises, signals, strict=True)]

    def _combed(self, signal: Tensor, delays: Tensor, inside: Tensor) -> Tensor:
        (rows, size), margin = signal.shape, self.warp.margin * CONTOUR_HOP
        fine = self.oversampler.at_least(signal, -margin, (size + 2 * margin) * FACTOR)
        origins = multiples(0, delays.shape[2], FACTOR**2, signal, margin * FACTOR)
        echoes = read_in_runs(fine, origins, delays * (CONTOUR_HOP * FACTOR), FACTOR, FACTOR)
        mask = inside.unsqueeze(2).expand(-1, -1, CONTOUR_HOP).flatten(1)
        return (signal - echoes.view(rows, FACTOR, 2, -1).mean(2).mT.flatten(1)) * mask / 1.5**0.5

    def _powers(self, signal: Tensor) -> PowerAbove:
        segments = centred_segments(signal, WINDOW, 2 * CONTOUR_HOP) * self.window.like(signal)
        return PowerAbove(power_of(spectrum(segments)), ANALYSIS_RATE / WINDOW)

    def _pooled(self, noise: PowerAbove, total: PowerAbove, f0: Tensor) -> Readings:
        # Each band holds a harmonic, and none holds rumble, which a comb cancels too.
        mels, floor = self.edges.like(f0), add_floor(SHARE_FLOOR * total.whole)
        upper = torch.maximum(mels[1:], mels[:-1].maximum(f0 / 2) + f0).clamp_max(TOP)
        edges = torch.cat([mels[:-1].minimum(upper - f0).maximum(f0 / 2), upper], 2)
        shares = (noise.between(edges) + floor) / (total.between(edges) + floor)
        with torch.no_grad():
            edges, gap = self.between.like(f0) * f0, (1 - PEAK_WIDTH) / 2 * f0
            peaks = total.between(torch.cat([edges[..., :-1] + gap, edges[..., 1:] - gap], 2))
            beside = PEAK_WIDTH * noise.between(edges, neighbours)
        missing = self.missing(beside, peaks, total.whole)
        return Readings(shares.mT, missing.mT, total.whole.mT.detach())
