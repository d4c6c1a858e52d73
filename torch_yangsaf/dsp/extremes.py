"""Running maxima."""

import torch
import torch.nn.functional as F
from torch import Tensor

from .tracing import is_tracing


def running_maximum(values: Tensor, reach: int) -> Tensor:
    """The largest of ``(batch, ..., time)`` within ``reach`` to either side."""
    span, width = 1, 2 * reach + 1
    if not is_tracing():
        return F.max_pool1d(values, width, 1, reach)
    # Pooling pins a free length in a graph, so there the span is doubled step by step.
    largest = F.pad(values, (reach, reach), value=-torch.inf)
    while span < width:
        shift = min(span, width - span)
        largest, span = torch.maximum(largest[..., :-shift], largest[..., shift:]), span + shift
    return largest


def pooled_maximum(values: Tensor) -> Tensor:
    """``values.amax(2, keepdim=True)`` of four axes. Pooling is faster, above all backwards."""
    return F.max_pool2d(values.permute(0, 3, 1, 2), (1, values.shape[2])).permute(0, 2, 3, 1)
