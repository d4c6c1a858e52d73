"""Single ONNX operators, in place of what torch would export as a gather of every sample.

Written as torch's own, each would make the exporter ask something of a free length.
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor


def _node(
    kind: str, x: Tensor, others: Sequence[Sequence[int]], shape: Sequence[int], **attributes: Any
) -> Tensor:
    inputs = [x, *(torch.tensor(values, dtype=torch.int64) for values in others)]
    node = torch.onnx.ops.symbolic(kind, inputs, attributes, dtype=x.dtype, shape=list(shape))
    # Its stand-in lies on the CPU, wherever its input does.
    return node if x.is_cpu else node.to(x.device)


def excerpt(signal: Tensor, start: int, stop: int) -> Tensor:
    *leading, size = signal.shape
    zeros = [0] * len(leading)
    return _node("Pad", signal, [[*zeros, -start, *zeros, stop - size]], [*leading, stop - start])


def in_groups(values: Tensor, size: int, dim: int) -> Tensor:
    dim %= values.dim()
    before, after = values.shape[:dim], values.shape[dim + 1 :]
    target = [*[0] * dim, -1, size, *after]
    return _node("Reshape", values, [target], [*before, values.shape[dim] // size, size, *after])
