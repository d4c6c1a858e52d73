"""The stages behind the losses."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor, nn

from ..analysis.given import filled_log
from ..analysis.noise import NoiseAnalysis, measure_of, shares_of
from ..analysis.pitch import PitchAnalysis
from ..analysis.voice import VoiceAnalysis
from ..aperiodicity.bands import BandShares
from ..core.auxiliary import hold_auxiliaries
from ..core.batch import PaddedBatch
from ..core.frames import FrameGrid
from ..core.interpolation import Interpolator
from ..core.options import F0_LIMITS, Options
from ..core.units import BASE_FREQUENCY, FRAME_RATE
from ..dsp.convolution import running_maximum
from .comb import PlainComb
from .costs import aperiodicity_cost, comb_cost, harmonic_cost, octaves_apart, pitch_cost
from .pooling import LossPooling, Readings, audible
from .targets import Target

# Hz. Where the generated audio has no pitch, periodicity is asked for under this edge.
PERIODIC_EDGE = 1500.0
# The harmonic loss takes the bins that start under this many Hz, or so many harmonics.
HARMONIC_EDGE, HARMONIC_COUNT = 4000.0, 16
# Seconds at each end of a row that do not count, but at most this share of it. A crop's frames
# there see the cut, and its stored features do not.
EDGE_SECONDS, MOST_EDGE = 0.023, 4

Costs = list[tuple[Tensor, Tensor]]  # each frame's cost and its weight, (rows, frames) each


class Criterion(nn.Module):
    """Sums the costs. Its ``analysis`` gives a target ``bins`` of aperiodicity, if any."""

    def __init__(self, options: Options, aperiodicity: bool) -> None:
        super().__init__()
        self.frames, self.bins = options.frames, shares_of(options).bins if aperiodicity else None
        form = options.aperiodicity if aperiodicity else None
        self.analysis = VoiceAnalysis(replace(options, aperiodicity=form))
        self.edge = round(EDGE_SECONDS * options.sample_rate / options.hop_length)
        # A contour that was asked for may be shifted out of the search range.
        lowest = min(options.f0_min, BASE_FREQUENCY)
        self.wide = replace(options, f0_min=lowest, f0_max=F0_LIMITS[1])

    def forward(
        self, generated: PaddedBatch, target: Target, shifted: bool, *audio: PaddedBatch
    ) -> list[Tensor]:
        """Each row's weighted costs and their weights, ``(rows, costs)`` each."""
        inside, last = generated.inside(self.frames), generated.last(self.frames)
        frame = torch.arange(inside.shape[1], device=inside.device)
        counted = torch.minimum(frame, last - frame) >= (last // MOST_EDGE).clamp_max(self.edge)
        if shifted:
            counted = counted & (target.f0.clamp(self.wide.f0_min, self.wide.f0_max) == target.f0)
        found = self.costs(generated, target.within(inside, counted), shifted, *audio)
        costs, weights = (torch.stack(x, 1) for x in zip(*found, strict=True))
        return [(costs * weights).sum(2) + generated.nan_if_broken, weights.sum(2)]

    def costs(self, generated: PaddedBatch, target: Target, shifted: bool, *audio: Any) -> Costs:
        raise NotImplementedError

    def _measure_in(self, bands: Sequence[BandShares], options: Options, on_frames: bool) -> None:
        self.noise = nn.ModuleList(
            NoiseAnalysis(x, measure_of(x), [LossPooling(bands, x.f0_min)], on_frames)
            for x in (options, self.wide)
        )
        hold_auxiliaries(self)


class TrackingCriterion(Criterion):
    """Tracks the generated audio. One contour and one measure of the noise serve both costs."""

    def __init__(self, options: Options, pitch: bool, aperiodicity: bool) -> None:
        super().__init__(options, aperiodicity)
        self.has_pitch, self.wide_pitch, rate = pitch, PitchAnalysis(self.wide), options.sample_rate
        bands = [BandShares(rate, "bands", (0, PERIODIC_EDGE))] if pitch else []
        self._measure_in([*bands, shares_of(options)] if aperiodicity else bands, options, False)
        # The target's voicing is known only to half a hop.
        self.reach = math.ceil(options.hop_length / rate * FRAME_RATE / 2) + 1

    def costs(self, generated: PaddedBatch, target: Target, shifted: bool, *audio: Any) -> Costs:
        pitch, costs = self.wide_pitch if shifted else self.analysis.pitch, []
        with torch.set_grad_enabled(torch.is_grad_enabled() and self.has_pitch):
            found, own = pitch(generated, hum=False)
        with torch.no_grad():  # along its own F0, and the target's wherever it has lost its voice
            _, wanted = pitch.given(generated, target.f0 * (target.weight > 0), pitch.search)
            lost = (running_maximum(own.voicing, self.reach) <= 0.5) & (wanted.voicing > 0.5)
            log_f0 = torch.where(lost, wanted.log_f0, own.log_f0)
        readings = Readings(*self.noise[int(shifted)](generated, log_f0))
        if self.has_pitch:
            octaves = octaves_apart(found, target, audible(readings.power[:, 0]))
            cost = pitch_cost(octaves, found.voicing, readings, target, pitch.search)
            costs.append((cost, target.weight * target.sureness))
        if target.aperiodicity is not None and self.bins is not None:
            cost = aperiodicity_cost(readings.shares[:, -self.bins :], target.aperiodicity)
            costs.append((cost, target.weight))
        return costs


class HarmonicCriterion(Criterion):
    """Measures the generated audio along the target's contour."""

    def __init__(self, options: Options) -> None:
        super().__init__(options, aperiodicity=True)
        rate, form, layout = options.sample_rate, str(options.aperiodicity), options.layout
        bins = HARMONIC_COUNT if form == "harmonics" else sum(x < HARMONIC_EDGE for x in layout)
        bands = BandShares(rate, form, layout[: bins + (form == "bands")])
        self._measure_in([bands], options, on_frames=True)

    def costs(self, generated: PaddedBatch, target: Target, shifted: bool, *audio: Any) -> Costs:
        noise: Any = self.noise[int(shifted)]
        assert target.aperiodicity is not None
        readings = Readings(*noise(generated, filled_log(target.f0, noise.search)))
        return [(harmonic_cost(readings, target.aperiodicity), target.weight)]


class CombCriterion(Criterion):
    """Sends both through one comb. That needs no refined F0, for it misreads both alike."""

    def __init__(self, options: Options) -> None:
        super().__init__(replace(options, refinement=()), aperiodicity=False)
        self.comb, self.grid = PlainComb(options.f0_min), self.analysis.pitch.downsampler.grid
        self.to_frames = Interpolator(FrameGrid(2 * self.grid.hop), self.frames)

    def costs(self, generated: PaddedBatch, target: Target, shifted: bool, *audio: Any) -> Costs:
        (recording,), pitch = audio, self.analysis.pitch
        log_f0 = pitch.given(recording, target.f0 * (target.weight > 0), pitch.search)[1].log_f0
        signals = [pitch.downsampler.signal_of(x) for x in (generated, recording)]
        made, real = self.comb(signals, log_f0 - pitch.shift, generated.inside(self.grid))
        cost = self.to_frames(comb_cost(made, real, generated.peak), generated)
        return [(cost + recording.nan_if_broken, target.weight)]
