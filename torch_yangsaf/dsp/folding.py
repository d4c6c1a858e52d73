"""Folding a signal into an image, so that ``grid_sample`` reads it along a warped time axis."""

import contextlib
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from .framing import ceil_div, excerpt, overlapping
from .sampling import read_in_runs
from .tracing import is_tracing

# Samples from one row of an image to the next: at most, and in a graph. Rows share the last.
ROW_STEP, TRACED_ROW_STEP, ROW_OVERLAP = 512, 4096, 16
# The releases from which grid_sample has a second derivative, and a backward pass on MPS.
HAS_SECOND_DERIVATIVE, HAS_MPS_BACKWARD = (torch.__version__ >= since for since in ("2.12", "2.13"))


class FoldedSignal(NamedTuple):
    """A signal laid out as an image of short rows, and the samples from which it will be read.

    Attributes:
        samples: ``(batch, time)``.
        image: ``(batch, 1, rows, step + ROW_OVERLAP)``.
        origins: integers, so that a late place is as exact as an early one.
        y: the coordinate of each origin's row, from -1 to 1.
        along: how far each lies along its row, from 0 to 1.
    """

    samples: Tensor
    image: Tensor
    origins: Tensor
    y: Tensor
    along: Tensor


def _geometry(size: int) -> tuple[int, int]:
    """The rows that hold a blank one and ``size`` samples, and the step from one to the next.

    A float32 coordinate errs by 3e-8 of the image's size. So rows are short, and their
    count is a power of two, which makes their own coordinates exact. A graph cannot
    round a free length so, and takes fewer, longer rows.
    """
    if is_tracing():
        return size // TRACED_ROW_STEP + 3, TRACED_ROW_STEP
    rows = 1 << (size // ROW_STEP + 1).bit_length()
    return rows, ROW_OVERLAP * ceil_div(size, (rows - 1) * ROW_OVERLAP)


def fold(signal: Tensor, origins: Tensor) -> FoldedSignal:
    """Prepare ``(batch, time)`` to be read around ``origins`` ``(..., frames, 1)``."""
    # ONNX Runtime holds a blank border faster than it pads with zeros, so a blank row goes first.
    rows, step = _geometry(signal.shape[1])
    samples = excerpt(signal, -step, (rows - 1) * step + ROW_OVERLAP)
    image = overlapping(samples, step + ROW_OVERLAP, step).unsqueeze(1)
    row, column = (x.to(signal.dtype) for x in (origins // step, origins % step))
    y = (2 * row + 3) / rows - 1
    return FoldedSignal(signal, image, origins, y, column / step)


def warp(signal: FoldedSignal, offsets: Tensor, unit: Tensor) -> Tensor:
    """The signal at the samples ``origins + unit * offsets``, ``(batch, frames, points)``.

    Args:
        offsets: ``(points,)`` or ``(batch, frames, points)``.
        unit: ``(batch, frames, 1)``.
    """
    if _can_sample_grid(signal.samples, offsets, unit):
        grid = torch.stack(_coordinates(signal, offsets, unit)).movedim(0, -1)
        with contextlib.suppress(NotImplementedError):  # it has no forward-mode derivative
            return F.grid_sample(signal.image, grid, "bilinear", "border", False).squeeze(1)
    # For the derivatives that torch cannot take through `grid_sample`.
    places, padded = unit * offsets, F.pad(signal.samples, (2, 2))
    return read_in_runs(padded, signal.origins + 2, places, 1, 1).view_as(places)


def _coordinates(signal: FoldedSignal, offsets: Tensor, unit: Tensor) -> list[Tensor]:
    """``x`` and ``y``, ``(batch, frames, points)`` each, of a ``place`` that counts rows::

    x = (2 frac(place) step + 1) / width - 1
    y = y of the origin + 2 floor(place) / rows
    """
    rows, width = signal.image.shape[2:]
    step = width - ROW_OVERLAP
    place = torch.addcmul(signal.along, offsets, unit / step)
    rows_down = place.detach().floor()
    x = (place - rows_down) * (2 * step / width) + (1 / width - 1)
    return [x, signal.y + rows_down * (2 / rows)]


def _can_sample_grid(*inputs: Tensor) -> bool:
    if not (torch.is_grad_enabled() and any(x.requires_grad for x in inputs)):
        return True
    kind = inputs[0].device.type
    must_repeat = kind != "cpu" and torch.are_deterministic_algorithms_enabled()
    return HAS_SECOND_DERIVATIVE and (kind != "mps" or HAS_MPS_BACKWARD) and not must_repeat
