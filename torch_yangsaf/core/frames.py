"""Frame grids, and the one conversion between them. All of it is exact integer arithmetic."""

import math
from fractions import Fraction
from typing import NamedTuple, TypeVar

from torch import Tensor

from ..dsp.framing import ceil_div, multiples
from ..dsp.tracing import at_least_one

Count = TypeVar("Count", int, Tensor)

# A hop given as a float is held as a fraction that counts this many frames exactly.
EXACT_FRAMES = 2**20


class FrameGrid:
    """Evenly spaced instants in the caller's audio.

    Args:
        hop: samples between frames.
        first: where the first frame lies, in hops.
        spare: frames kept after the last whole hop of a row.
        parts: each frame is divided into this many.

    It holds ``hop`` and ``first`` as fractions of samples, and the latter in hops as ``offset``.
    """

    def __init__(
        self, hop: Fraction | float, first: float = 0, spare: int = 0, parts: int = 1
    ) -> None:
        whole = Fraction(hop).limit_denominator(max(EXACT_FRAMES, math.ceil(2 / hop)))
        self.hop, self.first, self.offset = whole / parts, whole * Fraction(first), first
        self._samples, self._hops = whole.numerator, whole.denominator
        # Where the fraction divides a length evenly, a hop a hair longer fits once less.
        self._shortfall = int(Fraction(hop) > whole)
        self._spare, self._parts = spare, parts

    def last(self, samples: Count) -> Count:
        """The last frame that belongs to a row of ``samples``."""
        scaled = samples * self._hops + (self._spare * self._samples - self._shortfall)
        return scaled // self._samples * self._parts

    def count(self, samples: Count) -> Count:
        """The frames that a tensor holds for ``samples``."""
        return self.last(samples) + self._parts

    def samples(self, frames: int) -> int:
        """The fewest samples, and at least one, for which a tensor holds so many whole frames."""
        scaled = (frames - 1 - self._spare) * self._samples + self._shortfall
        return at_least_one(ceil_div(scaled, self._hops))


class Places(NamedTuple):
    """Where new frames fall among old ones: ``(frames,)`` each."""

    before: Tensor
    fraction: Tensor


class Conversion:
    """Finds the frames of ``target`` among those of ``source``."""

    def __init__(self, source: FrameGrid, target: FrameGrid) -> None:
        self.source, self.target = source, target
        first, step = (target.first - source.first) / source.hop, target.hop / source.hop
        self._unit = math.lcm(first.denominator, step.denominator)
        self._first, self._step = int(first * self._unit), int(step * self._unit)

    def between(self, start: int, stop: int, like: Tensor) -> Places:
        """The target's frames ``start:stop``, on the device and at the precision of ``like``."""
        position = multiples(start, stop, self._step, like, self._first)
        return Places(position // self._unit, (position % self._unit).to(like.dtype) / self._unit)

    def before(self, frame: int) -> int:
        """The source's frame at or before one frame of the target."""
        return (self._first + frame * self._step) // self._unit
