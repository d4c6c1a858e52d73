"""The noise along a contour: measure it, read it in bands, and move to the caller's frames."""

import functools
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from ..aperiodicity.bands import BandPooling, BandShares, PooledNoise
from ..aperiodicity.comb import CombMeasure
from ..aperiodicity.measure import NoiseMeasure
from ..aperiodicity.paper_measure import ResidualMeasure
from ..core.batch import PaddedBatch
from ..core.chunks import Span, run_stage
from ..core.contour import NOISE_VOICING
from ..core.interpolation import CubicInterpolator, Interpolator
from ..core.options import Options
from ..core.units import FRAME_RATE, SearchRange
from ..dsp.convolution import running_maximum
from ..dsp.tracing import part_of
from ..dsp.windows import rising
from ..front_end.downsampler import contour_grid


def measure_of(options: Options) -> NoiseMeasure:
    kind = ResidualMeasure if options.method == "paper" else CombMeasure
    return kind(options.sample_rate, options.f0_min)


def shares_of(options: Options) -> BandShares:
    """The bands of the aperiodicity that the options ask for."""
    assert options.aperiodicity is not None
    return BandShares(options.sample_rate, options.aperiodicity, options.layout)


class NoiseAnalysis(nn.Module):
    """One measure of the noise, and any number of ``poolings`` of its spectra.

    Contours come at 200 frames/s, or with ``on_frames`` on the caller's frames.
    """

    def __init__(
        self,
        options: Options,
        measure: NoiseMeasure,
        poolings: Sequence[BandPooling],
        on_frames: bool = False,
    ) -> None:
        super().__init__()
        self.search = SearchRange(options.f0_min, options.f0_max)
        contour, rate = contour_grid(options.sample_rate), FRAME_RATE
        if on_frames:
            contour, rate = options.frames, options.sample_rate / options.hop_length
        self.f0_to_measure = CubicInterpolator(contour, measure.frames, rate)
        self.to_spectra = Interpolator(contour, measure.spectra)
        self.bins = poolings[0].bins
        self.pooled = PooledNoise(measure, poolings)
        self.to_frames = Interpolator(measure.spectra, options.frames)

    def forward(
        self,
        batch: PaddedBatch,
        log_f0: Tensor,
        frames: Span | None = None,
        voicing: Tensor | None = None,
    ) -> list[Tensor]:
        """What each pooling gives, ``(rows, bins, frames)``, along a contour.

        ``frames`` limits the work to some of the caller's. With the contour's ``voicing``, the
        results are arbitrary where :func:`faded_amplitudes` gives 1.
        """
        measure = self.pooled.measure
        first, last = 0, measure.frames.count(batch.size) // 2
        if frames is not None:
            start, stop = map(self.to_frames.conversion.before, frames)
            start, stop = part_of(last, start, stop + 2)
            first, last = part_of(last, start - measure.context, stop + measure.context)
        log_f0 = self.f0_to_measure(log_f0, batch, (2 * first, 2 * last)).clamp(*self.search.logs)
        samples = Span(2 * first * measure.hop, 2 * last * measure.hop)
        wanted = None if voicing is None else functools.partial(self._near_a_voice, batch, voicing)
        found = run_stage(self.pooled, samples, batch, log_f0, wanted=wanted)
        return [self.to_frames(x, batch, frames or (), first) for x in found]

    def _near_a_voice(self, batch: PaddedBatch, voicing: Tensor) -> Tensor:
        return self.to_spectra(running_maximum(voicing.detach(), 4), batch) > NOISE_VOICING


def faded_amplitudes(shares: Tensor, voicing: Tensor) -> Tensor:
    """Amplitude ratios ``(rows, bins, frames)`` that go to 1 where there is no voice."""
    voicing = voicing.unsqueeze(1)
    noise_only = rising(voicing.nan_to_num(), 0.5, NOISE_VOICING)
    amplitudes = (noise_only + (1 - noise_only) * shares.clamp_max(1)).sqrt()
    return amplitudes.masked_fill(voicing.isnan(), torch.nan)
