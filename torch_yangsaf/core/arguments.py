"""Checks of what a call is given."""

import math
from numbers import Real
from typing import Any

import torch
from torch import Tensor

from ..dsp.framing import excerpt
from ..dsp.precision import working_dtype
from ..dsp.tracing import is_tracing, on_host
from .frames import FrameGrid
from .numbers import checked_integer
from .rows import Audio

# A waveform of at least this many rows, each at most this long, has its axes swapped.
MANY_ROWS, FEW_SAMPLES = 32, 8
# The logarithm of any F0, to any usual base, lies between these.
LOGARITHMS = (1.3, 11.2)
# Samples. From this hop on, lengths that count frames can be told from those that count samples.
LEAST_HOP = 16


def _check_samples(waveform: Any, name: str) -> None:
    if not isinstance(waveform, Tensor):
        kind = type(waveform).__name__
        raise TypeError(f"{name} must be a tensor, got {kind}; try torch.as_tensor({name})")
    if not waveform.is_floating_point():
        raise TypeError(f"{name} must be floating point, got {waveform.dtype}; try {name}.float()")


def check_waveform(waveform: Any, name: str = "waveform") -> None:
    _check_samples(waveform, name)
    if waveform.dim() == 0 or waveform.numel() == 0:
        wanted = "it must be (..., time) with at least 1 sample in at least 1 row"
        raise ValueError(f"{name} is empty: shape {tuple(waveform.shape)}; {wanted}")


def _misshapen(name: str, wanted: Any, value: Tensor, advice: str = "") -> ValueError:
    return ValueError(f"{name} must {wanted}, got {tuple(value.shape)}{advice}")


def check_block(block: Any, earlier: Tensor | None) -> None:
    """A stream's block may be empty, but must be of a kind with the ``earlier`` ones."""
    _check_samples(block, "block")
    if block.dim() == 0 or 0 in block.shape[:-1]:
        raise _misshapen("block", "be (..., samples) with at least 1 row", block)
    if earlier is None:
        _check_time_is_last(block, "block")
    elif block.shape[:-1] != earlier.shape[:-1]:
        shape = ", ".join([*map(str, earlier.shape[:-1]), "samples"])
        raise ValueError(f"block must have shape ({shape}) as before, got {tuple(block.shape)}")
    elif block.device != earlier.device:
        raise ValueError(f"block is on {block.device} and the earlier ones on {earlier.device}")


def check_target(target: Any, generated: Tensor, advice: str = "") -> None:
    check_waveform(target, "target")
    if target.shape != generated.shape:
        raise _misshapen("target", f"have shape {tuple(generated.shape)}", target, advice)
    if target.device != generated.device:
        raise ValueError(f"target is on {target.device} and generated on {generated.device}")


def _check_time_is_last(waveform: Tensor, name: str) -> None:
    if is_tracing() or waveform.dim() < 2:
        return
    rows, samples = waveform.shape[-2:]
    if rows >= MANY_ROWS and 0 < samples <= FEW_SAMPLES:
        swapped = f"{name}.T" if waveform.dim() == 2 else f"{name}.mT"
        raise ValueError(
            f"{name} has shape {tuple(waveform.shape)}, which would be {rows} signals of {samples} "
            f"samples; time is the last axis: try {f'{name}[..., 0]' if samples == 1 else swapped}"
        )


def _check_hertz(f0: Tensor) -> None:
    """A contour of logarithms would pass for one without any voice."""
    if f0.is_cpu and f0.numel() and f0.is_floating_point():
        for highest in on_host(f0.detach().nan_to_num(0, 0, 0).amax().view(1)):
            if LOGARITHMS[0] < highest < LOGARITHMS[1]:
                said = f"f0 must be in Hz, but its highest value is {highest:.3g}"
                raise ValueError(f"{said}; for log F0 try f0.exp(), with 0 for unvoiced")


def squeezed(generated: Any, other: Any) -> Any:
    """A generator's ``(batch, 1, time)`` without its channel, if the ``other`` side has none."""
    if not (isinstance(generated, Tensor) and isinstance(other, Tensor)) or generated.dim() < 2:
        return generated
    lacks_it = other.dim() == generated.dim() - 1 and generated.shape[-2] == 1
    return generated.squeeze(-2) if lacks_it else generated


