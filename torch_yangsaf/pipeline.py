"""The stages put together, for a checked batch of rows."""

import math
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from .analysis import Analysis
from .dsp.module import ConstantModule
from .dsp.sampling import BLOCK
from .options import Options
from .stages.aperiodicity import Aperiodicity
from .stages.contour import (
    UNKNOWN_VARIANCE,
    Contour,
    CubicInterpolator,
    Places,
    fill_gaps,
    interpolate,
    places,
)
from .stages.detectors import HarmonicDetectors, PooledDetectors
from .stages.estimators import CombinedEstimator, PaperEstimator
from .stages.grid import CENTS, CONTOUR_HOP, FRAME_RATE, TRACKER_HOP, to_hertz, to_log
from .stages.intake import Clips, Count, Downsampler
from .stages.noise import CombMeasure, ResidualMeasure
from .stages.refinement import Refinement
from .stages.smoothing import NoiseShrinkage

# Frames with less voicing than this take their F0 from their neighbours.
ANCHOR_VOICING = 0.25
# Under this much voicing aperiodicity is 1; from 0.5 up it is as measured.
NOISE_VOICING = 0.1
# Standard deviation assumed of another extractor's contour, until it is refined.
GIVEN_SPREAD = 20 / CENTS
# What interpolation and float32 leave even on a perfect voice.
LEAST_VARIANCE = (0.015 / CENTS) ** 2
FRAMES_PER_TICK = TRACKER_HOP // CONTOUR_HOP


class Method(NamedTuple):
    """The stages in which the default and the paper differ."""

    estimator: type[CombinedEstimator | PaperEstimator]
    detectors: type[HarmonicDetectors]
    smoother: type[NoiseShrinkage] | None
    measure: type[CombMeasure | ResidualMeasure]


METHODS = {
    "default": Method(CombinedEstimator, PooledDetectors, NoiseShrinkage, CombMeasure),
    "paper": Method(PaperEstimator, HarmonicDetectors, None, ResidualMeasure),
}


