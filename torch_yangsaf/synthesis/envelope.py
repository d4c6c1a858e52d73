"""The spectral envelope, and the noise that synthesis must add to it."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from ..core.frames import Places
from ..core.options import Options
from ..dsp.constants import Constant, ConstantModule, ramp
from ..dsp.framing import segments_at, smooth_size
from ..dsp.power import POWER_FLOOR, add_floor, power_of
from ..dsp.sampling import read_cubic, read_held
from ..dsp.spectra import PowerAbove, spectrum
from ..dsp.windows import parabolic_hann, rising
from .harmonic_bands import HarmonicBands
from .noise_shares import LOW_BAND, NOISE_F0, LowDensity
from .onsets import OnsetGate

# Periods under the Hann window. At three, its power does not depend on where the pulses fall.
PERIODS = 3
# Width of a harmonic's band in F0, and its growth with each harmonic, up to 1. A whole F0
# takes in too much of loud neighbours, but high harmonics need it when the pitch moves.
BAND, BAND_GROWTH = 0.6, 0.03
# The spline's slope per difference of the two neighbours, at two F0s in Hz. From Catmull and
# Rom's 0.5 it rises for high voices, to find more of a formant that lies between harmonics.
SLOPES, SLOPE_F0S = (0.5, 0.8), (250.0, 400.0)
# Under this voicing, analysis moves to `NOISE_F0`: noise needs no window of its own F0.
NOISE_F0_VOICING = 0.05
# Under this much voicing the noise share fades to 1. Above it the share is as measured,
# because a voiced frame rendered as noise sounds far worse than the reverse.
SILENT_VOICING = 0.015
# Half of the noise is in phase with a harmonic, and moves its amplitude. Frames this many
# seconds apart, or closer, hold all of that half already, and synthesis adds only the rest.
IN_PHASE, DENSE_FRAMES = 0.5, 0.005
# A harmonic's level moves away from the mean of its neighbours by this share of its distance,
# times the fourth root of its noise share. The distance levels off at so many dB.
CONTRAST, LARGEST_DISTANCE = 0.8, 5.0
# Hz. Under the first F0 harmonics lie too close to blur a formant; over the second all is done.
CONTRAST_F0S = (45.0, 90.0)
# Between these values of voicing a frame's harmonics come to count as clear.
CLEAR_VOICING = (0.3, 0.9)
# Hz. Under the first, F0 follows the noise in the phase too, and the second's share is left to add.
LOW_HARMONICS, LOW_NOISE = 1500.0, 0.2

# Bins of the noise measure. A lower F0 than this leaks into what is measured under it.
CLEAR_OF_F0 = (2.6, 3.2)


class Frames(NamedTuple):
    """What is known of some frames before their envelope: ``(batch, frames, n)`` each."""

    f0: Tensor
    voicing: Tensor
    shares: Tensor  # from HarmonicShares
    low_density: Tensor  # from LowDensity


class Envelope(ConstantModule):
    """Measures each harmonic's power, and joins the harmonics by a spline in dB.

    The result is a power density, on the scale at which white noise reads as its variance.
    Logarithms are to base 2, because on an AMD CPU ``exp2`` is four times as fast as ``exp``.
    """

    def __init__(self, options: Options, bands: HarmonicBands, low: LowDensity) -> None:
        super().__init__()
        sample_rate, n_fft = options.sample_rate, options.n_fft
        self.rate, self.bands, self.low_spacing = sample_rate, bands, low.spacing
        self.missing = 1 - IN_PHASE * min(DENSE_FRAMES * sample_rate / options.hop_length, 1)
        self.size = smooth_size(PERIODS * sample_rate / min(options.f0_min, NOISE_F0) + 2)
        self.time = Constant(ramp(self.size) - self.size // 2)
        numbers, widths = self.bands.centres, self.bands.widths
        filled = (BAND + BAND_GROWTH * (numbers - 1)).clamp_max(1)
        self.numbers, self.half_bands = Constant(numbers), Constant(filled * widths / 2)
        self.overhangs = Constant(widths / 2 - 0.5)
        hertz = ramp(n_fft // 2 + 1) * sample_rate / n_fft
        self.hertz, self.onsets = Constant(hertz), OnsetGate(sample_rate, self.size, hertz)
        self.low_bins = math.ceil(low.bins * low.spacing * n_fft / sample_rate)
        # A harmonic's power gathers in its band, where that of noise is spread evenly.
        offset = (ramp(-50, 50) + 0.5) / 100 * filled[:, None]
        with_neighbours = torch.stack([_window_power(offset + n) for n in (-1, 0, 1)]).sum(0)
        self.gathering = Constant(with_neighbours.mean(1))

    def forward(self, audio: Tensor, starts: Places, frames: Frames) -> tuple[Tensor, Tensor]:
        """The envelope and the share of it to add as noise, ``(batch, frames, bins)`` each.

        Each frame's segment of ``audio`` ``(batch, time)`` begins at ``starts``.
        """
        pitchless = (1 - frames.voicing / NOISE_F0_VOICING).relu()
        f0 = frames.f0 * (NOISE_F0 / frames.f0) ** pitchless
        noise_only = (1 - frames.voicing / SILENT_VOICING).relu()
        shares = frames.shares * (1 - noise_only) + noise_only

        density, log_gain = self._measured(audio, starts, f0)
        to_density = f0 / (3 / 8 * PERIODS * self.rate)
        power = add_floor(self._harmonic_power(density, f0) * to_density)
        power = power / (self.gathering.like(f0) * (1 - shares) + shares)
        levels = _levels_with_contrast(power, shares, f0)

        place = self.bands.place(self.hertz.like(f0) / f0)
        slope = SLOPES[0] + rising(f0, *SLOPE_F0S) * (SLOPES[1] - SLOPES[0])
        envelope = (read_cubic(levels, place, slope) + log_gain).exp2()
        share = read_held(self._noise_to_add(shares, f0, frames.voicing).log2(), place).exp2()
        # Measured under a longer window, so it may hold a sound that this frame does not.
        low_density = torch.minimum(frames.low_density, density.amax(2, keepdim=True) * to_density)
        return self._with_low_band(envelope, share, low_density, log_gain, f0)

    def _measured(self, audio: Tensor, starts: Places, f0: Tensor) -> tuple[Tensor, Tensor]:
        """The power less the offset, and the onset gate's gain, under a window of ``PERIODS``."""
        time = self.time.like(f0) - starts.fraction[:, None]
        window = parabolic_hann(time, PERIODS / 2 * self.rate / f0)
        windowed = segments_at(audio, starts.before, self.size) * window
        offset = windowed.sum(2, keepdim=True) / window.sum(2, keepdim=True)
        return power_of(spectrum(windowed - offset * window, self.size // 2)), self.onsets(windowed)

    def _noise_to_add(self, shares: Tensor, f0: Tensor, voicing: Tensor) -> Tensor:
        """Less than was measured, as far as a clear harmonic has taken some of it up."""
        bass = (1 - self.numbers.like(f0) * f0 / LOW_HARMONICS).relu()
        clear = rising(voicing, *CLEAR_VOICING) * (1 - shares)
        added = shares * (self.missing * LOW_NOISE**bass) ** clear
        return added / (1 - shares + added)

    def _harmonic_power(self, density: Tensor, f0: Tensor) -> Tensor:
        """The mean of ``density`` in each band. Those past Nyquist repeat the last."""
        spacing, half_band = self.rate / self.size, self.half_bands.like(f0) * f0
        last = ((self.rate / 2 - spacing) / f0 - 0.5).floor()
        centres = torch.minimum(self.numbers.like(f0), last - self.overhangs.like(f0)) * f0
        edges = torch.cat([centres - half_band, centres + half_band], 2)
        return PowerAbove(density, spacing).between(edges) * (spacing / (2 * half_band))

    def _with_low_band(
        self, envelope: Tensor, share: Tensor, density: Tensor, log_gain: Tensor, f0: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Under the first harmonic a recording has noise of its own, whatever the voice's.

        The periodic part stays flat there, for a voice that is shifted down.
        """
        low_envelope, low_share = envelope[..., : self.low_bins], share[..., : self.low_bins]
        hertz = self.hertz.like(f0)[: self.low_bins]
        measured = read_held(density, (hertz / self.low_spacing).expand_as(low_share))
        measured = measured * log_gain[..., : self.low_bins].exp2()
        weight = rising(hertz / f0, LOW_BAND[1], LOW_BAND[0])
        weight = weight * rising(f0 / self.low_spacing, *CLEAR_OF_F0)
        levels = [add_floor(x, POWER_FLOOR**2).log2() for x in (low_envelope * low_share, measured)]
        noise = torch.lerp(levels[0], levels[1], weight).exp2()
        total = low_envelope * (1 - low_share) + noise
        envelope = torch.cat([total, envelope[..., self.low_bins :]], 2)
        return envelope, torch.cat([noise / total, share[..., self.low_bins :]], 2)


def _levels_with_contrast(power: Tensor, shares: Tensor, f0: Tensor) -> Tensor:
    """Deepens the valleys that analysis and synthesis each fill in from the peaks beside them.

    A steady, clean harmonic is measured exactly, and stays. The frame keeps its power.
    """
    levels = power.log2()
    held = torch.cat([levels[..., :1], levels, levels[..., -1:]], 2)
    limit = LARGEST_DISTANCE * math.log2(10) / 10
    distance = limit * ((levels - (held[..., :-2] + held[..., 2:]) / 2) / limit).tanh()
    sparseness = rising(f0, *CONTRAST_F0S)
    moved = levels + CONTRAST * shares.sqrt().sqrt() * sparseness * distance
    return moved + (power.sum(2, keepdim=True) / moved.exp2().sum(2, keepdim=True)).log2()


def _window_power(offset: Tensor) -> Tensor:
    """A harmonic's power density ``offset`` times F0 away, over its mean density."""
    bins = offset * PERIODS
    return (bins.sinc() + ((bins - 1).sinc() + (bins + 1).sinc()) / 2) ** 2 * PERIODS / 1.5
