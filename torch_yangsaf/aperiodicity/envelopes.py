"""The comb again, on the envelopes of wide bands, where a pulse may come early or late."""

import math

import torch
from torch import Tensor

from ..dsp.constants import Constant, ConstantModule, ramp, table
from ..dsp.convolution import running_sum, strided_mean
from ..dsp.framing import excerpt
from ..dsp.polyphase import filtered_in_blocks
from ..dsp.power import add_floor
from ..dsp.precision import product
from ..dsp.sampling import cubic_sampler, read_around
from ..dsp.windows import hann, rising

# Points of an envelope in a frame, for one every 0.5 ms, and in the window that makes one.
POINTS, WINDOW_POINTS = 8, 8
# Hz between the bands, which is about their width. Bins over the highest take its factor.
SPACING, HIGHEST_BAND = 750.0, 8500.0
# Hz. Between these F0s the envelopes lose their say: their window holds a whole period.
HIGHEST_F0 = (500.0, 700.0)
# Share of three cycles' sum by which one may exceed its neighbours. A lone pulse is noise.
MOST_UNEVENNESS = 0.15
# The mean square of the comb's output for noise of unit power.
MEAN_SQUARE = 0.2925
# What such noise reads between the pulses: in a band with two neighbours, and with one.
BETWEEN_PULSES = (0.565, 0.38)
# That reading is too low for noise in bursts. So it counts as at least this share (-1 dB) of the
# mean square, which no pulsing changes.
LEAST_OF_SQUARE = 0.8
# Under this noise share (-15 dB) that bound gives way, for a voice under these Hz. Its harmonics
# lie so close that moving formants make up most of the mean square.
CLEAN_VOICE, LOW_VOICE = 0.03, (100.0, 125.0)


class EnvelopeComb(ConstantModule):
    """Lowers the comb's noise to what the envelopes ``A`` of the source's bands show::

        e(t) = A(t) - (A(t_-1) + A(t_1)) / 2,   less each cycle's own strength

    A pulse that is 50 microseconds late has another phase at 5 kHz, and the comb takes it for
    noise, but it has the same envelope. That of noise differs in each cycle, even if it pulses.
    What is left of a moving formant dies away after each pulse, so a mean of ``1 / |e|`` looks
    between the pulses. Both combs err upwards, so the lower reading counts.

    Args:
        hop: samples in a frame. A spectrum lies on every second one.
        hertz: the frequencies of a spectrum's bins.
        span: frames under a spectrum's window.
        to_density: what turns a spectrum's power into a density.
    """

    def __init__(self, rate: int, hop: int, hertz: Tensor, span: int, to_density: float) -> None:
        super().__init__()
        self.rate, self.step, self.size = rate, hop // POINTS, hop // POINTS * WINDOW_POINTS
        centres = ramp(SPACING / 2, min(float(hertz[-1]), HIGHEST_BAND), SPACING)
        time = ramp(self.size)[:, None] - self.size // 2
        window = hann(time, self.size // 2)
        filters = window / window.norm() * torch.exp(2j * math.pi * time * centres / rate)
        parts = torch.cat([filters.real, filters.imag], 1).T
        self.filters = Constant(parts.reshape(-1, WINDOW_POINTS, self.step))
        self.at_points = cubic_sampler(ramp(POINTS) / POINTS)
        window = hann(ramp(span * POINTS) - span * POINTS // 2, span * POINTS // 2)
        self.window = Constant(window / window.sum())
        distance = (hertz[:, None].clamp(centres[0], centres[-1]) - centres).abs() / SPACING
        to_bins, apart = (1 - distance).relu(), (centres[:, None] - centres).abs() / SPACING
        pooling = (2 - apart).relu() / (2 - apart).relu().sum(0)
        self.pooling = Constant(pooling / MEAN_SQUARE)
        self.to_bins, ends = Constant(to_bins.T), (apart <= 1).sum(0) < 3
        self.to_noise = Constant(table(BETWEEN_PULSES)[ends.long()])
        inside = to_bins * (hertz[:, None] < centres[-1] + SPACING)
        self.to_bands = Constant(to_density * inside / inside.sum(0) @ pooling)

    def forward(self, source: Tensor, delays: Tensor, power: Tensor, f0: Tensor) -> Tensor:
        """The factor ``(batch, spectra, bins)`` for the ``power`` of noise that the comb found.

        Args:
            source: ``(batch, frames * hop)``.
            delays: ``(batch, 2, frames)``, ``t_-1 - t`` and ``t_1 - t`` in frames.
            f0: ``(batch, spectra, 1)``.
        """
        pooled = product(self._errors(source, delays) ** 2, self.pooling.like(source))
        pooled = add_floor(pooled)
        both = torch.cat([pooled, pooled.rsqrt()], 2)
        square, inverse = strided_mean(both, self.window.like(both), 2 * POINTS).chunk(2, 2)
        # The source is flat, with a power of 1 for each harmonic.
        clean = CLEAN_VOICE * self.rate / 1.5 / f0 * rising(f0, LOW_VOICE[1], LOW_VOICE[0])
        least = LEAST_OF_SQUARE * square**2 / (square + clean)
        noise = torch.maximum(inverse**-2 / self.to_noise.like(square), least)
        found = add_floor(product(power, self.to_bands.like(power)))
        excess = (1 - noise / found).relu() * rising(f0, HIGHEST_F0[1], HIGHEST_F0[0])
        return product(1 - excess, self.to_bins.like(power))

    def _errors(self, source: Tensor, delays: Tensor) -> Tensor:
        """``e``, ``(batch, points, bands)``."""
        padded = excerpt(source, -self.size // 2, source.shape[1] + self.size // 2 - self.step)
        real, imag = filtered_in_blocks(padded, self.filters.like(source)).square().chunk(2, 2)
        envelope = add_floor(real + imag).sqrt()
        around = read_around(envelope, self.at_points(delays * POINTS).transpose(0, 1)).sum(0)
        error, shape = envelope - around / 2, envelope + around
        sums = torch.stack([(error * shape).sum(2), (shape * shape).sum(2)])
        shared, power = running_sum(sums, POINTS // 2).unbind()
        unevenness = (shared / power).clamp(-MOST_UNEVENNESS, MOST_UNEVENNESS)
        return error - unevenness.unsqueeze(2) * shape