class Pipeline(ConstantModule):
    """Estimates, refines and measures on fixed grids, then moves to the caller's frames."""

    one: Tensor

    def __init__(self, options: Options) -> None:
        super().__init__()
        method = METHODS[options.method]
        self.constant("one", torch.tensor(1.0))
        self.hop = options.hop_length
        self.centred = options.padding == "center"
        self.f0_range = options.f0_min, options.f0_max
        self.fallback = to_log(math.sqrt(options.f0_min * options.f0_max))
        self.downsampler = Downsampler(options.sample_rate)
        self.shift = math.log(self.downsampler.transposition)
        self.estimator = method.estimator(*self.f0_range)
        self.refinement = None
        if options.steps:
            passes = len("".join(kind for kind, _ in options.steps).rsplit("H")[-1]) + 1
            smoother = method.smoother(passes) if method.smoother else None
            self.refinement = Refinement(options.steps, method.detectors, options.f0_min, smoother)
        self.from_contour = CubicInterpolator(FRAME_RATE)
        self.from_frames = CubicInterpolator(options.sample_rate / self.hop)
        self.aperiodicity = None
        if options.aperiodicity is not None:
            measure = method.measure(options.sample_rate, options.f0_min)
            form, layout = options.aperiodicity, options.layout
            self.aperiodicity = Aperiodicity(measure, options.sample_rate, form, layout)

    def frame_count(self, samples: Count) -> Count:
        return samples // self.hop + 1 if self.centred else samples // self.hop

    def inside(self, clips: Clips) -> Tensor:
        """Which of the caller's frames ``(rows, frames)`` lie within their row."""
        frame = torch.arange(self.frame_count(clips.size), device=clips.samples.device)
        return frame < self.frame_count(clips.samples)

    def forward(self, clips: Clips, f0: Tensor | None = None) -> Analysis:
        """Analyse ``clips``, by tracking or from ``f0`` ``(rows, frames)``."""
        if f0 is not None:
            f0 = torch.where(self.inside(clips) & (f0 > 0) & (f0 < math.inf), f0, 0)
        contour = self.contour(clips, f0)
        result = self.pitch(clips, contour, f0)
        if self.aperiodicity is None:
            return result
        shares = self.noise_shares(clips, contour.log_f0).clamp_max(1)
        # A broken row's NaN is passed on by addition, so that it enters no gradient.
        voicing = result.voicing.unsqueeze(1)
        noise_only = ((0.5 - voicing.nan_to_num()) / (0.5 - NOISE_VOICING)).clamp(0, 1)
        amplitudes = torch.lerp(shares, self.one.to(shares), noise_only).sqrt()
        amplitudes = amplitudes + voicing.detach() * 0
        return Analysis(
            result.f0, result.voiced, result.voicing, result.f0_std, amplitudes, result.lengths
        )

    def contour(self, clips: Clips, f0: Tensor | None = None) -> Contour:
        """The refined contour at 200 frames/s, with its gaps filled."""
        signal = self.downsampler(clips)
        frame = torch.arange(signal.shape[-1] // CONTOUR_HOP, device=signal.device)
        valid = (frame <= self._last(clips)).to(signal)
        if f0 is None:
            contour = self.estimator(signal, valid)
        else:
            log_f0, voicing = self.given_contour(clips, f0)
            variance = torch.full_like(log_f0, GIVEN_SPREAD**2)
            contour = Contour(log_f0 - self.shift, variance, voicing * valid)
        if self.refinement is not None:
            contour = self.refinement(signal, contour, valid)
        log_f0 = contour.log_f0 + self.shift if self.shift else contour.log_f0
        log_f0 = fill_gaps(log_f0, contour.voicing <= ANCHOR_VOICING, self.fallback)
        return Contour(log_f0, contour.variance, contour.voicing)

    def given_contour(self, clips: Clips, f0: Tensor) -> tuple[Tensor, Tensor]:
        """Log F0 and voicing at 200 frames/s, from Hz ``(rows, frames)`` with 0 for unvoiced."""
        f0 = F.pad(f0, (0, 1))  # a short clip may have no frame at all
        voiced = f0 > 0
        log_f0 = fill_gaps((f0.clamp(*self.f0_range) / FRAME_RATE).log(), ~voiced, self.fallback)
        count = (self.downsampler.last_tick(clips.size) + 1) * FRAMES_PER_TICK
        unit = 2 * self.hop * self.downsampler.up
        first = 0 if self.centred else -unit // 2
        at = places(count, first, 2 * CONTOUR_HOP * self.downsampler.down, unit, f0)
        last = (self.frame_count(clips.samples) - 1).clamp_min(0)
        voicing = interpolate(voiced.to(f0).unsqueeze(1), at, last).squeeze(1)
        return self.from_frames(log_f0, at, last), voicing

    def pitch(self, clips: Clips, contour: Contour, f0: Tensor | None = None) -> Analysis:
        """Everything but aperiodicity, on the caller's frames. ``f0`` decides voicing if given."""
        inside, last = self.inside(clips), self._last(clips)
        at = self._frames_among(
            clips, self.downsampler.up, self.downsampler.down * CONTOUR_HOP, contour.log_f0
        )
        hertz = to_hertz(self.from_contour(contour.log_f0, at, last)).clamp(*self.f0_range)
        both = torch.stack([contour.variance, contour.voicing], 1)
        variance, voicing = interpolate(both, at, last).unbind(1)
        if f0 is not None:
            voicing = (f0 > 0).to(hertz)
            refined = (f0.clamp(*self.f0_range) == f0) & (self.refinement is not None)
            hertz = torch.where((f0 > 0) & ~refined, f0, hertz)
        voicing = voicing * inside
        doubt = torch.rsub(voicing, 1, alpha=2).relu()
        variance = torch.addcmul(variance * inside, doubt, doubt, value=UNKNOWN_VARIANCE)
        # Adding NaN marks a broken row's frames without touching any gradient.
        poison = clips.poison.where(inside, 0)
        voicing = voicing + poison
        return Analysis(
            torch.where(inside, hertz, hertz.detach()) + poison,
            voicing > 0.5,
            voicing,
            torch.add(poison, (variance + LEAST_VARIANCE).sqrt(), alpha=CENTS),
            None,
            inside.sum(1),
        )

    def noise_shares(self, clips: Clips, log_f0: Tensor) -> Tensor:
        """Uncapped shares ``(rows, bins, frames)`` along a contour at 200 frames/s."""
        assert self.aperiodicity is not None
        measure, up, down = self.aperiodicity.measure, self.downsampler.up, self.downsampler.down
        blocks = -(-(clips.size // measure.hop + measure.overhang) // BLOCK)
        at = places(blocks * BLOCK, 0, measure.hop * up, down * CONTOUR_HOP, log_f0)
        low, high = (to_log(f0) for f0 in self.f0_range)
        log_f0 = self.from_contour(log_f0, at, self._last(clips)).clamp(low, high)
        at = self._frames_among(clips, 1, 2 * measure.hop, log_f0)
        return interpolate(self.aperiodicity(clips, log_f0), at, clips.samples // (2 * measure.hop))

    def _last(self, clips: Clips) -> Tensor:
        """Each row's last frame at 200 frames/s, ``(rows, 1)``."""
        return self.downsampler.last_tick(clips.samples) * FRAMES_PER_TICK

    def _frames_among(self, clips: Clips, up: int, down: int, like: Tensor) -> Places:
        """The caller's frames on a grid with a point every ``down / up`` samples."""
        first = 0 if self.centred else self.hop * up
        return places(self.frame_count(clips.size), first, 2 * self.hop * up, 2 * down, like)
