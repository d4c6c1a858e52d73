"""Reading signals between their samples with ``grid_sample``.

Float32 coordinates are good to about 1e-7 of the image's width. So signals are
cut into short blocks, and every coordinate is local to its block.
"""

import torch
import torch.nn.functional as F
from torch import Tensor

# Frames in a block.
BLOCK = 26


def on_x(values: Tensor) -> Tensor:
    """``(..., points)`` to ``(..., 2 * points)`` of interleaved x and y, with y zero."""
    return torch.stack([values, torch.zeros_like(values)], -1).flatten(-2)


def read(image: Tensor, grid: Tensor) -> Tensor:
    """Sample ``(blocks, channels, rows, width)`` at interleaved ``(blocks, n, 2 * points)``.

    Returns ``(blocks, channels, n, points)``.
    """
    grid = grid.view(*grid.shape[:2], -1, 2)
    return F.grid_sample(image, grid, padding_mode="border", align_corners=True)