def _whole_numbers(name: str, value: Any, unit: str) -> Tensor:
    numbers = torch.as_tensor(value)
    if numbers.is_floating_point() or numbers.is_complex() or numbers.dtype == torch.bool:
        raise TypeError(f"{name} must count {unit}, got {numbers.dtype}; try {name}.long()")
    return numbers


def checked_starts(start: Any, f0: Tensor) -> Tensor:
    """One frame for all of ``(..., frames)`` or one for each, as int64 ``(..., 1)``."""
    shape, last = f0.shape[:-1], max(f0.shape[-1] - 1, 0)
    if type(start) is int:
        values, start = [start], torch.full(shape, start, device=f0.device)
    else:
        start = _whole_numbers("start", start, "frames")
        if start.dim() and start.shape != shape:
            raise _misshapen("start", f"be a number or have shape {tuple(shape)}", start)
        values = on_host(start.flatten())
    for value in values:
        if not 0 <= value <= last:
            said = f"start must be a frame from 0 to {last}, got {value}"
            raise ValueError(f"{said}; try sample // hop_length")
    return start.to(f0.device, torch.int64).clamp_min(0).expand(shape).unsqueeze(-1)


def check_not_frames(lengths: Any, waveform: Tensor, grid: FrameGrid) -> None:
    """In no real batch does the longest item have fewer samples than the batch has frames."""
    values = [] if lengths is None else on_host(torch.as_tensor(lengths).flatten())
    if values and max(values) <= grid.count(waveform.shape[-1]) <= waveform.shape[-1] / LEAST_HOP:
        raise ValueError(
            f"lengths must count samples; the longest is {max(values)} of {waveform.shape[-1]}; "
            "a result's own lengths count frames, so give those of the audio"
        )


def _checked_lengths(lengths: Any, waveform: Tensor) -> Tensor:
    """``lengths`` as int64 ``(..., 1)`` on the waveform's device.

    Values are checked only where they already are on the host; elsewhere they are clamped.
    """
    lengths, size = _whole_numbers("lengths", lengths, "samples"), waveform.shape[-1]
    if lengths.shape == waveform.shape[:-2] and waveform.shape[-2:-1] == (1,):
        lengths = lengths.unsqueeze(-1)  # of (batch, 1, time)
    if lengths.shape != waveform.shape[:-1]:
        wanted = f"have shape {tuple(waveform.shape[:-1])}, one for each row of the waveform"
        raise _misshapen("lengths", wanted, lengths)
    for length in on_host(lengths.flatten()):
        if not 1 <= length <= size:
            raise ValueError(f"lengths must be from 1 to {size} samples, got {length}")
    return lengths.unsqueeze(-1).to(waveform.device, torch.int64).clamp(1, size)


def checked_audio(waveform: Any, lengths: Any = None, name: str = "waveform") -> Audio:
    check_waveform(waveform, name)
    _check_time_is_last(waveform, name)
    return Audio(waveform, None if lengths is None else _checked_lengths(lengths, waveform))


def checked_f0(f0: Any, waveform: Tensor, grid: FrameGrid) -> Tensor | None:
    """``f0`` as ``(..., frames)`` on the waveform's device, at its working precision.

    Other tools count one frame more or less: that one is dropped, or the last repeated.
    """
    if f0 is None:
        return None
    frames = grid.count(waveform.shape[-1])
    dtype, shape = working_dtype(waveform), (*waveform.shape[:-1], frames)
    f0 = torch.as_tensor(f0, dtype=dtype if isinstance(f0, list | tuple) else None)
    if f0.is_complex() or f0.dtype == torch.bool:
        raise TypeError(f"f0 must hold Hz, got {f0.dtype}; try a float tensor with 0 for unvoiced")
    if f0.dim() != len(shape) or f0.shape[:-1] != shape[:-1] or abs(f0.shape[-1] - frames) > 1:
        meaning = "one value for each frame at this hop_length and padding"
        raise _misshapen("f0", f"have shape {shape}, {meaning} (or one frame more or less)", f0)
    _check_hertz(f0)
    f0 = f0.to(dtype).to(waveform.device)
    return excerpt(torch.cat([f0, f0[..., -1:]], -1), 0, frames)


def checked_length(length: Any) -> Any:
    """A graph's free length passes as it is."""
    is_plain = isinstance(length, int | torch.SymInt) and not isinstance(length, bool)
    return length if is_plain and length >= 1 else checked_integer("length", length, 16000, 1)


