"""Checks of what a call is given."""

from typing import Any

import torch
from torch import Tensor

from .stages.intake import working_dtype


def is_tracing() -> bool:
    """Whether a graph is being recorded, so that values must not be looked at."""
    return torch.compiler.is_compiling() or torch.jit.is_tracing()


def check_waveform(waveform: Any, name: str = "waveform") -> None:
    if not isinstance(waveform, Tensor):
        kind = type(waveform).__name__
        raise TypeError(f"{name} must be a tensor, got {kind}; try torch.as_tensor({name})")
    if not waveform.is_floating_point():
        raise TypeError(f"{name} must be floating point, got {waveform.dtype}; try {name}.float()")
    if waveform.dim() == 0 or waveform.numel() == 0:
        raise ValueError(
            f"{name} is empty: shape {tuple(waveform.shape)}; it must be (..., time) with "
            "at least 1 sample in at least 1 row"
        )


def checked_lengths(lengths: Any, waveform: Tensor) -> Tensor:
    """``lengths`` as an int64 column ``(rows, 1)`` on the waveform's device.

    Values are checked only where they already are on the host; elsewhere they are clamped.
    """
    lengths, size = torch.as_tensor(lengths), waveform.shape[-1]
    if lengths.is_floating_point() or lengths.is_complex() or lengths.dtype == torch.bool:
        raise TypeError(f"lengths must count samples, got {lengths.dtype}; try lengths.long()")
    if lengths.shape != waveform.shape[:-1]:
        raise ValueError(
            f"lengths must have shape {tuple(waveform.shape[:-1])}, one for each row of the "
            f"waveform, got {tuple(lengths.shape)}"
        )
    column = lengths.reshape(-1, 1)
    if lengths.device.type == "cpu" and not is_tracing():
        for (length,) in column.tolist():
            if not 1 <= length <= size:
                raise ValueError(f"lengths must be from 1 to {size} samples, got {length}")
    return column.to(waveform.device, torch.int64).clamp(1, size)


def checked_f0(f0: Any, waveform: Tensor, frames: int) -> Tensor:
    """``f0`` as ``(rows, frames)`` on the waveform's device, at its working precision."""
    f0, shape = torch.as_tensor(f0), (*waveform.shape[:-1], frames)
    if f0.is_complex() or f0.dtype == torch.bool:
        raise TypeError(f"f0 must hold Hz, got {f0.dtype}; try a float tensor with 0 for unvoiced")
    if f0.shape != shape:
        raise ValueError(
            f"f0 must have shape {shape}, one value for each frame at this hop_length and "
            f"padding, got {tuple(f0.shape)}"
        )
    dtype = working_dtype(waveform)
    return f0.to(dtype).to(waveform.device).reshape(waveform.numel() // waveform.shape[-1], frames)
