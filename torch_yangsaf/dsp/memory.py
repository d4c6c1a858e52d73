"""Sparing a CPU page faults."""

import functools
import math

import torch
from torch.utils._python_dispatch import is_in_torch_dispatch_mode

# Millions of values. glibc takes no note of a block over 32 MiB.
LARGEST_BLOCK = 8


def reserve(values: int, device: torch.device) -> None:
    """Ask for a stage's working memory as one block, and give it back untouched.

    glibc keeps freed memory only up to twice the largest block that it has seen. A stage's
    tensors are each smaller than that, so without this it would fault them in anew for every
    chunk, which takes a sixth of the time.
    """
    if device.type == "cpu" and not is_in_torch_dispatch_mode():
        _show_block(min(math.ceil(values / 1e6), LARGEST_BLOCK))


@functools.cache  # later it would come from the heap, which it splinters
def _show_block(millions: int) -> None:
    torch.empty(millions * 10**6, dtype=torch.float32, device="cpu")