def checked_shift(name: str, value: Any, waveform: Tensor, is_ratio: bool = False) -> Tensor:
    """A number, or a tensor with one value for each row, as ``(..., 1)``."""
    dtype, shape = working_dtype(waveform), waveform.shape[:-1]
    if isinstance(value, Real) and not isinstance(value, bool):
        values: list[Any] = [value]
        value = torch.ones(shape, dtype=dtype, device=waveform.device) * value
    elif not isinstance(value, Tensor) or value.is_complex() or value.dtype == torch.bool:
        kind = value.dtype if isinstance(value, Tensor) else type(value).__name__
        said = f"{name} must be a number or a real tensor, got {kind}"
        raise TypeError(f"{said}; try torch.tensor({name})")
    elif value.dim() > 0 and value.shape != shape:
        wanted = f"be a number or have shape {tuple(shape)}, one value for each row"
        raise _misshapen(name, wanted, value)
    else:
        values = on_host(value.detach().flatten())
    for number in values:
        if not (0 if is_ratio else -math.inf) < number < math.inf:
            wanted = "a ratio above 0" if is_ratio else "finite"
            raise ValueError(f"{name} must be {wanted}, got {number}; try {name}={int(is_ratio)}")
    return value.to(waveform.device, dtype).expand(shape).unsqueeze(-1)


def checked_phase(name: str, value: Any, f0: Tensor) -> Tensor | None:
    """In cycles, as ``(..., 1)`` at the precision of ``f0``. Whole cycles go first."""
    if value is None:
        return None
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if is_number or (isinstance(value, Tensor) and value.is_floating_point()):
        value = value % 1
    return checked_shift(name, value, f0)


def check_frames(f0: Any, **others: Any) -> None:
    """That ``f0`` is ``(..., frames)``, and that all are real tensors on its device."""
    for name, value in {"f0": f0, **others}.items():
        if not isinstance(value, Tensor) or value.is_complex():
            kind = value.dtype if isinstance(value, Tensor) else type(value).__name__
            advice = f"try torch.as_tensor({name})"
            raise TypeError(f"{name} must be a real tensor, got {kind}; {advice}")
        if value.device != f0.device:
            raise ValueError(f"{name} is on {value.device} and f0 on {f0.device}; move one")
    if f0.dim() == 0 or any(size == 0 for size in f0.shape[:-1]):
        raise ValueError(f"f0 must be (..., frames) with at least 1 row, got {tuple(f0.shape)}")
    _check_hertz(f0)


def check_bins(name: str, value: Tensor, f0: Tensor, bins: int, meaning: str) -> None:
    shape = (*f0.shape[:-1], bins, f0.shape[-1])
    if value.shape != shape:
        advice = f"; try {name}.mT" if value.dim() > 1 and value.mT.shape == shape else ""
        raise _misshapen(name, f"have shape {shape}, {meaning}", value, advice)


def check_parameters(f0: Any, envelope: Any, aperiodicity: Any, n_fft: int) -> None:
    """Values are checked only where they already are on the host; elsewhere they are clamped."""
    check_frames(f0, envelope=envelope, aperiodicity=aperiodicity)
    meaning = f"(..., n_fft // 2 + 1, frames) for this f0 and n_fft={n_fft}"
    for name, value in (("envelope", envelope), ("aperiodicity", aperiodicity)):
        check_bins(name, value, f0, n_fft // 2 + 1, meaning)
    check_power(envelope)


def by_frame(**spectra: tuple[Any, int | None]) -> list[Tensor]:
    """Each ``(..., bins, frames)``, with so many bins, as ``(..., frames, bins)``."""
    for name, (value, bins) in spectra.items():
        _check_samples(value, name)
        if value.dim() < 2 or bins not in (None, value.shape[-2]):
            wanted = f"have shape (..., {bins or 'order + 1'}, frames)"
            advice = f"; try {name}.mT" if value.shape[-1:] == (bins,) else ""
            raise _misshapen(name, wanted, value, advice)
    return [value.to(working_dtype(value)).mT for value, _ in spectra.values()]


def check_power(envelope: Tensor) -> None:
    # Frame by frame, so that a broken row's NaN hides no other row's minimum.
    if envelope.is_cpu and any(on_host((envelope.detach().amin(-2) < 0).any().view(1))):
        raise ValueError("envelope must not be negative: it is power; for a log try .exp()")
