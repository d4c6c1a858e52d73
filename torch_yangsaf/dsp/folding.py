"""Folding a signal into an image, so that ``grid_sample`` reads it along a warped time axis."""

import contextlib
from collections.abc import Sequence
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from .framing import excerpt, overlapping
from .sampling import read_in_runs

# The releases from which grid_sample has a second derivative, and a backward pass on MPS.
HAS_SECOND_DERIVATIVE, HAS_MPS_BACKWARD = (torch.__version__ >= since for since in ("2.12", "2.13"))


class FoldedSignal(NamedTuple):
    """A signal laid out as an image of overlapping rows, and the places around which it is read.

    A float32 coordinate errs by 3e-8 of a row's length, so each place has a short row of its own.
    """

    samples: Tensor  # (batch, time), between zeros
    image: Tensor  # (batch, 1, rows, width)
    origins: Tensor  # among the samples, as integers, so that a late one is as exact as any
    x: Tensor  # the origins in the image, from -1 to 1
    y: Tensor


def fold(parts: Sequence[Tensor], origins: Tensor, reach: int) -> FoldedSignal:
    """Prepare to read ``parts`` ``(batch, time)``, end to end, within ``reach`` of ``origins``.

    ``origins`` is ``(..., frames, 1)``. Each lies in the middle third of its row.
    """
    zeros = parts[0].new_zeros(parts[0].shape[0], reach)
    samples = torch.cat([zeros, *parts, zeros, zeros, zeros], 1)
    rows = samples.shape[1] // reach - 2
    image = overlapping(excerpt(samples, 0, (rows + 2) * reach), 3 * reach, reach).unsqueeze(1)
    row, column = (x.to(samples.dtype) for x in (origins // reach, origins % reach))
    x, y = (2 * column + (1 - reach)) / (3 * reach), (2 * row + (1 - rows)) / rows
    return FoldedSignal(samples, image, origins + reach, x, y)


def warp(signal: FoldedSignal, offsets: Tensor, unit: Tensor) -> Tensor:
    """The signal at the samples ``origins + unit * offsets``, ``(batch, frames, points)``.

    ``offsets`` is ``(points,)`` or has the result's shape, and ``unit`` is ``(batch, frames, 1)``.
    """
    if _can_sample_grid(signal.samples, offsets, unit):
        x = torch.addcmul(signal.x, offsets, unit * (2 / signal.image.shape[3]))
        grid = torch.stack([x, signal.y.expand_as(x)]).movedim(0, -1)
        with contextlib.suppress(NotImplementedError):  # it has no forward-mode derivative
            return F.grid_sample(signal.image, grid, "bilinear", "border", False).squeeze(1)
    # For the derivatives that torch cannot take through `grid_sample`.
    places = unit * offsets
    return read_in_runs(signal.samples, signal.origins, places, 1, 1).view_as(places)


def _can_sample_grid(*inputs: Tensor) -> bool:
    if not (torch.is_grad_enabled() and any(x.requires_grad for x in inputs)):
        return True
    kind = inputs[0].device.type
    must_repeat = kind != "cpu" and torch.are_deterministic_algorithms_enabled()
    return HAS_SECOND_DERIVATIVE and (kind != "mps" or HAS_MPS_BACKWARD) and not must_repeat
