"""How loud a frame is beside those around it. Levels are natural logs of power."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor

from ...dsp.convolution import running_maximum
from .harmonics import BAND_COUNT

PER_DECIBEL = math.log(10) / 10
# Beyond any real level; stands for the frames past a row's end.
NO_LEVEL = 100.0
# Frames to either side for which a level must last to count: a knock does not.
SUSTAIN = 3
# Frames of the near surroundings, of a syllable and of a phrase, and for the noise floor.
NEAR, SYLLABLE, PHRASE, FLOOR = 3, 20, 140, 66
# Frames to either side that tell a dip between two sounds, and the noise around a frame.
AROUND = 16
# Differences beyond these all look alike.
LIMITS = (-60 * PER_DECIBEL, 60 * PER_DECIBEL)
NEAR_COUNT, AROUND_COUNT, FAR_COUNT = BAND_COUNT + 1, BAND_COUNT + 3, BAND_COUNT + 5
AROUND_REACH, FAR_REACH = SUSTAIN + AROUND, SUSTAIN + PHRASE


class Levels:
    """Comparisons of band levels ``(batch, bands, frames)``, none of which depends on gain.

    The methods give ``(batch, frames, n)``, as ``onsets`` is. ``valid`` is 1 inside the row.
    """

    def __init__(self, bands: Tensor, onsets: Tensor, valid: Tensor) -> None:
        self._bands, self._onsets, self._valid = bands, onsets, valid
        self._outside = NO_LEVEL * (1 - valid)
        # The level over the lowest band, which hum fills; and the least of that within 45 ms.
        self.voice = bands[:, 1:].exp().sum(1, keepdim=True).log()
        self.sustained = self._least(self.voice, SUSTAIN) - 3 * self._outside

    def onsets(self) -> Tensor:
        """The low bands in each subframe, against the frame's level."""
        return (self._onsets - self.voice.mT).clamp(*LIMITS) / 3

    def near(self) -> Tensor:
        """The spectrum's shape, and the level under the loudest within 45 ms."""
        loudest = running_maximum(self.voice - self._outside, NEAR)
        return self._scaled(torch.cat([self._bands - self.voice, self.voice - loudest], 1))

    def around(self) -> Tensor:
        """The level under the 0.24 s before and after, and each band's over its least."""
        loudest = self._loudest_before_and_after(AROUND)
        return self._scaled(torch.cat([self.voice - loudest, self._over_floors(AROUND)], 1))

    def far(self) -> tuple[Tensor, Tensor]:
        """The level under what precedes and follows, and each band's over its noise floor.

        A bystander has the voice on both sides; a soft passage has it on one at most. The
        second result is the level under the phrase's loudest, unscaled.
        """
        phrases = self._loudest_before_and_after(PHRASE)
        loudness = (self.voice - phrases.amax(1, keepdim=True)).clamp(LIMITS[0], 0.0).mT
        loudest = torch.cat([self._loudest_before_and_after(SYLLABLE), phrases], 1)
        differences = torch.cat([self.voice - loudest, self._over_floors(FLOOR)], 1)
        return self._scaled(differences), loudness

    def _over_floors(self, reach: int) -> Tensor:
        levels = torch.cat([self._bands, self.voice], 1)
        return levels - self._least(running_maximum(levels - self._outside, 1), reach)

    def _least(self, levels: Tensor, reach: int) -> Tensor:
        return -running_maximum(-2 * self._outside - levels, reach)

    def _loudest_before_and_after(self, span: int) -> Tensor:
        padded = F.pad(self.sustained, (span // 2, span // 2), value=-NO_LEVEL)
        loudest = running_maximum(padded, span // 2)
        return torch.cat([loudest[..., :-span], loudest[..., span:]], 1)

    def _scaled(self, differences: Tensor) -> Tensor:
        return (differences.clamp(*LIMITS) / 4 * self._valid).mT
