"""Helpers for complex spectra."""

import torch
from torch import Tensor


def squared_magnitude(spectrum: Tensor) -> Tensor:
    """``spectrum.abs() ** 2``, faster, and with a finite gradient near zero."""
    real, imag = torch.view_as_real(spectrum).square().unbind(-1)
    return real + imag
