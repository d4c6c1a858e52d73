"""The spectral envelope, and the noise that synthesis must add to it."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from ..aperiodicity.bands import Aperiodicity, PowerAbove
from ..aperiodicity.comb import CombMeasure
from ..aperiodicity.measure import Spectra
from ..core.frames import Places
from ..dsp.complex import POWER_FLOOR
from ..dsp.constants import Constant, ConstantModule, ramp
from ..dsp.framing import fast_size, segments_at
from ..dsp.sampling import read_held
from ..dsp.spectra import power_spectrum
from ..dsp.tracing import add_floor

# Periods under the Hann window. At three, its power does not depend on where the pulses fall.
PERIODS = 3
# Width of a harmonic's band in F0, and its growth with each harmonic, up to 1. A whole F0
# takes in too much of loud neighbours, but high harmonics need it when the pitch moves.
BAND, BAND_GROWTH = 0.6, 0.03
# The spline's slope per difference of the two neighbours, at two F0s in Hz. From Catmull and
# Rom's 0.5 it rises for high voices, to find more of a formant that lies between harmonics.
SLOPES, SLOPE_F0S = (0.5, 0.8), (250.0, 400.0)
# Hz, and the voicing under which analysis moves to it: noise needs no window of its own F0.
NOISE_F0, NOISE_F0_VOICING = 120.0, 0.1
# Under this much voicing the noise share fades to 1. Above it the share is as measured,
# because a voiced frame rendered as noise sounds far worse than the reverse.
SILENT_VOICING = 0.03
# Noise in phase with a harmonic moves its amplitude, and so is already in the envelope.
# Synthesis adds the half that is in quadrature.
QUADRATURE = 0.5
# In F0. Under the first, noise is what the recording has there; over the second, a share.
LOW_BAND = (0.4, 0.85)


class VoiceNoise(Aperiodicity):
    """Each harmonic's noise share, followed by the power density of the lowest bins."""

    measure: CombMeasure

    def __init__(self, sample_rate: int, f0_min: float, f0_max: float) -> None:
        numbers = range(1, int(sample_rate / 2 / min(f0_min, NOISE_F0)) + 1)
        super().__init__(CombMeasure(sample_rate, f0_min), sample_rate, "harmonics", numbers)
        self.harmonics = len(numbers)
        self.low_bins = math.ceil(LOW_BAND[1] * max(f0_max, NOISE_F0) / self.measure.spacing) + 2

    def _shares(self, spectra: Spectra, f0: Tensor) -> Tensor:
        density = spectra.total[..., : self.low_bins] * self.measure.to_density
        return torch.cat([self._ratios(spectra, f0).clamp_max(1), density], 2)


class Frames(NamedTuple):
    """What is known of some frames before their envelope: ``(batch, frames, n)`` each."""

    f0: Tensor
    voicing: Tensor
    noise: Tensor  # from VoiceNoise


