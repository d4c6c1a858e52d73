"""oneDNN, the library with which torch convolves on most CPUs."""

import torch
import torch.nn.functional as F
from torch import Tensor

from .tracing import is_tracing

# Multiplications under which a convolution takes longer to start than it saves.
LARGE_PRODUCT = 5_000_000


def has_onednn() -> bool:
    return bool(torch.backends.mkldnn.is_available() and torch.backends.mkldnn.enabled)


def suits_convolution(values: Tensor, matrix: Tensor) -> bool:
    """Whether :func:`product_by_convolution` is the faster way to ``values @ matrix``."""
    return (
        not is_tracing()
        and (values.device.type, values.dtype, matrix.dim()) == ("cpu", torch.float32, 2)
        and values.numel() * matrix.shape[1] > LARGE_PRODUCT
        and values.is_contiguous()
        and has_onednn()
    )


def product_by_convolution(values: Tensor, matrix: Tensor) -> Tensor:
    """``values @ matrix`` as a kernel of one point, which an AMD CPU takes in half the time."""
    image = values.view(1, 1, -1, matrix.shape[0]).movedim(3, 1)
    # The dilation changes nothing, except that torch then leaves this to oneDNN.
    output = F.conv2d(image, matrix.mT[..., None, None], dilation=2)
    return output.movedim(1, 3).reshape(*values.shape[:-1], -1)
