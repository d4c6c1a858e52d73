"""Folding a signal into an image, so that ``grid_sample`` reads it along a warped time axis."""

import contextlib
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from .framing import ceil_div, excerpt, overlapping
from .onnx import is_exporting_onnx
from .tracing import is_tracing, line, plus

# Samples from one row of an image to the next: at most, and in a graph. Rows share the last.
ROW_STEP, TRACED_ROW_STEP, ROW_OVERLAP = 512, 4096, 16
# The releases from which grid_sample has a second derivative, and a backward pass on MPS.
HAS_SECOND_DERIVATIVE, HAS_MPS_BACKWARD = (torch.__version__ >= since for since in ("2.12", "2.13"))


class FoldedSignal(NamedTuple):
    """A signal laid out as an image of short rows, and the samples from which it will be read.

    Attributes:
        samples: ``(batch, time)``.
        rows, step: the count of rows, and the samples from one to the next.
        origins: integers, so that a late place is as exact as an early one.
        y: the coordinate of each origin's row, from -1 to 1.
        along: how far each lies along its row, from 0 to 1.
    """

    samples: Tensor
    rows: int
    step: int
    origins: Tensor
    y: Tensor
    along: Tensor

    def image(self) -> Tensor:
        """``(batch, 1, rows, width)``."""
        start = -_blank_rows() * self.step
        samples = excerpt(self.samples, start, start + self.rows * self.step + ROW_OVERLAP)
        return overlapping(samples, self.step + ROW_OVERLAP, self.step).unsqueeze(1)


def _blank_rows() -> int:
    """Ahead of the signal. ONNX Runtime holds a blank border up to 3 times as fast as it pads."""
    return int(is_exporting_onnx())


def _geometry(size: int) -> tuple[int, int]:
    """The rows that hold ``size`` samples, and the step from one to the next.

    A float32 coordinate errs by 3e-8 of the image's size. So rows are short, and their
    count is a power of two, which makes their own coordinates exact. A graph cannot
    round a free length so, and takes fewer, longer rows.
    """
    if is_tracing():
        return size // TRACED_ROW_STEP + 2 + _blank_rows(), TRACED_ROW_STEP
    rows = 1 << (size // ROW_STEP).bit_length()
    return rows, ROW_OVERLAP * ceil_div(size, rows * ROW_OVERLAP)


def folded_length(size: int) -> int:
    """The samples that :func:`fold` takes to cover ``size``. With that many it copies none."""
    rows, step = _geometry(size)
    return rows * step + ROW_OVERLAP


def end_to_end(signals: list[Tensor]) -> Tensor:
    """Join ``(batch, time)`` signals, with the zeros that spare :func:`fold` a second copy."""
    size = sum(signal.shape[1] for signal in signals)
    zeros = signals[0].new_zeros(
        signals[0].shape[0], folded_length(size) - size if not is_tracing() else 1
    )
    return torch.cat([*signals, zeros], 1)


def fold(signal: Tensor, size: int, origins: Tensor) -> FoldedSignal:
    """Prepare the first ``size`` samples of ``(batch, time)`` for :func:`warp`.

    ``origins`` is ``(frames, 1)`` or ``(batch, frames, 1)``.
    """
    rows, step = _geometry(size)
    row, column = (x.to(signal.dtype) for x in (origins // step, origins % step))
    y = line(row, 2 / rows, (1 + 2 * _blank_rows() - rows) / rows)
    return FoldedSignal(signal, rows, step, origins, y, column / step)


def warp(signal: FoldedSignal, offsets: Tensor, unit: Tensor | float) -> Tensor:
    """The signal at the samples ``origins + unit * offsets``, ``(batch, frames, points)``.

    Args:
        offsets: ``(points,)`` or ``(batch, frames, points)``.
        unit: a number or ``(batch, frames, 1)``.
    """
    if _can_sample_grid(signal.samples, offsets, unit):
        grid = torch.stack(_coordinates(signal, offsets, unit)).movedim(0, -1)
        with contextlib.suppress(NotImplementedError):  # it has no forward-mode derivative
            outside = "border" if _blank_rows() else "zeros"
            return F.grid_sample(signal.image(), grid, "bilinear", outside, False).squeeze(1)
    return warp_by_gathering(signal, unit * offsets)


def _coordinates(signal: FoldedSignal, offsets: Tensor, unit: Tensor | float) -> list[Tensor]:
    """``x`` and ``y``, ``(batch, frames, points)`` each, of a ``place`` that counts rows::

    x = (2 frac(place) step + 1) / width - 1
    y = y of the origin + 2 floor(place) / rows
    """
    rows, step, width = signal.rows, signal.step, signal.step + ROW_OVERLAP
    if isinstance(unit, Tensor):
        place = torch.addcmul(signal.along, offsets, unit / step)
    else:
        place = plus(signal.along, unit / step, offsets)
    rows_down = place.detach().floor()
    x = line(place - rows_down, 2 * step / width, 1 / width - 1)
    return [x, plus(signal.y, 2 / rows, rows_down)]


def _is_differentiated(*inputs: Tensor | float) -> bool:
    needed = [x.requires_grad for x in inputs if isinstance(x, Tensor)]
    return torch.is_grad_enabled() and any(needed)


def _can_sample_grid(samples: Tensor, *places: Tensor | float) -> bool:
    if not _is_differentiated(samples, *places):
        return True
    kind = samples.device.type
    must_repeat = kind != "cpu" and torch.are_deterministic_algorithms_enabled()
    return HAS_SECOND_DERIVATIVE and (kind != "mps" or HAS_MPS_BACKWARD) and not must_repeat


def warp_by_gathering(signal: FoldedSignal, offsets: Tensor) -> Tensor:
    """The fallback, for the derivatives that torch cannot take through ``grid_sample``."""
    samples = F.pad(signal.samples, (2, 2))
    whole = offsets.detach().floor()
    index = (whole.long() + signal.origins + 2).clamp(0, samples.shape[1] - 2).flatten(1)
    before, after = (samples.gather(1, index + n).view_as(offsets) for n in (0, 1))
    return torch.lerp(before, after, offsets - whole)
