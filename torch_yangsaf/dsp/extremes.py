"""Running maxima."""

import torch
import torch.nn.functional as F
from torch import Tensor


def running_maximum(values: Tensor, reach: int) -> Tensor:
    """The largest of ``(..., time)`` within ``reach`` to either side.

    The span is doubled step by step. Pooling is slower, and pins a free length in a graph.
    """
    largest, span, width = F.pad(values, (reach, reach), value=-torch.inf), 1, 2 * reach + 1
    while span < width:
        shift = min(span, width - span)
        largest, span = torch.maximum(largest[..., :-shift], largest[..., shift:]), span + shift
    return largest
