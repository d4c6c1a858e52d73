"""From a caller's tensors of any leading shape to rows, and back."""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ..dsp.precision import full_precision
from .chunks import padded_batch

# Before this release, MPS divides integers in float32, which misplaces frames and phase.
MPS_DIVIDES_EXACTLY = torch.__version__ >= "2.8"


class Audio(NamedTuple):
    """A caller's checked ``waveform`` ``(..., time)``, and its ``lengths`` ``(..., 1)`` if any."""

    waveform: Tensor
    lengths: Tensor | None


def over_rows(compute: Callable[..., Any], *inputs: Any) -> Any:
    """``compute(*inputs)`` on rows, at full precision.

    ``compute`` takes and returns ``(rows, ...)``, and gets :class:`Audio` as a padded batch. All
    tensors, also in named tuples and among the results, have the leading shape of the first input,
    which is ``(..., time)`` or ``(..., frames)``.
    """
    first = inputs[0].waveform if isinstance(inputs[0], Audio) else inputs[0]
    if first.device.type == "mps" and not MPS_DIVIDES_EXACTLY:
        raise RuntimeError(f"MPS needs torch 2.8 or later, not {torch.__version__}; try the CPU")
    shape = first.shape[:-1]
    rows = [as_rows(x, len(shape)) for x in inputs]
    with full_precision(first.device):
        results = compute(*(padded_batch(*x) if isinstance(x, Audio) else x for x in rows))
    if len(shape) == 1:
        return list(results)
    return [x if x is None else x.reshape((*shape, *x.shape[1:])) for x in results]


def as_rows(value: Any, leading: int) -> Any:
    """With one axis in place of the ``leading`` ones."""
    if isinstance(value, Tensor):
        return value.unsqueeze(0) if leading == 0 else value.flatten(0, leading - 1)
    return type(value)(*(as_rows(x, leading) for x in value)) if isinstance(value, tuple) else value
