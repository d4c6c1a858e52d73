"""The comb again, on the envelopes of wide bands, where a pulse may come early or late."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor

from ..dsp.complex import POWER_FLOOR, Complex
from ..dsp.constants import Constant, ConstantModule, ramp
from ..dsp.convolution import strided_mean
from ..dsp.framing import centred_segments
from ..dsp.precision import product
from ..dsp.sampling import cubic_sampler, read_around
from ..dsp.tracing import add_floor
from ..dsp.windows import hann, rising

# Points of an envelope in a frame, for one every 0.5 ms, and in the window that makes one.
POINTS, WINDOW_POINTS = 8, 6
# Hz between the bands, which is about their width.
SPACING = 750.0
# Hz. Between these F0s the envelopes lose their say: their window holds a whole period.
HIGHEST_F0 = (500.0, 700.0)
# The mean square of the comb's output for noise of unit power, and the square of its mean size.
MEAN_SQUARE, SQUARED_MEAN = 0.2925, 0.186
# The mean size is the fairer to uneven pulses, but too low for noise in bursts. So it counts as
# at least this share (-1 dB) of the mean square, which no pulsing of the noise changes.
LEAST_OF_SQUARE = 0.8


class EnvelopeComb(ConstantModule):
    """Lowers the comb's noise to what the envelopes ``A`` of the source's bands show::

        e(t) = A(t) - (A(t_-1) + A(t_1)) / 2,   less each cycle's own strength

    A pulse that is 50 microseconds late has another phase at 5 kHz, and the comb takes it for
    noise, but it has the same envelope. That of noise differs in each cycle, even if it pulses.
    Both combs err upwards, so the lower reading counts.

    Args:
        hop: samples in a frame. A spectrum lies on every second one.
        hertz: the frequencies of a spectrum's bins.
        span: frames under a spectrum's window.
    """

    def __init__(self, rate: int, hop: int, hertz: Tensor, span: int) -> None:
        super().__init__()
        self.step, self.size = hop // POINTS, hop // POINTS * WINDOW_POINTS
        centres = ramp(SPACING / 2, float(hertz[-1]), SPACING)
        time = ramp(self.size)[:, None] - self.size // 2
        window = hann(time, self.size // 2)
        filters = window / window.norm() * torch.exp(2j * math.pi * time * centres / rate)
        self.filters = Constant(torch.cat([filters.real, filters.imag], 1))
        self.at_points = cubic_sampler(ramp(POINTS) / POINTS)
        window = hann(ramp(span * POINTS) - span * POINTS // 2, span * POINTS // 2)
        self.window = Constant((window / window.sum()).view(-1, 2 * POINTS))
        distance = (hertz[:, None].clamp(centres[0], centres[-1]) - centres).abs() / SPACING
        to_bins, apart = (1 - distance).relu(), (centres[:, None] - centres).abs() / SPACING
        pooling = (2 - apart).relu() / (2 - apart).relu().sum(0)
        self.pooling, self.to_bins = Constant(pooling), Constant(to_bins.T)
        self.to_bands = Constant(to_bins / to_bins.sum(0) @ pooling)

    def forward(self, source: Tensor, delays: Tensor, density: Tensor, f0: Tensor) -> Tensor:
        """The factor ``(batch, spectra, bins)`` for the ``density`` of noise that the comb found.

        Args:
            source: ``(batch, frames * hop)``.
            delays: ``(batch, 2, frames)``, ``t_-1 - t`` and ``t_1 - t`` in frames.
            f0: ``(batch, spectra, 1)``.
        """
        error = self._errors(source, delays)
        size, square = self._means(error.abs()), self._means(error**2)
        noise = torch.maximum(size**2 / SQUARED_MEAN, LEAST_OF_SQUARE / MEAN_SQUARE * square)
        found = add_floor(product(density, self.to_bands.like(density)), POWER_FLOOR)
        excess = (1 - noise / found).relu() * rising(f0, HIGHEST_F0[1], HIGHEST_F0[0])
        return product(1 - excess, self.to_bins.like(density))

    def _errors(self, source: Tensor, delays: Tensor) -> Tensor:
        """``e``, ``(batch, points, bands)``."""
        outputs = product(centred_segments(source, self.size, self.step), self.filters.like(source))
        envelope = Complex(*outputs.chunk(2, 2)).power().sqrt()
        before, after = (
            read_around(envelope, x) for x in self.at_points(delays * POINTS).unbind(1)
        )
        error, shape = envelope - (before + after) / 2, envelope + before + after
        sums = torch.stack([(error * shape).sum(2), (shape * shape).sum(2)])
        shared, power = _over_a_frame(sums).unbind()
        return error - (shared / power).unsqueeze(2) * shape

    def _means(self, values: Tensor) -> Tensor:
        """Under each spectrum's window and over neighbouring bands, ``(batch, spectra, bands)``."""
        return product(strided_mean(values, self.window.like(values)), self.pooling.like(values))


def _over_a_frame(values: Tensor) -> Tensor:
    return F.pad(values, (POINTS // 2, POINTS // 2)).unfold(-1, POINTS + 1, 1).sum(-1)
