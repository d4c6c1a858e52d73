"""What each frame of generated audio costs. All results are ``(rows, frames)``.

No spoiling may make an output cheaper. So whatever has no pitch costs as much as the worst pitch.
"""

import torch
import torch.nn.functional as F
from torch import Tensor

from ..core.results import Analysis
from ..core.units import SearchRange
from ..dsp.windows import rising
from .pooling import SHARE_FLOOR, Readings, audible
from .targets import Target

# Octaves (12 cents) under which the pitch error is squared, so descent settles.
QUADRATIC_ZONE = 0.01
# Cents. At this `f0_std` a frame's gradient counts half: it is mostly noise.
HALF_TRUST = 10.0
# The share `missing` up to which the harmonics are there, and from which they are absent.
MISSING = (0.25, 0.55)
# Octaves: within which two pitches are the same, and from which they are far apart.
SAME_PITCH, FAR_OCTAVES = 0.1, (0.5, 0.9)
# Under this voicing a frame was measured along the target's F0, and so were its neighbours.
CLEARLY_LOST = 0.25
# Frames with no pitch are the hardest ones, so their gradient is the noisiest.
PITCHLESS_PULL = 0.5
# Of the harmonic cost's value alone. So large a gradient lowers PESQ beside a discriminator.
HARMONIC_SCALE = 2.5
# A perfect copy reads up to 1 dB noisier along a contour that is known on the caller's frames only.
LEEWAY = 1.12
# The comb's amplitude ratio from which a band is noise, what rounding may add, and the scale.
COMB_NOISE, ROUNDING, COMB_SCALE = 0.8, 1e-3, 2.0


def capped(shares: Tensor) -> Tensor:
    """At most 1, as in an analysis, but with a gradient there: noise sits right at the cap."""
    return shares / shares.detach().clamp_min(1)


def octaves_apart(found: Analysis, target: Target, loud: Tensor) -> Tensor:
    """``loud`` ``(rows, frames)`` weighs the gradient."""
    octaves = torch.log2(found.f0 / target.f0.where(target.f0 > 0, 1))
    trust = found.voicing / (1 + (found.f0_std / HALF_TRUST) ** 2)
    octaves = torch.lerp(octaves.detach(), octaves, (trust * loud).detach())
    none = torch.zeros_like(octaves)
    return F.smooth_l1_loss(octaves, none, reduction="none", beta=QUADRATIC_ZONE)


def pitch_cost(
    octaves: Tensor, voicing: Tensor, readings: Readings, target: Target, search: SearchRange
) -> Tensor:
    """``octaves`` where there is a pitch, and elsewhere how far the first band is from one."""
    share, missing, f0 = readings.shares[:, 0], readings.missing[:, 0], target.f0.clamp_min(1)
    farthest = torch.maximum(search.high / f0, f0 / search.low).log2().clamp_min(1)
    # Along a wrong pitch of its own, a frame's gradient would only make that pitch clearer.
    along_target = (voicing < CLEARLY_LOST) | (octaves < SAME_PITCH)
    share = capped(torch.lerp(share.detach(), share, along_target.to(share.dtype) * PITCHLESS_PULL))
    absent = rising(missing, *MISSING)
    pitchless = share + absent * (farthest - share.detach())
    # Detached, or the generator would learn to lower its cost by way of its voicing.
    lost = (1 - voicing.detach() / target.weight.clamp_min(0.5)).relu()
    # In noise a far pitch may be tracked at a subharmonic, which lies nearer, and hum has a
    # little voicing.
    is_far, is_faint = rising(octaves, *FAR_OCTAVES), rising(voicing, 0.5, CLEARLY_LOST)
    lost = torch.maximum(lost, absent * torch.maximum(is_far, is_faint).detach())
    return octaves + lost * (pitchless - octaves.detach()).relu()


def aperiodicity_cost(shares: Tensor, wanted: Tensor) -> Tensor:
    """The mean distance in dB between noise ``shares`` and ``wanted`` amplitude ratios."""
    ratio = (capped(shares) + SHARE_FLOOR) / (wanted.square() + SHARE_FLOOR)
    return 10 * ratio.log10().abs().mean(1)


def harmonic_cost(readings: Readings, wanted: Tensor) -> Tensor:
    """By how much the amplitude ratio of noise exceeds the ``wanted`` one, as the bins' mean."""
    ratio = (capped(readings.shares) + SHARE_FLOOR).sqrt()
    absent = rising(readings.missing - 2 * wanted[:, :1] ** 2, *MISSING)
    excess = ratio + absent * (1 - ratio.detach()) - LEEWAY * wanted[:, : ratio.shape[1]]
    cost = excess.relu().mean(1)
    return cost + (HARMONIC_SCALE - 1) * cost.detach()


def comb_cost(made: Readings, real: Readings, peak: Tensor) -> Tensor:
    """The same against a recording's own readings. ``peak`` is that of the ``made`` audio."""
    ratio, absent = made.shares.sqrt(), rising(made.missing - real.missing, *MISSING)
    counted = COMB_NOISE - (1 - absent) * (COMB_NOISE - ratio.detach()).relu()
    pull = audible(made.power * peak.detach().unsqueeze(2) ** 2) * (ratio - ratio.detach())
    return COMB_SCALE * (counted + pull - real.shares.sqrt() - ROUNDING).relu().mean(1)
