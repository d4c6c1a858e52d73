"""What differs while a graph is being recorded."""

from torch import Tensor
from torch._C import _is_tracing as is_jit_tracing  # torch.jit's wrapper triples its cost
from torch.compiler import is_compiling

# A power of two, so that scaling by it and back changes no digit.
_LIFT = 2.0**30


def is_tracing() -> bool:
    """Whether a graph is being recorded, so that no value or length may steer the code."""
    return is_compiling() or is_jit_tracing()


def floored(x: Tensor, floor: float) -> Tensor:
    """``x + floor``. The ONNX optimiser takes an added constant under 1e-8 for zero."""
    return (x * _LIFT + floor * _LIFT) / _LIFT if is_tracing() else x + floor


def with_static_shape(constant: Tensor) -> Tensor:
    """Under ``dynamic=True``, a batch of the same size as one of its axes would be tied to it.

    This is what ``torch._dynamo.mark_static`` does, without the seconds that importing it takes.
    """
    vars(constant)["_dynamo_static_indices"] = set(range(constant.dim()))
    return constant
