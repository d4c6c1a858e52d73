"""The stages behind the losses."""

import dataclasses
import math
from typing import Any

import torch
from torch import Tensor, nn

from ..analysis.given import filled_log
from ..analysis.noise import NoiseAnalysis, measure_of, shares_of
from ..analysis.pitch import PitchAnalysis
from ..analysis.voice import VoiceAnalysis
from ..aperiodicity.bands import BandShares
from ..core.batch import PaddedBatch
from ..core.contour import Contour
from ..core.options import F0_LIMITS, Options
from ..core.units import BASE_FREQUENCY, FRAME_RATE, SearchRange
from ..dsp.convolution import running_maximum
from .costs import aperiodicity_cost, harmonic_cost, octaves_apart, pitch_cost
from .pooling import LossPooling, audible, split_readings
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
    """Analyses a target that is audio, and sums the costs.

    ``costs`` builds the stage that gives them, from its own options and the target's. ``bins`` are
    those of the aperiodicity that a target must have, if any.
    """

    def __init__(self, options: Options, aperiodicity: bool, costs: Any, **choices: bool) -> None:
        super().__init__()
        self.frames, self.bins = options.frames, shares_of(options).bins if aperiodicity else None
        form = options.aperiodicity if aperiodicity else None
        self.analysis = VoiceAnalysis(dataclasses.replace(options, aperiodicity=form))
        self.edge = round(EDGE_SECONDS * options.sample_rate / options.hop_length)
        # A contour that was asked for may be shifted out of the search range.
        self.widest = SearchRange(min(options.f0_min, BASE_FREQUENCY), F0_LIMITS[1])
        wide = dataclasses.replace(options, f0_min=self.widest.low, f0_max=self.widest.high)
        self.costs, self.wide_costs = (costs(x, options, **choices) for x in (options, wide))

    def forward(self, generated: PaddedBatch, target: Target, shifted: bool) -> list[Tensor]:
        """Each row's weighted costs and their weights, ``(rows, costs)`` each."""
        inside, last = generated.inside(self.frames), generated.last(self.frames)
        frame = torch.arange(inside.shape[1], device=inside.device)
        counted = torch.minimum(frame, last - frame) >= (last // MOST_EDGE).clamp_max(self.edge)
        if shifted:
            counted = counted & (target.f0.clamp(*self.widest) == target.f0)
        stage = self.wide_costs if shifted else self.costs
        found = stage(generated, target.within(inside, counted))
        costs, weights = (torch.stack(x, 1) for x in zip(*found, strict=True))
        return [(costs * weights).sum(2) + generated.nan_if_broken, weights.sum(2)]


class TrackingCosts(nn.Module):
    """Tracks the generated audio. One contour and one measure of the noise serve both costs."""

    def __init__(self, options: Options, targets: Options, pitch: bool, noise: bool) -> None:
        super().__init__()
        self.has_pitch, self.has_aperiodicity, rate = pitch, noise, options.sample_rate
        bands = [BandShares(rate, "bands", (0, PERIODIC_EDGE))] if pitch else []
        bands += [shares_of(targets)] if noise else []
        pooling = LossPooling(bands, options.f0_min)
        self.pitch = PitchAnalysis(options, knows_hum=False)
        self.noise = NoiseAnalysis(options, measure_of(options, through_all=False), [pooling])
        # The target's voicing is known only to half a hop.
        self.reach = math.ceil(options.hop_length / rate * FRAME_RATE / 2) + 1

    def forward(self, generated: PaddedBatch, target: Target) -> Costs:
        with torch.set_grad_enabled(torch.is_grad_enabled() and self.has_pitch):
            found, contour = self.pitch(generated, through_all=False)
        (readings,) = self.noise(generated, self._shared_contour(generated, contour, target))
        (shares, missing, power), costs = split_readings(readings), []
        if self.has_pitch:
            octaves, search = octaves_apart(found, target, audible(power)), self.pitch.search
            cost = pitch_cost(octaves, found.voicing, (shares[:, 0], missing), target, search)
            costs.append((cost, target.weight * target.sureness))
        if target.aperiodicity is not None and self.has_aperiodicity:
            cost = aperiodicity_cost(shares[:, int(self.has_pitch) :], target.aperiodicity)
            costs.append((cost, target.weight))
        return costs

    @torch.no_grad()
    def _shared_contour(self, generated: PaddedBatch, own: Contour, target: Target) -> Tensor:
        """The audio's own log F0, and the target's wherever the audio has lost its voice."""
        wanted = target.f0 * (target.weight > 0)
        log_f0, _, voicing = self.pitch.given(generated, wanted, self.pitch.search)[1]
        lost = (running_maximum(own.voicing, self.reach) <= 0.5) & (voicing > 0.5)
        return torch.where(lost, log_f0, own.log_f0)


class HarmonicCosts(nn.Module):
    """Measures the generated audio along the target's contour."""

    def __init__(self, options: Options, targets: Options) -> None:
        super().__init__()
        rate, form, layout = options.sample_rate, str(targets.aperiodicity), targets.layout
        bins = HARMONIC_COUNT if form == "harmonics" else sum(x < HARMONIC_EDGE for x in layout)
        bands = BandShares(rate, form, layout[: bins + (form == "bands")])
        pooling = LossPooling([bands], options.f0_min)
        measure = measure_of(options, through_all=False)
        self.noise = NoiseAnalysis(options, measure, [pooling], on_frames=True)

    def forward(self, generated: PaddedBatch, target: Target) -> Costs:
        assert target.aperiodicity is not None
        (readings,) = self.noise(generated, filled_log(target.f0, self.noise.search))
        shares, missing, _ = split_readings(readings)
        cost = harmonic_cost(shares, missing[:, None], target.aperiodicity[:, : shares.shape[1]])
        return [(cost, target.weight)]
