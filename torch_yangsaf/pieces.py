"""Running a computation on a batch: at full precision, and a few rows at a time."""

import contextlib
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from .dsp.memory import in_row_groups
from .dsp.tracing import is_tracing

# Seconds of audio that a CPU works on at a time: enough to spread each operator's
# overhead. The stages that need the most memory divide it further.
CPU_SECONDS = 36
# Samples that any other device works on at a time.
DEVICE_SAMPLES = 2**23
# Seconds that a row costs beyond its length, in margins and padding.
ROW_OVERHEAD = 0.1
MPS_HAS_AUTOCAST = torch.amp.is_autocast_available("mps")


def full_precision(device: torch.device) -> contextlib.AbstractContextManager[Any]:
    """Turns autocast off: half precision is too coarse for phase."""
    has_autocast = device.type != "meta" and (device.type != "mps" or MPS_HAS_AUTOCAST)
    if has_autocast and torch.is_autocast_enabled(device.type):
        return torch.autocast(device.type, enabled=False)
    return contextlib.nullcontext()


def _without_nnpack(device: torch.device) -> contextlib.AbstractContextManager[Any]:
    """Where oneDNN is missing, as on macOS, NNPACK takes batches from 16, at half the speed."""
    if is_tracing() or device.type != "cpu":
        return contextlib.nullcontext()
    has_onednn = torch.backends.mkldnn.is_available() and torch.backends.mkldnn.enabled
    return contextlib.nullcontext() if has_onednn else torch.backends.nnpack.flags(enabled=False)


def rows_per_piece(device: torch.device, samples: int, sample_rate: int) -> int:
    budget = CPU_SECONDS * sample_rate if device.type == "cpu" else DEVICE_SAMPLES
    return max(int(budget / (samples + ROW_OVERHEAD * sample_rate)), 1)


def in_pieces(
    compute: Callable[..., Sequence[Any]], inputs: Sequence[Any], samples: int, sample_rate: int
) -> Sequence[Any]:
    """``compute(*inputs)``, where inputs and results are ``(rows, ...)`` or ``None``.

    Each row stands for ``samples`` of audio. The first input decides the device.
    """
    device = inputs[0].device
    with full_precision(device), _without_nnpack(device):
        if is_tracing():
            return compute(*inputs)
        return in_row_groups(compute, inputs, rows_per_piece(device, samples, sample_rate))


def as_rows(waveform: Tensor) -> Tensor:
    """``(..., time)`` as ``(rows, time)``."""
    return waveform if waveform.dim() == 2 else waveform.reshape(-1, waveform.shape[-1])


def with_batch_shape(results: Sequence[Any], shape: torch.Size) -> list[Any]:
    """Each ``(rows, ...)`` result as ``(*shape, ...)``."""
    if len(shape) == 1:
        return list(results)
    return [x if x is None else x.reshape((*shape, *x.shape[1:])) for x in results]
