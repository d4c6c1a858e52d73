"""F0 contours: what they hold, their glides and their gaps."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from ..dsp.framing import differences
from ..dsp.windows import rising
from .units import CENTS

# Change of log F0 in 5 ms from which a step begins to count as a jump; twice that is one.
FASTEST_GLIDE = 110 / CENTS
# Variance of log F0 where nothing is known: half an octave, squared.
UNKNOWN_VARIANCE = (600 / CENTS) ** 2
# Cents. The standard deviation where a voice lies outside the search range.
OUTSIDE_STD = 3600.0
# Under this much voicing nothing is measured: aperiodicity is 1, and F0 is filled in.
NOISE_VOICING = 0.1
# Hz. A lower F0 is a way of writing "unvoiced", such as exp(-20) or 1.
LOWEST_F0 = 10.0


class Contour(NamedTuple):
    """An estimate on a frame grid. All are ``(batch, frames)``."""

    log_f0: Tensor
    variance: Tensor
    voicing: Tensor


def has_pitch(f0: Tensor) -> Tensor:
    """Which frames of a caller's contour in Hz are voiced: not 0, nearly 0, NaN or infinite."""
    return (f0 >= LOWEST_F0) & (f0 < math.inf)


def glides(log_f0: Tensor) -> Tensor:
    """The steps ``(..., frames - 1)`` of a contour, with the jumps taken out."""
    return without_jumps(differences(log_f0), FASTEST_GLIDE)


def without_jumps(steps: Tensor, fastest: float) -> Tensor:
    """Steps up to ``fastest`` stay. Larger ones shrink, until none is left at twice that."""
    return 2 * steps.clamp(-fastest, fastest) - steps.clamp(-2 * fastest, 2 * fastest)


def voiced_links(voicing: Tensor) -> Tensor:
    """How far each step ``(batch, frames - 1)`` joins two frames of one voiced stretch."""
    return rising(torch.minimum(voicing[:, 1:], voicing[:, :-1]), 0.15, 0.4)


def gap_ends(gaps: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """For each frame of ``(batch, frames)``, the nearest before and after it that is no gap.

    A gap at a row's end gets its one neighbour twice. The third result ``(batch, 1)`` tells
    which rows are all gap.
    """
    rows, frames = gaps.shape
    frame, anchors = torch.arange(frames, device=gaps.device), (~gaps).long()
    passed = anchors.cumsum(1)
    count = passed[:, -1:]
    # Entry n is the frame of the n-th anchor, counted from 1.
    table = passed.new_zeros(rows, frames + 1).scatter_add(1, passed, frame * anchors)
    before = table.gather(1, passed.clamp_min(1))
    return before, table.gather(1, torch.minimum(passed + gaps, count)), count == 0


def fill_gaps(log_f0: Tensor, gaps: Tensor, fallback: float) -> Tensor:
    """Straight lines across the ``gaps``, with held ends. A row of no other gets ``fallback``."""
    return line_between(log_f0, gap_ends(gaps), fallback)


def line_between(log_f0: Tensor, ends: tuple[Tensor, Tensor, Tensor], fallback: float) -> Tensor:
    """The same, from :func:`gap_ends`."""
    (before, after, empty), frame = ends, torch.arange(log_f0.shape[1], device=log_f0.device)
    share = (frame - before).to(log_f0.dtype) / (after - before).clamp_min(1)
    line = torch.lerp(log_f0.gather(1, before), log_f0.gather(1, after), share)
    return line.masked_fill(empty, fallback)