class Envelope(ConstantModule):
    """Measures each harmonic's power, and joins the harmonics by a spline in dB.

    The result is a power density, on the scale at which white noise reads as its variance.

    Attributes:
        size: samples in a segment.
    """

    def __init__(self, sample_rate: int, f0_min: float, n_fft: int, noise: VoiceNoise) -> None:
        super().__init__()
        self.rate, self.harmonics, self.low_spacing = (
            sample_rate,
            noise.harmonics,
            noise.measure.spacing,
        )
        self.size = fast_size(PERIODS * sample_rate / min(f0_min, NOISE_F0) + 2)
        self.time = Constant(ramp(self.size) - self.size // 2)
        numbers = ramp(1, self.harmonics + 1)
        bands = (BAND + BAND_GROWTH * (numbers - 1)).clamp_max(1)
        self.numbers, self.half_bands = Constant(numbers), Constant(bands / 2)
        self.hertz = Constant(ramp(n_fft // 2 + 1) * sample_rate / n_fft)
        self.bins = n_fft // 2 + 1
        self.low_bins = math.ceil(noise.low_bins * self.low_spacing * n_fft / sample_rate)
        # A harmonic's power gathers in its band, where that of noise is spread evenly.
        offset = (ramp(-50, 50) + 0.5) / 100 * bands[:, None]
        with_neighbours = torch.stack([_window_power(offset + n) for n in (-1, 0, 1)]).sum(0)
        self.gathering = Constant(with_neighbours.mean(1))

    def forward(self, audio: Tensor, starts: Places, frames: Frames) -> tuple[Tensor, Tensor]:
        """The envelope and the share of it to add as noise, ``(batch, frames, bins)`` each.

        Each frame's segment of ``audio`` ``(batch, time)`` begins at ``starts``.
        """
        shares, low_density = (
            frames.noise[..., : self.harmonics],
            frames.noise[..., self.harmonics :],
        )
        pitchless = (1 - frames.voicing / NOISE_F0_VOICING).relu()
        f0 = frames.f0 * (NOISE_F0 / frames.f0) ** pitchless
        shares = shares + (1 - shares) * (1 - frames.voicing / SILENT_VOICING).relu()

        power = self._harmonic_power(self._spectra(audio, starts, f0), f0)
        levels = (power / (self.gathering.like(f0) * (1 - shares) + shares)).log()
        place = (self.hertz.like(f0) / f0 - 1).clamp(0, self.harmonics - 1)
        height = ((f0 - SLOPE_F0S[0]) / (SLOPE_F0S[1] - SLOPE_F0S[0])).clamp(0, 1)
        envelope = _spline(levels, place, SLOPES[0] + height * (SLOPES[1] - SLOPES[0])).exp()
        to_add = QUADRATURE * shares / (1 - shares + QUADRATURE * shares)
        share = read_held(to_add.log(), place).exp()
        return self._with_low_band(envelope, share, low_density, f0)

    def _spectra(self, audio: Tensor, starts: Places, f0: Tensor) -> Tensor:
        """Power density under a window of ``PERIODS``."""
        length = PERIODS * self.rate / f0
        time = (self.time.like(f0) - starts.fraction[:, None]) * (math.pi / length)
        window = time.clamp(-math.pi / 2, math.pi / 2).cos() ** 2
        segments = segments_at(audio, starts.before, self.size)
        return power_spectrum(segments * window, self.size // 2) / (3 / 8 * length)

    def _harmonic_power(self, density: Tensor, f0: Tensor) -> Tensor:
        """The mean density in each harmonic's band. Those past Nyquist repeat the last."""
        spacing, half_band = self.rate / self.size, self.half_bands.like(f0) * f0
        last = ((self.rate / 2 - spacing) / f0 - 0.5).floor()
        centres = torch.minimum(self.numbers.like(f0), last) * f0
        edges = torch.cat([centres - half_band, centres + half_band], 2)
        inside = PowerAbove(density, spacing).between(edges)
        return add_floor(inside * (spacing / (2 * half_band)), POWER_FLOOR)

    def _with_low_band(
        self, envelope: Tensor, share: Tensor, density: Tensor, f0: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Under the first harmonic a recording has noise of its own, whatever the voice's.

        The periodic part stays flat there, for a voice that is shifted down.
        """
        low_envelope, low_share = envelope[..., : self.low_bins], share[..., : self.low_bins]
        hertz = self.hertz.like(f0)[: self.low_bins]
        measured = read_held(density, (hertz / self.low_spacing).expand_as(low_share))
        weight = ((LOW_BAND[1] - hertz / f0) / (LOW_BAND[1] - LOW_BAND[0])).clamp(0, 1)
        levels = [add_floor(x, POWER_FLOOR**2).log() for x in (low_envelope * low_share, measured)]
        noise = torch.lerp(levels[0], levels[1], weight).exp()
        total = low_envelope * (1 - low_share) + noise
        return (
            torch.cat([total, envelope[..., self.low_bins :]], 2),
            torch.cat([noise / total, share[..., self.low_bins :]], 2),
        )


def _window_power(offset: Tensor) -> Tensor:
    """A harmonic's power density ``offset`` times F0 away, over its mean density."""
    bins = offset * PERIODS
    return (bins.sinc() + ((bins - 1).sinc() + (bins + 1).sinc()) / 2) ** 2 * PERIODS / 1.5


def _spline(values: Tensor, place: Tensor, slope: Tensor) -> Tensor:
    """A cardinal cubic along the last axis, at each frame's own ``place``."""
    held = torch.cat([values[..., :1], values, values[..., -1:], values[..., -1:]], 2)
    slopes, rise = (held[..., 2:] - held[..., :-2]) * slope, held[..., 2:-1] - values
    start, end = slopes[..., :-1], slopes[..., 1:]
    node = place.detach().floor()
    u, index = place - node, node.long()
    cubic, square = start + end - 2 * rise, 3 * rise - 2 * start - end
    a, b, c, d = (x.gather(2, index) for x in (cubic, square, start, values))
    return ((a * u + b) * u + c) * u + d
