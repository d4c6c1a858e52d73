"""Pooling the noise of generated audio, which may hold anything at all."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from ..aperiodicity.bands import BandPooling, BandShares, Powers
from ..dsp.constants import Constant, ConstantModule, ramp, table
from ..dsp.power import add_floor
from ..dsp.precision import product
from ..dsp.spectra import PowerAbove, halves

# The comb cancels rumble as it does a voice. So what lies under F0 / 2 may be at most this share
# of a band's power, and where it is so many times the rest, the excess counts as noise.
MOST_RUMBLE, DOMINANT_RUMBLE = 0.1, 4.0
# Noise shares are compared above this floor (-50 dB).
SHARE_FLOOR = 1e-5
# Power of full scale (-70 dB) under which the gradient fades. It would grow without bound.
FAINT = 1e-7
# The first harmonics, and the multiples of F0 that a voice may be at instead.
HARMONICS, MULTIPLES = 10, (2, 3, 5, 7)
# Harmonics that hold less than this share of the power (-22 dB) are missing.
LEAST_HARMONICS = 0.006


def audible(power: Tensor) -> Tensor:
    """The weight of a gradient, from 0 to 1, for a ``power`` of full scale."""
    return (power / FAINT).clamp_max(1)


class Readings(NamedTuple):
    """Of generated audio, along a contour. Only the shares have a gradient."""

    shares: Tensor  # of noise, in each band
    missing: Tensor  # see `MissingHarmonics`
    power: Tensor  # of the voice, by which a faint frame's gradient fades


class MissingHarmonics(ConstantModule):
    """The noise share of those harmonics that a voice at a multiple of F0 lacks.

    Such a voice is periodic along F0 too, but they read near 1 for it, as for noise.
    """

    def __init__(self) -> None:
        super().__init__()
        self.lacking = Constant(ramp(1, HARMONICS + 1)[:, None] % table(MULTIPLES) != 0)

    def forward(self, noise: Tensor, total: Tensor, whole: Tensor) -> Tensor:
        """``(..., 1)``, from the powers ``(..., HARMONICS)`` and that of the ``whole`` frame."""
        least, lacking = add_floor(LEAST_HARMONICS * whole, FAINT**2), self.lacking.like(whole)
        noise, total = (product(x, lacking) + least for x in (noise, total))
        return (noise / total).amax(-1, keepdim=True).detach()


class LossPooling(BandPooling):
    """Gives :class:`Readings` in all of ``bands``.

    The shares' gradient asks each harmonic ``k`` to become cleaner at its own level::

        d share = sum_k (d noise_k - share_k d power_k) / sum_k power_k

    The true gradient would also make a band's clean harmonics louder than its noisy ones. That
    lowers the share too, and spoils the spectrum.
    """

    def __init__(self, bands: Sequence[BandShares], f0_min: float) -> None:
        super().__init__()
        self.bands: Any = nn.ModuleList(bands)
        self.top, count = bands[0].top, max(math.ceil(x.highest(f0_min)) for x in bands)
        self.multiples = Constant(ramp(max(count, HARMONICS) + 2))
        self.missing, self.sizes = MissingHarmonics(), [x.bins for x in bands]
        self.bins = count + sum(self.sizes)

    def forward(self, powers: Powers, f0: Tensor) -> Readings:
        noise, total = powers.by_harmonic(self.multiples.like(f0), f0, self.top)
        both = torch.stack([noise.detach(), total.detach()])
        change = noise - both[0] / both[1] * total
        shares = self._guarded(powers, PowerAbove(torch.stack([change, both[1]]), f0), f0)
        by_form = zip(self.bands, shares.split(self.sizes, 2), strict=True)
        found = [bands.without_missing_harmonics(x, f0) for bands, x in by_form]
        noise, total = both[..., :HARMONICS].unbind()
        power = total.sum(2, keepdim=True) * powers.full_scale.detach()
        return Readings(torch.cat(found, 2), self.missing(noise, total, powers.total.whole), power)

    def _guarded(self, powers: Powers, harmonics: PowerAbove, f0: Tensor) -> Tensor:
        """Shares that rumble cannot lower. ``harmonics`` has each one's change and its power."""
        with torch.no_grad():
            lower, upper = zip(*(bands.edges(f0) for bands in self.bands), strict=True)
            edges = torch.cat([*lower, *upper], 2)
            noise, total = powers.in_bands(edges, f0, self.top, halves)
            under = torch.sub(*halves(powers.total(torch.minimum(edges, f0 / 2))))
            least = SHARE_FLOOR * total
            rest = torch.maximum(total - under, least)
            counted = torch.minimum(total, rest / (1 - MOST_RUMBLE))
            shares = (noise + (under - DOMINANT_RUMBLE * rest).relu()) / counted
            weight = audible(noise.clamp(least, counted) * powers.full_scale)
        change, power = torch.sub(*halves(harmonics((edges - f0).expand(2, -1, -1, -1)))).unbind()
        moving = change * (weight / torch.maximum(power.detach(), counted))
        return shares + (moving - moving.detach())
