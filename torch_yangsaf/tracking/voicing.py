"""Whether a frame is voiced. The network says so; this file holds all that may overrule it."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ..core.contour import Contour
from ..core.units import CENTS, CONTOUR_HOP, SUBFRAMES, to_log
from ..dsp.constants import Constant, ConstantModule, table
from ..dsp.convolution import LocalMean, running_maximum
from ..dsp.framing import excerpt, in_groups
from ..dsp.power import add_floor
from ..dsp.windows import rising
from .evidence.levels import NO_LEVEL, PER_DECIBEL

# Added to the network's log odds of a voice. Against glottal closures it is a little too
# generous, as are the model-made labels that it learns from.
VOICING_BIAS = -0.2
# A stretch is unvoiced if its voicing stays under the first figure for so many frames to either
# side, and it is left as it is from the second.
BLIP_VOICING, BLIP_REACH = (0.6, 0.75), 6
# Frames to either side over which the level is taken: a period of the lowest usual voice.
LEVEL_REACH = 4
# A limit of level takes effect over about this many dB, so that it has a gradient.
SOFTNESS = 2.0
# dB of full scale under which a steady tone is hum: near each mains frequency in Hz, or anywhere.
MAINS_LEVELS, NEAR_MAINS, LEAK_LEVEL = {50: -35, 60: -35, 100: -50, 120: -50}, 25 / CENTS, -70
# A tone is steady if its F0 holds for so many frames to either side (0.2 s in all): within the
# first figure and so many standard deviations, or at most the last.
STEADY_REACH, STEADY_WITHIN = 20, (1 / CENTS, 3.0, 8 / CENTS)
# Frames at a tone's ends in which its F0 may not yet be exact, and at a row's, where it is not.
STEADY_EDGE, ROW_EDGE = 20, 8
# There a frame still belongs to the tone if its F0 is so near.
NEAR_TONE = 150 / CENTS


def without_blips(voicing: Tensor) -> Tensor:
    """A doubtful moment far from any surer one would pull the F0 of a whole pause to its own."""
    is_alone = rising(running_maximum(voicing, BLIP_REACH), BLIP_VOICING[1], BLIP_VOICING[0])
    return voicing * (1 - is_alone * (1 - 0.5 / BLIP_VOICING[0]))


def held_to_the_end(voicing: Tensor, valid: Tensor) -> Tensor:
    """A row's last frames see its cut as the voice's end, so they keep what came just before."""
    frames = valid.shape[1]
    near_end = 1 - excerpt(valid, SUBFRAMES, frames + SUBFRAMES)
    earlier = excerpt(voicing, -SUBFRAMES, frames - SUBFRAMES)
    return torch.maximum(voicing, near_end * earlier) * valid


class Hum(ConstantModule):
    """Finds faint tones that hold their frequency exactly, which no voice does."""

    def __init__(self) -> None:
        super().__init__()
        self.mains = Constant(table(map(to_log, MAINS_LEVELS)))
        self.allowances = Constant(table(MAINS_LEVELS.values()) - LEAK_LEVEL)

    def forward(self, contour: Contour, decibels: Tensor, valid: Tensor) -> Tensor:
        """From 0 to 1, ``(batch, frames)`` like the arguments."""
        log_f0, variance, voicing = contour
        least, deviations, most = STEADY_WITHIN
        leeway = (least + deviations * variance.sqrt()).clamp_max(most)
        inner = -running_maximum(-F.pad(valid, (1, 1)), ROW_EDGE)[:, 1:-1]
        leeway = leeway.masked_fill(voicing < 0.1, -most).masked_fill(inner == 0, torch.inf)
        # Some one frequency lies within each frame's leeway if the highest floor is under the
        # lowest ceiling.
        bounds = running_maximum(torch.stack([log_f0, -log_f0], 1) - leeway[:, None], STEADY_REACH)
        steady = rising(bounds.sum(1).clamp_min(0), least, 0) * inner
        nearby = torch.stack([steady, log_f0.masked_fill(steady == 0, -NO_LEVEL)], 1)
        steady, tone = running_maximum(nearby, STEADY_REACH + STEADY_EDGE).unbind(1)
        at_mains = (tone.unsqueeze(2) - self.mains.like(tone)).abs() < NEAR_MAINS
        limit = LEAK_LEVEL + (at_mains * self.allowances.like(tone)).sum(2)
        is_faint = rising(limit - decibels, -SOFTNESS, SOFTNESS)
        return steady * is_faint * ((log_f0 - tone).abs() < NEAR_TONE)


class LevelGates(nn.Module):
    """The one stage that knows how loud the caller's audio was.

    It makes ``hum`` unvoiced, and all whose RMS level under 3 kHz is below ``silence_db``.
    """

    def __init__(self, silence_db: float | None) -> None:
        super().__init__()
        self.hum, self.silence_db, self.mean = Hum(), silence_db, LocalMean(LEVEL_REACH)

    def forward(
        self, contour: Contour, signal: Tensor, peak: Tensor, valid: Tensor, hum: bool
    ) -> Tensor:
        """The voicing ``(batch, frames)`` that is left. ``signal`` was divided by ``peak``."""
        voicing, decibels = contour.voicing, self._decibels(signal, peak)
        if hum:
            with torch.no_grad():
                kept = 1 - self.hum(contour, decibels, valid)
            voicing = voicing * kept
        if self.silence_db is not None:
            voicing = voicing * torch.sigmoid((decibels - self.silence_db) * 4 / SOFTNESS)
        return voicing

    def _decibels(self, signal: Tensor, peak: Tensor) -> Tensor:
        centred = excerpt(signal, -CONTOUR_HOP // 2, signal.shape[1] - CONTOUR_HOP // 2)
        power = self.mean(in_groups(centred**2, CONTOUR_HOP).mean(2, keepdim=True)).squeeze(2)
        return (add_floor(power).log() + 2 * peak.log()) / PER_DECIBEL
